"""The runs of one optimisation: one count, one budget, and no point sent twice."""

import math

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ModelError
from designpoint._core.model import CountedModel
from designpoint._core.types import Array, Model
from designpoint.reliability._common.limit_state import BudgetSpent


class Runs:
    """A point is a row of ``columns``."""

    def __init__(self, model: Model, columns: list[str], max_calls: int | None) -> None:
        self.max_calls = math.inf if max_calls is None else checks.count("max_calls", max_calls)
        self.model, self.columns = CountedModel(model), columns
        self.runs: dict[bytes, Array] = {}
        self._outside: dict[bytes, bool] = {}

    @property
    def calls_left(self) -> float:
        return self.max_calls - self.model.n_calls

    def run(self, x: Array, *, required: bool = False) -> Array:
        """Return all outputs at the points. NaN marks a failed run, unless they are required."""
        keys = [row.tobytes() for row in x + 0.0]
        if new := {key: row for key, row in zip(keys, x, strict=True) if key not in self.runs}:
            if len(new) > self.calls_left:
                raise BudgetSpent
            values, outside = self.model(self.frame(np.array([*new.values()])), allow_nan=True)
            self._outside.update(zip(new, outside, strict=True))
            self.runs.update(zip(new, np.where(np.isinf(values), np.nan, values), strict=True))
        values = np.array([self.runs[key] for key in keys])
        if required and np.isnan(values).any():
            raise self.undefined_error(x[np.isnan(values).any(axis=1)])
        return values

    def frame(self, x: Array) -> pd.DataFrame:
        return pd.DataFrame(x, columns=self.columns)

    def undefined_error(self, x: Array) -> ModelError:
        return self.model.undefined_error(self.frame(x), len(x))

    def known(self) -> tuple[Array, Array]:
        """Return the points and outputs of the runs that gave values."""
        x, y = np.array([np.frombuffer(key) for key in self.runs]), np.array([*self.runs.values()])
        return x[~np.isnan(y).any(axis=1)], y[~np.isnan(y).any(axis=1)]

    def failure_note(self) -> list[str]:
        """Tell of the points that the search stepped around."""
        n = len(self.runs) - len(self.known()[0])
        return [f"The model gave no value at {n} trial points, which were avoided."] if n else []

    def extrapolated(self, point: Array) -> bool:
        """Whether a surrogate of the user's left its training range at the run nearest a point."""
        if not any(self._outside.values()):
            # The searches of `reliability` run points that are not kept here.
            return bool(self.model.outside_names)
        x = np.array([np.frombuffer(key) for key in self._outside])
        offsets = (x - point) / (np.ptp(x, axis=0) + 1e-300)
        return bool([*self._outside.values()][np.linalg.norm(offsets, axis=1).argmin()])
