"""The learning function: run where that removes most variance from points of uncertain sign."""

import numpy as np
from scipy import special, stats

from designpoint._core.types import Array
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging
from designpoint.reliability._surfaces.regime_kriging import RegimeKriging

from .estimator import Bounds

_REACH = 1.5
"""A point counts by its chance of a wrong sign if the stds were this many times theirs."""


def next_batch(bounds: Bounds, n: int) -> Array:
    """Choose the next runs among the uncertain points, each given those before it.

    Kriging's variance does not depend on the values, so a batch spreads out before any is run.
    """
    population, (rows, weights, models, correlation) = bounds.population, bounds.uncertain
    surrogate, scores = population.surrogate, population.distances[rows].clip(max=8)
    stakes = weights * special.ndtr(-scores / _REACH)
    # A sign tells less than a value, and nothing where it is foreseen.
    ordinal = np.array([isinstance(s, OrdinalKriging) for s in surrogate.surfaces])[models]
    gated = np.array([isinstance(s, RegimeKriging) for s in surrogate.surfaces])[models]
    ordinal |= gated & (population.prediction.piece[rows, models] >= 2)
    of_sign = stats.norm.pdf(scores) ** 2 / special.ndtr(scores) / special.ndtr(-scores)
    shares = np.where(ordinal, of_sign, 1.0)
    shares *= surrogate.chance_of_answer(population.x[rows])
    noise, left, picks = 1 + 1e-6 - correlation.diagonal(), correlation.copy(), list[int]()
    for _ in range(n):
        variances = left.diagonal().clip(0) + noise
        gains = shares * (stakes @ left**2) / variances
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        pulls = np.clip(left[best] * np.sqrt(shares[best] / variances[best]), -1, 1)
        left -= np.outer(pulls, pulls)
    return np.asarray(population.u[rows[picks]])
