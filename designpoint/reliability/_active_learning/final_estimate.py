"""The result of active learning: a precise sample of the last surrogate, and its uncertainty."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.result import Status, combined_status
from designpoint._core.run_context import collect_reports
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult, index_of
from designpoint.reliability._common.systems import System
from designpoint.reliability._sampling.estimator import Estimate, Event, system_result
from designpoint.reliability._sampling.monte_carlo import count_failures
from designpoint.reliability._sampling.subset_importance import subset_importance

from .estimator import MIN_PF, Population, populate
from .surrogate import Learner

_SAMPLES, _SYSTEM_COV, _MODE_COV = 2**18, 0.015, 0.03
"""The sampling error on the surrogate is kept well below the surrogate's own."""
_SMALL_BETA = 2
"""Below it β needs pf to a few parts in a thousand, which Sobol points give cheaply."""
_MAX_DISAGREEMENT, _MAX_WIDTH = 0.05, 0.1
"""The result is unverified if the final sample's β is further from the population's than the first
(plus 2% of β), as when one of them misses a region, or if the fresh bounds are wider than the
second times β."""


def final_estimate(
    learner: Learner, system: System, status: Status, rng: np.random.Generator
) -> SamplingResult:
    """Sample the surrogate for the system and each mode, and widen the intervals by its bounds."""
    g, names = learner.g, learner.g.outputs

    def predicted(points: pd.DataFrame) -> Any:
        with collect_reports():  # The interval answers for far points, so they need no note.
            means = learner.kriging.predict(points).reshape(len(points), -1)
        return dict(zip(names, means.T, strict=True))

    estimates = []
    for part in [system, *([name] for name in names if len(names) > 1)]:
        population, cheap = populate(learner, part, rng), StandardLimitState(predicted, g.inputs)
        with cheap.evaluator.stage(_SAMPLES):
            if population.betas()[1] < _SMALL_BETA:
                estimate = count_failures(cheap, part, None, rng, "sobol")[0]
            else:
                cov = _SYSTEM_COV if part is system else _MODE_COV
                estimate = subset_importance(Event(cheap, part), cov, rng)
        estimate = _with_uncertainty(estimate, population, status)
        estimates.append(_with_failed_runs(estimate, population, learner))
    answer = system_result(g, estimates[0], estimates[1:])
    outside = g.evaluator.outside_note("Runs near the limit state lie") * learner.extrapolated
    return replace(answer, notes=(*answer.notes, *outside))


def _with_uncertainty(estimate: Estimate, population: Population, status: Status) -> Estimate:
    low, middle, high = population.betas()
    lower, upper = special.ndtr([-high, -low])
    pf, note = estimate.pf, "The runs leave pf uncertain. Go by the interval, or run more."
    if pf < MIN_PF:
        lower, status = 0.0, combined_status(status, "unverified")
        note = (
            f"The surrogate shows no failure down to a probability of {MIN_PF:g}. It "
            "cannot see a region that no run came near, so pf is not known to be 0."
        )
    elif pf < 1:
        # The population gives the width; the precise estimate gives the place.
        beta, size = index_of(pf), max(abs(index_of(pf)), 1)
        # The bounds use up the 5% that the interval may miss, so the sampling error, which costs
        # no run, is taken at three standard errors.
        sampled = np.clip(pf + 1.5 * (np.array(estimate.interval) - pf), 0, 1)
        lower = special.ndtr(-index_of(sampled[0]) - (high - middle))
        upper = max(special.ndtr(-index_of(sampled[1]) + (middle - low)), pf)
        agree = abs(beta - middle) < _MAX_DISAGREEMENT + 0.02 * size
        if not (agree and high - low < _MAX_WIDTH * size):
            status = combined_status(status, "unverified")
    else:
        lower, upper = min(lower, estimate.interval[0]), 1.0
    answer = Estimate("Active learning", pf, estimate.cov, (lower, upper), status, estimate.sums)
    return answer if status == "converged" else answer.noting(note)


def _with_failed_runs(estimate: Estimate, population: Population, learner: Learner) -> Estimate:
    if not len(learner.failed):
        return estimate
    lost = f"{len(learner.failed)} runs failed or returned NaN"
    if learner.g.on_nan == "skip":
        status = "failed_runs" if estimate.status == "unverified" else estimate.status
        return estimate.noting(f"{lost}. The surrogate was taken to hold there too.", status=status)
    near = learner.near_failed(population.u) & ~population.fails(0)
    unknown, (lower, upper) = float(population.weights[near].sum()), estimate.interval
    pf = min(estimate.pf + unknown, 1.0)
    return estimate.noting(
        f"{lost}. The region around them counts as failure, but so few points do not define its "
        "size, so pf is uncertain. See bounds.",
        pf=pf,
        interval=(lower, min(upper + unknown, 1.0)),
        status="failed_runs",
        sums=replace(estimate.sums, weight=pf, undefined=pf - estimate.pf),
    )
