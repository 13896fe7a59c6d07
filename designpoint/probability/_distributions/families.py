"""The distributions that engineers give by mean and scatter."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from designpoint._core import checks
from designpoint._core.errors import InputError, warn
from designpoint._core.types import Array

from .base import Distribution, standard_from_tails


class _ByMoments(Distribution):
    """A family given by the variable's own ``mean`` and one of ``std`` and ``cov``."""

    _positive = False

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        family = type(self).__name__
        self.mean = (checks.positive if self._positive else checks.finite)(f"{family}'s mean", mean)
        if (std is None) == (cov is None):
            raise InputError(f"{family} takes exactly one of std and cov.")
        if cov is not None:
            if self.mean == 0:
                raise InputError(f"{family} with mean 0 has no cov; give std.")
            std = checks.positive(f"{family}'s cov", cov) * abs(self.mean)
            # Heavy-tailed variables do reach a cov of 1 or so, but hardly 2.
            if cov >= 2 or (cov > 1 and not self._positive):
                warn(
                    f"{family}'s cov = {cov:g} means {cov:.0%}. For {cov:g}% write "
                    f"cov={cov / 100:g}. If so much scatter is meant, give it as std."
                )
        if std == 0:
            raise InputError(f"{family}'s std is 0. Give a constant as a plain number.")
        self.std = checks.positive(f"{family}'s std", std)
        self._set_parameters()

    def _set_parameters(self) -> None:
        """Derive the family's own parameters from the moments."""

    def to_dict(self) -> dict[str, Any]:
        return {"family": type(self).__name__.lower(), "mean": self.mean, "std": self.std}

    def _moment_derivatives(self, x: float) -> tuple[float, float]:
        if not self._positive:
            return super()._moment_derivatives(x)
        # The shape changes with the moments. Quantiles are homogeneous of degree one in
        # (mean, std), so one difference gives both derivatives.
        u, step = self.to_standard(x), 1e-4 * self.std
        above, below = (type(self)(self.mean, self.std + s).from_standard(u) for s in (step, -step))
        by_std = float(above - below) / (2 * step)
        return (x - by_std * self.std) / self.mean, by_std


class Normal(_ByMoments):
    """The normal distribution."""

    _standard_moments = np.array([1.0, 0.0, 1.0, 0.0, 3.0, 0.0, 15.0])

    def from_standard(self, u: ArrayLike) -> Any:
        return self.mean + self.std * np.asarray(u)

    def to_standard(self, x: ArrayLike) -> Any:
        return (np.asarray(x) - self.mean) / self.std

    def pdf(self, x: ArrayLike) -> Any:
        return stats.norm.pdf(x, self.mean, self.std)


class LogNormal(_ByMoments):
    """The lognormal distribution. ``log_mean`` and ``log_std`` belong to its logarithm."""

    _positive = True

    def _set_parameters(self) -> None:
        self.log_std = math.sqrt(math.log1p(self.cov**2))
        self.log_mean = math.log(self.mean) - self.log_std**2 / 2

    def from_standard(self, u: ArrayLike) -> Any:
        return np.exp(self.log_mean + self.log_std * np.asarray(u))

    def to_standard(self, x: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(x, 0)) - self.log_mean) / self.log_std

    def pdf(self, x: ArrayLike) -> Any:
        return stats.lognorm.pdf(x, self.log_std, scale=math.exp(self.log_mean))


