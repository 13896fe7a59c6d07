"""Mixtures of normal densities, and their fit to weighted points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from designpoint._core.types import Array

_CHAIN_EFFICIENCY = 0.2
"""The effective sample size of one point of a Markov chain."""
_DEFENSIVE = 0.2
"""The weight of the widened components, and of the fixed ones, beside those that were fitted."""


@dataclass(frozen=True)
class Component:
    """A normal density with ``variances`` along the rows of ``axes``, and ``bulk`` elsewhere."""

    weight: float
    mean: Array
    axes: Array
    variances: Array
    bulk: float = 1.0

    def log_ratio(self, u: Array) -> Array:
        """Return the log of the weighted density over the standard normal one."""
        offset = u - self.mean
        distance = np.einsum("ij,ij->i", offset, offset) / self.bulk
        distance += (offset @ self.axes.T) ** 2 @ (1 / self.variances - 1 / self.bulk)
        volume = np.log(self.variances).sum() + (u.shape[1] - len(self.axes)) * np.log(self.bulk)
        return np.asarray(
            np.log(self.weight) + (np.einsum("ij,ij->i", u, u) - distance - volume) / 2
        )

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((n, len(self.mean)))
        stretch = np.sqrt(self.variances) - np.sqrt(self.bulk)
        return np.asarray(
            self.mean + np.sqrt(self.bulk) * z + (z @ self.axes.T * stretch) @ self.axes
        )

    def scaled(self, fraction: float) -> "Component":
        return replace(self, weight=fraction * self.weight)

    def widened(self) -> "Component":
        """Return a copy that is nowhere narrower than the inputs, which bounds the weights."""
        variances = np.maximum(1.5 * self.variances, 1.0)
        return Component(self.weight, self.mean, self.axes, variances, max(self.bulk, 1.0))


Mixture = list[Component]


def around(centers: Array) -> Mixture:
    """Return unit normals at the centres, weighted mostly by the probability beyond each."""
    if not len(centers):
        return []
    tails = special.softmax(special.log_ndtr(-np.linalg.norm(centers, axis=1)))
    weights = 0.7 * tails + 0.3 / len(centers)
    no_axes = np.empty((0, centers.shape[1]))
    return [Component(w, c, no_axes, np.empty(0)) for w, c in zip(weights, centers, strict=True)]


def centred(beta: float, dimension: int) -> Mixture:
    """Return the centred normal that puts most points at a distance of about ``beta``."""
    variance = 1 + max(beta, 0) ** 2 / dimension
    return [Component(1.0, np.zeros(dimension), np.empty((0, dimension)), np.empty(0), variance)]


def is_plain(mixture: Mixture) -> bool:
    """Whether a mixture is the inputs' own law."""
    return all(
        type(c) is Component and c.bulk == 1 and not (len(c.axes) or c.mean.any()) for c in mixture
    )


def blend(*parts: tuple[float, Mixture]) -> Mixture:
    """Join mixtures in the given proportions; an empty one gives its weight to the others."""
    total = sum(fraction for fraction, mixture in parts if mixture)
    return [c.scaled(fraction / total) for fraction, mixture in parts for c in mixture]


def defensive(fitted: Mixture, fixed: Mixture) -> Mixture:
    """Add wider copies and ``fixed`` components, so that no region that was once seen is lost."""
    wide = [component.widened() for component in fitted]
    return blend((1 - 2 * _DEFENSIVE, fitted), (_DEFENSIVE, wide), (_DEFENSIVE, fixed))


def log_ratio(mixture: Mixture, u: Array) -> Array:
    """Return the log of the mixture's density over the standard normal one."""
    return np.asarray(np.logaddexp.reduce([component.log_ratio(u) for component in mixture]))


def draw(mixture: Mixture, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return points in random order, and their importance weights."""
    shares = np.array([component.weight for component in mixture])
    counts = rng.multinomial(n, shares / shares.sum())
    u = rng.permutation(np.vstack([c.draw(k, rng) for c, k in zip(mixture, counts, strict=True)]))
    return u, np.exp(-log_ratio(mixture, u))


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def fit(u: Array, weights: Array, rng: np.random.Generator, *, efficiency: float = 1.0) -> Mixture:
    """Fit a mixture by expectation maximisation, with its size chosen by Akaike's criterion.

    ``efficiency`` is the effective sample size of one point.
    """
    weights = weights / weights.sum()
    size = efficiency * effective_size(weights)
    best: Mixture = []
    best_score, misses = -np.inf, 0
    for k in (1, 2, 4, 8, 16, 32):
        if k > 1 and (size < 10 * k or misses == 2):
            break
        mixture = _expectation_maximisation(u, weights, size, k, rng)
        parameters = sum(u.shape[1] * (1 + len(c.axes) / 2) + 2 for c in mixture)
        score = weights @ log_ratio(mixture, u) - parameters / size
        misses = 0 if score > best_score else misses + 1
        if score > best_score:
            best, best_score = mixture, score
    return best


def fit_to_chains(u: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to equally weighted points of Markov chains, if there are any."""
    return fit(u, np.ones(len(u)), rng, efficiency=_CHAIN_EFFICIENCY) if len(u) else []


def _expectation_maximisation(
    u: Array, weights: Array, size: float, k: int, rng: np.random.Generator
) -> Mixture:
    # Seeds far from each other, as in k-means++, so that separate regions each get one.
    distances = np.empty((0, len(u)))
    for _ in range(k):
        chance = weights * (distances.min(axis=0) ** 2 + 1e-12 if len(distances) else 1)
        seed = u[rng.choice(len(u), p=chance / chance.sum())]
        distances = np.vstack([distances, ((u - seed) ** 2).sum(axis=1)])
    membership = 1.0 * (distances.argmin(axis=0) == np.arange(k)[:, None])
    for _ in range(8 if k > 1 else 1):
        mixture = [_component(u, w, size) for w in membership * weights if w.sum() > 1e-6]
        membership = special.softmax([component.log_ratio(u) for component in mixture], axis=0)
    return mixture


def _component(u: Array, weights: Array, size: float) -> Component:
    """Fit one normal density, keeping only the directions that stand out from sampling noise."""
    fraction, dimension = weights.sum(), u.shape[1]
    kept = weights > 1e-6 * weights.max()
    u, weights = u[kept], weights[kept] / weights[kept].sum()
    size = max(min(fraction * size, effective_size(weights)), 1.0)
    mean = weights @ u
    covariance = (weights * (u - mean).T) @ (u - mean)
    # A few points say little of a shape, so it is drawn towards the inputs' own.
    covariance = (size * covariance + 3 * np.eye(dimension)) / (size + 3)
    variances, axes = np.linalg.eigh(covariance)
    # Noise alone spreads the eigenvalues over the range of Marchenko and Pastur.
    noise, typical = np.sqrt(dimension / size), variances.mean()
    distinct = variances > 1.1 * typical * (1 + noise) ** 2
    distinct |= variances < 0.9 * typical * max(1 - noise, 0) ** 2
    bulk = variances[~distinct].mean() if not distinct.all() else 1.0
    return Component(fraction, mean, axes.T[distinct], 1.2 * variances[distinct], float(bulk))
