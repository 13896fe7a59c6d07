"""Two samplers that fail in different ways, each a check on the other."""

import math

import numpy as np

from . import gaussian_mixture as mixture
from . import subset_simulation as subset
from .estimator import Estimate, Event, lognormal_interval
from .gaussian_mixture import Mixture
from .importance_sampling import full_effort, importance_estimate
from .monte_carlo import count_failures
from .regions import SEARCH_BUDGET, find_regions, fitted_density

_METHOD = "Adaptive importance sampling, checked by subset simulation"
_COV_FACTOR = 0.8
"""An estimated c.o.v. is uncertain itself, so the samplers aim below the target."""
_FREQUENT = 0.1
"""Above this pf, plain counting is as cheap as any density."""
_SIGNIFICANT = 3
"""Two estimates disagree if they are this many standard errors apart."""


def subset_importance(event: Event, target_cov: float, rng: np.random.Generator) -> Estimate:
    """Estimate the probability of one event by two methods that fail in different ways."""
    g = event.g
    n = int(min(max(1000, 20 * g.dimension), g.calls_left / 20))
    if n < 100:
        return subset.checked_runs(event, 500, target_cov, rng)
    first = subset.first_level(event, n, rng)
    if first.failed.mean() > _FREQUENT:
        return _count(event, float(first.failed.mean()), target_cov, rng)
    run = subset.run_levels(event, first, rng, max_calls=g.calls_left / 2)
    with g.evaluator.stage(SEARCH_BUDGET * g.calls_left):
        regions = find_regions(event, full_effort(event)._replace(together=True), rng)
    found, switches = regions.density, event.searches.switches
    if regions.rough and switches:
        with g.evaluator.stage(g.calls_left / 2):
            found = fitted_density(event, regions, rng)
    failures = run.sample.u[run.sample.failed]
    fitted = mixture.defensive(mixture.fit_to_chains(failures, rng), [])
    # The chains lose the states that their first level lacks, so with switches they count for less.
    share = 0.3 if switches else 0.6
    proposal = mixture.blend((share, fitted), (1 - share, found))
    nearest = np.linalg.norm(failures, axis=1).min(initial=min(regions.distance, 8.0))
    missed = _wide_sample(event, proposal, nearest, n, rng)
    if not proposal and not missed:
        return subset.unreached(run, [(g.n_calls, 0.0, math.inf)])
    proposal = mixture.blend((0.7, proposal), (0.3, missed))
    # Where the density fits badly, subset simulation is the cheaper way to the target. Switches
    # slow it several times over.
    with g.evaluator.stage(max(100 / target_cov**2, 20 * n) * (4 if switches else 1)):
        importance = importance_estimate(event, proposal, _METHOD, _COV_FACTOR * target_cov, rng)
    importance = importance.against(target_cov)
    if importance.status == "converged" and not _exceeds(run.pf, run.cov, importance):
        check = f"gave {run.pf:.2e}, with a c.o.v. of {run.cov:.0%}"
        check = f"Subset simulation {check if run.pf else 'met no failure'}."
        return regions.qualify(
            importance.noting(f"Design points found: {regions.n_points}. {check}")
        )
    return regions.qualify(_arbitrate(event, importance, target_cov, rng))


def _count(event: Event, pf: float, target_cov: float, rng: np.random.Generator) -> Estimate:
    """Count a frequent failure. Above one half it is the survivors that fix β."""
    rarer, aim = max(min(pf, 1 - pf), 0.02), _COV_FACTOR * target_cov
    first = math.ceil((1 / rarer - 1) / aim**2)
    counted, *modes = count_failures(event.g, event.system, aim, rng, first=first)
    note = "Failure is frequent, so it was counted directly."
    return counted.against(target_cov).noting(note, modes=tuple(modes))


def _wide_sample(
    event: Event, proposal: Mixture, distance: float, n: int, rng: np.random.Generator
) -> Mixture:
    """Sample widely, and return a density around failures that ``proposal`` would miss.

    Both searches follow gradients. This finds a region that nothing slopes towards, such as a
    resonance or the failures of a model that only says pass or fail.
    """
    wide = mixture.centred(distance, event.g.dimension)
    u, weights = mixture.draw(wide, 2 * n, rng)
    failed = event.keep(wide, event.probe(u)).failed
    u, weights = u[failed], weights[failed]
    if proposal and len(u):
        pf = weights.sum() / (2 * n)
        missed = -mixture.log_ratio(proposal, u) > math.log(50 * pf + 1e-300)
        u = u[missed & (weights > 0.005 * weights.sum())]
    return mixture.around(u[np.argsort(np.linalg.norm(u, axis=1))[:20]])


def _exceeds(pf: float, cov: float, other: Estimate) -> bool:
    """Whether a probability is above another by more than their errors explain.

    Either method errs low when it misses a region, and neither errs high, so only a higher
    probability is evidence against an estimate.
    """
    return pf > other.pf * math.exp(min(_SIGNIFICANT * math.hypot(cov, min(other.cov, 1)), 50))


def _arbitrate(
    event: Event, importance: Estimate, target_cov: float, rng: np.random.Generator
) -> Estimate:
    """Decide between the two estimates by a longer subset simulation."""
    longer = subset.repeat_runs(event, 5000, _COV_FACTOR * target_cov, rng).against(target_cov)
    both = f"Importance sampling gave {importance.pf:.2e} and subset simulation {longer.pf:.2e}"
    if not longer.pf > 0:
        return importance.noting("Subset simulation could not confirm this.", status="unverified")
    if importance.pf > 0 and _exceeds(importance.pf, importance.cov, longer):
        return importance.noting(f"{both}, so the latter probably missed a failure region.")
    if _exceeds(longer.pf, longer.cov, importance):
        interval = lognormal_interval(longer.pf + importance.pf, longer.cov)
        return longer.noting(
            f"{both}, so the former probably missed a failure region.",
            interval=(longer.interval[0], interval[1]),
        )
    better = importance if importance.cov <= max(target_cov, longer.cov) else longer
    return better.noting(f"{both}. They agree within their errors.")
