"""The learning function: run where that removes most variance from points of uncertain sign."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.enrichment import greedy_batch
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.systems import combine

from .estimator import Bounds

_CANDIDATES = 300
"""They are drawn by their probability times the chance that their predicted sign is wrong."""
_BATCHES_PER_STEP = 40
"""After so many batches a study takes larger ones, or the fits would cost more than they save."""


def next_batch(
    kriging: Any, bounds: Bounds, g: StandardLimitState, batch_size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Choose the next runs among the population's points."""
    population = bounds.population
    n = int(min(batch_size * max(g.n_calls // (_BATCHES_PER_STEP * batch_size), 1), g.calls_left))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.nan_to_num(population.mean / population.std)
    # The system's score is that of the mode which decides it.
    deciding = combine(scores, population.cuts)
    log_chance = np.log(population.weights + 1e-300) + special.log_ndtr(
        -abs(deciding).clip(0, 1e100)
    )
    # Adding Gumbel noise and taking the largest draws without replacement.
    rows = np.argsort(-log_chance - rng.gumbel(size=len(deciding)))[: max(_CANDIDATES, 3 * n)]
    modes = (scores[rows] == deciding[rows, None]).argmax(axis=1)

    def variance_removed(covariance: Array, first: Array, mode: int) -> Array:
        removed = covariance**2 / np.maximum(np.diag(covariance), 1e-6 * first)
        return np.asarray((modes == mode) @ np.minimum(removed / first[:, None], 1))

    u = population.u[rows]
    picks = greedy_batch(kriging, g.inputs.from_standard(u), modes, variance_removed)
    return g.inputs.from_standard(u[[row for row, _ in islice(picks, n)]])
