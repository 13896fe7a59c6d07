"""The estimator of active learning: β on the surrogate, with its confidence bounds."""

from typing import NamedTuple

import numpy as np

from designpoint._core.enrichment import predict
from designpoint._core.types import Array
from designpoint.reliability._common.results import index_of
from designpoint.reliability._common.systems import CutSets, System, combine, cut_sets
from designpoint.reliability._sampling import gaussian_mixture as mixture
from designpoint.reliability._sampling.estimator import Sample
from designpoint.reliability._sampling.subset_simulation import run_levels

from .surrogate import Learner

MIN_PF = 1e-12
"""Rarer failures are not looked for."""
_BAND = 2.0
"""The bounds take the limit state this many standard deviations from Kriging's mean: about 95%."""
_LEVEL_SIZE, _POPULATION = 1500, 8000
"""Enough points to resolve the bounds, and few enough to cost less than a fit."""


class Population(NamedTuple):
    """Weighted points that cover everything that might fail, with the predictions there."""

    u: Array
    weights: Array
    mean: Array
    std: Array
    cuts: CutSets

    def fails(self, shift: float) -> Array:
        return combine(self.mean + shift * self.std, self.cuts) <= 0

    def betas(self) -> list[float]:
        """Return the lower bound on β, its estimate and its upper bound."""
        pfs = [self.weights[self.fails(k * _BAND)].sum() for k in (-1, 0, 1)]
        # Near pf = 1 the error of the weights' own sum would swamp the probability of survival.
        return [index_of(pf / self.weights.sum() if pf > 0.3 else max(pf, MIN_PF)) for pf in pfs]


class Bounds(NamedTuple):
    """``narrow`` says that the bounds among ``betas`` lie within the tolerance."""

    population: Population
    betas: list[float]
    narrow: bool


def bound_beta(
    learner: Learner, system: System, tolerance: float, rng: np.random.Generator
) -> Bounds:
    """Estimate β. Uncertainty beside failed runs is left out: more runs would not reduce it."""
    population = populate(learner, system, rng)
    unreachable = learner.near_failed(population.u)[:, None]
    population = population._replace(std=np.where(unreachable, 0.0, population.std))
    betas = lower, beta, upper = population.betas()
    narrow = max(upper - beta, beta - lower) <= tolerance * max(abs(beta), 1) or lower == upper
    return Bounds(population, betas, narrow)


def populate(learner: Learner, system: System, rng: np.random.Generator) -> Population:
    """Sample where the lower confidence bound fails, however rare that is."""
    kriging, inputs = learner.kriging, learner.g.inputs
    cuts = cut_sets(system, learner.g.outputs)
    units = np.maximum(np.asarray(kriging.y_).std(axis=0), 1e-300)

    def lower_bound(u: Array) -> Sample:
        mean, std = predict(kriging, inputs.from_standard(u))
        value = combine((mean - _BAND * std) / units, cuts)
        return Sample(u, mean, np.zeros(len(u), bool), value)

    first = lower_bound(rng.standard_normal((_LEVEL_SIZE, inputs.dimension)))
    level = run_levels(lower_bound, first, rng, smallest=MIN_PF)
    lowest = level.sample.u[level.sample.value <= max(np.quantile(level.sample.value, 0.1), 0)]
    # A wide density catches the regions that the chains did not move towards.
    wide = mixture.centred(index_of(max(level.pf, MIN_PF)), inputs.dimension)
    density = mixture.defensive(mixture.fit_to_chains(lowest, rng), wide)
    u, weights = mixture.draw(density, _POPULATION, rng)
    return Population(u, weights / len(u), *predict(kriging, inputs.from_standard(u)), cuts)
