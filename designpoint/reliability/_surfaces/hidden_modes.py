"""Sorting an output's runs into smooth pieces, such as the modes behind a least buckling load.

A smooth surface rounds off a kink, and the ridge that it leaves looks like a design point. So other
ways to sort the runs are proposed, and the one with the greatest evidence is kept.
"""

from collections.abc import Iterator

import numpy as np

from designpoint._core.types import Array

from .likelihood import Hyperparameters, tune, warped
from .piecewise_kriging import PiecewiseKriging
from .scales import Runs

_FULL_STEPS, _TRIAL_STEPS = 15, 5
"""The evaluations of the likelihood for a fit that is kept, and for a proposal."""
_SWEEPS, _ROUNDS = 3, 3
_SOFTNESS = (0.3, 0.1, 0.03)
"""Planes are fitted to a soft minimum that hardens by these steps, in units of the output's
spread, since a hard one traps the fit in its first sorting."""
_STARTS, _NEWTON_STEPS = 3, 6


def fit(runs: Runs, pieces: Array, settings: Hyperparameters) -> PiecewiseKriging:
    """Fit the surface with this sorting, or with one that moving single runs makes better."""
    return _refined(runs, pieces, settings, _FULL_STEPS)


def fit_with_search(
    runs: Runs, pieces: Array, settings: Hyperparameters, rng: np.random.Generator
) -> PiecewiseKriging:
    """Also try other sortings."""
    best = fit(runs, pieces, settings)
    tried = {_key(best.pieces)}
    for _ in range(_ROUNDS):
        before = best
        for proposal in _proposals(before, rng):
            if (key := _key(proposal)) not in tried:
                tried.add(key)
                best = _better(best, _refined(runs, proposal, before.settings, _TRIAL_STEPS))
        if best is before:
            break
        best = _better(best, fit(runs, best.pieces, best.settings))
    return best


def _better(first: PiecewiseKriging, second: PiecewiseKriging) -> PiecewiseKriging:
    return second if second.evidence > first.evidence else first


def _key(pieces: Array) -> bytes:
    _, firsts, numbers = np.unique(pieces, return_index=True, return_inverse=True)
    return firsts[numbers].tobytes()


def _refined(runs: Runs, pieces: Array, settings: Hyperparameters, steps: int) -> PiecewiseKriging:
    best = latest = PiecewiseKriging(runs, pieces, tune(runs, pieces, settings, steps))
    if best.n_pieces == 1:
        return best
    if steps == _FULL_STEPS and (1 + settings.rate * runs.y > 0).all():
        # The tuning ignores the lower bounds, so it can make a fit worse.
        best = latest = _better(best, PiecewiseKriging(runs, pieces, settings))
    for _ in range(_SWEEPS):
        if np.array_equal(moved := latest.reclassify()[0], latest.pieces):
            break
        latest = PiecewiseKriging(runs, moved, latest.settings)
        best = _better(best, latest)
    return best


def _proposals(now: PiecewiseKriging, rng: np.random.Generator) -> Iterator[Array]:
    """Yield sortings with a piece more, as many, and a piece less."""
    runs, owners = now.runs, now.stencil_pieces
    if joined := [k for k, piece in owners.items() if [*owners.values()].count(piece) > 1]:
        yield np.where(runs.stencils == rng.choice(joined), now.n_pieces, now.pieces)
    terms = np.column_stack(
        [np.ones(len(runs.y)), runs.region.scale(runs.x, now.settings.logarithmic)]
    )
    y = warped(runs, now.settings.rate, np.ones(1))[0]
    y /= np.average(np.abs(y), weights=runs.weights) or 1.0
    planes = runs.planes(y, now.pieces, now.settings.logarithmic)
    starts = []
    for j in rng.choice(now.pieces, _STARTS):
        tilt = 0.3 * rng.standard_normal(terms.shape[1]) / np.sqrt(terms.shape[1])
        tilt[0] -= terms[now.pieces == j].mean(axis=0) @ tilt
        starts.append(np.vstack([planes, planes[j] + tilt]))
    fits = [_least_of_planes(terms, y, runs.weights, start) for start in starts]
    yield min(fits, key=lambda fitted: fitted[0])[1]
    if now.n_pieces > 1:
        yield without_weakest(now)
    if now.n_pieces > 2:
        yield 0 * now.pieces


def without_weakest(now: PiecewiseKriging) -> Array:
    """Drop the piece whose runs the others explain best."""
    runs, values = now.runs, now.mean(now.runs.x)
    values[np.arange(len(runs.y)), now.pieces] = np.inf
    misses = runs.weights * (values.min(axis=1) - now.warp(runs.y)) ** 2
    dropped = now.pieces == np.bincount(now.pieces, misses).argmin()
    return np.where(dropped, values.argmin(axis=1), now.pieces)


def _least_of_planes(terms: Array, y: Array, weights: Array, planes: Array) -> tuple[float, Array]:
    """Fit the least of planes by Levenberg-Marquardt. Return the misfit and each run's plane."""

    def residuals(at: Array, softness: float) -> tuple[Array, Array]:
        values = terms @ at.T
        shares = np.exp((values.min(axis=1, keepdims=True) - values) / softness)
        total = shares.sum(axis=1)
        return y - values.min(axis=1) + softness * np.log(total), shares / total[:, None]

    for softness in _SOFTNESS:
        damping, (errors, shares) = 0.1, residuals(planes, softness)
        for _ in range(_NEWTON_STEPS):
            jacobian = (shares[:, :, None] * terms[:, None]).reshape(len(y), -1)
            normal = jacobian.T * weights @ jacobian + damping * np.eye(planes.size)
            step = np.linalg.solve(normal, jacobian.T @ (weights * errors)).reshape(planes.shape)
            trial = residuals(planes + step, softness)
            if weights @ trial[0] ** 2 < weights @ errors**2:
                planes, (errors, shares), damping = planes + step, trial, damping / 5
            else:
                damping *= 10
    return float(weights @ errors**2), shares.argmax(axis=1)
