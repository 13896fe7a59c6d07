"""B-splines along the axis, and the integrals of their products."""

from functools import lru_cache

import numpy as np
from scipy import interpolate

from designpoint._core.types import Array

DEGREE = 6
SPAN = DEGREE + 1
"""How many splines are not zero on an element."""


class Mesh:
    """Splines on [0, 1], on equal elements of which the two at the ends are split.

    High degree and full continuity resolve a half wave with about two unknowns per field, and
    keep every matrix banded however long the shell is.
    """

    def __init__(self, elements: int) -> None:
        # The edge layers of in-plane and transverse shear are thinner than a buckle.
        near = np.array([0.35]) / elements
        breaks = np.sort(np.concatenate([np.linspace(0, 1, elements + 1), near, 1 - near]))
        self.knots = np.pad(breaks, DEGREE, mode="edge")
        self.size = len(self.knots) - SPAN
        nodes, weights = np.polynomial.legendre.leggauss(SPAN)
        half = np.diff(breaks)[:, None] / 2
        self.points: Array = breaks[:-1, None] + half * (1 + nodes)
        self.weights: Array = half * weights
        self._splines = np.arange(len(half))[:, None] + np.arange(SPAN)

        # Splines SPAN apart never overlap, so SPAN sums of them give every value.
        combs = np.eye(SPAN)[np.arange(self.size) % SPAN]
        sums = interpolate.BSpline(self.knots, combs, DEGREE)
        values = np.stack([sums(self.points, order) for order in range(3)], axis=2)
        self.shapes = np.take_along_axis(values, self._splines[:, None, None] % SPAN, axis=3)
        """By element, point, order of derivative and spline."""
        self.uniform = self.products(np.ones((1, *self.points.shape)))

    def products(self, factors: Array) -> Array:
        """Integrate each factor times the derivatives a of spline j + s and b of spline j.

        The result is indexed by (j, s) and by (factor, a, b).
        """
        elements, count = len(self.points), len(factors)
        flat = self.shapes.reshape(elements, SPAN, 3 * SPAN)
        local = (flat * (factors * self.weights)[..., None]).mT @ flat
        local = local.reshape(count, elements, 3, SPAN, 3, SPAN).transpose(5, 1, 3, 0, 2, 4)
        total = np.zeros((self.size, SPAN, count, 3, 3))
        for j in range(SPAN):
            total[j : j + elements, : SPAN - j] += local[j, :, j:]
        return total.reshape(self.size * SPAN, -1)

    def sample(self, coefficients: Array) -> Array:
        """Return fields (a column each) by element, point, order of derivative and field."""
        return np.asarray(self.shapes @ coefficients[self._splines][:, None])

    def against_slopes(self, values: Array) -> Array:
        """Integrate ``values`` times the derivative of each spline."""
        local = np.einsum("ep,eps->es", values * self.weights, self.shapes[:, :, 1])
        return np.bincount(self._splines.ravel(), local.ravel())


mesh_of = lru_cache(maxsize=32)(Mesh)
