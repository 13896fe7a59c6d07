"""Each mode's own probability, from the system's points and a limited number of further ones.

Every run gives all outputs. So all the samples are pooled, and each point is weighted by the sum of
all the densities that were drawn from: multiple importance sampling (Owen and Zhou 2000).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import CutSets, System, combine

from . import gaussian_mixture as mixture
from .estimator import (
    MAX_KEPT,
    SYSTEM_BUDGET,
    Effort,
    Estimate,
    Event,
    Sample,
    WeightedSums,
    binomial_interval,
    lognormal_interval,
    system_event,
    system_result,
)
from .gaussian_mixture import Mixture
from .regions import find_regions, fitted_density

_METHOD = "Importance sampling, shared among the modes"
_ALLOWANCE, _MIN_ALLOWANCE = 0.5, 0.25
"""The modes add the first fraction to the calls that the system would take as one output. If their
searches for the system's sake have used that up, they still get the second."""
_SEARCHES = 0.6
"""The most of the allowance that goes to searches."""
_FREQUENT = 50
"""With this many failures among plain random points, a mode needs no search."""
_FIRST, _ROUNDS = 150, 6
"""Each mode first gets up to this many points, and the later rounds go by what it needs."""
_VARIANCE = 2.0
"""The least squared c.o.v. of one point, which is about that on a plane."""
_LEADING = 0.1
"""A mode with this fraction of the system's pf is served first. In series, the system's search has
covered it too."""
_POOR = 0.3
"""Above this c.o.v. a few points make the estimate, and their scatter does not show its error."""
_HEAVY = 0.1
"""A point with this fraction of a mode's weight shows a region that the density misses."""


def sample_modes_together(
    g: StandardLimitState,
    system: System,
    sampler: Callable[[Event], Estimate],
    target_cov: float,
    rng: np.random.Generator,
) -> SamplingResult:
    """Run a sampler on the system, and estimate its modes for fewer calls than that took."""
    event = system_event(g, system)
    if len(g.outputs) == 1:
        return system_result(g, sampler(event), [])
    event.drawn = []
    with g.evaluator.stage(SYSTEM_BUDGET * g.calls_left):
        whole = sampler(event)
    spent = event.searches.mode_calls
    own = g.n_calls - spent
    allowance = max(_ALLOWANCE * own - spent, _MIN_ALLOWANCE * own)
    with g.evaluator.stage(min(allowance, MAX_KEPT / g.dimension)):
        return system_result(g, *_estimate_modes(event, whole, target_cov, rng))


class _Pool:
    """Independent samples from several densities, weighted as one."""

    def __init__(self, drawn: list[tuple[Mixture, Sample]]) -> None:
        self.sample = Sample.join([sample[:0] for _, sample in drawn[:1]])
        self.n_plain = 0
        self.plain_failures = np.zeros(self.sample.modes.shape[1], dtype=int)
        self._densities: Mixture = []
        self._sizes: list[int] = []
        self._log_ratio = np.empty(0)
        self.add(drawn)

    def add(self, drawn: list[tuple[Mixture, Sample]]) -> None:
        new = [c.scaled(len(sample)) for density, sample in drawn for c in density]
        points = Sample.join([sample for _, sample in drawn])
        self._densities += new
        earlier = np.logaddexp(self._log_ratio, mixture.log_ratio(new, self.sample.u))
        self._log_ratio = np.r_[earlier, mixture.log_ratio(self._densities, points.u)]
        self.sample = Sample.join([self.sample, points])
        self._sizes += [len(sample) for _, sample in drawn]
        for density, sample in drawn:
            if mixture.is_plain(density):
                self.n_plain += len(sample)
                self.plain_failures += np.count_nonzero(~(sample.modes > 0), axis=0)

    def weights(self, cuts: CutSets) -> Array:
        """Return each point's part in an event's pf. An undefined point counts as failed."""
        safe = combine(np.fmax(self.sample.modes, -np.inf), cuts) > 0
        return np.exp(np.where(safe, -np.inf, -self._log_ratio))

    def sums(self, cuts: CutSets) -> WeightedSums:
        sums, weights = WeightedSums(), self.weights(cuts)
        sums.add(replace(self.sample, value=1.0 * (weights == 0)), weights / weights.max(), cuts)
        return sums

    def estimate(self, cuts: CutSets) -> tuple[float, float]:
        """Return pf, and its c.o.v. from the scatter within each sample."""
        weights = self.weights(cuts)
        if not (pf := float(weights.sum())):
            return 0.0, math.inf
        parts, sizes = weights / pf, np.array(self._sizes)
        totals = np.add.reduceat(parts, np.cumsum(sizes) - sizes)
        return min(pf, 1.0), math.sqrt(max(parts @ parts - (totals**2 / (sizes + 1)).sum(), 0))


