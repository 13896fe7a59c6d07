"""What every distribution of one variable offers."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array, Seed

from .quadrature import scaled_moments


class Distribution(ABC):
    """A distribution, defined by its map from a standard normal variable.

    Probabilities are derived from that map, not the reverse, so both tails keep their precision.
    ``mean`` and ``std`` are NaN or infinite where they do not exist.
    """

    mean: float
    std: float

    @abstractmethod
    def from_standard(self, u: ArrayLike) -> Any:
        """Return the values that have the same probability as the standard normal ``u``."""

    @abstractmethod
    def to_standard(self, x: ArrayLike) -> Any:
        """Invert `from_standard`. Values outside the support map to ±infinity."""

    @abstractmethod
    def pdf(self, x: ArrayLike) -> Any:
        """Return the density."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Describe the distribution in JSON, under the key ``family`` and its parameters."""

    @property
    def cov(self) -> float:
        """The coefficient of variation, std / |mean|."""
        return self.std / abs(self.mean) if self.mean else math.inf

    @property
    def median(self) -> float:
        """The value at the origin of standard normal space."""
        return float(self.from_standard(0.0))

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        with np.errstate(divide="ignore"):
            return float(self.from_standard(-np.inf)), float(self.from_standard(np.inf))

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of a value at most ``x``."""
        return special.ndtr(self.to_standard(x))

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability of a value above ``x``."""
        return special.ndtr(-self.to_standard(x))

    def ppf(self, p: ArrayLike) -> Any:
        """Return the quantile: the value that is not exceeded with probability ``p``."""
        return self.from_standard(special.ndtri(checked_probability(p)))

    def isf(self, p: ArrayLike) -> Any:
        """Return the value that is exceeded with probability ``p``."""
        return self.from_standard(-special.ndtri(checked_probability(p)))

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draw ``n`` independent values."""
        return self._draw(checks.count("n", n), checks.generator(rng))

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.from_standard(rng.standard_normal(n)))

    @functools.cached_property
    def _standard_moments(self) -> Array:
        """The moments of order 0 to 6 at mean 0 and variance 1; infinity where there is none."""
        if not np.isfinite([self.mean, self.std]).all():
            return np.array([1.0, *[np.inf] * 6])
        return scaled_moments(self, self.mean, self.std)

    def _moment_derivatives(self, x: float) -> tuple[float, float]:
        """Return how the quantile now at ``x`` moves with the mean and with the std.

        This default shifts and stretches the distribution without changing its shape.
        """
        return 1.0, (x - self.mean) / self.std

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self.to_dict()))

    def __repr__(self) -> str:
        given = (f"{key}={value:.6g}" for key, value in self.to_dict().items() if key != "family")
        return f"{type(self).__name__}({', '.join(given)})"


def checked_probability(p: ArrayLike) -> Array:
    """Return ``p`` as an array, refusing what is no probability."""
    values = np.asarray(p, dtype=float)
    if not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"A probability must lie between 0 and 1, not {p!r}.")
    return values


def standard_from_tails(lower: Any, upper: Any) -> Any:
    """Return the standard normal value with these tail probabilities, from the smaller one."""
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))[()]
