"""Ready readers of a run's folder, for `CommandSolver`'s ``read``."""

import functools
import json
import re
from collections.abc import Callable
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import FileFormatError, InputError
from designpoint._core.tables import read_table
from designpoint._core.tables._numbers import FORTRAN_NUMBER, fortran_float
from designpoint._core.tables._sources import COLOUR, western
from designpoint.solvers._points import as_names

from .supervisor import STDOUT

Reader = Callable[[Path], Any]

# The number must come next and end cleanly, or an overflow (*****) would yield a later one.
# Not clean: a decimal comma, a broken exponent, Windows's 1.#INF, and 2.5-3 for 2.5e-3.
_UNCLEAN = r"[.,]?\d|[eEdD][-+*]|[eEdD]\s*\Z|#|[-+]\d{1,2}(?![\d.])"
_NEXT_NUMBER = re.compile(rf"[\s=:]*(?>({FORTRAN_NUMBER}))(?!{_UNCLEAN})")
_UNFINISHED = re.compile(r"(?:\d\.?|(?<![\w-])-|\d[eEdD][-+]?)\Z")


def read_number(
    after: str | re.Pattern[str], *, file: str = STDOUT, occurrence: int | None = None
) -> Reader:
    """Read the number that follows some text in a file, by default the program's output.

    ``after`` is plain text or a compiled regular expression. Only spaces, ``=`` and ``:`` may
    stand between it and the number. If the pattern has a group for the number, that is read
    instead. If it occurs with different numbers, ``occurrence`` must choose: 0 is the first and
    -1 the last.
    """
    if not isinstance(after, str | re.Pattern) or not after:
        raise InputError(f"after must be text or a compiled pattern, not {after!r}.")
    # Another function, since stores hold the numbers that followed such patterns' groups.
    read = _captured_number if getattr(after, "groups", 0) else _number
    return functools.partial(read, after, file_name(file), _index("occurrence", occurrence))


def read_json(file: str, *keys: str) -> Reader:
    """Read the given keys of a JSON file, or all its numbers. ``"a.b.0"`` reaches inside."""
    return functools.partial(_json, file_name(file), as_names(keys, "keys") if keys else ())


def read_csv(file: str, *columns: str, row: int | None = None) -> Reader:
    """Read the given columns of a table, or all its numbers, as `datasets.read_table` would.

    If the table has several rows, ``row`` must choose: 0 is the first and -1 the last.
    """
    names = as_names(columns, "columns") if columns else ()
    return functools.partial(_csv, file_name(file), names, _index("row", row))


def file_name(file: Any) -> str:
    # Every run would read the same file, and so give the same number.
    if not isinstance(file, str | PurePath) or PureWindowsPath(file).anchor:
        raise InputError(f"file must be a name inside the run's folder, not {file!r}.")
    return PurePath(file).as_posix()


def _index(option: str, value: int | None) -> int | None:
    return None if value is None else checks.count(option, value, minimum=-(2**31))


def _written(folder: Path, file: str) -> Path:
    if not (path := Path(folder, file)).is_file():
        raise FileFormatError(f"The program wrote no {file}")
    return path


def read_text(path: Path) -> str:
    """Return what a program wrote, in UTF-8, UTF-16 or Windows-1252, without colours."""
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return COLOUR.sub("", data.decode("utf-16", "replace"))
    try:
        return COLOUR.sub("", data.decode())
    except UnicodeError:
        return COLOUR.sub("", western(data))


def _captured_number(
    after: str | re.Pattern[str], file: str, occurrence: int | None, folder: Path
) -> float:
    return _number(after, file, occurrence, folder)


