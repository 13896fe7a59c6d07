"""What reliability costs: the least cost at several targets."""

from collections.abc import Iterable
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Analysis, result
from designpoint._core.types import Seed
from designpoint.optimization._minimize import run
from designpoint.optimization._nlp.design_space import Space
from designpoint.optimization._problem import Design, Problem
from designpoint.optimization._rbdo.augmented_space import Study, check_targets
from designpoint.optimization._results import OptimizationResult, history_table


@result
class CostCurve(Analysis):
    """``table`` has a row for each target, in rising order, and ``results`` its whole result."""

    table: pd.DataFrame
    results: tuple[OptimizationResult, ...] = field(repr=False)


def cost_curve(
    problem: Problem,
    *,
    betas: Iterable[float],
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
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
    check_targets(dict(enumerate(targets)))
    space = Space(problem, start, None)
    space.require_cost()
    study, results = Study(space, max_calls, tolerance, checks.generator(rng)), []
    for target in targets:
        calls, runs = study.model.n_calls, study.model.n_runs
        found = run(study, target, method, check, surrogate, n_samples)
        results.append(replace(found, n_calls=found.n_calls - calls, n_runs=found.n_runs - runs))
    figures = ["cost", "beta", "feasible", "converged", "n_calls"]
    rows = [[*(getattr(r, name) for name in figures), *r.design] for r in results]
    table = history_table(rows, figures, list(problem.design))
    notes = [
        f"Target {target:g}: {note}"
        for target, r in zip(targets, results, strict=True)
        for note in r.notes
        if "is an estimate" not in note
    ]
    if (np.diff(table["cost"][table["feasible"]]) < -study.negligible(study.start)).any():
        notes.append("The cost falls as the target rises, so some are only local optima.")
    return CostCurve(
        table=table.set_axis(pd.Index(targets, name="target")),
        results=tuple(results),
        method=f"Cost against reliability: {results[0].method}",
        n_calls=study.model.n_calls,
        n_runs=study.model.n_runs,
        converged=all(r.converged for r in results),
        notes=tuple(notes),
    )
