"""Nonlinear programs through SciPy's SLSQP, scaled, with each gradient taken in one batch."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from designpoint._core.types import Array

Rows: TypeAlias = Callable[[Array], Array]
"""Gives a row of values for each row of points."""
Jacobian: TypeAlias = Callable[[Array], Array]
"""Gives, at one point, a row of derivatives for each value."""

CHEAP_STEP = 1e-7
"""The difference step for a formula, which has round-off but no noise."""
_FAR = 1e4
"""The scaled value that stands for a failed run, which SLSQP then backs away from."""


def differences(function: Rows, z: Array, step: Array | float) -> Array:
    """Return the Jacobian from steps that stay in the unit cube and where there are values."""
    steps = np.where(z + step > 1, -step, step) * np.ones_like(z)
    values = function(np.vstack([z, z + np.diag(steps)]))
    again = np.isnan(values[1:]).any(axis=1) & (np.abs(z - steps - 0.5) <= 0.5)
    if again.any() and not np.isnan(values[0]).any():
        steps[again] *= -1
        values[1:][again] = function(z + np.diag(steps)[again])
    return np.asarray((values[1:] - values[0]).T / steps)


def minimize(
    program: Rows,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    jacobian: Jacobian | None = None,
    tolerance: float = 1e-9,
    size: Array | float | None = None,
    unit: float | None = None,
) -> Array:
    """Minimise the first value while the others stay at least 0. The caller judges the outcome.

    SLSQP's tolerance is absolute and its first step is the gradient, so the variables are scaled
    by ``size`` and the objective by its gradient, or by ``unit`` where that is 0. NaN counts as far
    from feasible.
    """
    size = np.maximum(upper - lower, 1e-12) / 2 if size is None else size
    kept: dict[tuple[bytes, bool], Array] = {}

    def at(w: Array, derivative: bool) -> Array:
        if (key := (w.tobytes(), derivative)) not in kept:
            z = np.clip(start + w * size, lower, upper)
            if derivative:
                found = jacobian(z) if jacobian else differences(program, z, CHEAP_STEP)
                kept[key] = np.nan_to_num(found * size, posinf=0, neginf=0)
            else:
                kept[key] = program(z[None])[0]
        return kept[key]

    origin = np.zeros(len(start))
    base, steepness = at(origin, False)[0], np.linalg.norm(at(origin, True), axis=1)
    # Steep constraints are scaled down only, so that their tolerance never passes as too tight.
    scale = np.r_[unit or steepness[0] or 1.0, np.maximum(steepness[1:] / 10, 1)]

    def values(w: Array) -> Array:
        found: Array = at(w, False) / scale
        found[0] -= base / scale[0]
        far = np.r_[_FAR, np.full(len(found) - 1, -_FAR)]
        return np.where(np.isnan(found), far, np.nan_to_num(found, posinf=_FAR, neginf=-_FAR))

    limits = {
        "type": "ineq",
        "fun": lambda w: values(w)[1:],
        "jac": lambda w: at(w, True)[1:] / scale[1:, None],
    }
    w = optimize.minimize(
        lambda w: values(w)[0],
        origin,
        jac=lambda w: at(w, True)[0] / scale[0],
        method="SLSQP",
        bounds=np.column_stack([lower - start, upper - start]) / np.reshape(size, (-1, 1)),
        constraints=[limits] if len(scale) > 1 else [],
        options={"ftol": tolerance, "maxiter": 60},
    ).x
    if not np.isfinite(w).all() or np.isnan(at(w, False)).any():
        return start
    z = np.clip(start + w * size, lower, upper)
    return np.where(z - lower < 1e-11, lower, np.where(upper - z < 1e-11, upper, z))
