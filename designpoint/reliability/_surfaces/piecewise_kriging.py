"""Kriging for an output that is the least of several smooth pieces."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg import lapack

from designpoint._core.types import Array

from . import likelihood
from .likelihood import Hyperparameters, Kernel
from .scales import Runs

_PIECE_PENALTY, _STENCIL_CREDIT = 6.0, 10.0
"""What a further piece must add to the log likelihood, and how much less if it has a stencil of its
own. Two pieces are easily joined later, but one that holds two modes is hard to split."""
_ALIKE = 0.003
"""Pieces that share all but this part of their variance are copies, and get no such credit."""
_CLEAR, _MAX_BOUNDS = 1.5, 60
"""A piece that lies this many stds above a run learns nothing from it. At most so many do."""


class PiecewiseKriging:
    """Each run gives the value of its own one of ``pieces``, and a lower bound of the others.

    Values are warped, which keeps their sign and which piece is the least. ``evidence`` is the log
    posterior density, by which fits to the same runs compare.
    """

    def __init__(self, runs: Runs, pieces: Array, settings: Hyperparameters) -> None:
        self.runs, self.settings, self.kernel = runs, settings, Kernel(settings.logs)
        self.pieces = np.unique(pieces, return_inverse=True)[1]
        self.n_pieces = int(self.pieces.max()) + 1
        self._t, self._rows = self._scale(runs.x), self.pieces
        self._sizes = runs.sizes(self.pieces, settings.rate, settings.logarithmic)
        sizes = self._sizes[self.pieces]
        self._y, self._mean = likelihood.warped(runs, settings.rate, sizes)
        self._nugget = self.kernel.nugget(self._t, runs.outside)
        self._within = self.kernel.within(self._t, self._t)
        self._solve(self._within, self._y, self._nugget)
        misfit, self._variance = likelihood.misfit(runs, self._factor, settings.rate, sizes)
        misfit += likelihood.prior_misfit(runs, settings.logs) + _PIECE_PENALTY * self.n_pieces
        further = max(len(set(self.stencil_pieces.values())) - 1, 0)
        misfit -= _STENCIL_CREDIT * further * self.kernel.own / (self.kernel.own + _ALIKE)
        self.evidence = -misfit + (self._add_lower_bounds() if self.n_pieces > 1 else 0.0)
        self.noise = self._sizes * np.sqrt(self._variance * self._nugget.min())
        """The std of a run about each piece: the solver's noise, or else round-off."""

    @property
    def stencil_pieces(self) -> dict[int, int]:
        """The piece of most runs of each stencil."""
        stencils = self.runs.stencils
        return {
            k: int(np.bincount(self.pieces[stencils == k]).argmax()) for k in set(stencils) - {-1}
        }

    def warp(self, y: Array) -> Array:
        return self.runs.warp(y, self.settings.rate)

    def unwarp(self, values: Array) -> Array:
        return np.asarray(values * special.exprel(self.settings.rate * values))

    def mean(self, x: Array) -> Array:
        """Return the values at points, a column for each piece."""
        within = self.kernel.within(self._scale(x), self._t)
        return self._means(within)

    def std(self, x: Array) -> Array:
        """Return the prediction uncertainty of `mean`, without the noise."""
        t = self._scale(x)
        return self._std(t, self.kernel.within(self._t, t))

    def covariance(self, x: Array, pieces: Array) -> Array:
        """Return the covariance matrix of one piece's value at each point."""
        t = self._scale(x)
        white = self._inverse @ self.kernel(self._t, self._rows, t, pieces)
        left, sizes = self.kernel(t, pieces, t, pieces) - white.T @ white, self._sizes[pieces]
        return np.asarray(self._variance * np.outer(sizes, sizes) * left)

    def slopes(self) -> Array:
        """Return the gradient of each run's own piece there, by the scaled coordinates."""
        t = self._t[: len(self.pieces)]
        slopes = np.empty_like(t)
        for j, weights in enumerate(self._piece_weights.T):
            own = self.pieces == j
            slopes[own] = self._sizes[j] * self.kernel.slope(t[own], self._t, weights)
        return slopes

    def classify(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the likeliest piece of new runs, and their errors in its stds."""
        stds = np.hypot(self.std(x), self.noise)
        return self._likeliest((self.warp(y)[:, None] - self.mean(x)) / stds, stds)

    def leave_one_out(self) -> Array:
        """Return each run's error from its own piece, when that is fitted to all the others."""
        errors = self._weights / (self._inverse**2).sum(axis=0)
        return np.asarray(errors[: len(self.pieces)] * self._sizes[self.pieces])

    def reclassify(self) -> tuple[Array, Array]:
        """Classify each of its own runs by all the others (leave-one-out; Dubrule 1983)."""
        n = len(self._y)
        within, inverse = self._within[:, :n], self._inverse[:, :n]
        precision, prior = (inverse**2).sum(axis=0), self.kernel.variance(self._t[:n])
        errors = (self.warp(self.runs.y)[:, None] - self._means(within.T)) / self._sizes
        variances = np.empty_like(errors)
        for j, white in enumerate(self._whiten_each(within)):
            influence = (inverse * white).sum(axis=0)
            errors[:, j] += influence * self._weights[:n] / precision
            left = prior - (white**2).sum(axis=0) + influence**2 / precision
            variances[:, j] = np.maximum(left, 0) + self._nugget
        stds = np.sqrt(self._variance * variances)
        return self._likeliest(errors / stds, stds * self._sizes)

    def _scale(self, x: Array) -> Array:
        return self.runs.region.scale(x, self.settings.logarithmic)

    def _means(self, within: Array) -> Array:
        return np.asarray((within @ self._piece_weights + self._level) * self._sizes)

    def _solve(self, within: Array, y: Array, nugget: Array) -> None:
        rows, each = self._rows, np.arange(self.n_pieces)
        self._factor = likelihood.cholesky(self.kernel.across(within, rows, rows), nugget)
        self._inverse = lapack.dtrtri(self._factor, lower=1)[0]
        self._weights = lapack.dpotrs(self._factor, y, lower=1)[0]
        self._piece_weights = self._weights[:, None] * self.kernel.coupling(rows, each)
        shared = self.kernel.across(np.zeros((len(y), 1)), rows, each[:1])
        self._level = self._mean + self._weights @ shared

    def _whiten_each(self, within: Array) -> Iterator[Array]:
        """Yield, for each piece, its whitened covariance with the runs. Most of that is shared."""
        shared = self._inverse @ self.kernel.across(within, self._rows, np.array([-1]))
        for j in range(self.n_pieces):
            own = self._rows == j
            yield shared + self.kernel.own * self._inverse[:, own] @ within[own]

    def _std(self, t: Array, within: Array) -> Array:
        explained = [np.einsum("ij,ij->j", white, white) for white in self._whiten_each(within)]
        left = (self.kernel.variance(t) - explained).clip(0).T
        return np.asarray(np.sqrt(self._variance * left) * self._sizes)

    def _add_lower_bounds(self) -> float:
        """Condition on no piece lying below any run, and return the log probability of that.

        Each bound becomes the Gaussian observation with the same effect on the mean and the
        variance (assumed density filtering), the most telling one first.
        """
        x, y = self.runs.x, self.warp(self.runs.y)
        noise = self._variance * np.outer(self._nugget, self._sizes**2)
        gaps = self._means(self._within) - y[:, None]
        scores = gaps / np.sqrt(self._std(self._t, self._within) ** 2 + noise)
        scores[np.arange(len(x)), self.pieces] = np.inf
        order = np.argsort(scores, axis=None)[: min(2 * _MAX_BOUNDS, (scores < _CLEAR).sum())]
        if not len(order):
            return 0.0
        rows, pieces = np.unravel_index(order, scores.shape)
        gaps, covariance = gaps[rows, pieces], self.covariance(x[rows], pieces)
        noise = noise[rows, pieces]
        used, values, variances, log_probability = list[int](), [], [], 0.0
        while len(used) < min(_MAX_BOUNDS, len(rows)):
            stds = np.sqrt(covariance.diagonal().clip(0) + noise)
            scores = gaps / stds
            scores[used] = np.inf
            if (score := scores[i := int(scores.argmin())]) > _CLEAR:
                break
            log_probability += special.log_ndtr(score)
            rise = np.sqrt(2 / np.pi) / special.erfcx(-score / np.sqrt(2))
            shrink = float(np.clip(rise * (rise + score), 1e-3, 1)) if score > -1e3 else 1.0
            used.append(i)
            values.append(y[rows[i]] + gaps[i] + rise * stds[i] / shrink)
            variances.append(stds[i] ** 2 * (1 / shrink - 1) + noise[i])
            # Round-off can leave a correlation above 1 between values that are all but known.
            pulls = np.clip(covariance[i] / stds[i], -stds, stds)
            gaps, covariance = gaps + rise * pulls, covariance - shrink * np.outer(pulls, pulls)
        index = np.r_[np.arange(len(x)), rows[used]]
        self._t, self._rows = self._t[index], np.r_[self.pieces, pieces[used]]
        self._within = self._within[np.ix_(index, index)]
        sizes = self._sizes[pieces[used]]
        nugget = np.r_[self._nugget, variances / sizes**2 / self._variance]
        self._solve(self._within, np.r_[self._y, values / sizes - self._mean], nugget)
        return float(log_probability)

    def _likeliest(self, errors: Array, stds: Array) -> tuple[Array, Array]:
        """A run is likely of a piece if that piece may have its value and the others lie above."""
        # The ratio of the normal density to its tail, by the scaled error function.
        pieces = np.log(special.erfcx(errors.clip(-25) / np.sqrt(2)) * stds) - errors.clip(max=-25)
        chosen = pieces.argmin(axis=1)
        return chosen, errors[np.arange(len(chosen)), chosen]
