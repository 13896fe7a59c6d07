"""What every solver shares: the model protocol, the store and the choice of executor."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from designpoint._core import checks, run_context
from designpoint._core.errors import InputError, ModelError, warn
from designpoint._core.progress import progress_bar

from . import _points
from ._execution import Deliver
from ._outcome import OK, Job, Outcome, Point
from ._store.claims import ClaimedBatch
from ._store.database import Store, Version
from ._store.fingerprint import Fingerprint, combine, file_digest, fingerprint
from ._store.import_runs import import_table
from ._store.runs import Runs, align, build_runs, failure_note, output_table, reason

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]

_POLL_SECONDS = 0.2
_drifted: dict[str, str] = {}
"""From a function's digest after a batch to the one before it. What a function changes by itself,
such as a counter or a cache, does not make it another solver."""


class Snapshot(NamedTuple):
    """The solver as it stands when a batch starts. ``setup`` digests all but Python code."""

    version: Version
    code: Fingerprint
    setup: str
    sources: Any


class Solver(ABC):
    """A model that solves one point at a time and keeps its runs."""

    names: tuple[str, ...]
    """The variables that the solver takes."""

    def __init__(
        self,
        name: str,
        code: Any,
        *,
        cache: PathLike | None,
        version: str | int | None,
        depends_on: Paths,
        n_jobs: int | None,
        executor: Executor | None,
        retries: int,
    ) -> None:
        if version is not None and (not isinstance(version, str | int) or version == ""):
            raise InputError(f"version must be text such as 'mesh-2', not {version!r}.")
        self._name, self._code = name, code
        self._label = None if version is None else str(version)
        self._depends_on = existing_paths("depends_on", depends_on)
        self._n_jobs, self._executor = _worker_count(n_jobs), _as_executor(executor)
        if executor is not None and self._n_jobs > 1:
            raise InputError("Give n_jobs or executor, not both: an executor has its own workers.")
        self._retries = checks.count("retries", retries, minimum=0)
        self._store = Store(None if cache is None else _store_path(cache))
        self._store.versions()  # A file that is no run store is refused now, not at the first run.
        self._warned: set[str] = set()

    @property
    def version(self) -> str:
        """The label that results are stored under: the user's own, or else the fingerprint."""
        return self._snapshot().version.label

    def run(self, points: pd.DataFrame, *, retry_failed: bool = False) -> Runs:
        """Solve the points that the store lacks. Failed runs are reported, and do not stop it.

        A point that failed before is reported from the store, unless ``retry_failed``.
        """
        chosen = self._select(points)
        return self._run(chosen, _points.plain_points(chosen), retry_failed)

    def __call__(self, points: pd.DataFrame) -> Any:
        """Return a value per row, or a DataFrame of several outputs. A failed run is an error."""
        chosen = self._select(points)
        outcomes, names, _, _ = self._solve(chosen, _points.plain_points(chosen), False)
        failed = [i for i, outcome in enumerate(outcomes) if outcome.status != OK]
        reasons = {chosen.index[i]: reason(outcomes[i]) for i in failed}
        if not run_context.report_solver_call(reasons) and failed:
            bad = chosen.iloc[failed]
            raise ModelError(
                f"{failure_note(outcomes)} The others are kept. `stored().failed` has the "
                "details, and `retry_failed()` runs these points again:\n"
                + bad.to_string(max_rows=30, max_cols=8),
                bad,
            )
        return output_table(outcomes, names, chosen.index)

    def stored(self) -> Runs:
        """Return all the runs of this version in the store, whichever script made them."""
        label = self.version
        records = self._store.records(label)
        names, outcomes = align([record.outcome for record in records])
        return build_runs(self._frame([r.point for r in records]), outcomes, names, 0, label)

    def retry_failed(self) -> Runs:
        """Run again every point that the store holds as failed, and return those runs."""
        records = self._store.records(self.version)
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
        return import_table(self._store, self._snapshot().version, table, outputs, self._columns)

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
    ) -> tuple[list[Outcome], list[str], int, str]:
        """Return each row's outcome, the outputs' names, the count of runs and the version."""
        snapshot = self._snapshot()
        self._check(snapshot, frame.index, points)
        keys = [_points.key_of(point) for point in points]
        unique = dict(zip(keys, points, strict=True))
        if retry_failed:
            self._reject_incomplete(snapshot.version.label, unique)
        batch = ClaimedBatch(self._store, snapshot.version, unique, retry_failed=retry_failed)
        self._warn_of_other_versions(snapshot.version, batch)
        n_runs = self._complete(snapshot, batch) if batch.missing else 0
        outcomes, label = [batch.outcomes[key] for key in keys], snapshot.version.label
        any_ok = any(outcome.status == OK for outcome in outcomes)
        names, outcomes = align(outcomes, () if any_ok else self._store.output_names(label))
        return outcomes, names, n_runs, label

    def _reject_incomplete(self, label: str, wanted: Container[bytes]) -> None:
        """Mark runs that lack an output as failed, which only a look at the others can tell."""
        records = self._store.records(label)
        _, outcomes = align([record.outcome for record in records])
        pairs = zip(records, outcomes, strict=True)
        reasons = {
            _points.key_of(r.point): run.message
            for r, run in pairs
            if run.status != r.outcome.status
        }
        self._store.reject(label, {key: text for key, text in reasons.items() if key in wanted})

    def _complete(self, snapshot: Snapshot, batch: ClaimedBatch) -> int:
        solved: set[bytes] = set()

        def deliver(job: Job, outcome: Outcome) -> None:
            batch.record(job, self._as_stored(outcome))
            self._tidy(job, outcome)
            if outcome.attempts:
                solved.add(job.key)
            bar.update()

        try:
            with closing(batch), progress_bar(len(batch.missing), self._name) as bar:
                while batch.missing:
                    if jobs := batch.claim(lambda: self._new_folder(snapshot)):
                        self._execute(snapshot, jobs, deliver)
                    elif batch.missing:
                        time.sleep(_POLL_SECONDS)  # Another script is solving the rest.
        finally:
            run_context.report_runs(len(solved))
            if self._label is None:
                _drifted.setdefault(fingerprint(self._code).digest, snapshot.code.digest)
        return len(solved)

    def _snapshot(self) -> Snapshot:
        # Taken at every batch, because a file or a notebook's variable can change in between.
        if self._label is None:
            code = fingerprint(self._code)
            code = code._replace(digest=_drifted.setdefault(code.digest, code.digest))
        else:
            code = Fingerprint("", frozenset())
            if self._executor is not None or self._n_jobs > 1:
                with suppress(InputError):  # Needed only to know which code to send.
                    code = fingerprint(self._code)
        sources, setup = self._setup()
        label = self._label or combine(code.digest, setup)
        return Snapshot(Version(label, self._name, self._label is None), code, setup, sources)

    def _setup(self) -> tuple[Any, str]:
        sources, parts = self._sources()
        return sources, combine(self._label, *parts, *map(file_digest, self._depends_on))

    def _solver_identity(self) -> list[Any]:
        """Stand for this solver in the fingerprint of a function that refers to it."""
        return [self._label] if self._label else [self._code, self._setup()[1]]

    def _warn_of_other_versions(self, version: Version, batch: ClaimedBatch) -> None:
        if self._store.path is None or version.label in self._warned:
            return
        known = self._store.versions()
        mine = known.get(version.label)
        # A new label of the user's own is deliberate, and so is a second solver in one store.
        stale = [
            (known[label], n)
            for label, n in batch.elsewhere.most_common()
            if (version.automatic or known[label].automatic)
            and (mine is None or known[label].solver == version.solver)
        ]
        if stale:
            # Another solver of this store may hold the same points, with other results.
            old, n = min(stale, key=lambda pair: pair[0].solver != version.solver)
            message = (
                f"{self._store.path.name} holds {n} of these points from another version of the "
                f"solver ({old.solver}). They are kept but not served. If the change does not "
                f"affect the results, pass version={old.label!r} to reuse them."
            )
        elif mine and not mine.automatic and mine.solver != version.solver and batch.outcomes:
            message = (
                f"{version.solver} is served results that {mine.solver} stored under "
                f"version={version.label!r}. If they are different solvers, give each its own."
            )
        else:
            return
        self._warned.add(version.label)
        warn(message)

    @abstractmethod
    def _columns(self, available: Sequence[str]) -> Sequence[str]:
        """Return the columns to take from a table that has these."""

    @abstractmethod
    def _execute(self, snapshot: Snapshot, jobs: list[Job], deliver: Deliver) -> None:
        """Run the jobs and deliver each outcome."""

    def _sources(self) -> tuple[Any, list[Any]]:
        """Return what a batch reads from disk, and plain values that identify it."""
        return None, []

    def _check(self, snapshot: Snapshot, labels: pd.Index, points: list[Point]) -> None:
        """Refuse, before any run starts, points that cannot be run."""
        return

    def _new_folder(self, snapshot: Snapshot) -> str:
        return ""

    def _as_stored(self, outcome: Outcome) -> Outcome:
        return outcome

    def _tidy(self, job: Job, outcome: Outcome) -> None:
        """Remove what a run left behind, now that its result is safe."""
        return

    def __getstate__(self) -> dict[str, Any]:
        # Workers stay with the process that started them.
        return vars(self) | {"_executor": None, "_workers": {}}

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


def _worker_count(n_jobs: int | None) -> int:
    if isinstance(n_jobs, int) and n_jobs < 0:
        from joblib import cpu_count

        return max(1, int(cpu_count()) + 1 + n_jobs)
    return 1 if n_jobs is None else checks.count("n_jobs", n_jobs)


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # A Dask client, whose own futures are of another kind.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    return executor
