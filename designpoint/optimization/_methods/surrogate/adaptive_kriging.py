"""One Kriging model over the design and the random variables, refined where it decides the optimum.

The true model is run where the prediction uncertainty could change the optimum: at the target
points that may bind, and at those of a nearby design that may be better. Kriging on few runs can be
sure and wrong, so local linear models verify the result.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from designpoint._core import enrichment
from designpoint._core.errors import InputError
from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.optimization._methods.slp.trust_region import LocalSurfaces
from designpoint.optimization._nlp.slsqp import Rows
from designpoint.optimization._nlp.subproblem import FEASIBLE
from designpoint.optimization._rbdo.decoupled_loop import Assessment
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.target_points import TargetPoints

from . import subproblem

_MAX_RADIUS, _MIN_RADIUS = 0.25, 0.04
"""The trust region in the scaled design, within which the surrogate is optimised."""
_LOWER, _UPPER = -2.0, 1.5
"""The confidence bounds, in Kriging's stds, for a point that may bind and for a better design."""
_CERTAIN = 0.02
"""A prediction uncertainty of a performance measure, in units of β, that needs no run."""
_BATCH = 0.3
"""A batch takes the points whose uncertainty is at least this fraction of the greatest."""
_OUTLIER = 7.0
"""First runs this many median deviations from the rest, as near a pole, would bend the fit."""
_MAX_ITERATIONS = 100


class _Estimate(NamedTuple):
    """The surrogate's ``optimum``, the next ``radius``, and the ``batch`` of points to run."""

    optimum: Assessment
    radius: float
    at_boundary: bool
    batch: Array


