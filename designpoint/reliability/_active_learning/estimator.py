"""The estimator of active learning: β on the surrogate, with its credible bounds.

The bounds are those of pf over random trajectories of the surfaces. Among many variables the sign
stays uncertain at most points of the limit state, but their errors cancel in pf, so bounds that
shift all points alike would never be narrow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.reliability._common.results import index_of
from designpoint.reliability._common.systems import CutSets, System, combine, cut_sets
from designpoint.reliability._sampling import gaussian_mixture as mixture
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging

from .candidates import Surface
from .density import MIN_PF, find_density
from .learner import Learner
from .surrogate import Prediction, Surrogate

_POPULATION, _UNCERTAIN, _TRAJECTORIES = 4000, 400, 400
"""Enough points to resolve the bounds, and few enough to cost less than a fit."""
_NEAREST = 40
"""At least so many points count as being within one std of the limit state."""
_REACHES = np.array([[0.5], [1.0], [2.0]])
"""The uncertain points are drawn in equal parts as if the stds were these multiples of theirs."""
_MODES = 40
"""A trajectory is drawn in so many principal components. The rest is independent at each point."""
_INFLATION, _FEW_RUNS = 1.5, 60
"""The widening of those components, since the variance takes the surface's form as known. Beyond
so many runs it fades."""
_ORDINAL_INFLATION = 2.0
"""Signs and ranks check the form far less than values do, so for them it is more and stays."""
_DENSITY_AGE = 3
"""The density is found anew after so many fits, and before bounds are taken as narrow."""


@dataclass(frozen=True)
class Population:
    """Weighted points that cover everything that might fail, with the predictions there."""

    surrogate: Surrogate
    cuts: CutSets
    u: Array
    x: Array
    weights: Array
    prediction: Prediction

    @classmethod
    def draw(
        cls,
        surrogate: Surrogate,
        cuts: CutSets,
        density: mixture.Mixture,
        size: int,
        rng: np.random.Generator,
    ) -> Self:
        u, weights = mixture.draw(density, size, rng)
        x = surrogate.physical(u)
        return cls(surrogate, cuts, u, x, weights / size, surrogate.predict(x))

    @cached_property
    def _each_score(self) -> Array:
        return np.asarray(self.prediction.mean / self.prediction.std).clip(-1e12, 1e12)

    @cached_property
    def scores(self) -> Array:
        """How many stds each point is from failing."""
        return combine(self._each_score, self.cuts)

    @cached_property
    def distances(self) -> Array:
        """The scores' sizes, shrunk if need be so that some points count as near the limit state.

        However sure a surface is, the runs that confirm it must lie there.
        """
        sizes = np.abs(self.scores)
        return np.asarray(sizes / max(np.partition(sizes, _NEAREST)[_NEAREST], 1))

    @property
    def pf(self) -> float:
        return float(self.weights[self.scores <= 0].sum())

    def beta(self, pf: float) -> float:
        # Near pf = 1 the error of the weights' own sum would swamp the probability of survival.
        pf = pf / self.weights.sum() if pf > 0.3 else pf
        return index_of(min(max(pf, MIN_PF), 1 - MIN_PF))

    def shift(self, means: Array) -> float:
        """Return how far β moves with other predictions of the leading surfaces at these points."""
        means = np.hstack([means, self.prediction.mean[:, means.shape[1] :]])
        return abs(
            self.beta(self.weights[combine(means, self.cuts) <= 0].sum()) - self.beta(self.pf)
        )

    def deciding(self, rows: Array) -> tuple[Array, Array]:
        """Return the surface and its piece that decide the sign of the system at each point."""
        models = (self._each_score[rows] == self.scores[rows, None]).argmax(axis=1)
        return models, self.prediction.piece[rows, models]


class Uncertain(NamedTuple):
    """A weighted sample of a population's ``rows``, mostly those of uncertain sign.

    ``correlation`` is that of the errors of the ``models`` that decide. Its diagonal lacks noise.
    """

    rows: Array
    weights: Array
    models: Array
    correlation: Array


class Bounds(NamedTuple):
    """``betas`` are the 2.5%, 50% and 97.5% points of β. ``narrow`` ones meet the tolerance."""

    population: Population
    uncertain: Uncertain
    betas: list[float]
    narrow: bool


class Estimator:
    """Bounds β for the learner's surrogate, and for others."""

    def __init__(
        self, learner: Learner, system: System, tolerance: float, rng: np.random.Generator
    ) -> None:
        self._learner, self._system, self.tolerance, self._rng = learner, system, tolerance, rng
        self._density, self._age = mixture.Mixture(), 0

    def allowance(self, beta: float) -> float:
        """Return how far the bounds may lie from β."""
        return self.tolerance * max(abs(beta), 1)

    @one_blas_thread()
    def __call__(self, surrogate: Surrogate) -> Bounds:
        self._age += 1
        if self._density and self._age < _DENSITY_AGE:
            bounds = self._bound(surrogate, self._cuts(self._system), self._density)
            if not bounds.narrow:
                return bounds
            surrogate = self._learner.review()
        cuts = self._cuts(self._system)
        self._density, self._age = find_density(surrogate, cuts, self._rng), 0
        bounds = self._bound(surrogate, cuts, self._density)
        if bounds.narrow and not self._learner.reviewed:
            return self._bound(self._learner.review(), cuts, self._density)
        return bounds

    def bound(self, surrogate: Surrogate, part: System | None = None) -> Bounds:
        """Bound β afresh. For a ``part`` of the system that is final, and takes more points."""
        cuts = self._cuts(part or self._system)
        return self._bound(surrogate, cuts, find_density(surrogate, cuts, self._rng), bool(part))

    def _cuts(self, system: System) -> CutSets:
        """Return the cut sets. The surface of failed runs, if they count, is one by itself."""
        outputs = self._learner.g.outputs
        return cut_sets(system, outputs) + [[len(outputs)]] * self._learner.failures_count

    def _bound(
        self, surrogate: Surrogate, cuts: CutSets, density: mixture.Mixture, final: bool = False
    ) -> Bounds:
        rng, more = self._rng, 3 if final else 1
        population = Population.draw(surrogate, cuts, density, more * _POPULATION, rng)
        # Where runs fail, more of them would not narrow the bounds. The final ones count it.
        reachable = 1.0 if final else surrogate.chance_of_answer(population.x)
        uncertain = _sample_uncertain(population, reachable, more * _UNCERTAIN, rng)
        betas = lower, beta, upper = _quantiles(population, uncertain, rng)
        narrow = max(upper - beta, beta - lower) <= self.allowance(beta)
        return Bounds(population, uncertain, betas, narrow)


