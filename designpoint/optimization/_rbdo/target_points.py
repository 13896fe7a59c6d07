"""Target points on the sphere of the target β, and the performance measures that they give.

A mode meets its target if it holds on that whole sphere in standard normal space (Tu, Choi and
Park 1999). Any point of the sphere therefore gives a valid deterministic constraint on the design.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows

from .augmented_model import AugmentedModel
from .cases import CaseModel
from .goal import Goal, Iterate

ACTIVE = 0.05
"""A mode this near to its target, in β, holds the design back."""
MAX_PER_MODE = 4
"""The most target points that one mode is held at, since each costs runs at every step."""
_SAME_DIRECTION = 0.995
"""An earlier direction with a greater cosine than this adds nothing to a newer one."""
_MIN_SCALE = 1e-4
"""A mode without random variation is given this much, so that it ends on the safe side of 0."""


class TargetPoints(NamedTuple):
    """Modes with a direction each: the constraints that a design is held against.

    The normalised performance measure g / ``scales`` - ``shifts`` is in standard deviations.
    """

    modes: Array
    directions: Array
    scales: Array
    shifts: Array

    def take(self, rows: Array | list[int]) -> "TargetPoints":
        return TargetPoints(*(part[rows] for part in self))

    def join(self, other: "TargetPoints") -> "TargetPoints":
        return TargetPoints(*map(np.concatenate, zip(self, other, strict=True)))

    def keeping(self, earlier: "TargetPoints | None") -> "TargetPoints":
        """Add the earlier directions that differ, as in semi-infinite programming.

        An output may be the least of two modes, between which a search would go in circles.
        """
        points = self
        for mode, direction, *_ in zip(*earlier or (), strict=True):
            own = points.take(points.modes == mode)
            has_room = 0 < len(own.modes) < MAX_PER_MODE
            if has_room and max(own.directions @ direction) < _SAME_DIRECTION:
                points = points.join(own.take([0])._replace(directions=direction[None]))
        return points

    def points(self, model: AugmentedModel, z: Array, goal: Goal) -> Array:
        return model.points(z, goal.target_betas[self.modes, None] * self.directions)

    def measures(self, model: AugmentedModel, function: Rows, goal: Goal) -> Rows:
        """Return the performance measures as a function of rows of designs."""
        k = len(self.modes)

        def at(rows: Array) -> Array:
            y = function(np.vstack([self.points(model, z, goal) for z in rows]))
            own = y.reshape(len(rows), k, -1)[:, np.arange(k), self.modes]
            return np.asarray(own / self.scales - self.shifts)

        return at

    def lowest(self, measures: Array) -> list[int]:
        """Return the row of each mode's least measure."""
        rows = [np.flatnonzero(self.modes == mode) for mode in np.unique(self.modes)]
        return [int(own[measures[own].argmin()]) for own in rows]

    def iterate(self, z: Array, goal: Goal, measures: Array, checked: Array | bool) -> Iterate:
        rows = self.lowest(measures)
        sure = np.broadcast_to(checked, measures.shape)[rows] & (np.abs(measures[rows]) < ACTIVE)
        return Iterate(z, goal.target_betas + measures[rows], self.directions[rows], sure)


def normalization(by_random: Array, by_design: Array, beta: float) -> tuple[float, float]:
    """Return the scale and the shift of a performance measure, from the limit state's gradients."""
    own = float(np.linalg.norm(by_random))
    scale = max(own, _MIN_SCALE * float(np.linalg.norm(by_design))) or 1e-30
    return scale, max(beta, 0.0) * (1 - own / scale)


def joined_cases(model: CaseModel, found: Iterate) -> Iterate:
    """Turn the indices of each mode in each case into those of the modes, to first order."""
    betas = found.betas.reshape(model.n_cases, -1)
    chances = np.log(model.probabilities(found.z) + 1e-300)[:, None] + special.log_ndtr(-betas)
    cases = chances.argmax(axis=0)
    leading = cases * betas.shape[1] + np.arange(betas.shape[1])
    return replace(
        found,
        betas=model.mode_betas(found.z, betas),
        directions=found.directions[leading],
        checked=found.checked[leading],
        system_beta=model.total_beta(found.z, betas),
        cases=cases,
        distances=found.betas[leading],
    )


def first_directions(goal: Goal, dimension: int) -> tuple[Array, Array]:
    """Return each mode with no direction yet, then the directions that the goal requires."""
    pairs = [*enumerate(np.zeros((len(goal.targets), dimension))), *goal.required]
    return np.array([mode for mode, _ in pairs]), np.array([start for _, start in pairs])
