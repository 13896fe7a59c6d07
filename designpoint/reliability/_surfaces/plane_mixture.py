"""Sorting scattered runs into the planes of which an output may be the least.

A smooth surface that was bent over several modes is a poor start for finding them. So planes are
sought afresh, by many Gibbs samplers at once. Their coefficients are integrated out, which keeps a
plane with fewer runs than variables from fitting whatever it is given.
"""

from itertools import product

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from designpoint._core.types import Array

from . import hidden_modes
from .likelihood import Hyperparameters
from .piecewise_kriging import PiecewiseKriging
from .scales import Runs

_CHAINS, _SPARE = 6, 4
"""The samplers for each scale, and the planes that they have beyond the present pieces."""
_REPAIRS, _MISFIT, _SUSPECTS = 4, 3.5, 10
"""So many times, a run that misses by so many stds has up to so many others moved for it."""
_TRIED = 2
"""Kriging is fitted to so many of their sortings, each with another number of pieces."""
_SWEEPS, _MOVED = 60, 0.4
"""Each sweep draws the plane of this part of the runs. The last quarter takes the likeliest."""
_POOLED, _LEAST_NOISE = 10, 1e-3
"""Each plane has a noise of its own, drawn towards the common one with the weight of so many runs,
and no less than the second number times the output's std."""
_STRICTEST = 0.55
"""The samplers take the noise at this to 1 times its estimate. A strict one sheds stray runs."""
_LOG_NORMAL = 0.635
"""Minus the mean logarithm of the size of a standard normal variable."""


def extend(
    last: PiecewiseKriging, runs: Runs, settings: Hyperparameters, rng: np.random.Generator
) -> PiecewiseKriging:
    """Fit to runs that follow those of ``last``, and keep its sorting as far as they allow.

    One run in the wrong piece would make the tuning give up on exact pieces, so that is mended
    first, with the hyperparameters as they are.
    """
    pieces = last.classify(runs.x, runs.y)[0]
    pieces[: len(last.pieces)] = last.pieces
    now, (n, d) = PiecewiseKriging(runs, pieces, settings), runs.x.shape
    for _ in range(_REPAIRS):
        likeliest, errors = now.reclassify()
        if abs(errors[worst := np.abs(errors).argmax()]) < _MISFIT:
            break
        # The run is of a new mode, or the piece that it contradicts holds a run of one.
        members = np.flatnonzero(now.pieces == likeliest[worst])
        suspects = rng.permutation(members)[: _SUSPECTS if len(members) < 2 * d + 2 else 0]
        groups = [[worst], *([i] for i in suspects), *([i, worst] for i in suspects[:3])]
        sortings = [np.where(np.isin(np.arange(n), g), now.n_pieces, now.pieces) for g in groups]
        trials = [PiecewiseKriging(runs, p, settings) for p in [likeliest, *sortings]]
        if (best := max(trials, key=_rank)).evidence <= now.evidence:
            break
        now = best
    return max(now, hidden_modes.fit(runs, now.pieces, settings), key=_rank)


def fit_pieces(now: PiecewiseKriging, rng: np.random.Generator) -> PiecewiseKriging:
    """Return the best surface of two or more pieces, or ``now`` if no such is found."""
    runs, found = now.runs, []
    for rate, logarithmic in dict.fromkeys(product((now.settings.rate, 0.0), (False, True))):
        t = runs.region.scale(runs.x, logarithmic)
        if logarithmic and np.array_equal(t, runs.region.scale(runs.x, False)):
            continue
        y, n_planes = runs.warp(runs.y, rate), now.n_pieces + _SPARE
        sortings, scores = sort_runs(t, y, _starts(now, rng), n_planes, rng)
        scores -= np.log(np.maximum(1 + rate * runs.y, 1e-12)).sum()
        settings = Hyperparameters.prior(runs)._replace(rate=rate, logarithmic=logarithmic)
        found += [(score, pieces, settings) for score, pieces in zip(scores, sortings, strict=True)]
    by_count: dict[int, tuple[Array, Hyperparameters]] = {}
    for _, pieces, settings in sorted(found, key=lambda sorting: -sorting[0]):
        if (count := len(np.unique(pieces))) > 1:
            by_count.setdefault(count, (pieces, settings))
    proposals = list(by_count.values())[:_TRIED]
    if now.n_pieces > 2:
        proposals.append((hidden_modes.without_weakest(now), now.settings))
    fits = [now, *(hidden_modes.fit(runs, *proposal) for proposal in proposals)]
    best = max(fits, key=_rank)
    # The run that is furthest below its prediction may be the only one of its mode.
    lowest = best.reclassify()[1].argmin()
    lone = np.where(np.arange(len(runs.y)) == lowest, best.n_pieces, best.pieces)
    again = (hidden_modes.fit(runs, pieces, best.settings) for pieces in (best.pieces, lone))
    return max(best, *again, key=_rank)


