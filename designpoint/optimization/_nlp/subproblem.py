"""The deterministic problem at the heart of every method: the best design for given margins."""

from typing import Any

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import Space
from designpoint.optimization._nlp.slsqp import CHEAP_STEP, Rows, Slopes, differences, minimize

MET = 1e-3
"""The shortfall of a margin, in standard deviations, that still counts as none."""


def best_design(
    space: Space,
    margins: Rows,
    z: Array,
    *,
    cheapest: bool,
    radius: Array | float = 1.0,
    around: Array | None = None,
    slopes: Slopes | None = None,
    tolerance: float = 1e-9,
) -> Array:
    """Return the cheapest design whose margins are all at least 0, searching from ``z``.

    It lies within ``radius`` of ``around``, which defaults to ``z``.
    If there is none, or ``cheapest`` is off, return the one whose least margin is the greatest.
    """
    center = z if around is None else around
    lower, upper = np.maximum(center - radius, 0), np.minimum(center + radius, 1)
    size = np.minimum(np.maximum(radius, 1e-9), 0.25) * np.ones_like(z)
    margin_slopes: Slopes = slopes or (lambda at: differences(margins, at, CHEAP_STEP))

    def free(rows: Array) -> Array:
        return np.array([[space.cost(row) if cheapest else 0, *space.slack(row)] for row in rows])

    def least(at: Array) -> float:
        admissible = space.slack(at).min(initial=0) > -1e-6
        return float(np.nan_to_num(margins(at[None]).min(), nan=-np.inf)) if admissible else -np.inf

    def cheapen(start: Array) -> Array:
        return minimize(
            lambda rows: np.hstack([free(rows), margins(rows)]),
            start,
            lower,
            upper,
            slopes=lambda at: np.vstack([differences(free, at, CHEAP_STEP), margin_slopes(at)]),
            tolerance=tolerance,
            size=size,
        )

    def raise_least(start: Array, ceiling: float) -> Array:
        """Maximise a further variable that no margin may fall below."""
        floor = margins(start[None]).min()
        steepness = np.linalg.norm(margin_slopes(start) * size, axis=1)
        reach = np.nan_to_num(steepness[margins(start[None]).argmin()]) or 1.0

        def program(rows: Array) -> Array:
            level, rest = rows[:, -1:], rows[:, :-1]
            return np.hstack([-level, free(rest)[:, 1:], margins(rest) - level])

        def jacobian(at: Array) -> Array:
            cheap, own = differences(free, at[:-1], CHEAP_STEP), margin_slopes(at[:-1])
            cheap[0] = 0
            last = np.r_[-1, np.zeros(len(cheap) - 1), -np.ones(len(own))]
            return np.column_stack([np.vstack([cheap, own]), last])

        ends: Any = np.r_[lower, floor - reach], np.r_[upper, max(ceiling, floor)]
        options: Any = {"slopes": jacobian, "tolerance": tolerance, "size": np.r_[size, reach]}
        return max(start, minimize(program, np.r_[start, floor], *ends, **options)[:-1], key=least)

    if not cheapest:
        return raise_least(z, np.inf)
    found = cheapen(z)
    if least(found) > -MET:
        return found
    safest = raise_least(z, 1.0)
    if least(safest) < 0:
        return max(safest, found, key=least)
    found = cheapen(safest)
    return found if least(found) > -10 * MET else safest
