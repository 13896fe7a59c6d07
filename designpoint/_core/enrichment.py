"""The loop that refines a Kriging model where it decides an answer.

It has the four exchangeable parts of Moustapha, Marelli and Sudret (2022): surrogate, estimator,
learning function and stopping rule. Active learning and the optimisers each supply their own.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .progress import progress_bar
from .result import Status
from .run_context import collect_reports
from .types import Array

Estimate = TypeVar("Estimate")
Points = TypeVar("Points", pd.DataFrame, Array)


def enrich(
    points: Points,
    surrogate: Callable[[Points, Estimate | None], Any],
    estimator: Callable[[Any, Estimate | None], Estimate],
    learning_function: Callable[[Any, Estimate], Points],
    stopping_rule: Callable[[Estimate], Status | None],
) -> tuple[Any, Estimate, Status]:
    """Run ``points``, and further ones until the estimate is good enough.

    Parameters
    ----------
    points
        The initial design.
    surrogate
        Runs new points on the true model, and returns a Kriging model that has learnt them.
    estimator
        Solves the problem on that model. Like ``surrogate``, it also gets the last estimate.
    learning_function
        Chooses the next batch.
    stopping_rule
        Gives a status to end the loop, or None to go on.

    Returns
    -------
    tuple
        The last Kriging model, its estimate and the status.
    """
    estimate = None
    with progress_bar(None, "Refining Kriging") as bar:
        while True:
            kriging = surrogate(points, estimate)
            bar.update(len(points))
            estimate = estimator(kriging, estimate)
            if status := stopping_rule(estimate):
                return kriging, estimate, status
            points = learning_function(kriging, estimate)


def predict(kriging: Any, points: pd.DataFrame) -> tuple[Array, Array]:
    """Return means and stds, a column per output. Far points have a large std, not a warning."""
    # An array skips the checks of a table, which cost more than a small prediction.
    x = points.to_numpy()[:, points.columns.get_indexer(kriging.input_names_)]
    with collect_reports():
        mean, std = kriging.predict(x, return_std=True)
    return mean.reshape(len(points), -1), std.reshape(len(points), -1)


def greedy_batch(
    kriging: Any,
    points: pd.DataFrame,
    modes: Array,
    score: Callable[[Array, Array, int], Array],
) -> Iterator[tuple[int, float]]:
    """Yield the row with the best score, and that score, given runs at the rows before it.

    Kriging's variance does not depend on the values, so a batch spreads out before any is run.
    Each point counts for one of the ``modes``. ``score`` gets a mode's present covariance matrix,
    its first variances and the mode, and gives its part of the score of every row.
    """
    names = kriging.output_names_
    with collect_reports():
        matrices = {m: kriging.covariance(points, output=names[m]) for m in np.unique(modes)}
    first = {mode: np.maximum(np.diag(matrix), 1e-300) for mode, matrix in matrices.items()}
    scores = np.zeros(len(points))
    for _ in range(len(points)):
        parts = (score(matrix, first[mode], mode) for mode, matrix in matrices.items())
        scores = np.where(scores < 0, -1, sum(parts))
        yield (best := int(scores.argmax())), float(scores[best])
        scores[best] = -1
        for mode, matrix in matrices.items():
            variance = max(matrix[best, best], 1e-6 * first[mode][best])
            # Round-off can leave a correlation above 1, which would grow with each run.
            stds = np.sqrt(first[mode])
            pulls = np.clip(matrix[best] / np.sqrt(variance), -stds, stds)
            matrix -= np.outer(pulls, pulls)
