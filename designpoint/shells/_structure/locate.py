"""Finding the element that holds a place on the skin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers
from designpoint.shells._fem.basis import lagrange, lobatto, order_of

from .surface import Surface

# A hole's edge is a polynomial, which misses the circle by a little.
_SLACK = 1e-3


class Located(NamedTuple):
    """Each place's element and shape functions, and the shape that the places came in."""

    elements: Array
    weights: Array
    shape: tuple[int, ...]

    def interpolate(self, values: Array) -> Array:
        """Interpolate values that are given for each place at its element's nodes."""
        found = np.einsum("pn,pn...->p...", self.weights, values)
        return np.asarray(found).reshape(self.shape + values.shape[2:])


def locate(surface: Surface, places: Array, z: ArrayLike, around: ArrayLike) -> Located:
    """Find places among the elements whose nodes lie at ``places``."""
    z, around = np.asarray(numbers("z", z)), np.asarray(numbers(surface.around, around))
    shape = common_shape({"z": z.shape, surface.around: around.shape})
    targets = np.stack(np.broadcast_arrays(surface.from_user(around), z, 0.0), -1).reshape(-1, 3)
    tree = spatial.KDTree(surface.positions(places.mean(axis=1)))
    nearest = tree.query(surface.positions(targets), k=range(1, min(len(places), 40) + 1))[1]
    elements, weights = np.full(len(targets), -1), np.empty((len(targets), places.shape[1]))
    for candidates in nearest.T:
        if not len(left := np.flatnonzero(elements < 0)):
            break
        nodes = places[candidates[left], :, :2]
        middles = nodes.mean(axis=1)
        offsets = [surface.apart(targets[left, 0], middles[:, 0]), targets[left, 1] - middles[:, 1]]
        inside, found = _invert(nodes - middles[:, None], np.transpose(offsets))
        elements[left[inside]], weights[left[inside]] = candidates[left[inside]], found[inside]
    if (elements < 0).any():
        y, z, _ = targets[elements.argmin()]
        raise InputError(
            f"There is no skin at z = {z:g}, {surface.around} = {surface.to_user(y):g}: the place "
            "lies in a hole or beyond an edge."
        )
    return Located(elements, weights, shape)


def _invert(nodes: Array, targets: Array) -> tuple[Array, Array]:
    """Solve for r and s by Newton's method; return which lie inside, and the shape functions."""
    grid, point = lobatto(order_of(nodes.shape[1]))[0], np.zeros(targets.shape)

    def functions(along_r: int, along_s: int) -> Array:
        r, s = lagrange(grid, point[:, 0], along_r), lagrange(grid, point[:, 1], along_s)
        return np.asarray(r[:, :, None] * s[:, None]).reshape(len(point), 1, -1)

    for _ in range(8):
        slopes = np.concatenate([functions(1, 0), functions(0, 1)], axis=1) @ nodes
        miss = targets[:, None] - functions(0, 0) @ nodes
        step = np.linalg.solve(slopes.mT, miss.mT)[..., 0]
        point = np.clip(point + step, -1 - _SLACK, 1 + _SLACK)
    return np.abs(step).max(axis=1) < _SLACK, functions(0, 0)[:, 0]
