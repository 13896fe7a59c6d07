"""Kriging's correlation functions, as compiled loops.

Points have a row per variable and are already multiplied by their inverse length scales.
With differences a, the Gaussian kernel is exp(-Σa²/2). The Matérn kernels are (1 + t) exp(-t)
and (1 + t + t²/3) exp(-t): of t = ‖a‖ in radial form, or multiplied over t = |a| in product form.
Every one has the slope ∂k/∂a = -k a φ(t), which is all that the derivatives below need.
"""

import math
from typing import NamedTuple

import numpy as np

from designpoint._core.jit import compiled
from designpoint._core.types import Array


class Kernel(NamedTuple):
    """``square`` is the factor of t² in a Matérn kernel; ``unit`` scales the inverse lengths."""

    form: int
    square: float
    unit: float


_GAUSSIAN, _PRODUCT, _RADIAL = range(3)
KERNELS = {
    "gaussian": Kernel(_GAUSSIAN, 0.0, 1.0),
    "matern52": Kernel(_PRODUCT, 1 / 3, math.sqrt(5)),
    "matern32": Kernel(_PRODUCT, 0.0, math.sqrt(3)),
    "matern52_radial": Kernel(_RADIAL, 1 / 3, math.sqrt(5)),
    "matern32_radial": Kernel(_RADIAL, 0.0, math.sqrt(3)),
}
_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_LOG2_E = 1 / math.log(2)
_SHIFT = 1.5 * 2**52
_NEGLIGIBLE = 230.0  # Smaller correlations would breed subnormal numbers, which are slow.
_TILE = 256


@compiled()
def _decay(t: float) -> float:
    """Return exp(-t) to round-off. The C library's exp cannot be run on vector lanes."""
    # Adding _SHIFT rounds to a whole number, and leaves that number in the low bits.
    shifted = _SHIFT - t * _LOG2_E
    whole = shifted - _SHIFT
    rest = (-t - whole * _LN2_HIGH) - whole * _LN2_LOW
    series = 0.0
    for coefficient in _SERIES:
        series = series * rest + coefficient
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return series * power


@compiled()
def _row(form: int, square: float, a: Array, i: int, b: Array, m: int, k: Array, t: Array) -> None:
    """Correlate point ``i`` of ``a`` with the first ``m`` of ``b``, into ``k``. Fill ``t`` too."""
    for j in range(m):
        k[j], t[j] = 1.0, 0.0
    for v in range(len(a)):
        here = a[v, i]
        if form == _PRODUCT:
            for j in range(m):
                gap = abs(b[v, j] - here)
                t[j] += gap
                k[j] *= 1 + gap * (1 + square * gap)
        else:
            for j in range(m):
                t[j] += (b[v, j] - here) * (b[v, j] - here)
    if form == _RADIAL:
        for j in range(m):
            t[j] = math.sqrt(t[j])
            k[j] = 1 + t[j] * (1 + square * t[j])
    factor = 0.5 if form == _GAUSSIAN else 1.0
    for j in range(m):
        value = k[j] * _decay(factor * t[j])
        k[j] = value if factor * t[j] < _NEGLIGIBLE else 0.0


@compiled()
def _phi(square: float, t: float) -> float:
    return (1 - 2 * square + square * t) / (1 + t * (1 + square * t))


@compiled()
def correlate(form: int, square: float, a: Array, b: Array, lower: bool, out: Array) -> None:
    """Fill ``out`` with a row per point of ``a``; only its lower triangle if ``lower``."""
    t = np.empty(b.shape[1])
    for i in range(a.shape[1]):
        _row(form, square, a, i, b, i + 1 if lower else b.shape[1], out[i], t)


@compiled()
def weighted_sum(form: int, square: float, a: Array, weights: Array, b: Array) -> Array:
    """Return Σᵢ weightsᵢ k(aᵢ, b) for each point of ``b``, without building the matrix."""
    d, n = b.shape
    total, tile = np.empty(n), np.empty((d, _TILE))
    k, t, part = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, n, _TILE):
        m = min(_TILE, n - start)
        for j in range(m):
            part[j] = 0.0
            for v in range(d):
                tile[v, j] = b[v, start + j]
        for i in range(a.shape[1]):
            _row(form, square, a, i, tile, m, k, t)
            weight = weights[i]
            for j in range(m):
                part[j] += weight * k[j]
        for j in range(m):
            total[start + j] = part[j]
    return total


@compiled()
def sum_gradient(form: int, square: float, a: Array, weights: Array, b: Array) -> Array:
    """Return the gradient of `weighted_sum` with respect to each point of ``b``."""
    d, m = b.shape
    gradients, k, t = np.zeros((d, m)), np.empty(m), np.empty(m)
    for i in range(a.shape[1]):
        _row(form, square, a, i, b, m, k, t)
        for v in range(d):
            for j in range(m):
                gap = b[v, j] - a[v, i]
                phi = _phi(square, abs(gap) if form == _PRODUCT else t[j])
                gradients[v, j] -= weights[i] * k[j] * gap * (1.0 if form == _GAUSSIAN else phi)
    return gradients


@compiled(reorder=True)
def derivatives(
    form: int, square: float, a: Array, moves: Array, precision: Array, weights: Array
) -> tuple[Array, Array]:
    """Return tr(P D) and D w for the derivative D of K by each parameter.

    A parameter changes one variable: ``moves[kind, variable]`` holds how fast the points move.
    Only P's lower triangle is read.
    """
    kinds, d, n = moves.shape
    traces, products = np.zeros(kinds * d), np.zeros((kinds * d, n))
    k, t, slope = np.empty(n), np.empty(n), np.empty(n)
    for i in range(1, n):
        _row(form, square, a, i, a, i, k, t)
        if form == _RADIAL:
            for j in range(i):
                k[j] *= _phi(square, t[j])
        for v in range(d):
            here, weight = a[v, i], weights[i]
            if form == _PRODUCT:
                for j in range(i):
                    slope[j] = k[j] * (a[v, j] - here) * _phi(square, abs(a[v, j] - here))
            else:
                for j in range(i):
                    slope[j] = k[j] * (a[v, j] - here)
            for kind in range(kinds):
                move, row, trace, product = moves[kind, v], products[kind * d + v], 0.0, 0.0
                own = move[i]
                for j in range(i):
                    change = slope[j] * (move[j] - own)
                    trace += precision[i, j] * change
                    product += weights[j] * change
                    row[j] -= weight * change
                traces[kind * d + v] -= 2 * trace
                row[i] -= product
    return traces, products