class Gumbel(_ByMoments):
    """The Gumbel distribution of maxima, with ``location`` and ``scale``."""

    def _set_parameters(self) -> None:
        self.scale = self.std * math.sqrt(6) / math.pi
        self.location = self.mean - np.euler_gamma * self.scale

    def from_standard(self, u: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            return self.location - self.scale * np.log(-special.log_ndtr(u))

    def to_standard(self, x: ArrayLike) -> Any:
        with np.errstate(over="ignore"):
            return special.ndtri_exp(-np.exp((self.location - np.asarray(x)) / self.scale))

    def pdf(self, x: ArrayLike) -> Any:
        return stats.gumbel_r.pdf(x, self.location, self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location - self.scale * np.log(rng.standard_exponential(n))


class Weibull(_ByMoments):
    """The two-parameter Weibull distribution, with ``shape`` and ``scale``."""

    _positive = True

    def _set_parameters(self) -> None:
        def excess(log_shape: float) -> float:
            t = math.exp(-log_shape)
            if t < 1e-3:  # The difference of log-gammas cancels; this is its series.
                spread = sum(special.zeta(k) * (2**k - 2) * (-t) ** k / k for k in range(2, 7))
            else:
                spread = math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t)
            return float(spread - math.log1p(self.cov**2))

        if not 1e-12 < self.cov < 1e12:
            raise InputError(f"Weibull's cov must lie between 1e-12 and 1e12, not {self.cov:g}.")
        self.shape = math.exp(optimize.brentq(excess, -4, 30, xtol=1e-14))
        self.scale = self.mean / math.gamma(1 + 1 / self.shape)

    def from_standard(self, u: ArrayLike) -> Any:
        return self.scale * np.abs(special.log_ndtr(-np.asarray(u))) ** (1 / self.shape)

    def to_standard(self, x: ArrayLike) -> Any:
        with np.errstate(over="ignore"):
            return -special.ndtri_exp(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def pdf(self, x: ArrayLike) -> Any:
        return stats.weibull_min.pdf(x, self.shape, scale=self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.scale * rng.standard_exponential(n) ** (1 / self.shape)


class Gamma(_ByMoments):
    """The gamma distribution, with ``shape`` and ``scale``."""

    _positive = True

    def _set_parameters(self) -> None:
        self.shape = self.cov**-2
        self.scale = self.mean / self.shape

    def from_standard(self, u: ArrayLike) -> Any:
        z = np.asarray(u, dtype=float)
        tail, x = special.ndtr(-np.abs(z)), np.empty(z.shape)
        x[z < 0] = special.gammaincinv(self.shape, tail[z < 0])
        x[~(z < 0)] = special.gammainccinv(self.shape, tail[~(z < 0)])
        return self.scale * x

    def to_standard(self, x: ArrayLike) -> Any:
        t = np.maximum(x, 0) / self.scale
        return standard_from_tails(
            special.gammainc(self.shape, t), special.gammaincc(self.shape, t)
        )

    def pdf(self, x: ArrayLike) -> Any:
        return stats.gamma.pdf(x, self.shape, scale=self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, self.scale, n)


class Exponential(Distribution):
    """The exponential distribution, from zero."""

    def __init__(self, mean: float) -> None:
        self.mean = self.std = checks.positive("Exponential's mean", mean)

    def from_standard(self, u: ArrayLike) -> Any:
        return self.mean * np.abs(special.log_ndtr(-np.asarray(u)))

    def to_standard(self, x: ArrayLike) -> Any:
        return -special.ndtri_exp(-np.maximum(x, 0) / self.mean)

    def pdf(self, x: ArrayLike) -> Any:
        return stats.expon.pdf(x, scale=self.mean)

    def to_dict(self) -> dict[str, Any]:
        return {"family": "exponential", "mean": self.mean}

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean * rng.standard_exponential(n)


class Uniform(Distribution):
    """The uniform distribution between ``lower`` and ``upper``."""

    def __init__(self, lower: float, upper: float) -> None:
        self.lower = checks.finite("Uniform's lower", lower)
        self.upper = checks.finite("Uniform's upper", upper)
        if self.lower >= self.upper:
            raise InputError(f"Uniform's lower ({lower:g}) must be below its upper ({upper:g}).")
        self._width = self.upper - self.lower
        self.mean = (self.lower + self.upper) / 2
        self.std = self._width / math.sqrt(12)

    def from_standard(self, u: ArrayLike) -> Any:
        inset = self._width * special.ndtr(-np.abs(u))
        return np.where(np.less(u, 0), self.lower + inset, self.upper - inset)[()]

    def to_standard(self, x: ArrayLike) -> Any:
        inside = np.clip(x, self.lower, self.upper)
        return standard_from_tails(
            (inside - self.lower) / self._width, (self.upper - inside) / self._width
        )

    def pdf(self, x: ArrayLike) -> Any:
        return stats.uniform.pdf(x, self.lower, self._width)

    def to_dict(self) -> dict[str, Any]:
        return {"family": "uniform", "lower": self.lower, "upper": self.upper}

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.lower + self._width * rng.random(n)
