"""Classical laminate theory, and the transverse shear stiffness of a layered wall."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core.errors import InputError, warn
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers, require

from .layup import parse_layup
from .material import Material, plane_stiffness, strain_rotation


class Stiffness:
    """A wall known only by its stiffness about the mid-surface.

    ``abd`` gives (Nx, Ny, Nxy, Mx, My, Mxy) from the engineering strains and curvatures, with x
    along the axis and z outward. ``shear`` gives (Qx, Qy) from the transverse shear strains; it
    is None for a wall that is rigid in shear.
    """

    abd: Array
    shear: Array | None
    total_thickness: Any

    def __init__(
        self, abd: ArrayLike, *, total_thickness: float, shear: ArrayLike | None = None
    ) -> None:
        self._freeze(
            abd=_definite("abd", abd, 6),
            shear=None if shear is None else _definite("shear", shear, 2),
            total_thickness=numbers("total_thickness", total_thickness, positive=True),
        )

    def _freeze(self, **values: Any) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        # The stiffness would not follow the change.
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    @property
    def A(self) -> Array:
        """The membrane stiffness."""
        return self.abd[..., :3, :3]

    @property
    def B(self) -> Array:
        """The coupling of stretching and bending."""
        return self.abd[..., :3, 3:]

    @property
    def D(self) -> Array:
        """The bending stiffness."""
        return self.abd[..., 3:, 3:]

    def __repr__(self) -> str:
        return f"Stiffness(total_thickness={self.total_thickness})"


class Laminate(Stiffness):
    """A stack of plies, the innermost first.

    ``angles`` are degrees from the cylinder's axis, as a list or as text like
    ``"[±45/90_4/∓45]s"``. ``thickness`` (of a ply) and ``material`` are one for all plies or one
    for each. For ply stresses, many laminates can be held at once: give ``angles`` or
    ``thickness`` as a table with a row for each sample, such as ``x[["t"]]``, or as a list whose
    entries are columns, such as ``[x["a"], 90, -x["a"]]``.

    The transverse shear stiffness matches the energy of the shear stresses that equilibrium
    gives in cylindrical bending (Rohwer's method). That is 5/6 G t for one layer, and tends to
    G d² / t of the core for a sandwich with thin faces d apart.
    """

    angles: Array
    ply_thickness: Array
    materials: tuple[Material, ...]

    def __init__(
        self, angles: str | ArrayLike, thickness: ArrayLike, material: Material | Sequence[Material]
    ) -> None:
        theta = _by_ply("A ply angle", parse_layup(angles) if isinstance(angles, str) else angles)
        n = theta.shape[-1]
        if n == 0:
            raise InputError("A laminate needs at least one ply.")
        t = _by_ply("A ply thickness", thickness, positive=True)
        if t.shape[-1] not in (1, n):
            raise InputError(
                f"The laminate has {n} plies but {t.shape[-1]} thicknesses. Give one for all or "
                "one for each; samples go in rows, as in x[['t']]."
            )
        if n > 1 and _is_column(thickness) and len(t) == n and not _is_column(angles):
            warn(
                f"The {n} thicknesses in this column were taken as one for each ply. If they are "
                "samples, pass x[['t']]; if they are plies, pass a list."
            )
        materials = tuple(material) if np.iterable(material) else (material,) * n
        if len(materials) != n:
            raise InputError(f"The laminate has {n} plies but {len(materials)} materials.")
        for item in materials:
            require("material", item, Material)
        t = t * np.ones(n)
        self._freeze(angles=theta, ply_thickness=t, materials=materials, total_thickness=t.sum(-1))

        q, rotation = ply_stiffness(self), strain_rotation(theta)
        common_shape({"angles": theta.shape[:-1], "thickness": t.shape[:-1], "E": q.shape[:-3]})
        q = rotation.mT @ q @ rotation
        abd = _integrate(q, t, ply_middles(self))
        flexible = any(item.G13 is not None for item in materials)
        self._freeze(abd=abd, shear=_shear_stiffness(self, q, abd) if flexible else None)

    def __repr__(self) -> str:
        if self.abd.ndim > 2:
            return f"Laminate({len(self.materials)} plies, {len(self.abd)} samples)"
        angles = "/".join(f"{angle + 0:g}" for angle in self.angles)
        return f"Laminate([{angles}], total_thickness={self.total_thickness:.6g})"


def ply_middles(laminate: Laminate) -> Array:
    """Return the distance of each ply's middle outward from the mid-surface."""
    t = laminate.ply_thickness
    return np.asarray(t.cumsum(-1) - t / 2 - t.sum(-1, keepdims=True) / 2)


def ply_stiffness(laminate: Laminate) -> Array:
    """Return Q in the plies' own axes: one for each ply, or one that broadcasts over them."""
    first, *others = laminate.materials
    if all(item is first for item in others):
        return plane_stiffness(first)[..., None, :, :]
    each = [plane_stiffness(item) for item in laminate.materials]
    common_shape({f"material {i + 1}": q.shape[:-2] for i, q in enumerate(each)})
    return np.stack(np.broadcast_arrays(*each), axis=-3)


def _is_column(value: Any) -> bool:
    """Tell a table's column, whose rows are numbered, from a point's values, which are named."""
    return isinstance(value, pd.Series) and pd.api.types.is_integer_dtype(value.index)


def _by_ply(name: str, value: Any, *, positive: bool = False) -> Array:
    """Return an array whose last axis runs over the plies."""
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy()
    # Nested lists are rows, as everywhere in NumPy; only arrays and Series are columns.
    if isinstance(value, list | tuple) and any(getattr(item, "ndim", 0) for item in value):
        columns = [numbers(name, item, positive=positive) for item in value]
        common_shape({f"ply {i + 1}": np.shape(item) for i, item in enumerate(columns)})
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    return np.atleast_1d(numbers(name, value, positive=positive))


def _integrate(q: Array, t: Array, z: Array) -> Array:
    weights = np.stack([t, t * z, t * z, t * z**2 + t**3 / 12], axis=-2)
    blocks = weights @ q.reshape(*q.shape[:-2], 9)
    samples = blocks.shape[:-2]
    return np.asarray(blocks.reshape(*samples, 2, 2, 3, 3).swapaxes(-3, -2).reshape(*samples, 6, 6))


def _shear_stiffness(laminate: Laminate, q: Array, abd: Array) -> Array:
    t = laminate.ply_thickness[..., None, None]
    bottom = ply_middles(laminate)[..., None, None] - t / 2
    # The in-plane stresses under unit Mx and unit My are `level + z * slope` in each ply.
    response = np.linalg.inv(abd)[..., None, :, 3:5]
    level, slope = q @ response[..., :3, :], q @ response[..., 3:, :]

    def rise(depth: Array) -> Array:
        return np.asarray(depth * (level + (bottom + depth / 2) * slope))

    below = rise(t).cumsum(axis=-3) - rise(t)
    c, s = np.cos(np.radians(laminate.angles)), np.sin(np.radians(laminate.angles))
    rotation = np.stack([c, s, -s, c], axis=-1).reshape(*c.shape, 2, 2)
    inverse_moduli = [
        0.0 if modulus is None else 1 / modulus
        for item in laminate.materials
        for modulus in (item.G13, item.G23)
    ]
    flexibility = np.stack(np.broadcast_arrays(*inverse_moduli), axis=-1)
    flexibility = flexibility.reshape(*flexibility.shape[:-1], -1, 2, 1)
    compliance = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        # Qx = dMx/dx is balanced by (σx, τxy), and Qy = dMy/dy by (τxy, σy).
        stress = rotation @ (below + rise(t * (1 + node) / 2))[..., [[0, 2], [2, 1]], [0, 1]]
        compliance += (weight * t / 2 * stress.mT @ (flexibility * stress)).sum(axis=-3)
    return np.linalg.inv(np.asarray(compliance))


def _definite(name: str, value: ArrayLike, size: int) -> Array:
    matrix = np.asarray(numbers(name, value))
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be a {size} x {size} matrix, not of shape {matrix.shape}.")
    if (np.diag(matrix) > 0).all():
        # Scaled, because the blocks have different units.
        scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-6):
            raise InputError(f"{name} must be symmetric.")
        if np.linalg.eigvalsh(scaled)[0] > 1e-12:
            return np.asarray((matrix + matrix.T) / 2)
    raise InputError(f"The stiffness {name} is not positive definite, so no wall has it.")
