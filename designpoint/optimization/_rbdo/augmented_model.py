"""The limit state as a function of both the design and the standard normal variables."""

from functools import lru_cache

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._problem import describe, random_inputs
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState


class AugmentedModel:
    """Maps a scaled design ``z`` and standard normal values ``u`` to the evaluator's points.

    A point has a column for each input, then one for each design variable whose name is not also
    an input's.
    """

    def __init__(self, space: DesignSpace, max_calls: int | None) -> None:
        self.space, self._inputs = space, lru_cache(maxsize=256)(self._build_inputs)
        self._names: tuple[list[str], ...] = ()
        first = self._inputs(space.start.tobytes())[0]
        self._names, self.dimension = (first.names, first.random_names), first.dimension
        self.columns = first.names + [name for name in space.problem.design if name not in first]
        limit_state = space.problem.limit_state
        self.evaluator = Evaluator(limit_state, max_calls=max_calls, columns=self.columns)
        self.evaluate, self.evaluator.random = self.evaluator.cached_finite, first.random_names
        self.is_random = np.isin(self.columns, first.random_names)
        u = np.ones((1, self.dimension))
        self._moved = np.ptp([self.points(z, u)[0] for z in space.spread(3)], axis=0) > 0
        self._unused = np.zeros(len(self.columns), dtype=bool)

    @property
    def design_dependent(self) -> Array:
        """The columns that the design moves and the limit state may read."""
        return np.asarray(self._moved & ~self._unused)

    @property
    def varying(self) -> Array:
        return np.asarray(self.is_random | self.design_dependent)

    def _build_inputs(self, key: bytes) -> tuple[Inputs, dict[str, float]]:
        z = np.frombuffer(key)
        try:
            inputs = random_inputs(self.space.problem, design := self.space.design(z))
        except InputError as refusal:
            # A bound of 0 leaves a variable with a fixed c.o.v. no variance; just inside it has.
            try:
                design = self.space.design(z.clip(1e-6, 1 - 1e-6))
                inputs = random_inputs(self.space.problem, design)
            except InputError:
                raise refusal from None
        if self._names and (inputs.names, inputs.random_names) != self._names:
            raise InputError(
                f"inputs must give the same variables, in the same order, for every design. At "
                f"{describe(design)} they are {checks.listing(inputs.random_names, most=40)}."
            )
        return inputs, {name: value for name, value in design.items() if name not in inputs}

    def points(self, z: Array, u: Array | None = None) -> Array:
        """Return the points of one design at rows of standard normal values, or at the medians."""
        inputs, rest = self._inputs(z.tobytes())
        x = inputs.from_standard(np.zeros((1, self.dimension)) if u is None else u).to_numpy()
        return np.hstack([x, np.tile(list(rest.values()), (len(x), 1))])

    def table(self, x: Array) -> pd.DataFrame:
        """Return the varying columns of points, as a surrogate takes them."""
        return pd.DataFrame(x[:, self.varying], columns=self.evaluator.columns[self.varying])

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

    def drop_unused_columns(self, z: Array) -> None:
        """Drop the design variables that act only through a mean: one run tells for all."""
        means = (self.by_design(z, np.ones(self.dimension))[self.is_random] != 0).any(axis=0)
        self._unused = np.isin(self.columns, np.array(self.space.names)[means]) & ~self.is_random
        self.restore_used_columns(z, np.zeros(self.dimension))

    def restore_used_columns(self, z: Array, u: Array) -> bool:
        """Take the dropped columns back if they have an effect at this point, and say so."""
        if not self._unused.any():
            return False
        # Unequal steps, so that two variables cannot cancel.
        x, step = self.points(z, u), np.where(z > 0.5, -1, 1) * np.linspace(0.01, 0.02, len(z))
        moved = np.where(self._unused, self.points(z + step, u), x)
        used = not np.array_equal(*self.evaluate(np.vstack([x, moved])))
        self._unused &= not used
        return used
