"""Robust design (Kriegesmann 2012, section 4.8 and chapters 8 and 9)."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.model_outputs import by_output
from designpoint._core.result import Analysis, Status, result
from designpoint._core.types import Array, Seed
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.differential_evolution import Screening, evolve
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._nlp.subproblem import FEASIBLE, best_design
from designpoint.optimization._problem import Design, Problem, by_mode
from designpoint.optimization._results import history_table

from .objectives import Measure, Measures

_STEP = 5e-4
"""The difference step in the scaled design: long enough for a solver's printed digits."""


@result
class RobustResult(Analysis):
    """The best ``design`` found, and its design ``value`` (a Series for several outputs).

    ``nominal`` is the model's value at the means, and ``analysis`` the result of `moments` or
    `worst_case` there. ``history`` has each design that was the best so far.
    """

    design: pd.Series
    cost: float | None
    value: Any
    nominal: Any
    feasible: bool
    active: tuple[str, ...]
    analysis: Any = field(repr=False)
    history: pd.DataFrame = field(repr=False)


def robust_design(
    problem: Problem,
    *,
    b: float = 3.0,
    order: int = 2,
    required: float | Mapping[str, float] | None = None,
    max_cost: float | None = None,
    method: str | None = None,
    start: Design | None = None,
    n_starts: int = 5,
    max_calls: int | None = None,
    tolerance: float = 1e-3,
    rng: Seed = 0,
) -> RobustResult:
    """Maximise the design value μ - ``b`` σ, or the worst case if the inputs are an `Ellipsoid`.

    Here the problem's ``limit_state`` may be a capacity, such as a buckling load. Of several
    outputs, the least design value counts.

    Args:
        order: 1 takes the moments by FOSM, 2 by ISOA. It is also the order of `worst_case`.
        required: instead, find the least cost at which each design value is at least this.
        method: "gradient", from ``n_starts`` starts, or "evolution", the default if a variable is
            discrete. Evolution skips the analysis where the run at the means is too low already.
        max_cost, start, max_calls, tolerance, rng: as in `maximize_reliability`.
    """
    space, generator = DesignSpace(problem, start, max_cost), checks.generator(rng)
    checks.one_of("order", order, (1, 2))
    checks.fraction("tolerance", tolerance)
    n_starts = checks.count("n_starts", n_starts)
    method = method or ("evolution" if space.choices else "gradient")
    checks.one_of("method", method, ("gradient", "evolution"))
    if method == "gradient":
        space.require_continuous()
    if checks.finite("b", b) < 0:
        raise InputError(f"b must be at least 0, not {b:g}. To minimise, negate the model.")
    if required is not None:
        space.require_cost()
        for value in dict(required).values() if hasattr(required, "items") else [required]:  # type: ignore[arg-type]
            checks.finite("required", value)
    measures = Measures(space, b, order, max_calls)
    try:
        goal = _Goal(measures, required)
    except BudgetExhausted:
        raise ConvergenceError(
            f"max_calls = {max_calls} is too few to analyse one design."
        ) from None
    notes = []
    try:
        if method == "evolution":
            screening = Screening(goal.space, goal.bound, goal.margin, least_cost=goal.least_cost)
            measures.at(evolve(screening, space.start, tolerance, generator))
        else:
            notes += _maximize_from_starts(goal, n_starts, tolerance, generator)
    except BudgetExhausted:
        notes.append(f"max_calls = {max_calls} ended the search at its best design so far.")
        return _result(goal, method, "budget", notes)
    return _result(goal, method, "converged", notes)