def _number(after: str | re.Pattern[str], file: str, occurrence: int | None, folder: Path) -> float:
    text = read_text(_written(folder, file))
    if isinstance(after, str):
        # "mode 1" is not the start of "mode 12", nor "load" the end of "preload".
        edges = (r"(?<!\w)" * after[0].isalnum(), r"(?!\w)" * after[-1].isalnum())
        pattern, shown = re.compile(re.escape(after).join(edges)), after
    else:
        pattern, shown = after, after.pattern
    matches = list(pattern.finditer(text))
    if occurrence is not None and not -len(matches) <= occurrence < len(matches):
        raise FileFormatError(f"{file} has {shown!r} {len(matches)} times: too few")
    chosen = matches if occurrence is None else [matches[occurrence]]
    values = [_value(match, f"In {file},", shown) for match in chosen]
    if not values:
        raise FileFormatError(f"{file} does not contain {shown!r}")
    if len(set(values)) > 1:
        raise FileFormatError(
            f"{file} has {shown!r} before {checks.listing(values)}; choose with occurrence="
        )
    return values[0]


def _value(match: re.Match[str], place: str, shown: str) -> float:
    """Return the number in the match's group or, if its groups only help to find it, the next."""
    text = match.string
    groups = [i for i in range(1, match.re.groups + 1) if not _is_label(match, i)]
    if not groups:
        if not (number := _NEXT_NUMBER.match(text, end := match.end())):
            raise FileFormatError(f"{place} {text[end : end + 30]!r} follows {shown!r}")
        return fortran_float(number[1])
    start, end = match.span(groups[0])
    if any(match.start(i) >= end for i in groups):
        raise FileFormatError(f"{shown!r} has several groups; write (?:...) for all but the number")
    # A group that misses a sign or an exponent would give a wrong number.
    captured, number = match[groups[0]], _NEXT_NUMBER.match(text, start)
    cut = captured[0] in "0123456789." and _UNFINISHED.search(text, max(start - 3, 0), start)
    if cut or not number or number[1] != captured.strip():
        raise FileFormatError(f"{place} {shown!r} captures {captured!r}, not a complete number")
    return fortran_float(number[1])


def _is_label(match: re.Match[str], group: int) -> bool:
    """Whether a group only helps to find the number, as a choice of words or a step's count."""
    text = (match[group] or "").strip()
    if not text or (not re.search(r"\d", text) and text.lower() in match.re.pattern.lower()):
        return True
    number = _NEXT_NUMBER.match(match.string, match.end())
    if not number or "\n" in number[0] or text.lower() in ("nan", "inf", "infinity"):
        return False
    words_follow = re.search(r"[^\W\d]|[=:]", match.string[match.end(group) : match.end()])
    return bool(re.search(r"\s", match[group]) or (words_follow and re.fullmatch(r"\w+", text)))


def _json(file: str, keys: tuple[str, ...], folder: Path) -> Any:
    content = _written(folder, file).read_bytes()
    try:
        data = json.loads(content)
    except ValueError as error:
        raise FileFormatError(f"{file} is not JSON: {error}") from None
    if keys:
        return {key: _reach(data, key, file) for key in keys}
    if not isinstance(data, dict):
        return data
    # A null is kept: it is how many programs write NaN, and must fail the run.
    return {key: item for key, item in data.items() if item is None or type(item) in (int, float)}


def _reach(data: Any, key: str, file: str) -> Any:
    try:
        for step in [key] if key in data else key.split("."):
            data = data[int(step) if isinstance(data, list) else step]
    except (LookupError, TypeError, ValueError):
        raise FileFormatError(f"{file} has no {key!r}") from None
    return data


def _csv(file: str, columns: tuple[str, ...], row: int | None, folder: Path) -> dict[str, Any]:
    table = read_table(_written(folder, file))
    if missing := [name for name in columns if name not in table.columns]:
        raise FileFormatError(
            f"{file} has no column {checks.listing(missing)}, only {checks.listing(table.columns)}"
        )
    if not (len(table) == 1 if row is None else -len(table) <= row < len(table)):
        raise FileFormatError(f"{file} has {len(table)} rows; choose one of them with row=")
    return {name: table[name].iloc[row or 0] for name in columns or table.select_dtypes("number")}
