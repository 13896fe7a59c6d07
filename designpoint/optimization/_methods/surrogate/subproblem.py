"""The whole design problem on a surrogate, which costs no run."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

from designpoint._core.run_context import listening
from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows, differences
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.optimization._rbdo.decoupled_loop import alternate, remember, with_medians
from designpoint.optimization._rbdo.target_points import (
    Scenarios,
    first_directions,
    lowest_directions,
    margin_scale,
)

CHEAP_STEP = 1e-5
"""Longer than for a formula, because Kriging's predictions carry round-off."""


class Solution(NamedTuple):
    """The optimum of a surrogate, with the scenarios that it was held against."""

    iterate: Iterate
    level: float
    scenarios: Scenarios
    margins: Array


def predictor(study: Study, surrogate: Any, shift: Array | float = 0.0) -> Rows:
    """Return the surrogate's outputs, plus ``shift``, as a function of points."""
    columns = study.varying

    def predict(x: Array) -> Array:
        # The true model confirms the optimum, so extrapolation needs no warning.
        with listening():
            y = surrogate.predict(study.frame(x).loc[:, columns])
        return np.asarray(np.reshape(y, (len(x), -1)) + shift)

    return predict


def worst_scenarios(
    study: Study, function: Rows, z: Array, radii: Array, earlier: Scenarios | None
) -> Scenarios:
    """Search each mode's sphere from its earlier directions and from the slope at the medians."""
    modes, starts = first_directions(study)
    n = len(radii)
    starts[:n] = lowest_directions(study, function, z, 0 * radii, modes[:n], starts[:n])[0]
    if earlier is not None:
        modes, starts = np.r_[earlier.modes, modes], np.vstack([earlier.directions, starts])
    directions, gradients = lowest_directions(study, function, z, radii, modes, starts)
    center = np.zeros((1, study.dimension))
    by_design = differences(
        lambda rows: function(np.vstack([study.points(r, center) for r in rows])), z, CHEAP_STEP
    )
    scales = [
        margin_scale(g, by_design[m], radii[m]) for g, m in zip(gradients, modes, strict=True)
    ]
    found = Scenarios(modes, directions, *np.transpose(scales))
    # Values, not margins, decide: a search that ended on a plateau has a tiny unit.
    values = function(found.points(study, z, radii))[np.arange(len(modes)), modes]
    order = np.argsort(values * np.where(radii[modes] < 0, -1, 1), kind="stable")
    found = found.take(order)
    lowest = found.take(found.lowest(np.arange(len(order))))
    return remember(lowest, found.take(radii[found.modes] > 0))


def step_on(
    study: Study, margins: Rows, z: Array, around: Array, radius: Array | float = 1.0
) -> Array:
    """Return the best design for margins that come from a surrogate."""
    return best_design(
        study.space,
        margins,
        z,
        cheapest=study.cheapest,
        radius=radius,
        around=around,
        slopes=lambda at: differences(margins, at, CHEAP_STEP),
        tolerance=1e-6,
    )


def solve(
    study: Study, function: Rows, start: Array, last: Solution | None, radius: Array | float = 1.0
) -> Solution:
    """Find the best design within ``radius`` of ``start`` by sequential optimisation."""
    latest: Any = None if last is None else last.scenarios
    kept: Scenarios | None = None
    margins = np.zeros(0)

    def assess(z: Array, radii: Array) -> tuple[Scenarios, Array, bool]:
        nonlocal latest, margins
        latest = worst_scenarios(study, function, z, radii, latest)
        margins = latest.margins(study, function, radii)(z[None])[0]
        return latest, margins, False

    def improve(z: Array, radii: Array, scenarios: Scenarios, margins: Array) -> Array:
        nonlocal kept
        kept = remember(scenarios, kept)
        kept = kept.take((radii[kept.modes] > 0) | (np.arange(len(kept.modes)) < len(radii)))
        medians = with_medians(scenarios, scenarios.lowest(margins)).take(radii > 0)
        return step_on(study, kept.join(medians).margins(study, function, radii), z, start, radius)

    level = study.level if last is None else last.level
    iterate, level = alternate(study, start, assess, improve, level=level, record=False)
    return Solution(iterate, level, latest, margins)


def spread_points(study: Study, z: Array, radius: float, n: int, reach: float) -> Array:
    """Return a Latin hypercube of designs within ``radius`` and scatter out to ``reach``."""
    k = len(z)
    cube = qmc.LatinHypercube(k + study.dimension, rng=study.rng).random(n)
    lower, upper = np.maximum(z - radius, 0), np.minimum(z + radius, 1)
    u = reach * (2 * cube[:, k:] - 1)
    # The corners of a cube lie far beyond any design point.
    u *= np.minimum(1, 1.3 * reach / np.linalg.norm(u, axis=1, keepdims=True))
    designs = lower + (upper - lower) * cube[:, :k]
    return np.vstack([study.points(d, row[None]) for d, row in zip(designs, u, strict=True)])


def fit(study: Study, surrogate: Any, x: Array, y: Array) -> Any:
    """Fit a surrogate to runs, by the names of the variables and modes."""
    table = pd.DataFrame(y, columns=study.model.outputs)
    return surrogate.fit(study.frame(x).loc[:, study.varying], table.squeeze(axis=1))
