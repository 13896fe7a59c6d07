"""A test of SORM's probability that assumes no paraboloid.

Lines run parallel to each design point's direction, and the limit state is located on each (line
sampling). The paraboloid places the lines and serves as a control variate, so a few suffice where
it fits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from designpoint._core.types import Array

from .component import ComponentLimitState, DesignPoint
from .linearity_checks import hazard

TOLERATED = 1.2
"""The factor within which the lines must confirm SORM's pf."""
_FIRST_LINES, _MAX_LINES, _FREE_LINES = 16, 256, 2**13
"""The lines for each design point are doubled until the verdict is clear. Those that meet the
paraboloid alone cost no calls."""
_STANDARD_ERRORS = 3.0
_MAX_STEPS, _LAST_STEP, _MAX_STEP = 6, 0.1, 2.0
"""The secant method on a line. A step as short as the second is taken without a further call."""
_MISFIT, _STRETCH = 0.3, 2.0
"""Where a line's probability is off by this logarithm, the lines are spread that much wider in the
direction of the misfit. Among many variables, few would go far in any one direction by chance."""
_NEGLIGIBLE = 4.0
"""A line that is still safe this far beyond the design point adds nothing."""


class Paraboloid(NamedTuple):
    """The fit at a design point: principal ``curvatures`` along the rows of ``axes``, and the rate
    at which the limit state falls along the point's direction."""

    point: DesignPoint
    curvatures: Array
    axes: Array
    slope: float


class LineEstimate(NamedTuple):
    """The probability beyond the limit state, and whether it bears out the one claimed."""

    tail: float
    confirms: bool


def check_by_lines(
    component: ComponentLimitState, fits: Sequence[Paraboloid], claimed: float
) -> LineEstimate:
    """Estimate the probability around the design points until it is clear if ``claimed`` holds."""
    points, n = [fit.point for fit in fits], _FIRST_LINES
    bundles = [_Lines(component, fit, points) for fit in fits]
    for i, fit in enumerate(fits):
        if len(bends := bundles[i].bends()):
            bundles[i], n = _Lines(component, fit, points, bends), 4 * _FIRST_LINES
    modelled = sum(bundle.modelled for bundle in bundles)
    while True:
        errors = [bundle.errors(n) for bundle in bundles]
        tail = max(modelled + sum(error.mean() for error in errors), 0.0)
        margin = _STANDARD_ERRORS * math.sqrt(sum(error.var(ddof=1) / n for error in errors))
        low, high = claimed / TOLERATED, claimed * TOLERATED
        if low < tail - margin and tail + margin < high:
            return LineEstimate(tail, True)
        if tail + margin < low or high < tail - margin:
            return LineEstimate(tail, False)
        if n == _MAX_LINES:
            # Sobol points do better than the error of independent ones.
            return LineEstimate(tail, low < tail - margin / 3 and tail + margin / 3 < high)
        n *= 2


class _Lines:
    """The lines of one design point. They count only where no other point's direction is nearer."""

    def __init__(
        self,
        component: ComponentLimitState,
        fit: Paraboloid,
        points: Sequence[DesignPoint],
        bends: Array | None = None,
    ) -> None:
        self.component, self.fit = component, fit
        beta, m = fit.point.distance, len(fit.curvatures)
        unit = qmc.Sobol(m, rng=0).random(_FREE_LINES) if m else np.empty((_FREE_LINES, 0))
        z = special.ndtri(unit + 2.0**-31)
        # The paraboloid's own density, widened to reach what it overlooks. A strong curvature may
        # end a little way out, so no width is much below the inputs' own.
        widths = (1 + hazard(beta) * fit.curvatures).clip(0.25, 1 + m / 8) ** -0.5
        widths *= math.sqrt(1 + 2 / max(m, 1))
        spread = np.diag(widths)
        if bends is not None:
            # Beside the bends, the paraboloid's own density will do.
            rest = np.eye(m) - bends.T @ bends
            spread = rest @ spread @ rest / math.sqrt(1 + 2 / m) + _STRETCH * bends.T @ bends
        v = z @ spread
        self.weights = np.exp((z**2 - v**2).sum(axis=1) / 2 + np.linalg.slogdet(spread)[1])
        self.offsets = v @ fit.axes
        self.guesses = beta + v**2 @ fit.curvatures / 2
        self.starts = np.full(len(v), -np.inf)
        for other in points:
            if (gap := 1 - other.direction @ fit.point.direction) > 1e-9:
                self.starts = np.maximum(self.starts, self.offsets @ other.direction / gap)
        self.modelled = float(self._shares(self.guesses).mean())
        self._crossings = np.empty(0)

    def _shares(self, crossings: Array) -> Array:
        n = len(crossings)
        return np.asarray(self.weights[:n] * special.ndtr(-np.maximum(crossings, self.starts[:n])))

    def errors(self, n: int) -> Array:
        """Return what each of the first ``n`` lines adds to the paraboloid's probability."""
        if (done := len(self._crossings)) < n:
            new = self._cross(self.offsets[done:n], self.guesses[done:n])
            self._crossings = np.r_[self._crossings, new]
        return self._shares(self._crossings) - self._shares(self.guesses[:n])

    def bends(self) -> Array:
        """Return orthonormal rows, in principal axes, along which the first lines fit worst."""
        fit, found = self.fit, []
        self.errors(n := _FIRST_LINES)
        misfits = hazard(fit.point.distance) * (self._crossings - self.guesses[:n])
        misfits[self._crossings < self.starts[:n]] = 0  # Those belong to another design point.
        for i in np.argsort(-abs(misfits))[: 3 if len(fit.axes) > 2 else 0]:
            if abs(misfits[i]) > _MISFIT:
                u = self.offsets[i] + self._crossings[i] * fit.point.direction
                gradient = self.component.gradient(u, fit.point.step)
                if (fall := -gradient @ fit.point.direction) > 0:
                    found.append(fit.axes @ gradient / fall - fit.curvatures * (fit.axes @ u))
        if not found:
            return np.empty((0, len(fit.axes)))
        _, sizes, rows = np.linalg.svd(np.array(found), full_matrices=False)
        return np.asarray(rows[sizes > sizes[0] / 5])

    def _cross(self, offsets: Array, guesses: Array) -> Array:
        """Find where the lines meet the limit state, with one batch for each step."""
        point, end = self.fit.point, self.fit.point.distance + _NEGLIGIBLE
        t = guesses.clip(point.distance - _MAX_STEP, point.distance + _MAX_STEP / 2)
        last, values = np.full((2, len(t)), np.nan)
        slopes, going = np.full(len(t), self.fit.slope), np.arange(len(t))
        for _ in range(_MAX_STEPS):
            found = self.component(offsets[going] + np.outer(t[going], point.direction))
            secants = (values[going] - found) / (t[going] - last[going])
            slopes[going] = np.where(secants > 0, secants, slopes[going])
            last[going], values[going] = t[going], found
            steps = (found / slopes[going]).clip(-_MAX_STEP, _MAX_STEP)
            # A failed run tells nothing, so its line stays where it was expected.
            t[going] += np.nan_to_num(steps)
            if not len(going := going[(abs(steps) > _LAST_STEP) & (abs(t[going]) < end)]):
                break
        return np.asarray(t)
