"""Closed forms for an endless shell, which tell the solver where to look."""

import math
from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.composites._cylinder import Cylinder

_DIRECTIONS = np.linspace(-np.pi / 2, np.pi / 2, 96, endpoint=False)
_ALONG, _AROUND = np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)
_WAVE = np.stack([_ALONG, _AROUND], axis=-1)
# The curvatures of a plane wave in each direction, from its two rotations.
_CURVATURES = np.zeros((len(_DIRECTIONS), 3, 2))
_CURVATURES[:, [0, 2], [0, 1]], _CURVATURES[:, [1, 2], [1, 0]] = _ALONG[:, None], _AROUND[:, None]


class Estimates(NamedTuple):
    """Loads are total axial forces."""

    half_waves: float
    """How many half waves of the classical axisymmetric mode fit in the length."""
    load: float
    """Near the axisymmetric buckling load."""
    crimping: float
    """The load at which waves of vanishing length shear the wall; infinite if it is rigid."""
    bending: Array
    """For each direction of a wave, the stiffness against its rotations with no membrane force."""


def estimate(cylinder: Cylinder) -> Estimates:
    """Apply the classical theory of axisymmetric buckling, with shear, to any wall."""
    wall, radius = cylinder.laminate, cylinder.radius
    compliance = np.linalg.inv(wall.A)
    bending = wall.D - wall.B.T @ compliance @ wall.B
    hoop, axial = 1 / (compliance[1, 1] * radius**2), bending[0, 0]
    wavenumber, line_load = (hoop / axial) ** 0.25, 2 * math.sqrt(hoop * axial)
    shear = math.inf if wall.shear is None else 1 / np.linalg.inv(wall.shear)[0, 0]
    wavenumber /= math.sqrt(max(1 - line_load / (2 * shear), 1 / 16))
    line_load += axial * (2 * math.pi / cylinder.length) ** 2
    return Estimates(
        half_waves=float(wavenumber * cylinder.length / math.pi),
        load=float(2 * math.pi * radius * line_load),
        crimping=float(2 * math.pi * radius * shear),
        bending=_CURVATURES.mT @ bending @ _CURVATURES,
    )


class Reach(NamedTuple):
    """The most waves around, and half waves along, that a buckling mode can have."""

    waves: int
    half_waves: float


def reach(cylinder: Cylinder, bending: Array, compression: Array) -> Reach:
    """Find the waves so short that bending stiffness alone keeps them stable.

    ``compression`` is the tensor of membrane forces. Leaving out the membrane energy and the
    supports can only weaken the shell, and leaves a flat plate, whose modes are plane waves.
    """
    wall, radius = cylinder.laminate, cylinder.radius
    force = np.maximum(_form(compression, _WAVE), 1e-12 * compression[0, 0])
    # A wave of number q is neutral where e' (S⁻¹ + K⁻¹/q²)⁻¹ e equals the force along it.
    if wall.shear is None:
        squared = force / _form(bending, _WAVE)
    else:
        flexural, shear = np.linalg.inv(bending), np.linalg.inv(wall.shear)
        across = _WAVE[:, ::-1] * [1, -1]
        c2, c0 = np.linalg.det(flexural), np.linalg.det(shear)
        c1 = np.einsum("dij,ji->d", flexural, wall.shear) * c0
        a, b = force * c2, force * c1 - _form(flexural, across)
        c = np.minimum(force * c0 - _form(shear, across), 0)
        with np.errstate(divide="ignore"):
            squared = np.where(c < 0, 2 * a / np.abs(np.sqrt(b**2 - 4 * a * c) - b), np.inf)
    # No shell theory describes a half wave shorter than the wall is thick.
    wavenumber = np.minimum(np.sqrt(squared), math.pi / wall.total_thickness)
    # The margin covers Sanders' terms and the modes of hinged edges.
    waves = int(1.1 * radius * np.max(wavenumber * np.abs(_AROUND))) + 2
    return Reach(waves, float(np.max(wavenumber * _ALONG)) * cylinder.length / math.pi)


def _form(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...i,...ij,...j->...", vectors, matrices, vectors))
