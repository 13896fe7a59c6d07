"""The geometry of a shell."""

from dataclasses import dataclass

from designpoint._core import checks
from designpoint._core.errors import InputError

from ._laminates.laminate import Stiffness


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
