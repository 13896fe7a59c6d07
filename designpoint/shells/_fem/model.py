"""A supported mesh: its strain energy, its forces and its factorised tangent stiffness.

A state is a flat array with six freedoms a node: three displacements along the node's own axes,
and three rotation parameters about the wall's x axis, its y axis and its normal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designpoint._core.types import Array

from .cholesky import Dissection, Factor
from .elements import Elements, Indices
from .mesh import Mesh
from .rotation import rotate, second_derivatives
from .shell_element import local_axes

Stresses = list[Array]
"""For each group of elements, what `Elements.stresses` gives."""


class Supports(NamedTuple):
    """By node: the three ``axes`` of its displacements; by node and freedom, the other two."""

    axes: Array
    held: NDArray[np.bool_]
    springs: Array


class _Columns(NamedTuple):
    """An element's unknowns, in the order of elimination."""

    group: int
    element: int
    slots: Indices
    """Which of the element's vectors each moves."""
    motions: Indices
    """Three times that vector's row in the configuration, plus the number of the axis."""


class Model:
    """Groups of elements on one mesh. ``free`` lists the freedoms that are unknown.

    ``centers`` gives each element, group after group, coordinates across which to cut the mesh.
    """

    def __init__(
        self, mesh: Mesh, groups: Sequence[Elements], supports: Supports, centers: Array
    ) -> None:
        self.mesh, self.groups, self.axes = mesh, groups, supports.axes
        count, owners = len(mesh.positions), mesh.director_nodes
        normals = np.empty((count, 3))
        normals[owners[::-1]] = mesh.directors[::-1]
        self.rotation_axes = np.concatenate([local_axes(normals), normals[:, None]], axis=1)
        self._director_axes = self.rotation_axes[owners]
        self._springs = supports.springs.ravel()
        held = supports.held.copy()
        # Turning about its only director strains nothing, so only junctions keep that freedom.
        held[:, 5] |= np.bincount(owners) == 1
        starts = np.concatenate([6 * np.arange(count), 6 * owners + 3])
        self._freedoms = (starts[:, None] + np.arange(3)).ravel()

        columns = []
        for number, group in enumerate(groups):
            motions = (3 * group.vectors[..., None] + np.arange(3)).reshape(len(group.vectors), -1)
            for element, own in enumerate(motions):
                kept = np.flatnonzero(~held.ravel()[self._freedoms[own]])
                columns.append(_Columns(number, element, kept // 3, own[kept]))
        unknowns = [self._freedoms[item.motions] for item in columns]
        self._dissection = Dissection(unknowns, centers)
        self.free = self._dissection.order
        self._columns = []
        for item, own in zip(columns, unknowns, strict=True):
            order = np.argsort(self._dissection.rank[own])
            self._columns.append(
                item._replace(slots=item.slots[order], motions=item.motions[order])
            )

    @property
    def size(self) -> int:
        """The length of a state."""
        return len(self._springs)

    def expand(self, unknowns: Array) -> Array:
        """Return the state that has these unknowns, and is zero at the supports."""
        state = np.zeros(self.size)
        state[self.free] = unknowns
        return state

    def displacements(self, state: Array) -> Array:
        """Return each node's displacement in global axes."""
        return np.asarray(np.einsum("na,nai->ni", state.reshape(-1, 6)[:, :3], self.axes))

    def _rotations(self, state: Array) -> Array:
        own = state.reshape(-1, 6)[self.mesh.director_nodes, 3:]
        return np.asarray(np.einsum("na,nai->ni", own, self._director_axes))

    def change(self, state: Array) -> Array:
        """Return the change of the configuration."""
        return self._motion(state)[0]

    def _motion(self, state: Array) -> tuple[Array, Array]:
        """Return the change of each vector, and its derivative by each of its three freedoms."""
        turned, slopes = rotate(self._rotations(state), self.mesh.directors)
        return (
            np.concatenate([self.displacements(state), turned]),
            np.concatenate([self.axes, self._director_axes @ slopes]),
        )

    def stresses(self, state: Array) -> Stresses:
        """Return the stresses of a state."""
        change = self.change(state)
        return [group.stresses(group.strains(change)[0])[1] for group in self.groups]

    def forces(self, state: Array, stresses: Stresses | None = None) -> tuple[float, Array]:
        """Return the strain energy, and its gradient: the internal force on each freedom.

        Given ``stresses``, return the forces that those exert in this shape, without the springs.
        """
        change, directions = self._motion(state)
        energy, on_vectors, _ = self._evaluate(change, stresses)
        along = np.einsum("vai,vi->va", directions, on_vectors)
        forces = np.bincount(self._freedoms, along.ravel(), self.size)
        if stresses is None:
            in_springs = self._springs * state
            return energy + float(in_springs @ state) / 2, forces + in_springs
        return energy, forces

    def _evaluate(
        self, change: Array, given: Stresses | None
    ) -> tuple[float, Array, list[tuple[Array, Array]]]:
        total, forces, by_group = 0.0, np.zeros(change.shape), []
        for number, group in enumerate(self.groups):
            products, current = group.strains(change)
            energy, stresses = group.stresses(products) if given is None else (0.0, given[number])
            group.add_forces(current, stresses, forces)
            total += energy
            by_group.append((current, stresses))
        return total, forces, by_group

    def factorize(
        self, state: Array, stresses: Stresses | None = None, damping: Array | float = 0.0
    ) -> Factor | None:
        """Factorise the tangent stiffness plus a diagonal; None if it is not positive definite.

        ``stresses`` take the place of the state's own in the geometric stiffness.
        """
        change, directions = self._motion(state)
        _, on_vectors, by_group = self._evaluate(change, stresses)
        directions = np.ascontiguousarray(directions.reshape(-1, 3).T)
        count, axes = len(self.axes), self._director_axes
        hessians = second_derivatives(
            self._rotations(state), self.mesh.directors, on_vectors[count:]
        )
        # The forces on a director are summed over its elements, so each of them takes a share.
        uses = sum(np.bincount(g.vectors.ravel(), minlength=len(change)) for g in self.groups)
        turning = np.concatenate([np.zeros((count, 3, 3)), axes @ hessians @ axes.mT])
        turning /= np.reshape(uses, (-1, 1, 1))

        def stiffness(number: int) -> Array:
            group, element, slots, motions = self._columns[number]
            return self.groups[group].stiffness(
                element, *by_group[group], slots, motions, directions, turning
            )

        return self._dissection.factorize(stiffness, self._springs[self.free] + damping)
