"""Finding the load at which a banded stiffness matrix stops being positive definite.

A Cholesky factorisation says for certain on which side of that load a trial lies. An eigensolver
that iterates on vectors gives no such proof, and a shell has many nearly equal buckling loads.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array

PRECISION = 1e-7
"""The relative width of the final bracket."""


def stable_part(matrix: Array) -> float:
    """Return the fraction of the banded ``matrix`` that is positive definite: 1 if all of it is.

    The factorisation runs along the shell, and the less stable the shell, the sooner it stops.
    ``matrix`` is overwritten.
    """
    failed_at = lapack.zpbtrf(matrix, lower=1, overwrite_ab=1)[1]
    return float((failed_at - 1) / matrix.shape[1]) if failed_at else 1.0


def critical_load(
    matrix: Callable[[float], Array], unstable: float, *, step: float
) -> tuple[float, Array]:
    """Return the critical load next below ``unstable``, and its mode.

    ``step`` is a guess of the relative distance. Inverse iteration on the secant between the ends
    of the bracket proposes each trial, and bisection takes over when that does not pay.
    """
    high, above = unstable, matrix(unstable)
    while True:
        low = high / (1 + step)
        below = matrix(low)
        factor, failed = lapack.zpbtrf(below, lower=1)
        if not failed:
            break
        if step > 1e6:
            raise ConvergenceError("The shell's stiffness is singular to rounding.", state=low)
        high, above, step = low, below, 4 * step

    # Irregular, so that it is orthogonal to no mode of a symmetric shell.
    mode = np.exp(1j * np.arange(below.shape[1]) ** 2.0)
    last_width = math.inf
    while True:
        width, softening = high - low, below - above
        share, change, mode = _inverse_iteration(factor, softening, mode)
        estimate = low + share * width
        if width <= PRECISION * high:
            return (estimate if 0 <= share <= 1 else high), mode
        margin = max(2 * change * width, 0.45 * PRECISION * high)
        trial = estimate + (margin if share < 0.5 else -margin)
        if not low < trial < high or width > 0.7 * last_width:
            trial = low + width / 2
        last_width = width
        tried = matrix(trial)
        new_factor, failed = lapack.zpbtrf(tried, lower=1)
        if failed:
            high, above = trial, tried
        else:
            low, below, factor = trial, tried, new_factor


def _inverse_iteration(factor: Array, softening: Array, mode: Array) -> tuple[float, float, Array]:
    """Return the multiple of ``softening`` that buckles, its last change, and the mode."""
    bands, share, change = len(factor) - 1, math.inf, math.inf
    force = blas.zhbmv(bands, 1.0, softening, mode, lower=1)
    for _ in range(2):
        mode = lapack.zpbtrs(factor, force, lower=1)[0]
        energy = np.vdot(mode, force).real
        force = blas.zhbmv(bands, 1.0, softening, mode, lower=1)
        work = np.vdot(mode, force).real
        if work == 0:
            return math.nan, math.nan, np.exp(1j * np.arange(len(mode)) ** 2.0)
        share, change = float(energy / work), abs(float(energy / work) - share)
    return share, change, mode / blas.dznrm2(mode)
