"""What every solver shares: the model protocol and the store."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from designpoint._core import checks, run_context
from designpoint._core.errors import InputError, ModelError, warn

from . import _points
from ._outcome import OK, Outcome, Point
from ._outputs import Layout
from ._store.database import Record, Store, Version
from ._store.import_runs import import_table
from ._store.runs import Runs, align, build_runs, failure_note, output_table, reason

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]


class Solver(ABC):
    """A model that solves one point at a time and keeps its runs."""

    _RETRY = "`retry_failed()` runs these points again"
    names: tuple[str, ...]
    """The variables that the solver takes."""

    def __init__(self, name: str, cache: PathLike | None) -> None:
        self._name = name
        self._store = Store(None if cache is None else _store_path(cache))
        self._store.recover()  # A file that is no run store is refused now, not at the first run.

    @property
    def version(self) -> str:
        """The label that results are stored under: the user's own, or else the fingerprint."""
        return self._version().label

    def run(self, points: pd.DataFrame, *, retry_failed: bool = False) -> Runs:
        """Solve the points that the store lacks. Failed runs are reported, and do not stop it.

        A point that failed before is reported from the store, unless ``retry_failed``.
        """
        chosen = self._select(points)
        return self._run(chosen, _points.plain_points(chosen), retry_failed)

    def __call__(self, points: pd.DataFrame) -> Any:
        """Return a value per row, or a DataFrame of several outputs. A failed run is an error."""
        chosen = self._select(points)
        outcomes, layout, _, _ = self._solve(chosen, _points.plain_points(chosen), False)
        failed = [i for i, outcome in enumerate(outcomes) if outcome.status != OK]
        reasons = {chosen.index[i]: reason(outcomes[i]) for i in failed}
        if not run_context.report_solver_call(reasons) and failed:
            bad = chosen.iloc[failed]
            raise ModelError(
                f"{failure_note(outcomes)} The others are kept. `stored().failed` has the "
                f"details, and {self._RETRY}:\n" + bad.to_string(max_rows=30, max_cols=8),
                bad,
            )
        return output_table(outcomes, layout, chosen.index)

    def stored(self) -> Runs:
        """Return all the runs of this version in the store, whichever script made them."""
        label, records = self.version, self._records()
        layout, outcomes = align([record.outcome for record in records])
        return build_runs(self._frame([r.point for r in records]), outcomes, layout, 0, label)

    def retry_failed(self) -> Runs:
        """Run again every point that the store holds as failed, and return those runs."""
        records = self._records()
        _, outcomes = align([record.outcome for record in records])
        points = [r.point for r, run in zip(records, outcomes, strict=True) if run.status != OK]
        return self._run(self._frame(points), points, True)

    def import_runs(
        self, table: pd.DataFrame | PathLike, *, outputs: str | Sequence[str] | None = None
    ) -> int:
        """Add runs made elsewhere, as results of this version. Returns how many were new.

        ``outputs`` names the result columns; by default, those that are no input. Rows without
        a result are skipped. A row that contradicts a stored result is refused.
        """
        version = self._version()
        layout = self._layout(version.label)
        return import_table(self._store, version, table, outputs, layout, self._columns, self._keys)

    def _run(self, frame: pd.DataFrame, points: list[Point], retry_failed: bool) -> Runs:
        runs = build_runs(frame, *self._solve(frame, points, retry_failed))
        for note in runs.notes:
            warn(note)
        return runs

    def _frame(self, points: list[Point]) -> pd.DataFrame:
        return pd.DataFrame(points) if points else pd.DataFrame(columns=self.names, dtype=float)

    def _select(self, points: Any) -> pd.DataFrame:
        frame = _points.as_frame(points)
        return _points.select(frame, self._columns(list(frame.columns)))

    def _solve(
        self, frame: pd.DataFrame, points: list[Point], retry_failed: bool
    ) -> tuple[list[Outcome], Layout, int, str]:
        """Return each row's outcome, the outputs' layout, the count of runs and the version."""
        outcomes, n_runs, label = self._outcomes(frame, points, retry_failed)
        any_ok = any(outcome.status == OK for outcome in outcomes)
        layout, outcomes = align(outcomes, () if any_ok else self._layout(label))
        return outcomes, layout, n_runs, label

    @abstractmethod
    def _outcomes(
        self, frame: pd.DataFrame, points: list[Point], retry_failed: bool
    ) -> tuple[list[Outcome], int, str]:
        """Return each row's outcome, the count of new runs and the version."""

    @abstractmethod
    def _version(self) -> Version:
        """Return what the results are stored under just now."""

    def _columns(self, available: Sequence[str]) -> Sequence[str]:
        """Return the columns to take from a table that has these."""
        return self.names

    def _keys(self, points: list[Point]) -> list[bytes]:
        return [_points.key_of(point) for point in points]

    def _records(self) -> list[Record]:
        return self._store.records(self.version)

    def _layout(self, label: str) -> Layout:
        return self._store.layout(label)

    def __repr__(self) -> str:
        cache = f", cache={str(self._store.path)!r}" if self._store.path else ""
        return f"{type(self).__name__}({self._name}, names={list(self.names)}{cache})"


def as_path(option: str, value: Any) -> Path:
    """Return an absolute path, so that a later change of directory does no harm."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{option} takes a path, not {value!r}.")
    return Path(value).expanduser().absolute()


def existing_paths(option: str, value: Any) -> list[Path]:
    """Take one path or several, and refuse any that does not exist."""
    several = isinstance(value, Iterable) and not isinstance(value, str | os.PathLike)
    paths = [as_path(option, item) for item in (value if several else [value] if value else [])]
    if missing := [str(path) for path in paths if not path.exists()]:
        raise InputError(f"{option} names {checks.listing(missing)}, which does not exist.")
    return paths


def _store_path(cache: Any) -> Path:
    path = as_path("cache", cache).resolve()
    if path.is_dir():
        raise InputError(f"cache must be a file such as 'runs.db', but {path} is a folder.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the run store {path}: {error.strerror}.") from error
    return path
