"""Reading a stacking sequence from the field's notation."""

import re

from designpoint._core.errors import InputError

_MAX_PLIES = 10_000
_SPELLINGS = (("+/-", "±"), ("-/+", "∓"), ("+-", "±"), ("-+", "∓"), ("°", ""), ("ₛ", "s"))
_ANGLE = re.compile(r"([±∓+-]?)([0-9]+(?:\.[0-9]+)?)(?:_([0-9]{1,6})|_\{([0-9]{1,6})\})?")
_SUFFIX = re.compile(r"_?\{([0-9_st]+)\}|([0-9_st]*)")
_SIGNS = {"": (1,), "+": (1,), "-": (-1,), "±": (1, -1), "∓": (-1, 1)}
_CLOSERS = {"[": "]", "(": ")"}


def parse_layup(text: str) -> list[float]:
    """Expand text such as ``[±45/90_4/∓45]s`` or ``[(0/90)_2/45]2s`` to its ply angles."""
    try:
        return _expand(_normalize(text))
    except ValueError as error:
        raise InputError(
            f"The layup {text[:80]!r} is malformed: {error}. Write it like '[±45/90_4/∓45]s' "
            "or '[(0/90)_2/45]2s', or give a list of angles."
        ) from None


def _normalize(text: str) -> str:
    if re.search(r"[0-9]\s+[0-9]", text):
        raise ValueError("two numbers have only a space between them")
    text = "".join(text.lower().replace("−", "-").split())
    for spelling, symbol in _SPELLINGS:
        text = text.replace(spelling, symbol)
    if "," in text and "/" in text:
        raise ValueError("it has both commas and slashes, so a comma may be a decimal mark")
    text = re.sub("[₀-₉]+", r"_\g<0>", text)
    return text.translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉,", "0123456789/"))


def _expand(text: str) -> list[float]:
    groups: list[tuple[str, list[float]]] = [("", [])]
    at = 0
    while True:
        while text[at : at + 1] in _CLOSERS:
            groups.append((_CLOSERS[text[at]], []))
            at += 1
        if not (angle := _ANGLE.match(text, at)):
            raise ValueError(f"expected an angle at {_place(text, at)}")
        # Text copied from a paper loses its subscripts: 0₄ becomes 04, and 30₂ becomes 302.
        if float(angle[2]) > 180 or re.match("0[0-9]", angle[2]):
            raise ValueError(f"{angle[2][:12]} is no angle up to 180; a repeat count follows a _")
        plies = [sign * float(angle[2]) for sign in _SIGNS[angle[1]]]
        _append(groups[-1][1], plies, int(angle[3] or angle[4] or 1))
        at = angle.end()
        while len(groups) > 1 and text.startswith(groups[-1][0], at):
            plies, at = _apply_suffix(groups.pop()[1], text, at + 1)
            _append(groups[-1][1], plies, 1)
        if at == len(text):
            if len(groups) > 1:
                raise ValueError(f"a closing {groups[-1][0]!r} is missing")
            return groups[0][1]
        if text[at] != "/":
            raise ValueError(f"expected '/' at {_place(text, at)}")
        at += 1


def _apply_suffix(plies: list[float], text: str, at: int) -> tuple[list[float], int]:
    """Repeat and mirror a group, in the order written. A ``t``, for total, changes nothing."""
    suffix = _SUFFIX.match(text, at)
    if suffix is None:
        return plies, at
    for step in re.findall("[0-9]+|s", suffix[0]):
        more, times = (plies[::-1], 1) if step == "s" else (plies, int(step))
        plies = list(plies) if step == "s" else []
        _append(plies, more, times)
    return plies, suffix.end()


def _append(plies: list[float], more: list[float], times: int) -> None:
    if times == 0:
        raise ValueError("a repeat count is 0")
    if len(plies) + times * len(more) > _MAX_PLIES:
        raise ValueError(f"it has over {_MAX_PLIES} plies")
    plies += more * times


def _place(text: str, at: int) -> str:
    return repr(text[at : at + 12]) if at < len(text) else "the end"