def _sample_uncertain(
    population: Population, reachable: Array | float, size: int, rng: np.random.Generator
) -> Uncertain:
    """Draw the points that hold most of pf's variance, by priority sampling."""
    weights = reachable * population.weights
    stakes = weights * special.ndtr(-population.distances / _REACHES) + 1e-300
    sizes = (stakes / stakes.sum(axis=1, keepdims=True)).sum(axis=0)
    priorities = sizes / rng.random(len(sizes))
    rows, (last, *_) = np.split(np.argsort(-priorities), [size])
    weights = weights[rows] * np.maximum(priorities[last] / sizes[rows], 1)
    (models, pieces), correlation = population.deciding(rows), np.eye(size)
    for k in np.unique(models):
        own, surface = np.flatnonzero(models == k), population.surrogate.surfaces[k]
        matrix = surface.covariance(population.x[rows[own]], pieces[own])
        stds = np.sqrt(matrix.diagonal().clip(0) + surface.noise[pieces[own]] ** 2) + 1e-150
        correlation[np.ix_(own, own)] = (matrix / stds / stds[:, None]).clip(-1, 1)
    return Uncertain(rows, weights, models, correlation)


def _quantiles(
    population: Population, uncertain: Uncertain, rng: np.random.Generator
) -> list[float]:
    """Return the 2.5%, 50% and 97.5% points of β over trajectories of the surfaces."""
    rows, weights, models, correlation = uncertain
    scores, basis = population.scores[rows], rng.standard_normal((len(rows), _MODES))
    for _ in range(2):
        basis = np.linalg.qr(correlation @ basis)[0]
    variances, axes = np.linalg.eigh(basis.T @ correlation @ basis)
    loadings = basis @ axes * np.sqrt(variances.clip(0))
    rest = np.sqrt((1 - (loadings**2).sum(axis=1)).clip(1e-6))
    normals = rng.standard_normal((_TRAJECTORIES // 2, _MODES + 1))
    normals = np.vstack([normals, -normals])
    scaled = scores * np.exp(population.surrogate.scale_stds[models] * normals[:, :1])
    inflation = np.array([*map(_inflation, population.surrogate.surfaces)])[models]
    chances = special.ndtr(-(scaled + inflation * (normals[:, 1:] @ loadings.T)) / rest)
    pfs = population.pf + (chances - (scores <= 0)) @ weights
    return [population.beta(pf) for pf in np.quantile(pfs, [0.975, 0.5, 0.025])]


def _inflation(surface: Surface) -> float:
    if isinstance(surface, OrdinalKriging):
        return _ORDINAL_INFLATION
    return 1 + (_INFLATION - 1) * min(1, _FEW_RUNS / len(surface.runs.y))
