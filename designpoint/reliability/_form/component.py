"""The limit state of one failure mode, and the steps that all searches on it share."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import MAX_DISTANCE, StandardLimitState

STEP = 0.01
"""Forward differences this long see through six printed digits, and bias β only by their square."""


@dataclass(frozen=True)
class DesignPoint:
    """A locally nearest point of the limit state.

    ``kind`` is "smooth", "corner", "noisy" or "rough" (found without gradients). ``step`` is the
    difference step that found it.
    """

    u: Array
    gradient: Array
    kind: str = "smooth"
    step: float = STEP
    rescaled: float = 1.0
    """A better measure of the gradient's length, as a factor. Kept apart, it leaves `direction` as
    it is to the last bit, and with it the points that are in the cache."""

    @property
    def slope(self) -> float:
        """The rate at which the limit state's value falls along `direction`."""
        return self.rescaled * length(self.gradient)

    @property
    def distance(self) -> float:
        return length(self.u)

    @property
    def direction(self) -> Array:
        """The unit vector along which the limit state's value falls."""
        return -self.gradient / length(self.gradient)


def length(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(vector @ vector)


class ComponentLimitState:
    """One output less ``level``, signed so that it is not negative at the origin.

    It keeps the nearest point seen across the limit state, which bounds the distance from above.
    """

    def __init__(
        self, g: StandardLimitState, mode: int, *, level: float = 0.0, step: float = STEP
    ) -> None:
        self.g, self.mode, self.level, self.step = g, mode, level, step
        self.dimension = g.dimension
        self.origin = np.zeros(g.dimension)
        self.use_own_gradient = g.gradient is not None
        at_origin = g(self.origin[None])[0, mode] - level
        if not np.isfinite(at_origin):
            raise g.failure_error(self.origin[None])
        self.sign = -1.0 if at_origin < 0 else 1.0
        self.at_origin = abs(float(at_origin))
        self.by_stencils = False
        """Whether a search sends a point with its differences wherever it is sure to need both."""
        self.nearest_across: Array | None = None
        self.across: list[Array] = []
        """The points of each batch that lay across the limit state."""
        self.last = self.origin
        """Where the latest gradient was taken."""
        self.first_gradient: Array | None = None
        """The gradient at the origin, if a search began there."""

    def __call__(self, u: Array) -> Array:
        return self._signed(u, self.g(u))

    def _signed(self, u: Array, outputs: Array) -> Array:
        values = self.sign * (outputs[:, self.mode] - self.level)
        if len(across := u[values <= 0]):
            self.across.append(across)
            earlier = [] if self.nearest_across is None else [self.nearest_across]
            self.nearest_across = min([*across, *earlier], key=length)
        values[np.isinf(values)] = np.nan
        return np.asarray(values)

    def value(self, u: Array) -> float:
        return float(self(u[None])[0])

    def gradient(self, u: Array, step: float, *, central: bool = False) -> Array:
        """Return the gradient from one batch of points. It holds NaN if the model gave none."""
        self.last = u
        if self.use_own_gradient and not central:
            own = self.g.own_gradient(u, self.mode)
            if own is not None:
                return self.sign * own
        if self.by_stencils and not central:
            values = self._signed(*self.g.stencil(u, step))
            return np.asarray((values[1:] - values[0]) / step)
        offsets = step * np.eye(self.dimension)
        if central:
            ahead, behind = np.split(self(np.vstack([u + offsets, u - offsets])), 2)
            return np.asarray((ahead - behind) / (2 * step))
        return (self(u + offsets) - self.value(u)) / step

    def crossing(self, direction: Array, guess: float, *, tolerance: float) -> float:
        """Return a distance near ``guess`` at which a ray meets the limit state, or infinity."""

        def along(radius: float) -> float:
            return self.value(radius * direction) if radius > 0 else self.at_origin

        outward, stride, near = along(guess) > 0, max(0.05 * guess, 1e-9), guess
        while True:
            far = near + stride if outward else max(near - stride, 0.0)
            if far > min(3 * guess + 3, MAX_DISTANCE) or np.isnan(along(far) + along(near)):
                return np.inf
            if (along(far) > 0) != outward or far == 0:
                break
            near, stride = far, 3 * stride
        # NaN inside the bracket counts as across, so the answer errs on the near side.
        return float(optimize.brentq(lambda r: np.nan_to_num(along(r)), near, far, xtol=tolerance))


def generic_directions(dimension: int, n: int, *, salt: int = 0) -> Array:
    """Return unit vectors that no symmetry of a model favours, the same at every call."""
    vectors = np.random.default_rng([dimension, salt]).standard_normal((n, dimension))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def tangent_basis(direction: Array) -> Array:
    """Return orthonormal rows that span the plane normal to ``direction``."""
    return np.asarray(np.linalg.svd(direction[None])[2][1:])
