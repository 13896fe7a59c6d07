"""The default element size, from the shortest half waves in which the wall may buckle."""

import math
from collections.abc import Sequence

import numpy as np

from designpoint._core.types import Array
from designpoint.composites import Stiffness

from .features import Stringer
from .surface import Surface

# In one element. A sine wave's buckling load is then about 0.3% too high.
_HALF_WAVES = 1.5
# A plate's waves shorten after buckling, and its response is followed far into that range.
_PLATE_HALF_WAVES = 0.6
_SLENDER_BLADE = 8
"""The height over the thickness from which a blade may buckle by itself, below 1% of strain."""


def default_size(surface: Surface, skin: Stiffness, stringers: Sequence[Stringer]) -> Array:
    """Return the elements' length along the axis, and their width around it."""
    sizes = [(surface.length / 4, surface.width / (16 if surface.closed else 4))]
    if math.isfinite(surface.radius):
        sizes.append(tuple(_HALF_WAVES * _shell_half_waves(surface.radius, skin)))
    for bay in _bays(surface, stringers)[-1:]:
        sizes.append((_PLATE_HALF_WAVES * bay * _elongation(skin), bay / 2))
    for stringer in stringers:
        if stringer.height > _SLENDER_BLADE * stringer.blade.total_thickness:
            # The half wave of a plate with one edge clamped and one free (Timoshenko and Gere).
            half_wave = 1.64 * stringer.height * _elongation(stringer.blade)
            sizes.append((_HALF_WAVES * half_wave, math.inf))
    return np.asarray(np.min(sizes, axis=0))


def _reduced_bending(wall: Stiffness) -> Array:
    return np.asarray(wall.D - wall.B.T @ np.linalg.solve(wall.A, wall.B))


def _elongation(wall: Stiffness) -> float:
    """Return the length over the width of a long plate's buckles."""
    bending = _reduced_bending(wall)
    return float((bending[0, 0] / bending[1, 1]) ** 0.25)


def _shell_half_waves(radius: float, wall: Stiffness) -> Array:
    """Return the shortest half waves, along and around, on an endless cylinder's Koiter circle.

    In each direction, Donnell's equations have one wave number at which a plane wave buckles
    most easily. A dent or a hole excites them all.
    """
    angles = np.linspace(-np.pi / 2, np.pi / 2, 181)[1:-1]
    c, s = wave = np.array([np.cos(angles), np.sin(angles)])
    forces, curvatures = np.array([s * s, c * c, -c * s]), np.array([c * c, s * s, 2 * c * s])
    compliance = np.sum(forces * np.linalg.solve(wall.A, forces), axis=0)
    bending = np.sum(curvatures * (_reduced_bending(wall) @ curvatures), axis=0)
    membrane = c**4 / (radius**2 * compliance)
    wavenumber = (membrane / bending) ** 0.25
    if wall.shear is not None:
        # Transverse shear shortens the waves, without bound as the wall nears shear crimping.
        shear = 1 / np.sum(wave * np.linalg.solve(wall.shear, wave), axis=0)
        wavenumber /= np.sqrt(np.maximum(1 - np.sqrt(membrane * bending) / shear, 1 / 4))
    return np.asarray(np.pi / np.max(wavenumber * np.abs(wave), axis=1))


def _bays(surface: Surface, stringers: Sequence[Stringer]) -> Array:
    """Return the widths of skin between stringers and side edges, in ascending order."""
    lines = sorted(map(surface.arc, stringers))
    if surface.closed:
        return np.sort(np.diff([*lines, lines[0] + surface.width] if lines else []))
    return np.sort(np.diff([0, *lines, surface.width]))
