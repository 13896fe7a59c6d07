"""One surrogate over the whole design space (Su 2001, section 4.2)."""

from dataclasses import dataclass, replace
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._methods.slp.trust_region import LocalSurfaces
from designpoint.optimization._rbdo.goal import Goal, Iterate

from . import subproblem

_RUNS_PER_TERM, _MIN_RUNS, _BUDGET = 3, 40, 0.7
"""The default design leaves the rest of the budget for the corrections and the check."""


@dataclass
class GlobalSurface(LocalSurfaces):
    """Optimise on one fit of ``estimator``. Local surfaces then confirm or correct its optimum."""

    estimator: Any = None
    n_samples: int | None = None

    def solve(self, goal: Goal, z: Array) -> Iterate:
        if self.surrogate is not None:
            return super().solve(goal, z)
        self.surrogate = self._fit(goal, z)
        function = subproblem.predictor(self.model, self.surrogate)
        optimum = subproblem.solve_on(function, self.model, goal, z)
        predicted = self.record(replace(optimum.iterate, predicted=True))
        found = self.confirm(optimum, z)
        cost, beta = goal.space.cost(predicted.z), predicted.betas.min()
        cost_differs = abs(cost - goal.space.cost(found.z)) > 10 * goal.negligible(found.z)
        if cost_differs or abs(beta - found.betas.min()) > 0.1:
            self.notes = (
                f"The global surface predicted the cost {cost:.6g} at beta = {beta:.3g}, which "
                "runs did not bear out. Local surfaces went on from its optimum.",
            )
        return found

    def _fit(self, goal: Goal, z: Array) -> Any:
        from sklearn.base import clone

        from designpoint.surrogates import ResponseSurface

        model, k = self.model, int(self.model.varying.sum())
        n_terms = (k + 1) * (k + 2) // 2
        n = int(min(max(_RUNS_PER_TERM * n_terms, _MIN_RUNS), _BUDGET * model.evaluator.calls_left))
        n = n if self.n_samples is None else checks.count("n_samples", self.n_samples)
        if n < (least := n_terms + 1 if self.estimator is None else k + 2):
            raise InputError(
                f"A global surface in {k} variables needs at least {least} runs, and would get "
                f"{n}. Raise max_calls and n_samples, or use method='local_surface'."
            )
        model.evaluate(subproblem.initial_design(model, goal, z, 1.0, n, self.rng))
        surrogate = ResponseSurface(degree=2) if self.estimator is None else clone(self.estimator)
        return subproblem.fit(surrogate, model, *model.evaluator.runs())
