"""Following each mode's most probable point (MPP) on the true model, from design to design."""

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Jacobian, Rows, differences
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo import target_points
from designpoint.optimization._rbdo.decoupled_loop import Assessment
from designpoint.optimization._rbdo.goal import Goal
from designpoint.optimization._rbdo.method import Method
from designpoint.optimization._rbdo.target_points import TargetPoints
from designpoint.reliability._form.component import ComponentLimitState
from designpoint.reliability._form.hlrf_sqp import find_design_point
from designpoint.reliability._form.sphere_search import find_target_points

MAX_CYCLES = 30
DESIGN_STEP = 2e-4
"""The difference step in the scaled design. These methods are for fast models without noise."""
_MOVE_LIMIT, _ACCURACY = 0.3, 1e-6
"""How far one cycle may move the scaled design from where its points were found, and SLSQP's
tolerance within it."""


class MppTracker:
    """A search for each mode and required direction, each starting where it last ended."""

    def __init__(self, method: Method, goal: Goal) -> None:
        self.method, self.model, self._searched = method, method.model, b""
        self.modes, self.directions = target_points.first_directions(goal, self.model.dimension)
        self.u, self.gradients = np.zeros((2, *self.directions.shape))
        self.values = np.zeros(len(self.modes))
        self.converged, self.on_limit_state = np.zeros((2, len(self.modes)), dtype=bool)

    def search(self, z: Array, goal: Goal, *, index: bool = False) -> None:
        """Find each target point by inverse FORM or, with ``index``, each design point by FORM."""
        if self._searched == (key := z.tobytes() + goal.target_betas.tobytes() + bytes(index)):
            return
        self._searched, g, self.on_limit_state[:] = key, self.model.limit_state(z), False
        index = index and bool(np.isfinite(g(0 * self.u[:1])).all())
        for i, mode in enumerate(self.modes if index else ()):
            point = find_design_point(component := ComponentLimitState(g, mode), self.u[i])
            if point and point.distance > 0:
                self.u[i], self.gradients[i] = point.u, component.sign * point.gradient
                self.directions[i] = component.sign * point.u / point.distance
                self.values[i], self.converged[i], self.on_limit_state[i] = 0.0, True, True
        rest, betas = np.flatnonzero(~self.on_limit_state).tolist(), goal.target_betas
        found = find_target_points(g, betas, self.modes[rest], self.directions[rest])
        for i, target in zip(rest, found, strict=True):
            self.directions[i], self.values[i], self.gradients[i], self.converged[i] = target
            self.u[i] = betas[self.modes[i]] * target.direction

    def by_design(self, z: Array, i: int) -> Array:
        """Return the derivatives of g by the design, with the point held in standard space.

        Where the design only moves random variables, the chain rule gives them without a run.
        """
        model, u, rows = self.model, self.u[i], self.model.varying
        by_random, by_design = model.by_random(z, u), model.by_design(z, u)
        sizes = np.linalg.norm(by_random[rows], axis=1, keepdims=True)
        sizes[sizes == 0] = np.inf
        shifts = np.linalg.lstsq(by_random[rows] / sizes, by_design[rows] / sizes, rcond=1e-7)[0]
        missed = np.abs(by_random @ shifts - by_design) > 1e-5 * np.abs(by_design).max(1)[:, None]
        gradient = self.gradients[i] @ shifts
        if (direct := (missed & model.design_dependent[:, None]).any(axis=0)).any():

            def values(parts: Array) -> Array:
                designs = np.tile(z, (len(parts), 1))
                designs[:, direct] = parts
                return model.evaluate(np.vstack([model.points(d, u) for d in designs]))

            steps = model.space.steps(z, DESIGN_STEP)[direct]
            gradient[direct] = differences(values, z[direct], steps)[self.modes[i]]
        return np.asarray(gradient)

    def assess(self, z: Array, goal: Goal) -> Assessment:
        """Run inverse FORM on every mode, and record the design."""
        self.search(z, goal)
        if (bad := np.isnan(self.values + self.gradients.sum(axis=1))).any():
            raise self.model.limit_state(z).failure_error(self.u[bad])
        betas, by_random = goal.target_betas[self.modes], self.gradients
        by_design = [0 * z if g.any() else self.by_design(z, i) for i, g in enumerate(by_random)]
        scales = [*map(target_points.normalization, by_random, by_design, betas)]
        points = TargetPoints(self.modes, self.directions.copy(), *np.transpose(scales))
        measures = self.values / points.scales - points.shifts
        iterate = self.method.record(points.iterate(z, goal, measures, self.converged))
        return Assessment(iterate, goal, points, measures)


def design_step(goal: Goal, z: Array, measures: Rows, jacobian: Jacobian) -> Array:
    """Return the best design of one cycle."""
    return best_design(goal.space, measures, z, goal.least_cost, _MOVE_LIMIT, jacobian, _ACCURACY)
