"""One surrogate over the whole design space (Su 2001, section 4.2)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.method import Method

from .sora import Sora

_RUNS_PER_TERM, _MIN_RUNS = 3, 40
_REACH = 1.3
"""The corners of a cube lie far beyond any design point, so they are cut at this many β."""


@dataclass
class GlobalSurface(Method):
    """Optimise by SORA on one fit of ``estimator``."""

    estimator: Any = None
    n_samples: int | None = None

    def solve(self, goal: Goal, z: Array) -> Iterate:
        if self.surrogate is None:
            self.surrogate = self._fit(goal, z)
        model, surrogate = self.model, self.surrogate
        columns = model.evaluator.columns[model.varying]

        def predict(points: pd.DataFrame) -> Any:
            values = surrogate.predict(points[columns]).reshape(len(points), -1)
            return dict(zip(model.output_names, values.T, strict=True))

        cheap = AugmentedModel(model.space, None, predict)
        found = Sora(cheap, self.rng).solve(replace(goal, space=cheap.space), z)
        return self.record(replace(found, checked=found.checked & False, predicted=True))

    def _fit(self, goal: Goal, z: Array) -> Any:
        from sklearn.base import clone

        from designpoint.surrogates import ResponseSurface

        model, k = self.model, int(self.model.varying.sum())
        n_terms = (k + 1) * (k + 2) // 2
        n = max(_RUNS_PER_TERM * n_terms, _MIN_RUNS)
        n = n if self.n_samples is None else checks.count("n_samples", self.n_samples)
        if n < (least := n_terms + 1 if self.estimator is None else k + 2):
            raise InputError(
                f"A global surface in {k} variables needs at least {least} runs, and would get "
                f"{n}. Raise n_samples, or use method='local_surface'."
            )
        x = self._design(goal, z, n)
        # A smaller budget runs the first of the same points, so that a greater one repeats none.
        x = x[: int(min(n, max(model.evaluator.calls_left, least)))]
        solved = np.isfinite(y := model.all_outputs(x)).all(axis=1)
        if solved.sum() < least:
            raise model.evaluator.failure_error(model.evaluator.frame(x[~solved]), len(x))
        surrogate = ResponseSurface(degree=2) if self.estimator is None else clone(self.estimator)
        return model.fit(surrogate, x[solved], y[solved])

    def _design(self, goal: Goal, z: Array, n: int) -> Array:
        """Return a Latin hypercube of designs, and of u out to the targets."""
        k, reach = len(z), max(float(np.abs(goal.target_betas).max()), 1.0) + (not goal.least_cost)
        cube = qmc.LatinHypercube(k + self.model.dimension, rng=self.rng).random(n)
        u = reach * (2 * cube[:, k:] - 1)
        u *= np.minimum(1, _REACH * reach / np.linalg.norm(u, axis=1, keepdims=True))
        return np.vstack([*map(self.model.points, cube[:, :k], u)])
