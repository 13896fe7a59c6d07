"""The evaluator of a design problem, whose points are numbers and whose outputs are modes."""

from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator, point_key
from designpoint._core.model_outputs import as_columns
from designpoint._core.types import Array, Model

from .design_space import DesignSpace


class DesignEvaluator(Evaluator):
    """Gives the limit state its categories as text, and sets an output that is the cost aside."""

    def __init__(
        self,
        space: DesignSpace,
        max_calls: int | None,
        columns: list[str],
        model: Model | None = None,
    ) -> None:
        self._model, plain = (
            space.problem.limit_state if model is None else model,
            not (space.categories or space.cost_output),
        )
        super().__init__(
            self._model if plain else self._modes, max_calls=max_calls, columns=columns
        )
        self._space, self._costs = space, dict[bytes, float]()

    def costs(self, x: Array) -> Array:
        """Return the cost that the solver gives at points, or NaN where its run failed."""
        failed = np.isnan(self.cached_finite(x)).any(axis=1)
        costs = np.array([self._costs[point_key(row)] for row in x])
        return np.where(failed | np.isinf(costs), np.nan, costs)

    def _modes(self, points: pd.DataFrame) -> Any:
        space, x = self._space, points[self.columns].to_numpy(dtype=float, copy=True)
        for name, values in space.categories.items():
            points[name] = np.array(values, dtype=object)[points[name].to_numpy(dtype=int)]
        answer = self._model(points)
        if space.cost_output is None:
            return answer
        names, columns = as_columns(answer, points)
        modes = dict(zip(names, columns.T, strict=True))
        if space.cost_output not in modes or len(modes) == 1:
            raise InputError(
                f"cost={space.cost_output!r} must name one output of the limit state, beside its "
                f"failure modes. The outputs are {listing(names, most=40)}."
            )
        self._costs.update(zip(map(point_key, x), modes.pop(space.cost_output), strict=True))
        return modes
