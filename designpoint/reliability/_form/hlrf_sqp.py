"""The local search for a design point on a smooth or noisy limit state."""

from collections.abc import Sequence

import numpy as np

from designpoint._core.bfgs import bfgs_update
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import MAX_DISTANCE

from .component import ComponentLimitState, DesignPoint, length

_TOLERANCE = 1e-3
"""The step, and the angle between the gradient and u, at which the search has converged."""
_LONG_STEPS = ((0.1, 0.02), (0.4, 0.04), (1.0, 0.08))
"""Central differences for noisy output, each with the tolerance that it can reach."""
_MAX_ITERATIONS, _MAX_LONG_ITERATIONS = 60, 10
_MAX_POOR_STEPS = 7
"""The search has stalled after this many steps that were shortened, or too short to judge."""
_MAX_MOVE = 6.0
"""The longest first step: a nearly flat limit state would send it out of the model's range."""
_MAX_OVERSHOOT = 0.8
"""On a margin that levels off, steps leap to and fro across the limit state. The penalty changes
with each, so the merit function allows it. A step must cut the margin's size to this fraction."""


def find_design_point(
    component: ComponentLimitState,
    start: Array,
    *,
    known: Sequence[DesignPoint] = (),
    capture: float = 0.0,
    long_step: tuple[float, float] | None = None,
) -> DesignPoint | None:
    """Minimise the distance to the limit state by sequential quadratic programming.

    The first step is that of Hasofer, Lind, Rackwitz and Fiessler; later ones learn the curvature
    by BFGS. A search that heads within ``capture`` of a ``known`` point returns that point.
    Returns None where it stalls.
    """
    step, tolerance = long_step or (component.step, _TOLERANCE)
    identity = np.eye(component.dimension)
    u, value, hessian = start, component.value(start), identity
    previous: tuple[Array, Array] | None = None
    poor_steps = 0
    for _ in range(_MAX_LONG_ITERATIONS if long_step else _MAX_ITERATIONS):
        gradient = component.gradient(u, step, central=bool(long_step))
        norm = length(gradient)
        if not (norm > 0 and np.isfinite(value)):
            return None
        multiplier = -float(u @ gradient) / norm**2
        # Curvature learnt far from the limit state, or from noise, misleads.
        if previous is None or long_step or multiplier <= 0 or abs(value) > norm:
            hessian = identity
        else:
            moved = u - previous[0]
            hessian = bfgs_update(hessian, moved, moved + multiplier * (gradient - previous[1]))
        move, multiplier = _newton_step(u, value, gradient, hessian)

        scale = max(1.0, length(u))
        misalignment = length(u - gradient * (u @ gradient) / norm**2)
        if max(length(move), misalignment) < tolerance * scale and abs(value) < tolerance * norm:
            u = u + move
            if u @ gradient > 1e-9 * norm:  # The far edge of a bounded failure region.
                return None
            normal = -norm * u / length(u) if length(u) > 0.1 else gradient
            return DesignPoint(u, normal, "noisy" if long_step else "smooth", step)
        for point in known:
            if length(u + move - point.u) < capture:
                return point

        if length(move) == 0:  # Round-off, in a Hessian that has lost all precision.
            return None
        previous = u, gradient
        # A step of a few difference steps is within the gradient's error, so merit cannot judge it.
        trusted = length(move) < 3 * step
        if trusted and component.by_stencils and not (long_step or component.use_own_gradient):
            component.g.stencil(u + move, step)
        u, value, fraction = _line_search(component, u, value, gradient, move, multiplier, trusted)
        poor_steps += 2 if fraction < 0.2 else trusted
        if fraction == 0 or poor_steps > _MAX_POOR_STEPS or length(u) > MAX_DISTANCE:
            return None
    return None


def _newton_step(u: Array, value: float, gradient: Array, hessian: Array) -> tuple[Array, float]:
    toward_u, toward_gradient = np.linalg.solve(hessian, np.array([u, gradient]).T).T
    multiplier = (value - gradient @ toward_u) / (gradient @ toward_gradient)
    return -(toward_u + multiplier * toward_gradient), float(multiplier)


def _line_search(
    component: ComponentLimitState,
    u: Array,
    value: float,
    gradient: Array,
    move: Array,
    multiplier: float,
    trusted: bool,
) -> tuple[Array, float, float]:
    """Shorten a step until the merit function of Zhang and Der Kiureghian (1995) falls.

    Returns the new point, its value and the fraction of the step taken, which is 0 if none helps.
    """
    norm = length(gradient)
    penalty = 2 * max(abs(multiplier), length(u) / norm)

    def improves(trial: Array, trial_value: float) -> bool:
        if abs(value) > norm and trial_value / value < -_MAX_OVERSHOOT:
            return False
        return bool((trial @ trial - u @ u) / 2 + penalty * (abs(trial_value) - abs(value)) < 0)

    move = move * min(1.0, max(_MAX_MOVE, length(u)) / length(move))
    fraction = 1.0
    for attempt in range(7):
        trial = u + fraction * move
        trial_value = component.value(trial)
        if improves(trial, trial_value) or (trusted and np.isfinite(trial_value)):
            return trial, trial_value, fraction
        if attempt < 2 and abs(trial_value) < 0.5 * norm * fraction * length(move):
            # Second-order correction: a good step along a curved limit state leaves it.
            back = trial - trial_value * gradient / norm**2
            if improves(back, component.value(back)):
                return back, component.value(back), fraction
        fraction *= 0.5 if attempt == 0 else 0.35
    return u, value, 0.0


def find_with_long_steps(g: ComponentLimitState, u: Array, least: float = 0) -> DesignPoint | None:
    """Search with ever longer central differences, which see through noise and rounding."""
    found = (find_design_point(g, u, long_step=step) for step in _LONG_STEPS if step[0] >= least)
    return next(filter(None, found), None)
