"""How well one plane describes the limit state where the probability lies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from designpoint._core.types import Array

from .component import ComponentLimitState, DesignPoint, length

_TOLERATED = 1.2
"""The factor by which curvature may change pf without a note."""
_OTHERS = 0.05
"""The fraction that further design points may add to pf without a note."""
WIDTH = math.sqrt(3)
"""The outer points of Gauss-Hermite's three."""
_SHORT = 1.0
_OUTER = 3.0
"""How far a cross-section is followed on the side where the limit state comes nearer."""
_DEPTHS = (0.5, 1.0, 1.8)
"""Depths beyond the design point, in units over which the density falls by a factor of e."""
N_DEPTHS = len(_DEPTHS)


def hazard(beta: float) -> float:
    """Return φ(β) / Φ(-β)."""
    return float(math.sqrt(2 / math.pi) / special.erfcx(beta / math.sqrt(2)))


def tangent_axes(direction: Array, active: Array) -> Array:
    """Return orthonormal rows that span the tangent plane within the ``active`` variables.

    They are the axes after a Householder reflection, which leaves that of a minor variable nearly
    as it is.
    """
    direction = direction * active / length(direction * active)
    axes, pivot = np.eye(len(direction)), abs(direction).argmax()
    mirror = direction + np.sign(direction[pivot]) * axes[pivot]
    axes -= 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    return np.asarray(axes[active & (np.arange(len(axes)) != pivot)])


def tangent_values(component: ComponentLimitState, point: DesignPoint, axes: Array) -> Array:
    """Return the limit state at ±`WIDTH` along each axis, in standard deviations, as two rows."""
    if not len(axes):
        return np.empty((2, 0))
    values = component(point.u + WIDTH * np.vstack([axes, -axes]))
    return (values / point.slope).reshape(2, -1)


class Section(NamedTuple):
    """The limit state's ``heights`` above the tangent plane, at ``offsets`` along ``direction``."""

    direction: Array
    offsets: Array
    heights: Array

    def excess(self, beta: float) -> float:
        """Return the logarithm of its factor on pf, less the part that the mean curvature gives."""
        offsets = np.linspace(-4, 4, 81)
        curvatures = self.heights / self.offsets**2
        heights = np.interp(offsets, self.offsets, curvatures) * offsets**2
        tails = special.log_ndtr(-beta - heights) - special.log_ndtr(-beta)
        factor = special.logsumexp(tails, b=special.softmax(-(offsets**2) / 2))
        return float(factor + hazard(beta) * curvatures[abs(self.offsets) == WIDTH].mean())


def cross_section(component: ComponentLimitState, point: DesignPoint, direction: Array) -> Section:
    """Cut the limit state along a tangent direction, by three calls."""
    ahead, behind = np.nan_to_num(tangent_values(component, point, direction[None]))[:, 0]
    if behind < ahead:
        direction, ahead, behind = -direction, behind, ahead
    outer = np.nan_to_num(component.value(point.u + _OUTER * direction) / point.slope)
    heights = np.clip([behind, ahead, outer], -20, 20)
    return Section(direction, np.array([-WIDTH, WIDTH, _OUTER]), heights)


def curvature_note(
    component: ComponentLimitState, point: DesignPoint, idle: Array, sections: Sequence[Section]
) -> list[str]:
    """Warn if the limit state leaves its tangent plane by enough to change the probability.

    Each tangent axis is integrated by Gauss-Hermite's three points. Unlike a curvature, this
    notices a surface that is flat at the design point and steep beside it.
    """
    if component.dimension == 1 or point.kind in ("corner", "rough"):
        return []
    axes = tangent_axes(point.direction, ~idle)
    heights = np.nan_to_num(tangent_values(component, point, axes)).clip(-20, 20)
    tails = special.log_ndtr(-point.distance - heights) - special.log_ndtr(-point.distance)
    change = np.log(2 / 3 + np.exp(tails).sum(axis=0) / 6).sum()
    # A bend between the axes is spread over them, and only its mean curvature is left.
    # A section is aimed from few points and meets the bend at an angle, so it counts twice.
    oblique = [cut for cut in sections if abs(axes @ cut.direction).max(initial=0) < 0.95]
    change = max([change, *(change + 2 * cut.excess(point.distance) for cut in oblique)], key=abs)
    if abs(change) < math.log(_TOLERATED):
        return []
    side = "high" if change * component.sign < 0 else "low"
    return [
        f"The limit state is curved at the design point, so pf is probably too {side}, by about "
        "20% or more. Use sorm or failure_probability."
    ]


def flank_note(component: ComponentLimitState, points: list[DesignPoint]) -> list[str]:
    """Warn if a trial point lay across the limit state, nearly as near as the design point but well
    short of every tangent plane. A curvature that needs no note cannot bring that about."""
    if not component.across or points[0].kind in ("corner", "rough"):
        return []
    u = np.vstack(component.across)
    short = np.all([u @ p.direction < p.distance - _SHORT for p in points], axis=0)
    if not (np.linalg.norm(u[short], axis=1) < points[0].distance + _SHORT).any():
        return []
    side = "low" if component.sign > 0 else "high"
    return [
        f"The limit state also comes near far from the design point, so pf may be too {side}. "
        "Use failure_probability."
    ]


def depth_note(component: ComponentLimitState, point: DesignPoint) -> list[str]:
    """Warn if the region beyond the design point ends while there is still probability there."""
    depths = np.array(_DEPTHS)[:, None] / hazard(point.distance)
    # Noise can put a point just beyond the limit state back on its near side.
    depths = depths[2:] if point.kind == "noisy" else depths
    if not (component(point.u + depths * point.direction) > 0).any():
        return []
    side = "high" if component.sign > 0 else "low"
    return [
        f"The limit state is crossed again just beyond the design point, so pf is probably too "
        f"{side}. Use failure_probability."
    ]


def others_note(points: list[DesignPoint]) -> list[str]:
    """Warn if further design points hold a part of the probability."""
    tails = special.log_ndtr([-point.distance for point in points])
    if (others := np.exp(tails[1:] - tails[0]).sum()) <= _OTHERS:
        return []
    return [
        f"pf counts only the nearest of {len(tails)} design points; the others add about "
        f"{others:.0%}. Use failure_probability."
    ]
