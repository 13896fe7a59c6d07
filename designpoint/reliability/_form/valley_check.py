"""Whether the distance to the limit state has a second valley, from about 3n calls.

Trial points are followed up by a call or two, and by a search only if a ridge parts them from the
design point.
"""

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import jacobian, random_rows

from .component import DesignPoint, generic_directions, length
from .linearity_checks import Section, cross_section
from .minimum_check import MinimumCheck
from .multistart import JUST_BEYOND, probing_radius, suspects
from .sensitivities import physical_gradient
from .sphere_search import rotate
from .switches import scattered_probes

_PLANE = 1e-3
"""Where β times the curvature is below this, the limit state is a plane."""
_TURN = 0.15
"""The angle by which a trial point is turned towards the design point."""
_NEAR = 0.4
"""A design point that is this much further than the nearest still adds a fifth to pf."""
_RING, _LOW = (28, 56, 90, 130, 180), 0.15
"""Degrees from the design point, and the fraction of the origin's value that a dip must reach."""
_IRRELEVANT = 1.5
"""A design point that is this much further than the nearest adds under 1% to pf."""
_SURPRISE, _JUMP_SHARE = 0.3, 0.6
"""An axis may hold a jump if its value is this many standard deviations below the prediction. It
does if this share of the shortfall stays within one interval as that is halved."""


class ValleyCheck:
    """Looks around a point that ``local`` has passed, with what is left of its allowance."""

    def __init__(self, local: MinimumCheck) -> None:
        self.local, self.search = local, local.search
        self.component, self.point = local.component, local.point
        self.radius = probing_radius(self.point.distance)
        self.sections: list[Section] = []
        self.jumps: list[Array] = []
        """Pairs of points on an axis with a jump between them."""
        self.scattered = scattered_probes(self.point, local.idle, np.inf)
        """The further pairs of points that the search for a switch may use."""

    def is_alone(self) -> bool:
        """Return whether trial points show no other design point. The most telling come first."""
        component, point, n = self.component, self.point, self.component.dimension
        if component.value(self.radius * point.direction) > 0:
            # This failure region ends before the sphere, so rays would pass over others too.
            self.radius = point.distance + JUST_BEYOND
        rays = np.vstack([np.eye(n), -np.eye(n), *([-point.direction] if n > 2 else [])])
        component(self.radius * rays)
        self.local.reserve(int(n < 3 and self.local.idle.any()))  # Where `scattered` starts.
        if self._has_twin() or (n == 2 and self._ring_has_valley()) or self._bends_to_valley():
            return False
        self.find_jumps()
        ends = [point.u + cut.offsets[-1] * cut.direction for cut in self.sections]
        trials = np.vstack([self.radius * rays, *ends])
        if self._has_kink(trials) or self._descends(trials[component(trials) <= 0]):
            return False
        if self.local.finds_saddle_on_second_look() or self._bends_to_valley():
            return False
        if self._descends(trials) or self._crosses_ridge(rays):
            return False
        # What is left is shared between switches and further rays.
        left = self.local.calls_left
        self.scattered = scattered_probes(point, self.local.idle, max(left / 2, min(left, 4)))
        self.local.reserve(len(self.scattered))
        rays = _rays_between(point, self.local.idle)[: int(max(self.local.calls_left - 3, 0))]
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
        for side in (self.local.tangent, -self.local.tangent):
            # Rounded, both halves end at the same point.
            ring = np.cos(angles) * point.direction + np.sin(angles).round(12) * side
            values = self.component(ring := (point.distance + 2 * _NEAR) * ring)
            low = (np.diff(values) < 0) & (values[1:] < _LOW * self.component.at_origin)
            low |= (values[1:] <= 0) & (angles[1:, 0] > np.pi / 2)
            if low.any() and self.search.search_from(ring[1:][low][values[1:][low].argmin()]):
                return True
        return False

    def _bends_to_valley(self) -> bool:
        """Follow the limit state in the directions in which it bends towards the origin."""
        point = self.point
        while self.local.bends and self.local.calls_left >= 4:
            direction = self.local.bends.pop(0)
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
        axes = np.vstack([np.eye(len(self.local.idle)), -np.eye(len(self.local.idle))])
        values = self.component(self.radius * axes)
        shortfall, change = self._shortfall(self.radius * axes)
        excess = shortfall - np.maximum(_SURPRISE * self.point.slope, abs(change) / 2)
        excess[np.tile(self.local.idle, 2) | ~(values < self.component.at_origin)] = 0
        # The second must leave enough for a gradient.
        for i, needed in zip(np.argsort(-excess), (5, len(self.local.idle) + 10), strict=False):
            if not excess[i] > 0 or self.local.calls_left < needed:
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
        return self.local.strength < _PLANE and bool((before & failed).any())

    def _descends(self, trials: Array) -> bool:
        """Take one HL-RF step from the most surprising points, and search on if it ends beyond a
        ridge. That finds a mode whose valley lies between a trial point and the design point."""
        component, point = self.component, self.point
        if not len(trials):
            return False
        shortfall = self._shortfall(trials)[0] * (component(trials) < component.at_origin / 2)
        for i in np.argsort(-shortfall)[:2]:
            surprising = shortfall[i] > _SURPRISE * point.slope
            if not surprising or self.local.calls_left < component.dimension + 2:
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
            beyond = self.local.calls_left >= 3 and self._is_beyond_ridge(trials[i])
            if beyond and self._is_beyond_ridge(start) and self.search.search_from(start):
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
            aim, angle = self.local.tangent, np.pi / 2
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
