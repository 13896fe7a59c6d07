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
from designpoint.reliability._form.component import ComponentLimitState, generic_directions
from designpoint.reliability._form.multistart import MultiStartSearch
from designpoint.reliability._form.sphere_search import rotate

from .augmented_model import AugmentedModel
from .goal import Goal, Iterate
from .target_points import ACTIVE

_NEAR, _RELEVANT = 0.5, 4.0
"""A mode within the first of the deciding β must be verified. Beyond the second it gets no runs."""
_WORSE = 0.01
"""A check must lower β by this much to count as a finding."""
_ROTATIONS = (0.35, 2.0, -0.35, 1.0, -1.0, 0.6)
"""The angles, in right angles, from a design point to its trial points. Near ones find a saddle,
and far ones a second failure region."""
_MIN_SAMPLES, _MAX_SAMPLES = 200, 1_000_000
_SAMPLING_MARGIN = 4 * FEASIBLE
"""A sampled β is corrected this far past its target, so that the next round does not fall short."""


def by_trial_points(model: AugmentedModel, goal: Goal, iterate: Iterate, n: int) -> Iterate:
    """Run ``n`` or more points on the spheres, and follow other modes out to where they fail."""
    z, betas, directions = iterate.z, iterate.betas.copy(), iterate.directions.copy()
    center, excess = model.evaluate(model.points(z), required=True)[0], goal.excess(iterate)
    estimated = ~iterate.checked & (excess > ACTIVE) & (excess < _RELEVANT)
    for mode in np.flatnonzero(estimated).tolist():
        betas[mode] = _secant_search(model, z, mode, directions[mode], betas[mode], center[mode])
    if (inside := (center < 0) & (betas > 0)).any():
        # The medians fail though the sphere holds, so the design sits inside a failure region.
        return replace(iterate, betas=np.where(inside, np.nan, betas), status="unverified")
    if not len(deciding := np.flatnonzero((excess < _NEAR) & (betas > 0))):
        return replace(iterate, betas=betas)
    owners, rays = [], []
    for i, aside in enumerate(generic_directions(model.dimension, max(n, 2 * len(deciding)))):
        owners.append(mode := deciding[i % len(deciding)])
        own, angle = directions[mode], _ROTATIONS[i // len(deciding)]
        size = np.linalg.norm(across := aside - own * (own @ aside))
        rays.append(rotate(own, across / size, angle) if size > 1e-6 and angle < 2 else -own)
    radii, checked = betas[owners], iterate.checked.copy()
    values = model.evaluate(model.points(z, radii[:, None] * np.array(rays)))
    for mode in np.flatnonzero((values < 0).any(axis=0) & (center > 0)).tolist():
        failed = np.flatnonzero(values[:, mode] < 0)
        guesses = radii[failed] * center[mode] / (center[mode] - values[failed, mode])
        if guesses.min() < betas[mode] - _WORSE:
            betas[mode], directions[mode] = guesses.min(), rays[failed[guesses.argmin()]]
            checked[mode] = False
    status = "failed_runs" if np.isnan(values).all() else iterate.status
    return replace(iterate, betas=betas, directions=directions, checked=checked, status=status)


def _secant_search(
    model: AugmentedModel, z: Array, mode: int, direction: Array, guess: float, center: float
) -> float:
    """Improve the distance to the limit state along a ray by a few secant steps."""
    last, last_value = 0.0, center
    for _ in range(3):
        value = model.evaluate(model.points(z, guess * direction))[0, mode]
        if not value * np.sign(guess - last) < last_value * np.sign(guess - last):
            break
        step = np.clip(value * (guess - last) / (last_value - value), -guess / 2, guess)
        last, last_value, guess = guess, value, guess + step
        if abs(step) < 0.03 * guess or guess > 12:
            break
    return float(guess)


def by_form(model: AugmentedModel, goal: Goal, iterate: Iterate, *, check: bool = True) -> Iterate:
    """Run FORM on each mode, with its search for nearer design points where they could matter."""
    g, excess = model.limit_state(iterate.z), goal.excess(iterate)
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
    return _verified(goal, replace(iterate, betas=betas, directions=directions), checked)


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
    # Only a shortfall that sampling error does not explain is corrected.
    upper = -special.ndtri([max(mode.interval[0], 1e-300) for mode in modes])
    short = sure & (betas < goal.targets - np.minimum((upper - betas) / 4, _SAMPLING_MARGIN))
    raised = goal.corrected(np.where(short, goal.targets - betas + _SAMPLING_MARGIN, 0))
    found = _verified(goal, replace(iterate, betas=betas), sure)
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
