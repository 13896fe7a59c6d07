"""What the solvers that make their own runs share: versions, batches and the executor."""

import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Container
from concurrent.futures import Executor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from designpoint._core import checks, run_context
from designpoint._core.errors import InputError, ModelError, RunsPending, warn
from designpoint._core.progress import progress_bar
from designpoint._core.threads import worker_count

from ._execution import Deliver
from ._outcome import FAILED, OK, PENDING, Job, Outcome, Point
from ._solver import PathLike, Paths, Solver, existing_paths
from ._store.claims import ClaimedBatch
from ._store.database import Version
from ._store.fingerprint import Fingerprint, combine, file_digest, fingerprint
from ._store.runs import align

_POLL_SECONDS = 0.2
_UNUSABLE_RUNS = 3
"""A new solver's batch stops if so many of its first results cannot be used."""
_drifted: dict[str, str] = {}
"""From a function's digest after a batch to the one before it, if the function only counted,
logged or cached meanwhile. That does not make it another solver."""


class Snapshot(NamedTuple):
    """The solver as it stands when a batch starts. ``setup`` digests all but Python code."""

    version: Version
    code: Fingerprint
    setup: str
    sources: Any


class LinkedSolver(Solver):
    """A solver that runs the user's function or program."""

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
        self._code = code
        self._label = None if version is None else str(version)
        self._depends_on = existing_paths("depends_on", depends_on)
        self._n_jobs, self._executor = worker_count(n_jobs), _as_executor(executor)
        if executor is not None and self._n_jobs > 1:
            raise InputError("Give n_jobs or executor, not both: an executor has its own workers.")
        self._retries = checks.count("retries", retries, minimum=0)
        self._warned: set[str] = set()
        self._drifted: dict[str, str] = {}
        super().__init__(name, cache)

    def _version(self) -> Version:
        return self._snapshot().version

    def _keys(self, points: list[Point]) -> list[bytes]:
        return self._keys_under(self._snapshot(), points)

    def _keys_under(self, snapshot: Snapshot, points: list[Point]) -> list[bytes]:
        return super()._keys(points)

    def _outcomes(
        self, frame: pd.DataFrame, points: list[Point], retry_failed: bool
    ) -> tuple[list[Outcome], int, str]:
        snapshot = self._snapshot()
        self._check(snapshot, frame.index, points)
        keys, label = self._keys_under(snapshot, points), snapshot.version.label
        unique = dict(zip(keys, points, strict=True))
        if retry_failed:
            self._reject_incomplete(label, unique)
        batch = ClaimedBatch(self._store, snapshot.version, unique, retry_failed=retry_failed)
        with closing(batch):
            self._warn_of_other_versions(snapshot.version, batch)
            n_runs = self._complete(snapshot, batch) if batch.missing else 0
        outcomes = [batch.outcomes[key] for key in keys]
        if tables := {run.folder: None for run in outcomes if run.status == PENDING}:
            waiting = frame[[run.status == PENDING for run in outcomes]]
            message = (
                f"{len(waiting)} runs of {self._name} wait for results. Fill in the empty rows of "
                f"{' and '.join(tables)}, then run the same script again."
            )
            pending = RunsPending(message, waiting, Path(next(iter(tables))))
            raise run_context.report_pending(pending)
        return outcomes, n_runs, label

    def _reject_incomplete(self, label: str, wanted: Container[bytes]) -> None:
        """Mark runs that lack an output as failed, which only a look at the others can tell."""
        records = self._store.records(label)
        _, outcomes = align([record.outcome for record in records])
        pairs = zip(records, outcomes, strict=True)
        reasons = {r.key: run.message for r, run in pairs if run.status != r.outcome.status}
        self._store.reject(label, {key: text for key, text in reasons.items() if key in wanted})

    def _complete(self, snapshot: Snapshot, batch: ClaimedBatch) -> int:
        solved: set[bytes] = set()
        label, unusable, go_on = snapshot.version.label, list[Outcome](), True
        # Once the user has seen it fail, or it has ever worked, the solver is left to run.
        trusted = len(batch.missing) <= _UNUSABLE_RUNS or self._has_history(label)

        def deliver(job: Job, outcome: Outcome) -> bool:
            nonlocal trusted, go_on
            batch.record(job, self._as_stored(outcome))
            self._tidy(job, outcome)
            if outcome.attempts:
                solved.add(job.key)
            bar.update()
            if outcome.unusable and not trusted:
                unusable.append(outcome)
            trusted |= outcome.status == OK
            return (go_on := trusted or len(unusable) < _UNUSABLE_RUNS)

        try:
            with progress_bar(len(batch.missing), self._name) as bar:
                while batch.missing:
                    if not go_on:
                        raise self._stopped(unusable, list(batch.missing.values()))
                    if jobs := batch.claim(lambda: self._new_folder(snapshot)):
                        self._execute(snapshot, jobs, deliver)
                    elif batch.missing:
                        time.sleep(_POLL_SECONDS)  # Another script is solving the rest.
        finally:
            run_context.report_runs(len(solved))
            if self._label is None:
                self._follow_own_changes(snapshot.code)
        return len(solved)

    def _has_history(self, label: str) -> bool:
        return bool(self._store.layout(label)) or self._store.count(label, FAILED) >= _UNUSABLE_RUNS

    def _stopped(self, unusable: list[Outcome], left: list[Point]) -> ModelError:
        return ModelError(
            f"The first {len(unusable)} results of {self._name} cannot be used, so the other "
            f"{len(left)} runs were not made. Mend the solver. If it is right and just fails at "
            "these points, it goes on when asked again: in a new process, only with cache=.\n"
            f"The first run's message: {unusable[0].message}",
            pd.DataFrame(left),
        )

    def _follow_own_changes(self, before: Fingerprint) -> None:
        """Decide whether the code is still the same solver, after what it did to its own state."""
        after = fingerprint(self._code)
        changed = {slot for slot, _ in Counter(before.settings) - Counter(after.settings)}
        if fed_back := sorted(changed & before.fed_back, key=str):
            warn(
                f"{self._name} reads {checks.listing(fed_back)} and then changes it, so a result "
                "may depend on the runs before it, and none is reused. If that does not affect "
                "the results, pass version=."
            )
        else:
            # A setting that changed in another way may be scratch, but only this solver knows.
            (self._drifted if changed else _drifted).setdefault(after.digest, before.digest)

    def _snapshot(self) -> Snapshot:
        # Taken at every batch, because a file or a notebook's variable can change in between.
        if self._label is None:
            code = fingerprint(self._code)
            same = self._drifted.get(code.digest) or _drifted.setdefault(code.digest, code.digest)
            code = code._replace(digest=same)
        else:
            code = Fingerprint("")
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
        if not (batch.elsewhere or (batch.outcomes and not version.automatic)):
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
    def _execute(self, snapshot: Snapshot, jobs: list[Job], deliver: Deliver) -> None:
        """Run the jobs and deliver each outcome. Start no more once ``deliver`` says False."""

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


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # A Dask client, whose own futures are of another kind.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    return executor
