"""Checks that holes and stringers fit, and the room that each hole has for its rings."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array

from .features import Hole, Stringer
from .surface import Surface

LEAST_ROOM = 1.02
"""In radii, from a hole's centre to each side of the rectangle that holds its rings."""


def check_stringers(surface: Surface, stringers: Sequence[Stringer]) -> None:
    """Refuse stringers that overlap, overhang the panel or reach the axis."""
    slack = 1e-9 * surface.width
    for i, stringer in enumerate(stringers):
        y, half = surface.arc(stringer), stringer.width / 2 * bool(stringer.steps)
        if not surface.closed and not half - slack <= y <= surface.width - half + slack:
            raise InputError(
                f"stringers[{i}], at y = {y:g} and {stringer.width:g} wide, reaches beyond the "
                f"panel's side edges at 0 and {surface.width:g}."
            )
        if stringer.height > surface.radius / 2:
            raise InputError(f"stringers[{i}] is over half the radius high. Check the units.")
    for (i, a), (j, b) in combinations(enumerate(stringers), 2):
        apart = abs(surface.apart(surface.arc(a), surface.arc(b)))
        if apart <= (a.width + b.width) / 2 + 1e-5 * surface.width:
            raise InputError(
                f"stringers[{i}] and stringers[{j}] overlap or touch: they are {apart:g} apart, "
                f"and {a.width:g} and {b.width:g} wide."
            )


def room_around(
    surface: Surface, holes: Sequence[Hole], stringers: Sequence[Stringer], potting: float
) -> Array:
    """Return how far each hole's rings may reach: by hole, axis (y, z) and way (down, up)."""
    room = np.empty((len(holes), 2, 2))
    for i, hole in enumerate(holes):
        y, radius = surface.arc(hole), hole.diameter / 2
        room[i, 0] = surface.width / 4 if surface.closed else (y, surface.width - y)
        room[i, 1] = hole.z - potting, surface.length - potting - hole.z
        side = "half the circumference" if surface.closed else "a side edge"
        _require_room(i, radius, room[i, 0].min(), side)
        _require_room(i, radius, room[i, 1].min(), "the potting" if potting else "an end")
        for j, stringer in enumerate(stringers):
            apart = surface.apart(surface.arc(stringer), y)
            _require_room(i, radius, abs(apart) - stringer.width / 2, f"stringers[{j}]")
            way, free = int(apart > 0), abs(apart) - stringer.width / 2 * bool(stringer.steps)
            room[i, 0, way] = min(room[i, 0, way], free)
    for (i, a), (j, b) in combinations(enumerate(holes), 2):
        apart = np.array([surface.apart(surface.arc(b), surface.arc(a)), b.z - a.z])
        radii, axis = (a.diameter + b.diameter) / 2, int(np.abs(apart).argmax())
        if np.hypot(*apart) <= radii:
            raise InputError(
                f"holes[{i}] and holes[{j}] overlap: their centres are {np.hypot(*apart):g} apart, "
                f"and their radii add up to {radii:g}."
            )
        if abs(apart[axis]) < LEAST_ROOM * radii:
            raise InputError(
                f"holes[{i}] and holes[{j}] are too close to mesh: their centres must be "
                f"{LEAST_ROOM * radii:g} apart, either along the axis or around it."
            )
        share, way = abs(apart[axis]) / (2 * radii), int(apart[axis] > 0)
        room[i, axis, way] = min(room[i, axis, way], share * a.diameter)
        room[j, axis, 1 - way] = min(room[j, axis, 1 - way], share * b.diameter)
    return room


def _require_room(number: int, radius: float, distance: float, obstacle: str) -> None:
    if distance < LEAST_ROOM * radius:
        fault = "cuts through" if distance <= radius else "leaves too thin a strip to mesh beside"
        if distance < -radius:
            fault = "lies beyond"
        raise InputError(
            f"holes[{number}] {fault} {obstacle}: its radius is {radius:g}, and its centre has "
            f"{distance:g} of room."
        )
