"""The quasi-Newton update that the searches share."""

import numpy as np

from .types import Array


def bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """Update a Hessian estimate, with Powell's damping to keep it positive definite."""
    product = hessian @ step
    expected, actual = step @ product, step @ change
    if expected <= 0:
        return hessian
    if actual < 0.2 * expected:
        weight = 0.8 * expected / (expected - actual)
        change = weight * change + (1 - weight) * product
    return np.asarray(
        hessian - np.outer(product, product) / expected + np.outer(change, change) / (step @ change)
    )
