"""A distribution cut off at one or both ends."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import InputError

from .base import Distribution, standard_from_tails
from .discrete import Discrete
from .quadrature import scaled_moments
from .scipy_adapter import as_distribution


class Truncated(Distribution):
    """``distribution`` given that it lies between ``lower`` and ``upper``.

    ``mean`` and ``std`` are those after the cut, so they differ from the original's.
    """

    def __init__(
        self, distribution: Any, *, lower: float | None = None, upper: float | None = None
    ) -> None:
        self.distribution = as_distribution(distribution)
        if isinstance(self.distribution, Discrete):
            raise InputError(
                f"Truncated takes a continuous distribution, and {self.distribution!r} is "
                "discrete. Give Discrete the values that remain, with probabilities that sum to 1."
            )
        self.lower = _bound("Truncated's lower", lower, -math.inf)
        self.upper = _bound("Truncated's upper", upper, math.inf)
        if self.lower >= self.upper:
            raise InputError(f"Truncated's lower ({lower}) must be below its upper ({upper}).")
        self._a, self._b = self.distribution.to_standard([self.lower, self.upper])
        self._mass = float(_normal_mass(self._a, self._b))
        if not self._mass > 1e-280:
            raise InputError(
                f"{self.distribution!r} has no probability between {self.lower:g} and "
                f"{self.upper:g}. Are the bounds in the variable's units?"
            )
        center, scale = self.median, float(self.from_standard(1.0) - self.from_standard(-1.0))
        _, first, second = map(float, scaled_moments(self, center, scale)[:3])
        self.mean = center + scale * first if math.isfinite(first) else math.nan
        self.std = scale * math.sqrt(second - first**2) if math.isfinite(second) else math.inf

    def from_standard(self, u: ArrayLike) -> Any:
        below = special.ndtr(self._a) + self._mass * special.ndtr(u)
        above = special.ndtr(-self._b) + self._mass * special.ndtr(np.negative(u))
        x = self.distribution.from_standard(standard_from_tails(below, above))
        return np.clip(x, self.lower, self.upper)

    def to_standard(self, x: ArrayLike) -> Any:
        z = np.clip(self.distribution.to_standard(x), self._a, self._b)
        return standard_from_tails(
            _normal_mass(self._a, z) / self._mass, _normal_mass(z, self._b) / self._mass
        )

    def pdf(self, x: ArrayLike) -> Any:
        inside = np.greater_equal(x, self.lower) & np.less_equal(x, self.upper)
        return np.where(inside, self.distribution.pdf(x) / self._mass, 0.0)[()]

    def _bounds(self) -> dict[str, float]:
        bounds = {"lower": self.lower, "upper": self.upper}
        return {key: value for key, value in bounds.items() if math.isfinite(value)}

    def to_dict(self) -> dict[str, Any]:
        return {"family": "truncated", "distribution": self.distribution.to_dict()} | self._bounds()

    def __repr__(self) -> str:
        bounds = "".join(f", {key}={value:.6g}" for key, value in self._bounds().items())
        return f"Truncated({self.distribution!r}{bounds})"


def _bound(name: str, value: float | None, open_end: float) -> float:
    return open_end if value is None or value == open_end else checks.finite(name, value)


def _normal_mass(a: Any, b: Any) -> Any:
    """Return Φ(b) - Φ(a), from the tail in which it does not cancel."""
    return np.where(a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a))
