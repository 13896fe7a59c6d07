"""Two samplers that fail in different ways, each a check on the other."""

import math
from dataclasses import replace

import numpy as np

from designpoint.reliability._common.systems import combine
from designpoint.reliability._sampling import gaussian_mixture, subset_simulation
from designpoint.reliability._sampling.estimator import (
    Estimate,
    Event,
    budget_note,
    lognormal_interval,
)
from designpoint.reliability._sampling.gaussian_mixture import Mixture
from designpoint.reliability._sampling.importance_sampling import (
    cross_entropy,
    design_points,
    safeguarded,
    weigh_failures,
)
from designpoint.reliability._sampling.monte_carlo import count_failures

_METHOD = "Adaptive importance sampling, checked by subset simulation"
# An estimated c.o.v. is uncertain itself, so the samplers aim below the target.
_MARGIN = 0.8


def cross_checked(event: Event, target_cov: float, rng: np.random.Generator) -> Estimate:
    """Estimate the probability of one event by two methods that fail in different ways."""
    g = event.g
    n = int(min(max(1000, 20 * g.dimension), g.calls_left / 20))
    if n < 100:
        return subset_simulation.repeat_descents(event, 500, target_cov, rng)
    first = subset_simulation.first_level(event, n, rng)
    if first.failed.mean() > 0.1:
        return _count(event, float(first.failed.mean()), target_cov, rng)
    descent = subset_simulation.descend_levels(event, first, rng, max_calls=g.calls_left / 2)
    centers = design_points(event)
    anchors = gaussian_mixture.around(centers) if len(centers) else []
    failures = descent.sample.u[descent.sample.failed]
    fitted = (
        gaussian_mixture.fit(failures, np.ones(len(failures)), rng, worth=0.2)
        if len(failures)
        else []
    )
    proposal = gaussian_mixture.blend((0.6, safeguarded(fitted, [])), (0.4, anchors))
    nearest = np.linalg.norm(np.vstack([centers, failures]), axis=1).min(initial=8.0)
    strays = _scout(event, proposal, nearest, n, rng)
    if not proposal and not strays:
        return subset_simulation.unreached(descent, [(g.model.n_calls, 0.0, math.inf)])
    anchors = gaussian_mixture.blend((0.5, anchors), (0.5, strays))
    proposal = gaussian_mixture.blend((0.7, proposal), (0.3, strays))
    proposal = cross_entropy(event, proposal, anchors, rng)
    # Where the density fits badly, subset simulation is the cheaper way to the target.
    with g.allowance(max(100 / target_cov**2, 20 * n)):
        weighed = weigh_failures(event, proposal, _METHOD, _MARGIN * target_cov, rng)
    weighed = _judged(weighed, target_cov)
    if weighed.converged and not _exceeds(descent.pf, descent.cov, weighed):
        check = f"gave {descent.pf:.2e}, with a c.o.v. of {descent.cov:.0%}"
        return weighed.noting(
            f"Design points found: {len(centers)}. "
            f"Subset simulation {check if descent.pf else 'met no failure'}."
        )
    return _arbitrate(event, weighed, target_cov, rng)


def _judged(estimate: Estimate, target_cov: float) -> Estimate:
    """Hold an estimate to the user's target, not to the stricter one that its sampler aimed at."""
    if not estimate.pf > 0:
        return estimate
    met = estimate.cov <= target_cov
    return replace(
        estimate, converged=met, notes=() if met else (budget_note(estimate.cov, target_cov),)
    )


def _count(event: Event, pf: float, target_cov: float, rng: np.random.Generator) -> Estimate:
    """Count a frequent failure. Above one half it is the survivors that fix β."""
    rarer, aim = max(min(pf, 1 - pf), 0.02), _MARGIN * target_cov
    first = math.ceil((1 / rarer - 1) / aim**2)
    counted = count_failures(event.g, event.system, aim, rng, first=first)[0]
    return _judged(counted, target_cov).noting("Failure is frequent, so it was counted directly.")


def _scout(
    event: Event, proposal: Mixture, distance: float, n: int, rng: np.random.Generator
) -> Mixture:
    """Scatter points widely, and return a density around failures that ``proposal`` would miss.

    Both searches follow slopes. This finds a region that nothing slopes towards, such as a
    resonance or the failures of a model that only says pass or fail.
    """
    g = event.g
    u, weights = gaussian_mixture.draw(gaussian_mixture.reaching(distance, g.dimension), 2 * n, rng)
    # Most of these points are too improbable to matter, so one without a value stops nothing.
    modes = g.at(g.inputs.from_standard(u), allow_nan=True).values
    undefined = np.inf if g.on_nan == "raise" else -np.inf
    failed = combine(np.where(np.isnan(modes), undefined, modes), event.cuts) <= 0
    u, weights = u[failed], weights[failed]
    if proposal and len(u):
        pf = weights.sum() / (2 * n)
        missed = -gaussian_mixture.log_ratio(proposal, u) > math.log(50 * pf + 1e-300)
        u = u[missed & (weights > 0.005 * weights.sum())]
    return gaussian_mixture.around(u[np.argsort(np.linalg.norm(u, axis=1))[:20]]) if len(u) else []


def _exceeds(pf: float, cov: float, other: Estimate) -> bool:
    """Whether a probability is above another by more than their errors explain.

    Either method errs low when it misses a region, and neither errs high, so only a higher
    probability is evidence against an estimate.
    """
    return pf > other.pf * math.exp(min(3 * math.hypot(cov, min(other.cov, 1)), 50))


def _arbitrate(
    event: Event, weighed: Estimate, target_cov: float, rng: np.random.Generator
) -> Estimate:
    """Settle a doubt about importance sampling by subset simulation in earnest."""
    subset = _judged(
        subset_simulation.repeat_descents(event, 5000, _MARGIN * target_cov, rng), target_cov
    )
    both = f"Importance sampling gave {weighed.pf:.2e} and subset simulation {subset.pf:.2e}"
    if not subset.pf > 0:
        return weighed.noting("Subset simulation could not confirm this.", converged=False)
    if weighed.pf > 0 and _exceeds(weighed.pf, weighed.cov, subset):
        return weighed.noting(f"{both}, so the latter probably missed a failure region.")
    if _exceeds(subset.pf, subset.cov, weighed):
        interval = lognormal_interval(subset.pf + weighed.pf, subset.cov)
        return subset.noting(
            f"{both}, so the former probably missed a failure region.",
            interval=(subset.interval[0], interval[1]),
        )
    better = weighed if weighed.converged or weighed.cov < subset.cov else subset
    return better.noting(f"{both}. They agree within their errors.")
