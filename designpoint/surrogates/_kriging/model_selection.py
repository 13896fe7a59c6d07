"""Choosing Kriging's kernel, length scales and noise.

Successive halving: the candidates are fitted to nested subsets that double in size. Each starts
from its optimum on the last subset, and those far behind drop out, so only a few steps are taken on
all the points. Input warping is then tried on the best.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from designpoint._core.types import Array

from .reml import VISIBLE_MISS, Hyperparameters, Likelihood, TrainingData, maximise

Noise = float | Literal["auto", "estimate"]
_GRID = 2.0**28
"""The data are rounded to this many steps, so that their last bits do not steer the search."""
_FIRST_NUGGET = 1e-3
_TINY_NUGGET, _NUGGET_GAIN = 1e-6, 0.8
"""A nugget below the first mostly stands for a faint effect that the kernel has missed, not noise.
It is kept only if it cuts the leave-one-out error to the second fraction."""
_LEAVE_ONE_OUT_WEIGHT = 0.3
"""The likelihood favours a kernel that is very good in most places and poor in a few. This weight
on the leave-one-out error corrects for that."""
_POOR_ERROR = 0.05
"""A leave-one-out error above this fraction of the variance calls for a second start."""
_MIN_WARPING, _WARPING_PENALTY = 0.1, 5
"""Warping that is weaker, or gains less than 1 a variable plus the penalty, tends to overfit."""
_LAG, _GAUSSIAN_LAG = 0.15, 0.3
"""How far behind the best, per run, a candidate may be and go on to the next subset. The Gaussian
kernel gains the most from further points."""


class _Candidate(NamedTuple):
    """``noise`` is None where it is estimated. ``guess`` is a nugget worth trying, or 0.

    ``error`` is the mean square leave-one-out error of the standardised outputs. ``smooths``
    says that a candidate without noise still misses the runs.
    """

    settings: Hyperparameters
    noise: float | None
    score: float = math.inf
    error: float = math.inf
    guess: float = 0.0
    smooths: bool = False


def tune(
    sample: TrainingData, kernels: Sequence[str], noise: Noise, start: Hyperparameters | None
) -> Hyperparameters:
    """Return the best settings for standardised outputs. A ``start`` keeps its kernel."""
    sample, order = canonical(sample)
    (d, n), p = sample.z.shape, len(sample.trend)
    level = None if isinstance(noise, str) else float(f"{noise:.8g}")
    if noise == "auto" and not (start and start.nugget):
        level = 0.0
    if start is None:
        sizes = _sizes(n, max(100, 8 * d, 3 * p))
        candidates = [_fresh(kernel, d, level) for kernel in kernels]
    else:
        nugget = start.nugget or _FIRST_NUGGET
        sizes = [n]
        candidates = [_Candidate(_reordered(start, order)._replace(nugget=nugget), level)]
    for size in sizes:
        subset = TrainingData(sample.z[:, :size].copy(), sample.trend[:, :size], sample.y[:size])
        maximise_from = _maximise_twice if start is None and size == sizes[0] else _maximise
        candidates = _ranked([maximise_from(subset, c) for c in candidates])
        if noise == "auto" and start is None and size == sizes[0]:
            candidates = _ranked(candidates + _noisy_candidates(subset, candidates))
        elif noise == "auto":
            candidates = _ranked(candidates + _toggle_noise(subset, candidates[0], final=size == n))
        elif noise == 0:
            candidates = [c for c in candidates if not c.smooths] or candidates
        candidates = _survivors(candidates, size)[: 2 if 2.1 * size > n else 3]
    best = candidates[0]
    if len(kernels) > 1 and best.settings.warping is None:
        unwarped = best.settings._replace(warping=np.zeros(d))
        warped = _maximise(sample, _Candidate(unwarped, best.noise))
        strength = np.abs(np.asarray(warped.settings.warping)).max()
        if warped.score < best.score - d - _WARPING_PENALTY and strength > _MIN_WARPING:
            best = warped
    return _reordered(best.settings, np.argsort(order))


def _reordered(settings: Hyperparameters, order: Array) -> Hyperparameters:
    warping = None if settings.warping is None else settings.warping[order]
    return settings._replace(log_theta=settings.log_theta[order], warping=warping)


def _fresh(kernel: str, d: int, noise: float | None) -> _Candidate:
    nugget = noise**2 if noise else _FIRST_NUGGET
    return _Candidate(Hyperparameters(kernel, np.full(d, -math.log(d) / 2), nugget), noise)


def _ranked(candidates: Iterable[_Candidate]) -> list[_Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.score)


def _noisy_candidates(sample: TrainingData, exact: Sequence[_Candidate]) -> list[_Candidate]:
    """Try one kernel with noise, and the rest if noise helps that one."""
    first, *others = sorted(exact, key=lambda c: c.settings.kernel != "matern52")
    trial = _maximise_twice(sample, _fresh(first.settings.kernel, len(sample.z), None))
    if trial.score > first.score + _noise_penalty(sample, 1.0) - 0.5:
        return [trial, *_toggle_noise(sample, exact[0], final=False)]
    starts = (trial.settings._replace(kernel=c.settings.kernel) for c in others)
    return [trial, *(_maximise(sample, _Candidate(start, None)) for start in starts)]


def _toggle_noise(sample: TrainingData, best: _Candidate, *, final: bool) -> list[_Candidate]:
    """Try the best with noise if it shows signs of some, or without if it has very little."""
    if best.guess:
        return [_maximise(sample, _Candidate(best.settings._replace(nugget=best.guess), None))]
    if final and best.noise is None and best.settings.nugget < _TINY_NUGGET:
        return [_maximise(sample, _Candidate(best.settings, 0.0))]
    return []


def _survivors(candidates: Sequence[_Candidate], size: int) -> list[_Candidate]:
    """Return the ranked candidates that may yet win on more points."""
    exact = {c.settings.kernel: c.error for c in candidates if c.noise == 0}

    def needless_nugget(c: _Candidate) -> bool:
        tiny = c.noise is None and c.settings.nugget < _TINY_NUGGET
        return tiny and c.error > _NUGGET_GAIN * exact.get(c.settings.kernel, math.inf)

    candidates = [c for c in candidates if not needless_nugget(c)]
    best, lags = candidates[0].score, {"gaussian": _GAUSSIAN_LAG}
    close = [c for c in candidates if c.score < best + lags.get(c.settings.kernel, _LAG) * size]
    # Of a kernel with and without noise only the better goes on, to leave room for others.
    return _ranked({c.settings.kernel: c for c in reversed(close)}.values())


def _maximise_twice(sample: TrainingData, candidate: _Candidate) -> _Candidate:
    """Start from long length scales and, if that ends poorly, from the runs' spacing too.

    From long ones, a wave that the runs resolve well can pass for noise about a flat line.
    """
    found, (d, n) = _maximise(sample, candidate), sample.z.shape
    if found.error < _POOR_ERROR or (levels := n ** (1 / d)) < 3:
        return found
    short = candidate.settings._replace(log_theta=np.full(d, math.log(levels / 2)))
    return _ranked([found, _maximise(sample, candidate._replace(settings=short))])[0]


def _maximise(sample: TrainingData, candidate: _Candidate) -> _Candidate:
    """Maximise the likelihood, and score the result."""
    warped = candidate.settings.warping is not None
    likelihood = Likelihood(sample, candidate.settings.kernel, candidate.noise, warped)
    value, system = maximise(likelihood, candidate.settings)
    weights, precision = system.weights(), system.precision_diagonal()
    error = float(np.mean((weights / precision) ** 2))
    score = value + _LEAVE_ONE_OUT_WEIGHT * (len(weights) / 2 * math.log(error + 1e-300) - value)
    if candidate.noise is None:
        score += _noise_penalty(sample, system.settings.nugget)
        return _Candidate(system.settings, None, score, error)
    # The likelihood rises with a nugget if this ratio is above 1.
    ratio = weights @ weights / (likelihood.variance(system) * precision.sum())
    guess = 0.3 / precision.mean() if ratio > 1.05 and not candidate.noise else 0.0
    smooths = system.jitter * weights.std() > VISIBLE_MISS
    return _Candidate(system.settings, candidate.noise, score, error, guess, smooths)


def _noise_penalty(sample: TrainingData, nugget: float) -> float:
    """Return the complexity penalty that a fit with noise must overcome."""
    return 3 + (0.1 if nugget < _TINY_NUGGET else 0.02) * len(sample.y)


def _sizes(n: int, least: int) -> list[int]:
    return [*(_sizes(n // 2, least) if n >= 2 * least else []), n]


def canonical(sample: TrainingData, order: Array | None = None) -> tuple[TrainingData, Array]:
    """Round, sort and shuffle the data in a way that ignores their units and order.

    The likelihood is so ill-conditioned that a change in the last bit would send the search along
    another path. Exact repeats go too: they would count as evidence that there is no noise.
    The variables' new order is returned too, and may be given.
    """
    z, trend, y = (np.round(part * _GRID) / _GRID + 0.0 for part in sample)
    order = np.lexsort(z.T[::-1]) if order is None else order
    _, rows = np.unique(np.vstack([z[order], y]), axis=1, return_index=True)
    rows = np.random.default_rng(0).permutation(rows)
    return TrainingData(np.ascontiguousarray(z[order][:, rows]), trend[:, rows], y[rows]), order
