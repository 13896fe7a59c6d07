"""The alternation of a reliability analysis and a design step, which several methods share."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import FEASIBLE, best_design

from .goal import MAX_BETA, Goal, Iterate
from .target_points import ACTIVE, TargetPoints

SAME_OFFSET = 10 * FEASIBLE
"""A smaller change of the target is not worth another reliability analysis."""
MAX_OFFSET_UPDATES = 6


class Assessment(NamedTuple):
    """A design with its target points and their performance measures, for a ``goal``."""

    iterate: Iterate
    goal: Goal
    points: TargetPoints
    measures: Array


def alternate(
    goal: Goal,
    z: Array,
    assess: Callable[[Array, Goal], Assessment],
    improve: Callable[[Assessment], Array],
    max_cycles: int,
) -> Assessment:
    """Alternate until neither the cost nor the performance measures change."""
    before = (np.inf, np.inf)
    for _ in range(max_cycles):
        for _ in range(MAX_OFFSET_UPDATES):
            found = assess(z, goal)
            goal = goal.following(found.iterate.betas)
            if abs(goal.offset - found.goal.offset) < SAME_OFFSET:
                goal = found.goal
                break
        least = float(np.minimum(found.iterate.betas - goal.base_betas, MAX_BETA).min())
        cost = goal.space.cost(z) if goal.least_cost else 0.0
        steady = abs(cost - before[0]) <= goal.negligible(z) / 20
        met = goal.least_cost and least > -FEASIBLE / 2
        if steady and (met or abs(least - before[1]) < FEASIBLE / 10):
            stalled = met and least > ACTIVE and is_free(goal, z)
            status: Status = "stalled" if stalled else "converged"
            return found._replace(iterate=replace(found.iterate, status=status))
        before, z = (cost, least), improve(found)
    return found


def is_free(goal: Goal, z: Array) -> bool:
    """Whether neither a bound nor a constraint keeps the cost from falling, as at an optimum."""
    cheaper = best_design(goal.space, lambda rows: np.ones((len(rows), 1)), z, True, 0.05)
    return goal.space.cost(z) - goal.space.cost(cheaper) > goal.negligible(z)
