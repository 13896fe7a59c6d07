"""Linear surfaces of the limit state in the user's own variables, from n + 1 runs."""

from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.doe._classical import simplex
from designpoint.optimization._rbdo.augmented_space import Study

_SCATTER_STEP = 0.05
_DESIGN_STEP = 2e-3


class Plane(NamedTuple):
    """All outputs at ``x``, the point of the design ``z`` at ``u``, with a column of slopes each.

    Unless it is ``full``, the slopes along what the design does not move are an earlier plane's.
    """

    z: Array
    u: Array
    x: Array
    values: Array
    slopes: Array
    full: bool

    def at(self, x: Array) -> Array:
        return np.asarray(self.values + (x - self.x) @ self.slopes)


def fit_plane(
    study: Study, z: Array, u: Array, like: Plane | None = None, columns: Array | None = None
) -> Plane:
    """Fit a plane on a small regular simplex with one vertex at the point.

    Given ``like``, only ``columns`` are sampled, and the other slopes are its.
    """
    x, columns = study.points(z, u[None])[0], study.varying if columns is None else columns
    by_design = study.by_design(z, u) * study.space.steps(z, _DESIGN_STEP)
    inward = np.where(by_design @ np.where(z > 0.5, -1, 1) < 0, -1, 1)
    scatter = _SCATTER_STEP * np.linalg.norm(study.by_scatter(z, u), axis=1)
    steps = np.maximum(np.maximum(scatter, np.abs(by_design).max(axis=1)), 1e-9 * np.abs(x))
    steps = (inward * np.where(steps > 0, steps, 1e-9))[columns]
    edges = _edges(len(steps))
    points = np.tile(x, (len(steps) + 1, 1))
    points[1:, columns] += edges * steps
    values = study.run(points)
    if (failed := np.isnan(values[1:]).any(axis=1)).any() and not np.isnan(values[0]).any():
        # A solver that fails now and then may succeed half as far.
        edges[failed] /= 2
        points[1:, columns] = x[columns] + edges * steps
    values = study.run(points, required=True)
    slopes = np.zeros((len(x), values.shape[1])) if like is None else like.slopes.copy()
    slopes[columns] = np.linalg.solve(edges, values[1:] - values[0]) / steps[:, None]
    return Plane(z, u, x, values[0], slopes, bool((columns | study.steered)[study.varying].all()))


def _edges(n: int) -> Array:
    """Return the unit edges from one vertex, turned so that none has a negative component."""
    vertices = simplex(n)
    edges = vertices[1:] - vertices[0]
    values, vectors = np.linalg.eigh(edges @ edges.T / (edges[0] @ edges[0]))
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)