def _rank(fit: PiecewiseKriging) -> tuple[bool, float]:
    return fit.n_pieces > 1, fit.evidence


def _starts(now: PiecewiseKriging, rng: np.random.Generator) -> Array:
    """Return the present sorting, and others that group the runs by the surface's gradients."""
    slopes, starts = now.slopes(), [now.pieces, now.pieces]
    for chain in range(_CHAINS - 2):
        if chain % 2:
            centers = rng.choice(slopes, rng.integers(2, now.n_pieces + _SPARE + 1))
            starts.append(cdist(slopes, centers).argmin(axis=1))
        else:
            own = now.pieces == rng.choice(now.pieces)
            turns = slopes - slopes[own].mean(axis=0)
            along = turns @ (rng.standard_normal(own.sum()) @ turns[own])
            split = own & (along > np.quantile(along[own], rng.uniform(0.5, 0.9)))
            starts.append(np.where(split, now.n_pieces, now.pieces))
    return np.array(starts)


def sort_runs(
    t: Array,
    y: Array,
    starts: Array,
    n_planes: int,
    rng: np.random.Generator,
    *,
    least: bool = True,
) -> tuple[Array, Array]:
    """Improve each row of ``starts``. Return the sortings and their log pseudo-likelihoods.

    With ``least``, a run also tells that the other planes lie above it.
    """
    (n, d), size = t.shape, y.std()
    terms = np.column_stack([np.ones(n), t])
    products = (terms[:, :, None] * terms[:, None]).reshape(n, -1)
    common = np.linalg.solve(terms.T @ terms + 1e-2 * np.eye(d + 1), terms.T @ y / size)
    # Planes scatter about the common one by about its own slopes.
    slopes = common[1:] ** 2 + (common[1:] ** 2).mean()
    prior = np.diag(1 / np.r_[1.0, slopes / 2 + 1e-6])
    rest = y / size - terms @ common
    pieces, noise = starts, np.full((len(starts), 1, 1), max(rest.std() / 2, _LEAST_NOISE))
    strict = rng.uniform(_STRICTEST, 1, noise.shape)
    for sweep in range(_SWEEPS):
        own = pieces[:, None] == np.arange(n_planes)[:, None]
        normal = (own @ products).reshape(*own.shape[:2], d + 1, d + 1)
        inverse = np.linalg.inv(normal + noise[..., None] ** 2 * prior)
        leverage = inverse.reshape(*own.shape[:2], -1) @ products.T
        errors = rest - (inverse @ ((own * rest) @ terms)[..., None])[..., 0] @ terms.T
        # A run's own plane is taken without it.
        left = np.where(own, np.maximum(1 - leverage, 1e-12), 1)
        stds = noise * np.sqrt(np.where(own, 1 / left, 1 + leverage.clip(0)))
        scores = (errors / left / stds).clip(-30, 30)
        above = least * special.log_ndtr(-scores)
        weights = own.sum(axis=2, keepdims=True) - own + 1
        densities = -(scores**2) / 2 - np.log(stds * size)
        odds = densities - above + np.log(weights)
        if sweep < 0.75 * _SWEEPS:
            odds += rng.gumbel(size=odds.shape)
        if sweep < _SWEEPS - 1:
            pieces = np.where(rng.random(pieces.shape) < _MOVED, odds.argmax(axis=1), pieces)
        # The geometric mean is hardly raised by the few runs that belong elsewhere.
        logs = np.log(np.abs(errors) / np.sqrt(left) + 1e-9) + _LOG_NORMAL
        counts = own * np.sqrt(left)
        logs, counts = (counts * logs).sum(axis=2), counts.sum(axis=2)
        pooled = logs.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        noise = strict * np.exp((logs + _POOLED * pooled) / (counts + _POOLED))[..., None]
        noise = noise.clip(_LEAST_NOISE)
    used = own.any(axis=2, keepdims=True)
    return pieces, np.where(own, densities, above * used).sum(axis=(1, 2))
