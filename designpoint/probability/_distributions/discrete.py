"""A variable that takes separate values, each with its own probability."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designpoint._core.errors import InputError
from designpoint._core.types import Array

from .base import Distribution, checked_probability, standard_from_tails

# Probabilities that were typed to six digits still count as a whole.
_SUM_TOLERANCE = 1e-5
_ROUND_OFF = 1e-13


class Discrete(Distribution):
    """A variable with a few values, such as a load that is on or off.

    Parameters
    ----------
    values : array_like
        The possible values: different numbers, in any order.
    probabilities : array_like
        The probability of each. They must sum to 1.

    Attributes
    ----------
    values, probabilities : ndarray
        The same in rising order of the values, without those of probability 0.

    Notes
    -----
    Each value owns a step of the standard normal axis, which holds its probability.
    `from_standard` is therefore a step function, and `to_standard` gives the median of the step.
    A discrete variable is independent of all others.

    Examples
    --------
    >>> on = Discrete([0, 1], [0.95, 0.05])
    >>> on.mean, float(on.sf(0))
    (0.05, 0.05)
    >>> on.from_standard([0.0, 1.6, 1.7]).tolist()
    [0.0, 0.0, 1.0]
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike) -> None:
        self.values, self.probabilities = _table(values, probabilities)
        self.values.flags.writeable = self.probabilities.flags.writeable = False
        self.mean = float(self.probabilities @ self.values)
        self.std = math.sqrt(self.probabilities @ (self.values - self.mean) ** 2)
        # Entry k is the probability of the first k values, and of the others. Each is summed
        # from its own end, so that both tails keep their precision.
        self._below = np.minimum(np.r_[0, np.cumsum(self.probabilities)[:-1], 1], 1)
        self._above = np.minimum(np.r_[1, np.cumsum(self.probabilities[::-1])[-2::-1], 0], 1)
        self._edges = np.maximum.accumulate(standard_from_tails(self._below, self._above))
        half = self.probabilities / 2
        self._scores = standard_from_tails(self._below[:-1] + half, self._above[1:] + half)
        # A rare value between two common ones may have a step narrower than round-off.
        for k in np.flatnonzero(np.diff(self._edges) <= 0):
            self._edges[k + 1] = np.nextafter(self._edges[k], np.inf)
        self._scores = np.clip(
            self._scores, np.nextafter(self._edges[:-1], np.inf), self._edges[1:]
        )

    def from_standard(self, u: ArrayLike) -> Any:
        """Return the value in whose step each ``u`` lies."""
        return _keep_nan(u, self.values[np.searchsorted(self._edges[1:-1], u)])

    def to_standard(self, x: ArrayLike) -> Any:
        """Return the median of each value's step; between two values, their steps' border."""
        nearest, found = self._find(x)
        between = self._edges[np.searchsorted(self.values, x)]
        return _keep_nan(x, np.where(found, self._scores[nearest], between))

    def pmf(self, x: ArrayLike) -> Any:
        """Return the probability of exactly the value ``x``."""
        nearest, found = self._find(x)
        return _keep_nan(x, np.where(found, self.probabilities[nearest], 0.0))

    def pdf(self, x: ArrayLike) -> Any:
        """Refuse: a discrete variable has a `pmf`, and no density."""
        raise InputError(f"{self!r} is discrete, so it has no density. Use pmf.")

    def cdf(self, x: ArrayLike) -> Any:
        return _keep_nan(x, self._below[self._count_up_to(x)])

    def sf(self, x: ArrayLike) -> Any:
        return _keep_nan(x, self._above[self._count_up_to(x)])

    def ppf(self, p: ArrayLike) -> Any:
        """Return the least value whose `cdf` is at least ``p``."""
        below = checked_probability(p)
        # 0.7 + 0.1 falls short of 0.8 by round-off, which must not move a quantile a whole step.
        index = np.searchsorted(self._below[1:-1], below * (1 - 4 * np.finfo(float).eps))
        return self.values[np.where(below == 1, -1, index)]

    def isf(self, p: ArrayLike) -> Any:
        """Return the least value whose `sf` is at most ``p``."""
        above = checked_probability(p) * (1 + 4 * np.finfo(float).eps)
        return self.values[np.searchsorted(-self._above[1:-1], -above)]

    def _find(self, x: ArrayLike) -> tuple[Any, Any]:
        """Return the index of the nearest value, and whether ``x`` is that value."""
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)
        value = self.values[nearest]
        return nearest, np.abs(np.asarray(x) - value) <= _ROUND_OFF * np.abs(value)

    def _count_up_to(self, x: ArrayLike) -> Any:
        nearest, found = self._find(x)
        return np.where(found, nearest + 1, np.searchsorted(self.values, x))

    @property
    def _standard_moments(self) -> Array:
        scaled = (self.values - self.mean) / self.std
        return np.asarray(scaled ** np.arange(7)[:, None] @ self.probabilities)

    def _moment_derivatives(self, x: float) -> tuple[float, float]:
        # The values are fixed, so the mean and the std are no parameters that could be varied.
        return math.nan, math.nan

    def to_dict(self) -> dict[str, Any]:
        return {
            "family": "discrete",
            "values": self.values.tolist(),
            "probabilities": self.probabilities.tolist(),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Discrete, (self.values, self.probabilities)

    def __repr__(self) -> str:
        if len(self.values) > 8:
            return (
                f"Discrete({len(self.values)} values from {self.values[0]:.6g} to "
                f"{self.values[-1]:.6g}, mean={self.mean:.6g}, std={self.std:.6g})"
            )
        lists = (", ".join(f"{v:.6g}" for v in row) for row in (self.values, self.probabilities))
        return "Discrete([{}], [{}])".format(*lists)


def _keep_nan(given: ArrayLike, result: Any) -> Any:
    return np.where(np.isnan(given), np.nan, result)[()]


def _table(values: Any, probabilities: Any) -> tuple[Array, Array]:
    """Check the values and their probabilities, and sort them."""
    x, p = _column("values", values), _column("probabilities", probabilities)
    if len(x) != len(p):
        raise InputError(f"Discrete has {len(x)} values, but {len(p)} probabilities.")
    if (p < 0).any():
        raise InputError(f"Discrete's probabilities cannot be negative, as {p.min():g} is.")
    total = math.fsum(p)
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"Discrete's probabilities must sum to 1, not {total:.6g}. The values come first, "
            "and counts or percentages must be divided by their sum."
        )
    order = np.argsort(x)
    # Scaling a sum that is 1 but for round-off would change a stored table each time it is read.
    x, p = x[order], p[order] / (total if abs(total - 1) > 1e-15 else 1)
    if (twice := x[1:][np.diff(x) == 0]).size:
        raise InputError(f"Discrete has the value {twice[0]:g} more than once.")
    return x[p > 0], p[p > 0]


