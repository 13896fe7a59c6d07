"""From a local search to the nearest design point, and to the others that matter."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import REACH
from designpoint.reliability._form import nonsmooth_search
from designpoint.reliability._form.component import (
    DesignPoint,
    Surface,
    generic_directions,
    length,
    tangent_basis,
)
from designpoint.reliability._form.hlrf_sqp import descend, descend_coarsely

_WIDE = 0.1
_SAME_POINT = 0.25


class Explorer:
    """Collects the design points of one surface in ``points``, nearest first.

    They stay there if the budget ends midway. With ``rough``, a point near the limit state will do
    where no search converges, which is all that a sampler needs.
    """

    def __init__(self, surface: Surface, *, rough: bool = False) -> None:
        self.surface, self.rough = surface, rough
        self.points: list[DesignPoint] = []
        self.gradient_dropped = False
        """Whether differences succeeded where the model's own gradient did not."""
        self.crowded = False
        """Whether there seem to be more design points than were looked for."""

    def search(self, start: Array | None = None) -> None:
        """Find a first design point: from the start, or else from probes on growing spheres."""
        surface = self.surface
        start = surface.origin if start is None else start
        if np.isnan(surface.gradient(start, surface.step)).any():
            stencil = start + surface.step * np.eye(len(start) + 1, len(start), -1)
            raise surface.g.undefined_error(stencil[np.isnan(surface(stencil))])
        found = self._local(start)
        for radius in (2.0, 4.0, 6.0, 9.0):
            if found:
                break
            probes = radius * _probe_directions(surface.dimension, 8)
            values = np.nan_to_num(surface(probes), nan=np.inf)
            if values.min() < (0.5 if radius < 9 else 1) * surface.at_origin:
                found = self._local(probes[values.argmin()])
        if found:
            self._add(self._see_through_rounding(found))

    def check(self, *, most: int = 1, n_probes: int = 0) -> None:
        """Make sure that the nearest point is a true minimum, and look for others."""
        self._settle()
        nearest = self.points[0]
        beta = nearest.distance
        radius = min(beta + max(2.0, beta / 2), REACH)
        self._look_around(radius, most, n_probes)
        # If this failure region ends before the sphere, the probes may have passed over others.
        if self.surface.value(radius * nearest.direction) > 0:
            self._look_around(beta + 0.7, most, n_probes)
        if self.points[0] is not nearest:
            self._settle()

    def _add(self, point: DesignPoint) -> bool:
        """Keep a point, and return whether it is a new one."""
        # Noise moves a point along the limit state by much more than it changes its distance.
        apart = 1.0 if point.kind == "noisy" else _SAME_POINT
        twins = [p for p in self.points if length(p.u - point.u) < apart]
        if not twins or point.distance < twins[0].distance - 2e-3:
            others = [p for p in self.points if not any(p is twin for twin in twins)]
            # Rounding keeps the first of equally near points in front.
            self.points = sorted([*others, point], key=lambda p: round(p.distance, 3))
        return not twins

    def _local(self, start: Array, capture: float = 0.0) -> DesignPoint | None:
        """Search from one start, with costlier methods where the smooth one stalls."""
        surface = self.surface
        earlier, surface.nearest_beyond = surface.nearest_beyond, None
        try:
            found = descend(surface, start, known=self.points, capture=capture)
            if not found and not self.points and surface.uses_own_gradient:
                # The fault may lie with the gradient, so differences get their turn.
                surface.use_own_gradient = False
                found = descend(surface, start)
                self.gradient_dropped = found is not None
            return found or self._after_stall(start)
        finally:
            seen = [u for u in (earlier, surface.nearest_beyond) if u is not None]
            surface.nearest_beyond = min(seen, key=length, default=None)

    def _after_stall(self, start: Array) -> DesignPoint | None:
        surface, stalled = self.surface, self.surface.last
        if length(stalled) > REACH / 2 and surface.nearest_beyond is None:
            return None
        noise = nonsmooth_search.noise_level(surface, stalled)
        found = None
        if noise < 1e-4:
            found = nonsmooth_search.cut_to_corner(surface, stalled, max(1e-6, 100 * noise))
        if not found and surface.nearest_beyond is not None and noise < 1e-4:
            found = descend(surface, surface.nearest_beyond)
        # Rounding can look smooth along one line, so a first search tries long steps anyway.
        if not found and (noise > 1e-6 or not (self.points or self.rough)):
            found = descend_coarsely(surface, start if length(stalled) > 10 else stalled)
        beyond = surface.nearest_beyond
        if found or beyond is None or not length(beyond):
            return found
        if self.rough:
            return DesignPoint(beyond, -beyond, "rough")
        promising = not self.points or length(beyond) < self.points[0].distance + 0.5
        if promising and surface.dimension <= nonsmooth_search.MAX_RAY_VARIABLES:
            return nonsmooth_search.search_rays(surface, beyond)
        return None

    def _see_through_rounding(self, point: DesignPoint) -> DesignPoint:
        """Try longer steps for variables without any effect: rounding may have hidden it."""
        surface, u = self.surface, self.surface.last
        if point.kind not in ("smooth", "noisy"):
            return point
        idle = surface.gradient(u, point.step, central=point.kind == "noisy") == 0
        if not idle.any() or point.step >= 1:
            return point
        change = surface(u + np.eye(len(u))[idle]) - surface.value(u)
        # Less than this turns the normal by 2 degrees, and changes β by under 0.1%.
        if not length(change) > 0.035 * length(point.gradient):
            return point
        hidden = surface.gradient(u, _WIDE, central=True)[idle] == 0
        least = 1.0 if change[hidden].any() else 0.0
        return _nearer(point, descend_coarsely(surface, point.u, least=least))

    def _settle(self) -> None:
        """Check the nearest point's gradient, and whether it is a saddle."""
        for _ in range(5):
            point = self.points[0] = self._confirm_gradient(self.points[0])
            if point.kind != "smooth" or self.surface.dimension == 1 or point.distance < 0.1:
                return
            # A saddle holds the search only by symmetry, so a push off it does not come back.
            push = generic_directions(len(point.u) - 1, 1)[0] @ tangent_basis(point.direction)
            moved = self._local(point.u + 0.15 * max(point.distance, 2) * push, capture=0.01)
            if moved is None or moved.distance > point.distance - 1e-5:
                return
            self.points.pop(0)
            self._add(moved)
            if length(moved.u - point.u) < 0.05:
                return

    def _confirm_gradient(self, point: DesignPoint) -> DesignPoint:
        """Compare the search's gradient with wide central differences, and refine the point."""
        surface, u = self.surface, point.u
        if point.kind != "smooth" or self.rough:
            return point
        axes = np.eye(len(u))
        values = surface(np.vstack([u + _WIDE * axes, u - _WIDE * axes, u]))
        if np.isnan(values).any():
            return point
        ahead, behind = np.split(values[:-1], 2)
        central = (ahead - behind) / (2 * _WIDE)
        second = (ahead + behind - 2 * values[-1]) / _WIDE**2
        slope = length(central)
        if slope == 0:
            return _nearer(point, descend_coarsely(surface, u))
        askew = length(central / slope + point.direction)
        if askew > 0.03:
            better = _nearer(point, descend_coarsely(surface, u))
            # A gradient that led to the wrong point is not asked again.
            surface.use_own_gradient &= better is point
            return better
        if askew > 3e-4:
            bias = 0.0 if surface.uses_own_gradient else second * surface.step / 2
            refined = descend(surface, u, bias=bias)
            if refined and refined.distance < point.distance + 1e-4:
                return refined
        return replace(point, gradient=-slope * point.direction)

    def _look_around(self, radius: float, most: int, n_probes: int) -> None:
        """Probe a sphere beyond the nearest point, and search where the planes explain too little.

        This finds a failure region only if it reaches a probe, or lowers the value at one.
        """
        surface, beta = self.surface, self.points[0].distance
        rays = _probe_directions(surface.dimension, max(n_probes, 16, surface.dimension))
        rays = np.vstack([rays, -self.points[0].direction])
        # Between the axes a ray spreads over many variables, so it must be longer to move each.
        oblique = min(max(radius, 0.6 * beta * np.sqrt(surface.dimension)), REACH)
        radii = np.where(np.abs(rays).max(axis=1) < 1, oblique, radius)
        radii[-1] = radius
        values = surface(radii[:, None] * rays)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = radii * surface.at_origin / (surface.at_origin - values)
        untried = (values <= 0) | ((reach > 0) & (reach < 1.5 * radius))
        fruitless = 0
        while untried.any() and fruitless < 2 + most // 2:
            if len(self.points) >= 4 * most + 4:
                self.crowded = True
                break
            # How far towards the known planes each ray has come where it meets the limit state.
            planes = np.array([p.direction / max(p.distance, 1e-9) for p in self.points])
            progress = (rays @ planes.T).max(axis=1)
            with np.errstate(invalid="ignore"):
                explained = reach * progress
            suspect = untried & (explained < np.where(values <= 0, 0.97, 0.6))
            if not suspect.any():
                break
            rank = np.where(values <= 0, reach, reach + 2 * radius) + radius * explained.clip(0)
            i = np.flatnonzero(suspect)[rank[suspect].argmin()]
            untried[i] = False
            start = radii[i]
            if values[i] <= 0:
                start = min(surface.crossing(rays[i], reach[i], tolerance=0.02), start)
                if start * progress[i] > 0.97:
                    continue
            found = self._local(start * rays[i], capture=_SAME_POINT)
            if not (found and self._add(found)):
                fruitless += 1
                untried &= rays @ rays[i] < 0.95


def _nearer(point: DesignPoint, other: DesignPoint | None) -> DesignPoint:
    """Both lie on the limit state, so the nearer is the better."""
    return other if other and other.distance < point.distance else point


def _probe_directions(dimension: int, n: int) -> Array:
    """Return both ways along each axis, and about ``n`` directions in between."""
    axes = np.vstack([np.eye(dimension), -np.eye(dimension)])
    if dimension == 1:
        return axes
    if dimension == 2:
        angles = 2 * np.pi * (np.arange(n) + 0.3) / n
        return np.vstack([axes, np.column_stack([np.cos(angles), np.sin(angles)])])
    between = generic_directions(dimension, (n + 1) // 2, salt=1)
    return np.vstack([axes, between, -between])
