"""The first runs of active learning: the user's own, and a maximin design in a ball."""

import math

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.solved_points import numeric_column

_MIN_POINTS = 12
"""With fewer, Kriging's length scales are too uncertain to choose the next runs by."""
_RADIUS = 5.0
"""The design reaches as far into the tails as the failures of a usual structure lie."""


def full_size(dimension: int) -> int:
    """Return the size of the initial design, where the budget allows it."""
    return max(_MIN_POINTS, 2 * dimension + 2)


def first_points(
    g: StandardLimitState, given: pd.DataFrame, batch_size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the user's points, and enough others to span the tails in every direction."""
    inputs, dimension = g.inputs, g.dimension
    if len(given) and not any(name in given for name in inputs.random_names):
        raise InputError(f"start has none of the columns {checks.listing(inputs.random_names)}.")
    least = max(dimension + 3 - len(given), 0)
    if g.evaluator.max_calls < len(given) + least:
        raise InputError(
            f"max_calls = {g.evaluator.max_calls} is below the {len(given) + least} calls of the "
            f"first design, for {dimension} variables and {len(given)} start points."
        )
    n = full_size(dimension) if len(given) < _MIN_POINTS else max(6, dimension + 2)
    n = math.ceil(n / batch_size) * batch_size
    n = int(max(min(n, (g.evaluator.max_calls - len(given)) // 2), least))
    radius = max(_RADIUS, 1.5 * dimension**0.5)
    if not len(given):
        origin = np.zeros((1, dimension))
        return inputs.from_standard(np.vstack([origin, _fill_ball(origin, n - 1, radius, rng)]))
    filled = inputs.from_standard(2 * rng.standard_normal((len(given), dimension)))
    for name in inputs.random_names:
        if name in given:
            filled[name] = numeric_column(given, name, "start")
    for name, value in inputs.constants.items():
        if name in given and not np.allclose(given[name], value, rtol=1e-12, atol=0):
            raise InputError(f"start varies {name!r}, which the inputs fix at {value:g}.")
    spread = _fill_ball(finite_scores(inputs, filled), n, radius, rng)
    return pd.concat([filled, inputs.from_standard(spread)], ignore_index=True)


def finite_scores(inputs: Inputs, points: pd.DataFrame) -> Array:
    """Return finite standard normal points, though a start point may lie outside the support."""
    return np.asarray(np.nan_to_num(inputs.to_standard(points), nan=40).clip(-40, 40))


def _fill_ball(taken: Array, n: int, radius: float, rng: np.random.Generator) -> Array:
    """Pick ``n`` points of a ball in turn, each the farthest from all that are taken."""
    rays = rng.standard_normal((max(40 * (n + 1), 500), taken.shape[1]))
    lengths = radius * rng.random((len(rays), 1)) ** (1 / max(taken.shape[1], 2))
    candidates = lengths * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    gaps, chosen = cdist(candidates, taken).min(axis=1), []
    for _ in range(n):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return np.asarray(candidates[chosen])
