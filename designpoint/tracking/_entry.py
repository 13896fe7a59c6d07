"""Turning what is logged into parameters, metrics and files. MLflow is not needed for it."""

import dataclasses
import json
import math
import numbers
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import designpoint as dp
from designpoint._core.errors import InputError
from designpoint._core.result import Result, jsonable

_LONGEST_PARAMETER = 500
_MAX_ENTRIES = 60
_MAX_STEPS = 500


@dataclasses.dataclass
class Taken:
    """What earlier entries of a run have used, so that none is overwritten."""

    names: set[str] = dataclasses.field(default_factory=set)
    files: dict[str, set[str]] = dataclasses.field(default_factory=dict)
    params: dict[str, str] = dataclasses.field(default_factory=dict)
    steps: dict[str, int] = dataclasses.field(default_factory=dict)


class Entry:
    """What one call of `log` adds. Its files gather in ``folder``."""

    def __init__(self, folder: Path, taken: Taken) -> None:
        self.folder, self._taken = folder, taken
        self.params: dict[str, str] = {}
        self.metrics: list[tuple[str, float, int]] = []
        self.text: list[str] = []

    def describe(self, thing: Any, name: str | None) -> None:
        """Record whatever the user gave to `log`."""
        if isinstance(thing, str) and name is None:
            self.text.append(thing)
        elif isinstance(thing, Mapping):
            for key, value in thing.items():
                self._setting(clean(key) if name is None else f"{clean(name)}/{clean(key)}", value)
        elif isinstance(thing, numbers.Real | str):
            if name is None:
                raise InputError("a number needs a name, as in log(3.2, 'mass').")
            self._value(clean(name), thing)
        else:
            key = _unused(clean(_default_name(thing) if name is None else name), self._taken.names)
            self._taken.names.add(key)
            self._add(key, thing)
            if isinstance(thing, Result):
                self.text.append(f"**{key}**\n```\n{thing!r}\n```")

    def _add(self, key: str, thing: Any) -> None:
        """Record an object by its kind."""
        if isinstance(thing, Result):
            self._fields(key, thing)
            self._json(key, thing)
        elif isinstance(thing, pd.DataFrame | pd.Series | np.ndarray | list | tuple):
            self._param(key, self._table(key, thing))
        elif isinstance(thing, os.PathLike):
            source = Path(thing).expanduser()
            copy = shutil.copytree if source.is_dir() else shutil.copyfile
            copy(source, self._file(key, "" if key.endswith(source.suffix) else source.suffix))
        elif isinstance(thing, dp.Inputs):
            self._json(key, thing)
            for name in thing.names[:_MAX_ENTRIES]:
                self._param(f"{key}/{clean(name)}", str(thing[name]))
        elif isinstance(thing, np.random.Generator | np.random.SeedSequence):
            seeds: Any = np.random.default_rng(thing).bit_generator.seed_seq
            self._param(key, " ".join(map(str, [seeds.entropy, *seeds.spawn_key])))
        elif hasattr(thing, "savefig"):
            thing.savefig(self._file(key, ".png"), dpi=150)
        elif hasattr(thing, "fit") and isinstance(thing, dp.surrogates.Surrogate):
            self._surrogate(key, thing)
        else:
            self._param(key, repr(thing))

    def _setting(self, key: str, value: Any) -> None:
        """Record an item of the user's mapping: a parameter, unless it is too large for one."""
        if isinstance(value, Mapping) and len(value) <= _MAX_ENTRIES:
            for name, item in value.items():
                self._setting(f"{key}/{clean(name)}", item)
        elif (
            isinstance(value, Mapping | list | tuple | np.ndarray)
            and len(text := json.dumps(jsonable(value), ensure_ascii=False)) <= _LONGEST_PARAMETER
        ):
            self._param(key, text)
        elif isinstance(value, Mapping):
            self._json(key, value)
        elif value is None or isinstance(value, numbers.Number | np.generic | str | os.PathLike):
            self._param(key, str(value))
        else:
            self._add(key, value)

    def _value(self, key: str, value: Any) -> None:
        """Record a figure. MLflow would turn an infinite metric into 1.8e308, so that is text."""
        if isinstance(value, bool | np.bool_ | str) or math.isinf(value):
            self._param(key, str(value))
        elif not math.isnan(value):
            self._taken.steps[key] = self._taken.steps.get(key, -1) + 1
            self.metrics.append((key, float(value), self._taken.steps[key]))

    def _param(self, key: str, text: str) -> None:
        """Record a parameter. MLflow never changes one, so a new value gets a new key."""
        if self._taken.params.get(key) != text:
            key = _unused(key, self._taken.params)
            self._taken.params[key] = text
            if len(text) > _LONGEST_PARAMETER:
                self._file(key, ".txt").write_text(text, encoding="utf-8")
                text = f"{text[:100]}... in {key}.txt"
            self.params[key] = text

    def _fields(self, key: str, found: Result) -> None:
        """Record what a result prints as figures, its history as steps, and its tables as files."""
        runs = isinstance(found, dp.solvers.Runs)
        if isinstance(found, dp.solvers.Runs):
            self._table(key, found.to_frame())
            self._value(f"{key}/n_failed", len(found.failed))
        for item in dataclasses.fields(found):
            inner, value = f"{key}/{item.name}", getattr(found, item.name)
            if item.name.startswith("_") or item.name == "notes" or value is None:
                continue
            if item.name == "history" and isinstance(value, pd.DataFrame):
                self._history(inner, value)
            by_name = isinstance(value, pd.Series) and value.index.inferred_type == "string"
            if item.repr or isinstance(value, Result) or (by_name and not runs):
                self._figure(inner, value)
            elif hasattr(value, "fit") and isinstance(value, dp.surrogates.Surrogate):
                self._surrogate(inner, value)
            elif isinstance(value, pd.DataFrame | pd.Series) and not runs:
                self._table(inner, value)
        if found.notes:
            self._param(f"{key}/notes", " ".join(found.notes))

    def _figure(self, key: str, value: Any) -> None:
        if isinstance(value, Result):
            self._fields(key, value)
        elif isinstance(value, numbers.Real | np.bool_ | str):
            self._value(key, value)
        elif isinstance(value, tuple) and key.endswith(("/interval", "/bounds")):
            self._figure(key, dict(zip(("lower", "upper"), value, strict=False)))
        elif isinstance(value, Mapping | pd.Series) and len(value) <= _MAX_ENTRIES:
            taken: set[str] = set()
            for name, item in value.items():
                taken.add(part := _unused(clean(name), taken))
                self._figure(f"{key}/{part}", item)
        elif isinstance(value, pd.DataFrame | pd.Series):
            self._table(key, value)
        elif value is not None:
            self._setting(key, value)

    def _history(self, key: str, table: pd.DataFrame) -> None:
        calls = table.get("n_calls")
        counted = calls is not None and bool((calls.diff().iloc[1:] > 0).all())
        steps = table["n_calls"].to_numpy() if counted else np.arange(len(table))
        rows = np.unique(np.linspace(0, len(table) - 1, min(len(table), _MAX_STEPS)).round())
        columns = table.select_dtypes("number").drop(columns=["n_calls"] * counted)
        taken: set[str] = set()
        for name, column in columns.iloc[:, :_MAX_ENTRIES].items():
            taken.add(part := _unused(clean(name), taken))
            pairs = ((float(column.iloc[row]), int(steps[row])) for row in rows.astype(int))
            self.metrics += [(f"{key}/{part}", *pair) for pair in pairs if math.isfinite(pair[0])]

    def _surrogate(self, key: str, model: Any) -> None:
        record = getattr(model, "record_", None)
        validation = record.validation if record else dp.surrogates.validate(model)
        dp.surrogates.save(model, self._file(key, ".dpm"), validation=validation)
        options = {name: value for name, value in model._options.items() if name != "inputs"}
        facts = {"kind": type(model).__name__, "n_runs": len(model.X_), **options}
        self._setting(key, facts | {"inputs": model.input_names_, "outputs": model.output_names_})
        self._fields(f"{key}/validation", validation)

    def _table(self, key: str, data: Any) -> str:
        """Write a table or an array to a file, and return the words that stand for it."""
        labelled = isinstance(data, pd.DataFrame | pd.Series)
        if not labelled and np.ndim(data := np.array(data, dtype=object)) not in (1, 2):
            return f"in {self._json(key, data)}"
        table, path = pd.DataFrame(data), self._file(key, ".csv")
        named_rows = not table.index.equals(pd.RangeIndex(len(table)))
        table.to_csv(path, index=named_rows, header=labelled)
        return f"{len(table)} x {table.shape[1]} table in {path.name}"

    def _json(self, key: str, value: Any) -> str:
        path = self._file(key, ".json")
        path.write_text(json.dumps(jsonable(value), indent=1, ensure_ascii=False), "utf-8")
        return path.name

    def _file(self, key: str, suffix: str) -> Path:
        """Return a path that no earlier entry of this run has used."""
        stems = self._taken.files.setdefault(suffix, set())
        stems.add(stem := _unused(key, stems))
        path = self.folder / f"{stem}{suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def _default_name(thing: Any) -> str:
    if isinstance(thing, os.PathLike):
        return Path(thing).resolve().name
    if isinstance(thing, pd.DataFrame):
        return "table"
    if isinstance(thing, np.random.Generator | np.random.SeedSequence):
        return "seed"
    if hasattr(thing, "fit"):
        return "surrogate"
    kind = type(thing).__name__.removesuffix("Result")
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind).lower()


def clean(name: Any) -> str:
    """Make a name fit to be part of an MLflow key and of a file's name, on every system."""
    words = re.sub(r"[^\w.\- ]+", "_", re.sub(r"[\[\](){}]", " ", str(name)))
    return " ".join(words.split())[:60].strip(". ").replace("..", "_") or "_"


def _unused(key: str, taken: Any) -> str:
    count, candidate = 1, key
    while candidate in taken:
        count += 1
        candidate = f"{key}_{count}"
    return candidate
