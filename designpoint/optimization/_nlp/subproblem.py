"""The deterministic problem at the heart of every method: the best design for given constraints."""

from typing import Any

import numpy as np

from designpoint._core.types import Array

from .design_space import DesignSpace
from .slsqp import CHEAP_STEP, Jacobian, Rows, differences, minimize

FEASIBLE = 1e-3
"""The shortfall of a performance measure, in standard deviations, that still counts as none."""


def best_design(
    space: DesignSpace,
    measures: Rows,
    z: Array,
    least_cost: bool,
    radius: Array | float = 1.0,
    jacobian: Jacobian | None = None,
    tolerance: float = 1e-9,
    around: Array | None = None,
) -> Array:
    """Return the cheapest design whose performance measures are all at least 0, from ``z``.

    It lies within ``radius`` of ``around``, which defaults to ``z``.
    If there is none, or ``least_cost`` is off, return the one whose least measure is the greatest.
    """
    center = z if around is None else around
    lower, upper = np.maximum(center - radius, 0), np.minimum(center + radius, 1)
    size = np.minimum(np.maximum(radius, 1e-9), 0.25) * np.ones_like(z)
    constraint_jacobian: Jacobian = jacobian or (lambda at: differences(measures, at, CHEAP_STEP))

    def free(rows: Array) -> Array:
        return np.array([[space.cost(row) if least_cost else 0, *space.slack(row)] for row in rows])

    def least(at: Array) -> float:
        if space.slack(at).min(initial=0) <= -1e-6:
            return -np.inf
        return float(np.nan_to_num(measures(at[None]).min(), nan=-np.inf))

    def minimize_cost(start: Array) -> Array:
        return minimize(
            lambda rows: np.hstack([free(rows), measures(rows)]),
            start,
            lower,
            upper,
            jacobian=lambda at: np.vstack(
                [differences(free, at, space.step), constraint_jacobian(at)]
            ),
            tolerance=tolerance,
            size=size,
        )

    def raise_least(start: Array, ceiling: float) -> Array:
        """Maximise a further variable that no measure may fall below."""
        floor = measures(start[None]).min()
        steepness = np.linalg.norm(constraint_jacobian(start) * size, axis=1)
        reach = np.nan_to_num(steepness[measures(start[None]).argmin()]) or 1.0

        def program(rows: Array) -> Array:
            level, rest = rows[:, -1:], rows[:, :-1]
            return np.hstack([-level, free(rest)[:, 1:], measures(rest) - level])

        def extended(at: Array) -> Array:
            cheap, own = differences(free, at[:-1], space.step), constraint_jacobian(at[:-1])
            cheap[0] = 0
            last = np.r_[-1, np.zeros(len(cheap) - 1), -np.ones(len(own))]
            return np.column_stack([np.vstack([cheap, own]), last])

        ends: Any = np.r_[lower, floor - reach], np.r_[upper, max(ceiling, floor)]
        options: Any = {"jacobian": extended, "tolerance": tolerance, "size": np.r_[size, reach]}
        return max(start, minimize(program, np.r_[start, floor], *ends, **options)[:-1], key=least)

    if not least_cost:
        return raise_least(z, np.inf)
    # SLSQP spends hundreds of evaluations on a measure that cannot reach 0 within the limits.
    rises = constraint_jacobian(z)[:, None] * ([lower, upper] - z)
    hopeless = (measures(z[None])[0] + rises.max(axis=1).sum(axis=1) < -FEASIBLE).any()
    if least(found := z if hopeless else minimize_cost(z)) > -FEASIBLE:
        return found
    safest = raise_least(z, 1.0)
    if least(safest) < 0:
        return max(safest, found, key=least)
    found = minimize_cost(safest)
    return found if least(found) > -10 * FEASIBLE else safest