def _estimate_modes(
    event: Event, whole: Estimate, target_cov: float, rng: np.random.Generator
) -> tuple[Estimate, list[Estimate]]:
    g = event.g
    if not event.drawn:
        note = "max_calls leaves too few points to sample."
        unknown = Estimate(_METHOD, math.nan, math.nan, (0.0, 1.0), "budget", notes=(note,))
        return whole, [unknown] * len(g.outputs)
    pool = _Pool(event.drawn)
    counted = dict(enumerate(whole.modes))
    wanted = [i for i in range(len(g.outputs)) if i not in counted or counted[i].cov > target_cov]
    shares = np.zeros(len(g.outputs)) + whole.sums.mode_contributions
    wanted.sort(key=lambda mode: (-shares[mode], -pool.estimate([[mode]])[0]))
    with g.evaluator.stage(_SEARCHES * g.calls_left):
        densities, searched = _densities(event, pool, wanted, rng)
    leading = [mode for mode in wanted if shares[mode] > _LEADING * shares.sum()]
    _sample(event, pool, densities, leading, target_cov, rng)
    whole, estimates = _rechecked(event, pool, whole, target_cov), []
    for mode in range(len(g.outputs)):
        estimate = _pooled(event, pool, mode, whole, target_cov, searched=mode in searched)
        if mode in counted and (mode not in wanted or _width(counted[mode]) < _width(estimate)):
            estimate = _judged(counted[mode], g.outputs[mode], target_cov)
        estimates.append(estimate)
    return whole, estimates


def _rechecked(event: Event, pool: _Pool, whole: Estimate, target_cov: float) -> Estimate:
    """Correct the system's estimate if the modes' points show a region that it missed."""
    pf, cov = pool.estimate(event.cuts)
    if not (pf > whole.interval[1] and cov < _POOR):
        return whole
    return whole.noting(
        f"The system's own points gave {whole.pf:.2e}. Those of its modes raise that to {pf:.2e}.",
        pf=pf,
        cov=cov,
        interval=lognormal_interval(pf, cov),
        status=whole.status if cov <= target_cov or whole.status != "converged" else "unverified",
        sums=pool.sums(event.cuts),
        history=[*whole.history, (event.g.n_calls, pf, cov)],
    )


def _width(estimate: Estimate) -> float:
    return estimate.interval[1] - estimate.interval[0]


def _densities(
    event: Event, pool: _Pool, modes: list[int], rng: np.random.Generator
) -> tuple[dict[int, Mixture], set[int]]:
    """Return a density for each mode, and the modes whose search for regions ran to its end."""
    g, effort = event.g, Effort(n_rays=max(30, 2 * event.g.dimension))
    events = {mode: Event(g, [g.outputs[mode]], event.searches) for mode in modes}
    plain = mixture.around(np.zeros((1, g.dimension)))
    densities = {mode: plain for mode in modes if pool.plain_failures[mode] >= _FREQUENT}
    searched, regions, rare = set(densities), {}, [mode for mode in modes if mode not in densities]
    # All get a first design point before any is checked for further ones.
    for each in (effort._replace(n_rays=0), effort):
        for i, mode in enumerate(rare):
            with g.evaluator.stage(g.calls_left / (1 if each.n_rays else (len(rare) - i + 1) / 2)):
                regions[mode] = find_regions(events[mode], each, rng)
    rough = [mode for mode in regions if regions[mode].rough]
    for mode, found in regions.items():
        densities[mode] = _shaped(found.density)
        searched |= {mode} if found.finished else set()
    for i, mode in enumerate(rough):
        with g.evaluator.stage(g.calls_left / (len(rough) - i)):
            densities[mode] = fitted_density(events[mode], regions[mode], rng)
    return {mode: densities[mode] for mode in modes}, searched


def _shaped(density: Mixture) -> Mixture:
    """Give each unit normal at a design point a thin and a wide companion.

    The failures of a plane lie in a layer about 1 / β thick, which the thin one fills. Where the
    limit state bends towards the origin they spread sideways, and without the wide one a small
    sample would miss them and understate its error.
    """
    shaped = []
    for c in density:
        if (beta := float(np.linalg.norm(c.mean))) < 1.5 or len(c.axes) or c.bulk != 1:
            shaped.append(c)
            continue
        axis, third = c.mean[None] / beta, c.scaled(1 / 3)
        thin = replace(
            third, mean=c.mean * (1 + 0.8 / beta**2), axes=axis, variances=np.r_[beta**-2]
        )
        wide = third.widened()
        wide = replace(wide, axes=axis, variances=np.ones(1), bulk=1 + 3 / math.sqrt(len(c.mean)))
        shaped += [third, thin, wide]
    return shaped


