"""A limit state as a function of independent standard normal variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError, ModelError
from designpoint._core.evaluator import Evaluation, Evaluator, Repeat
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.probability._inputs import require_inputs

MAX_DISTANCE = 37.0
"""The distance from the origin at which normal probabilities underflow."""


class StandardLimitState:
    """Maps standard normal points to the user's units, and sends them to the `Evaluator`.

    An optimiser gives its own evaluator as ``limit_state``, so that all its analyses share one
    budget and one cache. ``on_nan`` is None for an analysis that has no such option.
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
        self.inputs = require_inputs(inputs)
        self.dimension, self.on_nan = self.inputs.dimension, on_nan or "raise"
        self.gradient = gradient or _offered_gradient(limit_state, self.inputs)
        if not isinstance(limit_state, Evaluator):
            limit_state = Evaluator(limit_state, max_calls=max_calls, columns=self.inputs.names)
        self.evaluator, self._counts_before = limit_state, limit_state.counts()
        self._advice = '\nTo go on without them, give on_nan="bound" or "skip".' * bool(on_nan)
        self.conditional = False
        """Whether this is one case of several, which may well fail always or never."""
        # With correlation, the transform's last bit depends on the batch, so it is taken once.
        self._physical: dict[bytes, Array] = {}
        self._stencils: dict[tuple[bytes, float], tuple[Array, Array]] = {}

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.evaluator.outputs

    @property
    def calls_left(self) -> float:
        return self.evaluator.calls_left

    @property
    def n_calls(self) -> int:
        return int(self.counts()["n_calls"])

    def counts(self) -> dict[str, Any]:
        """Return the calls and runs of this analysis alone."""
        return self.evaluator.counts(self._counts_before)

    def sample(self, points: pd.DataFrame, repeat: Repeat = "counted") -> Evaluation:
        """Evaluate a sampler's points, in the user's units. ``on_nan`` says if failures raise."""
        evaluation = self.evaluator(points, repeat)
        if self.on_nan == "raise" and (bad := np.isnan(evaluation.values).any(axis=1)).any():
            raise self.evaluator.failure_error(points[bad], len(points), self._advice)
        return evaluation

    def __call__(self, u: Array) -> Array:
        """Evaluate a search's points through the cache. It may meet NaN, and step back."""
        return self.evaluator.cached(self.physical(u))

    def stencil(self, u: Array, step: float) -> tuple[Array, Array]:
        """Return a point with its forward differences, and their values, from one batch.

        Such a batch cannot show a model that mixes its rows, so no calls are left for that check,
        which would take a fifth of a formula's time to find that out.
        """
        if (key := (u.tobytes(), step)) not in self._stencils:
            points = u + step * np.eye(self.dimension + 1, self.dimension, -1)
            x = self.physical(points)
            with self.evaluator.stage(self.dimension + (self.evaluator.lookup(x[0]) is None)):
                self._stencils[key] = points, self.evaluator.cached(x)
        return self._stencils[key]

    def physical(self, u: Array) -> Array:
        """Return the points of a search in the user's units."""
        keys = [row.tobytes() for row in u + 0.0]
        if new := {key: row for key, row in zip(keys, u, strict=True) if key not in self._physical}:
            x = physical_rows(self.inputs, np.array([*new.values()]))
            self._physical.update(zip(new, x, strict=True))
        return np.array([self._physical[key] for key in keys])

    def failure_error(self, u: Array) -> ModelError:
        """Return the error for failed points that a search cannot do without."""
        return self.evaluator.failure_error(self.inputs.from_standard(u), len(u))

    def failed_points(self) -> Array:
        """Return the points of searches at which the model failed."""
        known = {key: self.evaluator.lookup(x) for key, x in self._physical.items()}
        keys = [key for key, y in known.items() if y is not None and np.isnan(y).any()]
        return np.frombuffer(b"".join(keys)).reshape(-1, self.dimension)

    def design_point_notes(self, u: Array) -> list[str]:
        """Tell of failed runs, and of a surrogate that extrapolated at the design point ``u``."""
        evaluator = self.evaluator
        x = physical_rows(self.inputs, np.atleast_2d(u)) if evaluator.outside_names else None
        return evaluator.failure_note() + evaluator.outside_note("The design point lies", x)

    def own_gradient(self, u: Array, mode: int) -> Array | None:
        """Return the model's own gradient in standard space, if it offers one for this mode."""
        if self.gradient is None:
            return None
        answer = self.evaluator.call_gradient(self.gradient, self.physical(u[None])[0])
        if _is_by_output(answer, self.outputs[mode]):
            answer = answer[self.outputs[mode]]
        elif len(self.outputs) > 1:
            return None
        return np.asarray(_by_variable(answer, self.inputs) @ jacobian(self.inputs, u))


class SlicedLimitState(StandardLimitState):
    """A limit state with some standard normal variables held at those of ``u``."""

    def __init__(self, whole: StandardLimitState, u: Array, held: Array) -> None:
        super().__init__(whole.evaluator, whole.inputs)
        self.gradient, self.dimension = None, int((~held).sum())
        self._whole, self._u, self._free = whole, u, ~held

    def embed(self, u: Array) -> Array:
        points = np.tile(self._u, (len(u), 1))
        points[:, self._free] = u
        return points

    def physical(self, u: Array) -> Array:
        return self._whole.physical(self.embed(u))

    def failure_error(self, u: Array) -> ModelError:
        return self._whole.failure_error(self.embed(u))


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
        gradient = np.array([np.ravel(answer.get(name, 0.0))[0] for name in inputs.random_names])
    else:
        gradient = np.ravel(answer)
        if len(gradient) == len(inputs):
            gradient = gradient[[name in inputs.marginals for name in inputs]]
    gradient = pd.to_numeric(gradient, errors="coerce")
    if len(gradient) != inputs.dimension or not np.isfinite(gradient).all():
        raise ModelError(
            "The gradient must give a finite derivative for each variable, by name or in the "
            f"order of the inputs, not {answer!r}."
        )
    return np.asarray(gradient, dtype=float)


def random_rows(inputs: Inputs, u: Array) -> Array:
    """Map rows of ``u`` to the random variables' values.

    This is `Inputs.from_standard` without the table, which costs more than a search's few points.
    """
    scores = inputs._dependence.transform(u, forward=True)
    x = np.empty(scores.shape[::-1])
    for row, marginal, z in zip(x, inputs.marginals.values(), scores.T, strict=True):
        row[:] = marginal.from_standard(z)
    return x.T


def physical_rows(inputs: Inputs, u: Array) -> Array:
    """Like `random_rows`, with a column for each constant too."""
    x = random_rows(inputs, u)
    if len(inputs) == inputs.dimension:
        return x
    columns, constants = iter(x.T), inputs.constants
    return np.column_stack(
        [np.full(len(x), constants[k]) if k in constants else next(columns) for k in inputs]
    )


def jacobian(inputs: Inputs, u: Array) -> Array:
    """Return dx/du at one point, a row for each random variable."""
    step = 1e-4 * np.eye(len(u))
    x = random_rows(inputs, np.concatenate([u + step, u - step]))
    with np.errstate(invalid="ignore"):  # Far out, a heavy tail overflows.
        return np.asarray((x[: len(u)] - x[len(u) :]).T / 2e-4)
