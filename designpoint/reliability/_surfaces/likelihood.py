"""The prior of a local surface, and the search for its most probable hyperparameters.

`designpoint.surrogates.Kriging` gives its trend no prior, so it needs more runs than variables. A
failure mode that has just come to light has one run, so here the linear trend is part of the
kernel, and all hyperparameters have priors too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import lapack

from designpoint._core.types import Array

from .scales import Runs

_PRIORS = {
    "smooth": (1.0, 1.5),
    "inverse_length": (0.3, 0.6),
    "rough": (0.003, 3.0),
    "own": (0.7, 1.3),
    "far": (0.01, 3.0),
}
"""The median and the logarithm's std of each hyperparameter. Sizes refer to a typical slope.

``smooth`` and ``rough`` are the stds of a Gaussian and a Matérn 3/2 process about the trend.
``own`` is the odds of the variance that pieces do not share. ``far`` lets the surface miss distant
runs."""
_ANY_SLOPE, _ANY_BEND = 0.25, 0.1
"""Each variable keeps this part of the mean relevance for its slope, and for its curvature: a mode
may yet turn up that depends on what has had no effect so far."""
_RELEVANCE_PRIOR = (1.0, 1.3)
_NOISE_PRIORS = {False: (1e-5, 2.0), True: (0.02, 2.0), None: (1e-3, 2.0)}
"""For an output whose repeated runs showed no noise, one whose did, and one that has none."""
_REACH = 4.5
"""No hyperparameter goes more of its prior's stds from the median."""
MEAN_VARIANCE, _JITTER = 10.0, 1e-13
_WARPING_STD = 0.5
"""The prior's scale of the output's warping, over the inverse of the output's spread. Its tails are
heavy, for an output that spans decades."""


class Hyperparameters(NamedTuple):
    """The logarithms of each variable's relevance, of `_PRIORS` and of the noise; and the scales.

    The output is warped at ``rate``. With ``logarithmic`` inputs too, a power law is a plane.
    """

    logs: Array
    rate: float = 0.0
    logarithmic: bool = False

    @classmethod
    def prior(cls, runs: Runs) -> "Hyperparameters":
        return cls(_prior(runs)[0])


def _prior(runs: Runs) -> Array:
    rows = [_RELEVANCE_PRIOR] * runs.x.shape[1] + [*_PRIORS.values(), _NOISE_PRIORS[runs.noisy]]
    medians, stds = np.transpose(rows)
    return np.array([np.log(medians), stds])


