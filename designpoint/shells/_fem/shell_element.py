"""The shell element: first-order shear deformation, finite rotations and assumed strains.

It is the MITC element of Bucalem and Bathe (1993), at any order. The covariant membrane and
transverse shear strains are sampled at tying points and interpolated from there, one degree
lower along their own direction, which removes membrane and shear locking.

The eight strains are those of laminate theory: εx, εy, γxy, κx, κy, κxy, γxz and γyz. The x axis
is the global Z axis projected onto the wall, z is the director, and y is x × z.
"""

from functools import cache

import numpy as np

from designpoint._core.types import Array

from .basis import gauss, lagrange, lobatto, order_of, shapes, unit
from .elements import Elements, Indices, Kinematics, kinematics
from .mesh import Mesh

AXIS = np.array([0.0, 0.0, 1.0])


def shell_elements(vectors: Indices, configuration: Array, moduli: Array) -> Elements:
    """Build elements from the rows of their positions and then of their directors.

    ``moduli`` is the 8 x 8 stiffness of the wall, for each element and Gauss point.
    """
    order = order_of(vectors.shape[1] // 2)
    points, weights = gauss(order + 1)
    to_local, area = local_strain_map(configuration[vectors], points)
    weight = np.sqrt(area * np.kron(weights, weights))[..., None, None]
    roots = weight * np.linalg.cholesky(moduli).mT @ to_local
    return Elements(assumed_strains(order, tuple(points)), vectors, configuration, roots)


@cache
def assumed_strains(order: int, points: tuple[float, ...]) -> Kinematics:
    """Tabulate the covariant strains on the grid ``points`` by ``points``."""
    full, reduced = gauss(order + 1)[0], gauss(order)[0]
    left, right, combination = [], [], []

    def tie(r: Array, s: Array, *products: tuple[int, float, str, str]) -> None:
        """Add factor * a · b to a component, sampled on the grid r by s."""
        value, along_r, along_s = shapes(order, r, s)
        rows = {"x,r": along_r, "x,s": along_s, "d": value, "d,r": along_r, "d,s": along_s}
        spread = np.kron(lagrange(r, np.array(points)), lagrange(s, np.array(points)))
        for component, factor, a, b in products:
            left.append(np.kron([a[0] == "x", a[0] == "d"], rows[a]))
            right.append(np.kron([b[0] == "x", b[0] == "d"], rows[b]))
            combination.append(np.kron(spread, factor * np.eye(8)[:, [component]]))

    tie(reduced, full, (0, 0.5, "x,r", "x,r"), (3, 1, "x,r", "d,r"), (6, 1, "x,r", "d"))
    tie(full, reduced, (1, 0.5, "x,s", "x,s"), (4, 1, "x,s", "d,s"), (7, 1, "x,s", "d"))
    # Tying the in-plane shear too would fail the patch test on distorted elements, for no gain.
    tie(full, full, (2, 1, "x,r", "x,s"), (5, 1, "x,r", "d,s"), (5, 1, "x,s", "d,r"))
    weights = np.hstack(combination)
    weights[np.abs(weights) < 1e-13] = 0
    return kinematics(np.vstack(left), np.vstack(right), weights)


def local_axes(normals: Array) -> Array:
    """Return the wall's x and y axes, along a new axis before the last."""
    x = unit(AXIS - normals * normals[..., 2:])
    return np.stack([x, np.cross(x, normals)], axis=-2)


def local_strain_map(vectors: Array, points: Array) -> tuple[Array, Array]:
    """Return the matrices from covariant to local strains, and the area per unit of r s."""
    positions, directors = np.split(vectors, 2, axis=1)
    _, *slopes = shapes(order_of(positions.shape[1]), points, points)
    tangents = np.stack([slope @ positions for slope in slopes], axis=-2)
    normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
    axes = local_axes(unit(normals))
    # Its rows are x and y, and its columns r and s.
    inverse = np.linalg.inv(tangents @ axes.mT)
    (xr, xs), (yr, ys) = np.moveaxis(inverse, (-2, -1), (0, 1))
    in_plane = _matrix(
        [xr * xr, xs * xs, xr * xs],
        [yr * yr, ys * ys, yr * ys],
        [2 * xr * yr, 2 * xs * ys, xr * ys + xs * yr],
    )
    # Koiter's and Sanders' measure of bending: a wall that only stretches has none.
    curvature = inverse @ np.stack([slope @ directors for slope in slopes], axis=-2) @ axes.mT
    (bx, twist), (_, by) = np.moveaxis((curvature + curvature.mT) / 2, (-2, -1), (0, 1))
    stretching = _matrix(
        [bx, 0 * bx, twist / 2], [0 * by, by, twist / 2], [twist, twist, (bx + by) / 2]
    )
    to_local = np.zeros((*xr.shape, 8, 8))
    to_local[..., :3, :3] = to_local[..., 3:6, 3:6] = in_plane
    to_local[..., 3:6, :3] = -stretching @ in_plane
    to_local[..., 6:, 6:] = inverse
    return to_local, np.linalg.norm(normals, axis=-1)


def nodal_strains(mesh: Mesh, elements: Indices, change: Array) -> Array:
    """Return the eight strains by element and node, for a change of the configuration."""
    nodes, vectors = lobatto(mesh.order)[0], mesh.vectors[elements]
    to_local = local_strain_map(mesh.configuration[vectors], nodes)[0]
    table = assumed_strains(mesh.order, tuple(nodes))
    return Elements(table, vectors, mesh.configuration, to_local).weighted_strains(change)


def _matrix(*rows: list[Array]) -> Array:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
