"""Eigenvalue problems of the tangent stiffness, by Lanczos's method on its Cholesky factor."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from designpoint._core.types import Array
from designpoint.shells._fem.cholesky import Factor
from designpoint.shells._fem.model import Model

from .equilibrium import largest_displacement

Product = Callable[[Array], Array]
"""A symmetric matrix, as its product with a state."""

Operator = Callable[[Array], Array]
"""The same between the two halves of a Cholesky factor, as `operator` builds it."""

_DIFFERENCE = 1e-4
"""The step of finite differences, in wall thicknesses. Forces are nearly cubic in the state."""


def scaled_step(direction: Array, thickness: float) -> float:
    """Return the multiple of a direction that makes a finite difference."""
    rotation = np.abs(direction.reshape(-1, 6)[:, 3:]).max()
    return _DIFFERENCE / max(largest_displacement(direction) / thickness, rotation, 1e-100)


def derivative(function: Product, state: Array, direction: Array, thickness: float) -> Array:
    """Return a function's derivative along a direction, by a central difference."""
    step = scaled_step(direction, thickness)
    change = function(state + step * direction) - function(state - step * direction)
    return np.asarray(change / (2 * step))


def softening(
    model: Model, factor: Factor, state: Array, rate: Array, thickness: float
) -> Operator:
    """Return the operator of -dK/dλ, where ``factor`` is that of K and the state has this rate."""
    along = 10 * scaled_step(rate, thickness)
    ahead = state + along * rate
    base = model.forces(ahead)[1]

    def stiffness_ahead(vector: Array) -> Array:
        # Far shorter than the step ahead, or its own nonlinearity would count as softening.
        step = scaled_step(vector, thickness) / 300
        return np.asarray((model.forces(ahead + step * vector)[1] - base) / step)

    later = operator(model, factor, stiffness_ahead)
    return lambda vector: (vector - later(vector)) / along


def operator(model: Model, factor: Factor, matrix: Product) -> Operator:
    """Return L⁻¹ A L'⁻¹, whose eigenvalues are the 1 / d at which K - d A is singular."""
    return lambda vector: factor.forward(matrix(model.expand(factor.backward(vector)))[model.free])


def nearest_singularity(
    model: Model, factor: Factor, loss: Operator, steps: int, guess: Array | None = None
) -> tuple[float, Array]:
    """Estimate the least positive d of an `operator`, from above, and the mode there.

    ``guess`` is a force that excites the mode. The mode has a greatest displacement of 1.
    """
    # Noise gives a share to the modes that symmetry would keep out of the guess.
    vector = np.random.default_rng(0).standard_normal(len(model.free))
    if guess is not None:
        near = factor.forward(guess[model.free])
        vector = vector / np.linalg.norm(vector) + near / np.linalg.norm(near)
    vectors, images = list[Array](), []
    for _ in range(min(steps, len(vector))):
        for earlier in vectors:
            vector = vector - (earlier @ vector) * earlier
        vectors.append(vector / np.linalg.norm(vector))
        images.append(vector := loss(vectors[-1]))
    values, weights = linalg.eigh(np.array(vectors) @ np.transpose(images))
    mode = model.expand(factor.backward(weights[:, -1] @ vectors))
    return 1 / values[-1] if values[-1] > 0 else np.inf, mode / largest_displacement(mode)
