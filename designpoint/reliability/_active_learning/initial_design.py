"""The first runs of active learning: the user's own, and a design that reaches into the tails."""

import math

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import ortho_group

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Discrete, Inputs
from designpoint.reliability._common.solved_points import numeric_column

_MIN_POINTS = 12
"""With fewer, Kriging's length scales are too uncertain to choose the next runs by."""
_RADIUS = 5.0
"""The design reaches as far into the tails as the failures of a usual structure lie."""
_MANY, _STEP = 20, 3.0
"""With more variables, a run for each gives the gradient, by orthogonal steps of this length. They
are too short for the curvature of all the other variables to blur it."""


def filled_in(
    inputs: Inputs, given: pd.DataFrame, option: str, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the user's points, with the variables that they lack drawn into the tails."""
    if len(given) and not any(name in given for name in inputs.random_names):
        raise InputError(f"{option} has none of the columns {checks.listing(inputs.random_names)}.")
    filled = inputs.from_standard(2 * rng.standard_normal((len(given), inputs.dimension)))
    for name in inputs.random_names:
        if name in given:
            filled[name] = numeric_column(given, name, option)
    for name, value in inputs.constants.items():
        if name in given and not np.allclose(given[name], value, rtol=1e-12, atol=0):
            raise InputError(f"{option} varies {name!r}, which the inputs fix at {value:g}.")
    return filled


def first_design(
    inputs: Inputs, given: pd.DataFrame, batch_size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return whole batches of points that, with those ``given``, span the tails."""
    d = inputs.dimension
    radius = max(_RADIUS, 1.5 * d**0.5)
    taken = finite_scores(inputs, given)
    near = np.zeros((int(not len(given)), d))
    if d > _MANY and len(given) <= d:
        near = np.vstack([near, _STEP * ortho_group.rvs(d, random_state=rng)])
    n = max(_MIN_POINTS, 2 * d + 2) - 1 if d <= _MANY else _MANY + 1
    n = max(n - (np.linalg.norm(taken, axis=1) > 0.75 * radius).sum(), 0)
    n = min(n, max(6, d + 2)) if len(given) >= _MIN_POINTS else n
    n = math.ceil((len(near) + n) / batch_size) * batch_size - len(near)
    rays = rng.standard_normal((max(40 * (n + 1), 500), d))
    lengths = radius * rng.random((len(rays), 1)) ** (1 / max(d, 2))
    ball = lengths * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    points = inputs.from_standard(np.vstack([near, spread_out(ball, np.vstack([taken, near]), n)]))
    # A value that is seldom taken, as by a load that is mostly off, needs its share of the runs.
    for name, marginal in inputs.marginals.items():
        if isinstance(marginal, Discrete):
            lowest, highest = marginal.from_standard([-radius, radius])
            values = marginal.values[(marginal.values >= lowest) & (marginal.values <= highest)]
            points.loc[len(near) :, name] = rng.permutation(np.resize(rng.permutation(values), n))
    return points


def finite_scores(inputs: Inputs, points: pd.DataFrame) -> Array:
    """Return finite standard normal points, though a given point may lie outside the support."""
    return np.asarray(np.nan_to_num(inputs.to_standard(points), nan=40).clip(-40, 40))


def spread_out(candidates: Array, taken: Array, n: int) -> Array:
    """Pick up to ``n`` candidates in turn, each the farthest from all that are taken."""
    gaps, chosen = cdist(candidates, taken).min(axis=1), list[int]()
    for _ in range(min(n, len(candidates))):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return np.asarray(candidates[chosen])
