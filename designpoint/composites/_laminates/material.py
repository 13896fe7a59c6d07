"""The elastic constants of a ply."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers


@dataclass(frozen=True, eq=False)
class Material:
    """An orthotropic ply, with 1 along the fibres and 3 through the thickness.

    ``nu12`` is the major Poisson's ratio. Without ``G13`` and ``G23`` the ply is rigid in
    transverse shear. For ply stresses, a constant may be an array with a value for each sample.
    """

    E1: Any
    E2: Any
    G12: Any
    nu12: Any
    G13: Any = None
    G23: Any = None

    def __post_init__(self) -> None:
        if (self.G13 is None) != (self.G23 is None):
            raise InputError("Give both G13 and G23 to count transverse shear, or neither.")
        for name, value in vars(self).items():
            if value is not None or name not in ("G13", "G23"):
                object.__setattr__(self, name, numbers(name, value, positive=name != "nu12"))
        common_shape({name: getattr(value, "shape", ()) for name, value in vars(self).items()})
        if np.any(bad := self.nu12**2 * self.E2 >= self.E1):
            nu12, limit, _ = np.broadcast_arrays(self.nu12, np.sqrt(self.E1 / self.E2), bad)
            raise InputError(
                f"The material is not positive definite: |nu12| must be below sqrt(E1/E2) = "
                f"{limit[bad].flat[0]:.4g}, not {nu12[bad].flat[0]:g}."
            )

    @classmethod
    def isotropic(cls, E: Any, nu: Any, *, G: Any = None) -> "Material":
        """Make a metal or a foam core, flexible in transverse shear. ``G`` is E / (2 + 2 nu)."""
        E, nu = numbers("E", E, positive=True), numbers("nu", nu)
        if np.any((nu <= -1) | (nu > 0.5)):
            raise InputError("The material is not positive definite: nu must lie in (-1, 0.5].")
        common_shape({"E": np.shape(E), "nu": np.shape(nu)})
        G = E / (2 + 2 * nu) if G is None else numbers("G", G, positive=True)
        return cls(E, E, G, nu, G, G)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Material) and all(
            np.array_equal(value, getattr(other, name)) for name, value in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash(float(np.sum(self.E1)))


def plane_stiffness(material: Material) -> Array:
    """Return Q, which gives the stresses (1, 2, 12) from the engineering strains."""
    scale = 1 / (1 - material.nu12**2 * material.E2 / material.E1)
    q = np.zeros((*np.shape(scale * material.G12), 3, 3))
    q[..., 0, 0], q[..., 1, 1] = scale * material.E1, scale * material.E2
    q[..., 0, 1] = q[..., 1, 0] = scale * material.nu12 * material.E2
    q[..., 2, 2] = material.G12
    return q


def strain_rotation(angles: Array) -> Array:
    """Return the matrices that turn engineering strains (x, y, xy) into a ply's axes."""
    c, s = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    cc, ss, cs = c * c, s * s, c * s
    entries = np.stack([cc, ss, cs, ss, cc, -cs, -2 * cs, 2 * cs, cc - ss], axis=-1)
    return entries.reshape(*c.shape, 3, 3)
