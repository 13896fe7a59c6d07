"""Importance sampling."""

import contextlib
import math

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import ModelError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Status
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import System
from designpoint.reliability._form.component import ComponentLimitState
from designpoint.reliability._form.multistart import MultiStartSearch
from designpoint.reliability._form.nonsmooth_search import nearest_in_planes

from . import estimator
from . import gaussian_mixture as mixture
from .cross_entropy import cross_entropy
from .estimator import Estimate, Event, WeightedSums
from .gaussian_mixture import Mixture

_SEARCH_BUDGET = 1 / 3
"""The fraction of the budget that the search for design points may take."""
_NEGLIGIBLE = 16
"""A design point whose squared distance is this much greater holds under a thousandth of pf."""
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
    missed. ``system`` and ``on_nan`` are as in `monte_carlo`.
    """
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    checks.fraction("target_cov", target_cov)
    generator = checks.generator(rng)

    def sampler(event: Event) -> Estimate:
        method, proposal = "Importance sampling", mixture.around(design_points(event))
        if adaptive or not proposal:
            start = proposal or mixture.around(np.zeros((1, g.dimension)))
            method = "Adaptive importance sampling"
            proposal = cross_entropy(event, start, proposal, generator)
        return importance_estimate(event, proposal, method, target_cov, generator)

    return estimator.sample_system(g, system, sampler)


def design_points(event: Event) -> Array:
    """Return the points to sample around, found with at most a third of the budget."""
    g, centers = event.g, []
    with g.evaluator.stage(_SEARCH_BUDGET * g.calls_left), contextlib.suppress(BudgetExhausted):
        g(np.zeros((1, g.dimension)))
        modes = sorted({mode for cut in event.cuts for mode in cut} - set(event.searches))
        for i, mode in enumerate(modes):
            # A search that meets undefined points leaves the verdict on them to the sampler.
            with (
                g.evaluator.stage(g.calls_left / (len(modes) - i)),
                contextlib.suppress(BudgetExhausted, ModelError),
            ):
                search = MultiStartSearch(ComponentLimitState(g, mode), rough=True)
                event.searches[mode] = search
                if search.component.sign > 0:
                    search.find_first()
                if search.points:
                    # Each variable may have a failure region of its own in either tail.
                    n_wanted = max(10, g.dimension // 2)
                    search.check(n_wanted=n_wanted, n_rays=max(60, 10 * g.dimension))
    for cut in event.cuts if event.searches else ():
        found = [event.searches[mode].points for mode in cut if mode in event.searches]
        if len(cut) == 1:
            centers += [point.u for points in found for point in points]
        elif nearest := [points[0] for points in found if points]:
            normals = np.array([-point.direction for point in nearest])
            joint = nearest_in_planes(normals, np.array([point.distance for point in nearest]))
            centers += [joint[0]] if joint else []
    points = np.reshape([*centers, *_edges_of_failed_runs(g)], (-1, g.dimension))
    distances = np.linalg.norm(points, axis=1)
    return np.asarray(points[distances**2 < distances.min(initial=np.inf) ** 2 + _NEGLIGIBLE])


def _edges_of_failed_runs(g: StandardLimitState) -> list[Array]:
    """Return where the model begins to fail, towards the trial points at which it did."""
    outer = g.failed_points()[:0] if g.on_nan == "raise" else g.failed_points()
    outer = outer[np.argsort(np.linalg.norm(outer, axis=1))[:40]]
    if not len(outer) or g.calls_left < 20 * len(outer):
        return []
    fraction = np.full((len(outer), 1), 0.5)
    for step in 0.5 ** np.arange(2, 7):
        fraction += np.where(np.isnan(g(fraction * outer)).any(axis=1, keepdims=True), -step, step)
    return list(fraction * outer)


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
        sample = event(u)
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
