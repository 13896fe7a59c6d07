"""A solver without a link: it asks for runs in a table, and reads their results from there."""

import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from designpoint._core import run_context
from designpoint._core.checks import listing
from designpoint._core.errors import InputError, RunsPending, warn
from designpoint._core.repeatable import require_seed
from designpoint._core.tables._exchange import ExchangeTable, read_bytes
from designpoint.solvers._outcome import OK, Outcome, Point
from designpoint.solvers._outputs import Layout, by_column
from designpoint.solvers._points import as_names, key_of
from designpoint.solvers._solver import PathLike, Solver, as_path
from designpoint.solvers._store import database
from designpoint.solvers._store.database import Record, Version

from . import entries
from .entries import RUN
from .results import listed, store_results


class ManualSolver(Solver):
    """A solver that you run yourself, through a table of points and results.

    When an analysis needs points that have no result, they are added to the table and `RunsPending`
    stops the script. Solve them wherever you can, enter the results and run the same script again.

    Parameters
    ----------
    path : path
        The table: a .csv, .tsv or .xlsx file, which is made if it does not exist. It has a ``run``
        number, the variables and the outputs. Write ``failed`` for a run that gave no result.
    names : list of str
        The variables that the solver takes.
    outputs : str or list of str
        The results that a run gives.
    cache : path, optional
        The run store, which keeps each run's exact point and result. By default it is the table's
        path with ``.db`` added.

    Raises
    ------
    RunsPending
        From any call that needs a result which the table lacks.

    Notes
    -----
    Results match by run number, so the table may be rounded, sorted and given further columns. An
    edited input is refused. The script must ask for the same points each time, so give your designs
    of experiments a seed. An analysis without one gets ``rng=0``.

    Examples
    --------
    >>> solver = dp.solvers.ManualSolver("plates.csv", names=["t"], outputs="load")
    >>> try:
    ...     solver({"t": [1.0, 2.0]})
    ... except dp.RunsPending as pending:
    ...     _ = pending.path.write_text("run,t,load\\n1,1.0,3.8\\n2,2.0,15.2\\n")
    >>> solver({"t": [1.0, 2.0]}).tolist()
    [3.8, 15.2]
    """

    _RETRY = "emptying their cells asks for them again"
    outputs: tuple[str, ...]
    """The results that a run gives."""

    def __init__(
        self,
        path: PathLike,
        *,
        names: Iterable[str],
        outputs: str | Iterable[str],
        cache: PathLike | None = None,
    ) -> None:
        self._path = path = as_path("path", path)
        self.names, self.outputs = as_names(names), as_names(outputs, "outputs")
        self._header = as_names([RUN, *self.names, *self.outputs], f"{RUN!r}, names and outputs")
        if path.is_dir() or path.suffix.lower() in (".xls", ".xlsm", ".ods"):
            raise InputError(f"path must be a .csv, .tsv or .xlsx file, not {path}.")
        if cache is not None and as_path("cache", cache).resolve() == path.resolve():
            raise InputError("cache is the run store, and must be another file than the table.")
        self._own_store = cache is None
        super().__init__(path.name, f"{path}.db" if cache is None else cache)
        # Tables may share a store, and the folder that holds them all may move.
        self._label = "manual"
        if cache is not None:
            self._label += f" {_relative(path, as_path('cache', cache).parent)}"
        self._parsed: ExchangeTable | None = None
        self._taken: ExchangeTable | None = None
        self._asked: set[bytes] = set()
        self._newly_read: set[bytes] = set()

    def _version(self) -> Version:
        return Version(self._label, self._name, False)

    def _layout(self, label: str) -> Layout:
        return tuple((name, 0) for name in self.outputs)

    def _records(self) -> list[Record]:
        self._take_results()
        return super()._records()

    def _solver_identity(self) -> list[Any]:
        """Stand for this solver in the fingerprint of a function that refers to it."""
        # Every table with a store of its own has the same label.
        return [_relative(self._path, Path.cwd()), self._header]

    def _outcomes(
        self, frame: pd.DataFrame, points: list[Point], retry_failed: bool
    ) -> tuple[list[Outcome], int, str]:
        require_seed()
        wanted = dict(zip(keys := self._keys(points), points, strict=True))
        found = self._find(wanted, retry_failed)
        if lacking := {key: point for key, point in wanted.items() if key not in found}:
            runs, last = self._number(lacking)
            found = self._find(wanted, retry_failed)  # The table may have had such rows already.
            if waiting := {runs[key]: point for key, point in lacking.items() if key not in found}:
                message = self._ask_for(waiting := dict(sorted(waiting.items())))
                if last and last not in self._asked and last not in wanted:
                    message += (
                        f"\nThe script has not asked for run {runs[last]} this time. If it draws "
                        "random points, give it a seed, such as rng=0, or it will never advance."
                    )
                table = pd.DataFrame(waiting.values(), pd.Index(waiting, name=RUN))
                raise run_context.report_pending(RunsPending(message, table, self._path))
        n_runs = len(self._newly_read & wanted.keys())
        run_context.report_runs(n_runs)
        self._newly_read -= wanted.keys()
        self._asked |= wanted.keys()
        return [found[key] for key in keys], n_runs, self._label

    def _find(self, wanted: Mapping[bytes, Point], retry_failed: bool) -> dict[bytes, Outcome]:
        """Return the outcomes that are complete: the solver may have gained an output since."""
        self._take_results()
        found = {}
        with self._store.transaction() as db:
            for key, version, run in database.find(db, list(wanted), self._label):
                values = by_column(run.outputs)
                if version == self._label and run.status != OK and not retry_failed:
                    found[key] = run
                elif values.keys() >= set(self.outputs):
                    found[key] = run._replace(outputs={name: values[name] for name in self.outputs})
        return found

    def _table(self) -> ExchangeTable:
        """Return the table as it is now. It is parsed again only if the file has changed."""
        data = read_bytes(self._path)
        if self._parsed is None or self._parsed.data != data:
            self._parsed = ExchangeTable(self._path, self._header, data)
        return self._parsed

    def _take_results(self) -> None:
        """Bring the store up to date with the table: all of it, or if a row is faulty, none."""
        if (table := self._table()) is self._taken:
            return
        with self._store.transaction(write=True) as db:
            new, notes = store_results(db, self._label, table, self.names, self.outputs)
            gone = self._own_store and not table.data and database.requests(db, self._label)
            if gone and (n := len(database.records(db, self._label))):
                notes.append(
                    f"{self._name} is gone, but {self._store.path} keeps {n} of its runs, which "
                    "are used. If the solver has changed, delete that file too."
                )
        self._taken = table
        self._newly_read |= new
        for note in notes:
            warn(note)

    def _number(self, points: Mapping[bytes, Point]) -> tuple[dict[bytes, int], bytes | None]:
        """Give each point its run number, for good. Also return the key of the last earlier run."""
        with self._store.transaction(write=True) as db:
            table, earlier = self._table(), database.requests(db, self._label)
            runs = {key_of(point): run for run, point in earlier.items()}
            last, rows, new = next(reversed(runs), None), entries.rows_by_run(table), {}
            # A table may have come without its store. Its rows are then known by their inputs.
            unknown = {run: own[0] for run, own in sorted(rows.items()) if run not in earlier}
            fresh = itertools.count(max([0, *earlier, *rows]) + 1)
            for key, point in points.items():
                if key not in runs:
                    runs[key] = entries.run_at(point, table, unknown) or next(fresh)
                    unknown.pop(runs[key], None)
                    new[runs[key]] = point
            database.register(db, self._version())
            database.request(db, self._label, new)
        if new.keys() & rows.keys():
            self._taken = None
        return runs, last if new.keys() - rows.keys() else None

    def _ask_for(self, waiting: dict[int, Point]) -> str:
        """Add the rows that the table lacks, or has lost to a later save. Say what to do next."""
        count = f"{len(waiting)} runs wait" if len(waiting) > 1 else "1 run waits"
        with self._store.transaction(write=True) as db:  # It keeps other scripts from adding rows.
            rows = entries.rows_by_run(table := self._table())
            unknown = sorted(rows.keys() - database.requests(db, self._label).keys())
            if absent := [{RUN: run} | point for run, point in waiting.items() if run not in rows]:
                try:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    table.append(absent)
                except OSError as error:
                    return (
                        f"{count} for results, but cannot be added to {self._path}: "
                        f"{error.strerror}. Your entries are untouched. Save and close the table, "
                        "and run the same script again."
                    )
        message = (
            f"{count} for results in {self._path}: {listed(list(waiting))}. Solve these, enter "
            f"{listing(self.outputs)} in their rows (or `failed`, if a run gives no result), save "
            "the table and run the same script again."
        )
        if self._path.suffix.lower() == ".xlsx":
            message += " A formula that gives 0 counts as empty, so type a true 0."
        if unknown:
            message += (
                f"\nThe table also has {listed(unknown)}, which {self._store.path} does not know. "
                "If they are this study's, restore the files' names and places that it began with."
            )
        return message


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # They are on different drives.
        return path.as_posix()
