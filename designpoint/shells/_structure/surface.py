"""The perfect mid-surface of the skin, and the places on it.

A place is (y, z, offset): the arc around the wall, the distance along the axis, and the distance
outward from the skin's mid-surface. The axis is the global Z axis, and y = 0 lies toward X.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.shells._fem.mesh import merge

from .features import Hole, Stringer


@dataclass(frozen=True)
class Surface:
    """A cylinder if ``closed``, or else a panel, which is flat if ``radius`` is infinite."""

    length: float
    width: float
    radius: float
    closed: bool

    def axes(self, y: Array) -> Array:
        """Return the axial, the hoop and the radial direction, along a new axis before the last."""
        cos, sin, zero = np.cos(y / self.radius), np.sin(y / self.radius), np.zeros(y.shape)
        rows = [[zero, zero, zero + 1], [-sin, cos, zero], [cos, sin, zero]]
        return np.moveaxis(np.array(rows), (0, 1), (-2, -1))

    def positions(self, places: Array) -> Array:
        """Return the global coordinates of places."""
        y, z, offset = np.moveaxis(places, -1, 0)
        if np.isinf(self.radius):
            return np.stack([offset, y, z], axis=-1)
        radius, angle = self.radius + offset, y / self.radius
        return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1)

    def merge(self, places: Array) -> tuple[Array, Array]:
        """Join the elements' coincident places into nodes, as `mesh.merge` does."""
        return merge(self.positions(places), 1e-8 * max(self.length, self.width))

    def arc(self, feature: Hole | Stringer) -> float:
        """Return the y of a hole or a stringer."""
        if feature.y is None and np.isinf(self.radius):
            raise InputError(f"On a flat panel, place a {type(feature).__name__} by y, not theta.")
        y = np.radians(feature.theta or 0) * self.radius if feature.y is None else feature.y
        return float(y % self.width if self.closed else y)

    def apart(self, y: Any, other: Any) -> Any:
        """Return y less ``other``, the shorter way round on a cylinder."""
        half = self.width / 2
        return (y - other + half) % self.width - half if self.closed else y - other

    @property
    def middle(self) -> float:
        """The y at which a perturbation load acts by default."""
        return 0.0 if self.closed else self.width / 2

    @property
    def around(self) -> str:
        """The name of the coordinate around the wall that users see."""
        return "theta" if self.closed else "y"

    def to_user(self, y: Array) -> Array:
        """Convert arcs to that coordinate: degrees on a cylinder, and the arc on a panel."""
        return np.degrees(y / self.radius) % 360 if self.closed else y

    def from_user(self, around: Any) -> Any:
        """Convert that coordinate to an arc."""
        return np.radians(around) * self.radius if self.closed else around
