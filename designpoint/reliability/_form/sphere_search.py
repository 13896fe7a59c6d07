"""The inverse-FORM search: the least value of a function on a sphere in standard normal space.

A search is a generator that yields the points it needs and is sent their values. `run_searches`
drives several at once, so that a solver or a surrogate gets their points in one batch.
"""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from designpoint._core.bfgs import bfgs_update
from designpoint._core.types import Array

from .component import STEP, generic_directions, length

T = TypeVar("T")
Search = Generator[Array, Array, T]

_TOLERANCE, _BIASED_TOLERANCE = 2e-3, 0.03
"""The angle between the gradient and u at which the search has converged. The second will do if no
step helps: next to the answer, the bias of forward differences hides the last descent."""
_MAX_ITERATIONS, _MAX_TRIALS = 40, 4
_NEARLY_ALIGNED = 0.5
"""Below this cosine the search is too far from the answer for curvature to help."""
_AS_PREDICTED = (0.5, 1.25)
"""A step whose drop is within these fractions of the prediction is taken without another trial."""


class TargetPoint(NamedTuple):
    """The minimum performance target point lies at the radius times ``direction``."""

    direction: Array
    value: float
    gradient: Array
    converged: bool


def find_target_points(
    function: Callable[[Array], Array],
    betas: Array,
    modes: Array,
    starts: Array,
    step: float = STEP,
) -> list[TargetPoint]:
    """Search for each of ``modes``, the columns of ``function``, at its own one of ``betas``."""
    pairs = zip(betas[modes], starts, strict=True)
    return run_searches(function, modes, [minimize_on_sphere(*pair, step) for pair in pairs])


def minimize_on_sphere(
    radius: float,
    direction: Array,
    step: float = STEP,
    own_gradient: Callable[[Array], Array | None] = lambda u: None,
) -> Search[TargetPoint]:
    """Search from ``direction``, or from the origin if that is zero. A negative radius maximises.

    The first step is the advanced mean value step; later ones learn the curvature by BFGS.
    """
    n, radius = len(direction), radius if abs(radius) > step else step

    def linearize(u: Array) -> Search[tuple[float, Array]]:
        own = own_gradient(u)
        values = yield u + step * np.eye(n + 1 if own is None else 1, n, -1)
        return float(values[0]), (values[1:] - values[0]) / step if own is None else own

    if not direction.any():
        _, gradient = yield from linearize(direction)
        direction = -gradient if length(gradient) > 0 else generic_directions(n, 1)[0]
    direction, hessian = direction / length(direction), np.eye(n)
    previous: tuple[Array, Array] | None = None
    for iteration in range(_MAX_ITERATIONS + 1):
        value, gradient = yield from linearize(radius * direction)
        if not (norm := length(gradient)) > 0 or iteration == _MAX_ITERATIONS:
            break
        aim, cosine = -gradient / norm, float(-gradient @ direction / norm)
        downhill, predicted = aim - cosine * direction, 1 - cosine
        if cosine > 0 and length(downhill) < _TOLERANCE:
            return TargetPoint(direction, value, gradient, True)
        if previous is not None and cosine > _NEARLY_ALIGNED:
            hessian = bfgs_update(hessian, direction - previous[0], previous[1] - downhill)
            move = np.linalg.solve(hessian, downhill)
            move -= direction * (move @ direction)
            size = np.hypot(cosine, length(move))
            aim, predicted = (cosine * direction + move) / size, downhill @ move / (size + cosine)
        previous, close = (direction, downhill), cosine > 0 and length(downhill) < _BIASED_TOLERANCE
        predicted, trials = predicted * abs(radius) * norm, 1 if close else _MAX_TRIALS
        direction, drop = yield from line_search(radius, direction, aim, value, predicted, trials)
        if not drop:
            return TargetPoint(direction, value, gradient, close)
    return TargetPoint(direction, value, gradient, False)


def line_search(
    radius: float, direction: Array, aim: Array, value: float, predicted: float, trials: int
) -> Search[tuple[Array, float]]:
    """Step along the great circle to ``aim``. Return the best direction and its drop, at least 0.

    The drop at the step length s is taken as ``predicted`` (2s - s²), and each trial corrects the
    second term.
    """
    best, best_drop, s = direction, 0.0, 1.0
    for attempt in range(trials):
        trial = rotate(direction, aim, s)
        found = (yield radius * trial[None])[0]
        drop = float(np.nan_to_num(np.sign(radius) * (value - found), nan=-predicted))
        if drop > best_drop:
            best, best_drop = trial, drop
        if best_drop and (attempt or _AS_PREDICTED[0] < drop / predicted < _AS_PREDICTED[1]):
            break
        s *= max(predicted * s / max(2 * predicted * s - drop, 0.4 * predicted * s), 0.1)
    return best, best_drop


def rotate(direction: Array, aim: Array, fraction: float) -> Array:
    """Return the unit vector ``fraction`` of the way along the great circle to ``aim``."""
    cosine = float(np.clip(direction @ aim, -1, 1))
    across = aim - cosine * direction
    if (size := length(across)) < 1e-9:
        return aim if fraction >= 1 else direction
    angle = fraction * np.arccos(cosine)
    return np.asarray(np.cos(angle) * direction + np.sin(angle) * across / size)


def run_searches(
    function: Callable[[Array], Array], modes: Sequence[int] | Array, searches: Sequence[Search[T]]
) -> list[T]:
    """Run each search on its own column of ``function``, all in step."""
    asked, results = {i: next(search) for i, search in enumerate(searches)}, {}
    while asked:
        values = function(np.vstack(list(asked.values())))
        values = np.where(np.isfinite(values), values, np.nan)
        for i, points in list(asked.items()):
            own, values = values[: len(points), modes[i]], values[len(points) :]
            try:
                asked[i] = searches[i].send(own)
            except StopIteration as end:
                results[i] = end.value
                del asked[i]
    return [results[i] for i in range(len(searches))]