def _column(name: str, given: Any) -> Array:
    try:
        column = np.asarray(given)
        if column.dtype.kind not in "biufO":
            raise TypeError
        column = column.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"Discrete's {name} must be a list of numbers, not {given!r}. Give categories a "
            "number each, and look them up in the model."
        ) from None
    if column.ndim != 1 or not column.size or not np.isfinite(column).all():
        raise InputError(f"Discrete's {name} must be a list of finite numbers, not {given!r}.")
    return column


def likeliest_cases(variables: Sequence[Discrete], negligible: float) -> Iterator[tuple[int, ...]]:
    """Yield combinations of values by their indices, the likeliest first.

    They end when those that are left have a probability of at most ``negligible`` in all.
    """
    orders = [np.argsort(-variable.probabilities, kind="stable") for variable in variables]
    tables = [v.probabilities[order] for v, order in zip(variables, orders, strict=True)]

    def entry(ranks: tuple[int, ...], first: int) -> tuple[float, tuple[int, ...], int]:
        return -math.prod(table[k] for table, k in zip(tables, ranks, strict=True)), ranks, first

    heap, taken = [entry((0,) * len(variables), 0)], list[float]()
    while heap and 1 + math.fsum(taken) > negligible:
        probability, ranks, first = heapq.heappop(heap)
        taken.append(probability)
        yield tuple(int(order[k]) for order, k in zip(orders, ranks, strict=True))
        # Advancing no variable before the last one advanced reaches each combination once.
        for i in range(first, len(ranks)):
            if ranks[i] + 1 < len(tables[i]):
                heapq.heappush(heap, entry((*ranks[:i], ranks[i] + 1, *ranks[i + 1 :]), i))
