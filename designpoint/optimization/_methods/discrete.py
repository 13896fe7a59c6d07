"""Reliability-based design with discrete variables."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.differential_evolution import Screening, evolve
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.method import Method
from designpoint.optimization._rbdo.verification import by_form


class Evolution(Method):
    """Search by evolution. FORM runs only where the design is cheap enough and its medians hold."""

    def solve(self, goal: Goal, z: Array) -> Iterate:
        model, aims = self.model, goal.base_betas
        sizes = np.abs(model.evaluate(model.points(z), required=True)[0]) + 1e-300

        def bound(at: Array) -> float:
            values = model.evaluate(model.points(at))[0]
            return float(
                (model.mode_betas(at, np.where(values > 0, np.inf, values / sizes)) - aims).min()
            )

        def analyse(at: Array) -> Iterate:
            unknown = Iterate.unknown(at, len(aims), model.dimension)
            found = by_form(model, goal, unknown, check=False)
            if (found.betas - aims).min() >= (0 if goal.least_cost else screening.best_margin):
                # It would be the best so far, so look for design points that are nearer.
                found = by_form(model, goal, found)
            return self.record(found)

        def margin(at: Array) -> float:
            return float((analyse(at).betas - aims).min())

        screening = Screening(goal.space, bound, margin, least_cost=goal.least_cost)
        return replace(analyse(evolve(screening, z, goal.tolerance, self.rng)), status="converged")