class _Goal:
    """Turns design values into margins of about the size of a standard deviation."""

    def __init__(self, measures: Measures, required: Any) -> None:
        self.measures, self.space, self.least_cost = measures, measures.space, required is not None
        values = measures.at(self.space.start)
        nominal = measures.nominal(self.space.start)
        modes = measures.evaluator.outputs
        self.required = by_mode("required", 0 if required is None else required, modes)
        units = np.maximum(np.abs(nominal - values) / 3, 0.01 * np.abs(nominal))
        units = np.where(units > 0, units, units.max() or 1.0)
        self.units = units if self.least_cost else units[values.argmin()]

    def margins(self, values: Array) -> Array:
        return np.asarray((values - self.required) / self.units)

    def margin(self, z: Array) -> float:
        return float(self.margins(self.measures.at(z)).min())

    def bound(self, z: Array) -> float:
        return float(self.margins(self.measures.nominal(z)).min())

    def rank(self, measure: Measure) -> tuple[bool, float, float]:
        """Order designs, the best first."""
        least = float(self.margins(measure.values).min())
        met = self.least_cost and least > -FEASIBLE
        cost = self.space.cost(measure.z) if met else 0.0
        return bool(self.space.broken(measure.z)), -np.inf if met else -least, cost

    def best(self) -> Measure:
        return min(self.measures.seen.values(), key=self.rank)


def _maximize(goal: _Goal, z: Array, order: int, tolerance: float) -> Array:
    """Follow the gradient of the design value of that order.

    For p random and q design variables, the first order's takes the q + p q further runs of
    Kriegesmann (2012, section 4.8), whichever order the value has.
    """
    measures = goal.measures

    def for_gradient(rows: Array) -> Array:
        return goal.margins(np.array([measures.at(row, order=order, keep=False) for row in rows]))

    return best_design(
        goal.space,
        lambda rows: goal.margins(np.array([measures.at(row) for row in rows])),
        z,
        least_cost=goal.least_cost,
        jacobian=lambda at: differences(for_gradient, at, goal.space.steps(at, _STEP)),
        tolerance=tolerance,
    )


def _maximize_from_starts(
    goal: _Goal, n: int, tolerance: float, rng: np.random.Generator
) -> list[str]:
    space, measures = goal.space, goal.measures
    starts = [space.start, *map(space.admissible, space.spread(n - 1, rng) if n > 1 else [])]
    ends = [_maximize(goal, z, 1, tolerance) for z in starts if np.isfinite(measures.at(z)).all()]
    # That gradient leaves out how the curvature changes with the design, so its optimum is not
    # exact.
    best = _maximize(goal, goal.best().z, measures.order, tolerance / 100)
    scores = [
        space.cost(z) / space.cost_unit(best) * 30 if goal.least_cost else -goal.margin(z)
        for z in (best, *ends)
    ]
    if n > 1 and np.sum(np.array(scores[1:]) < scores[0] + 0.3) < 2:
        return ["No two starts led to this design, so a better one may exist. Raise n_starts."]
    return []


def _result(goal: _Goal, method: str, status: Status, notes: list[str]) -> RobustResult:
    space, measures, best = goal.space, goal.measures, goal.best()
    outputs, margins = measures.evaluator.outputs, goal.margins(best.values)
    missed = np.array(outputs)[goal.least_cost & (margins < -FEASIBLE)].tolist()
    if broken := space.broken(best.z):
        notes.append(f"No design was found that keeps {checks.listing(broken)}.")
    if missed:
        notes.append(
            f"{checks.listing(missed)} stays below what is required at every design tried."
        )
    notes += measures.evaluator.outside_note(
        "The final design lies", measures.centers(best.z)[0][0]
    )
    floor = min(margins.min(), 0) if goal.least_cost else margins.min()
    trail: list[Measure] = []
    for measure in measures.seen.values():
        if not trail or goal.rank(measure) < goal.rank(trail[-1]):
            trail.append(measure)
    rows = [
        [m.n_calls, space.cost(m.z), m.values.min(), *space.design(m.z).values()] for m in trail
    ]
    return RobustResult(
        design=pd.Series(space.design(best.z)),
        cost=None if space.problem.cost is None else space.cost(best.z),
        value=by_output(best.values, outputs),
        nominal=by_output(measures.known_nominal(best.z), outputs),
        feasible=not (missed or broken),
        active=(*np.array(outputs)[margins < floor + 0.05].tolist(), *space.active(best.z)),
        analysis=best.analysis,
        history=history_table(rows, ["n_calls", "cost", "value"], list(space.problem.design)),
        method=f"Robust design by {method}, {best.analysis.method}",
        **measures.evaluator.counts(),
        status=status,
        notes=(*notes, *measures.evaluator.failure_note(), *best.analysis.notes),
    )
