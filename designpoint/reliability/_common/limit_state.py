"""A limit state in standard normal space: the transform, the budget and the NaN check."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError, ModelError
from designpoint._core.model import Batch, CountedModel
from designpoint._core.run_context import listening
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.probability._inputs import require_inputs

Field = Callable[[Array], Array]
"""One value for each row of standard normal points."""

REACH = 37.0
"""The distance from the origin at which normal probabilities underflow."""


class BudgetSpent(Exception):
    """The next batch would pass ``max_calls``. Each analysis turns this into its own answer."""


class StandardLimitState:
    """Evaluates all outputs of a limit state at standard normal points, within a budget.

    ``on_nan`` is None for an analysis that has no such option, and then means "raise".
    """

    def __init__(
        self,
        limit_state: Model,
        inputs: Inputs,
        *,
        max_calls: int | None = None,
        on_nan: str | None = None,
        gradient: Model | None = None,
    ) -> None:
        if isinstance(limit_state, Inputs):
            raise InputError("The limit state comes first, and then the inputs.")
        if on_nan is not None:
            checks.one_of("on_nan", on_nan, ("raise", "bound", "skip"))
        if gradient is not None and not callable(gradient):
            raise InputError(
                f"gradient must be a callable like the model, not {type(gradient).__name__}."
            )
        # An optimiser counts the calls of all its analyses together.
        self.model = (
            limit_state if isinstance(limit_state, CountedModel) else CountedModel(limit_state)
        )
        self.inputs = require_inputs(inputs)
        self.dimension = self.inputs.dimension
        self.max_calls = math.inf if max_calls is None else checks.count("max_calls", max_calls)
        self.on_nan = on_nan or "raise"
        self._offers_on_nan = on_nan is not None
        self.gradient = gradient or _offered_gradient(limit_state, self.inputs)
        self._remembered: dict[bytes, tuple[Array, bool]] = {}
        self._gradients: dict[bytes, Any] = {}

    @property
    def calls_left(self) -> float:
        return self.max_calls - self.model.n_calls

    @contextmanager
    def allowance(self, calls: float) -> Iterator[None]:
        """Let one stage of an analysis spend at most ``calls``."""
        whole = self.max_calls
        self.max_calls = min(whole, self.model.n_calls + np.floor(calls))
        try:
            yield
        finally:
            self.max_calls = whole

    def at(self, points: pd.DataFrame, *, allow_nan: bool = False) -> Batch:
        """Evaluate points in the user's own units."""
        if len(points) > self.calls_left:
            raise BudgetSpent
        batch = self.model(points, allow_nan=True)
        if not allow_nan and self.on_nan == "raise" and np.isnan(batch.values).any():
            bad = points[np.isnan(batch.values).any(axis=1)]
            advice = '\nTo go on without them, give on_nan="bound" or "skip".' * self._offers_on_nan
            raise ModelError(f"{self.model.undefined_error(bad, len(points))}{advice}", bad)
        return batch

    def __call__(self, u: Array) -> Batch:
        return self.at(self.inputs.from_standard(u))

    def probe(self, u: Array) -> Array:
        """Evaluate points of a search, each only once, so that failure modes share them.

        NaN is passed on, because a search may step where the model is not defined and retreat.
        """
        keys = [row.tobytes() for row in u + 0.0]  # Adding zero turns -0.0 into 0.0.
        new = {key: row for key, row in zip(keys, u, strict=True) if key not in self._remembered}
        if new:
            batch = self.at(self.inputs.from_standard(list(new.values())), allow_nan=True)
            self._remembered.update(zip(new, zip(*batch, strict=True), strict=True))
        return np.array([self._remembered[key][0] for key in keys])

    def undefined_error(self, u: Array) -> ModelError:
        """Return the error for probed points that a search cannot do without."""
        return self.model.undefined_error(self.inputs.from_standard(u), len(u))

    def undefined_probes(self) -> Array:
        """Return the probed points at which the model gave no value."""
        keys = [key for key, (values, _) in self._remembered.items() if np.isnan(values).any()]
        return np.frombuffer(b"".join(keys)).reshape(-1, self.dimension)

    def undefined_note(self) -> list[str]:
        """Tell of the points that searches stepped around."""
        n = len(self.undefined_probes())
        note = f"The model gave no value at {n} trial points. The search could not look there."
        return [note] if n else []

    def extrapolated_near(self, u: Array) -> bool:
        """Whether a surrogate left its training range at the probed point nearest to ``u``."""
        if not self.model.outside_names:
            return False
        nearest = min(self._remembered, key=lambda key: np.linalg.norm(np.frombuffer(key) - u))
        return bool(self._remembered[nearest][1])

    def own_gradient(self, u: Array, mode: int) -> Array | None:
        """Return the model's own gradient in standard space, if it offers one for this mode."""
        if self.gradient is None:
            return None
        # An adjoint run is as dear as any, and all the modes share it.
        if (key := (u + 0.0).tobytes()) not in self._gradients:
            with listening() as ledger:
                self._gradients[key] = self.gradient(self.inputs.from_standard(u))
            self.model.n_runs += ledger.n_runs
        answer, output = self._gradients[key], self.model.outputs[mode]
        if len(self.model.outputs) > 1 or _is_by_output(answer, output):
            if not _is_by_output(answer, output):
                return None
            answer = answer[output]
        return np.asarray(_by_variable(answer, self.inputs) @ jacobian(self.inputs, u))

    def counts(self) -> dict[str, Any]:
        """Return the fields that every result shares."""
        return {"n_calls": self.model.n_calls, "n_runs": self.model.n_runs}


def _offered_gradient(model: Any, inputs: Inputs) -> Model | None:
    """Return a model's ``gradient``, unless it is that of a surrogate fitted without our names."""
    named = all(name in inputs for name in getattr(model, "input_names_", ()))
    gradient = getattr(model, "gradient", None)
    return gradient if named and callable(gradient) else None


def _is_by_output(answer: Any, output: str) -> bool:
    if not isinstance(answer, Mapping | pd.DataFrame) or output not in answer:
        return False
    return _is_by_name(answer[output]) or np.size(answer[output]) > 1


def _is_by_name(answer: Any) -> bool:
    if isinstance(answer, pd.Series):
        return all(isinstance(label, str) for label in answer.index)
    return isinstance(answer, Mapping | pd.DataFrame)


def _by_variable(answer: Any, inputs: Inputs) -> Array:
    if _is_by_name(answer):
        if unknown := [name for name in dict(answer) if name not in inputs]:
            raise ModelError(f"The gradient names {checks.listing(unknown)}, which is no input.")
        slopes = np.array([np.ravel(answer.get(name, 0.0))[0] for name in inputs.random_names])
    else:
        slopes = np.ravel(answer)
        if len(slopes) == len(inputs):
            slopes = slopes[[name in inputs.marginals for name in inputs]]
    slopes = pd.to_numeric(slopes, errors="coerce")
    if len(slopes) != inputs.dimension or not np.isfinite(slopes).all():
        raise ModelError(
            "The gradient must give a finite derivative for each variable, by name or in the "
            f"order of the inputs, not {answer!r}."
        )
    return np.asarray(slopes, dtype=float)


def jacobian(inputs: Inputs, u: Array) -> Array:
    """Return dx/du at one point, a row for each random variable."""
    step = 1e-4 * np.eye(len(u))
    x = inputs.from_standard(np.vstack([u + step, u - step]))[inputs.random_names].to_numpy()
    with np.errstate(invalid="ignore"):  # Far out, a heavy tail overflows.
        return np.asarray((x[: len(u)] - x[len(u) :]).T / 2e-4)
