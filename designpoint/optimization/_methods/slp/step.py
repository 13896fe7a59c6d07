"""The trial step that the cutting planes propose, and its merit function."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.slsqp import CHEAP_STEP, differences, minimize
from designpoint.optimization._nlp.subproblem import FEASIBLE, best_design
from designpoint.optimization._rbdo.goal import Goal

_PENALTY_FACTOR = 1.5
"""An exact penalty must exceed the sum of the Lagrange multipliers."""
_RESTORABLE = 0.2
"""A violation below this, in β, is within the reach of one last step."""


class Step(NamedTuple):
    """A trial step of the trust-region method.

    ``z`` is the trial design, ``predicted`` the linearised performance measures there, and
    ``bound`` the least value that they should reach. The merit function is the cost plus
    ``penalty`` times the violation or, with no penalty, the least measure. ``gain`` is its
    predicted fall. ``change`` sums what each variable changes in a measure. A ``last`` step gains
    nothing more than to meet the targets, and stays where it is if they are met.
    """

    z: Array
    predicted: Array
    change: Array
    bound: float
    penalty: float
    gain: float
    last: bool

    def ratio(self, actual: Array) -> float:
        """Return the actual gain over the predicted one."""
        loss = self.bound - actual.min()
        return float(1 - (self.penalty * np.maximum(loss, 0) if self.penalty else loss) / self.gain)


def plan_step(
    goal: Goal, z: Array, cuts: tuple[Array, Array, Array], radius: Array, penalty: float
) -> Step:
    """Solve the design problem on the cutting planes, within the move limits."""
    space, (owners, measures, jacobian) = goal.space, cuts
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))

    def planes(rows: Array) -> Array:
        return np.asarray(measures + (rows - z) @ jacobian.T)

    def step_to(to: Array, bound: float, penalty: float, gain: float, last: bool) -> Step:
        change = np.abs(jacobian[firsts]) @ np.abs(to - z)
        predicted = np.minimum.reduceat(planes(to), firsts)
        return Step(to, predicted, change, bound, penalty, max(gain, 1e-300), last)

    def restoration(rows: Array) -> Array:
        """The shortest step that meets the targets is the one that the planes predict best."""
        slack = np.reshape([space.slack(row) for row in rows], (len(rows), -1))
        return np.column_stack([(((rows - z) / size) ** 2).sum(axis=1), planes(rows), slack])

    trial = best_design(space, planes, z, goal.least_cost, radius, lambda _: jacobian)
    now, least = float(measures.min()), float(planes(trial).min())
    if not goal.least_cost or least < -FEASIBLE:
        # Until the targets are within reach, and in a search for reliability, cost does not count.
        small = FEASIBLE * max(-least, 0.1) if goal.least_cost else goal.negligible(z)
        last = least - now <= small
        return step_to(z if last else trial, now if last else least, 0.0, least - now, last)

    restored, size = z, max(float(np.linalg.norm(trial - z)), 1e-9)
    if now <= -FEASIBLE:
        found = minimize(restoration, trial, np.zeros_like(z), np.ones_like(z), size=size)
        restored = found if restoration(found[None])[0, 1:].min() > -1e-6 else trial
    if space.cost(restored) - space.cost(trial) <= goal.negligible(z) and now > -_RESTORABLE:
        return step_to(restored, 0.0, 0.0, -now, True)
    saving = space.cost(z) - space.cost(trial)
    multipliers = _multiplier_sum(space, trial, z, radius, planes(trial), jacobian)
    penalty = max(penalty / 2, _PENALTY_FACTOR * multipliers, 1e-300)
    if now < -FEASIBLE / 2:
        penalty = max(penalty, _PENALTY_FACTOR * saving / now)
    return step_to(trial, 0.0, penalty, saving + penalty * max(-now, 0), False)


def _multiplier_sum(
    space: DesignSpace, z: Array, center: Array, radius: Array, measures: Array, jacobian: Array
) -> float:
    """Return what a standard deviation more in all performance measures would cost."""

    def cost_and_slack(rows: Array) -> Array:
        return np.array([[space.cost(row), *space.slack(row)] for row in rows])

    free, axes = differences(cost_and_slack, z, CHEAP_STEP), np.eye(len(z))
    if not len(held := jacobian[measures < FEASIBLE]):
        # No measure binds, so take the cost of regaining the least one by its steepest way.
        steepest = np.linalg.norm(jacobian[measures.argmin()]) or np.inf
        return float(np.linalg.norm(free[0]) / steepest)
    low, high = np.maximum(center - radius, 0) + 1e-9, np.minimum(center + radius, 1) - 1e-9
    normals = np.vstack([held, free[1:][space.slack(z) < 1e-6], axes[z < low], -axes[z > high]])
    return float(optimize.nnls(normals.T, free[0], maxiter=1000)[0][: len(held)].sum())
