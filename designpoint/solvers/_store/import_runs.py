"""Adding runs that were made elsewhere to a store."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.tables import read_table
from designpoint.solvers import _points
from designpoint.solvers._outcome import OK, Job, Outcome, Point, evaluate
from designpoint.solvers._outputs import Layout, by_column, columns, from_columns

from . import database
from .database import IMPORTED, Store, Version
from .rows import as_row
from .runs import successes


def import_table(
    store: Store,
    version: Version,
    table: Any,
    outputs: str | Sequence[str] | None,
    layout: Layout,
    pick_inputs: Callable[[Sequence[str]], Sequence[str]],
    served_under: Callable[[list[Point]], list[bytes]],
) -> int:
    """Store a table's rows, all or none, and return how many were new."""
    if isinstance(table, str | os.PathLike):
        table = read_table(table)
    frame = successes(_points.as_frame(table))
    known = list(columns(layout))
    if outputs is None and known and set(known) <= set(frame.columns):
        outputs = known
    named = () if outputs is None else _points.as_names(outputs, "outputs")
    inputs = pick_inputs(list(frame.columns[~frame.columns.isin(named)]))
    names = list(named) or [name for name in frame.columns if name not in inputs]
    points, results = _points.select(frame, inputs), _results(frame, names, known)

    runs: dict[bytes, tuple[Any, Job, Outcome]] = {}
    rows = zip(frame.index, _points.plain_points(points), results.to_numpy(object), strict=True)
    result_names = [str(name) for name in results.columns]
    for label, point, row in rows:
        values = dict(zip(result_names, row, strict=True))
        outcome = evaluate(partial(from_columns, values))._replace(message=IMPORTED, attempts=0)
        if outcome.status == OK:
            job = Job(_points.key_of(point), point)
            first, _, earlier = runs.setdefault(job.key, (label, job, outcome))
            _require_same(label, outcome, f"row {first!r}", earlier)
    store.recover()
    keys = dict(zip(served_under([job.point for _, job, _ in runs.values()]), runs, strict=True))
    with store.transaction(write=True) as db:
        for key, stored_version, stored in database.find(db, list({*keys, *runs}), version.label):
            if (
                stored_version == version.label
                and stored.status == OK
                and keys.get(key, key) in runs
            ):
                label, _, outcome = runs.pop(keys.get(key, key))
                _require_same(label, outcome, "the store", stored)
        database.register(db, version)
        database.insert(db, [as_row(version.label, *run[1:]) for run in runs.values()])
    return len(runs)


def _results(frame: pd.DataFrame, names: list[str], known: list[str]) -> pd.DataFrame:
    if not names:
        raise InputError("The table has no column of results besides the inputs. Pass outputs=.")
    results = _points.select(frame, names)
    numbers = results.copy()
    for name in results.select_dtypes(exclude="number"):
        numbers[name] = pd.to_numeric(results[name], errors="coerce")
        if len(text := results[name][numbers[name].isna() & results[name].notna()]):
            label, cell = next(iter(text.items()))
            raise InputError(
                f"Row {label!r} has {cell!r} for the output {name!r}, not a number. "
                "Empty the cell, or name the outputs with outputs=."
            )
    if len(names) == len(known) == 1:
        return numbers.set_axis(known, axis=1)
    if known and set(known) != set(names):
        raise InputError(
            f"The solver's outputs are {listing(known)}, but the table's are {listing(names)}. "
            "Rename the columns, or choose them with outputs=."
        )
    return numbers


def _require_same(label: Any, new: Outcome, source: str, old: Outcome) -> None:
    before = by_column(old.outputs)
    for name, value in by_column(new.outputs).items():
        # Tables made elsewhere are often printed to six digits.
        if not math.isclose(value, before.get(name, value), rel_tol=1e-5):
            raise InputError(
                f"Row {label!r} gives {name} = {value!r}, but {source} has {before[name]!r} "
                "at the same point. Nothing was imported."
            )
