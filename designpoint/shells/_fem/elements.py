"""Elements whose strains are sums of dot products, and their forces and stiffness.

The configuration is a list of vectors: the nodes' positions, and the directors. Every
Green-Lagrange strain of a shell is a sum of dot products of two interpolations of these vectors,
such as x,r · d,r for a curvature, less its value in the unloaded shape. So is the opening of a
bond. One set of routines therefore serves both kinds of element, from tables that
`shell_element` and `bond_element` fill in.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas

from designpoint._core.jit import compiled
from designpoint._core.types import Array

Indices = NDArray[np.intp]


class Kinematics(NamedTuple):
    """How an element's strains follow from its vectors."""

    interpolation: Array
    """A row for each interpolated vector, over the element's own vectors."""
    pairs: Indices
    """The two rows of ``interpolation`` in each dot product."""
    combination: Array
    """A row for each strain, by point and then component, over the dot products."""


def kinematics(left: Array, right: Array, combination: Array) -> Kinematics:
    """Tabulate the products of the rows of ``left`` and ``right``, interpolating each only once."""
    rows, index = np.unique(np.concatenate([left, right]), axis=0, return_inverse=True)
    return Kinematics(rows, np.ascontiguousarray(index.reshape(2, -1).T), combination)


class Elements:
    """Elements of one kind.

    ``vectors`` lists each element's rows of ``unloaded``, the configuration. ``roots`` has a
    matrix for each element and point, such that the strain energy is half the sum of the squares
    of ``roots @ strains``.
    """

    def __init__(self, table: Kinematics, vectors: Indices, unloaded: Array, roots: Array) -> None:
        self.table, self.vectors, self.roots = table, vectors, np.ascontiguousarray(roots)
        self._unloaded = self._interpolate(unloaded)
        self._combination = sparse.csr_array(table.combination)

    def _interpolate(self, configuration: Array) -> Array:
        """Return the interpolated vectors, by component, element and row."""
        own = configuration.T[:, self.vectors].reshape(-1, self.vectors.shape[1])
        return np.asarray(own @ self.table.interpolation.T).reshape(3, len(self.vectors), -1)

    def strains(self, change: Array) -> tuple[Array, Array]:
        """Return the dot products' changes, and the interpolated vectors in the new shape."""
        current = self._interpolate(change)
        return _dot_products(self._unloaded, current, self.table.pairs), current

    def weighted_strains(self, change: Array) -> Array:
        """Return ``roots @ strains``, by element and point."""
        strains = self.strains(change)[0] @ self.table.combination.T
        return np.asarray(self.roots @ strains.reshape(*self.roots.shape[:3], 1))[..., 0]

    def stresses(self, products: Array) -> tuple[float, Array]:
        """Return the strain energy, and its derivative with respect to each dot product."""
        strains = products @ self.table.combination.T
        energy = _strains_to_stresses(self.roots, strains)
        return energy, strains @ self.table.combination

    def add_forces(self, current: Array, stresses: Array, forces: Array) -> None:
        """Add the forces of ``stresses`` on each vector of the configuration."""
        on_rows = _forces_on_rows(current, stresses, self.table.pairs)
        own = on_rows.reshape(-1, on_rows.shape[2]) @ self.table.interpolation
        _scatter(own.reshape(3, len(self.vectors), -1), self.vectors, forces)

    def stiffness(
        self,
        element: int,
        current: Array,
        stresses: Array,
        slots: Indices,
        motions: Indices,
        directions: Array,
        turning: Array,
    ) -> Array:
        """Return the lower triangle of one element's tangent stiffness.

        Unknown j moves the element's vector ``slots[j]`` along ``directions[:, motions[j]]``.
        ``turning`` is the 3 x 3 stiffness of each vector that comes of its moving on a curve.
        """
        directions = directions.take(motions, axis=1)
        rows, pairs, _ = self.table
        weights = self._combination
        gradients = _weighted_strain_gradients(
            rows,
            pairs,
            (weights.indptr, weights.indices, weights.data),
            self.roots[element],
            current[:, element],
            slots,
            directions,
        )
        geometric = _geometric_stiffness(rows, pairs, stresses[element], slots, directions)
        _add_turning(geometric, motions, turning)
        return blas.dsyrk(1.0, gradients.T, 1.0, geometric.T, lower=True, overwrite_c=True)  # type: ignore[no-any-return]


