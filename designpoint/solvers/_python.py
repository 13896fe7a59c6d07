"""A Python function of one point as a solver."""

import contextvars
import functools
import inspect
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from designpoint._core import run_context
from designpoint._core.checks import listing
from designpoint._core.errors import InputError, warn

from ._execution import MAX_IN_FLIGHT, Deliver, Portable, Workers, run_on
from ._linked import LinkedSolver, Snapshot
from ._outcome import FAILED, PENDING, Job, Outcome, evaluate
from ._points import as_names
from ._solver import PathLike, Paths


class PythonSolver(LinkedSolver):
    """Call ``function(**point)`` once per point, with plain Python values, and keep the results.

    The function returns a number, a 1-D array, or a mapping of names to such. An array gives the
    outputs ``y[0]``, ``y[1]`` and so on, or ``name[0]`` under a name. If the function raises, or
    returns NaN or infinity, that run has failed; it is tried ``retries`` more times.

    ``names`` are the columns to pass. They default to the function's parameters: one with a
    default value is passed if the points have it, one fixed by `functools.partial` is not, and
    ``**kwargs`` takes every column.

    ``cache`` is the file of the run store; without it, runs are remembered by this object only.
    Results belong to a fingerprint of the function and of the ``depends_on`` files or, if it is
    given, to ``version`` alone. ``n_jobs`` is a count of worker processes (-1 for every core);
    ``executor`` is any `concurrent.futures.Executor`, or a Dask client.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        names: Iterable[str] | None = None,
        cache: PathLike | None = None,
        version: str | int | None = None,
        depends_on: Paths = (),
        n_jobs: int | None = None,
        executor: Executor | None = None,
        retries: int = 0,
    ) -> None:
        if not callable(function):
            raise InputError(f"PythonSolver takes a function, not {type(function).__name__}.")
        self.names, self._optional, self._takes_all = _parameters(function, names)
        self._workers: dict[str, Workers] = {}
        super().__init__(
            _name_of(function),
            function,
            cache=cache,
            version=version,
            depends_on=depends_on,
            n_jobs=n_jobs,
            executor=executor,
            retries=retries,
        )

    def _columns(self, available: Sequence[str]) -> Sequence[str]:
        columns = [name for name in self.names if name in available or name not in self._optional]
        unused = {str(name).casefold(): name for name in available if name not in columns}
        for name in self.names:
            if name not in columns and name.casefold() in unused:
                warn(
                    f"{self._name} keeps its default for {name!r}: the points' column "
                    f"{unused[name.casefold()]!r} is spelt differently."
                )
        if self._takes_all:
            fixed = getattr(self._code, "keywords", ())
            columns += [name for name in available if name not in columns and name not in fixed]
        return as_names(columns or self.names or available, "The points' columns")

    def _execute(self, snapshot: Snapshot, jobs: list[Job], deliver: Deliver) -> None:
        task = Portable(functools.partial(_call, self._code, self._retries), snapshot.code.modules)
        if self._executor is not None:
            run_on(self._executor, MAX_IN_FLIGHT, task, jobs, deliver)
        elif self._n_jobs == 1:
            # A solver or surrogate inside the function has rows of its own, not the analysis's.
            context = contextvars.copy_context()
            context.run(run_context._current.set, None)
            for job in jobs:
                if not deliver(job, context.run(task, job)):
                    break
        else:
            _ = task.payload
            # Workers are kept between batches, but not once their imports may be out of date.
            state = snapshot.code.digest + snapshot.setup
            workers = self._workers.pop(state, None) or Workers(self._n_jobs)
            try:
                run_on(workers, self._n_jobs, task, jobs, deliver)
            except BaseException:
                workers.close()
                raise
            self._workers = {state: workers}


def _call(function: Callable[..., Any], retries: int, job: Job) -> Outcome:
    start, attempts = time.perf_counter(), 1
    while (
        outcome := evaluate(lambda: function(**job.point))
    ).status == FAILED and attempts <= retries:
        attempts += 1
    if outcome.status == PENDING:
        return outcome
    return outcome._replace(seconds=time.perf_counter() - start, attempts=attempts)


def _name_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def _parameters(
    function: Callable[..., Any], names: Iterable[str] | None
) -> tuple[tuple[str, ...], frozenset[str], bool]:
    """Return the names, those that may be absent, and whether any further column is passed."""
    label = _name_of(function)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        if names is None:
            raise InputError(f"The parameters of {label} are hidden. Pass names=.") from None
        return as_names(names), frozenset(), False
    if names is not None:
        names = as_names(names)
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise InputError(f"{label} cannot be called with {listing(names)}: {error}.") from None
        return names, frozenset(), False
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    free = [p for p in signature.parameters.values() if p.name not in fixed]
    named = [p for p in free if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_all = any(p.kind is p.VAR_KEYWORD for p in free)
    positional = any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in free)
    if positional or not (named or takes_all):
        raise InputError(
            f"{label}{signature} does not take its variables by name. Wrap it: "
            "lambda E, t: function(E, t)."
        )
    optional = frozenset(p.name for p in named if p.default is not p.empty)
    return tuple(p.name for p in named), optional, takes_all
