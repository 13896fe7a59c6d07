"""The one way in which an analysis calls a model: budget, cache, counts and failed runs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from . import checks
from .checks import listing
from .errors import InputError, ModelError, RunsPending
from .model_errors import explain, mixed_rows_error, telling_rows
from .model_outputs import as_columns
from .run_context import RunContext, collect_reports
from .types import Array, Model

Repeat = Literal["counted", "uncounted", "if_free"]
"""An analysis repeats a few rows alone, to refuse a model that mixes its rows. A solver answers
from its store, for free. For another model they are further calls: ``"counted"`` like any other,
``"uncounted"`` where the user fixed the sample size, and left out where an analysis promises a slow
model its exact batches."""
_ROUND_OFF, _MIXED, _MAX_ROW_CHECKS = 1e-5, 0.02, 4
"""A repeated row passes if it is within the first fraction of the outputs' size, as in single
precision, and fails beyond the second of their range. In between, an iteration's tolerance may be
the cause, so a later batch is checked too."""
_HEAD, _SAMPLER_BATCH, _MAX_SWITCHED_ROWS = 1000, 100, 12
"""The rows to repeat are chosen among the first so many, as more would slow a fast sampler. A batch
of the second size can spare up to the third for variables that had not varied, as rare switches."""


class BudgetExhausted(Exception):
    """The next batch would pass ``max_calls``. Each analysis turns this into its own status."""


class FailedRunsError(ModelError):
    """Runs that a method cannot do without have failed. An optimiser may go on with another."""


class Evaluation(NamedTuple):
    """``values`` has a row per point and a column per output; ``outside`` marks extrapolation."""

    values: Array
    outside: Array


class _Answer(NamedTuple):
    outputs: tuple[str, ...]
    values: Array
    context: RunContext


class Evaluator:
    """A model as an analysis sees it. All stages of the analysis share one.

    NaN marks a failed run. Infinity is a value with a sign: a sampler can count it, and a method
    that needs a gradient or a fit either refuses it or avoids the point.

    Samplers call the evaluator itself, which keeps nothing, so their memory is bounded. Searches
    call `cached`, with points as rows of ``columns`` in the user's units.
    """

    def __init__(
        self, model: Model, *, max_calls: int | None = None, columns: Sequence[str] = ()
    ) -> None:
        if not callable(model):
            raise InputError(
                "The model must be a callable that takes a DataFrame of points, "
                f"not {type(model).__name__}."
            )
        self.model, self.columns = model, pd.Index(columns)
        self.max_calls = math.inf if max_calls is None else checks.count("max_calls", max_calls)
        self.n_calls = self.n_runs = self.n_failed = 0
        self.solver_called = False
        self.outputs: tuple[str, ...] = ()
        """Names of the outputs after the first call; ``("y",)`` for one without a name."""
        self.random: list[str] = []
        """The columns that a batch must vary to serve the check of rows, if some batches do not."""
        self.outside_names: set[str] = set()
        self._stage_end, self._row_checks_left = math.inf, _MAX_ROW_CHECKS
        self._unvaried: list[str] = []
        self._ahead: dict[int, _Answer] = {}
        self._failure_reasons: list[str] = []
        self._cache: dict[bytes, Evaluation] = {}
        self._gradients: dict[bytes, Any] = {}

    @property
    def calls_left(self) -> float:
        return max(min(self.max_calls, self._stage_end) - self.n_calls, 0)

    @contextmanager
    def stage(self, calls: float) -> Iterator[None]:
        """Let one stage of an analysis spend at most ``calls`` of the budget."""
        outer = self._stage_end
        self._stage_end = min(outer, self.n_calls + np.floor(calls))
        try:
            yield
        finally:
            self._stage_end = outer

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Evaluate points outside the budget and the count of calls."""
        max_calls, n_calls, self.max_calls = self.max_calls, self.n_calls, math.inf
        try:
            yield
        finally:
            self.max_calls, self.n_calls = max_calls, n_calls

    def counts(self, since: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the fields that every result shares, or their growth ``since`` earlier ones."""
        now = {"n_calls": self.n_calls, "n_runs": self.n_runs}
        return {key: n - since[key] for key, n in now.items()} if since else now

    def __call__(self, points: pd.DataFrame, repeat: Repeat = "counted") -> Evaluation:
        """Evaluate a batch, or raise `BudgetExhausted` before any of it is run."""
        if len(points) > self.calls_left:
            raise BudgetExhausted
        values, context = self._call(points)
        self.n_calls += len(points)
        counted = repeat == "counted" and not context.solver_called
        due = self.calls_left if counted else repeat != "if_free" or context.solver_called
        if due and len(points) > 2:
            self._check_rows(points, values, counted)
        outside = np.zeros(len(points), dtype=bool)
        for labels in context.outside:
            outside |= points.index.isin(labels)
        return Evaluation(values, outside)

    def run_ahead(self, points: pd.DataFrame) -> None:
        """Run the model on a batch, on any thread, for a later call with this very DataFrame.

        That call does the counting and the checks, so they happen in order and on one thread.
        """
        self._ahead[id(points)] = self._ask(points)

    def forget_ahead(self) -> None:
        """Drop the batches that were run ahead and never called for."""
        self._ahead.clear()

    def finite(self, points: pd.DataFrame, repeat: Repeat = "if_free") -> Evaluation:
        """Evaluate a fixed design, for a method that needs a finite value at every point."""
        evaluation = self(points, repeat)
        self.require_finite(points, evaluation.values)
        return evaluation

    def require_finite(self, points: pd.DataFrame, values: Array) -> None:
        """Raise the error that lists the points whose values are NaN or infinite."""
        if (bad := np.isnan(values).any(axis=1)).any():
            raise self.failure_error(points[bad], len(points))
        if (bad := np.isinf(values).any(axis=1)).any():
            raise FailedRunsError(
                f"The model gave infinity at {bad.sum()} of {len(points)} points, which are in "
                "this error's `points`. This method cannot use an infinite value.",
                points[bad],
            )

    def cached(self, x: Array) -> Array:
        """Return all outputs at the points, and evaluate only those that are new."""
        keys = [point_key(row) for row in x]
        if new := {key: row for key, row in zip(keys, x, strict=True) if key not in self._cache}:
            evaluation = self(self.frame(np.array([*new.values()])))
            self.n_failed += int(np.isnan(evaluation.values).any(axis=1).sum())
            self._cache.update(zip(new, map(Evaluation, *evaluation), strict=True))
        return np.array([self._cache[key].values for key in keys])

    def cached_finite(self, x: Array, *, required: bool = False) -> Array:
        """Like `cached`, with NaN for infinity too. If the points are ``required``, that raises."""
        values = self.cached(x)
        if required:
            self.require_finite(self.frame(x), values)
        return np.where(np.isinf(values), np.nan, values)

    def lookup(self, point: Array) -> Array | None:
        """Return the outputs at a point if they are cached."""
        return found.values if (found := self._cache.get(point_key(point))) else None

    def runs(self) -> tuple[Array, Array]:
        """Return the cached points whose outputs are all finite, and those outputs."""
        y = np.array([found.values for found in self._cache.values()])
        finite = np.isfinite(y).all(axis=1)
        return self._cached_points()[finite], y[finite]

    def call_gradient(self, function: Model, point: Array) -> Any:
        """Call a model's own gradient, once a point: an adjoint run is as expensive as any."""
        if (key := point_key(point)) not in self._gradients:
            with collect_reports() as context:
                self._gradients[key] = function(self.frame(np.array([point])))
            self.n_runs += context.n_runs
        return self._gradients[key]

    def frame(self, x: Array) -> pd.DataFrame:
        return pd.DataFrame(x, columns=self.columns.view())

    def outside_note(self, subject: str = "Some runs lie", near: Array | None = None) -> list[str]:
        """Tell if a surrogate left its training range: anywhere, or at the run nearest ``near``."""
        if (names := sorted(self.outside_names)) and near is not None:
            x = self._cached_points()
            distances = np.linalg.norm((x - near) / (np.ptp(x, axis=0) + 1e-300), axis=1)
            names = names if [*self._cache.values()][distances.argmin()].outside else []
        note = f"{subject} outside the training range of the surrogate (in {listing(names)})."
        return [f"{note} Add runs there, or check on the solver."] if names else []

    def failure_note(self) -> list[str]:
        """Tell of the failed runs that a search avoided."""
        note = f"The model failed or returned NaN at {self.n_failed} trial points"
        return [f"{note}, so the search could not look there."] if self.n_failed else []

    def failure_error(self, bad: pd.DataFrame, n: int, advice: str = "") -> ModelError:
        """Build the error for the rows, of ``n``, whose values cannot be used."""
        reasons = listing(self._failure_reasons, most=3)
        return FailedRunsError(
            f"The model gave NaN or a failed run at {len(bad)} of {n} points, "
            f"which cannot be counted as safe.{f' The solver said: {reasons}.' if reasons else ''} "
            f"They are in this error's `points`:\n{bad.to_string(max_rows=30, max_cols=8)}{advice}",
            bad,
        )

    def _cached_points(self) -> Array:
        return np.frombuffer(b"".join(self._cache)).reshape(len(self._cache), -1)

    def _ask(self, points: pd.DataFrame) -> _Answer:
        with collect_reports() as context:
            try:
                # A shallow copy, so that a model which adds columns does not change ours.
                answer = self.model(points.copy(deep=False))
            except Exception as error:
                explain(error, self.model, points)
                raise
        return _Answer(*as_columns(answer, points), context)

    def _call(self, points: pd.DataFrame) -> tuple[Array, RunContext]:
        key = id(points)
        outputs, values, context = self._ahead.pop(key) if key in self._ahead else self._ask(points)
        self.n_runs += context.n_runs
        self.solver_called |= context.solver_called
        self.outside_names |= context.outside_names
        self.outputs = self.outputs or outputs
        if outputs != self.outputs:
            if set(outputs) != set(self.outputs):
                change = f"from {listing(self.outputs)} to {listing(outputs)}"
                raise ModelError(f"The model's outputs changed {change}.")
            values = values[:, [outputs.index(name) for name in self.outputs]]
        if context.failures:
            self._failure_reasons = list(dict.fromkeys(context.failures.values()))
            # A wrapper such as np.where or DataFrame.min turns a failed run's NaN into a number.
            values = np.where(points.index.isin(list(context.failures))[:, None], np.nan, values)
        return values, context

    def _check_rows(self, points: pd.DataFrame, values: Array, counted: bool) -> None:
        """Repeat a few rows alone: in the first batches, and where a variable first varies."""
        if self._row_checks_left:
            head = points.iloc[:_HEAD], values[:_HEAD]
            rows = telling_rows(*head, self.random)
            if passed := [self.check_row(*head, row, counted) for row in rows]:
                self._row_checks_left = 0 if all(passed) else self._row_checks_left - 1
                numbers = head[0].select_dtypes("number")
                self._unvaried = list(numbers.columns[np.ptp(numbers.to_numpy(), axis=0) == 0])
        if self._unvaried and len(points) >= _SAMPLER_BATCH:
            x = points.reindex(columns=self._unvaried).to_numpy(dtype=float)
            varies = np.ptp(x, axis=0) > 0
            self._unvaried = list(compress(self._unvaried, ~varies))
            x = x[:, varies]
            for row in sorted({*x.argmin(axis=0), *x.argmax(axis=0)})[:_MAX_SWITCHED_ROWS]:
                if np.isfinite(values[row]).all():
                    self.check_row(points, values, row, counted)

    def check_row(self, points: pd.DataFrame, values: Array, row: int, counted: bool) -> bool:
        """Raise if a row's outputs in its batch are not those it has alone. False means unsure."""
        point, finite = points.iloc[[row]], values[np.isfinite(values).all(axis=1)]

        def alone() -> Array:
            try:
                if self.calls_left or not counted:
                    self.n_calls += counted
                    return np.asarray(self._call(point)[0][0])
            except RunsPending:
                raise
            except Exception:  # Code that squeezes its arrays may not take a single row.
                pass
            return np.full(values.shape[1], np.nan)

        excess = np.abs((first := alone()) - values[row]) - _ROUND_OFF * np.abs(finite).max(axis=0)
        mixed = excess > _MIXED * np.ptp(finite, axis=0)
        # A model with random noise does not repeat its own value either.
        if mixed.any() and (alone() == first).all():
            raise mixed_rows_error(point, values[row][mixed][0], first[mixed][0])
        return bool(mixed.any() or not (excess > 0).any())


def point_key(point: Array) -> bytes:
    return (point + 0.0).tobytes()  # Adding zero turns -0.0 into 0.0.
