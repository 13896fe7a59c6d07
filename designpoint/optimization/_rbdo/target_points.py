"""Worst points on the sphere of the target β, and the margins that they leave.

A mode meets its target if it holds on that whole sphere in standard normal space (Tu, Choi and
Park 1999). Any point of the sphere therefore gives a valid deterministic constraint on the design.
"""

from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.reliability._form.component import generic_directions

_MIN_SCATTER = 1e-4
_STEP = 1e-3
_SHARES = np.array([1.6, 1.0, 0.6, 0.3, 0.1, 0.03])


class Scenarios(NamedTuple):
    """Modes with a direction each, where g / ``units`` - ``pads`` is in standard deviations."""

    modes: Array
    directions: Array
    units: Array
    pads: Array

    def take(self, rows: Array | list[int]) -> "Scenarios":
        return Scenarios(*(part[rows] for part in self))

    def join(self, other: "Scenarios") -> "Scenarios":
        return Scenarios(*map(np.concatenate, zip(self, other, strict=True)))

    def points(self, study: Study, z: Array, radii: Array) -> Array:
        return study.points(z, radii[self.modes, None] * self.directions)

    def margins(self, study: Study, function: Rows, radii: Array) -> Rows:
        """Return the margins as a function of rows of designs."""
        k = len(self.modes)

        def at(rows: Array) -> Array:
            y = function(np.vstack([self.points(study, z, radii) for z in rows]))
            own = y.reshape(len(rows), k, -1)[:, np.arange(k), self.modes]
            return np.asarray(own / self.units - self.pads)

        return at

    def lowest(self, margins: Array) -> list[int]:
        """Return the row of each mode's least margin."""
        rows = [np.flatnonzero(self.modes == mode) for mode in np.unique(self.modes)]
        return [int(own[margins[own].argmin()]) for own in rows]

    def iterate(self, z: Array, radii: Array, margins: Array, checked: Array | bool) -> Iterate:
        rows = self.lowest(margins)
        sure = np.broadcast_to(checked, margins.shape)[rows] & (np.abs(margins[rows]) < 0.05)
        return Iterate(z, radii + margins[rows], self.directions[rows], sure)


def margin_scale(by_scatter: Array, by_design: Array, radius: float) -> tuple[float, float]:
    """Return ``unit`` and ``pad`` such that g / unit - pad is a margin in standard deviations.

    A mode that does not scatter is lent a little, so that it ends on the safe side of 0.
    """
    own = float(np.linalg.norm(by_scatter))
    unit = max(own, _MIN_SCATTER * float(np.linalg.norm(by_design))) or 1e-30
    return unit, max(radius, 0.0) * (1 - own / unit)


def first_directions(study: Study) -> tuple[Array, Array]:
    """Return a mode and a direction for each search that has nothing to go by, and each hint."""
    n = len(study.targets)
    modes = np.array([*range(n), *(mode for mode, _ in study.hints)])
    blind = np.tile(generic_directions(study.dimension, 1), (n, 1))
    return modes, np.vstack([blind, *(direction for _, direction in study.hints)])


def turn(direction: Array, target: Array, share: float) -> Array:
    """Return the unit vector ``share`` of the way along the great circle to ``target``."""
    cosine = float(np.clip(direction @ target, -1, 1))
    across = target - cosine * direction
    if (size := np.linalg.norm(across)) < 1e-9:
        return target if share >= 1 else direction
    angle = share * np.arccos(cosine)
    return np.asarray(np.cos(angle) * direction + np.sin(angle) * across / size)


def lowest_directions(
    study: Study, function: Rows, z: Array, radii: Array, modes: Array, starts: Array
) -> tuple[Array, Array]:
    """Search the spheres on a function that costs no run, all at once.

    Returns the directions and the gradients there. A negative radius seeks the greatest value.
    """
    n, directions = study.dimension, starts.copy()
    reach = np.where(np.abs(radii) < _STEP, _STEP, radii)[modes]
    gradients, going = np.zeros_like(directions), np.arange(len(modes))

    def values(u: Array) -> Array:
        y = function(study.points(z, u.reshape(-1, n))).reshape(*u.shape[:2], -1)
        return np.asarray(y[np.arange(len(going)), :, modes[going]])

    for _ in range(25):
        y = values((reach[:, None] * directions)[going, None] + _STEP * np.eye(n + 1, n, -1))
        gradients[going] = slopes = (y[:, 1:] - y[:, :1]) / _STEP
        sizes = np.linalg.norm(slopes, axis=1)
        targets = -slopes / np.where(sizes > 0, sizes, 1)[:, None]
        keep = (sizes > 0) & ((targets * directions[going]).sum(axis=1) < 1 - 1e-5)
        going, targets, now, sizes = going[keep], targets[keep], y[keep, 0], sizes[keep]
        if not len(going):
            break
        pairs = zip(directions[going], targets, strict=True)
        trials = np.array([[turn(old, new, share) for share in _SHARES] for old, new in pairs])
        drops = np.sign(reach[going, None]) * (
            now[:, None] - values(reach[going, None, None] * trials)
        )
        best = np.nan_to_num(drops, nan=-np.inf).argmax(axis=1)
        better = drops[np.arange(len(going)), best] > 1e-6 * sizes * np.abs(reach[going])
        directions[going[better]] = trials[better, best[better]]
        if not len(going := going[better]):
            break
    return directions, gradients
