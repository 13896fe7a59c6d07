"""What a robust design maximises: the mean less b standard deviations, or the worst case."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.optimization._nlp.design_evaluator import DesignEvaluator
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._problem import random_inputs
from designpoint.reliability import Ellipsoid, moments, worst_case
from designpoint.reliability._moment_methods.mixture import Cases


class Measure(NamedTuple):
    """The design value of each output, and the analysis that gave it."""

    z: Array
    values: Array
    analysis: Any
    n_calls: int


class Measures:
    """Analyses designs through one evaluator, so that a gradient shares those of its value."""

    def __init__(self, space: DesignSpace, b: float, order: int, max_calls: int | None) -> None:
        self.space, self.b, self.order = space, b, order
        names = list(self._center(space.start).index)
        self.evaluator = DesignEvaluator(space, max_calls, names)
        self.space = space.with_cost(lambda z: float(self._mean(z, self.evaluator.costs)))
        self.seen: dict[bytes, Measure] = {}
        """The designs that were analysed to the full order."""

    def _center(self, z: Array) -> pd.Series:
        problem, design = self.space.problem, self.space.design(z)
        if isinstance(problem.inputs, Ellipsoid):
            own = problem.inputs.center.to_dict()
        else:
            inputs = random_inputs(problem, design)
            own = inputs.mean.to_dict() | dict(inputs.constants)
        rest = {k: v for k, v in self.space.numbers(design).items() if k not in own}
        return pd.Series(own | rest, dtype=float)

    def centers(self, z: Array) -> tuple[Array, Array]:
        """Return the points of a design with the inputs at their means, and their probabilities.

        A discrete variable cannot take its mean, so there is a point for each of its values.
        """
        center, problem = self._center(z)[self.evaluator.columns], self.space.problem
        if not isinstance(problem.inputs, Ellipsoid):
            inputs = random_inputs(problem, self.space.design(z))
            if inputs.discrete_names:
                values, probabilities = Cases.of(inputs)
                points = values.assign(**center.drop(values.columns))[center.index]
                return points.to_numpy(), probabilities
        return np.asarray(center)[None], np.ones(1)

    def _mean(self, z: Array, function: Callable[[Array], Array]) -> Any:
        points, probabilities = self.centers(z)
        return probabilities @ function(points)

    def nominal(self, z: Array) -> Array:
        """Return the outputs there."""
        return np.asarray(self._mean(z, self.evaluator.cached_finite))

    def known_nominal(self, z: Array) -> Array:
        """Like `nominal`, with NaN if that would take a run."""
        if any(self.evaluator.lookup(point) is None for point in self.centers(z)[0]):
            return np.full(len(self.evaluator.outputs), np.nan)
        return np.asarray(self._mean(z, self.evaluator.cached))

    def at(self, z: Array, *, order: int | None = None, keep: bool = True) -> Array:
        """Return the design values, or NaN if a run failed."""
        design, problem, order = self.space.design(z), self.space.problem, order or self.order
        evaluator, numbers = self.evaluator, self.space.numbers(design)

        def model(x: pd.DataFrame) -> pd.DataFrame:
            x = x.assign(**{name: value for name, value in numbers.items() if name not in x})
            y = evaluator.cached_finite(x[evaluator.columns].to_numpy(dtype=float), required=True)
            return pd.DataFrame(y, x.index, self.evaluator.outputs)

        analysis: Any
        try:
            if isinstance(problem.inputs, Ellipsoid):
                analysis = worst_case(model, problem.inputs, order=order, check=order == self.order)
                values = np.atleast_1d(analysis.value if order == self.order else analysis.estimate)
            else:
                method = "fosm" if order == 1 else "isoa"
                analysis = moments(model, random_inputs(problem, design), method)
                values = np.atleast_1d(analysis.mean - self.b * analysis.std)
        except ModelError:
            if not self.seen:
                raise
            return np.full(len(self.evaluator.outputs), np.nan)
        if keep and order == self.order:
            measure = Measure(z.copy(), values, analysis, evaluator.n_calls)
            self.seen.setdefault(z.tobytes(), measure)
        return values
