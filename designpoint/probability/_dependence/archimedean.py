"""Rosenblatt's transform for the Clayton, Frank and Gumbel copulas, between normal scores.

With generator ψ and t = Σ ψ⁻¹(v) over the first k variables, the next has the conditional
probability ψ⁽ᵏ⁾(t + s) / ψ⁽ᵏ⁾(t), where s = ψ⁻¹ of its own probability. All is kept in logarithms,
because failure lies where probabilities round to 0 or 1.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special
from scipy.optimize import elementwise

from designpoint._core.types import Array

_REACH = 37.0  # Normal tail probabilities underflow just beyond.


def _log1mexp(x: Any) -> Any:
    """Return log(1 - exp(-x)) for x > 0."""
    with np.errstate(divide="ignore"):
        return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


class Generator(ABC):
    """An Archimedean generator with parameter ``theta``."""

    def __init__(self, theta: float) -> None:
        self.theta = theta

    @abstractmethod
    def log_inverse(self, z: Array) -> Any:
        """Return log ψ⁻¹(Φ(z))."""

    @abstractmethod
    def log_derivative(self, k: int, log_t: Array) -> Any:
        """Return log |ψ⁽ᵏ⁾(t)|."""

    def log_density(self, z: Array) -> Any:
        """Return the logarithm of the copula's density at rows of normal scores."""
        log_s = self.log_inverse(z)
        joint = self.log_derivative(z.shape[1], special.logsumexp(log_s, axis=1))
        return joint - self.log_derivative(1, log_s).sum(axis=1)

    def _conditional(self, k: int, z: Array, log_t: Array) -> Any:
        """Return the normal score of the conditional probability of ``z``."""
        log_s = self.log_inverse(z)
        with np.errstate(over="ignore"):
            log_p = self.log_derivative(k, np.logaddexp(log_t, log_s))
            log_p -= self.log_derivative(k, log_t)
            # Near probability 1 that difference cancels; the midpoint rule does not.
            near = log_p > -1e-5
            middle = np.logaddexp(log_t[near], log_s[near] - np.log(2))
            rate = self.log_derivative(k + 1, middle) - self.log_derivative(k, middle)
            log_p[near] = -np.exp(log_s[near] + rate)
        return np.clip(special.ndtri_exp(log_p), -2 * _REACH, 2 * _REACH)

    def _invert(self, k: int, u: Array, log_t: Array) -> Any:
        found = elementwise.find_root(
            lambda z, u, log_t: self._conditional(k, z.ravel(), log_t.ravel()).reshape(z.shape) - u,
            (-_REACH, _REACH),
            args=(u, log_t),
            tolerances={"xatol": 1e-12, "xrtol": 0},
        )
        return np.where(found.success, found.x, np.copysign(_REACH, -found.f_bracket[0]))

    def transform(self, given: Array, *, forward: bool) -> Array:
        """Map independent normal columns to dependent ones (``forward``), or back."""
        given = np.clip(given, -_REACH, _REACH)
        mapped = given.copy()
        dependent = mapped if forward else given
        log_t = self.log_inverse(given[:, 0])
        for k in range(1, given.shape[1]):
            mapped[:, k] = (self._invert if forward else self._conditional)(k, given[:, k], log_t)
            log_t = np.logaddexp(log_t, self.log_inverse(dependent[:, k]))
        return mapped


class Clayton(Generator):
    """ψ(t) = (1 + t)^(-1/θ)."""

    def log_inverse(self, z: Array) -> Any:
        x = -self.theta * special.log_ndtr(z)
        return x + _log1mexp(x)

    def log_derivative(self, k: int, log_t: Array) -> Any:
        a = 1 / self.theta
        return np.log(special.poch(a, k)) - (a + k) * np.logaddexp(0, log_t)


class Gumbel(Generator):
    """ψ(t) = exp(-t^(1/θ))."""

    def log_inverse(self, z: Array) -> Any:
        return self.theta * np.log(-special.log_ndtr(z))

    def log_derivative(self, k: int, log_t: Array) -> Any:
        a, x, factor = 1 / self.theta, Polynomial([0, 1]), Polynomial([1])
        for order in range(k):
            factor = (a * x + order) * factor - a * x * factor.deriv()
        power = np.exp(a * log_t)
        return np.log(factor(power)) - power - k * log_t


class Frank(Generator):
    """ψ(t) = -log(1 - (1 - exp(-θ)) exp(-t)) / θ, for θ > 0."""

    def log_inverse(self, z: Array) -> Any:
        theta, scale = self.theta, _log1mexp(np.float64(self.theta))
        v = special.ndtr(z)
        # 1 - exp(-t), from the upper tail. It is accurate while small; the plain form otherwise.
        log_gap = _log1mexp(theta * special.ndtr(-z)) - theta * v - scale
        with np.errstate(divide="ignore", invalid="ignore"):
            small = np.where(log_gap < -30, log_gap, np.log(-np.log1p(-np.exp(log_gap))))
            return np.where(log_gap < -1, small, np.log(scale - _log1mexp(theta * v)))

    def log_derivative(self, k: int, log_t: Array) -> Any:
        # A polylogarithm of order 1 - k: an Eulerian polynomial over (1 - w)^k.
        x, factor = Polynomial([0, 1]), Polynomial([1])
        for order in range(1, k):
            factor = (1 + (order - 1) * x) * factor + x * (1 - x) * factor.deriv()
        minus_log_w = np.exp(log_t) - _log1mexp(np.float64(self.theta))
        numerator = np.log(factor(np.exp(-minus_log_w)) / self.theta) - minus_log_w
        return numerator - k * _log1mexp(minus_log_w)