@dataclass
class AdaptiveKriging(LocalSurfaces):
    """Follow the surrogate's optimum through the enrichment loop, then confirm it."""

    def solve(self, goal: Goal, z: Array) -> Iterate:
        model, evaluator, k = self.model, self.model.evaluator, int(self.model.varying.sum())
        n, for_confirmation = max(8, k + 4 + k // 2), 2 * k + 6
        if self.surrogate is not None or evaluator.calls_left < n + for_confirmation:
            return super().solve(goal, z)
        first = subproblem.initial_design(model, goal, z, 0.6 * _MAX_RADIUS, n, self.rng)
        outliers = first[_outlying_rows(np.nan_to_num(model.evaluate(first)))]
        budget = evaluator.n_calls + min(evaluator.calls_left - for_confirmation, 6 * k + 30)
        max_designs, n_failed = len(self.history) + _MAX_ITERATIONS, evaluator.n_failed

        def trust_region(last: _Estimate | None) -> tuple[Goal, Array, float]:
            if last is None:
                return goal, z, _MAX_RADIUS
            return last.optimum.goal, last.optimum.iterate.z, last.radius

        def stopping_rule(estimate: _Estimate) -> Status | None:
            # Kriging learns nothing from a failed run, but the move limits of local surfaces do.
            if evaluator.n_failed > n_failed:
                return "failed_runs"
            if evaluator.n_calls + len(estimate.batch) > budget or len(self.history) > max_designs:
                return "budget"
            return None if len(estimate.batch) or estimate.at_boundary else "converged"

        self.surrogate, estimate, _ = enrichment.enrich(
            first,
            surrogate=lambda x, last: self._fit_near(x, outliers, *trust_region(last)),
            estimator=lambda kriging, last: self._estimate(kriging, last, *trust_region(last)),
            learning_function=lambda _, estimate: estimate.batch,
            stopping_rule=stopping_rule,
        )
        return self.confirm(estimate.optimum, z)

    def _fit_near(self, new: Array, outliers: Array, goal: Goal, z: Array, radius: float) -> Any:
        """Fit to the runs nearest the design, since far ones can spoil the length scales."""
        from designpoint.surrogates import Kriging

        model, center = self.model, np.zeros(self.model.dimension)
        if len(new):
            model.evaluate(new)
        (x, y), reach = model.evaluator.runs(), max(float(np.abs(goal.target_betas).max()), 1.0)
        kept = ~(x[:, None] == outliers).all(axis=2).any(axis=1)
        x, y = x[kept], y[kept]
        extent = radius * np.abs(model.by_design(z, center)).sum(axis=1)
        extent += reach * np.linalg.norm(model.by_random(z, center), axis=1)
        offsets = (x - model.points(z)) / np.where(extent > 0, extent, np.inf)
        distance = np.abs(offsets[:, model.varying]).max(axis=1)
        n = max(8 * model.varying.sum() + 8, (distance < 2).sum())
        rows = np.sort(np.argsort(distance, kind="stable")[:n])
        near = x[rows], y[rows]
        try:
            return subproblem.fit(Kriging(kernel="gaussian", trend="linear"), model, *near)
        except InputError:  # Variables that move in step leave a linear trend undetermined.
            return subproblem.fit(Kriging(kernel="gaussian"), model, *near)

    def _estimate(
        self, kriging: Any, last: _Estimate | None, goal: Goal, z: Array, radius: float
    ) -> _Estimate:
        """Optimise on the surrogate, and find the points whose uncertainty could change that."""
        mean = subproblem.predictor(self.model, kriging)
        earlier = last.optimum.points if last else None
        optimum = subproblem.solve_on(mean, self.model, goal, z, radius, earlier)
        move = float(np.abs(self.record(replace(optimum.iterate, predicted=True)).z - z).max())
        batch = self._batch(kriging, *self._candidates(kriging, optimum, radius))
        next_radius = float(np.clip(2 * move, max(_MIN_RADIUS, 0.7 * radius), _MAX_RADIUS))
        return _Estimate(optimum, next_radius, move > 0.9 * radius, batch)

    def _bound(self, kriging: Any, k: float) -> Rows:
        """Return the function that lies ``k`` standard deviations above Kriging's mean."""

        def at(x: Array) -> Array:
            mean, std = enrichment.predict(kriging, self.model.table(x))
            return mean + k * std

        return at

    def _candidates(
        self, kriging: Any, optimum: Assessment, radius: float
    ) -> tuple[Array, TargetPoints]:
        """Return the target points that may bind, and those of a design that may be better."""
        model, (_, goal, points, measures), z = self.model, optimum, optimum.iterate.z
        least = min(float(measures.min()), 0.0) if goal.least_cost else measures.min()
        lower = points.measures(model, self._bound(kriging, _LOWER), goal)(z[None])[0]
        critical = points.take(lower < least - 2 * _CERTAIN)
        optimistic = points.measures(model, self._bound(kriging, _UPPER), goal)
        better = subproblem.step_on(goal, optimistic, z, z, radius)
        if goal.least_cost and least > -FEASIBLE:
            promising = goal.space.cost(z) - goal.space.cost(better) > 2 * goal.negligible(z)
        else:
            gain = optimistic(better[None]).min() - least
            promising = gain > 2 * _CERTAIN + 0.02 * abs(min(least, 0))
        mean = points.measures(model, subproblem.predictor(model, kriging), goal)(better[None])[0]
        binding = points.take(promising & (mean < max(mean.min(), least) + _CERTAIN))
        x = np.vstack([critical.points(model, z, goal), binding.points(model, better, goal)])
        return x, critical.join(binding)

    def _batch(self, kriging: Any, x: Array, points: TargetPoints) -> Array:
        """Pick in turn the most uncertain point, given runs at those already picked."""
        new = np.array([self.model.evaluator.lookup(row) is None for row in x])

        def uncertainty(covariance: Array, _: Array, mode: int) -> Array:
            # A noisy solver's own variance does not shrink with runs.
            variance = np.diag(covariance) - 1.5 * np.atleast_1d(kriging.noise_)[mode] ** 2
            std = np.sqrt(variance.clip(0)) / points.scales
            return np.where(new & (points.modes == mode), std, 0)

        rows, least = [], _CERTAIN / 4
        picks = enrichment.greedy_batch(kriging, self.model.table(x), points.modes, uncertainty)
        for row, score in picks:
            if score <= least:
                break
            rows.append(row)
            least = max(least, _BATCH * score)
        return x[rows]


def _outlying_rows(y: Array) -> list[int]:
    """Return the runs that lie far from the rest in any output: at most one in eight."""
    usual = np.median(gaps := np.abs(y - np.median(y, axis=0)), axis=0)
    scores = (gaps / np.where(usual > 0, usual, np.inf)).max(axis=1)
    return [row for row in np.argsort(-scores)[: len(y) // 8] if scores[row] > _OUTLIER]
