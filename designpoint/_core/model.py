"""Calling a user's model: the shape of its answer, the counting and the NaN check."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint._core import model_errors
from designpoint._core.checks import listing
from designpoint._core.errors import InputError, ModelError
from designpoint._core.run_context import listening
from designpoint._core.types import Array, Model

_QUICK_SECONDS = 0.1
_ROWS_REPEATED = 12


class Batch(NamedTuple):
    """``values`` has a row per point and a column per output; ``outside`` marks extrapolation."""

    values: Array
    outside: Array


class CountedModel:
    """A model as an analysis sees it. Each analysis makes one and sends every point through it."""

    def __init__(self, model: Model) -> None:
        if not callable(model):
            raise InputError(
                "The model must be a callable that takes a DataFrame of points, "
                f"not {type(model).__name__}."
            )
        self.model = model
        self.n_calls = 0
        self.n_runs = 0
        self.outputs: tuple[str, ...] = ()
        """Names of the outputs after the first call; ``("y",)`` for one without a name."""
        self.outside_names: set[str] = set()
        self._reasons: list[str] = []
        self._may_mix_rows = model_errors.may_mix_rows(model)

    def __call__(self, points: pd.DataFrame, *, allow_nan: bool = False) -> Batch:
        """Evaluate ``points``. NaN or a failed run raises, unless ``allow_nan``."""
        start = time.perf_counter()
        with listening() as ledger:
            try:
                # A shallow copy, so that a model which adds columns does not change ours.
                answer = self.model(points.copy(deep=False))
            except Exception as error:
                model_errors.explain(error, self.model, points)
                raise
        quick = time.perf_counter() - start < _QUICK_SECONDS and not ledger.n_runs
        self.n_calls += len(points)
        self.n_runs += ledger.n_runs
        self.outside_names |= ledger.outside_names

        outputs, values = _as_columns(answer, points)
        if self._may_mix_rows and quick and len(points) > 2 and np.isfinite(values).all():
            self._may_mix_rows = False
            self._require_separate_rows(points, outputs, values)
        if self.outputs and outputs != self.outputs:
            if set(outputs) != set(self.outputs):
                raise ModelError(
                    f"The model's outputs changed from {listing(self.outputs)} "
                    f"to {listing(outputs)}."
                )
            values = values[:, [outputs.index(name) for name in self.outputs]]
        self.outputs = self.outputs or outputs

        if ledger.failures:
            self._reasons = list(dict.fromkeys(ledger.failures.values()))
            # A wrapper such as np.where or DataFrame.min turns a failed run's NaN into a number.
            values = np.where(points.index.isin(list(ledger.failures))[:, None], np.nan, values)
        if not allow_nan and np.isnan(values).any():
            raise self.undefined_error(points[np.isnan(values).any(axis=1)], len(points))
        outside = np.zeros(len(points), dtype=bool)
        for rows in ledger.outside:
            outside |= points.index.isin(rows)
        return Batch(values, outside)

    def _require_separate_rows(
        self, points: pd.DataFrame, outputs: tuple[str, ...], values: Array
    ) -> None:
        """Refuse a model whose value at a point changes when that point comes alone.

        ``R - np.max([S1, S2])`` has the right shape, but takes the greatest load of all the rows.
        The repeats are no new points and cost a solver no runs, so they are not counted.
        """

        def again(rows: pd.DataFrame) -> Array:
            with listening():
                names, found = _as_columns(self.model(rows.copy(deep=False)), rows)
            return found[:, [names.index(name) for name in outputs]]

        # Round-off may depend on the size of a batch, in single precision too.
        room = 0.02 * np.ptp(values, axis=0) + 1e-5 * np.abs(values).max(axis=0)
        for row in np.unique(np.linspace(0, len(points) - 1, _ROWS_REPEATED).astype(int)):
            try:
                alone = again(points.iloc[[row]])[0]
            except Exception:  # Code that squeezes its arrays may not take a single row.
                return
            if not (differs := np.abs(alone - values[row]) > room).any():
                continue
            if not np.array_equal(again(points), values):
                return  # The model is noisy, so a repeat tells nothing.
            raise ModelError(
                f"The model mixes its rows: one point gave {values[row][differs][0]:.6g} among "
                f"others and {alone[differs][0]:.6g} alone. max, min, sum and norm run over all "
                f"the points, so give them an axis, or use np.maximum. {model_errors.ONE_POINT}",
                points.iloc[[row]],
            )

    def outside_note(self, subject: str) -> str:
        """Word the note that ``subject`` ("The design point lies") needed extrapolation."""
        return (
            f"{subject} outside the training range of the surrogate "
            f"(in {listing(sorted(self.outside_names))}). Add runs there, or check on the solver."
        )

    def undefined_error(self, bad: pd.DataFrame, n: int) -> ModelError:
        """Build the error for the rows, of ``n``, that have no value."""
        cause = f" The solver said: {listing(self._reasons, most=3)}." if self._reasons else ""
        return ModelError(
            f"The model gave NaN or a failed run at {len(bad)} of {n} points, which cannot be "
            f"counted as safe.{cause} They are in this error's `points`:\n"
            + bad.to_string(max_rows=30, max_cols=8),
            bad,
        )


def _as_columns(answer: Any, points: pd.DataFrame) -> tuple[tuple[str, ...], Array]:
    if isinstance(answer, Mapping | pd.DataFrame):
        columns = [_as_column(item, points, f"output {key!r}") for key, item in answer.items()]
        if not columns:
            raise ModelError("The model returned no outputs.")
        return tuple(map(str, answer)), np.column_stack(columns)
    return ("y",), _as_column(answer, points, "answer")[:, None]


def _as_column(answer: Any, points: pd.DataFrame, label: str) -> Array:
    n = len(points)
    if answer is None:
        raise ModelError(f"The model's {label} is None. Is a `return` missing?")
    # A model that sorts or groups its rows returns them in another order.
    if isinstance(answer, pd.Series) and not answer.index.equals(points.index):
        shuffled = len(answer) == n and answer.index.is_unique
        if shuffled and answer.index.isin(points.index).all():
            answer = answer.loc[points.index]
    try:
        values = np.asarray(answer)
        if values.dtype.kind not in "bc":
            values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The model's {label} is not numeric: {error}") from error
    if values.dtype.kind == "b":
        raise ModelError(
            f"The model's {label} is True or False. Return the margin itself, such as R - S."
        )
    if values.dtype.kind == "c":
        raise ModelError(f"The model's {label} is complex.")
    if values.shape not in ((n,), (n, 1)) and not (n == 1 and values.size == 1):
        raise ModelError(
            f"The model's {label} has shape {values.shape} for {n} points. Return one value per "
            f"row, or a mapping of named outputs. {model_errors.ONE_POINT}"
        )
    return values.reshape(n)
