"""How solvers and surrogates report to the analysis that is calling them.

Users wrap both in lambdas, so an analysis cannot ask them. It listens on a context variable.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import pandas as pd

from .errors import RunsPending


@dataclass
class RunContext:
    """What was reported during one call of a model. Rows go by their index labels."""

    n_runs: int = 0
    solver_called: bool = False
    failures: dict[Hashable, str] = field(default_factory=dict)
    outside: list[pd.Index] = field(default_factory=list)
    outside_names: set[str] = field(default_factory=set)
    pending: RunsPending | None = None


_current: ContextVar[RunContext | None] = ContextVar("designpoint_run_context", default=None)


@contextmanager
def collect_reports() -> Iterator[RunContext]:
    """Collect the reports made inside the block. Runs also count for an enclosing analysis."""
    context = RunContext()
    token = _current.set(context)
    try:
        yield context
    finally:
        _current.reset(token)
        report_runs(context.n_runs)
    # A model that turns every exception into NaN would make failed runs of pending ones.
    if context.pending:
        raise report_pending(context.pending)


def report_pending(pending: RunsPending) -> RunsPending:
    """Report the exception that a solver is about to raise, and return it."""
    if (context := _current.get()) is not None:
        context.pending = pending
    return pending


def report_runs(n: int) -> None:
    """Count ``n`` solver runs that were really made."""
    if (context := _current.get()) is not None:
        context.n_runs += n


def report_solver_call(reasons: Mapping[Hashable, str]) -> bool:
    """Report a call, and why any rows failed. If nobody listens (False), a failure must raise."""
    if (context := _current.get()) is not None:
        context.solver_called = True
        context.failures.update(reasons)
    return context is not None


def report_outside(rows: pd.Index, names: Iterable[str]) -> bool:
    """Report rows outside a training range. If nobody listens (False), the surrogate warns."""
    if (context := _current.get()) is not None:
        context.outside.append(rows)
        context.outside_names.update(names)
    return context is not None
