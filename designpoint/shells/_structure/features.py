"""What a user adds to a wall: holes and stringers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint.composites import Stiffness


@dataclass(frozen=True, kw_only=True)
class Hole:
    """A hole with a free edge, round on the unrolled wall.

    Parameters
    ----------
    z : float
        The centre's distance from the lower end.
    diameter : float
    theta, y : float
        The centre's place around the wall: an angle in degrees, or an arc length. Give one of
        them. On a panel, both count from the first side edge.

    Examples
    --------
    >>> dp.shells.Hole(z=310, theta=180, diameter=92).diameter
    92.0
    """

    z: float
    diameter: float
    theta: float | None = None
    y: float | None = None

    def __post_init__(self) -> None:
        _check_place(self)
        vars(self).update(
            z=checks.finite("z", self.z), diameter=checks.positive("diameter", self.diameter)
        )


@dataclass(frozen=True, kw_only=True)
class Adhesive:
    """An elastic layer of glue under a stringer's foot.

    Parameters
    ----------
    E, nu : float
        Young's modulus and Poisson's ratio.
    thickness : float
        It sets the stiffness, E / thickness in peel and G / thickness in shear. The foot is not
        moved away from the skin by it.

    Examples
    --------
    >>> dp.shells.Adhesive(E=3000, nu=0.25, thickness=0.2).stiffness
    (15000.0, 6000.0)
    """

    E: float
    nu: float
    thickness: float

    def __post_init__(self) -> None:
        checks.positive("E", self.E)
        checks.positive("thickness", self.thickness)
        if not -1 < checks.finite("nu", self.nu) <= 0.5:
            raise InputError(f"nu must lie in (-1, 0.5], not {self.nu:g}.")

    @property
    def stiffness(self) -> tuple[float, float]:
        """The traction per unit of opening, and per unit of sliding."""
        return self.E / self.thickness, self.E / (2 + 2 * self.nu) / self.thickness


@dataclass(frozen=True, kw_only=True)
class Stringer:
    """A stiffener along the whole length: a blade, or with a ``foot`` a bonded T.

    Parameters
    ----------
    blade : Laminate or Stiffness
        The wall that stands upright, with 0° along the axis. Its first ply faces smaller y.
    height : float
        From the mid-plane of the foot, or of the skin if there is no foot, to the blade's tip.
    theta, y : float
        The blade's place around the wall: an angle in degrees, or an arc length. Give one of
        them. On a panel, both count from the first side edge.
    foot : Laminate or Stiffness, optional
        The flange that lies on the skin. Like the skin, it lists its plies from the inside of
        the shell outward. For ply drop-offs, give a list from the blade to the foot's edge.
    foot_width : float, optional
        The whole width of the foot. For drop-offs, the whole width out to each step's edge.
    adhesive : Adhesive, optional
        The bond between the foot and the skin. A foot needs one.
    side : {"inner", "outer"}, default "inner"
        The face of the skin that carries the stringer.

    Examples
    --------
    >>> ply = dp.composites.Material(E1=140e3, E2=10e3, G12=5e3, nu12=0.3)
    >>> stringer = dp.shells.Stringer(
    ...     y=70,
    ...     height=14,
    ...     blade=dp.composites.Laminate("[±45/0_4]s", 0.125, ply),
    ...     foot=dp.composites.Laminate("[±45/0_4]", 0.125, ply),
    ...     foot_width=32,
    ...     adhesive=dp.shells.Adhesive(E=3000, nu=0.3, thickness=0.2),
    ... )
    >>> stringer.width
    32.0
    """

    blade: Stiffness
    height: float
    theta: float | None = None
    y: float | None = None
    foot: Stiffness | Sequence[Stiffness] | None = None
    foot_width: float | Sequence[float] | None = None
    adhesive: Adhesive | None = None
    side: str = "inner"

    def __post_init__(self) -> None:
        _check_place(self)
        check_wall("blade", self.blade)
        checks.one_of("side", self.side, ("inner", "outer"))
        if checks.positive("height", self.height) <= self.blade.total_thickness:
            raise InputError(
                f"The blade is {self.height:g} high and {self.blade.total_thickness:g} thick, "
                "which is no shell. Check the units."
            )
        given = [item is not None for item in (self.foot, self.foot_width, self.adhesive)]
        if any(given) and not all(given):
            raise InputError("A T stringer needs foot, foot_width and adhesive; a blade, none.")
        if not isinstance(self.adhesive, Adhesive | None):
            raise InputError(f"adhesive must be an Adhesive, not {type(self.adhesive).__name__}.")
        if any(wide <= narrow for (_, narrow), (_, wide) in pairwise(self.steps)):
            raise InputError("foot_width must grow from the step at the blade to the outermost.")

    @property
    def steps(self) -> list[tuple[Stiffness, float]]:
        """The foot's walls, from the blade outward, each with its whole width."""
        if self.foot is None:
            return []
        walls = list(self.foot) if isinstance(self.foot, list | tuple) else [self.foot]
        widths = np.atleast_1d(self.foot_width).tolist()  # type: ignore[arg-type]
        if len(walls) != len(widths) or not walls:
            raise InputError(f"The foot has {len(walls)} laminates but {len(widths)} widths.")
        return [
            (check_wall("foot", wall), checks.positive("foot_width", width))
            for wall, width in zip(walls, widths, strict=True)
        ]

    @property
    def width(self) -> float:
        """The width of skin that the stringer covers."""
        return float(self.steps[-1][1] if self.steps else self.blade.total_thickness)


def check_wall(name: str, wall: object) -> Stiffness:
    """Refuse what is not one wall."""
    if not isinstance(wall, Stiffness):
        raise InputError(f"{name} must be a Laminate or a Stiffness, not {type(wall).__name__}.")
    if wall.abd.ndim > 2 or getattr(wall.shear, "ndim", 2) > 2:
        raise InputError(
            f"{name} holds arrays of samples, but a structure is one shell. Build it in a "
            "function of one point, and wrap that in solvers.PythonSolver."
        )
    return wall


def _check_place(feature: Hole | Stringer) -> None:
    if (feature.theta is None) == (feature.y is None):
        raise InputError(
            f"Place a {type(feature).__name__} by theta (in degrees) or by y (an arc length), "
            "and not by both."
        )
    name = "theta" if feature.y is None else "y"
    vars(feature)[name] = checks.finite(name, getattr(feature, name))
