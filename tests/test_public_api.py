"""Programs written against a release keep working. Run this file to record additions."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

import designpoint

SNAPSHOT = Path(__file__).with_name("public_api.json")
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ["designpoint", *(f"designpoint.{part}" for part in designpoint._PARTS)]


def parameters(function):
    """Return each parameter as text, with `*` before those that are keyword-only."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # An exception class with the built-in constructor.
        return []
    texts = []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(text.startswith("*") for text in texts):
            texts.append("*")
        if p.name != "self":
            default = p.default
            if callable(default) and default is not p.empty:
                p = p.replace(default=getattr(default, "__name__", type(default).__name__))
            texts.append(str(p.replace(annotation=p.empty)))
    return texts


def is_record(thing):
    """Results and meshed structures are read by their fields. Users do not build them."""
    bases = thing.__mro__ if inspect.isclass(thing) else ()
    return any(base.__name__ in ("Result", "Structure") for base in bases)


def members(cls):
    found = {f.name: None for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("designpoint"):
            for name, value in vars(base).items():
                method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
                found[name] = parameters(getattr(cls, name)) if method else None
    # scikit-learn adds the set_*_request methods.
    return {k: v for k, v in found.items() if not (k.startswith("_") or k.endswith("_request"))}


def public_objects():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield module, name, getattr(module, name)


def surface():
    """Map each public name to its parameters, or to None if it is not called."""
    found = {}
    for module, name, thing in public_objects():
        key = f"{module.__name__}.{name}"
        found[key] = parameters(thing) if callable(thing) and not is_record(thing) else None
        if inspect.isclass(thing):
            found |= {f"{key}.{member}": value for member, value in members(thing).items()}
    return found


def keeps(old, new):
    """Whether each call that fitted the old parameters means the same with the new."""
    if old is None or new is None:
        return old == new
    star = next((i for i, text in enumerate(old) if text.startswith("*")), len(old))
    added = [text for text in new if text not in old]
    optional = all("=" in text or text.startswith("*") for text in added)
    return new[:star] == old[:star] and set(old) - {"*"} <= set(new) and optional


def broken():
    now, promised = surface(), json.loads(SNAPSHOT.read_text(encoding="utf-8"))
    return [key for key, old in promised.items() if key not in now or not keeps(old, now[key])]


def reference():
    lines = [
        "# API reference\n",
        "Every public name, with its options. `help(name)` gives the method and its limits.",
    ]
    last, listed = None, {}
    everything = [thing for _, _, thing in public_objects()]
    for module, name, thing in public_objects():
        if module is not last:
            lines.append(f"\n## {module.__name__}\n\n{module.__doc__.splitlines()[0]}\n")
            last = module
        if (home := listed.setdefault(thing, module)) is not module:
            lines.append(f"- `{name}` is `{home.__name__}.{name}`.")
            continue
        called = callable(thing) and not is_record(thing) and parameters(thing)
        head = f"{name}({', '.join(called or [])})" if called or inspect.isfunction(thing) else name
        summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()).replace("``", "`")
        lines.append(f"- `{head}`: {summary}")
        if inspect.isclass(thing) and (own := members(thing)):
            base = next((base for base in thing.__mro__[1:] if base in everything), object)
            texts = [
                f"`{key}`" if value is None else f"`{key}({', '.join(value)})`"
                for key, value in own.items()
                if (key, value) not in members(base).items()
            ]
            texts += [f"all that `{base.__name__}` has"] if members(base) else []
            lines[-1] += f" Has {', '.join(texts)}."
    return "\n".join(lines) + "\n"


def test_no_promised_name_or_parameter_is_removed_or_changed():
    assert broken() == []


def test_the_snapshot_and_the_reference_list_all_that_is_public():
    assert json.loads(SNAPSHOT.read_text(encoding="utf-8")) == surface()
    assert REFERENCE.read_text(encoding="utf-8") == reference()


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (["x", "*", "n=1", "m=2"], True),
        (["x", "y=0", "*", "n=1"], True),
        (["x", "*", "n=2"], False),
        (["x"], False),
        (["x", "*", "n=1", "m"], False),
        (["y=0", "x", "*", "n=1"], False),
    ],
)
def test_only_an_optional_addition_keeps_a_signature(new, kept):
    assert keeps(["x", "*", "n=1"], new) is kept


if __name__ == "__main__":
    if SNAPSHOT.exists() and broken():
        raise SystemExit(f"These break programs of users: {', '.join(broken())}")
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items())
    SNAPSHOT.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
    REFERENCE.write_text(reference(), encoding="utf-8")