def _sample(
    event: Event,
    pool: _Pool,
    densities: dict[int, Mixture],
    leading: list[int],
    target_cov: float,
    rng: np.random.Generator,
) -> None:
    """Draw from the modes' densities until each meets the target, or the calls end."""
    g, own = event.g, dict.fromkeys(densities, 0)
    for rounds_left in range(_ROUNDS, 0, -1):
        covs = {mode: pool.estimate([[mode]])[1] for mode in densities}
        # More points from a density that met no failure are wasted.
        needs = {
            mode: _points_needed(own[mode], cov, target_cov)
            for mode, cov in covs.items()
            if cov > target_cov and (cov < math.inf or not own[mode])
        }
        # Some calls wait for the modes that this round leaves just short, and for the row check.
        left = (g.calls_left - 12) * (0.7 if rounds_left > 1 else 1)
        sizes = _share_out(needs, leading if any(own.values()) else [], left)
        if not sizes:
            return
        for mode in (mode for mode in sizes if covs[mode] < math.inf):
            weights = pool.weights([[mode]])
            heavy = pool.sample.u[weights > _HEAVY * weights.sum()]
            if own[mode] or mixture.is_plain(densities[mode]):
                densities[mode] = mixture.blend(
                    (0.7, densities[mode]), (0.3, mixture.around(heavy))
                )
        u = [mixture.draw(densities[mode], size, rng)[0] for mode, size in sizes.items()]
        sample, start, drawn = event(np.vstack(u)), 0, []
        for mode, size in sizes.items():
            drawn.append((densities[mode], sample[start : (start := start + size)]))
            own[mode] += size
        pool.add(drawn)


def _points_needed(n: int, cov: float, target_cov: float) -> float:
    """Return the further points for a mode that has ``n`` of its own, and at most triple them."""
    if not n:
        return _FIRST
    needed = max(n * cov**2, _VARIANCE) * (1.1 / target_cov**2 - 1 / cov**2)
    return min(needed, max(2 * n, _VARIANCE / target_cov**2))


def _share_out(needs: dict[int, float], leading: list[int], calls: float) -> dict[int, int]:
    """Give the leading modes what they need, and the others equal parts of the rest."""
    others, sizes = sorted(set(needs) - set(leading), key=needs.__getitem__), {}
    turns = [(mode, 1) for mode in leading if mode in needs]
    for mode, sharing in [*turns, *zip(others, range(len(others), 0, -1), strict=True)]:
        if (size := int(min(needs[mode], max(calls / sharing, 10), calls))) >= 10:
            sizes[mode], calls = size, calls - size
    return sizes


def _pooled(
    event: Event, pool: _Pool, mode: int, whole: Estimate, target_cov: float, *, searched: bool
) -> Estimate:
    """Return a mode's estimate. Without a full search, its interval allows for a missed region."""
    (pf, cov), name = pool.estimate([[mode]]), event.g.outputs[mode]
    # A region that would fail the system too is no larger than the system's error.
    alone = [mode] in event.cuts
    bound = min(binomial_interval(0, pool.n_plain)[1], whole.interval[1] if alone else 1.0)
    history = [(event.g.n_calls, pf, cov)]
    if not pf:
        note = (
            "No point failed in this mode. There may be no failure region; pf is not known to be "
            f"0. {_advice(name)}"
        )
        return Estimate(_METHOD, 0.0, cov, (0.0, bound), "budget", history=history, notes=(note,))
    lower, upper = lognormal_interval(pf, cov)
    lower = min(lower, pf * binomial_interval(len(pool.sample), len(pool.sample))[0])
    upper = min(upper, max(whole.interval[1], pf * (1 + 3 * cov))) if alone else upper
    estimate = Estimate(_METHOD, pf, cov, (lower, upper), "converged", pool.sums([[mode]]), history)
    estimate = _judged(estimate, name, target_cov)
    leading = alone and whole.status == "converged" and pf > _LEADING * whole.pf
    if (searched or leading) and cov < _POOR:
        return estimate
    unseen = min(bound, _width(whole)) if alone else bound
    estimate = replace(estimate, status="budget", interval=(lower, min(upper + unseen, 1.0)))
    note = "The interval allows for a failure region that was not found."
    return estimate.noting(note if estimate.notes else f"{note} {_advice(name)}")


def _judged(estimate: Estimate, name: str, target_cov: float) -> Estimate:
    if not estimate.pf or estimate.cov <= target_cov:
        return estimate.against(target_cov)
    note = (
        "The modes share a limited number of calls, which left this one at a c.o.v. of "
        f"{estimate.cov:.1%}; the target was {target_cov:.1%}. {_advice(name)}"
    )
    return replace(estimate, status="budget", notes=(note,))


def _advice(name: str) -> str:
    return f"system=[{name!r}] gives it all the calls."
