"""Nodes, elements and directors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, spatial

from designpoint._core.types import Array

from .basis import lobatto, order_of, shapes, unit
from .elements import Indices


@dataclass(frozen=True, eq=False)
class Mesh:
    """``elements`` lists rows of ``positions``, and ``fibers`` the matching rows of ``directors``.

    A node has one director, the wall's normal, for each smooth sheet that meets there.
    """

    positions: Array
    elements: Indices
    directors: Array
    fibers: Indices

    @property
    def order(self) -> int:
        """The elements' polynomial degree."""
        return order_of(self.elements.shape[1])

    @cached_property
    def director_nodes(self) -> Indices:
        """The node of each director."""
        nodes = np.empty(len(self.directors), dtype=np.intp)
        nodes[self.fibers] = self.elements
        return nodes

    @property
    def configuration(self) -> Array:
        """The positions, and then the directors."""
        return np.concatenate([self.positions, self.directors])

    @property
    def vectors(self) -> Indices:
        """Each element's rows of the configuration."""
        return np.hstack([self.elements, len(self.positions) + self.fibers])

    @cached_property
    def element_areas(self) -> Array:
        """The area that belongs to each node of each element."""
        weights = lobatto(self.order)[1]
        areas = np.linalg.norm(_normals(self.positions[self.elements]), axis=-1)
        return np.asarray(areas * np.kron(weights, weights))

    @property
    def areas(self) -> Array:
        """The area that belongs to each node."""
        return np.bincount(self.elements.ravel(), self.element_areas.ravel())


def mesh_of(positions: Array, elements: Indices, sheets: Indices) -> Mesh:
    """Give a mesh its directors. Elements with the same number in ``sheets`` join smoothly."""
    labels = sheets[:, None] * len(positions) + elements
    fibers = np.unique(labels, return_inverse=True)[1].reshape(elements.shape)
    directors = np.zeros((fibers.max() + 1, 3))
    np.add.at(directors, fibers, unit(_normals(positions[elements])))
    return Mesh(positions, elements, unit(directors), fibers)


def merge(points: Array, tolerance: float) -> tuple[Indices, Indices]:
    """Join the elements' coincident points into nodes.

    Return one of the flattened points for each node, and the node of each point.
    """
    flat = points.reshape(-1, points.shape[-1])
    a, b = spatial.KDTree(flat).query_pairs(tolerance, output_type="ndarray").T
    links = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(len(flat), len(flat)))
    nodes = sparse.csgraph.connected_components(links, directed=False)[1].astype(np.intp)
    return np.unique(nodes, return_index=True)[1], nodes.reshape(points.shape[:-1])


def _normals(positions: Array) -> Array:
    order = order_of(positions.shape[1])
    _, along_r, along_s = shapes(order, lobatto(order)[0], lobatto(order)[0])
    return np.cross(along_r @ positions, along_s @ positions)
