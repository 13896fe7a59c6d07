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
from designpoint.solvers._outcome import FAILED, OK, UNNAMED, Outcome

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


def align(
    outcomes: Sequence[Outcome], known: Sequence[str] = ()
) -> tuple[list[str], list[Outcome]]:
    """Choose the outputs that most runs have. A run that lacks one of them has failed."""
    votes = Counter(tuple(outcome.outputs) for outcome in outcomes if outcome.status == OK)
    names = max(votes, key=lambda names: (votes[names], len(names)), default=known or [UNNAMED])
    aligned = list(outcomes)
    for i, outcome in enumerate(outcomes if len(votes) > 1 else ()):
        lacking = [name for name in names if name not in outcome.outputs]
        if outcome.status != OK or not lacking:
            continue
        # An imported column has a name, where the function's one number has none.
        if len(names) == len(outcome.outputs) == 1 and UNNAMED in (*names, *outcome.outputs):
            aligned[i] = outcome._replace(outputs={names[0]: sum(outcome.outputs.values())})
        else:
            message = f"The run lacks {listing(lacking)}, which the others have"
            aligned[i] = outcome._replace(status=FAILED, message=message)
    return list(names), aligned


def output_table(outcomes: Sequence[Outcome], names: list[str], index: pd.Index) -> Any:
    """Return a Series or a DataFrame of outputs, with NaN for failed runs."""
    blank = [np.nan] * len(names)
    rows = [
        [run.outputs[name] for name in names] if run.status == OK else blank for run in outcomes
    ]
    values = np.array(rows, dtype=float).reshape(-1, len(names))
    if len(names) == 1:
        return pd.Series(values[:, 0], index, name=names[0])
    return pd.DataFrame(values, index, names)


def failure_note(outcomes: Sequence[Outcome]) -> str:
    """Say how many runs failed and why."""
    failed = [outcome for outcome in outcomes if outcome.status != OK]
    reasons = dict.fromkeys(map(reason, failed))
    return f"{len(failed)} of {len(outcomes)} runs failed: {listing(reasons, most=3)}."


def reason(outcome: Outcome) -> str:
    """Return the first line of a failed run's message."""
    return outcome.message.partition("\n")[0][:300]


def build_runs(
    points: pd.DataFrame, outcomes: list[Outcome], names: list[str], n_runs: int, version: str
) -> Runs:
    """Assemble the result from aligned outcomes."""
    ok = np.array([outcome.status == OK for outcome in outcomes], dtype=bool)
    y, details = output_table(outcomes, names, points.index), _details(outcomes, points.index)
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
        pd.DataFrame([outcome.outputs for outcome in outcomes], index),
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
    for name in table.columns:
        while name in names:
            name += "_"
        names[name] = None
    return table.set_axis(list(names), axis=1)
