"""Test results that are known only to lie in intervals: run-outs, and readings to a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability._samples import as_sample, censored_parts

_NEGLIGIBLE = 0.1
"""A step h is ignored if n (h / std)² is below this. It then adds less than 0.004 to the
Anderson-Darling statistic, whose critical value is about 0.75, and 0.1% to the std."""
_ON_STEP, _NEAR_STEP = 2e-3, 0.1
"""How far from a whole number of steps a reading may be, if the step is detected or given."""
_MAX_DIVISOR = 200


@dataclass(frozen=True)
class Observations:
    """Each value lies between ``lower`` and ``upper``, which are equal if it is exact.

    The first ``n_read`` were read off a gauge, to the ``step`` if that is not 0. The rest are
    censored.
    """

    lower: Array
    upper: Array
    n_read: int
    step: float

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def n_censored(self) -> int:
        return len(self) - self.n_read

    @property
    def exact(self) -> bool:
        return not (self.step or self.n_censored)

    @property
    def closed(self) -> Array:
        """Marks the values that have both bounds."""
        return np.asarray(np.isfinite(self.upper - self.lower))

    @property
    def points(self) -> Array:
        """The middle of each interval, or its only end."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.upper)
        return np.asarray(lower + np.where(self.closed, self.upper - lower, 0) / 2)


def shows_scatter(lower: Array, upper: Array, step: float) -> Any:
    """Tell, for each sample, whether its likelihood has a peak: no one value fits all intervals."""
    apart = lower.max(axis=-1) - upper.min(axis=-1) > step * _NEAR_STEP
    return apart & (np.isfinite(upper).sum(axis=-1) > 1) & (np.isfinite(lower).sum(axis=-1) > 1)


def as_observations(sample: Any, resolution: Any, minimum: int) -> tuple[Observations, list[str]]:
    """Read a sample, and find its step unless ``resolution`` gives it. Return notes too."""
    censored = np.empty((0, 2))
    if isinstance(sample, stats.CensoredData) and sample.num_censored():
        read, censored = censored_parts(sample)
        if len(sample) < minimum:
            raise InputError(
                f"The sample has {len(sample)} values, but at least {minimum} are needed."
            )
    else:
        read = as_sample(sample, minimum=minimum)
    read = np.sort(read)
    step = detect_step(read) if resolution is None else _checked_step(read, resolution)

    def observations(step: float) -> Observations:
        lower, upper = np.vstack([read[:, None] + [-step / 2, step / 2], censored]).T
        return Observations(lower, upper, len(read), step)

    if shows_scatter((found := observations(step)).lower, found.upper, step):
        note = (
            f"The values lie on steps of {step:.6g}, so each is taken as rounded to the nearest. "
            "resolution=0 takes them as exact."
        )
        return found, [note] if step and resolution is None else []
    coarse = (
        f"The readings span a single step of {step:.6g}, which is too coarse to show their scatter."
    )
    if (
        step
        and resolution is None
        and shows_scatter((found := observations(0)).lower, found.upper, 0)
    ):
        return found, [f"{coarse} They are taken as exact, so this fit's tails mean little."]
    if not len(censored):
        raise InputError(f"{coarse} Use a finer gauge.")
    raise InputError(
        "The sample cannot show a scatter: it needs at least two values that are no run-outs, two "
        "that are not left-censored, and one that is known to lie above another."
    )


def detect_step(values: Array) -> float:
    """Return the step that the readings were rounded to, or 0 if there is none that matters.

    Only equal values are evidence of a step: a few evenly spaced ones may be chance.
    """
    x = np.sort(values)
    if not len(x) or not (span := x[-1] - x[0]):
        return 0.0
    levels = x[np.r_[True, np.diff(x) > 1e-9 * span]]
    if len(levels) in (1, len(x)):
        return 0.0
    # Few levels are on some lattice by chance, so they must be whole multiples of its step too.
    offsets = levels - levels[0] if len(levels) > (2 if len(x) >= 10 else 3) else levels
    for divisor in range(1, _MAX_DIVISOR):
        step = span / round(span / np.diff(levels).min() * divisor)
        if not _matters(x, step):
            break
        if _off_step(offsets, step) < _ON_STEP:
            return float(f"{step:.12g}")
    return 0.0


def _matters(x: Array, step: float) -> bool:
    # Among values over decades, a step may be nothing to their std and much to the least of them.
    logs = x[0] > 0 and ((step / x) ** 2).sum() > _NEGLIGIBLE * np.log(x).var()
    return bool(logs or len(x) * step**2 > _NEGLIGIBLE * x.var())


def _off_step(offsets: Array, step: float) -> float:
    return float(np.abs(offsets / step - np.round(offsets / step)).max())


def _checked_step(x: Array, resolution: Any) -> float:
    if (step := checks.finite("resolution", resolution)) < 0:
        raise InputError(f"resolution must be a gauge's step, or 0 for exact values, not {step:g}.")
    if not (step and len(x) and _matters(x, step)):
        return 0.0
    if _off_step(x - x[0], step) > _NEAR_STEP:
        raise InputError(
            f"The values do not differ by whole steps of resolution = {step:g}. For intervals of "
            "your own, give scipy.stats.CensoredData."
        )
    return step
