"""Searches for a design point that lies on a corner or a jump of the limit state."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from designpoint._core.types import Array

from .component import ComponentLimitState, DesignPoint, generic_directions, length, tangent_basis

_MAX_RAY_VARIABLES = 6
"""Beyond this, Nelder-Mead takes more calls than sampling would."""
_RAY_SIMPLICES = (0.3, -0.1, 0.1, -0.05, 0.05)
"""A simplex can collapse on a ridge, so the answer must survive a restart with the next size."""
_MAX_CUTS = 40
_CORNER = 0.995
"""Tangent planes with a smaller cosine than this are different pieces of the limit state."""


def noise_level(component: ComponentLimitState, u: Array) -> float:
    """Estimate the noise of the output near ``u``, in standard normal units.

    Third differences along a short line remove the trend (Moré and Wild 2011). A low
    quantile ignores those that a kink disturbs.
    """
    line = u + 0.004 * np.arange(10, 21)[:, None] * generic_directions(len(u), 1)
    third = np.abs(np.diff(component(line), 3))
    norm = max(component.at_origin, np.finfo(float).tiny) / max(length(u), 1.0)
    # Rounding to a coarse grid leaves the line flat.
    flat = (np.diff(component(line)) == 0).any()
    return np.inf if flat or np.isnan(third).any() else float(np.quantile(third, 0.3) / 2 / norm)


def nearest_in_planes(normals: Array, offsets: Array) -> tuple[Array, Array] | None:
    """Return the least ``u`` with ``normals @ u + offsets <= 0``, and each plane's multiplier."""
    system = np.vstack([-normals.T, offsets])
    target = np.eye(len(system))[-1]
    weights, residual = optimize.nnls(system, target, maxiter=50 * len(offsets))
    if residual < 1e-3:  # The planes leave no room within a thousand units.
        return None
    return -(weights @ normals) / residual**2, weights


class _Linearization(NamedTuple):
    """Near ``origin``, the limit state is about ``norm * (normal @ u + offset)``."""

    origin: Array
    normal: Array
    offset: float
    norm: float

    def height(self, u: Array) -> float:
        return float(self.norm * (self.normal @ u + self.offset))


def _linearize(component: ComponentLimitState, u: Array, step: float) -> _Linearization | None:
    # Symmetry puts points exactly on kinks, where differences mix two pieces.
    u = u + 20 * step * generic_directions(len(u), 1)[0]
    gradient, value = component.gradient(u, step), component.value(u)
    norm = length(gradient)
    # A difference across a jump is no plane.
    if not 0 < norm < 1e3 * max(component.at_origin, abs(value)):
        return None
    return _Linearization(u, gradient / norm, float(value - gradient @ u) / norm, norm)


def find_corner(component: ComponentLimitState, u: Array, step: float) -> DesignPoint | None:
    """Find a corner, where several smooth pieces meet, from a tangent plane of each piece."""
    planes: list[_Linearization] = []
    origins, radius, last_move = [u], 2.0, np.zeros(len(u))
    tolerance, closest = max(2e-4, step), 100 * step
    for _ in range(_MAX_CUTS):
        value = component.value(u)
        fresh = [plane for origin in origins if (plane := _linearize(component, origin, step))]
        # An old plane that stands above the limit state here would cut off the answer.
        planes = [p for p in planes[-3 * len(u) :] if p.height(u) <= value + tolerance * p.norm]
        planes += fresh
        normals, offsets = np.array([p.normal for p in planes]), [p.offset for p in planes]
        solved = nearest_in_planes(normals, np.array(offsets)) if fresh else None
        if not solved or not solved[1].any():
            return None
        move, active = solved[0] - u, list(compress(planes, solved[1] > 0))
        normals, norm = np.array([p.normal for p in active]), max(p.norm for p in active)
        if length(move) < tolerance and abs(value) < tolerance * norm:
            stale = [p for p in active if length(p.origin - u) > max(0.02, 2 * closest)]
            if not stale:
                kind = "corner" if (normals @ normals.T).min() < _CORNER else "smooth"
                return DesignPoint(u + move, -norm * u / length(u), kind, step)
            planes = [p for p in planes if not any(p is old for old in stale)]
            radius = min(radius, 0.1)
        radius *= 0.6 if move @ last_move < 0 else 1.2
        last_move = move * min(1.0, radius / max(length(move), tolerance))
        u = u + last_move
        # Renew each active piece's plane from its own side of the corner.
        sides = np.linalg.pinv(normals - normals.mean(axis=0), rcond=1e-6).T
        offset = max(0.2 * length(last_move), closest)
        origins = [u + offset * side / length(side) for side in sides if length(side) > 0]
        if not origins or component.value(u) > max(p.height(u) for p in fresh) + step * norm:
            origins.append(u)
    return None


def search_rays(component: ComponentLimitState, start: Array) -> DesignPoint | None:
    """Minimise the distance along rays by Nelder-Mead: costly, but it needs no gradient."""
    if component.dimension > _MAX_RAY_VARIABLES:
        return None
    best = start

    def distance(offset: Array, center: Array) -> float:
        nonlocal best
        ray = center + offset @ tangent_basis(center)
        found = component.crossing(ray / length(ray), length(best), tolerance=2e-4)
        if found < length(best):
            best = found * ray / length(ray)
        return min(found, 1e3)

    n = len(start) - 1
    distance(np.zeros(n), start / length(start))
    for size in _RAY_SIMPLICES:
        before = length(best)
        if n:
            simplex = size * np.eye(n + 1, n, -1)
            options = {"initial_simplex": simplex, "xatol": 3e-3, "fatol": 2e-3}
            center = (best / length(best),)
            optimize.minimize(distance, simplex[0], center, method="Nelder-Mead", options=options)
        if before - length(best) < 2e-3 and size != _RAY_SIMPLICES[0]:
            return DesignPoint(best, -component.at_origin * best / length(best) ** 2, "rough")
    return None
