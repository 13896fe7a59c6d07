"""An evolutionary search, with the cheap checks first (Kriegesmann 2012, chapter 9)."""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import optimize

from designpoint._core.types import Array

from .design_space import DesignSpace

_BARRED = 1e9
"""Designs that were screened out rank behind all that were analysed."""
_PATIENCE = 12
"""The generations without progress after which a search has converged."""


class Screening:
    """Judges a design by its constraints and cost, then by one run, and only then in full.

    ``margin`` is the probabilistic analysis, at least 0 where the targets are met. ``bound`` takes
    one run and tells how high the margin could be.
    """

    def __init__(
        self,
        space: DesignSpace,
        bound: Callable[[Array], float],
        margin: Callable[[Array], float],
        *,
        least_cost: bool,
    ) -> None:
        self.space, self.least_cost, self._bound, self._margin = space, least_cost, bound, margin
        self.best: Array | None = None
        self.best_margin = -math.inf
        self.step = 0.0
        """By how much a design must be cheaper than the best to be run."""
        self._cap = math.inf
        self._margins: dict[tuple[float, ...], float] = {}
        self._drops: list[float] = []

    @property
    def met(self) -> bool:
        return self.least_cost and self.best_margin >= 0

    def __call__(self, z: Array) -> float:
        """Return the value that the search minimises."""
        space = self.space
        # No random design keeps an equality, so its continuous variables are moved until it does.
        if space.broken(z := space.admissible(z) if space.problem.equalities else z):
            return _BARRED * (3 - float(space.slack(z).min()))
        if self.met and (excess := space.cost(z) - self._cap + self.step) > 0:
            return _BARRED * (1 + excess / (excess + abs(self._cap) + self.step))
        if (key := tuple(space.design(z).values())) in self._margins:
            return -self._margins[key]
        if np.isnan(bound := self._bound(z)):
            return _BARRED / 2
        if bound < (0 if self.least_cost else self.best_margin):
            return float(np.mean(self._drops or [0.0]) - bound)
        margin = self._margins[key] = float(np.nan_to_num(self._margin(z), nan=-_BARRED / 2))
        if 0 < bound - margin < _BARRED / 4:
            self._drops.append(bound - margin)
        if margin >= 0 if self.met else margin > self.best_margin:
            self.best, self.best_margin, self._cap = z.copy(), margin, space.cost(z)
        return -margin


def evolve(screening: Screening, start: Array, tolerance: float, rng: np.random.Generator) -> Array:
    """Maximise the margin by differential evolution; for the least cost, under a falling cap."""
    space, size = screening.space, int(np.clip(8 * len(start), 16, 60))
    population = np.vstack([start, space.spread(size - 1, rng)])
    costs = [space.cost(z) for z in population]
    unit = float(np.nan_to_num(np.ptp(costs))) or 1.0
    continuous = len(set(space.names) - set(space.choices)) > 0
    screening.step = unit * (0.02 if continuous else 1e-9)
    while True:
        before = screening.best
        population = _generations(screening, population, tolerance, rng)
        if screening.met and screening.best is not before:
            continue
        fittest = min(population, key=screening)
        if screening.best is not None:
            before = screening.best
            for z in _neighbours(space, before):
                screening(z)
            if screening.best is not before:
                population[-1] = screening.best
                continue
        if not screening.met or not continuous or screening.step < tolerance * unit:
            return np.asarray(fittest if screening.best is None else screening.best)
        screening.step /= 5
        population[-1] = screening.best


def _generations(
    screening: Screening, population: Array, tolerance: float, rng: np.random.Generator
) -> Array:
    """Evolve until a cheaper design meets the targets, or the fittest stops improving."""
    before, trail = screening.best, []

    def stop(intermediate_result: Any) -> bool:
        trail.append(intermediate_result.fun)
        stalled = len(trail) > _PATIENCE and trail[-_PATIENCE - 1] - trail[-1] < 10 * tolerance
        return stalled or (screening.met and screening.best is not before)

    found = optimize.differential_evolution(
        screening,
        [(0, 1)] * population.shape[1],
        strategy="randtobest1bin",
        init=population,
        tol=0,
        polish=False,
        callback=stop,
        rng=rng,
    )
    return np.asarray(found.population)


def _neighbours(space: DesignSpace, z: Array) -> list[Array]:
    """Return the designs with one or two discrete variables moved to the next value."""
    strides = [
        np.eye(len(z))[i] / len(space.choices[name])
        for i, name in enumerate(space.names)
        if name in space.choices
    ]
    moves = [sign * stride for stride, sign in product(strides, (-1, 1))]
    moves += [a + b for a, b in combinations(moves, 2)]
    return [z + move for move in moves if (np.abs(z + move - 0.5) <= 0.5).all()]
