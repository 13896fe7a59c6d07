"""From a local search to the nearest design point, and to the others that matter."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import MAX_DISTANCE

from .component import ComponentLimitState, DesignPoint, generic_directions, length, tangent_basis
from .hlrf_sqp import find_design_point, find_with_long_steps
from .nonsmooth_search import find_corner, noise_level, search_rays

_START_RADII = (2.0, 4.0, 6.0, 9.0)
"""Where the gradient at the start leads nowhere, new starts are sought on these spheres."""
_SMOOTH, _NOISY = 1e-4, 1e-6
"""Below the first noise level, in standard deviations, short differences resolve a corner. Above
the second, noise may be why a search stalled. Between them both are tried."""
_SAME_POINT = 0.25
"""Design points that are nearer to each other than this are one."""
CHECK_STEP, MAX_MISALIGNMENT = 0.1, 0.03
"""Central differences of this step must confirm the gradient's direction within this angle."""
_SADDLE_PUSH = 0.15
"""A saddle holds the search only by symmetry, so a push of this fraction of β leaves it."""
_BEYOND, JUST_BEYOND = 2.0, 0.7
"""How far past the nearest design point the spheres of trial points lie."""
_EXPLAINED_FAILURE, _EXPLAINED_DROP = 0.97, 0.6
"""The known tangent planes explain a ray if it comes this fraction of the way to one of them where
it meets the limit state: by a failed trial point, or only by extrapolation."""


class MultiStartSearch:
    """Collects the design points of one mode in ``points``, nearest first.

    They stay there if the budget ends midway. With ``rough``, a point near the limit state will do
    where no search converges, which is all that a sampler needs.
    """

    def __init__(self, component: ComponentLimitState, *, rough: bool = False) -> None:
        self.component, self.rough = component, rough
        self.points: list[DesignPoint] = []
        self.gradient_dropped = False
        """Whether differences succeeded where the model's own gradient did not."""
        self.too_many = False
        """Whether there seem to be more design points than were looked for."""
        self.by_short_steps: DesignPoint | None = None
        """The first point, if long steps then moved it."""

    def find_first(self, start: Array | None = None) -> None:
        """Find a design point: from the start, or else from trial points on growing spheres."""
        component = self.component
        start = component.origin if start is None else start
        gradient = component.gradient(start, component.step)
        component.first_gradient = None if start.any() else gradient
        if np.isnan(gradient).any():
            stencil = start + component.step * np.eye(len(start) + 1, len(start), -1)
            raise component.g.failure_error(stencil[np.isnan(component(stencil))])
        found = self._local_search(start)
        for radius in _START_RADII:
            if found:
                break
            trials = radius * _ray_directions(component.dimension, 8)
            values = np.nan_to_num(component(trials), nan=np.inf)
            if values.min() < (1 if radius == _START_RADII[-1] else 0.5) * component.at_origin:
                found = self._local_search(trials[values.argmin()])
        if found:
            self.add(self._with_hidden_variables(found))

    def check(self, *, n_wanted: int = 1, n_rays: int = 0) -> None:
        """Make sure that the nearest point is a true minimum, and look for others."""
        self._check_minimum()
        nearest, beta = self.points[0], self.points[0].distance
        radius = probing_radius(beta)
        self._find_others(radius, n_wanted, n_rays)
        # If this failure region ends before the sphere, the rays may have passed over others.
        if self.component.value(radius * nearest.direction) > 0:
            self._find_others(beta + JUST_BEYOND, n_wanted, n_rays)
        if self.points[0] is not nearest:
            self._check_minimum()

    def search_from(self, start: Array) -> bool:
        """Search from another start, and return whether that found a new design point."""
        found = self._local_search(start, capture=_SAME_POINT)
        return bool(found and self.add(found))

    def add(self, point: DesignPoint) -> bool:
        """Keep a point, and return whether it is a new one."""
        same = [p for p in self.points if length(p.u - point.u) < _SAME_POINT]
        if not same or point.distance < same[0].distance - 2e-3:
            others = [p for p in self.points if not any(p is old for old in same)]
            # Rounding keeps the first of equally near points in front.
            self.points = sorted([*others, point], key=lambda p: round(p.distance, 3))
        return not same

    def _local_search(self, start: Array, capture: float = 0.0) -> DesignPoint | None:
        """Search from one start by HL-RF, and by the fallbacks where that stalls."""
        component = self.component
        earlier, component.nearest_across = component.nearest_across, None
        try:
            found = find_design_point(component, start, known=self.points, capture=capture)
            if not found and not self.points and component.use_own_gradient:
                # The fault may lie with the gradient, so differences get their turn.
                component.use_own_gradient = False
                found = find_design_point(component, start)
                self.gradient_dropped = found is not None
            return found or self._fallback(component.last)
        finally:
            seen = [u for u in (earlier, component.nearest_across) if u is not None]
            component.nearest_across = min(seen, key=length, default=None)

    def _fallback(self, stalled: Array) -> DesignPoint | None:
        """Try cutting planes for a corner, long differences for noise, and rays for a jump."""
        component, noise = self.component, noise_level(self.component, stalled)
        if noise < _SMOOTH and (found := find_corner(component, stalled, max(1e-6, 100 * noise))):
            return found
        # Rounding can look smooth along one line, so a first search tries long steps anyway.
        noisy = noise > _NOISY or not (self.points or self.rough)
        if noisy and (found := find_with_long_steps(component, stalled)):
            return found
        if (across := component.nearest_across) is None or not length(across):
            return None
        if self.rough:
            return DesignPoint(across, -across, "rough")
        promising = not self.points or length(across) < self.points[0].distance + 0.5
        return search_rays(component, across) if promising else None

    def _with_hidden_variables(self, point: DesignPoint) -> DesignPoint:
        """Search again by long steps if rounding hid a variable's effect from the short ones."""
        component, u = self.component, self.component.last
        if point.kind not in ("smooth", "noisy") or point.step >= 1:
            return point
        idle = component.gradient(u, point.step, central=point.kind == "noisy") == 0
        change = component(u + np.eye(len(u))[idle]) - component.value(u) if idle.any() else 0 * u
        if not length(change) > MAX_MISALIGNMENT * length(point.gradient):
            return point
        hidden = change[component.gradient(u, CHECK_STEP, central=True)[idle] == 0].any()
        other = find_with_long_steps(component, point.u, least=float(hidden))
        if not other or other.distance >= point.distance:
            return point
        self.by_short_steps = point
        return other

    def _check_minimum(self) -> None:
        """Check the nearest point's gradient, and whether it is a saddle."""
        for _ in range(5):
            point = self.points[0] = self._check_gradient(self.points[0])
            if point.kind != "smooth" or self.component.dimension == 1 or point.distance < 0.1:
                return
            push = generic_directions(len(point.u) - 1, 1)[0] @ tangent_basis(point.direction)
            start = point.u + _SADDLE_PUSH * max(point.distance, 2) * push
            moved = self._local_search(start, capture=0.01)
            if moved is None or moved.distance > point.distance - 1e-5:
                return
            self.points.pop(0)
            self.add(moved)
            if length(moved.u - point.u) < 0.05:
                return

    def _check_gradient(self, point: DesignPoint) -> DesignPoint:
        """Compare the search's gradient with central differences, and go on if they disagree."""
        component = self.component
        if point.kind != "smooth" or self.rough:
            return point
        central = component.gradient(point.u, CHECK_STEP, central=True)
        if not (norm := length(central)) > 0:
            return point
        if length(central / norm + point.direction) <= MAX_MISALIGNMENT:
            return replace(point, gradient=-norm * point.direction, rescaled=1.0)
        other = find_with_long_steps(component, point.u)
        if not other or other.distance >= point.distance:
            return point
        component.use_own_gradient = False  # It led to the wrong point.
        return other

    def _find_others(self, radius: float, n_wanted: int, n_rays: int) -> None:
        """Try points on a sphere, and search from those that the known planes do not explain.

        This finds a failure region only if it reaches a trial point, or lowers the value at one.
        """
        component, n = self.component, self.component.dimension
        rays = np.vstack([_ray_directions(n, max(n_rays, 16, n)), -self.points[0].direction])
        values = component(radius * rays)
        order, crossing = suspects(component, [], radius, rays, values)
        untried, fruitless = np.isin(np.arange(len(rays)), order), 0
        while untried.any() and fruitless < 2 + n_wanted // 2:
            if len(self.points) >= 4 * n_wanted + 4:
                self.too_many = True
                break
            order = suspects(component, self.points, radius, rays, values)[0]
            if not len(order := order[untried[order]]):
                break
            i = order[0]
            untried[i], start = False, radius
            if values[i] <= 0:
                start = min(component.crossing(rays[i], crossing[i], tolerance=0.02), start)
                if start * _progress(self.points, rays)[i] > _EXPLAINED_FAILURE:
                    continue
            fruitless += not self.search_from(start * rays[i])


