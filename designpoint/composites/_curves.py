"""Design loads read from the curves of a test or a finite-element analysis."""

import numpy as np
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array

from ._values import numbers

_LEVEL = 0.25  # The steepest plateau, as a fraction of the fall's slope
_ELASTIC = (0.05, 0.2)  # Shares of the peak load: past the seating, before the skin buckles


@result
class PerturbationDesign(Result):
    """The design ``load`` N1, and the ``perturbation_load`` P1 at which the curve levels off."""

    load: float
    perturbation_load: float


@result
class GlobalBuckling(Result):
    """The point of a load-shortening curve at which the structure loses its stiffness."""

    load: float
    shortening: float
    initial_stiffness: float


def single_perturbation_load(
    perturbation_loads: ArrayLike, buckling_loads: ArrayLike
) -> PerturbationDesign:
    """Find Hühne's design load, where more lateral load hardly lowers the buckling load further.

    Two joined lines are fitted to the curve, from the start of its steepest fall. The method
    covers geometric imperfections but not uneven edge loads (Kriegesmann 2012, 1.2.6 and 6.9).
    """
    x, y = _curve("perturbation_loads", perturbation_loads, "buckling_loads", buckling_loads, 4)
    order = np.argsort(x)
    x, y = x[order], y[order]
    if x[0] < 0 or (np.diff(x) == 0).any() or y.min() <= 0:
        raise InputError("Give each perturbation load once, and no load of either kind below 0.")
    slopes = np.diff(y) / np.diff(x)
    if y.min() > 0.99 * y[0]:
        raise InputError("The buckling load does not fall. Add larger perturbation loads.")
    # The first of the steep segments, so that scatter along a straight fall does not shorten it.
    start = int(np.argmax(slopes <= 0.8 * slopes.min()))
    x, y = x[start:], y[start:]
    fits = [_two_lines(x, y, knee) for knee in _possible_knees(x, y)]
    _, knee, load, fall, plateau = min(fits, default=(0.0, 0.0, 0.0, 0.0, 0.0))
    if not abs(plateau) < -_LEVEL * fall:
        raise InputError("The buckling load has not levelled off. Add larger perturbation loads.")
    notes = []
    if y.min() < 0.95 * load:
        notes.append(f"The curve goes on falling, to {y.min():.6g}, so this is no lower bound.")
    if (x > knee * (1 + 1e-9)).sum() < 2:
        notes.append("Only one point lies beyond the knee. Add larger perturbation loads.")
    return PerturbationDesign(load=load, perturbation_load=knee, notes=tuple(notes))


def _possible_knees(x: Array, y: Array) -> list[float]:
    """The best knee is a data point, or where separate fits to its two sides cross."""
    knees = list(x[1:-1])
    for split in range(2, len(x) - 1):
        slope, offset = np.polyfit(x[:split], y[:split], 1) - np.polyfit(x[split:], y[split:], 1)
        if slope and x[split - 1] < -offset / slope < x[split]:
            knees.append(-offset / slope)
    return knees


def _two_lines(x: Array, y: Array, knee: float) -> tuple[float, ...]:
    """Return the misfit, the knee, the value there, and the slopes before and after it."""
    along = (x - knee) / np.ptp(x)
    basis = np.column_stack([np.ones(len(x)), np.minimum(along, 0), np.maximum(along, 0)])
    coefficients = np.linalg.lstsq(basis, y)[0]
    return tuple(map(float, (np.sum((basis @ coefficients - y) ** 2), knee, *coefficients)))


def global_buckling(
    shortening: ArrayLike,
    load: ArrayLike,
    *,
    stiffness_ratio: float = 0.5,
    initial_stiffness: float | None = None,
    noise: float | None = None,
) -> GlobalBuckling:
    """Find where the load first drops, or the stiffness falls below a fraction of the initial one.

    Kriegesmann (2012), section 3.2.6. The points are in the order of loading, of either sign.
    ``initial_stiffness`` is by default the slope between 5% and 20% of the peak load. A loss of
    load below ``noise`` is ignored; by default that is estimated from the curve's roughness.
    """
    u, p = _curve("shortening", shortening, "load", load, 3)
    ratio = checks.fraction("stiffness_ratio", stiffness_ratio)
    sign_u, sign_p = np.sign((u - u[0])[np.abs(p).argmax()]), np.sign(p[np.abs(p).argmax()])
    u, p = sign_u * u, sign_p * p
    if not sign_u or p[0] > 0.5 * p.max():
        raise InputError("The curve must start near zero load, and rise with the shortening.")
    levels = p[0] + np.array(_ELASTIC) * (p.max() - p[0])
    first, last = (int(np.argmax(p >= level)) for level in levels)
    if initial_stiffness is None:
        # The point before the range joins in only where a coarse curve has no two inside it.
        inside = slice(first, last) if last - first > 1 else slice(first - 1, first + 1)
        initial_stiffness = np.polyfit(u[inside], p[inside], 1)[0] if np.ptp(u[inside]) else 0.0
    stiffness = checks.positive("The initial stiffness", initial_stiffness)

    # This peaks where the tangent stiffness passes its limit, and needs no noisy derivative.
    surplus = p - ratio * stiffness * u
    if noise is None:
        roughness = np.median(np.abs(np.diff(p - stiffness * u, 2)))
        noise = np.clip(6 * roughness, 1e-9 * p.max(), 0.05 * p.max()) if len(p) > 50 else 0.0
    elif checks.finite("noise", noise) < 0:
        raise InputError(f"noise must not be negative, but is {noise:g}.")
    start = first - 1 if last - first <= 1 else first
    loss = np.maximum(*(np.maximum.accumulate(v[start:]) - v[start:] for v in (surplus, p)))
    if not (lost := loss > noise + 1e-12 * p.max()).any():
        raise InputError(
            f"The stiffness never falls below {ratio:.0%} of the initial one, so the curve ends "
            "before global buckling."
        )
    at = start + int(surplus[start : start + lost.argmax()].argmax())
    return GlobalBuckling(load=float(p[at]), shortening=float(u[at]), initial_stiffness=stiffness)


def _curve(x_name: str, x: ArrayLike, y_name: str, y: ArrayLike, least: int) -> tuple[Array, Array]:
    xs, ys = np.asarray(numbers(x_name, x)), np.asarray(numbers(y_name, y))
    if xs.ndim != 1 or xs.shape != ys.shape or len(xs) < least:
        raise InputError(
            f"{x_name} and {y_name} need the same number of points, at least {least}; their "
            f"shapes are {xs.shape} and {ys.shape}."
        )
    return xs, ys
