"""The loop that refines a Kriging model where it decides an answer.

It has the four exchangeable parts of Moustapha, Marelli and Sudret (2022): surrogate, estimator,
learning function and stopping rule. Active learning and the optimisers each supply their own.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from .progress import progress_bar
from .result import Status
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
