"""Maximum likelihood from intervals, for many samples at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from designpoint._core.types import Array

from .observations import Observations
from .parameter_estimation import Family, Parameters

_STENCIL = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]], dtype=float)
_MAX_ITERATIONS = 200
_MAX_LOG_SCALE = 9.0
"""A scale that ends this many powers of e from the data's own has no finite estimate."""


class Intervals(NamedTuple):
    """A row for each sample, with its different intervals and how often each occurs."""

    lower: Array
    upper: Array
    counts: Array

    @classmethod
    def of(cls, lower: Array, upper: Array) -> "Intervals":
        """Merge the equal intervals of each row. Short rows are padded with counts of 0."""
        order = np.lexsort((upper, lower), axis=-1)
        lower, upper = (np.take_along_axis(ends, order, axis=-1) for ends in (lower, upper))
        new = (lower[:, 1:] != lower[:, :-1]) | (upper[:, 1:] != upper[:, :-1])
        places = np.pad(new.cumsum(axis=1), ((0, 0), (1, 0)))
        index, width = (np.arange(len(lower))[:, None], places), places.max() + 1
        merged = cls(
            *(np.repeat(a[:, :1], width, axis=1) for a in (lower, upper, np.zeros(lower.shape)))
        )
        merged.lower[index], merged.upper[index] = lower, upper
        np.add.at(merged.counts, index, 1)
        return merged

    def take(self, rows: Array) -> "Intervals":
        return Intervals(*(part[rows] for part in self))


def log_likelihood(data: Intervals, family: Family, parameters: Parameters) -> Array:
    """Return each sample's log likelihood: of densities where values are exact, else of masses."""

    def at(function: Callable[..., Array], x: Array, where: Array) -> Array:
        return function(x[where], *(np.broadcast_to(p, x.shape)[where] for p in parameters))

    law, terms, used = family.scipy, np.zeros(data.lower.shape), data.counts > 0
    exact = used & (data.lower == data.upper)
    with np.errstate(all="ignore"):
        terms[exact] = at(law.logpdf, data.lower, exact)
        below = np.zeros(terms.shape)
        below[used & ~exact] = at(law.cdf, data.lower, used & ~exact)
        # In the upper tail, a difference of two cdfs would cancel.
        high, low = below > 0.999, used & ~exact & ~(below > 0.999)
        terms[low] = np.log(at(law.cdf, data.upper, low) - below[low])
        terms[high] = np.log(at(law.sf, data.lower, high) - at(law.sf, data.upper, high))
        total = (terms * data.counts).sum(axis=1)
    return np.where(np.isnan(total), -np.inf, total)


def estimate(
    data: Intervals, family: Family, like: Observations, tolerance: float = 1e-7
) -> tuple[Parameters, Array]:
    """Return the parameters of samples that are ``like`` the real one, and which were found."""
    if (parametrize := family.by_location_and_scale) is None:
        return family.estimate(_spread(data)), np.ones(len(data.counts), bool)
    y = np.log(like.points) if family.positive else like.points
    # A wide start leaves no interval without probability.
    center, unit = y.mean(), max(y.std(), np.ptp(y) / 5)
    # Run-outs fix the probability below their limit far better than either parameter. Measuring
    # the location in scales keeps that ridge of the likelihood straight. It would bend the kinks
    # at the values, though, and the search can follow those only along an axis.
    open_ended = like.closed.mean() < 0.5 and not family.kinked

    def parameters(theta: Array) -> Parameters:
        with np.errstate(all="ignore"):
            scale = unit * np.exp(theta[:, 1:])
            return parametrize(center + (scale if open_ended else unit) * theta[:, :1], scale)

    def objective(theta: Array, rows: Array) -> Array:
        return log_likelihood(data.take(rows), family, parameters(theta))

    theta, found = _maximize(objective, len(data.counts), tolerance)
    if family.sample_std and not like.n_censored:
        n = data.counts.sum(axis=1)
        theta[:, 1] += np.log(n / (n - 1)) / 2
    return parameters(theta), found


def _spread(data: Intervals) -> Array:
    """Return samples with the values of each interval spread evenly over it."""
    counts = data.counts.astype(int).ravel()
    lower, upper, sizes = (np.repeat(part.ravel(), counts) for part in data)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.asarray(lower + (upper - lower) * (places + 0.5) / sizes).reshape(
        len(data.counts), -1
    )


def _maximize(
    objective: Callable[[Array, Array], Array], n: int, tolerance: float
) -> tuple[Array, Array]:
    """Maximise ``n`` functions of two variables, by a pattern search with Newton's step added.

    Newton's method alone would fail on the kinks of Laplace's likelihood.
    """
    theta, steps, rows = np.zeros((n, 2)), np.full(n, 0.3), np.arange(n)
    best = objective(theta, rows)
    for _ in range(_MAX_ITERATIONS):
        at, step = theta[rows], steps[rows, None]
        values = [best[rows], *(objective(at + step * move, rows) for move in _STENCIL)]
        newton = _newton_move(*values)
        values.append(objective(at + step * newton, rows))
        moves = np.stack(np.broadcast_arrays(np.zeros(2), *_STENCIL, newton))
        chosen = np.argmax(values, axis=0), np.arange(len(rows))
        theta[rows], best[rows] = at + step * moves[chosen], np.array(values)[chosen]
        steps[rows] *= np.abs(moves[chosen]).max(axis=1).clip(0.1, 2)
        rows = np.flatnonzero((steps > tolerance) & (np.abs(theta[:, 1]) < _MAX_LOG_SCALE))
        if not len(rows):
            break
    return theta, (steps <= tolerance) & np.isfinite(best)


def _newton_move(middle: Array, *around: Array) -> Any:
    """Return the peak of the parabola through the values at `_STENCIL`, or else a way uphill."""
    with np.errstate(all="ignore"):
        east, west, north, south, up, down = (values - middle for values in around)
        slope = np.array([east - west, north - south]) / 2
        aa, bb = east + west, north + south
        ab = (up + down - aa - bb) / 2
        peak = -np.array([bb * slope[0] - ab * slope[1], aa * slope[1] - ab * slope[0]])
        peak /= (determinant := aa * bb - ab**2)
        move = np.where((determinant > 0) & (aa < 0), peak, 2 * slope / np.abs(slope).max(axis=0))
        move /= np.maximum(np.abs(move).max(axis=0) / 8, 1)
    return np.nan_to_num(move.T)
