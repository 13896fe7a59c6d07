"""An elastic layer of adhesive between two shell elements that lie node over node."""

import numpy as np

from designpoint._core.types import Array

from .basis import lobatto, order_of, shapes, unit
from .elements import Elements, Indices, kinematics
from .shell_element import local_axes


class Bonds(Elements):
    """Springs at the nodes, weighted by Lobatto's rule, which keeps the tractions from ringing.

    ``vectors`` holds the positions and directors of the first shell, and then of the second.
    ``faces`` are the distances along the directors from each shell to the bond. The stiffnesses
    are tractions per unit of opening and of sliding, in axes that turn with the first shell.
    """

    def __init__(
        self,
        vectors: Indices,
        configuration: Array,
        faces: tuple[float, float],
        peel_stiffness: float,
        shear_stiffness: float,
    ) -> None:
        count = vectors.shape[1] // 4
        nodes, weights = lobatto(order_of(count))
        value, along_r, along_s = shapes(order_of(count), nodes, nodes)
        gap = np.kron([-1, -faces[0], 1, faces[1]], value)
        first = np.eye(4)
        axes = [np.kron(first[1], value), np.kron(first[0], along_r), np.kron(first[0], along_s)]
        table = kinematics(
            np.repeat(gap, 3, axis=0),
            np.stack(axes, axis=1).reshape(3 * count, -1),
            np.eye(3 * count),
        )
        positions = configuration[vectors[:, :count]]
        tangents = np.stack([along_r @ positions, along_s @ positions], axis=-2)
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
        to_local = np.zeros((len(vectors), count, 3, 3))
        to_local[..., 0, 0] = np.sign(faces[0])
        to_local[..., 1:, 1:] = np.linalg.inv(tangents @ local_axes(unit(normals)).mT)
        stiffness = np.array([peel_stiffness, shear_stiffness, shear_stiffness])
        self.areas = np.linalg.norm(normals, axis=-1) * np.kron(weights, weights)
        self._stiffness = stiffness
        roots = np.sqrt(self.areas[..., None] * stiffness)[..., None] * to_local
        super().__init__(table, vectors, configuration, roots)

    def tractions(self, change: Array) -> Array:
        """Return the peel stress and the shear stresses along x and y, by element and node."""
        scale = np.sqrt(self._stiffness / self.areas[..., None])
        return np.asarray(scale * self.weighted_strains(change))