def probing_radius(beta: float) -> float:
    """Return the distance of the trial points that look for further design points."""
    return min(beta + max(_BEYOND, beta / 2), MAX_DISTANCE)


def suspects(
    component: ComponentLimitState,
    points: list[DesignPoint],
    radius: float,
    rays: Array,
    values: Array,
) -> tuple[Array, Array]:
    """Return the rays that the planes at ``points`` do not explain, the most telling first.

    The second array estimates where each ray meets the limit state, from its value at ``radius``.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = radius * component.at_origin / (component.at_origin - values)
        explained = crossing * _progress(points, rays)
    falling = (values <= 0) | ((crossing > 0) & (crossing < 1.5 * radius))
    enough = np.where(values <= 0, _EXPLAINED_FAILURE, _EXPLAINED_DROP)
    found = np.flatnonzero(falling & (explained < enough))
    rank = crossing[found] + 2 * radius * (values[found] > 0) + radius * explained[found].clip(0)
    return found[np.argsort(rank, kind="stable")], crossing


def _progress(points: list[DesignPoint], rays: Array) -> Array:
    """Return the fraction of the way to the nearest tangent plane that a unit step covers."""
    planes = np.array([p.direction / max(p.distance, 1e-9) for p in points])
    return np.asarray((rays @ planes.T).max(axis=1)) if points else np.zeros(len(rays))


def _ray_directions(dimension: int, n: int) -> Array:
    """Return both ways along each axis, and about ``n`` directions in between."""
    axes = np.vstack([np.eye(dimension), -np.eye(dimension)])
    if dimension == 1:
        return axes
    if dimension == 2:
        angles = 2 * np.pi * (np.arange(n) + 0.3) / n
        return np.vstack([axes, np.column_stack([np.cos(angles), np.sin(angles)])])
    between = generic_directions(dimension, (n + 1) // 2, salt=1)
    return np.vstack([axes, between, -between])
