"""Empirical knockdown factors, as Kriegesmann (2012) gives them in section 1.2.4."""

import math

import numpy as np

from designpoint._core.errors import InputError, warn

from ._cylinder import Cylinder, equivalent_thickness
from ._values import require


def nasa_knockdown(cylinder: Cylinder) -> float:
    """Return the factor of NASA SP-8007 (1968) on the perfect shell's axial buckling load.

    A laminate or a sandwich counts as an isotropic wall of thickness √12 (D11 D22 / A11 A22)^¼,
    which ignores its couplings. Warns beyond the tests that the curve was drawn under.
    """
    require("cylinder", cylinder, Cylinder)
    thickness = equivalent_thickness(cylinder.laminate)
    slenderness, aspect = cylinder.radius / thickness, cylinder.length / cylinder.radius
    if slenderness > 1500 or aspect > 5:
        warn(
            f"NASA SP-8007 rests on tests with R/t up to 1500 and L/R up to 5, and this shell has "
            f"{slenderness:.0f} and {aspect:.3g}."
        )
    return 1 - 0.901 * (1 - math.exp(-math.sqrt(slenderness) / 16))


def eccs_knockdown(cylinder: Cylinder) -> float:
    """Return the factor of ECCS 56 on the classical load of a metal shell with small imperfections.

    The recommendation's further factors, for safety and for poorer workmanship, are not included.
    """
    require("cylinder", cylinder, Cylinder)
    wall = cylinder.laminate
    nu, h = wall.A[0, 1] / wall.A[0, 0], wall.total_thickness
    isotropic = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]])
    scaled = np.array([wall.A, wall.B / h, 12 * wall.D / h**2]) / wall.A[0, 0]
    if not np.allclose(scaled, [isotropic, 0 * isotropic, isotropic], rtol=0, atol=0.02):
        raise InputError("ECCS 56 is for a uniform isotropic wall. Use nasa_knockdown for others.")
    slenderness, aspect = cylinder.radius / h, cylinder.length / cylinder.radius
    if aspect > (limit := 0.95 * math.sqrt(slenderness)):
        raise InputError(f"ECCS 56 holds up to L/R = 0.95 √(R/t) = {limit:.3g}, not {aspect:.3g}.")
    if slenderness < 212:
        return 0.83 / math.sqrt(1 + 0.01 * slenderness)
    return 0.70 / math.sqrt(0.1 + 0.01 * slenderness)
