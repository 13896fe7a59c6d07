"""Goodness of fit for intervals: simulated samples are censored and rounded as the real one was."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core.types import Array
from designpoint.probability._distributions.base import Distribution

from .censored_estimation import Intervals, estimate
from .observations import Observations, shows_scatter
from .parameter_estimation import Family, Parameters

_MOST_SEEN, _MOST_VALUES = 200, 5000
"""A simulated sample is cut to about the first number of values that are no run-outs, at which the
scaled statistics are near their limit distributions, and to the second in all."""
_NARROW = 1e-5
"""An interval with less probability counts as one value, since its slope would cause round-off."""
_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Censoring:
    """How a test turns true values into observations.

    A value is reported as the one of the ``bins`` that holds it, or else read off the gauge. It is
    a run-out if it passes its specimen's limit.
    """

    seen: Observations
    bins: Array

    @classmethod
    def of(cls, seen: Observations) -> "Censoring | None":
        """Return None if the intervals overlap, since nothing then tells how they came about."""
        ends = np.column_stack([seen.lower, seen.upper])[seen.n_read :]
        bins = np.unique(ends[np.isfinite(ends[:, 1])], axis=0)
        read = seen.points[: seen.n_read, None]
        if (bins[1:, 0] < bins[:-1, 1]).any() or ((bins[:, 0] < read) & (read < bins[:, 1])).any():
            return None
        if not seen.n_read:  # Nothing is read between inspections either.
            edges = np.unique(np.r_[-np.inf, ends.ravel(), np.inf])
            bins = np.column_stack([edges[:-1], edges[1:]])
        return cls(seen, bins)

    def simulate(
        self, family: Family, parameters: Parameters, n_samples: int, rng: np.random.Generator
    ) -> Intervals:
        """Return those of the samples that could be fitted, as the real one could."""
        seen = self.seen
        share = min(1, _MOST_SEEN / np.isfinite(seen.upper).sum(), _MOST_VALUES / len(seen))
        limits = self._limits(
            rng.permutation(len(seen))[: math.ceil(share * len(seen))], n_samples, rng
        )
        x = family.scipy.rvs(*parameters, size=limits.shape, random_state=rng)
        lower = upper = np.maximum(x, 1e-300) if family.positive else x
        if seen.step:
            lower = seen.lower[0] + seen.step * np.floor((x - seen.lower[0]) / seen.step)
            upper = lower + seen.step
        if len(self.bins):
            start, end = self.bins.T[:, np.searchsorted(self.bins[:-1, 1], x)]
            inside = (start < x) & (x <= end)
            lower, upper = np.where(inside, start, lower), np.where(inside, end, upper)
        lower, upper = np.where(x > limits, limits, lower), np.where(x > limits, np.inf, upper)
        usable = shows_scatter(lower, upper, seen.step)
        return (
            Intervals.of(lower[usable], upper[usable])
            if usable.any()
            else Intervals(x[:0], x[:0], x[:0])
        )

    def _limits(self, specimens: Array, n_samples: int, rng: np.random.Generator) -> Array:
        """Draw the value at which each specimen's test would have been stopped.

        A run-out keeps its own. One that failed gets a later one, from the Kaplan-Meier estimate
        of the limits: the conditional bootstrap.
        """
        points, out = self.seen.points, np.isinf(self.seen.upper)
        limits, counts = np.unique(points[out], return_counts=True)
        at_risk = len(points) - np.searchsorted(np.sort(points), limits)
        passing = np.r_[1, np.cumprod(1 - counts / at_risk)]
        own = points[specimens]
        chances = passing[np.searchsorted(limits, own)] * rng.random((n_samples, len(own)))
        drawn = np.r_[limits, np.inf][np.searchsorted(-passing[1:], -chances)]
        return np.where(out[specimens], own, drawn)


def distances(data: Intervals, family: Family, parameters: Parameters) -> tuple[Array, Array]:
    """Return the Kolmogorov-Smirnov and Anderson-Darling statistics of each sample.

    In the empirical distribution, each value is spread over its interval as the fit has it. On the
    scale of the fit's probability that is a broken line, and for exact values the usual stairs.
    """
    with np.errstate(over="ignore"):
        a, b = (family.scipy.cdf(x, *parameters).clip(1e-300, 1 - 1e-16) for x in data[:2])
    n = data.counts.sum(axis=1)
    shares, narrow = data.counts / n[:, None], b - a < _NARROW
    a, b = np.where(narrow, (a + b) / 2, [a, b])
    slopes, ends = ~narrow * shares / np.maximum(b - a, _NARROW), np.zeros((len(a), 2))
    knots = np.hstack([ends + np.array([1e-300, 1 - 1e-16]), a, b])
    order = np.argsort(knots, axis=1, kind="stable")
    u, bends, jumps = (
        np.take_along_axis(part, order, axis=1)
        for part in (
            knots,
            np.hstack([ends, slopes, -slopes]),
            np.hstack([ends, narrow * shares, 0 * a]),
        )
    )
    widths, slope = np.diff(u, axis=1), bends.cumsum(axis=1)[:, :-1] - 1
    after = (slope * widths + jumps[:, :-1]).cumsum(axis=1)
    before, u = after - slope * widths, u[:, :-1]
    # The integral of a squared line over u (1 - u), from the line's values at 0 and at 1.
    at_0, at_1 = before - slope * u, before + slope * (1 - u)
    logs = np.log1p(widths / u), np.log1p(widths / np.maximum(1 - u - widths, 1e-16))
    ad = n * (at_0**2 * logs[0] + at_1**2 * logs[1] - slope**2 * widths).sum(axis=1)
    return np.maximum(np.abs(before), np.abs(after)).max(axis=1), ad


def null_distances(
    censoring: Censoring,
    family: Family,
    parameters: Parameters,
    n_samples: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the `distances` of samples that are drawn from the fit, and fitted again."""
    simulated = censoring.simulate(family, parameters, n_samples, rng)
    if not len(simulated.counts):
        return np.empty(0), np.empty(0)
    refitted, found = estimate(simulated, family, censoring.seen, _TOLERANCE)
    ks, ad = distances(simulated, family, refitted)
    return ks[found] * math.sqrt(simulated.counts[0].sum() / len(censoring.seen)), ad[found]


def quantile_plot(seen: Observations, distribution: Distribution) -> pd.DataFrame:
    """Set each value that has both bounds beside its fitted quantile and a pointwise 95% band.

    Its rank counts the censored values that the fit expects below it. The band is wider by half its
    interval, since the value stands at the middle of that.
    """
    closed, points = seen.closed, seen.points
    order = np.argsort(points[closed], kind="stable")
    x, half = points[closed][order], (seen.upper - seen.lower)[closed][order] / 2
    rank, p = np.arange(1.0, len(x) + 1), distribution.cdf(x)
    others = np.column_stack([seen.lower, seen.upper])[~closed]
    for ends, count in zip(*np.unique(others, axis=0, return_counts=True), strict=True):
        a, b = distribution.cdf(ends)
        rank += count * np.clip((p - a) / max(b - a, 1e-300), 0, 1)
    lower, median, upper = stats.beta.ppf([[0.025], [0.5], [0.975]], rank, len(seen) + 1 - rank)
    return pd.DataFrame(
        {
            "probability": median,
            "sample": x,
            "fitted": distribution.ppf(median),
            "lower": distribution.ppf(lower) - half,
            "upper": distribution.ppf(upper) + half,
        }
    )
