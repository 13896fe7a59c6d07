"""The result of active learning: a precise sample of the last surrogate, and its uncertainty."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.result import Status, combined_status
from designpoint._core.threads import one_blas_thread
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult, index_of
from designpoint.reliability._common.systems import System
from designpoint.reliability._sampling.estimator import Estimate, Event, system_result
from designpoint.reliability._sampling.monte_carlo import count_failures
from designpoint.reliability._sampling.subset_importance import subset_importance

from .density import MIN_PF
from .estimator import Bounds, Estimator
from .learner import Learner

_SAMPLES, _SYSTEM_COV, _MODE_COV = 2**18, 0.015, 0.03
"""The sampling error on the surrogate is kept well below the surrogate's own."""
_SMALL_BETA = 2
"""Below it β needs pf to a few parts in a thousand, which Sobol points give cheaply."""
_RECENT = 0.67
"""An unconverged interval covers the bounds of all fits to this fraction of the runs, or more."""
_MAX_DISAGREEMENT, _MAX_WIDTH = 0.05, 3
"""The result is unverified if the final sample's β is further from the population's than the first
(plus 2% of β), as when one of them misses a region, or if the fresh bounds lie further out than the
second times the tolerance."""


@one_blas_thread()
def final_estimate(
    learner: Learner,
    estimator: Estimator,
    system: System,
    status: Status,
    history: pd.DataFrame,
    rng: np.random.Generator,
) -> SamplingResult:
    """Sample the surrogate for the system and each mode, and widen the intervals by its bounds."""
    g, names, surrogate = learner.g, learner.g.outputs, learner.surrogate()
    estimates = []
    for part in [system, *([name] for name in names if len(names) > 1)]:
        bounds = estimator.bound(surrogate, part)
        cheap = StandardLimitState(surrogate, g.inputs, on_nan=g.on_nan)
        with cheap.evaluator.stage(_SAMPLES):
            if bounds.betas[1] < _SMALL_BETA:
                estimate = count_failures(cheap, part, None, rng, "sobol")[0]
            else:
                cov = min(_SYSTEM_COV, estimator.tolerance) if part is system else _MODE_COV
                estimate = subset_importance(Event(cheap, part), cov, rng)
        allowance = estimator.allowance(bounds.betas[1])
        estimate = _with_uncertainty(estimate, bounds, allowance, status)
        if 0 < estimate.pf < 1 and not learner.exact:
            estimate = _widened(estimate, allowance, history if part is system else None)
        estimates.append(_with_failed_runs(estimate, learner))
    answer = system_result(g, estimates[0], estimates[1:])
    outside = g.evaluator.outside_note("Runs near the limit state lie") * learner.extrapolated
    return replace(answer, notes=(*answer.notes, *outside))


def _with_uncertainty(
    estimate: Estimate, bounds: Bounds, allowance: float, status: Status
) -> Estimate:
    (low, middle, high), population = bounds.betas, bounds.population
    lower, upper = special.ndtr([-high, -low])
    pf, note = estimate.pf, "The runs leave pf uncertain. Go by the interval, or run more."
    if pf < MIN_PF:
        lower, status = 0.0, combined_status(status, "unverified")
        note = (
            f"The surrogate shows no failure down to a probability of {MIN_PF:g}. It "
            "cannot see a region that no run came near, so pf is not known to be 0."
        )
    elif pf < 1:
        # The precise estimate gives the place. The population gives the width, and what the
        # scatter about the prediction adds to pf.
        error = index_of(pf) - population.beta(population.pf)
        beta = middle + error
        # The bounds use up the 5% that the interval may miss, so the sampling error, which costs
        # no run, is taken at three standard errors.
        sampled = np.clip(pf + 1.5 * (np.array(estimate.interval) - pf), 0, 1)
        lower = special.ndtr(-(high + error + index_of(sampled[0]) - index_of(pf)))
        upper = special.ndtr(-(low + error + index_of(sampled[1]) - index_of(pf)))
        pf = float(special.ndtr(-beta))
        agree = abs(error) < _MAX_DISAGREEMENT + 0.02 * max(abs(beta), 1)
        if not (agree and max(high - middle, middle - low) < _MAX_WIDTH * allowance):
            status = combined_status(status, "unverified")
    else:
        lower, upper = min(lower, estimate.interval[0]), 1.0
    answer = Estimate("Active learning", pf, estimate.cov, (lower, upper), status, estimate.sums)
    return answer if status == "converged" else answer.noting(note)


def _widened(estimate: Estimate, allowance: float, history: pd.DataFrame | None) -> Estimate:
    """Allow for the surface's form, which its own bounds take as known.

    The checks vouch for the tolerance and no more. Without them, the last fit is no better than
    those shortly before it, so the interval takes in theirs.
    """
    low, high = index_of(estimate.pf) - allowance, index_of(estimate.pf) + allowance
    if estimate.status != "converged" and history is not None:
        recent = history[history["n_calls"] >= _RECENT * history["n_calls"].max()]
        low, high = min(low, recent["beta_lower"].min()), max(high, recent["beta_upper"].max())
    lower, upper = special.ndtr([-high, -low])
    interval = min(lower, estimate.interval[0]), max(upper, estimate.interval[1])
    return replace(estimate, interval=interval)


def _with_failed_runs(estimate: Estimate, learner: Learner) -> Estimate:
    if not (n := (~learner.good).sum()):
        return estimate
    lost = f"{n} runs failed or returned NaN"
    if learner.failures_count:
        return estimate.noting(f"{lost}, and a classifier learnt where they do.")
    status = "failed_runs" if estimate.status == "unverified" else estimate.status
    return estimate.noting(f"{lost}. The surrogate was taken to hold there too.", status=status)
