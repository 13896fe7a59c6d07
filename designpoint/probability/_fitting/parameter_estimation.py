"""Each family's estimator, for many samples at once.

SciPy's `fit` takes one sample at a time, and a valid test of fit needs a thousand refits.
Samples lie along the last axis; the parameters are SciPy's, with that axis kept at length 1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from designpoint._core import checks
from designpoint._core.types import Array
from designpoint.probability._distributions.base import Distribution
from designpoint.probability._distributions.families import (
    Gamma,
    Gumbel,
    LogNormal,
    Normal,
    Uniform,
    Weibull,
)
from designpoint.probability._distributions.scipy_adapter import ScipyDistribution

Parameters = tuple[Any, ...]


def _mean(x: Array) -> Any:
    return x.mean(axis=-1, keepdims=True)


def _normal(x: Array) -> Parameters:
    return _mean(x), x.std(axis=-1, ddof=1, keepdims=True)


def _lognormal(x: Array) -> Parameters:
    log_mean, log_std = _normal(np.log(x))
    return log_std, 0.0, np.exp(log_mean)


def _gumbel(x: Array) -> Parameters:
    least, std = x.min(axis=-1, keepdims=True), _normal(x)[1]
    z, scale = (x - least) / std, np.full_like(std, 0.78)
    for _ in range(100):
        weights = np.exp(-z / scale)
        weights /= _mean(weights)
        center = _mean(weights * z)
        step = (scale - _mean(z) + center) / (1 + _mean(weights * (z - center) ** 2) / scale**2)
        scale = np.maximum(scale - step, scale / 2)
        if np.abs(step).max() < 1e-10:
            break
    return least - std * scale * np.log(_mean(np.exp(-z / scale))), std * scale


def _weibull(x: Array) -> Parameters:
    location, scale = _gumbel(-np.log(x))
    return 1 / scale, 0.0, np.exp(-location)


def _gamma(x: Array) -> Parameters:
    ratio = x / _mean(x)
    gap = _mean(ratio - 1 - np.log(ratio))
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        residual = np.log(shape) - special.digamma(shape) - gap
        # For a large shape the residual is round-off, and the start is already exact.
        slope = np.where(shape < 1e4, shape - shape**2 * special.polygamma(1, shape), np.inf)
        shape = 1 / (1 / shape + residual / slope)
    return shape, 0.0, _mean(x) / shape


def _laplace(x: Array) -> Parameters:
    median = np.median(x, axis=-1, keepdims=True)
    return median, _mean(np.abs(x - median))


def _logistic(x: Array) -> Parameters:
    location, scale = _laplace(x)
    for _ in range(200):  # Fisher's scoring
        z = (x - location) / scale
        score = np.tanh(z / 2)
        shift, stretch = 3 * _mean(score), (_mean(z * score) - 1) * 9 / (3 + math.pi**2)
        location, scale = location + scale * shift, scale * np.exp(np.clip(stretch, -1, 1))
        if max(np.abs(shift).max(), np.abs(stretch).max()) < 1e-7:
            break
    return location, scale


def _uniform(x: Array) -> Parameters:
    # The unbiased ends. The likeliest are the extremes themselves, which the next value passes.
    span = np.ptp(x, axis=-1, keepdims=True)
    gap = span / (x.shape[-1] - 1)
    return x.min(axis=-1, keepdims=True) - gap, span + 2 * gap


def _beta_shapes(mean: Any, variance: Any) -> tuple[Any, Any]:
    total = mean * (1 - mean) / variance - 1
    return mean * total, (1 - mean) * total


def beta_between(x: Array, lower: Any, upper: Any) -> Parameters:
    """Estimate the shapes of a beta distribution with known ends, by moments."""
    z = (x - lower) / (upper - lower)
    return *_beta_shapes(_mean(z), z.var(axis=-1, keepdims=True)), lower, upper - lower


def _beta(x: Array) -> Parameters:
    """Take the shapes by moments, and the likeliest ends within 4 ranges of the sample."""
    least, span = x.min(axis=-1, keepdims=True), np.ptp(x, axis=-1, keepdims=True)
    z = np.atleast_2d((x - least) / span)
    mean, variance = _mean(z)[:, :, None], z.var(axis=-1)[:, None, None]
    limits = math.log(0.5 / x.shape[-1]), math.log(4)
    log_gaps, reach = np.full((2, len(z), 1), sum(limits) / 2), (limits[1] - limits[0]) / 2
    for _ in range(3):  # A grid, refined twice, because the likelihood is flat in the ends.
        grid = np.clip(log_gaps + reach * np.linspace(-1, 1, 7), *limits)
        below, above = np.exp(grid)
        width = 1 + below[:, :, None] + above[:, None, :]
        a, b = _beta_shapes((mean + below[:, :, None]) / width, variance / width**2)
        left = np.hstack([_mean(np.log(z + gap[:, None])) for gap in below.T])[:, :, None]
        right = np.hstack([_mean(np.log(1 - z + gap[:, None])) for gap in above.T])[:, None, :]
        score = (a - 1) * left + (b - 1) * right - (a + b - 1) * np.log(width)
        best = np.divmod((score - special.betaln(a, b)).reshape(len(z), -1).argmax(axis=1), 7)
        log_gaps, reach = np.take_along_axis(grid, np.array(best)[:, :, None], axis=2), reach / 3
    below, above = np.exp(log_gaps).reshape(2, *span.shape)
    lower = least - below * span
    return beta_between(x, lower, lower + span * (1 + below + above))


def _build_lognormal(log_std: float, _: float, median: float) -> Distribution:
    mean = median * math.exp(log_std**2 / 2)
    return LogNormal(mean, mean * math.sqrt(math.expm1(log_std**2)))


def _build_weibull(shape: float, _: float, scale: float) -> Distribution:
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    mean = scale * math.exp(first)
    return Weibull(mean, mean * math.sqrt(math.expm1(second - 2 * first)))


def _build_gumbel(location: float, scale: float) -> Distribution:
    return Gumbel(location + np.euler_gamma * scale, scale * math.pi / math.sqrt(6))


class Family(NamedTuple):
    """SciPy's family, our estimator for it, and what makes our own class of its parameters.

    ``by_location_and_scale`` gives SciPy's parameters from two that any data can be searched over,
    which for a ``positive`` family belong to the logarithms. ``sample_std`` says that the scale is
    estimated with n - 1, and ``kinked`` that the density has a corner.
    """

    scipy: Any
    estimate: Callable[[Array], Parameters]
    own: Callable[..., Distribution] | None = None
    n_parameters: int = 2
    positive: bool = False
    bounded: bool = False
    by_location_and_scale: Callable[[Array, Array], Parameters] | None = None
    sample_std: bool = False
    kinked: bool = False

    def build(self, parameters: Parameters) -> Distribution:
        """Return the distribution with one sample's parameters."""
        numbers = [float(np.squeeze(value)) for value in parameters]
        return self.own(*numbers) if self.own else ScipyDistribution(self.scipy(*numbers))


