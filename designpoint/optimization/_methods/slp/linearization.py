"""Linear models of the limit state in the user's own variables, from n + 1 runs."""

from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.doe._classical import simplex
from designpoint.optimization._rbdo.augmented_model import AugmentedModel

_RANDOM_STEP, _DESIGN_STEP = 0.05, 2e-3
"""The simplex's size, in standard deviations and in the scaled design. It is long enough for a
solver's printed digits, and short enough to stay on one side of most kinks."""


class Linearization(NamedTuple):
    """All outputs at ``x``, the point of the design ``z`` at ``u``, with a gradient column each.

    Unless it is ``full``, the derivatives by what the design does not move are an earlier one's.
    """

    z: Array
    u: Array
    x: Array
    values: Array
    gradients: Array
    full: bool

    def at(self, x: Array) -> Array:
        return np.asarray(self.values + (x - self.x) @ self.gradients)


def linearize(
    model: AugmentedModel,
    z: Array,
    u: Array,
    like: Linearization | None = None,
    columns: Array | None = None,
) -> Linearization:
    """Run a small regular simplex with one vertex at the point (Su 2001, section 4.3).

    Given ``like``, only ``columns`` are sampled, and the other derivatives are its.
    """
    x, columns = model.points(z, u)[0], model.varying if columns is None else columns
    by_design = model.by_design(z, u) * model.space.steps(z, _DESIGN_STEP)
    inward = np.where(by_design @ np.where(z > 0.5, -1, 1) < 0, -1, 1)
    by_random = _RANDOM_STEP * np.linalg.norm(model.by_random(z, u), axis=1)
    steps = np.maximum(np.maximum(by_random, np.abs(by_design).max(axis=1)), 1e-9 * np.abs(x))
    steps = (inward * np.where(steps > 0, steps, 1e-9))[columns]
    edges, points = _edges(len(steps)), np.tile(x, (len(steps) + 1, 1))
    points[1:, columns] += edges * steps
    values = model.evaluate(points)
    if (failed := np.isnan(values[1:]).any(axis=1)).any() and not np.isnan(values[0]).any():
        # A solver that fails now and then may succeed half as far.
        edges[failed] /= 2
        points[1:, columns] = x[columns] + edges * steps
    values = model.evaluate(points, required=True)
    gradients = np.zeros((len(x), values.shape[1])) if like is None else like.gradients.copy()
    gradients[columns] = np.linalg.solve(edges, values[1:] - values[0]) / steps[:, None]
    full = (columns | model.design_dependent)[model.varying].all()
    return Linearization(z, u, x, values[0], gradients, bool(full))


def _edges(n: int) -> Array:
    """Return the unit edges from one vertex, turned so that none has a negative component."""
    vertices = simplex(n)
    edges = vertices[1:] - vertices[0]
    values, vectors = np.linalg.eigh(edges @ edges.T / (edges[0] @ edges[0]))
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)
