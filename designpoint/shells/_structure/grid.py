"""The skin's structured mesh: a rectangular grid, with rings of elements around each hole."""

import math
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.shells._fem import basis

from .clearance import room_around
from .features import Hole, Stringer
from .surface import Surface

MAX_ELEMENTS = 5000
"""About 400,000 unknowns, and a few GB of memory."""
# From one ring's inner radius to its outer one. Stresses fall with the square of the radius.
_RING_GROWTH = 1.6


class Grid:
    """Elements of at most ``size``, as (along, around).

    Holes and stringers need a few elements however small they are. ``fineness`` multiplies those
    counts, so that a smaller element size refines the whole mesh.
    """

    def __init__(
        self,
        surface: Surface,
        holes: Sequence[Hole],
        stringers: Sequence[Stringer],
        potting: float,
        size: Array,
        fineness: float,
    ) -> None:
        self._surface, self._size, self._fineness = surface, size[::-1], fineness
        self._potting = potting
        self._shares = (basis.lobatto(basis.ORDER)[0] + 1) / 2
        self._holes = [(np.array([surface.arc(h), h.z]), h.diameter / 2) for h in holes]
        self._lines: list[list[float]] = [
            [],
            [0, potting, surface.length - potting, surface.length],
        ]
        if not surface.closed:
            self._lines[0] += [0, surface.width]
        for stringer in stringers:
            halves = np.array([0] + [width / 2 for _, width in stringer.steps])
            self._lines[0] += [*(surface.arc(stringer) + halves), *(surface.arc(stringer) - halves)]
        rooms = room_around(surface, holes, stringers, potting)
        self._boxes = [
            self._box(*hole, room) for hole, room in zip(self._holes, rooms, strict=True)
        ]
        # The strip between a hole and what is beside it doubles its width within this length.
        self._strips = [
            np.sqrt(2 * radius * (room.min(axis=1) - radius))[::-1]
            for (_, radius), room in zip(self._holes, rooms, strict=True)
        ]
        # A perturbation load acts by default in the middle, where the mesh should have a corner.
        for axis, middle in enumerate([surface.middle, surface.length / 2]):
            if np.all(np.abs(self._from(axis, middle)) > self._size[axis] / 2):
                self._lines[axis].append(middle)
        self.y, self.z = self._divide(0), self._divide(1)

    def _from(self, axis: int, origin: float, lines: Array | None = None) -> Array:
        """Return the signed distances of grid lines from a coordinate."""
        own = np.array(self._lines[axis]) if lines is None else lines
        return np.asarray(own - origin if axis else self._surface.apart(own, origin))

    def _box(self, center: Array, radius: float, room: Array) -> Array:
        """Choose the rectangle of a hole's rings, on existing lines where some are near enough."""
        box = np.empty((2, 2))
        for axis, way in product(range(2), repeat=2):
            sign, margin = 2 * way - 1, np.clip(radius, self._size.min() / 2, self._size.min())
            reach = min(radius + margin, room[axis, way])
            lines = sign * self._from(axis, center[axis])
            farthest = min(reach + margin / 2, room[axis, way] * (1 + 1e-9))
            near = lines[(lines > (radius + reach) / 2) & (lines <= farthest)]
            box[axis, way] = sign * (near[np.abs(near - reach).argmin()] if len(near) else reach)
            self._lines[axis].append(center[axis] + box[axis, way])
        return box

    def _divide(self, axis: int) -> Array:
        lines, width = np.array(self._lines[axis]), self._surface.width
        if self._surface.closed and axis == 0:
            lines = np.append(lines % width, (lines % width).min() + width)
        lines = np.sort(lines)
        lines = lines[np.diff(lines, prepend=-np.inf) > 1e-6 * np.ptp(lines)]
        counts = []
        for start, end in pairwise(lines):
            size, middle = self._size[axis], (start + end) / 2
            if axis == 1 and min(middle, self._surface.length - middle) < self._potting:
                size *= 2  # Nothing bends there.
            for (center, _), box, strip in zip(self._holes, self._boxes, self._strips, strict=True):
                if box[axis, 0] < self._from(axis, center[axis], middle) < box[axis, 1]:
                    size = min(size, min(np.ptp(box[axis]) / 3, 0.7 * strip[axis]) / self._fineness)
            counts.append(self.count((end - start) / size))
        refuse_too_many(sum(counts))
        pieces = [
            np.linspace(*ends, n + 1)[1:] for ends, n in zip(pairwise(lines), counts, strict=True)
        ]
        return np.concatenate([lines[:1], *pieces])

    @staticmethod
    def count(elements: float) -> int:
        """Round a number of elements up, but not for a rounding error."""
        return max(math.ceil(elements - 1e-6), 1)

    def along(self, lines: Array) -> Array:
        """Return the nodes of the elements between ``lines``, a row for each."""
        return np.asarray(lines[:-1, None] + np.diff(lines)[:, None] * self._shares)

    def cells(self, first: Array, second: Array) -> Array:
        """Return the two coordinates of a rectangular grid's nodes, by element and node."""
        a, b = self.along(first)[:, None, :, None], self.along(second)[None, :, None, :]
        return np.stack(np.broadcast_arrays(a, b), axis=-1).reshape(-1, len(self._shares) ** 2, 2)

    def skin(self) -> Array:
        """Return (y, z) of the skin's nodes, by element and node."""
        refuse_too_many((len(self.y) - 1) * (len(self.z) - 1))
        cells, rings = self.cells(self.y, self.z), []
        for (center, radius), box in zip(self._holes, self._boxes, strict=True):
            middles = cells.mean(axis=1).T
            offsets = np.array([self._from(axis, center[axis], middles[axis]) for axis in (0, 1)])
            cells = cells[~np.all((box[:, :1] < offsets) & (offsets < box[:, 1:]), axis=0)]
            rings.append(center + self._rings(center, radius, box))
        return np.concatenate([cells, *rings])

    def _rings(self, center: Array, radius: float, box: Array) -> Array:
        """Fill a box around a hole, with r running outward and s anticlockwise."""
        sides, slack = [], 2e-6 * max(self._surface.width, self._surface.length)
        for axis, lines in enumerate([self.y[: -1 if self._surface.closed else None], self.z]):
            offsets = np.sort(self._from(axis, center[axis], lines))
            sides.append(
                offsets[(offsets > box[axis, 0] - slack) & (offsets < box[axis, 1] + slack)]
            )
        y, z = sides
        # As complex numbers y + iz, once round the box.
        right, top, left = y[-1] + 1j * z[1:], y[-2::-1] + 1j * z[-1], y[0] + 1j * z[-2::-1]
        corners = np.concatenate([y + 1j * z[0], right, top, left])
        outer = self.along(corners)
        inner = radius * np.exp(1j * self.along(np.unwrap(np.angle(corners))))
        ratio = np.abs(corners).max() / radius
        by_size = 1 + radius * (ratio - 1) / self._size.max()
        count = self.count(max(self._fineness * math.log(ratio, _RING_GROWTH), by_size))
        shares = self.along((ratio ** np.linspace(0, 1, count + 1) - 1) / (ratio - 1))
        points = inner[:, None, :] + shares[:, None, :, None] * (outer - inner)[:, None, :]
        return np.stack([points.real, points.imag], axis=-1).reshape(-1, len(self._shares) ** 2, 2)


def refuse_too_many(elements: int) -> None:
    """Stop before a mesh takes all the memory."""
    if elements > MAX_ELEMENTS:
        raise InputError(
            f"The mesh would have at least {elements:,} elements, and the limit is "
            f"{MAX_ELEMENTS:,}. Check the units, and that the laminate's thickness is that of one "
            "ply. An element has 25 nodes, so element_size can be four times a usual shell "
            "element's."
        )
