"""The cross-entropy method, which fits an importance density to the failures."""

import math

import numpy as np
from scipy import special

from . import gaussian_mixture as mixture
from .estimator import Event
from .gaussian_mixture import Mixture
from .switches import Switches

_ELITE = 10
"""The density is fitted to the lowest point in this many, or else to all failures."""
_MAX_ROUNDS = 4
"""The most fits after the failure region is reached."""
_GOOD, _FAIR = 0.2, 0.08
"""With an effective sample size of these fractions, a density needs no refit, or only one."""


def cross_entropy(
    event: Event, proposal: Mixture, fixed: Mixture, rng: np.random.Generator
) -> Mixture:
    """Move a density onto the failure region, through levels. It keeps the ``fixed`` components."""
    g = event.g
    n = int(min(max(1000, 30 * g.dimension), g.calls_left / 8))
    spare, rounds_there, threshold = g.calls_left / 3, 0, math.inf
    while n >= 50 and g.calls_left - n > spare and rounds_there < _MAX_ROUNDS:
        u, weights = mixture.draw(proposal, n, rng)
        value = event(u).value
        before, threshold = threshold, max(np.partition(value, n // _ELITE)[n // _ELITE], 0.0)
        elite = (value <= threshold) & (weights > 0)
        if not elite.any() or 0 < before <= threshold or weights[elite].sum() / n < 1e-40:
            break
        size = mixture.effective_size(weights[elite])
        if threshold == 0 and size > _GOOD * n:
            break
        fitted = mixture.fit(u[elite], weights[elite], rng)
        proposal = mixture.defensive(fitted, fixed)
        rounds_there += threshold == 0
        if threshold == 0 and size > max(_FAIR * n, 3 * g.dimension):
            break
    return proposal


def fit_chances(
    event: Event, switches: Switches, proposal: Mixture, rng: np.random.Generator
) -> Mixture:
    """Add a component that throws each switch as often as the failures do.

    A normal density describes many switches badly, as each has two separate clusters. The earlier
    components stay.
    """
    g = event.g
    n = int(min(max(1000, 30 * g.dimension), g.calls_left / 12))
    free = np.setdiff1d(np.arange(g.dimension), switches.columns)
    start, failures = proposal, np.empty((0, g.dimension))
    densities: Mixture = []
    for _ in range(_MAX_ROUNDS if n >= 50 else 0):
        u, weights = mixture.draw(proposal, n, rng)
        failed = event(u).failed
        if not 0 < mixture.effective_size(weights[failed]) < _GOOD * n:
            break
        # The failures of all rounds count, each weighted by all the rounds' densities.
        failures, densities = np.vstack([failures, u[failed]]), densities + proposal
        weights = special.softmax(-mixture.log_ratio(densities, failures))
        # Where a few weights decide, they are evened out until enough points have a say.
        while mixture.effective_size(weights) < min(3 * g.dimension, np.count_nonzero(weights) / 2):
            weights = weights**0.8
        weights /= weights.sum()
        chances = [
            0.05 * steps.probabilities
            + 0.95
            * np.bincount(steps.from_standard(scores).astype(int), weights, len(steps.values))
            for scores, steps in zip(failures.T[switches.columns], switches.steps, strict=True)
        ]
        fitted: Mixture = [switches.component(1.0, chances, weights @ failures[:, free])]
        proposal = mixture.blend((0.4, start), (0.6, fitted))
    return proposal
