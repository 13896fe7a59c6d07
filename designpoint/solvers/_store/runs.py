"""The result of a batch, and the store as a table."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.solvers._outcome import FAILED, OK, Outcome
from designpoint.solvers._outputs import UNNAMED, Layout, columns, in_layout, layout_of

from .database import Store

DETAILS = ("status", "message", "seconds", "attempts", "folder")
PROVENANCE = ("solver", "version", "finished")


@result
class Runs(Result):
    """What a solver gave at a table of points. Rows keep their labels and their order.

    ``X`` and ``y`` hold the runs that succeeded; ``y`` is a Series for one output and a DataFrame
    for several. ``failed`` holds the other points, each with its status and message. ``n_calls``
    counts the rows, and ``n_runs`` the points that had to be solved.
    """

    X: pd.DataFrame = field(repr=False)
    y: pd.Series | pd.DataFrame = field(repr=False)
    failed: pd.DataFrame = field(repr=False)
    n_calls: int
    n_runs: int
    version: str
    _table: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return every row: inputs, outputs, status, message, seconds, attempts and folder."""
        return self._table.copy()

    def _rows(self) -> dict[str, Any]:
        return {"succeeded": len(self.X), "failed": len(self.failed)} | super()._rows()


def align(outcomes: Sequence[Outcome], known: Layout = ()) -> tuple[Layout, list[Outcome]]:
    """Choose the outputs that most runs have. A run that lacks one of them has failed."""
    votes = Counter(layout_of(outcome.outputs) for outcome in outcomes if outcome.status == OK)
    layout = max(votes, key=lambda own: (votes[own], len(own)), default=known or ((UNNAMED, 0),))
    aligned = list(outcomes)
    for i, outcome in enumerate(outcomes if len(votes) > 1 else ()):
        if outcome.status == OK and layout_of(outcome.outputs) != layout:
            try:
                aligned[i] = outcome._replace(outputs=in_layout(outcome.outputs, layout))
            except LookupError as error:
                aligned[i] = outcome._replace(status=FAILED, message=str(error))
    return layout, aligned


def output_table(outcomes: Sequence[Outcome], layout: Layout, index: pd.Index) -> Any:
    """Return a Series or a DataFrame of outputs, with NaN for failed runs."""
    names, ok = columns(layout), [i for i, run in enumerate(outcomes) if run.status == OK]
    values = np.full((len(outcomes), len(names)), np.nan)
    if ok:
        values[ok] = _values([outcomes[i] for i in ok], layout)
    if len(names) == 1:
        return pd.Series(values[:, 0], index, name=names[0])
    return pd.DataFrame(values, index, list(names), copy=False)


def _values(outcomes: Sequence[Outcome], layout: Layout) -> Array:
    return np.column_stack(
        [np.array([run.outputs[name] for run in outcomes]) for name, _ in layout]
    )


def _all_outputs(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return every output of runs that need not have the same ones."""
    groups: dict[Layout, list[int]] = {}
    for i, run in enumerate(outcomes):
        groups.setdefault(layout_of(run.outputs), []).append(i)
    names = pd.Index(dict.fromkeys(name for layout in groups for name in columns(layout)))
    values = np.full((len(outcomes), len(names)), np.nan)
    for layout, rows in groups.items():
        if layout:
            places = np.ix_(rows, names.get_indexer(list(columns(layout))))
            values[places] = _values([outcomes[i] for i in rows], layout)
    return pd.DataFrame(values, columns=names, copy=False)


def failure_note(outcomes: Sequence[Outcome]) -> str:
    """Say how many runs failed and why."""
    failed = [outcome for outcome in outcomes if outcome.status != OK]
    reasons = dict.fromkeys(map(reason, failed))
    return f"{len(failed)} of {len(outcomes)} runs failed: {listing(reasons, most=3)}."


def reason(outcome: Outcome) -> str:
    """Return the first line of a failed run's message."""
    return outcome.message.partition("\n")[0][:300]


def build_runs(
    points: pd.DataFrame, outcomes: list[Outcome], layout: Layout, n_runs: int, version: str
) -> Runs:
    """Assemble the result from aligned outcomes."""
    ok = np.array([outcome.status == OK for outcome in outcomes], dtype=bool)
    y, details = output_table(outcomes, layout, points.index), _details(outcomes, points.index)
    advice = " They are in `failed`, not in `X` and `y`; `retry_failed()` runs them again."
    return Runs(
        X=points[ok],
        y=y[ok],
        failed=_side_by_side(points, details)[~ok],
        n_calls=len(points),
        n_runs=n_runs,
        version=version,
        notes=() if ok.all() else (failure_note(outcomes) + advice,),
        _table=_side_by_side(points, pd.DataFrame(y), details),
    )


def read_store(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Return every run in a store, of all solvers and versions, failed ones included.

    The columns are the inputs, the outputs, those of `Runs.to_frame`, and ``solver``, ``version``
    and ``finished`` (UTC).
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_store takes a path, not {type(path).__name__}.")
    # Opening an empty file would make a store of it.
    if not (file := Path(path).expanduser().resolve()).is_file() or not file.stat().st_size:
        raise InputError(f"There is no run store {os.fspath(path)}.")
    store = Store(file)
    records, versions = store.records(), store.versions()
    index, outcomes = pd.RangeIndex(len(records)), [record.outcome for record in records]
    provenance = pd.DataFrame(
        [(versions[record.version].solver, record.version, record.finished) for record in records],
        columns=PROVENANCE,
    )
    provenance["finished"] = pd.to_datetime(provenance["finished"], unit="s").dt.floor("s")
    return _side_by_side(
        pd.DataFrame([record.point for record in records], index),
        _all_outputs(outcomes),
        _details(outcomes, index),
        provenance,
    )


def split_export(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Part the variables and outputs from the details, if `to_frame` or `read_store` added any."""
    # A variable named like a detail comes first, and the detail has gained an underscore.
    places = {str(name).rstrip("_"): i for i, name in enumerate(table.columns)}
    if not places.keys() >= set(DETAILS):
        return table, None
    names = [n for n in (*DETAILS, *PROVENANCE) if places.get(n, -1) >= places["status"]]
    details = table.iloc[:, [places[name] for name in names]]
    return table.drop(columns=details.columns), details.set_axis(names, axis=1)


def successes(table: pd.DataFrame) -> pd.DataFrame:
    """Reduce an export to the values of the runs that succeeded. Any other table stays as it is."""
    values, details = split_export(table)
    if details is None:
        return table
    ok = (details["status"] == OK).to_numpy()
    if "version" in details and len(versions := details["version"][ok].astype(str).unique()) > 1:
        raise InputError(
            f"The table holds runs of the versions {listing(versions)}, which may not agree. "
            "Keep the rows of one."
        )
    # Other solvers in the store leave empty columns.
    return values[ok].dropna(axis=1, how="all") if ok.any() else values[ok]


def _details(outcomes: Sequence[Outcome], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({name: [getattr(run, name) for run in outcomes] for name in DETAILS}, index)


def _side_by_side(*parts: pd.DataFrame) -> pd.DataFrame:
    """Join tables. A name that an earlier one has taken gains an underscore."""
    table = pd.concat(parts, axis=1)
    names: dict[str, None] = {}
    for name in table.columns.tolist():
        while name in names:
            name += "_"
        names[name] = None
    return table.set_axis(list(names), axis=1)
