"""Searches for a design point that lies on a corner or a jump of the limit state."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from designpoint._core.types import Array
from designpoint.reliability._form.component import (
    DesignPoint,
    Surface,
    generic_directions,
    length,
    tangent_basis,
)

MAX_RAY_VARIABLES = 6


def noise_level(surface: Surface, u: Array) -> float:
    """Estimate the scatter of the output near ``u``, in standard normal units.

    Third differences along a short line remove the trend (Moré and Wild 2011). A low
    quantile ignores those that a kink disturbs.
    """
    line = u + 0.004 * np.arange(10, 21)[:, None] * generic_directions(len(u), 1)
    third = np.abs(np.diff(surface(line), 3))
    slope = max(surface.at_origin, np.finfo(float).tiny) / max(length(u), 1.0)
    # Rounding to a coarse grid leaves the line flat.
    flat = (np.diff(surface(line)) == 0).any()
    return np.inf if flat or np.isnan(third).any() else float(np.quantile(third, 0.3) / 2 / slope)


def nearest_in_planes(normals: Array, offsets: Array) -> tuple[Array, Array] | None:
    """Return the least ``u`` with ``normals @ u + offsets <= 0``, and each plane's multiplier."""
    system = np.vstack([-normals.T, offsets])
    target = np.eye(len(system))[-1]
    weights, residual = optimize.nnls(system, target, maxiter=50 * len(offsets))
    if residual < 1e-3:  # The planes leave no room within a thousand units.
        return None
    return -(weights @ normals) / residual**2, weights


class _Plane(NamedTuple):
    """The tangent plane at ``anchor``: the surface is about ``slope * (normal @ u + offset)``."""

    anchor: Array
    normal: Array
    offset: float
    slope: float

    def height(self, u: Array) -> float:
        return float(self.slope * (self.normal @ u + self.offset))


def _plane(surface: Surface, u: Array, step: float) -> _Plane | None:
    # Symmetry puts points exactly on kinks, where differences mix two pieces.
    u = u + 20 * step * generic_directions(len(u), 1)[0]
    gradient, value = surface.gradient(u, step), surface.value(u)
    slope = length(gradient)
    # A difference across a jump is no plane.
    if not 0 < slope < 1e3 * max(surface.at_origin, abs(value)):
        return None
    return _Plane(u, gradient / slope, float(value - gradient @ u) / slope, slope)


def _active_planes(planes: list[_Plane]) -> tuple[Array, list[_Plane]] | None:
    """Return the nearest point beyond the planes and those that it touches, the oldest yielding."""
    for first in range(len(planes)):
        normals, offsets = zip(*((p.normal, p.offset) for p in planes[first:]), strict=True)
        if solved := nearest_in_planes(np.array(normals), np.array(offsets)):
            active = [p for p, weight in zip(planes[first:], solved[1], strict=True) if weight > 0]
            return (solved[0], active) if active else None
    return None


def cut_to_corner(surface: Surface, u: Array, step: float) -> DesignPoint | None:
    """Find a corner, where several smooth pieces meet, from a tangent plane of each piece."""
    planes: list[_Plane] = []
    anchors, radius, last_move = [u], 2.0, np.zeros(len(u))
    tolerance, closest = max(2e-4, step), 100 * step
    for _ in range(40):
        value = surface.value(u)
        fresh = [plane for anchor in anchors if (plane := _plane(surface, anchor, step))]
        # An old plane that stands above the surface here would cut off the answer.
        planes = [p for p in planes[-3 * len(u) :] if p.height(u) <= value + tolerance * p.slope]
        planes += fresh
        if not fresh or not (solved := _active_planes(planes)):
            return None
        move, active = solved[0] - u, solved[1]
        normals, slope = np.array([p.normal for p in active]), max(p.slope for p in active)
        if length(move) < tolerance and abs(value) < tolerance * slope:
            stale = [p for p in active if length(p.anchor - u) > max(0.02, 2 * closest)]
            if not stale:
                kind = "corner" if (normals @ normals.T).min() < 0.995 else "smooth"
                return DesignPoint(u + move, -slope * u / length(u), kind, step)
            planes = [p for p in planes if not any(p is old for old in stale)]
            radius = min(radius, 0.1)
        radius *= 0.6 if move @ last_move < 0 else 1.2
        last_move = move * min(1.0, radius / max(length(move), tolerance))
        u = u + last_move
        # Renew each active piece's plane from its own side of the corner.
        sides = np.linalg.pinv(normals - normals.mean(axis=0), rcond=1e-6).T
        offset = max(0.2 * length(last_move), closest)
        anchors = [u + offset * side / length(side) for side in sides if length(side) > 0]
        if not anchors or surface.value(u) > max(p.height(u) for p in fresh) + step * slope:
            anchors.append(u)
    return None


def search_rays(surface: Surface, start: Array) -> DesignPoint | None:
    """Minimise the distance along rays by Nelder-Mead: costly, but it needs no gradient."""
    best = start

    def distance(offset: Array, center: Array) -> float:
        nonlocal best
        ray = center + offset @ tangent_basis(center)
        found = surface.crossing(ray / length(ray), length(best), tolerance=2e-4)
        if found < length(best):
            best = found * ray / length(ray)
        return min(found, 1e3)

    n = len(start) - 1
    distance(np.zeros(n), start / length(start))
    # A simplex can collapse on a ridge, so the answer must survive a restart.
    for size in (0.3, -0.1, 0.1, -0.05, 0.05):
        before = length(best)
        if n:
            simplex = size * np.eye(n + 1, n, -1)
            options = {"initial_simplex": simplex, "xatol": 3e-3, "fatol": 2e-3}
            center = (best / length(best),)
            optimize.minimize(distance, simplex[0], center, method="Nelder-Mead", options=options)
        if before - length(best) < 2e-3 and size != 0.3:
            return DesignPoint(best, -surface.at_origin * best / length(best) ** 2, "rough")
    return None
