"""A model's first and second derivatives from the fewest runs (Kriegesmann 2012, section 4.5)."""

from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array


class Taylor(NamedTuple):
    """center + slope · z + z · curvature · z / 2. The first axis runs over the outputs."""

    center: Array
    slope: Array
    curvature: Array


def stencil(n: int, *, central: bool, mixed: bool) -> Array:
    """Return unit offsets: none, up each axis, down each (``central``), up each two (``mixed``)."""
    axes, (i, j) = np.eye(n), np.triu_indices(n if mixed else 0, 1)
    return np.vstack([np.zeros(n), axes, -axes[: n * (central or mixed)], axes[i] + axes[j]])


def differentiate(offsets: Array, values: Array) -> Taylor:
    """Pass a polynomial through the values at a `stencil`, whose rows may each be scaled."""
    n, change = offsets.shape[1], (values - values[0]).T
    # A difference at round-off level would pass for variation in an output that has none.
    change = np.where(np.abs(change) <= 2e-15 * np.abs(values[0])[:, None], 0.0, change)
    up, curvature = np.diag(offsets[1 : n + 1]), np.zeros((len(change), n, n))
    slope = change[:, 1 : n + 1] / up
    if len(offsets) > n + 1:
        down = np.diag(offsets[n + 1 : 2 * n + 1])
        diagonal = 2 * (slope - change[:, n + 1 : 2 * n + 1] / down) / (up - down)
        slope = slope - diagonal * up / 2
        curvature[:, range(n), range(n)] = diagonal
        if len(pairs := offsets[2 * n + 1 :]):
            (i, j), rows = np.triu_indices(n, 1), range(len(pairs))
            rest = change[:, 2 * n + 1 :] - slope @ pairs.T - diagonal @ pairs.T**2 / 2
            curvature[:, i, j] = curvature[:, j, i] = rest / (pairs[rows, i] * pairs[rows, j])
    return Taylor(values[0], slope, curvature)
