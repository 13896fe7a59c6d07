"""The calls to SMT. It does the training, and hands back plain numbers.

Each of its models used here is a Gaussian process, so `GaussianProcess` can predict from those
numbers. Model files then hold nothing of SMT's, and prediction takes bounded memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from designpoint._core.errors import ConvergenceError, InputError, MissingExtraError
from designpoint._core.types import Array
from designpoint.surrogates._base import MAX_BYTES

from .model_selection import canonical
from .reml import LOG_THETA, Hyperparameters, TrainingData

_MAX_POINTS = 5_000
_MAX_GRADIENT_VARIABLES = 300
_TAYLOR_STEP = 3e-4  # Of the range. Shorter steps drown in round-off, longer ones in curvature.


@contextmanager
def _smt_internals() -> Iterator[None]:
    """SMT has no public way to its length scales, so a later release may move what we read."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise MissingExtraError(
            f"This model needs parts of SMT that the installed release lacks ({error}). Upgrade "
            'designpoint, or run pip install "smt==2.15.*". Kriging does not need SMT.'
        ) from error


def require_room(n: int, d: int, subject: str) -> None:
    """Refuse more runs than SMT can hold: it keeps every difference of every pair."""
    if n > (most := min(_MAX_POINTS, int((MAX_BYTES / (4 * d)) ** 0.5))):
        raise InputError(
            f"{subject} takes at most {most:,} runs in {d} variables, not {n:,}. "
            "Fit a subset, or use Kriging or PolynomialChaos."
        )


@_smt_internals()
def train_kpls(sample: TrainingData, components: int, noisy: bool) -> Hyperparameters:
    """Return the length scales that SMT's KPLS finds for standardised outputs."""
    from smt.surrogate_models import KPLS

    sample, order = canonical(sample)
    x, y = _table(sample, noisy)
    if not (components := _useful_components(x, y, components)):
        raise InputError(
            "KPLS takes its directions from the output's linear trend, and these runs show none. "
            "Use Kriging."
        )
    model = _trained(KPLS, [(x, y)], noisy, n_comp=components)
    theta = model.coeff_pls**2 @ model.optimal_theta
    return _settings(theta, model.X_scale, model.optimal_noise, order)


@_smt_internals()
def train_levels(low: TrainingData, high: TrainingData, noisy: bool) -> list[Hyperparameters]:
    """Return the length scales that SMT's MFK finds for the low fidelity and the difference."""
    from smt.applications import MFK

    low, order = canonical(low)
    levels = [_table(low, noisy), _table(canonical(high, order)[0], noisy)]
    model = _trained(MFK, levels, noisy)
    found = zip(model.optimal_theta, model.optimal_noise_all, strict=True)
    return [_settings(theta, model.X_scale, noise, order) for theta, noise in found]


@_smt_internals()
def taylor_points(z: Array, gradients: Array, count: int) -> tuple[Array, Array]:
    """Return GEKPLS's extra points, ``count`` for each run in turn, and the output's rise to them.

    They lie a short step from the run, along the variables in which it is steepest.
    """
    from smt.surrogate_models.krg_based.distances import ge_compute_pls

    d, n = z.shape
    if d > _MAX_GRADIENT_VARIABLES:
        raise InputError(
            f"Gradients are taken in at most {_MAX_GRADIENT_VARIABLES} variables, not {d}."
        )
    # SMT needs two variables, and a slope in some direction. A dummy comes last in its ranking.
    size = np.abs(gradients).max() or 1.0
    x = np.vstack([z, np.zeros(n)]).T
    scaled = np.where(np.abs(gradients) > 1e-9 * size, gradients / size, 1e-9)
    g = np.vstack([scaled, np.zeros(n)]).T
    given = {None: {v + 1: (x, g[:, [v]]) for v in range(d + 1)}}
    limits, zeros = np.tile([-1.0, 1.0], (d + 1, 1)), np.zeros((n, 1))
    points = ge_compute_pls(x, zeros, 1, given, _TAYLOR_STEP, limits, count)[1].T  # type: ignore[no-untyped-call]
    points, runs = np.ascontiguousarray(points[:d]), np.repeat(np.arange(n), count)
    return points, ((points - z[:, runs]) * gradients[:, runs]).sum(axis=0)


def _table(sample: TrainingData, noisy: bool) -> tuple[Array, Array]:
    """Return a row per point. SMT objects to repeated points, unless it estimates noise."""
    rows = slice(None) if noisy else np.unique(sample.z, axis=1, return_index=True)[1]
    return sample.z.T[rows], sample.y[rows]


def _useful_components(x: Array, y: Array, most: int) -> int:
    """Count the components that partial least squares finds before only round-off is left."""
    x, size = (x - x.mean(axis=0)) / x.std(axis=0), np.linalg.norm(y - y.mean()) * len(y) ** 0.5
    for found in range(most := min(most, x.shape[1], len(y) - 1)):
        if np.linalg.norm(direction := x.T @ y) < 1e-7 * size:
            return found
        scores = x @ direction
        x = x - np.outer(scores, scores @ x) / (scores @ scores)
    return most


def _trained(kind: Any, levels: list[tuple[Array, Array]], noisy: bool, **options: Any) -> Any:
    model = kind(
        # With SMT's own jitter the factorisation can fail, and then it prints.
        nugget=1e-14 * max(20, *(len(y) for _, y in levels)),
        eval_noise=noisy,
        noise0=[1e-2 * noisy],
        noise_bounds=[1e-10, 1e3],
        hyper_opt="Cobyla" if noisy else "TNC",
        n_start=1,
        seed=0,
        print_global=False,
        **options,
    )
    for level, (x, y) in enumerate(levels):
        model.set_training_values(x, y, name=level if level + 1 < len(levels) else None)
    try:
        model.train()
    except Exception as error:  # SMT raises the bare class.
        raise ConvergenceError(f"SMT's {kind.__name__} could not be trained: {error}") from error
    return model


def _settings(theta: Array, scale: Array, noise: Any, order: Array) -> Hyperparameters:
    """Rewrite SMT's exp(-Σ θ (Δz / scale)²) as our Gaussian kernel, in the user's order."""
    log_theta = np.log(np.maximum(2 * theta / scale**2, np.exp(2 * LOG_THETA[0]))) / 2
    return Hyperparameters("gaussian", log_theta[np.argsort(order)], float(np.ravel(noise)[0]))
