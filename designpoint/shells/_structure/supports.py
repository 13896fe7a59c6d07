"""How the edges are held, and how the upper end is moved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array

from .surface import Surface

AXIAL, HOOP, RADIAL, ABOUT_AXIS, ABOUT_HOOP, ABOUT_NORMAL = range(6)
_SIDES = {
    "free": [],
    # A straight edge cannot turn about the hoop direction, so holding that adds no restraint. It
    # spares the mesh a boundary layer.
    "knife_edge": [RADIAL, ABOUT_HOOP],
    "clamped": [RADIAL, ABOUT_HOOP, ABOUT_AXIS],
}


class Constraints(NamedTuple):
    """Each is by node and freedom."""

    held: Array
    shortening: Array
    """The held freedoms' values for a unit of end shortening."""
    tilt: Array
    """Their values before any shortening."""
    reaction: Array
    """The weights of the internal forces in the axial load."""


@dataclass(frozen=True)
class Edges:
    """The supports, as `cylinder` and `panel` describe them."""

    ends: str
    potting: float
    tilt: float
    tilt_direction: float = 0.0
    sides: str = "free"
    side_spring: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("ends", self.ends, ("clamped", "simply_supported"))
        checks.one_of("sides", self.sides, _SIDES)
        checks.finite("tilt_direction", self.tilt_direction)
        if abs(checks.finite("tilt", self.tilt)) > 2:
            raise InputError(f"tilt is in degrees, and at most 2, not {self.tilt:g}.")
        for name in ("potting", "side_spring"):
            if checks.finite(name, getattr(self, name)) < 0:
                raise InputError(f"{name} must not be negative, but is {getattr(self, name):g}.")
        if self.potting and self.ends != "clamped":
            raise InputError("Potted ends are clamped, so they cannot be simply supported.")
        if self.side_spring and self.sides != "knife_edge":
            raise InputError("side_spring restrains a knife edge, so it needs sides='knife_edge'.")

    def constraints(self, surface: Surface, places: Array, profile: Array) -> Constraints:
        """Support nodes at ``places``. ``profile`` is the share of the shortening at each."""
        y, z, _ = places.T
        held, slack = np.zeros((len(places), 6), dtype=bool), 1e-7 * surface.length
        from_end = np.minimum(z, surface.length - z)
        end, upper = from_end < slack, z > surface.length - slack
        held[end, AXIAL] = True
        if self.ends == "clamped":
            held[from_end < self.potting + slack, HOOP:] = True
        else:
            held[np.ix_(end, [RADIAL, ABOUT_AXIS])] = True
            # A panel's ends may spread, so only the middle of each is kept from sliding.
            middle = np.abs(y - surface.width / 2)
            held[end & (surface.closed | (middle < middle[end].min() + slack)), HOOP] = True
        held[np.ix_(on_sides(surface, places), np.array(_SIDES[self.sides], dtype=int))] = True

        reaction, tilt = np.zeros(held.shape), np.zeros(held.shape)
        reaction[upper, AXIAL] = -1
        tilt[upper, AXIAL] = -np.tan(np.radians(self.tilt)) * self._lever(surface, places[upper])
        return Constraints(held, reaction * profile[:, None], tilt, reaction)

    def _lever(self, surface: Surface, places: Array) -> Array:
        """Return the distance from the tilt's axis, toward the side that is pressed more."""
        if surface.closed:
            pressed = np.array(surface.from_user(self.tilt_direction))
            return np.asarray(surface.positions(places) @ surface.axes(pressed)[RADIAL])
        middle = np.array([surface.width / 2, 0, 0])
        across = surface.axes(middle[0])[HOOP]
        return np.asarray((surface.positions(places) - surface.positions(middle)) @ across)


def on_sides(surface: Surface, places: Array) -> Array:
    """Mark the skin's nodes on a panel's side edges."""
    y, _, offset = places.T
    at_edge = np.minimum(y, surface.width - y) < 1e-7 * surface.width
    return np.asarray(at_edge & (offset == 0) & (not surface.closed))
