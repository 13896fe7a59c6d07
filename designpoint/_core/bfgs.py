"""Learning a function's curvature from the steps of a search."""

import numpy as np

from designpoint._core.types import Array


def bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """Update a Hessian estimate, with Powell's damping to keep it positive definite."""
    product = hessian @ step
    expected, seen = step @ product, step @ change
    if expected <= 0:
        return hessian
    if seen < 0.2 * expected:
        weight = 0.8 * expected / (expected - seen)
        change = weight * change + (1 - weight) * product
    return np.asarray(
        hessian - np.outer(product, product) / expected + np.outer(change, change) / (step @ change)
    )
