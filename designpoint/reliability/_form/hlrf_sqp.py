"""The local search for a design point on a smooth or noisy limit state."""

from collections.abc import Sequence

import numpy as np

from designpoint._core.bfgs import bfgs_update
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import REACH
from designpoint.reliability._form.component import DesignPoint, Surface, length

TOLERANCE = 1e-3
# Central steps for noisy output, each with the angle to which it can be asked to settle.
_COARSE = ((0.1, 0.02), (0.4, 0.04), (1.0, 0.08))


def descend(
    surface: Surface,
    start: Array,
    *,
    known: Sequence[DesignPoint] = (),
    capture: float = 0.0,
    bias: Array | float = 0.0,
    coarse: tuple[float, float] | None = None,
) -> DesignPoint | None:
    """Minimise the distance to the limit state by sequential quadratic programming.

    The first step is that of Hasofer, Lind, Rackwitz and Fiessler; later ones learn the curvature
    by BFGS. A search that heads within ``capture`` of a ``known`` point returns that point.
    ``bias`` is subtracted from each gradient. Returns None where it stalls.
    """
    step, tolerance = coarse or (surface.step, TOLERANCE)
    identity = np.eye(surface.dimension)
    u, value, hessian = start, surface.value(start), identity
    previous: tuple[Array, Array] | None = None
    poor_steps = 0
    for _ in range(10 if coarse else 60):
        gradient = surface.gradient(u, step, central=bool(coarse)) - bias
        slope = length(gradient)
        if not (slope > 0 and np.isfinite(value)):
            return None
        multiplier = -float(u @ gradient) / slope**2
        # Curvature learnt far from the limit state, or from noise, misleads.
        if previous is None or coarse or multiplier <= 0 or abs(value) > slope:
            hessian = identity
        else:
            moved = u - previous[0]
            hessian = bfgs_update(hessian, moved, moved + multiplier * (gradient - previous[1]))
        move, multiplier = _newton_step(u, value, gradient, hessian)

        scale = max(1.0, length(u))
        askew = length(u - gradient * (u @ gradient) / slope**2)
        if max(length(move), askew) < tolerance * scale and abs(value) < tolerance * slope:
            if not _is_nearest_side(u + move, gradient):
                return None
            u = u + move
            normal = -slope * u / length(u) if length(u) > 0.1 else gradient
            return DesignPoint(u, normal, "noisy" if coarse else "smooth", step)
        for point in known:
            if length(u + move - point.u) < capture:
                return point

        previous = u, gradient
        # A step of a few difference steps is within the gradient's error, so merit cannot judge it.
        trusted = length(move) < 3 * step
        u, value, share = _guarded_step(surface, u, value, gradient, move, multiplier, trusted)
        poor_steps += 2 if share < 0.2 else trusted
        if share == 0 or poor_steps > 7 or length(u) > REACH:
            return None
    return None


def _is_nearest_side(u: Array, gradient: Array) -> bool:
    """Refuse the far edge of a bounded failure region, where the value rises outwards."""
    return bool(u @ gradient <= 1e-9 * length(gradient))


def _newton_step(u: Array, value: float, gradient: Array, hessian: Array) -> tuple[Array, float]:
    toward_u, toward_gradient = np.linalg.solve(hessian, np.column_stack([u, gradient])).T
    multiplier = (value - gradient @ toward_u) / (gradient @ toward_gradient)
    return -(toward_u + multiplier * toward_gradient), float(multiplier)


def _guarded_step(
    surface: Surface,
    u: Array,
    value: float,
    gradient: Array,
    move: Array,
    multiplier: float,
    trusted: bool,
) -> tuple[Array, float, float]:
    """Shorten a step until the merit function of Zhang and Der Kiureghian (1995) falls.

    Returns the new point, its value and the share of the step taken, which is 0 if none helps.
    """
    slope = length(gradient)
    penalty = 2 * max(abs(multiplier), length(u) / slope)

    def improves(trial: Array, trial_value: float) -> bool:
        # On a margin that levels off, steps leap to and fro across the limit state. The penalty
        # changes with each, so the merit alone would let them.
        if abs(value) > slope and trial_value / value < -0.8:
            return False
        return bool((trial @ trial - u @ u) / 2 + penalty * (abs(trial_value) - abs(value)) < 0)

    move = move * min(1.0, max(6.0, length(u)) / length(move))
    share = 1.0
    for attempt in range(7):
        trial = u + share * move
        trial_value = surface.value(trial)
        if improves(trial, trial_value) or (trusted and np.isfinite(trial_value)):
            return trial, trial_value, share
        if attempt < 2 and abs(trial_value) < 0.5 * slope * share * length(move):
            # A good step along a curved surface leaves it; step back onto it before judging.
            back = trial - trial_value * gradient / slope**2
            if improves(back, surface.value(back)):
                return back, surface.value(back), share
        share *= 0.5 if attempt == 0 else 0.35
    return u, value, 0.0


def descend_coarsely(surface: Surface, start: Array, *, least: float = 0.0) -> DesignPoint | None:
    """Search with ever longer central differences, which see through noise and rounding."""
    for coarse in _COARSE:
        if coarse[0] >= least and (point := descend(surface, start, coarse=coarse)):
            return point
    return None
