"""What reliability costs: the least cost at several targets."""

from collections.abc import Iterable
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Analysis, combined_status, result
from designpoint._core.types import Seed

from ._nlp.design_space import DesignSpace
from ._problem import Design, Problem
from ._results import OptimizationResult, history_table
from ._study import Options, optimize_each


@result
class CostCurve(Analysis):
    """``table`` has a row for each target, in rising order, and ``results`` its whole result."""

    table: pd.DataFrame
    results: tuple[OptimizationResult, ...] = field(repr=False)


def cost_curve(
    problem: Problem,
    *,
    betas: Iterable[float],
    target: str = "form",
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
    batch_size: int | None = None,
    runs: Any = None,
    tolerance: float = 2e-3,
    surrogate: Any = None,
    n_samples: int | None = None,
    rng: Seed = 0,
) -> CostCurve:
    """Run `minimize_cost` at each of ``betas``, each from the design and the runs of the last.

    ``max_calls`` is for all of them together.
    """
    given = list(betas) if isinstance(betas, Iterable) else []
    if not given:
        raise InputError(f"betas must list one or more targets, not {betas!r}.")
    targets = sorted({checks.finite("Each of betas", beta) for beta in given})
    space = DesignSpace(problem, start, None)
    options = Options(
        target, method, check, max_calls, batch_size, runs, tolerance, surrogate, n_samples, rng
    )
    results = tuple(optimize_each(space, targets, options))
    figures = ["cost", "beta", "feasible", "converged", "n_calls"]
    rows = [[*(getattr(r, name) for name in figures), *r.design] for r in results]
    table = history_table(rows, figures, list(problem.design))
    notes = [
        f"Target {beta:g}: {note}"
        for beta, r in zip(targets, results, strict=True)
        for note in r.notes
        if "is an estimate" not in note
    ]
    if (np.diff(table["cost"][table["feasible"]]) < -tolerance * abs(table["cost"].iloc[-1])).any():
        notes.append("The cost falls as the target rises, so some are only local optima.")
    return CostCurve(
        table=table.set_axis(pd.Index(targets, name="target")),
        results=results,
        method=f"Cost against reliability: {results[0].method}",
        n_calls=sum(r.n_calls for r in results),
        n_runs=sum(r.n_runs for r in results),
        status=combined_status(*(r.status for r in results)),
        notes=tuple(notes),
    )
