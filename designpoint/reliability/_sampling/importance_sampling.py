"""Importance sampling."""

import math

import numpy as np

from designpoint._core import checks
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Status
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import System

from . import estimator
from . import gaussian_mixture as mixture
from .estimator import Effort, Estimate, Event, WeightedSums
from .gaussian_mixture import Mixture
from .regions import SEARCH_BUDGET, find_regions, fitted_density

_MAX_WITHOUT_FAILURE = 20_000
"""A density that meets no failure in this many points is no better for more of them."""


@repeatable
def importance_sampling(
    limit_state: Model,
    inputs: Inputs,
    *,
    adaptive: bool = False,
    target_cov: float = 0.05,
    max_calls: int = 1_000_000,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> SamplingResult:
    """Estimate a small failure probability by sampling around all design points found.

    With ``adaptive``, or where there is no design point, the density is then fitted to the failures
    by the cross-entropy method. Unbiased, but slow to notice a failure region that the search
    missed. With discrete variables, or a switch written into the model, it finds the design points
    of each state that matters. ``system`` and ``on_nan`` are as in `monte_carlo`.
    """
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    checks.fraction("target_cov", target_cov)
    generator = checks.generator(rng)

    def sampler(event: Event) -> Estimate:
        return search_and_sample(event, target_cov, generator, adaptive=adaptive)

    return estimator.sample_system(g, system, sampler)


def full_effort(event: Event) -> Effort:
    """Return the effort of a search that an answer rests on."""
    return Effort(n_rays=max(60, 10 * event.g.dimension))


def search_and_sample(
    event: Event,
    target_cov: float,
    rng: np.random.Generator,
    *,
    adaptive: bool = False,
    aim: float = 1.0,
) -> Estimate:
    """Find the failure regions of one event, and sample them to ``aim`` times the target."""
    with event.g.evaluator.stage(SEARCH_BUDGET * event.g.calls_left):
        regions = find_regions(event, full_effort(event), rng)
    method, proposal = "Importance sampling", regions.density
    if adaptive or regions.rough:
        method, proposal = "Adaptive importance sampling", fitted_density(event, regions, rng)
    estimate = importance_estimate(event, proposal, method, aim * target_cov, rng)
    return regions.qualify(estimate.against(target_cov))


def importance_estimate(
    event: Event, proposal: Mixture, method: str, target_cov: float, rng: np.random.Generator
) -> Estimate:
    """Sample from a fixed density until the weighted fraction of failures is precise enough."""
    g = event.g
    if g.calls_left < 20:
        return estimator.nothing_known(method, "max_calls leaves too few points to sample.")
    # Fewer points than this give no trustworthy error estimate.
    n, squares, cov, size = 0, 0.0, math.inf, min(max(2.5 / target_cov**2, 200), 2000)
    sums, history = WeightedSums(), []
    scale = 0.0
    while size := int(min(size, g.calls_left, 2**21 / g.dimension)):
        u, weights = mixture.draw(proposal, size, rng)
        sample = event.keep(proposal, event(u))
        # Weights of a very rare event would underflow when squared.
        scale = scale or weights[sample.failed].max(initial=0)
        if scale:
            sums.add(sample, weights / scale, event.cuts)
            squares += float(((weights[sample.failed] / scale) ** 2).sum())
        n += size
        if sums.weight:
            cov = math.sqrt(max(squares / sums.weight**2 - 1 / n, 0))
        pf = min(scale * sums.weight / n, 1.0)
        history.append((g.n_calls, pf, cov))
        aim = sums.aim(target_cov, g.on_nan)
        if cov <= aim or (not sums.weight and n > _MAX_WITHOUT_FAILURE):
            break
        # Aiming past the target keeps a lucky dip of the error estimate from ending the run.
        size = max(n * min(1.2 * (cov / aim) ** 2 - 1, 2), 100)
    if not sums.weight:
        note = (
            f"None of {n:,} points failed. There may be no failure region; pf is not known to be 0."
        )
        status: Status = "stalled" if g.calls_left else "budget"
        return Estimate(method, 0.0, cov, (0.0, 1.0), status, history=history, notes=(note,))
    lower, upper = estimator.lognormal_interval(pf, cov)
    # Equal weights that all fail show no variance, which is no proof of certainty.
    interval = min(lower, pf * estimator.binomial_interval(n, n)[0]), upper
    return Estimate(method, pf, cov, interval, "converged", sums, history).against(target_cov)
