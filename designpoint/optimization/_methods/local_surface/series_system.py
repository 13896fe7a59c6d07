"""The probability that any of several pieces fails, by importance sampling on their surfaces."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from designpoint._core.types import Array

_SMOOTHING, _SOFT_MINIMUM = 0.02, 0.005
"""The widths, in units of β, over which the step to failure and the choice of the least piece are
smoothed, so that the optimiser has a gradient. Together they lower β by about 0.003."""
_WIDE = 0.1
"""This part of the sample is spread over all directions, for failures far from any target point."""


@lru_cache(maxsize=16)
def _normal_points(dimension: int, power: int) -> tuple[Array, Array]:
    """Return the same Sobol points at each call, so that designs differ by no sampling noise."""
    unit = qmc.Sobol(dimension + 1, rng=0).random_base2(power).clip(1e-9, 1 - 1e-9)
    return unit[:, 0], special.ndtri(unit[:, 1:])


def mixture_sample(centers: Array, shares: Array, power: int) -> tuple[Array, Array]:
    """Return 2 ** ``power`` points of unit normals about ``centers``, and their weights."""
    n = centers.shape[1]
    spread = np.sqrt(1 + (centers**2).sum(axis=1).min() / n)
    shares = np.r_[(1 - _WIDE) * shares / shares.sum(), _WIDE]
    pick, normal = _normal_points(n, power)
    component = np.searchsorted(shares.cumsum()[:-1], pick)
    wide = (component == len(centers))[:, None]
    u = np.where(wide, spread * normal, np.vstack([centers, 0 * centers[0]])[component] + normal)
    shifted = u @ centers.T - (centers**2).sum(axis=1) / 2
    widened = (u**2).sum(axis=1) * (1 - spread**-2) / 2 - n * np.log(spread)
    ratios = special.logsumexp(np.column_stack([shifted, widened]), b=shares, axis=1)
    return u, np.exp(-ratios) / len(u)


class Sample(NamedTuple):
    """Points ``u`` with ``weights``, and each piece's value there in its standard deviations."""

    u: Array
    weights: Array
    values: Array

    def quantile(self, pieces: Array, shifts: Array, beta: float) -> tuple[float, Array]:
        """Return the level that the least of ``pieces`` falls below with probability Φ(-β).

        It is the performance measure of their series system, after each piece is raised by its
        one of ``shifts``. Its derivatives by those are returned too.
        """
        values = self.values[:, pieces] + shifts[pieces]
        least, pf = values.min(axis=1), min(special.ndtr(-beta), 0.9 * self.weights.sum())
        order = np.argsort(least)
        level = least[order[np.searchsorted(self.weights[order].cumsum(), pf)]]
        near = np.abs(least - level) < 20 * _SMOOTHING
        pf -= self.weights[~near & (least < level)].sum()
        shares = np.exp((least[near, None] - values[near]) / _SOFT_MINIMUM)
        total, weights = shares.sum(axis=1), self.weights[near]
        least = least[near] - _SOFT_MINIMUM * np.log(total)
        for _ in range(4):
            failed = special.expit((level - least) / _SMOOTHING)
            density = weights * failed * (1 - failed) + 1e-300
            level += np.clip((pf - weights @ failed) / density.sum(), -2, 2) * _SMOOTHING
        slopes = np.zeros(len(shifts))
        slopes[pieces] = density / total @ shares / density.sum()
        return float(level), slopes

    def beta(self, pieces: Array) -> tuple[float, float]:
        """Return β of the series system of ``pieces``, and its standard error."""
        terms = self.weights * special.expit(-self.values[:, pieces].min(axis=1) / _SMOOTHING)
        pf = float(np.clip(terms.sum(), 1e-300, 1 - 1e-16))
        beta = -float(special.ndtri(pf))
        density = np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi)
        return beta, float(terms.std() * np.sqrt(len(terms)) / density)

    def boundary(self, pieces: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw points on the limit state as they weigh in pf. Return them and their pieces."""
        values = self.values[:, pieces]
        chances = self.weights / (1 + (values.min(axis=1) / (5 * _SMOOTHING)).clip(-1e9, 1e9) ** 6)
        rows = rng.choice(
            len(values), n, replace=False, p=(chances + 1e-300) / (chances + 1e-300).sum()
        )
        return self.u[rows], pieces[values[rows].argmin(axis=1)]