@compiled()
def _dot_products(unloaded: Array, change: Array, pairs: Indices) -> Array:
    """Return the change of each product, and add ``unloaded`` to ``change``."""
    products = np.zeros((change.shape[1], len(pairs)))
    for i in range(3):
        for e in range(change.shape[1]):
            old, new, out = unloaded[i, e], change[i, e], products[e]
            for t in range(len(pairs)):
                a, b = np.uintp(pairs[t, 0]), np.uintp(pairs[t, 1])
                # Not the new product less the old, which would lose small strains to rounding.
                out[t] += new[a] * (old[b] + new[b]) + old[a] * new[b]
            for row in range(len(new)):
                new[row] += old[row]
    return products


@compiled(reorder=True)
def _strains_to_stresses(roots: Array, strains: Array) -> float:
    """Overwrite the strains with the stresses, and return the energy."""
    count, points, size, _ = roots.shape
    values, weighted, energy = strains.reshape(count, points, size), np.empty(size), 0.0
    for e in range(count):
        in_element = 0.0
        for point in range(points):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += roots[e, point, i, j] * values[e, point, j]
                weighted[i] = total
                in_element += total * total
            for j in range(size):
                total = 0.0
                for i in range(size):
                    total += roots[e, point, i, j] * weighted[i]
                values[e, point, j] = total
        energy += in_element
    return energy / 2


@compiled()
def _forces_on_rows(current: Array, stresses: Array, pairs: Indices) -> Array:
    forces = np.zeros(current.shape)
    for i in range(3):
        for e in range(current.shape[1]):
            vector, out, stress = current[i, e], forces[i, e], stresses[e]
            for t in range(len(pairs)):
                a, b = np.uintp(pairs[t, 0]), np.uintp(pairs[t, 1])
                out[a] += stress[t] * vector[b]
                out[b] += stress[t] * vector[a]
    return forces


@compiled()
def _scatter(own: Array, vectors: Indices, forces: Array) -> None:
    for e in range(vectors.shape[0]):
        for slot in range(vectors.shape[1]):
            for i in range(3):
                forces[vectors[e, slot], i] += own[i, e, slot]


@compiled()
def _weighted_strain_gradients(
    rows: Array,
    pairs: Indices,
    combination: tuple[Indices, Indices, Array],
    roots: Array,
    current: Array,
    slots: Indices,
    directions: Array,
) -> Array:
    """Return W, for which W' W is the material stiffness."""
    n, (points, size, _) = len(slots), roots.shape
    x, y, z = directions[0], directions[1], directions[2]
    shares = np.empty((len(rows), n))
    for row in range(len(rows)):
        for j in range(n):
            shares[row, j] = rows[row, np.uintp(slots[j])]
    of_products = np.zeros((len(pairs), n))
    for t in range(len(pairs)):
        for side in range(2):
            moved, other = pairs[t, side], pairs[t, 1 - side]
            a, b, c = current[0, other], current[1, other], current[2, other]
            for j in range(n):
                of_products[t, j] += shares[moved, j] * (a * x[j] + b * y[j] + c * z[j])
    starts, columns, weights = combination
    weighted, of_strain = np.zeros((points * size, n)), np.empty(n)
    for strain in range(points * size):
        of_strain[:] = 0.0
        for entry in range(starts[strain], starts[strain + 1]):
            weight, source = weights[entry], of_products[columns[entry]]
            for j in range(n):
                of_strain[j] += weight * source[j]
        point, component = divmod(strain, size)
        for i in range(size):
            weight = roots[point, i, component]
            if weight != 0:
                target = weighted[point * size + i]
                for j in range(n):
                    target[j] += weight * of_strain[j]
    return weighted


@compiled()
def _geometric_stiffness(
    rows: Array, pairs: Indices, stresses: Array, slots: Indices, directions: Array
) -> Array:
    """Return the upper triangle of the stiffness that the stresses give."""
    partners = np.zeros(rows.shape)
    for t in range(len(pairs)):
        stress, target, source = stresses[t], partners[pairs[t, 0]], rows[pairs[t, 1]]
        for slot in range(len(source)):
            target[slot] += stress * source[slot]
    half = np.dot(rows.T, partners)
    between = half + half.T
    x, y, z = directions[0], directions[1], directions[2]
    matrix = np.zeros((len(slots), len(slots)))
    for i in range(len(slots)):
        row = between[slots[i]]
        for j in range(np.uintp(i), np.uintp(len(slots))):
            matrix[i, j] = row[np.uintp(slots[j])] * (x[i] * x[j] + y[i] * y[j] + z[i] * z[j])
    return matrix


@compiled()
def _add_turning(matrix: Array, motions: Indices, turning: Array) -> None:
    # The unknowns of one vector are eliminated together, so they are neighbours.
    for i in range(len(motions)):
        vector, axis = divmod(motions[i], 3)
        for j in range(i, min(i + 3, len(motions))):
            if motions[j] // 3 == vector:
                matrix[i, j] += turning[vector, axis, motions[j] % 3]
