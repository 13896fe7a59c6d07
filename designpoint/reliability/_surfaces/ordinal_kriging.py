"""Kriging that knows only the signs of the runs and their order.

No monotone distortion changes those, and no jump. Where the output is a verdict, the signs alone
are left, and this is a Gaussian-process classifier.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special, stats
from scipy.linalg import lapack

from designpoint._core.types import Array

from . import likelihood
from .likelihood import Hyperparameters, Kernel
from .scales import Runs

_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.05
"""All sites are updated at once, by this part of their change, until no cavity moves by the last
number in its stds."""
_STEPS = 6
"""The evaluations of the likelihood between two rounds of expectation propagation."""
_TILT = 3.0
"""The order may also lean from the signs as a whole, by slopes of this many times its noise."""
_ZERO = -1


class _Sites(NamedTuple):
    """Gaussian observations that stand for inequalities: run ``pairs[i][0]`` lies above the other.

    The other may be `_ZERO`, or the first may.
    """

    pairs: list[tuple[int, int]]
    values: Array
    variances: Array


class OrdinalKriging:
    """A Gaussian process with the runs' signs and order, by expectation propagation.

    It answers as a `PiecewiseKriging` of one piece does. The order may be noisier than the signs,
    as where the size of a jump changes from place to place: the kernel's ``far`` is that noise.
    ``evidence`` is the log probability of the signs and the order, with the priors.
    """

    n_pieces = 1
    _sites: _Sites

    def __init__(self, runs: Runs, settings: Hyperparameters, last: Self | None = None) -> None:
        self.runs, self.settings, self.kernel = runs, settings, Kernel(settings.logs)
        self.noise = np.sqrt([self.kernel.noise])
        self._t = runs.region.scale(runs.x, settings.logarithmic)
        pairs, n = _inequalities(runs.y), len(runs.y)
        each = sparse.eye_array(n + 1, n, format="csr")
        self._contrasts = each[[i for i, _ in pairs]] - each[[j for _, j in pairs]]
        orders = self._contrasts * np.array([[_ZERO not in pair] for pair in pairs])
        tilts = _TILT * (orders @ self._t)
        self._order_noise = (orders @ orders.T).toarray() + tilts @ tilts.T
        prior = self._prior(self.kernel, self.kernel.within(self._t, self._t))
        self._sites, log_probability = _propagate(
            prior, _first_sites(pairs, prior, last._sites if last else None)
        )
        inverse = lapack.dtrtri(likelihood.cholesky(prior, self._sites.variances), lower=1)[0]
        self._whitener = inverse @ self._contrasts
        self._weights = (inverse @ self._sites.values) @ self._whitener
        # Signs and order say nothing of the surface's size. Its uncertainty would give a Gaussian
        # posterior some chance of the opposite sign everywhere, so the size is taken as known.
        at_sites = inverse.T @ (inverse @ self._sites.values)
        means = prior @ at_sites
        self._size = np.sqrt(means @ at_sites + means**2 @ (1 / self._sites.variances))
        self._whitener = np.vstack([self._whitener, self._weights / self._size])
        self.evidence = log_probability - likelihood.prior_misfit(runs, settings.logs)

    def tuned(self) -> Self:
        """Return the surface after some steps towards more probable hyperparameters."""
        t, sites = self._t, self._sites

        def objective(logs: Array) -> tuple[float, Array]:
            kernel = Kernel(logs)
            terms = kernel.terms(t, t)
            prior = self._prior(kernel, kernel.within(t, t, terms))
            factor = likelihood.cholesky(prior, sites.variances)
            pulls = lapack.dpotri(factor, lower=1)[0]
            pulls += np.tril(pulls, -1).T
            weights = pulls @ sites.values
            pulls -= np.outer(weights, weights)
            by_far = kernel.far * np.vdot(pulls, self._order_noise)
            pulls = self._contrasts.T @ (self._contrasts.T @ pulls).T
            gradient = kernel.derivatives(t, terms, pulls), 0, by_far, kernel.noise * pulls.trace()
            return weights @ sites.values / 2 + np.log(factor.diagonal()).sum(), np.hstack(gradient)

        logs = likelihood.most_probable(self.runs, objective, self.settings.logs, _STEPS)
        return type(self)(self.runs, self.settings._replace(logs=logs), self)

    def mean(self, x: Array) -> Array:
        return np.asarray(self._with_runs(x) @ self._weights)[:, None]

    def std(self, x: Array) -> Array:
        white = self._with_runs(x) @ self._whitener.T
        left = self.kernel.variance(self._scale(x)) - np.einsum("ij,ij->i", white, white)
        return np.asarray(np.sqrt(left.clip(0)))[:, None]

    def covariance(self, x: Array, pieces: Array) -> Array:
        t, white = self._scale(x), self._with_runs(x) @ self._whitener.T
        return np.asarray(self.kernel(t, pieces, t, pieces) - white @ white.T)

    def slopes(self) -> Array:
        """Return the gradient at each run, by the scaled coordinates."""
        return self.kernel.slope(self._t, self._t, self._weights)

    def _scale(self, x: Array) -> Array:
        return self.runs.region.scale(x, self.settings.logarithmic)

    def _with_runs(self, x: Array) -> Array:
        return self.kernel.within(self._scale(x), self._t) + likelihood.MEAN_VARIANCE

    def _prior(self, kernel: Kernel, within: Array) -> Array:
        """Return the covariance of the differences that must be positive."""
        runs = within + likelihood.MEAN_VARIANCE + kernel.noise * np.eye(len(within))
        contrasts = self._contrasts
        return np.asarray(contrasts @ (contrasts @ runs).T + kernel.far * self._order_noise)


def _inequalities(y: Array) -> list[tuple[int, int]]:
    """Compare each run with zero, and with a run of the next value of the same sign."""
    pairs = [(i, _ZERO) if value > 0 else (_ZERO, i) for i, value in enumerate(y)]
    groups = [np.flatnonzero(y == value) for value in np.unique(y)]
    for lower, upper in pairwise(groups):
        if (y[lower[0]] > 0) == (y[upper[0]] > 0):
            n = max(len(lower), len(upper))
            pairs += zip(np.resize(upper, n).tolist(), np.resize(lower, n).tolist(), strict=True)
    return pairs


def _first_sites(pairs: list[tuple[int, int]], prior: Array, last: _Sites | None) -> _Sites:
    """Start from the last fit's sites. A new one starts all but empty."""
    known = {pair: site for pair, *site in zip(*last, strict=True)} if last else {}
    empty = ((0.0, 10 * variance) for variance in prior.diagonal())
    values, variances = np.transpose([*map(known.get, pairs, empty)])
    return _Sites(pairs, values, variances)


