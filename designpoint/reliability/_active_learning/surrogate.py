"""The surrogate of active learning: Kriging on all runs so far."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState

from .initial_design import finite_scores

_REFIT_GROWTH = 1.15
"""Once the runs have grown by this factor, a full fit chooses the kernel again."""


class Learner:
    """The Kriging model of the runs so far, and the points at which the model failed."""

    def __init__(self, g: StandardLimitState) -> None:
        self.g, self.failed = g, np.empty((0, g.dimension))
        self.kriging: Any = None
        self.extrapolated = False
        """Whether a surrogate inside the limit state left its range at a run that was chosen."""
        self._fitted_at = 0

    def add(self, points: pd.DataFrame) -> Any:
        """Run the points, and return the Kriging model that has learnt them."""
        from designpoint.surrogates import Kriging

        g, old = self.g, self.kriging
        values, outside = g.sample(points, "if_free")
        # The initial design reaches far on purpose.
        self.extrapolated |= old is not None and bool(outside.any())
        good = ~np.isnan(values).any(axis=1)
        g.evaluator.require_finite(points[good], values[good])
        self.failed = np.vstack([self.failed, finite_scores(g.inputs, points[~good])])
        x = points.loc[good, g.inputs.random_names]
        y = pd.DataFrame(values, points.index, g.outputs)[good].squeeze(axis=1)
        if old is None and len(x) < 3:
            raise ModelError(f"Only {len(x)} runs of the first design gave a value.")
        if old is not None:
            if not len(x):
                return old
            if len(old.X_) + len(x) <= _REFIT_GROWTH * self._fitted_at:
                return old.update(x, y, retune=True)
            x, y = (pd.concat(pair, ignore_index=True) for pair in ((old.X_, x), (old.y_, y)))
        self.kriging, self._fitted_at = Kriging().fit(x, y), len(x)
        return self.kriging

    def near_failed(self, u: Array) -> Array:
        """Mark the points that are nearer to a failed run than to any that gave a value."""
        if not len(self.failed):
            return np.zeros(len(u), dtype=bool)
        runs = np.vstack([self.failed, finite_scores(self.g.inputs, self.kriging.X_)])
        return np.asarray(KDTree(runs).query(u)[1] < len(self.failed))
