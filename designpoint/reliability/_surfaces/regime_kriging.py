"""Kriging for an output that jumps between two smooth regimes, as where a joint slips."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

from designpoint._core.types import Array

from .likelihood import Hyperparameters, tune
from .ordinal_kriging import OrdinalKriging
from .piecewise_kriging import PiecewiseKriging
from .plane_mixture import sort_runs
from .scales import Runs

_STEPS, _SWEEPS = 15, 2
_PARALLEL = 0.8
"""With a greater cosine between their gradients, the classifier follows the output."""
_SPLITS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 0.9])
"""The search for regimes starts by splitting the runs at these quantiles of a plane's errors."""


class _Regimes(PiecewiseKriging):
    """Pieces that hold in different places, so that a run says nothing of the other."""

    def _add_lower_bounds(self) -> float:
        return 0.0

    def _likeliest(self, errors: Array, stds: Array) -> tuple[Array, Array]:
        chosen = (errors**2 / 2 + np.log(stds)).argmin(axis=1)
        return chosen, errors[np.arange(len(chosen)), chosen]


class RegimeKriging:
    """A surface for each regime, and a classifier that is positive where the second holds.

    The four columns of a prediction are the two surfaces, the classifier and its negative. The
    output fails where all the columns of one of the ``cuts`` are at most 0.
    """

    n_pieces = 1
    cuts: ClassVar[list[list[int]]] = [[0, 2], [1, 3], [0, 1]]

    def __init__(
        self, runs: Runs, regimes: Array, settings: Hyperparameters, gate: OrdinalKriging | None
    ) -> None:
        values = _Regimes(runs, regimes, tune(runs, regimes, settings, _STEPS))
        for _ in range(_SWEEPS):
            if len(np.unique(moved := values.reclassify()[0])) < 2:
                break
            other = _Regimes(runs, moved, values.settings)
            values = other if other.evidence > values.evidence else values
        self.runs, self.values, self.settings = runs, values, values.settings
        start = gate.settings if gate else Hyperparameters.prior(runs)
        self.gate = OrdinalKriging(replace(runs, y=2.0 * values.pieces - 1), start, gate).tuned()
        self.evidence = values.evidence + self.gate.evidence
        # The classifier has no scale of its own, and a sampler must be able to follow both.
        slopes = [np.linalg.norm(part.slopes(), axis=1).mean() for part in (values, self.gate)]
        self._units = np.array([1, -1]) * slopes[0] / (slopes[1] + 1e-300)
        self.noise = np.r_[values.noise, np.abs(self._units) * self.gate.noise]

    @classmethod
    def search(cls, smooth: PiecewiseKriging, rng: np.random.Generator) -> Self | None:
        """Fit to the best sorting of a smooth surface's runs into two planes, if there is one."""
        runs, settings = smooth.runs, smooth.settings
        t = runs.region.scale(runs.x, settings.logarithmic)
        terms, found = np.column_stack([np.ones(len(t)), t]), []
        for rate in {settings.rate, 0.0}:
            y = runs.warp(runs.y, rate)
            errors = y - terms @ np.linalg.lstsq(terms, y)[0]
            starts = (errors > np.quantile(errors, _SPLITS)[:, None]).astype(int)
            sortings, scores = sort_runs(t, y, starts, 2, rng, least=False)
            scores -= np.log(np.maximum(1 + rate * runs.y, 1e-12)).sum()
            found += [(s, p, rate) for s, p in zip(scores, sortings, strict=True) if np.ptp(p)]
        if not found:
            return None
        _, regimes, rate = max(found, key=lambda sorting: sorting[0])
        prior = settings._replace(logs=Hyperparameters.prior(runs).logs, rate=rate)
        return cls(runs, regimes, prior, None)

    def extended(self, runs: Runs) -> Self:
        """Fit to runs that follow its own."""
        x, y = runs.x[len(self.runs.y) :], runs.y[len(self.runs.y) :]
        mean, std = self.mean(x), np.hypot(self.std(x), self.noise)
        errors = (self.values.warp(y)[:, None] - mean[:, :2]) / std[:, :2]
        odds = special.log_ndtr((-mean / std)[:, 2:].clip(-3)) - errors**2 / 2 - np.log(std[:, :2])
        regimes = np.r_[self.values.pieces, odds.argmax(axis=1)]
        return type(self)(runs, regimes, self.settings, self.gate)

    @property
    def at_level(self) -> bool:
        """Whether the jump comes at about one value of the output. Ranks then tell more of it."""
        first, second = (self.runs.y[self.values.pieces == k] for k in (0, 1))
        across, along = self.gate.slopes().mean(axis=0), self.values.slopes().mean(axis=0)
        parallel = abs(across @ along) > _PARALLEL * np.linalg.norm(across) * np.linalg.norm(along)
        return bool(parallel or first.max() < second.min() or second.max() < first.min())

    def mean(self, x: Array) -> Array:
        return np.hstack([self.values.mean(x), self.gate.mean(x) * self._units])

    def std(self, x: Array) -> Array:
        return np.hstack([self.values.std(x), self.gate.std(x) * np.abs(self._units)])

    def covariance(self, x: Array, columns: Array) -> Array:
        """Return the covariance matrix of one column's value at each point."""
        matrix, own = np.zeros((len(x), len(x))), columns < 2
        matrix[np.ix_(own, own)] = self.values.covariance(x[own], columns[own])
        units = self._units[columns[~own] - 2]
        gate = self.gate.covariance(x[~own], 0 * columns[~own])
        matrix[np.ix_(~own, ~own)] = gate * np.outer(units, units)
        return matrix

    def slopes(self) -> Array:
        return self.values.slopes()
