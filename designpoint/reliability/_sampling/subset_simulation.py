"""Subset simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from designpoint._core import checks
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Status, combined_status
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import System

from . import gaussian_mixture as mixture
from .estimator import (
    Estimate,
    Event,
    Sample,
    WeightedSums,
    binomial_interval,
    lognormal_interval,
    nothing_known,
    sample_system,
)
from .importance_sampling import search_and_sample
from .regions import switches_of

METHOD = "Subset simulation"
_CHAIN = 10
"""The length of a Markov chain, and so the ratio of one level's probability to the next."""
_SMALLEST = 1e-20
"""A run that has met no failure at this probability gives up."""
_FIRST_SPREAD, _ACCEPTANCE = 0.6, 0.44
"""The proposal's first std, and the acceptance rate that it adapts to (Papaioannou et al. 2015)."""
_FREQUENT, _PATIENCE = 0.1, 15
"""Below the first pf a switch could hide a region. After the second number of levels, no more runs
are made if the check of the switches has met the target."""
_MIN_POINTS, _MIN_LEVELS = 100, 8
"""A small budget is better spent on thin levels than on too few of them."""


@repeatable
def subset_simulation(
    limit_state: Model,
    inputs: Inputs,
    *,
    target_cov: float = 0.1,
    n_per_level: int = 4000,
    max_calls: int = 1_000_000,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> SamplingResult:
    """Reach a rare failure through levels that are each a tenth as likely (Au and Beck 2001).

    It needs no gradient and suits any number of variables, but follows falling values, so it can
    miss a failure region that nothing slopes towards. Whole runs are repeated until ``target_cov``
    is met. Nothing slopes towards a rare switch, so with discrete variables, or a switch written
    into the model, importance sampling checks the answer and may replace it.

    ``system`` and ``on_nan`` are as in `monte_carlo`.
    """
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    checks.fraction("target_cov", target_cov)
    n = checks.count("n_per_level", n_per_level, minimum=_MIN_POINTS)
    generator = checks.generator(rng)
    return sample_system(g, system, lambda event: checked_runs(event, n, target_cov, generator))


@dataclass(frozen=True)
class SubsetRun:
    """One run. ``sample`` follows the inputs' law within a level of probability ``mass``."""

    sample: Sample
    mass: float
    cov: float
    status: Status

    @property
    def pf(self) -> float:
        return self.mass * float(self.sample.failed.mean())


def run_levels(
    evaluate: Callable[[Array], Sample],
    first: Sample,
    rng: np.random.Generator,
    *,
    max_calls: float = math.inf,
    smallest: float = _SMALLEST,
) -> SubsetRun:
    """Go from a plain random sample down to the failure region."""
    sample, n, mass, spread = first, len(first), 1.0, _FIRST_SPREAD
    roots = chains = np.arange(n)
    by_root, within_levels = np.zeros(n), 0.0
    while True:
        threshold = max(np.partition(sample.value, n // _CHAIN)[n // _CHAIN - 1], 0.0)
        inside = sample.value <= threshold
        if threshold > 0 and inside.mean() > 0.5 and (sample.value < threshold).any():
            inside = sample.value < threshold  # Step off a plateau.
            threshold = sample.value[inside].max(initial=0.0)
        stuck = threshold > 0 and (inside.all() or mass < smallest or max_calls < n)
        if stuck:
            inside = sample.failed
        if inside.any():
            # Each point's part in the relative error. Summed by chain it gives the variance of Au
            # and Beck; summed by first-level ancestor, also the correlation between levels.
            error = (inside / inside.mean() - 1) / n
            by_root += np.bincount(roots, error, n)
            within_levels += float((np.bincount(chains, error) ** 2).sum())
        if stuck or threshold == 0:
            variance = max(within_levels, float(by_root @ by_root)) if inside.any() else math.inf
            status: Status = "converged" if not stuck else "budget" if max_calls < n else "stalled"
            return SubsetRun(sample, mass, math.sqrt(variance), status)
        mass *= float(inside.mean())
        seeds = np.resize(rng.permutation(np.flatnonzero(inside)), n // _CHAIN)
        sample, spread = _run_chains(evaluate, sample[seeds], threshold, spread, rng)
        roots, chains = np.tile(roots[seeds], _CHAIN), np.tile(seeds, _CHAIN)
        max_calls -= n


def _run_chains(
    evaluate: Callable[[Array], Sample],
    state: Sample,
    threshold: float,
    spread: float,
    rng: np.random.Generator,
) -> tuple[Sample, float]:
    """Walk within a level by adaptive conditional sampling (Papaioannou et al. 2015)."""
    visited, n = [], len(state)
    for step in range(_CHAIN):
        noise = rng.standard_normal(state.u.shape)
        proposed = evaluate(math.sqrt(1 - spread**2) * state.u + spread * noise)
        accepted = proposed.value <= threshold
        state = Sample.join([state, proposed])[np.arange(n) + n * accepted]
        visited.append(state)
        spread = min(spread * math.exp((accepted.mean() - _ACCEPTANCE) / math.sqrt(step + 1)), 1.0)
    return Sample.join(visited), spread


def first_level(event: Event, n: int, rng: np.random.Generator) -> Sample:
    """Draw a plain random sample, of a size that whole chains fill."""
    u = rng.standard_normal((n - n % _CHAIN, event.g.dimension))
    return event.keep(mixture.around(np.zeros((1, u.shape[1]))), event(u))


def checked_runs(event: Event, n: int, target_cov: float, rng: np.random.Generator) -> Estimate:
    """Repeat runs, and check them by importance sampling if a switch could hide a region.

    A state that the first level lacks is lost to the chains, and their error does not show it.
    """
    g, start, checks_made = event.g, event.g.n_calls, list[Estimate]()

    def superseded(pf: float) -> bool:
        if not checks_made and pf < _FREQUENT and switches_of(event, pf):
            with g.evaluator.stage(g.calls_left / 2):
                checks_made.append(search_and_sample(event, target_cov, rng, aim=0.5))
        precise = bool(checks_made) and checks_made[0].status == "converged"
        return precise and g.n_calls - start > _PATIENCE * n

    levels = repeat_runs(event, n, target_cov, rng, superseded)
    if not checks_made:
        return levels
    (check,) = checks_made
    if check.pf > levels.interval[1] or (check.status == "converged" != levels.status):
        note = f"Subset simulation gave {levels.pf:.2e}, but follows a switch poorly"
        return check.noting(f"{note}, so this is importance sampling over the switches' states.")
    if levels.pf and check.interval[1] > 2 * levels.interval[1]:
        return levels.noting(
            "Importance sampling over the switches' states could not confirm this.",
            status=combined_status(levels.status, check.status, "unverified"),
            interval=(levels.interval[0], check.interval[1]),
        )
    return levels


def repeat_runs(
    event: Event,
    n: int,
    target_cov: float,
    rng: np.random.Generator,
    superseded: Callable[[float], bool] = lambda pf: False,
) -> Estimate:
    """Average independent runs until the target is met, or their mean is ``superseded``."""
    g = event.g
    if g.calls_left < _MIN_POINTS:
        return nothing_known(METHOD, "max_calls leaves fewer than the 100 points of one level.")
    asked, n = n, int(min(n, max(g.calls_left / _MIN_LEVELS, _MIN_POINTS)))
    runs: list[SubsetRun] = []
    sums, history = WeightedSums(), []
    while True:
        before, first = g.calls_left, first_level(event, n, rng)
        run = run_levels(event, first, rng, max_calls=g.calls_left)
        if runs and run.status != "converged":
            break
        sums.add(run.sample, np.full(len(first), run.mass), event.cuts)
        runs.append(run)
        pf, cov = _pooled(runs)
        history.append((g.n_calls, pf, cov))
        cost = before - g.calls_left
        enough = superseded(pf) or cov <= sums.aim(target_cov, g.on_nan)
        if run.status != "converged" or enough or g.calls_left < cost:
            break
    if not pf:
        return unreached(runs[0], history)
    interval = lognormal_interval(pf, cov) if pf < 1 else binomial_interval(n, n)
    estimate = Estimate(METHOD, pf, cov, interval, runs[0].status, sums, history)
    if estimate.status == "converged" or cov > target_cov:
        estimate = estimate.against(target_cov)
    else:
        estimate = estimate.noting("The levels ended before the limit state. Go by the interval.")
    fewer = f"max_calls left room for {len(first):,} points a level, not {asked:,}."
    return estimate.noting(fewer) if n < asked else estimate


def _pooled(runs: list[SubsetRun]) -> tuple[float, float]:
    values = np.array([run.pf for run in runs])
    variance = np.mean([run.cov**2 for run in runs])
    if len(runs) > 2:
        variance = max(variance, values.var(ddof=1) / values.mean() ** 2)
    return float(values.mean()), math.sqrt(variance / len(runs))


def unreached(run: SubsetRun, history: list[tuple[int, float, float]]) -> Estimate:
    """Return the estimate of a run that met no failure."""
    # The points of a chain are not independent, and the level's own probability is uncertain.
    independent = len(run.sample) // (1 if run.mass == 1 else 3 * _CHAIN)
    upper = min(run.mass * binomial_interval(0, independent)[1] * run.mass**-0.05, 1.0)
    note = (
        f"No failure was found before the values stopped falling or the budget ended, at a "
        f"probability of {run.mass:.1e}. There may be no failure region; pf is not known to be 0."
    )
    return Estimate(METHOD, 0.0, math.inf, (0.0, upper), run.status, history=history, notes=(note,))
