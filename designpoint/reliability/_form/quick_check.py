"""FORM's checks of a smooth design point, within a fixed allowance of calls.

`MultiStartSearch.check` answers each doubt with a new search. Here a few single points answer it,
and that thorough check runs only if they show a wrong gradient, a saddle or a second valley.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import jacobian, random_rows

from .component import DesignPoint, generic_directions, length
from .linearity_checks import N_DEPTHS, WIDTH, Section, cross_section, tangent_axes, tangent_values
from .multistart import (
    CHECK_STEP,
    JUST_BEYOND,
    MAX_MISALIGNMENT,
    MultiStartSearch,
    probing_radius,
    suspects,
)
from .sensitivities import physical_gradient
from .sphere_search import rotate
from .switches import (
    Switch,
    find_switch,
    has_effect,
    idle_variables,
    mark_jump,
    switch_probes,
    undo_long_steps,
)

_CALLS_PER_VARIABLE, _FURTHER_CALLS = 6, 20
_PUSH = 0.3
"""The gradient is taken again this far along the tangent plane, which shows the curvature."""
_FLAT, _CURVED = 0.1, 0.7
"""β times the curvatures' estimated norm. A saddle needs 1. Below the first value one product with
the Hessian rules it out. An estimate beyond the second is put to a direct test."""
_PLANE = 1e-3
"""Below this value of the same, the limit state is a plane."""
_TURN = 0.15
"""The angle by which a trial point is turned towards the design point."""
_NEAR = 0.4
"""A design point that is this much further than the nearest still adds a fifth to pf."""
_RING = (28, 56, 90, 130, 180)
"""Degrees from the design point."""
_IRRELEVANT = 1.5
"""A design point that is this much further than the nearest adds under 1% to pf."""
_SURPRISE, _JUMP_SHARE = 0.3, 0.6
"""An axis may hold a jump if its value is this many standard deviations below the prediction. It
does if this share of the shortfall stays within one interval as that is halved."""


class Findings(NamedTuple):
    """A switch that the design point overlooks, the variables that do nothing near it, and cuts
    through the limit state where it bends most."""

    switch: Switch | None
    inert: Array
    sections: list[Section]


def check_design_point(search: MultiStartSearch, n_wanted: int = 1) -> Findings:
    """Make sure of the nearest design point. If several are wanted, look hard for them too."""
    undo_long_steps(search)
    check = _QuickCheck(search)
    settled = n_wanted == 1 and check.point.kind == "smooth"
    if not (settled := settled and check.is_minimum() and check.is_alone()):
        search.check(n_wanted=n_wanted, n_rays=0 if n_wanted == 1 else 16 * n_wanted)
        mark_jump(search)
        check = _QuickCheck(search, limited=False)
        check.find_jumps()
    switch = find_switch(search, check.idle, check.jumps)
    settled &= search.points[0] is check.point
    inert = check.idle & settled
    if inert.any():
        inert[inert] = ~has_effect(search, inert)
    return Findings(switch, inert, check.sections)


class _QuickCheck:
    """The checks of one smooth point. Those that are optional end with the allowance."""

    def __init__(self, search: MultiStartSearch, *, limited: bool = True) -> None:
        self.search, self.component, self.point = search, search.component, search.points[0]
        n = self.component.dimension
        # The points of `depth_note` come later, and count too.
        allowance = _CALLS_PER_VARIABLE * n + _FURTHER_CALLS - N_DEPTHS
        self._end = self.component.g.n_calls + allowance if limited else np.inf
        self.radius = probing_radius(self.point.distance)
        self.idle = idle_variables(self.point)
        self.jumps: list[Array] = []
        """Pairs of points on an axis with a jump between them."""
        # The search's last gradient is in the cache, and next to the design point.
        near = length(self.component.last - self.point.u) < 0.05
        self._center = self.component.last if near else self.point.u
        self._krylov: list[tuple[Array, Array]] = []
        self._strength = 0.0
        self._bends: list[Array] = []
        self.sections: list[Section] = []

    @property
    def calls_left(self) -> float:
        return self._end - self.component.g.n_calls

    def is_minimum(self) -> bool:
        """Return whether the gradient points at the origin, and the point is no saddle."""
        point, n = self.point, self.component.dimension
        push, product = np.zeros((2, n))
        if n > 1:
            push = self._tangent(np.sign(generic_directions(n, 1)[0]) + generic_directions(n, 2)[1])
            product = self._hessian_times(push)
        axes = tangent_axes(point.direction, ~self.idle)
        # One batch suits a parallel solver, and gives the check of rows values that are not all 0.
        steps = [CHECK_STEP * point.direction, *(WIDTH * axes)]
        ends = [self.radius * point.direction]
        values = self.component(np.vstack([point.u + steps, point.u - steps, ends]))
        slope = (values[len(steps)] - values[0]) / (2 * CHECK_STEP)
        if not (slope > 0 and np.isfinite(product).all()):
            return False
        ahead, behind = values[:-1].reshape(2, -1)[:, 1:] / slope
        self.point = self.search.points[0] = replace(point, rescaled=slope / point.slope)
        # Over this width a cubic term looks like a slope, so short differences decide.
        tilt = np.nan_to_num(ahead - behind) / (2 * WIDTH) @ axes
        if length(tilt) > MAX_MISALIGNMENT / 2:
            self._bends.append(tilt / length(tilt))
            if abs(self._differences(point.u, tilt / length(tilt))[0]) > MAX_MISALIGNMENT * slope:
                return False
        curvatures = np.nan_to_num(ahead + behind) / WIDTH**2
        if point.distance * curvatures.min(initial=0) < -_CURVED:
            if point.distance * self._curvature(axes[curvatures.argmin()]) < -1:
                return False
        self._krylov.append((push, product))
        self._strength = point.distance * length(product) * n**0.5
        return not self._is_saddle()

    def _differences(self, u: Array, direction: Array) -> tuple[float, float]:
        """Return the central difference along a unit vector, and the sum of its two values."""
        ahead, behind = self.component(u + CHECK_STEP * np.array([direction, -direction]))
        return (ahead - behind) / (2 * CHECK_STEP), ahead + behind

    def _curvature(self, direction: Array) -> float:
        second = self._differences(self._center, direction)[1]
        second -= 2 * self.component.value(self._center)
        return second / (CHECK_STEP**2 * self.point.slope)

    def _tangent(self, vector: Array) -> Array:
        """Return the unit vector along the part that is normal to all directions tried so far."""
        for known in (self.point.direction, *(direction for direction, _ in self._krylov)):
            vector = vector - known * (known @ vector)
        return vector / size if (size := length(vector)) > 1e-9 else 0 * vector

    def _hessian_times(self, direction: Array) -> Array:
        """Return the curvature matrix times a tangent vector, from one further gradient."""
        component, normal = self.component, self.point.direction
        there = component.gradient(self._center + _PUSH * direction, component.step)
        change = (there - component.gradient(self._center, component.step)) / _PUSH
        # A variable may have no slope by symmetry alone.
        self.idle &= idle_variables(DesignPoint(self.point.u, there))
        return (change - normal * (normal @ change)) / self.point.slope

    def _is_saddle(self) -> bool:
        """Seek the least curvature in the Krylov space of the products so far (Lanczos)."""
        if self._strength < _FLAT:
            return False
        basis, products = map(np.array, zip(*self._krylov, strict=True))
        matrix = basis @ products.T
        if (last := self._tangent(products[-1])).any():
            mixed = products @ last
            matrix = np.block([[matrix, mixed[:, None]], [mixed, self._curvature(last)]])
            basis = np.vstack([basis, last])
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
        self._strength = max(self._strength, self.point.distance * abs(values).max())
        if self.point.distance * values[0] < -2 * _FLAT:
            self._bends.insert(0, vectors[:, 0] @ basis)
        if self.point.distance * values[0] > -_CURVED:
            return False
        return self.point.distance * self._curvature(vectors[:, 0] @ basis) < -1

    def is_alone(self) -> bool:
        """Return whether trial points show no other design point. The most telling come first."""
        component, point, n = self.component, self.point, self.component.dimension
        if component.value(self.radius * point.direction) > 0:
            # This failure region ends before the sphere, so rays would pass over others too.
            self.radius = point.distance + JUST_BEYOND
        rays = np.vstack([np.eye(n), -np.eye(n), *([-point.direction] if n > 2 else [])])
        component(self.radius * rays)
        self._end -= len(switch_probes(point, self.idle))
        if self._has_twin() or (n == 2 and self._ring_has_valley()) or self._bends_to_valley():
            return False
        self.find_jumps()
        ends = [point.u + cut.offsets[-1] * cut.direction for cut in self.sections]
        trials = np.vstack([self.radius * rays, *ends])
        if self._has_kink(trials) or self._descends(trials[component(trials) <= 0]):
            return False
        if self.calls_left >= n + 5 and n > 3 and self._strength > _FLAT:
            direction = self._tangent(self._krylov[-1][1])
            if direction.any():
                self._krylov.append((direction, self._hessian_times(direction)))
                if self._is_saddle() or self._bends_to_valley():
                    return False
        if self._descends(trials) or self._crosses_ridge(rays):
            return False
        rays = _rays_between(point, self.idle)[: int(max(self.calls_left - 3, 0))]
        if len(rays) and (self._has_kink(self.radius * rays) or self._crosses_ridge(rays)):
            return False
        across = component.nearest_across
        return across is None or length(across) > point.distance - 0.01

    def _has_twin(self) -> bool:
        """Try the point's mirror image: a search that turned may have slid off a ridge."""
        point, first = self.point, self.component.first_gradient
        if first is None or not length(first) > 0:
            return False
        ridge = -first / length(first)
        if (cosine := ridge @ point.direction) > np.cos(_TURN):
            return False
        radius = point.distance + _NEAR
        mirrored = radius * (2 * cosine * ridge - point.direction)
        value = self.component.value(mirrored)
        if not value < point.slope * _NEAR:
            return False
        return value < self.component.value(radius * ridge) and self.search.search_from(mirrored)

    def _ring_has_valley(self) -> bool:
        """With two variables, go round a circle. The value should rise on both sides."""
        point, angles = self.point, np.radians(_RING)[:, None]
        for side in (self._krylov[0][0], -self._krylov[0][0]):
            ring = np.cos(angles) * point.direction + np.sin(angles) * side
            values = self.component(ring := (point.distance + 2 * _NEAR) * ring.round(12))
            low = (np.diff(values) < 0) & (values[1:] < 0.15 * self.component.at_origin)
            low |= (values[1:] <= 0) & (angles[1:, 0] > 2)
            if low.any() and self.search.search_from(ring[1:][low][values[1:][low].argmin()]):
                return True
        return False

    def _bends_to_valley(self) -> bool:
        """Follow the limit state in the directions in which it bends towards the origin."""
        point = self.point
        while self._bends and self.calls_left >= 4:
            direction = self._bends.pop(0)
            if any(abs(direction @ known.direction) > 0.9 for known in self.sections):
                continue
            self.sections.append(cut := cross_section(self.component, point, direction))
            depths = (point.distance + cut.heights).clip(0)
            _, inner, outer = np.hypot(cut.offsets, depths)
            start = depths[-1] * point.direction + cut.offsets[-1] * cut.direction
            if outer < (limit := min(inner, point.distance + _IRRELEVANT)):
                # Heights assume the design point's slope, so a call must bear them out.
                start *= limit / outer
                if self.component.value(start) <= 0 and self.search.search_from(start):
                    return True
        return False

    def _shortfall(self, u: Array) -> tuple[Array, Array]:
        """Return how far values lie below a model that is linear in the user's units, and that
        model's change from the origin. Unlike the tangent plane, it allows for skewed inputs."""
        component, inputs = self.component, self.component.g.inputs
        dx_du, gradient = jacobian(inputs, self.point.u), self.point.rescaled * self.point.gradient
        by_x = np.nan_to_num(physical_gradient(dx_du, gradient, inputs.independent))
        with np.errstate(invalid="ignore", over="ignore"):
            x = random_rows(inputs, np.vstack([component.origin, u]))
            change = (x[1:] - x[0]) @ by_x
            return np.nan_to_num(component.at_origin + change - component(u)), change

    def find_jumps(self) -> None:
        """Bisect the axes whose values are much lower than their slopes account for."""
        axes = np.vstack([np.eye(len(self.idle)), -np.eye(len(self.idle))])
        values = self.component(self.radius * axes)
        shortfall, change = self._shortfall(self.radius * axes)
        excess = shortfall - np.maximum(_SURPRISE * self.point.slope, abs(change) / 2)
        excess[np.tile(self.idle, 2) | ~(values < self.component.at_origin)] = 0
        # The second must leave enough for a gradient.
        for i, needed in zip(np.argsort(-excess), (5, len(self.idle) + 10), strict=False):
            if not excess[i] > 0 or self.calls_left < needed:
                return
            ends = [(0.0, 0.0), (self.radius, shortfall[i])]
            for _ in range(5):
                radius = (ends[0][0] + ends[1][0]) / 2
                middle = self._shortfall(radius * axes[i : i + 1])[0][0]
                ends[int(middle - ends[0][1] > ends[1][1] - middle)] = radius, middle
                if ends[1][1] - ends[0][1] < _JUMP_SHARE * shortfall[i]:
                    break
            else:
                self.jumps.append(np.outer([ends[0][0], ends[1][0]], axes[i]))

    def _has_kink(self, trials: Array) -> bool:
        """A smooth surface that is a plane here is one everywhere, and fails only beyond it."""
        before = trials @ self.point.direction < self.point.distance + 0.01
        failed = self.component(trials) < -_NEAR / 2 * self.point.slope
        return self._strength < _PLANE and bool((before & failed).any())

    def _descends(self, trials: Array) -> bool:
        """Take one HL-RF step from the most surprising points, and search on if it ends beyond a
        ridge. That finds a mode whose valley lies between a trial point and the design point."""
        component, point = self.component, self.point
        if not len(trials):
            return False
        shortfall = self._shortfall(trials)[0] * (component(trials) < component.at_origin / 2)
        for i in np.argsort(-shortfall)[:2]:
            surprising = shortfall[i] > _SURPRISE * point.slope
            if not surprising or self.calls_left < component.dimension + 2:
                break
            gradient = component.gradient(trials[i], component.step)
            if (norm := length(gradient)) > 0:
                u = gradient * (gradient @ trials[i] - component.value(trials[i])) / norm**2
                relevant = 0 < length(u) < point.distance + _IRRELEVANT
                if relevant and self._is_beyond_ridge(u) and self.search.search_from(u):
                    return True
        return False

    def _crosses_ridge(self, rays: Array) -> bool:
        """Search from the rays that the tangent plane does not explain, if a ridge is between."""
        component, trials = self.component, self.radius * rays
        order, crossings = suspects(component, [self.point], self.radius, rays, component(trials))
        for i in order[:3]:
            start = min(crossings[i], self.radius) * rays[i]
            # Far out, the lowest value lies off the design direction even in a single valley.
            if self.calls_left >= 3 and self._is_beyond_ridge(trials[i]):
                if self._is_beyond_ridge(start) and self.search.search_from(start):
                    return True
        return False

    def _is_beyond_ridge(self, u: Array) -> bool:
        """Return whether the value rises as a point is turned towards the design point."""
        ray = u / length(u)
        angle = float(np.arccos(np.clip(ray @ self.point.direction, -1, 1)))
        if angle < 2 * _TURN:
            return False
        aim = self.point.direction
        if angle > np.pi - _TURN:  # Every way leads there.
            if len(u) == 1:
                return True
            aim, angle = self._krylov[0][0], np.pi / 2
        here, turned = self.component(np.array([u, length(u) * rotate(ray, aim, _TURN / angle)]))
        return bool(turned >= here)


def _rays_between(point: DesignPoint, idle: Array) -> Array:
    """Return directions between the axes, those most likely to meet another failure mode first."""
    n = len(idle)
    if n < 3:
        return np.empty((0, n))
    # In most modes of a structure a variable is on the same side: loads high, resistances low.
    adverse = np.sign(point.direction) * ~idle
    minor = adverse * (abs(point.direction) < abs(point.direction).max() / 2)
    generic = generic_directions(n, (max(16, n) + 1) // 2, salt=1)
    rays = [minor] if np.count_nonzero(minor) > 1 else []
    rays += list(np.stack([generic, -generic], axis=1).reshape(-1, n))
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
