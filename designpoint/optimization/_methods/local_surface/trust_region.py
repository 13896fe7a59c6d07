"""How far a design may step on the surfaces, and when no step is worth taking."""

from dataclasses import dataclass, field, replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows
from designpoint.optimization._nlp.subproblem import FEASIBLE
from designpoint.optimization._rbdo.decoupled_loop import is_free
from designpoint.optimization._rbdo.goal import MAX_BETA
from designpoint.optimization._rbdo.target_points import ACTIVE

from .assessment import Assessment
from .subproblem import best_within

MIN_RADIUS, FIRST_RADIUS, _MAX_RADIUS = 0.04, 0.15, 0.3
"""In the scaled design. The region never shrinks to nothing, so a search cannot end for lack of
room: where the surfaces mislead, they get more runs."""
_MISLED, _GROWTH = 0.35, 1.6
"""The radius is halved if a step's prediction was off by the first times the change that the step
made, and else grows by the second."""
_BARRED = 1e-3
"""Failed runs have barred the way if they leave only a shorter step."""


@dataclass
class TrustRegion:
    """The ``radius``, and the ``unsolved`` designs, which steps keep away from."""

    radius: float
    unsolved: list[Array] = field(default_factory=list)

    def step(self, now: Assessment, tolerance: float) -> tuple[Assessment | None, bool]:
        """Return the next design, or None if failed runs bar it, and whether it is the last.

        It is the last if no design in the region is better by ``tolerance`` times what the goal
        calls negligible.
        """
        if not now.space.continuous.any():
            return now, True
        if now.space.broken(now.z) and not now.space.broken(z := now.space.admissible(now.z)):
            now = now.at(z)  # The surface of a capped cost has changed.
        steps = now.steps
        trial, predicted = best_within(now, self.radius * steps)
        if np.abs((trial.z - now.z) / steps).max() > 0.9 * self.radius:
            tolerance *= self.radius / _MAX_RADIUS  # A longer step would gain more.
        if (last := _last_design(now, trial, predicted, tolerance)) is not None:
            return last, True
        if self.unsolved and (cuts := self._cuts(now.z, steps))(trial.z[None]).min() < 0:
            trial = best_within(now, self.radius * steps, cuts)[0]
            if np.abs((trial.z - now.z) / steps).max() < _BARRED:
                return None, False
        return trial, False

    def resize(self, start: Assessment, predicted: Assessment, actual: Assessment) -> None:
        """Judge the step from ``start`` by how the design at its end turned out."""
        move = np.abs((predicted.z - start.z) / start.steps).max()
        error = actual.goal.offset + actual.surplus - predicted.goal.offset - predicted.surplus
        change = predicted.change(start.z)[predicted.excess.argmin()]
        if abs(error) > _MISLED * (change + abs(predicted.surplus)) + actual.accuracy.max():
            radius = min(self.radius, move) / 2
        else:
            radius = min(_GROWTH * self.radius, 2 * move)
        self.radius = float(np.clip(radius, MIN_RADIUS, _MAX_RADIUS))

    def _cuts(self, z: Array, steps: Array) -> Rows:
        """Keep a design nearer to ``z`` than to any that is unsolved."""
        offsets = (np.array(self.unsolved) - z) / steps
        lengths = np.linalg.norm(offsets, axis=1) + 1e-300
        return lambda rows: lengths / 2 - (rows - z) / steps @ offsets.T / lengths


def _last_design(
    now: Assessment, trial: Assessment, predicted: float, tolerance: float
) -> Assessment | None:
    """Return the nearest design that is about as good as ``trial``, if there is one."""
    space, least, accuracy = now.space, now.least, now.accuracy[now.excess.argmin()]
    goal = replace(now.goal, space=space)
    negligible = tolerance * goal.negligible(now.z)
    if not now.goal.least_cost:
        highest = now.goal.target_betas.min() + now.surplus > MAX_BETA - 0.01
        best = highest or predicted - least < max(negligible, tolerance * accuracy)
        return now if best else None
    if predicted < -2 * FEASIBLE and least < -2 * FEASIBLE:  # The targets are out of reach.
        return now if predicted - least < (accuracy + FEASIBLE * abs(least)) / 2 else None
    if least > ACTIVE and predicted > ACTIVE and is_free(goal, now.z):
        return None  # Nothing holds the design, so the step ended at the radius or failed.
    last = now
    if not -FEASIBLE < least < 3 * FEASIBLE:
        # Meet the targets exactly, by a step too short to need new runs.
        steps = now.steps
        slope = np.abs(now.constraints(now)[1](now.z)[now.levels.argmin()]) @ steps
        last, predicted = best_within(
            now, steps / max(slope / (4 * abs(least) + 1e-12), 2 / MIN_RADIUS)
        )
        if predicted < -2 * FEASIBLE:
            return None
    return last if space.cost(last.z) - space.cost(trial.z) <= negligible else None