def _propagate(prior: Array, sites: _Sites) -> tuple[_Sites, float]:
    """Return the settled sites, and the log probability that all differences are positive."""
    _, values, variances = sites
    scores = np.full(len(values), np.inf)
    for sweep in range(_SWEEPS):
        factor = likelihood.cholesky(prior, variances)
        inverse = lapack.dtrtri(factor, lower=1)[0]
        white, precisions = inverse @ values, np.einsum("ij,ij->j", inverse, inverse)
        errors = white @ inverse / precisions
        # The cavity is the prediction of a difference from all the other sites.
        stds = np.sqrt(np.maximum(1 / precisions - variances, 1e-7 * variances))
        before, scores = scores, (values - errors) / stds
        if np.abs(scores.clip(-3, 3) - before.clip(-4, 3)).max() < _SETTLED or sweep == _SWEEPS - 1:
            break
        new_values, new_variances = likelihood.as_observation(values - errors, stds, 1e-4)
        old, new = (1 - _DAMPING) / variances, _DAMPING / new_variances
        values, variances = (old * values + new * new_values) / (old + new), 1 / (old + new)
    joint = -white @ white / 2 - np.log(factor.diagonal()).sum()
    alone = -(errors**2 * precisions - np.log(precisions)).sum() / 2
    return _Sites(sites.pairs, values, variances), joint - alone + special.log_ndtr(scores).sum()


def log_density_of_gaps(y: Array) -> float:
    """Return the log density of the sorted values, if each gap is about as wide as those before.

    With the probability of their order, that is a density of the values, as other surfaces have.
    """
    sides = np.sort(y[y > 0]), np.sort(-y[y <= 0])
    gaps = [np.diff(side[np.isfinite(side)], prepend=0) for side in sides]
    if not (every := np.concatenate(gaps)).any():
        return 0.0
    least = min(every[every > 0].min(), np.median(every[every > 0]) / len(y))
    total = 0.0
    for logs in (np.log(np.maximum(side, least)) for side in gaps if len(side)):
        sums = np.convolve(logs, np.ones(3))[: len(logs) - 1]
        before = sums / np.arange(1, len(logs)).clip(max=3)
        # The logarithm of an exponential gap has a std of 1.28. The first gap may be anything.
        total += stats.t.logpdf(logs[1:], 3, before, 1.2).sum() - logs.sum() - 2
    return float(total)
