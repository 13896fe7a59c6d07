"""The whole design problem on a surrogate, which costs no run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from designpoint._core.run_context import collect_reports
from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows, differences
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo import target_points
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._rbdo.decoupled_loop import Assessment, alternate
from designpoint.optimization._rbdo.goal import Goal
from designpoint.optimization._rbdo.target_points import TargetPoints, first_directions

_STEP, _ACCURACY = 1e-5, 1e-6
"""Coarser than for a formula, because Kriging's predictions carry round-off."""
_MAX_CYCLES = 8
"""A surrogate's optimum is only a start for the true model, so it need not be exact."""


def predictor(model: AugmentedModel, surrogate: Any) -> Rows:
    """Return the surrogate's outputs as a function of points."""

    def predict(x: Array) -> Array:
        # The true model confirms the optimum, so extrapolation needs no warning.
        with collect_reports():
            return np.reshape(surrogate.predict(model.table(x)), (len(x), -1))

    return predict


def step_on(goal: Goal, measures: Rows, z: Array, around: Array, radius: float) -> Array:
    """Return the best design for performance measures that come from a surrogate."""

    jacobian = partial(differences, measures, step=_STEP)
    return best_design(
        goal.space, measures, z, goal.least_cost, radius, jacobian, _ACCURACY, around
    )


def solve_on(
    function: Rows,
    model: AugmentedModel,
    goal: Goal,
    start: Array,
    radius: float = 1.0,
    latest: TargetPoints | None = None,
) -> Assessment:
    """Find the best design within ``radius`` of ``start`` by SORA, from the ``latest`` points."""
    held: TargetPoints | None = None

    def assess(z: Array, goal: Goal) -> Assessment:
        nonlocal latest
        latest = _target_points(function, model, goal, z, latest)
        measures = latest.measures(model, function, goal)(z[None])[0]
        return Assessment(latest.iterate(z, goal, measures, False), goal, latest, measures)

    def improve(last: Assessment) -> Array:
        nonlocal held
        held = last.points.keeping(held and held.take(last.goal.target_betas[held.modes] > 0))
        measures = held.measures(model, function, last.goal)
        return step_on(goal, measures, last.iterate.z, start, radius)

    return alternate(goal, start, assess, improve, _MAX_CYCLES)


def _target_points(
    function: Rows, model: AugmentedModel, goal: Goal, z: Array, earlier: TargetPoints | None
) -> TargetPoints:
    """Search each mode's sphere from its earlier directions and from the medians."""
    betas, (modes, starts) = goal.target_betas, first_directions(goal, model.dimension)
    if earlier is not None:
        modes, starts = np.r_[earlier.modes, modes], np.vstack([earlier.directions, starts])
    found = target_points.search_on(function, model, z, goal, modes, starts)
    directions, values, gradients, _ = map(np.array, zip(*found, strict=True))
    by_design = differences(lambda rows: function(np.vstack([*map(model.points, rows)])), z, _STEP)
    scales = [*map(target_points.normalization, gradients, by_design[modes], betas[modes])]
    # Values, not measures, decide: a search that ended on a plateau has a tiny scale.
    order = np.argsort(values * np.where(betas[modes] < 0, -1, 1), kind="stable")
    points = TargetPoints(modes, directions, *np.transpose(scales)).take(order)
    lowest = points.take(points.lowest(np.arange(len(order))))
    return lowest.keeping(points.take(betas[points.modes] > 0))


def initial_design(
    model: AugmentedModel, goal: Goal, z: Array, radius: float, n: int, rng: np.random.Generator
) -> Array:
    """Return a Latin hypercube of designs within ``radius``, and of u out to the targets."""
    k, reach = len(z), max(float(np.abs(goal.target_betas).max()), 1.0) + (not goal.least_cost)
    cube = qmc.LatinHypercube(k + model.dimension, rng=rng).random(n)
    lower, upper = np.maximum(z - radius, 0), np.minimum(z + radius, 1)
    u = reach * (2 * cube[:, k:] - 1)
    # The corners of a cube lie far beyond any design point.
    u *= np.minimum(1, 1.3 * reach / np.linalg.norm(u, axis=1, keepdims=True))
    return np.vstack([*map(model.points, lower + (upper - lower) * cube[:, :k], u)])


def fit(surrogate: Any, model: AugmentedModel, x: Array, y: Array) -> Any:
    """Fit a surrogate to runs, by the names of the variables and modes."""
    outputs = pd.DataFrame(y, columns=model.evaluator.outputs)
    return surrogate.fit(model.table(x), outputs.squeeze(axis=1))
