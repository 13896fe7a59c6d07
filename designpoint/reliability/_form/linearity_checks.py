"""How well one plane describes the limit state where the probability lies."""

import math

import numpy as np
from scipy import special

from .component import ComponentLimitState, DesignPoint, length, tangent_basis

_TOLERATED = 1.2
"""The factor by which curvature may change pf without a note."""
_OTHERS = 0.05
"""The fraction that further design points may add to pf without a note."""


def hazard(beta: float) -> float:
    """Return φ(β) / Φ(-β)."""
    return float(math.sqrt(2 / math.pi) / special.erfcx(beta / math.sqrt(2)))


def curvature_note(component: ComponentLimitState, point: DesignPoint) -> list[str]:
    """Warn if the limit state leaves its tangent plane by enough to change the probability.

    Each tangent axis is integrated by Gauss-Hermite's three points. Unlike a curvature, this
    notices a surface that is flat at the design point and steep beside it.
    """
    if component.dimension == 1 or point.kind in ("corner", "rough"):
        return []
    offsets = math.sqrt(3) * tangent_basis(point.direction)
    values = np.nan_to_num(component(point.u + np.vstack([offsets, -offsets])))
    heights = (values / length(point.gradient)).clip(-20, 20).reshape(2, -1)
    tails = special.log_ndtr(-point.distance - heights) - special.log_ndtr(-point.distance)
    change = np.log(2 / 3 + np.exp(tails).sum(axis=0) / 6).sum()
    if abs(change) < math.log(_TOLERATED):
        return []
    side = "high" if change * component.sign < 0 else "low"
    return [
        f"The limit state is curved at the design point, so pf is probably too {side}, by about "
        "20% or more. Use sorm or failure_probability."
    ]


def depth_note(component: ComponentLimitState, point: DesignPoint) -> list[str]:
    """Warn if the region beyond the design point ends while there is still probability there."""
    depths = np.array([[0.5], [1.0], [1.8]]) / hazard(point.distance)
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