def _as_given(location: Array, scale: Array) -> Parameters:
    return location, scale


FAMILIES = {
    "normal": Family(stats.norm, _normal, Normal, by_location_and_scale=_as_given, sample_std=True),
    "lognormal": Family(
        stats.lognorm,
        _lognormal,
        _build_lognormal,
        positive=True,
        by_location_and_scale=lambda m, s: (s, 0.0, np.exp(m)),
        sample_std=True,
    ),
    "weibull": Family(
        stats.weibull_min,
        _weibull,
        _build_weibull,
        positive=True,
        by_location_and_scale=lambda m, s: (1 / s, 0.0, np.exp(m)),
    ),
    "gumbel": Family(stats.gumbel_r, _gumbel, _build_gumbel, by_location_and_scale=_as_given),
    "gamma": Family(
        stats.gamma,
        _gamma,
        lambda k, _, s: Gamma(k * s, k**0.5 * s),
        positive=True,
        by_location_and_scale=lambda m, s: (s**-2, 0.0, np.exp(m) * s**2),
    ),
    "logistic": Family(stats.logistic, _logistic, by_location_and_scale=_as_given),
    "laplace": Family(stats.laplace, _laplace, by_location_and_scale=_as_given, kinked=True),
    "uniform": Family(stats.uniform, _uniform, lambda a, w: Uniform(a, a + w), bounded=True),
    "beta": Family(stats.beta, _beta, n_parameters=4, bounded=True),
}

_BY_MOMENTS: dict[str, Callable[[float, float], Distribution]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "weibull": Weibull,
    "gumbel": Gumbel,
    "gamma": Gamma,
    "logistic": lambda mean, std: ScipyDistribution(stats.logistic(mean, std * 3**0.5 / math.pi)),
    "laplace": lambda mean, std: ScipyDistribution(stats.laplace(mean, std / 2**0.5)),
    "uniform": lambda mean, std: Uniform(mean - 3**0.5 * std, mean + 3**0.5 * std),
}


def by_moments(family: str, mean: float, std: float) -> Distribution:
    """Return the member of a two-parameter family that has this mean and std."""
    checks.one_of("family", family, _BY_MOMENTS)
    return _BY_MOMENTS[family](mean, std)
