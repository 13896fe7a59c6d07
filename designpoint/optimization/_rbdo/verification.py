"""Checks of a final design on the true model, and the goal that corrects what they find."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from designpoint._core.errors import ModelError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import FEASIBLE
from designpoint.reliability import SamplingResult, importance_sampling
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._form.component import ComponentLimitState
from designpoint.reliability._form.multistart import MultiStartSearch

from .augmented_model import AugmentedModel
from .cases import CaseModel
from .goal import Goal, Iterate
from .target_points import joined_cases

_NEAR, _RELEVANT = 0.5, 4.0
"""A mode within the first of the deciding β must be verified. Beyond the second it gets no runs."""
_WORSE = 0.01
"""A check must lower β by this much to count as a finding."""
_MIN_SAMPLES, _MAX_SAMPLES = 200, 1_000_000
_SAMPLING_MARGIN = 4 * FEASIBLE
"""A sampled β is corrected this far past its target, so that the next round does not fall short."""


def by_form(model: AugmentedModel, goal: Goal, iterate: Iterate, *, check: bool = True) -> Iterate:
    """Run FORM on each mode, with its search for nearer design points where they could matter."""
    if not isinstance(model, CaseModel):
        return _by_form(model.limit_state(iterate.z), goal, iterate, check)
    z, n = iterate.z, len(goal.targets)
    found = Iterate.unknown(z, model.n_outputs, model.dimension)
    if not model.has_continuous:
        return joined_cases(
            model,
            replace(found, betas=np.where(model.evaluate(model.points(z))[0] > 0, np.inf, -np.inf)),
        )
    for case in range(model.n_cases):
        own = _by_form(
            model.limit_state(z, case), goal, Iterate.unknown(z, n, model.dimension), check
        )
        rows = slice(case * n, (case + 1) * n)
        found.betas[rows], found.directions[rows] = own.betas, own.directions
    return joined_cases(model, found)


def _by_form(g: StandardLimitState, goal: Goal, iterate: Iterate, check: bool) -> Iterate:
    excess = goal.excess(iterate)
    betas, directions = iterate.betas.copy(), iterate.directions.copy()
    checked = np.zeros(len(betas), dtype=bool)
    for mode, guess in enumerate(iterate.betas):
        try:
            search = MultiStartSearch(component := ComponentLimitState(g, mode))
            search.find_first(guess * directions[mode] if excess[mode] < 1 else None)
            if check and search.points and not excess[mode] > _RELEVANT:
                search.check()
        except ModelError:
            continue  # The estimate stands, and is marked as one.
        across = component.nearest_across
        if search.points:
            betas[mode], checked[mode] = component.sign * search.points[0].distance, True
            directions[mode] = component.sign * search.points[0].direction
        elif across is None:
            betas[mode] = component.sign * np.inf
        if across is not None and 0 < (distance := np.linalg.norm(across)) < betas[mode] - 0.3:
            betas[mode], directions[mode], checked[mode] = distance, across / distance, False
    if iterate.noise is not None:
        # Under noise a regression is the better estimate, unless FORM is clearly lower.
        kept = (iterate.noise[1] > 0) & (betas > iterate.betas - _WORSE - 3 * iterate.noise[1])
        betas[kept], checked[kept] = iterate.betas[kept], iterate.checked[kept]
    system_beta = float(np.minimum(iterate.system_beta, betas.min()))
    found = replace(iterate, betas=betas, directions=directions, system_beta=system_beta)
    return _verified(goal, found, checked)


def by_sampling(
    model: AugmentedModel, goal: Goal, iterate: Iterate, seed: int
) -> tuple[Iterate, SamplingResult, Goal | None]:
    """Replace FORM's indices by sampled ones. Where FORM was optimistic, correct the goal."""
    evaluator = model.evaluator
    if (calls := min(evaluator.calls_left, _MAX_SAMPLES)) < _MIN_SAMPLES:
        raise BudgetExhausted
    with evaluator.stage(calls):
        sampled = importance_sampling(evaluator, model.limit_state(iterate.z).inputs, rng=seed)
    modes = list(sampled.modes.values()) or [sampled]
    needed = [sampled, *compress(modes, goal.excess(iterate) < _NEAR)]
    if calls < _MAX_SAMPLES and any(part.status == "budget" for part in needed):
        raise BudgetExhausted
    sure = np.array([mode.converged for mode in modes])
    betas = np.where(sure, [mode.beta for mode in modes], iterate.betas)
    found = _verified(goal, replace(iterate, betas=betas), sure)
    found = replace(found, system_beta=sampled.beta if sampled.converged else found.system_beta)
    if goal.target == "system":
        modes, sure = [sampled] * len(modes), np.full(len(modes), sampled.converged)
        found = replace(found, status=found.status if sampled.converged else "unverified")
    # Only a shortfall that sampling error does not explain is corrected.
    upper = -special.ndtri([max(mode.interval[0], 1e-300) for mode in modes])
    gaps = goal.targets - goal.indices(found)
    short = sure & (gaps > np.minimum((upper - goal.indices(found)) / 4, _SAMPLING_MARGIN))
    raised = goal.corrected(np.where(short, gaps + _SAMPLING_MARGIN, 0))
    return found, sampled, raised if short.any() and goal.least_cost else None


def _verified(goal: Goal, iterate: Iterate, checked: Array) -> Iterate:
    """Withdraw a claim of convergence if the check did not converge on a mode near its target."""
    near = np.abs(iterate.betas - goal.target_betas) < _NEAR
    unverified = iterate.status == "converged" and (near & ~checked).any()
    return replace(iterate, checked=checked, status="unverified" if unverified else iterate.status)


def corrected_goal(goal: Goal, claimed: Iterate, found: Iterate) -> Goal | None:
    """Return a goal that holds what a check found a method to miss, or None if there is nothing."""
    reached = (claimed.betas - goal.base_betas).min()
    aims = replace(goal, offset=min(reached, 0) if goal.least_cost else reached).target_betas
    missed = np.flatnonzero(found.betas < aims - _WORSE / 2).tolist()
    for mode in missed:
        held = [claimed.directions[mode], *(ray for m, ray in goal.required if m == mode)]
        if (np.array(held) @ found.directions[mode]).max() < 0.999 and aims[mode] > 0:
            goal = replace(goal, required=(*goal.required, (mode, found.directions[mode])))
        else:
            goal = goal.corrected((aims[mode] - found.betas[mode]) * np.eye(len(aims))[mode])
    return goal if missed else None
