"""Whether a smooth design point is a true minimum of the distance, from about 3n calls."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array

from .component import DesignPoint, generic_directions, length
from .linearity_checks import WIDTH, tangent_axes
from .multistart import CHECK_STEP, MAX_MISALIGNMENT, MultiStartSearch, probing_radius
from .switches import idle_variables, switch_probes

_PUSH = 0.3
"""The gradient is taken again this far along the tangent plane, which shows the curvature."""
_FLAT, _CURVED = 0.1, 0.7
"""β times the curvatures' estimated norm. A saddle needs 1. Below the first value one product with
the Hessian rules it out. An estimate beyond the second is put to a direct test."""


class MinimumCheck:
    """Tests the nearest point's gradient and curvature, within an ``allowance`` of calls."""

    def __init__(self, search: MultiStartSearch, allowance: float) -> None:
        self.search, self.component, self.point = search, search.component, search.points[0]
        self.idle = idle_variables(self.point)
        self.strength = 0.0
        """β times the estimated norm of the curvatures."""
        self.bends: list[Array] = []
        """Tangent directions in which the limit state may bend towards the origin."""
        self.tangent = self.component.origin
        """Some direction in the tangent plane."""
        self._end = self.component.g.n_calls + allowance
        # The search's last gradient is in the cache, and next to the design point.
        near = length(self.component.last - self.point.u) < 0.05
        self._center = self.component.last if near else self.point.u
        self._krylov: list[tuple[Array, Array]] = []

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
        # One batch suits a parallel solver. For the check of rows, it must vary the idle variables
        # too, and hold values that are not all 0.
        steps = [CHECK_STEP * point.direction, *(WIDTH * axes)]
        ends = [probing_radius(point.distance) * point.direction]
        ends += list(switch_probes(point, self.idle).reshape(-1, n))
        values = self.component(np.vstack([point.u + steps, point.u - steps, ends]))
        slope = (values[len(steps)] - values[0]) / (2 * CHECK_STEP)
        if not (slope > 0 and np.isfinite(product).all()):
            return False
        ahead, behind = values[: 2 * len(steps)].reshape(2, -1)[:, 1:] / slope
        self.point = self.search.points[0] = replace(point, rescaled=slope / point.slope)
        # Over this width a cubic term looks like a slope, so short differences decide.
        tilt = np.nan_to_num(ahead - behind) / (2 * WIDTH) @ axes
        if length(tilt) > MAX_MISALIGNMENT / 2:
            self.bends.append(tilt / length(tilt))
            if abs(self._differences(point.u, tilt / length(tilt))[0]) > MAX_MISALIGNMENT * slope:
                return False
        curvatures = np.nan_to_num(ahead + behind) / WIDTH**2
        doubtful = point.distance * curvatures.min(initial=0) < -_CURVED
        if doubtful and point.distance * self._curvature(axes[curvatures.argmin()]) < -1:
            return False
        self.tangent = push
        self._krylov.append((push, product))
        self.strength = point.distance * length(product) * n**0.5
        return not self._is_saddle()

    def finds_saddle_on_second_look(self) -> bool:
        """Take another product with the Hessian, if calls are left. A curvature away from the
        origin can mask one towards it from the first."""
        n = self.component.dimension
        if self.calls_left < n + 5 or n < 4 or self.strength < _FLAT:
            return False
        if not (direction := self._tangent(self._krylov[-1][1])).any():
            return False
        self._krylov.append((direction, self._hessian_times(direction)))
        return self._is_saddle()

    def reserve(self, calls: int) -> None:
        """Set calls aside for a later check."""
        self._end -= calls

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
        if not self._krylov:  # A variable may have no slope by symmetry alone.
            self.idle &= idle_variables(DesignPoint(self.point.u, there))
        return np.asarray((change - normal * (normal @ change)) / self.point.slope)

    def _is_saddle(self) -> bool:
        """Seek the least curvature in the Krylov space of the products so far (Lanczos)."""
        if self.strength < _FLAT:
            return False
        basis, products = map(np.array, zip(*self._krylov, strict=True))
        matrix = basis @ products.T
        if (last := self._tangent(products[-1])).any():
            mixed = products @ last
            matrix = np.block([[matrix, mixed[:, None]], [mixed, self._curvature(last)]])
            basis = np.vstack([basis, last])
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
        self.strength = max(self.strength, self.point.distance * abs(values).max())
        if self.point.distance * values[0] < -2 * _FLAT:
            self.bends.insert(0, vectors[:, 0] @ basis)
        if self.point.distance * values[0] > -_CURVED:
            return False
        return self.point.distance * self._curvature(vectors[:, 0] @ basis) < -1
