"""How solvers and surrogates report to the analysis that is calling them.

Users wrap both in lambdas, so an analysis cannot ask them. It listens on a context variable.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Ledger:
    """What was reported during one call of a model. Rows go by their index labels."""

    n_runs: int = 0
    failures: dict[Hashable, str] = field(default_factory=dict)
    outside: list[pd.Index] = field(default_factory=list)
    outside_names: set[str] = field(default_factory=set)


_current: ContextVar[Ledger | None] = ContextVar("designpoint_ledger", default=None)


@contextmanager
def listening() -> Iterator[Ledger]:
    """Collect the reports made inside the block. Runs also count for an enclosing analysis."""
    ledger = Ledger()
    token = _current.set(ledger)
    try:
        yield ledger
    finally:
        _current.reset(token)
        report_runs(ledger.n_runs)


def report_runs(n: int) -> None:
    """Count ``n`` solver runs that were really made."""
    if (ledger := _current.get()) is not None:
        ledger.n_runs += n


def report_failures(reasons: Mapping[Hashable, str]) -> bool:
    """Report why rows failed. If nobody listens (False), the solver must raise by itself."""
    if (ledger := _current.get()) is not None:
        ledger.failures.update(reasons)
    return ledger is not None


def report_outside(rows: pd.Index, names: Iterable[str]) -> bool:
    """Report rows outside a training range. If nobody listens (False), the surrogate warns."""
    if (ledger := _current.get()) is not None:
        ledger.outside.append(rows)
        ledger.outside_names.update(names)
    return ledger is not None
