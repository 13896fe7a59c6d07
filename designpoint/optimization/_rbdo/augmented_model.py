"""The limit state as a function of both the design and the standard normal variables."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array, Model
from designpoint.optimization._nlp.design_evaluator import DesignEvaluator
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._problem import describe, random_inputs
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState


class AugmentedModel:
    """Maps a scaled design ``z`` and standard normal values ``u`` to the evaluator's points.

    A point has a column for each input, then one for each design variable whose name is not also
    an input's. A ``model`` stands in for the problem's limit state.
    """

    n_cases = 1
    """The runs that one point takes."""

    def __init__(
        self, space: DesignSpace, max_calls: int | None, model: Model | None = None
    ) -> None:
        self.space = space.with_cost(lambda z: float(self.costs(self.mean_point(z))[0]))
        self._set_columns()
        self.evaluator = DesignEvaluator(space, max_calls, self.columns, model)
        self.evaluator.random = self._names[1]

    def _set_columns(self) -> None:
        space = self.space
        self._inputs = lru_cache(maxsize=256)(self._build_inputs)
        self._names: tuple[list[str], ...] = ()
        first, rest = self._inputs(space.start.tobytes())
        self._names, self.dimension = _names(first), first.dimension
        self.columns = first.names + list(rest)
        self.is_random = np.isin(self.columns, first.random_names)
        u = np.ones((1, self.dimension))
        moves = [(z, np.where(space.continuous, 1 - z, z)) for z in space.spread(4)]
        self._moved = np.any(
            [self.points(a, u)[0] != self.points(b, u)[0] for a, b in moves], axis=0
        )
        means = (self.by_design(space.start, u[0])[self.is_random] != 0).any(axis=0)
        self.unused = np.isin(self.columns, np.array(space.names)[means]) & ~self.is_random
        """The design variables that act through a mean. They are taken to act in no other way,
        until a run shows that they do."""

    @property
    def design_dependent(self) -> Array:
        """The columns that the continuous design variables move and the limit state may read."""
        return np.asarray(self._moved & ~self.unused)

    @property
    def varying(self) -> Array:
        return np.asarray(self.is_random | self.design_dependent)

    def _build_inputs(self, key: bytes) -> tuple[Inputs, dict[str, float]]:
        z = np.frombuffer(key)
        try:
            return self._checked_inputs(z)
        except InputError as refusal:
            # A bound of 0 leaves a variable with a fixed c.o.v. no variance; just inside it has.
            try:
                return self._checked_inputs(z.clip(1e-6, 1 - 1e-6))
            except InputError:
                raise refusal from None

    def _checked_inputs(self, z: Array) -> tuple[Inputs, dict[str, float]]:
        inputs = random_inputs(self.space.problem, design := self.space.design(z))
        if self._names and _names(inputs) != self._names:
            raise InputError(
                f"inputs must give the same variables, in the same order, for every design. At "
                f"{describe(design)} they are {checks.listing(inputs.random_names, most=40)}"
                + f", of which {len(inputs.discrete_names)} are discrete"
                * (inputs.discrete_names != self._names[2])
                + "."
            )
        return inputs, {k: v for k, v in self.space.numbers(design).items() if k not in inputs}

    def inputs(self, z: Array) -> Inputs:
        return self._inputs(z.tobytes())[0]

    @property
    def n_outputs(self) -> int:
        """The number of outputs at a point, without a cost."""
        return self.n_cases * len(self.evaluator.outputs)

    def radii(self, betas: Array, z: Array) -> Array:
        """Return how far from the origin each output must hold, for the modes' targets."""
        return betas

    def mode_betas(self, z: Array, betas: Array) -> Array:
        """Return the modes' indices, given those of the outputs."""
        return betas

    def runs(self, x: Array) -> Array:
        """Return the evaluator's rows for these points."""
        return x

    def is_solved(self, point: Array) -> bool:
        return all(self.evaluator.lookup(run) is not None for run in self.runs(point[None]))

    def evaluate(self, x: Array, *, required: bool = False) -> Array:
        """Return the outputs at points. Failed runs give NaN, or raise if they are ``required``."""
        return self.evaluator.cached_finite(x, required=required)

    def costs(self, x: Array) -> Array:
        return self.evaluator.costs(x)

    def points(self, z: Array, u: Array | None = None) -> Array:
        """Return the points of one design at rows of standard normal values, or at the medians."""
        inputs, rest = self._inputs(z.tobytes())
        x = inputs.from_standard(np.zeros((1, self.dimension)) if u is None else u).to_numpy()
        return np.hstack([x, np.tile(list(rest.values()), (len(x), 1))])

    def mean_scores(self, z: Array) -> Array:
        """Return the standard normal values of the inputs' means, as a row."""
        inputs = self._inputs(z.tobytes())[0]
        return inputs.to_standard(inputs.mean.to_frame().T)

    def mean_point(self, z: Array) -> Array:
        """Return the point at which a cost is taken from the solver, as a row."""
        x = self.points(z)
        x[0, self.is_random] = self._inputs(z.tobytes())[0].mean[self._names[1]]
        return x

    def all_outputs(self, x: Array) -> Array:
        """Return the modes at points, and then the cost if the solver gives it."""
        y = self.evaluate(x)
        return np.column_stack([y, self.costs(x)]) if self.space.cost_output else y

    def along_design(self, z: Array, u: Array) -> Callable[[Array], Array]:
        """Return the function that gives the points at ``u`` for each row of designs near ``z``.

        It is linear, since building the inputs anew would take most of a search's time. That is
        exact for a design variable that is a mean.
        """
        x, fractions = self.points(z, u), self.space.fractions
        steps = np.where(z > 0.5, -1e-6, 1e-6)
        slopes = np.array([self.points(moved, u) - x for moved in z + np.diag(steps)])
        slopes /= (fractions(z + steps) - fractions(z))[:, None, None]
        return lambda rows: x + np.tensordot(fractions(rows) - fractions(z), slopes, 1)

    @property
    def output_names(self) -> list[str]:
        return [*self.evaluator.outputs, *filter(None, [self.space.cost_output])]

    def fit(self, surrogate: Any, x: Array, y: Array) -> Any:
        """Fit a surrogate to the varying columns of runs, and to `all_outputs`."""
        table = pd.DataFrame(x[:, self.varying], columns=self.evaluator.columns[self.varying])
        return surrogate.fit(table, pd.DataFrame(y, columns=self.output_names).squeeze(axis=1))

    def by_design(self, z: Array, u: Array) -> Array:
        """Return the Jacobian of a point by the design: a row per column."""
        return differences(lambda rows: np.vstack([self.points(r, u) for r in rows]), z, 1e-6)

    def by_random(self, z: Array, u: Array) -> Array:
        """Return the Jacobian of a point by the standard normal values: a row per column."""
        x = self.points(z, u + 1e-5 * np.eye(len(u) + 1, len(u), -1))
        return np.asarray((x[1:] - x[0]).T / 1e-5)

    def limit_state(self, z: Array) -> StandardLimitState:
        """Return the limit state of one design for the methods of `reliability`."""
        inputs, rest = self._inputs(z.tobytes())
        return StandardLimitState(self.evaluator, inputs | rest if rest else inputs)

    def with_unused_moved(self, z: Array, x: Array) -> Array:
        """Return points of the design ``z`` with the `unused` columns of another."""
        # Unequal steps, so that two variables cannot cancel.
        steps = self.space.steps(z, 0.1) * np.where(z > 0.5, -1, 1) * np.linspace(1, 2, len(z))
        return np.where(self.unused, self.points(z + steps * self.space.continuous), x)


def _names(inputs: Inputs) -> tuple[list[str], ...]:
    return inputs.names, inputs.random_names, inputs.discrete_names
