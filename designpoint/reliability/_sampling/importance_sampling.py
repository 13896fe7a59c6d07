"""Importance sampling."""

import contextlib
import math

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import ModelError
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import BudgetSpent, StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import System
from designpoint.reliability._form.component import Surface
from designpoint.reliability._form.multistart import Explorer
from designpoint.reliability._form.nonsmooth_search import nearest_in_planes
from designpoint.reliability._sampling import gaussian_mixture
from designpoint.reliability._sampling.estimator import (
    Estimate,
    Event,
    Tally,
    binomial_interval,
    budget_note,
    lognormal_interval,
    nothing_known,
    sample_system,
)
from designpoint.reliability._sampling.gaussian_mixture import Mixture

_ADAPTIVE = "Adaptive importance sampling"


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
        centers = design_points(event)
        anchors = gaussian_mixture.around(centers) if len(centers) else []
        method, proposal = "Importance sampling", anchors
        if adaptive or not anchors:
            start = anchors or gaussian_mixture.around(np.zeros((1, g.dimension)))
            method, proposal = _ADAPTIVE, cross_entropy(event, start, anchors, generator)
        return weigh_failures(event, proposal, method, target_cov, generator)

    return sample_system(g, system, sampler)


def design_points(event: Event) -> Array:
    """Return the points to sample around, found with at most a third of the budget."""
    g, centers = event.g, []
    with g.allowance(g.calls_left / 3), contextlib.suppress(BudgetSpent):
        g.probe(np.zeros((1, g.dimension)))
        modes = sorted({mode for cut in event.cuts for mode in cut} - set(event.explorers))
        for i, mode in enumerate(modes):
            # A search that meets undefined points leaves the verdict on them to the sampler.
            with (
                g.allowance(g.calls_left / (len(modes) - i)),
                contextlib.suppress(BudgetSpent, ModelError),
            ):
                explorer = event.explorers[mode] = Explorer(Surface(g, mode), rough=True)
                if explorer.surface.sign > 0:
                    explorer.search()
                if explorer.points:
                    # Each variable may have a failure region of its own in either tail.
                    most = max(10, g.dimension // 2)
                    explorer.check(most=most, n_probes=max(60, 10 * g.dimension))
    for cut in event.cuts if event.explorers else ():
        found = [event.explorers[mode].points for mode in cut if mode in event.explorers]
        if len(cut) == 1:
            centers += [point.u for points in found for point in points]
        elif nearest := [points[0] for points in found if points]:
            normals = np.array([-point.direction for point in nearest])
            joint = nearest_in_planes(normals, np.array([point.distance for point in nearest]))
            centers += [joint[0]] if joint else []
    points = np.reshape([*centers, *_undefined_edges(g)], (-1, g.dimension))
    distances = np.linalg.norm(points, axis=1)
    # A point this much further away holds under a thousandth of the probability.
    return np.asarray(points[distances**2 < distances.min(initial=np.inf) ** 2 + 16])


def _undefined_edges(g: StandardLimitState) -> list[Array]:
    """Return where the model stops giving values, towards the probes that had none."""
    outer = g.undefined_probes()[:0] if g.on_nan == "raise" else g.undefined_probes()
    outer = outer[np.argsort(np.linalg.norm(outer, axis=1))[:40]]
    if not len(outer) or g.calls_left < 20 * len(outer):
        return []
    share = np.full((len(outer), 1), 0.5)
    for step in 0.5 ** np.arange(2, 7):
        share += np.where(np.isnan(g.probe(share * outer)).any(axis=1, keepdims=True), -step, step)
    return list(share * outer)


def safeguarded(fitted: Mixture, anchors: Mixture) -> Mixture:
    """Add wide twins and the design points, so that no region that was once seen is lost."""
    return gaussian_mixture.blend(
        (0.6, fitted), (0.2, [c.widened() for c in fitted]), (0.2, anchors)
    )


def cross_entropy(
    event: Event, proposal: Mixture, anchors: Mixture, rng: np.random.Generator
) -> Mixture:
    """Move a density onto the failure region, through levels if it is still far away."""
    g = event.g
    n = int(min(max(1000, 30 * g.dimension), g.calls_left / 8))
    spare, rounds_there = g.calls_left / 3, 0
    threshold = math.inf
    while n >= 50 and g.calls_left - n > spare and rounds_there < 4:
        u, weights = gaussian_mixture.draw(proposal, n, rng)
        value = event(u).value
        before, threshold = threshold, max(np.partition(value, n // 10)[n // 10], 0.0)
        elite = (value <= threshold) & (weights > 0)
        if not elite.any() or 0 < before <= threshold or weights[elite].sum() / n < 1e-40:
            break
        size = gaussian_mixture.effective_size(weights[elite])
        if threshold == 0 and size > 0.2 * n:
            break
        fitted = gaussian_mixture.fit(u[elite], _tempered(weights[elite], g.dimension), rng)
        proposal = safeguarded(fitted, anchors)
        rounds_there += threshold == 0
        if threshold == 0 and size > max(0.08 * n, 3 * g.dimension):
            break
    return proposal


def _tempered(weights: Array, dimension: int) -> Array:
    """Flatten weights until enough points count, or the fit would collapse onto one."""
    power, wanted = 1.0, min(len(weights) / 2, 20 + 2 * dimension)
    while gaussian_mixture.effective_size(weights**power) < wanted:
        power *= 0.8
    return np.asarray(weights**power)


def weigh_failures(
    event: Event, proposal: Mixture, method: str, target_cov: float, rng: np.random.Generator
) -> Estimate:
    """Sample from a fixed density until the weighted share of failures is precise enough."""
    g = event.g
    if g.calls_left < 20:
        return nothing_known(method, "max_calls leaves too few points to sample.")
    # Fewer points than this give no trustworthy error estimate.
    n, squares, cov, size = 0, 0.0, math.inf, min(max(2.5 / target_cov**2, 200), 2000)
    tally, history = Tally(), []
    scale = 0.0
    while size := int(min(size, g.calls_left, 2**21 / g.dimension)):
        u, weights = gaussian_mixture.draw(proposal, size, rng)
        sample = event(u)
        # Weights of a very rare event would underflow when squared.
        scale = scale or weights[sample.failed].max(initial=0)
        if scale:
            tally.add(sample, weights / scale, event.cuts)
            squares += float(((weights[sample.failed] / scale) ** 2).sum())
        n += size
        if tally.weight:
            cov = math.sqrt(max(squares / tally.weight**2 - 1 / n, 0))
        pf = min(scale * tally.weight / n, 1.0)
        history.append((g.model.n_calls, pf, cov))
        if cov <= target_cov or (not tally.weight and n > 20_000):
            break
        # Aiming past the target keeps a lucky dip of the error estimate from ending the run.
        size = max(n * min(1.2 * (cov / target_cov) ** 2 - 1, 2), 100)
    if not tally.weight:
        note = (
            f"None of {n:,} points failed. There may be no failure region; pf is not known to be 0."
        )
        return Estimate(method, 0.0, cov, (0.0, 1.0), False, history=history, notes=(note,))
    notes = () if cov <= target_cov else (budget_note(cov, target_cov),)
    lower, upper = lognormal_interval(pf, cov)
    # Equal weights that all fail show no scatter, which is no proof of certainty.
    interval = min(lower, pf * binomial_interval(n, n)[0]), upper
    return Estimate(method, pf, cov, interval, not notes, tally, history, notes)