class Kernel:
    """The covariance of pieces at scaled points, in units of the process variance."""

    def __init__(self, logs: Array) -> None:
        values = np.exp(logs)
        self.relevance, sizes = np.split(values**2, [-len(_PRIORS) - 1])
        self.smooth, self.decay, self.rough, _, self.far, self.noise = sizes
        self.own = float(special.expit(2 * logs[-3]))
        self.slopes = self.relevance + _ANY_SLOPE**2 * self.relevance.mean()
        self.bends = self.decay * (self.relevance + _ANY_BEND**2 * self.relevance.mean())

    def terms(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """Return the Gaussian term, and the Matérn term's exponential and distance."""
        a, b = a * self.bends**0.5, b * self.bends**0.5
        exponent = a @ b.T
        exponent -= (a * a).sum(axis=1)[:, None] / 2
        exponent -= (b * b).sum(axis=1) / 2
        distance = np.sqrt(-8 * np.minimum(exponent, 0, out=exponent))
        return self.smooth * np.exp(exponent), self.rough * np.exp(-distance), distance

    def within(self, a: Array, b: Array, terms: tuple[Array, Array, Array] | None = None) -> Array:
        """Return the covariance of one piece, apart from the mean of all pieces."""
        smooth, rough, distance = terms or self.terms(a, b)
        return np.asarray((a * self.slopes) @ b.T + 1 + smooth + rough * (1 + distance))

    def coupling(self, pieces: Array, others: Array) -> Array:
        return np.where(pieces[:, None] == others, 1, 1 - self.own)

    def across(self, within: Array, pieces: Array, others: Array) -> Array:
        return np.asarray(within * self.coupling(pieces, others) + MEAN_VARIANCE)

    def __call__(self, a: Array, pieces: Array, b: Array, others: Array) -> Array:
        return self.across(self.within(a, b), pieces, others)

    def variance(self, t: Array) -> Array:
        return np.asarray(t**2 @ self.slopes + 1 + self.smooth + self.rough + MEAN_VARIANCE)

    def slope(self, a: Array, b: Array, weights: Array) -> Array:
        """Return the gradient of ``within(a, b) @ weights`` at each of ``a``."""
        smooth, rough, _ = self.terms(a, b)
        pulls = (smooth + 4 * rough) * weights
        bent = pulls @ b - pulls.sum(axis=1)[:, None] * a
        return np.asarray(self.slopes * (weights @ b) + self.bends * bent)

    def derivatives(self, t: Array, terms: tuple[Array, Array, Array], pulls: Array) -> Array:
        """Differentiate half the sum of ``pulls * within(t, t)`` by all logs but the last three."""
        smooth, rough, distance = terms
        linear, bends = ((pulls @ t) * t).sum(axis=0), pulls * (smooth + 4 * rough)
        by_length = ((bends @ t) * t).sum(axis=0) - bends.sum(axis=0) @ t**2
        by_relevance = linear + _ANY_SLOPE**2 * linear.mean()
        by_relevance += self.decay * (by_length + _ANY_BEND**2 * by_length.mean())
        by_rough = np.vdot(pulls, rough * (1 + distance))
        by_sizes = np.vdot(pulls, smooth), by_length @ self.bends, by_rough
        return np.concatenate([by_relevance * self.relevance, by_sizes])

    def nugget(self, t: Array, outside: Array) -> Array:
        return np.asarray(self.noise + self.far * outside**4 + _JITTER * self.variance(t))


def cholesky(covariance: Array, nugget: Array) -> Array:
    """Return the lower factor. The nugget grows if round-off leaves the matrix indefinite."""
    extra = 0.0
    while True:
        factor, failed = lapack.dpotrf(covariance + np.diag(nugget + extra), lower=1)
        if not failed:
            return np.asarray(factor)
        extra = 10 * extra or _JITTER * np.nan_to_num(covariance.diagonal()).max()


def as_observation(means: Array, stds: Array, least: float) -> tuple[Array, Array]:
    """Return the Gaussian observations that act on normal variables as being positive does."""
    scores = np.maximum(means / stds, -1e3)
    rise = np.sqrt(2 / np.pi) / special.erfcx(-scores.clip(max=30) / np.sqrt(2))
    shrink = np.clip(rise * (rise + scores), least, 1 - least)
    return means + rise * stds / shrink, stds**2 * (1 / shrink - 1)


def warped(runs: Runs, rate: float, sizes: Array) -> tuple[Array, float]:
    """Return the warped outputs over their pieces' ``sizes``, less their mean; and that mean."""
    y = runs.warp(runs.y, rate) / sizes
    mean = float(y @ runs.weights / runs.weights.sum())
    return y - mean, mean


def misfit(runs: Runs, factor: Array, rate: float, sizes: Array) -> tuple[float, float]:
    """Return minus the log likelihood with the warping's prior, and the process variance."""
    white, n = lapack.dtrtrs(factor, warped(runs, rate, sizes)[0], lower=1)[0], len(runs.y)
    variance = max(float(white @ white) / n, 1e-200)
    jacobian = np.log(np.maximum(1 + rate * runs.y, 1e-12) * sizes).sum()
    value = n / 2 * np.log(variance) + np.log(factor.diagonal()).sum() + jacobian
    return float(value + 2 * np.log1p((rate * runs.spread / _WARPING_STD) ** 2 / 4)), variance


def prior_misfit(runs: Runs, logs: Array) -> float:
    medians, stds = _prior(runs)
    return float((((logs - medians) / stds) ** 2).sum() / 2)


def tune(runs: Runs, pieces: Array, start: Hyperparameters, steps: int) -> Hyperparameters:
    """Choose the scales of inputs and output, then take some quasi-Newton steps on the rest."""
    pieces = np.unique(pieces, return_inverse=True)[1]
    sizes = runs.sizes(pieces, start.rate, start.logarithmic)[pieces]
    start = min(_scales(runs, pieces, sizes, start.logs, log) for log in (False, True))[1]
    sizes = runs.sizes(pieces, start.rate, start.logarithmic)[pieces]
    t = runs.region.scale(runs.x, start.logarithmic)
    y, same = warped(runs, start.rate, sizes)[0], pieces[:, None] == pieces

    def objective(logs: Array) -> tuple[float, Array]:
        kernel = Kernel(logs)
        terms = kernel.terms(t, t)
        within = kernel.within(t, t, terms)
        factor = cholesky(kernel.across(within, pieces, pieces), kernel.nugget(t, runs.outside))
        value, variance = misfit(runs, factor, start.rate, sizes)
        # Each derivative is half the sum of this matrix times the covariance's derivative.
        pulls = lapack.dpotri(factor, lower=1)[0]
        pulls += np.tril(pulls, -1).T
        weights = pulls @ y
        pulls -= np.outer(weights, weights / variance)
        diagonal = pulls.diagonal().copy()
        by_own = -kernel.own * (1 - kernel.own) * (pulls * within)[~same].sum()
        pulls *= kernel.coupling(pieces, pieces)
        by_nugget = kernel.far * diagonal @ runs.outside**4, kernel.noise * diagonal.sum()
        return value, np.r_[kernel.derivatives(t, terms, pulls), by_own, by_nugget]

    return start._replace(logs=most_probable(runs, objective, start.logs, steps))


def most_probable(
    runs: Runs, objective: Callable[[Array], tuple[float, Array]], start: Array, steps: int
) -> Array:
    """Take quasi-Newton steps on minus a log likelihood and its gradient, with the priors added."""
    medians, stds = _prior(runs)

    def with_prior(logs: Array) -> tuple[float, Array]:
        value, gradient = objective(logs)
        return value + prior_misfit(runs, logs), gradient + (logs - medians) / stds**2

    bounds = np.column_stack([medians - _REACH * stds, medians + _REACH * stds])
    options = {"maxfun": steps, "maxiter": steps, "gtol": 0.2}
    found = optimize.minimize(with_prior, start, jac=True, bounds=bounds, options=options)
    return np.asarray(found.x)


def _scales(
    runs: Runs, pieces: Array, sizes: Array, logs: Array, logarithmic: bool
) -> tuple[tuple[float, bool], Hyperparameters]:
    """Return the best warping of the output for these inputs, after a key to sort by."""
    t, kernel = runs.region.scale(runs.x, logarithmic), Kernel(logs)
    factor = cholesky(kernel(t, pieces, t, pieces), kernel.nugget(t, runs.outside))

    def rate(sign: float, offset: float) -> float:
        return float(sign / (max((-sign * runs.y).max(), 0) + runs.spread * np.exp(offset)))

    def value(offset: float, sign: float) -> float:
        return misfit(runs, factor, rate(sign, offset), sizes)[0]

    poles = ((offset, sign) for sign in (1, -1) for offset in runs.pole_offsets(sign))
    _, offset, sign = min((value(*pole), *pole) for pole in poles)
    bounds = offset - 1.5, offset + 1.5
    found = optimize.minimize_scalar(value, bounds=bounds, args=(sign,), options={"xatol": 3e-3})
    least, best = min((found.fun, rate(sign, found.x)), (misfit(runs, factor, 0, sizes)[0], 0.0))
    return (least, logarithmic), Hyperparameters(logs, best, logarithmic)
