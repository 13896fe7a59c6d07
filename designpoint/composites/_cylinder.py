"""The geometry of a shell, and the limits of shell theory."""

from dataclasses import dataclass

from designpoint._core import checks
from designpoint._core.errors import InputError

from ._laminates.laminate import Laminate, Stiffness

_MIN_SLENDERNESS = 10


@dataclass(frozen=True)
class Cylinder:
    """A circular cylinder: the mid-surface's ``radius``, the free ``length`` and the wall.

    ``laminate`` is a `Laminate` or a `Stiffness`. Any consistent units will do.
    """

    radius: float
    length: float
    laminate: Stiffness

    def __post_init__(self) -> None:
        if not isinstance(self.laminate, Stiffness):
            raise InputError(
                f"laminate must be a Laminate or a Stiffness, not {type(self.laminate).__name__}."
            )
        sampled = self.laminate.abd.ndim > 2 or getattr(self.laminate.shear, "ndim", 2) > 2
        for name in ("radius", "length"):
            if sampled or getattr(getattr(self, name), "ndim", 0):
                raise InputError(
                    "A Cylinder is one shell, but it was given arrays of samples. Build it in a "
                    "function of one point, and wrap that in solvers.PythonSolver."
                )
            object.__setattr__(self, name, checks.positive(name, getattr(self, name)))


def check_slenderness(thickness: float, **sizes: float) -> None:
    """Refuse a body that is no shell."""
    for name, size in sizes.items():
        if size < _MIN_SLENDERNESS * thickness * (1 - 1e-12):
            raise InputError(
                f"The {name} is {size / thickness:.3g} wall thicknesses, and shell theory needs "
                f"at least {_MIN_SLENDERNESS}. Check the units, and that the laminate's "
                "thickness is that of one ply."
            )


def shell_theory_notes(wall: Stiffness, radius: float, line_load: float) -> list[str]:
    """Say where the wall's model may not hold, at a buckling load per unit of width."""
    thickness, notes = wall.total_thickness, []
    if radius < 20 * thickness:
        notes.append(
            f"The radius is only {radius / thickness:.3g} wall thicknesses, so shell "
            "theory may err by several percent, and the material may well fail first."
        )
    if isinstance(wall, Laminate):
        plies = zip(wall.ply_thickness.tolist(), wall.materials, strict=True)
        flexibility = sum(t / material.G12 for t, material in plies if material.G13 is None)
        if line_load * flexibility > 0.15 * thickness**2:
            notes.append(
                "Transverse shear matters in this wall, and the load is too high without it. "
                "Give G13 and G23 for every material, above all for a core."
            )
    return notes


def equivalent_thickness(wall: Stiffness) -> float:
    """Return the thickness of a uniform wall with this ratio of bending to membrane stiffness."""
    a, d = wall.A, wall.D
    return float(12**0.5 * (d[0, 0] * d[1, 1] / (a[0, 0] * a[1, 1])) ** 0.25)
