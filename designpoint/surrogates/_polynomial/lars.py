"""Choosing the terms of a sparse polynomial chaos expansion (after Blatman and Sudret, 2011).

Least-angle regression orders the candidate terms. Each leading set is refitted by least squares,
and judged by its corrected leave-one-out error. The candidates grow while that error falls: first
by degree, then to the neighbours of the terms chosen so far (Jakeman, Eldred and Sargsyan, 2015).
"""

import math
from typing import NamedTuple

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.surrogates._base import MAX_BYTES

from .basis import Basis, exponents

_MAX_AUTO_DEGREE = 20
_MAX_TERMS = 1500
_EXACT = 1e-24
_NORMS = (1.0, 0.75, 0.6, 0.5, 0.4)
_MAX_ROUNDS = 6


class _Choice(NamedTuple):
    error: float
    powers: Array


def choose_terms(
    germ: Array, y: Array, recurrence: Array, limits: Array, degree: int | None, q: float | None
) -> Array:
    """Return the exponents of the chosen terms. ``limits`` caps each variable's degree."""
    d, n = germ.shape
    best = _Choice(math.inf, np.zeros((1, d), dtype=np.int16))
    if not np.ptp(y):
        return best.powers
    y = (y - y.mean()) / np.ptp(y)
    y /= y.std()

    def attempt(candidates: Array) -> _Choice:
        candidates = candidates[(candidates <= limits).all(axis=1)]
        # Terms of high degree are many, so without a complexity penalty some would enter by chance.
        penalties = np.sqrt(np.maximum(candidates.sum(axis=1), 1))
        error, chosen = _least_angle(Basis(candidates, recurrence).matrix(germ), y, penalties)
        return _Choice(error, candidates[np.sort(chosen)])

    misses = 0
    for trial in range(1, _MAX_AUTO_DEGREE + 1) if degree is None else [degree]:
        candidates = _candidates(d, n, trial, q, required=degree is not None or trial == 1)
        if candidates is None:
            break
        choice = attempt(candidates)
        misses = 0 if choice.error < 0.9 * best.error else misses + 1
        best = min(best, choice, key=lambda c: c.error)
        if misses == 2 or best.error < _EXACT:
            break
    for _ in range(_MAX_ROUNDS if degree is None and q is None else 0):
        if best.error < _EXACT or 64 * best.powers.size * max(n, d) > MAX_BYTES:
            break
        choice = attempt(_neighbours(best.powers))
        if not choice.error < best.error:
            break
        best = choice
    return best.powers


def _candidates(d: int, n: int, degree: int, q: float | None, *, required: bool) -> Array | None:
    """Return the terms within the widest q-norm that the runs can sort through."""
    room = MAX_BYTES // (8 * max(n, d))
    affordable = min(room, max(1000, min(10 * n, 10_000)))
    for norm in _NORMS if q is None else [q]:
        most = affordable if q is None or not required else room
        if (found := exponents(d, degree, q=norm, most=most)) is not None:
            return found
    if not required:
        return None
    if q is None and (found := exponents(d, degree, q=_NORMS[-1], most=room)) is not None:
        return found
    raise InputError(
        f"Degree {degree} with q = {norm:g} in {d} variables has over {room:,} terms, too many to "
        f"hold in memory with {n:,} runs. Lower degree or q, or leave both at 'auto'."
    )


def _neighbours(powers: Array) -> Array:
    """Return the terms one degree from these, or two degrees for an even or odd function."""
    d = powers.shape[1]
    unit = np.eye(d, dtype=powers.dtype)
    steps = np.vstack([0 * unit[:1], unit, -unit])
    near = (powers[:, None] + steps).reshape(-1, d)
    two = (powers[:, None] + 2 * unit)[powers > 0]
    near = np.vstack([near, two, 2 * unit])
    near = np.ascontiguousarray(near[(near >= 0).all(axis=1)])
    _, first = np.unique(near.view(f"V{2 * d}").ravel(), return_index=True)
    near = near[first]
    return near[np.argsort(near.sum(axis=1), kind="stable")]


def _least_angle(terms: Array, y: Array, penalties: Array) -> tuple[float, list[int]]:
    """Return the least corrected leave-one-out error along the path, and its rows of ``terms``.

    Row 0 is the constant. One growing QR factorisation gives both the path's direction and the
    least-squares refits, and lets the path stop soon after its best point.
    """
    n = len(y)
    most = min(len(terms), n - 1, _MAX_TERMS)
    sizes = np.sqrt(np.einsum("ij,ij->i", terms, terms))
    spreads = np.sqrt(np.maximum(sizes**2 - terms.sum(axis=1) ** 2 / n, 0))
    waiting = spreads > 1e-6 * sizes
    units = np.where(waiting, spreads * penalties, 1.0)
    q, r_inverse, steering = np.empty((most, n)), np.zeros((most, most)), np.zeros(most)
    q[0] = r_inverse[0, 0] = n**-0.5
    residual, slack, trace, direction = y.copy(), np.full(n, 1 - 1 / n), 1 / n, np.zeros(n)
    correlations = np.where(waiting, terms @ y / units, 0)
    entering = int(np.abs(correlations).argmax())
    level, chosen = abs(correlations[entering]), [0]
    least, best = _corrected_error(residual, slack, 1, trace), 1
    while (k := len(chosen)) < most and waiting[entering] and least > _EXACT:
        waiting[entering] = False
        column, above = terms[entering].copy(), np.zeros(k)
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal.
            overlap = q[:k] @ column
            column -= overlap @ q[:k]
            above += overlap
        if (length := math.sqrt(column @ column)) > 1e-7 * sizes[entering]:
            chosen.append(entering)
            q[k] = column / length
            r_inverse[k, :k], r_inverse[k, k] = above @ r_inverse[:k, :k] / -length, 1 / length
            trace += r_inverse[k] @ r_inverse[k]
            residual -= (q[k] @ residual) * q[k]
            slack -= q[k] ** 2
            if (error := _corrected_error(residual, slack, k + 1, trace)) < least:
                least, best = error, k + 1
            elif k > best + max(10, most // 10):
                break
            wanted = math.copysign(units[entering], correlations[entering])
            steering[k] = (wanted - above @ steering[:k]) / length
            direction += steering[k] * q[k]
        rates = terms @ direction / units
        # Walk until a waiting term is as correlated with the residual as the chosen ones are.
        speeds = np.maximum(
            (1 - rates) / np.maximum(level - correlations, 1e-200),
            (1 + rates) / np.maximum(level + correlations, 1e-200),
        )
        entering = int(np.where(waiting, speeds, -np.inf).argmax())
        step = 1 / max(speeds[entering], 1 / max(level, 1e-200))
        correlations -= step * rates
        level -= step
    return least, chosen[:best]


def _corrected_error(residual: Array, slack: Array, k: int, trace: float) -> float:
    """Return the mean square leave-one-out error, with Chapelle's small-sample correction."""
    if slack.min() < 1e-10:
        return math.inf
    errors = residual / slack
    return float(errors @ errors / (len(errors) - k) * (1 + trace))
