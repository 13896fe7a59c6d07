"""A Gaussian process conditioned on one output's runs."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.linalg import blas, lapack

from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.surrogates._base import Fit, stored, stored_size

from . import kernels
from .kernels import KERNELS
from .reml import VISIBLE_MISS, Factorization, Hyperparameters, TrainingData

_STRIP = 256
_STD_INFLATION = 5.0
"""Kriging's variance takes the fitted length scales as known, so with few runs for each it is too
small. The std grows by this factor on parameters / runs, which is calibrated on the benchmark's
functions: without it their intervals are too narrow."""


class Trend(Protocol):
    """Terms of which the first is the constant, as `Basis` gives them."""

    def __len__(self) -> int: ...
    def matrix(self, z: Array) -> Array: ...
    def combine(self, coefficients: Array, z: Array) -> Array: ...
    def gradient(self, coefficients: Array, z: Array) -> Array: ...


class GaussianProcess(Fit):
    """The trend plus a weighted sum of kernels. All numbers are in the output's own units."""

    def __init__(self, z: Array, y: Array, trend: Trend, state: Mapping[str, Any]) -> None:
        self.z, self.y, self.trend = z, y, trend
        self.settings = Hyperparameters(
            state["kernel"],
            stored(state, "log_rates", len(z)),
            stored_size(state, "nugget"),
            None if state.get("bends") is None else stored(state, "bends", len(z)),
        )
        self.jitter, self.std = stored_size(state, "jitter"), stored_size(state, "std")
        self.widening = stored_size(state, "widening")
        self.weights = stored(state, "weights", len(y))
        self.coefficients = stored(state, "coefficients", len(trend))
        self._kernel = KERNELS[self.settings.kernel][:2]
        self._place = self.settings.place
        self._points = self._place(z)

    @classmethod
    def condition(
        cls, z: Array, y: Array, trend: Trend, settings: Hyperparameters, noise: float | None
    ) -> Self:
        """Solve for the weights. ``noise`` is the noise's standard deviation if that is known."""
        center, scale = standardisation(y)
        system = Factorization(TrainingData(z, trend.matrix(z), (y - center) / scale), settings)
        coefficients = scale * blas.dtrsv(system.trend_factor, system.trend_rhs)
        coefficients[0] += center
        std = scale * math.sqrt(system.squares / system.freedom) if np.ptp(y) else 0.0
        parameters = len(z) if settings.warping is None else 2 * len(z)
        state = _stored_form(settings) | {
            "widening": max(1 + _STD_INFLATION * parameters / len(y), _leave_one_out_scale(system)),
            "jitter": system.jitter,
            "std": noise / math.sqrt(settings.nugget) if noise else std,
            "weights": scale * system.weights(),
            "coefficients": coefficients,
        }
        return cls(z, y, trend, state)

    def state(self) -> dict[str, Any]:
        names = ("jitter", "std", "widening", "weights", "coefficients")
        return _stored_form(self.settings) | {name: getattr(self, name) for name in names}

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        smooths = self.jitter * self.weights.std() > VISIBLE_MISS * standardisation(self.y)[1]
        return self.std * math.sqrt(self.settings.nugget + self.jitter * smooths)

    @cached_property
    def _inverses(self) -> tuple[Array, Array, Array]:
        """Return U⁻¹ for K = UᵀU, and Q and R of the trend's terms times U⁻ᵀ."""
        y = self.y / standardisation(self.y)[1]
        sample = TrainingData(self.z, self.trend.matrix(self.z), y)
        with threads_for(len(self.y)):
            system = Factorization(sample, self.settings, jitter=self.jitter)
            inverse = lapack.dtrtri(system.factor, overwrite_c=1)[0]
        return inverse, system.trend_basis, system.trend_factor

    def mean(self, z: Array) -> Array:
        bumps = kernels.weighted_sum(*self._kernel, self._points, self.weights, self._place(z))
        return np.asarray(bumps + self.trend.combine(self.coefficients, z))

    def gradient(self, z: Array) -> Array:
        gradients = kernels.sum_gradient(*self._kernel, self._points, self.weights, self._place(z))
        gradients *= self.settings.stretch(z)
        return np.asarray(gradients + self.trend.gradient(self.coefficients, z))

    def _correlations(self, points: Array, z: Array) -> Array:
        matrix = np.empty((points.shape[1], z.shape[1]))
        kernels.correlate(*self._kernel, points, self._place(z), False, matrix)
        return matrix

    def _whiten(self, correlations: Array, terms: Array) -> tuple[Array, Array]:
        """Return factors of the variance that the runs explain, and that the trend adds."""
        inverse, basis, factor = self._inverses
        explained = blas.dtrmm(1.0, inverse, correlations.T, side=1, overwrite_b=1)
        wanted = blas.dtrsm(1.0, factor, terms.T, side=1)
        return explained, blas.dgemm(-1.0, explained, basis, beta=1.0, c=wanted)

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        mean, variance = self.trend.combine(self.coefficients, z), np.empty(z.shape[1])
        width = max(_STRIP, _STRIP**2 // len(self.y))
        for start in range(0, z.shape[1], width):
            strip = np.ascontiguousarray(z[:, start : start + width])
            correlations = self._correlations(self._points, strip)
            mean[start : start + width] += np.einsum("i,ij->j", self.weights, correlations)
            explained, added = self._whiten(correlations, self.trend.matrix(strip))
            variance[start : start + width] = 1 - _row_squares(explained) + _row_squares(added)
        variance = self.widening**2 * np.maximum(variance, self.jitter)
        return mean, self.std * np.sqrt(variance + self.settings.nugget)

    def covariance(self, z: Array) -> Array:
        """Return the covariance of new runs at the points."""
        explained, added = self._whiten(self._correlations(self._points, z), self.trend.matrix(z))
        variance = self._correlations(self._place(z), z) - explained @ explained.T + added @ added.T
        np.fill_diagonal(variance, np.maximum(variance.diagonal(), self.jitter))
        variance *= self.widening**2
        variance.flat[:: len(variance) + 1] += self.settings.nugget
        return np.asarray(self.std**2 * variance)

    def leave_one_out(self) -> tuple[Array, Array]:
        # Dubrule (1983): the trend is estimated anew each time, the kernel's parameters are not.
        # They were fitted to these very errors, so the std needs no widening.
        inverse, basis, _ = self._inverses
        whole = _row_squares(inverse)
        precision = whole - _row_squares(blas.dtrmm(1.0, inverse, basis))
        precision[precision < 1e-12 * whole] = np.nan
        return -self.weights / precision, self.std / np.sqrt(precision)


def _stored_form(settings: Hyperparameters) -> dict[str, Any]:
    """Return the hyperparameters under the keys that model files have for them."""
    return dict(zip(("kernel", "log_rates", "nugget", "bends"), settings, strict=True))


def _leave_one_out_scale(system: Factorization) -> float:
    """Return the factor that makes 95% intervals hold 95% of the leave-one-out errors.

    It is 1 unless they miss significantly more, as where a smooth kernel meets its round-off.
    """
    if system.settings.nugget:
        return 1.0
    variance = system.squares / system.freedom
    errors = np.abs(system.weights()) / np.sqrt(variance * system.precision_diagonal()) / 1.96
    if np.mean(errors > 1) < 0.05 + 3 * math.sqrt(0.05 * 0.95 / len(errors)):
        return 1.0
    return float(np.quantile(errors, 0.95))


def standardisation(y: Array) -> tuple[float, float]:
    """Return a centre and a positive scale for the outputs, free of overflow."""
    if not (width := float(np.ptp(y))):
        return float(y[0]), 1.0
    return float(y.mean()), width * float(((y - y[0]) / width).std())


def clashing_rows(z: Array, y: Array) -> tuple[int, int] | None:
    """Find two runs at one point with clearly different outputs."""
    points = np.round(z, 9)
    order = np.lexsort(np.vstack([y, points]))
    differ = np.diff(y[order]) > 1e-5 * standardisation(y)[1]
    clashes = differ & ~np.diff(points[:, order]).any(axis=0)
    if not clashes.any():
        return None
    first, second = sorted(order[clashes.argmax() :][:2].tolist())
    return first, second


def _row_squares(matrix: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix))
