"""From a method's answer to one that can be accepted: restarts, checks and corrections."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array
from designpoint.reliability import SamplingResult

from ._methods.slp.form_error import MANY_VARIABLES, correct_form_error
from ._methods.slp.trust_region import LocalSurfaces
from ._rbdo import verification
from ._rbdo.goal import MAX_BETA, MET, Goal, Iterate
from ._rbdo.method import Method

_MAX_CORRECTIONS = 6
_TRIAL_POINTS, _FEWER_TRIAL_POINTS = 6, 2
"""With many variables, most of the check's runs go to the estimate of FORM's error instead."""
_OUT_OF_REACH = 10 * MET
"""A method that ends this far below its targets has not found a feasible design."""


class Outcome(NamedTuple):
    """The last design, with the goal that it was found for and the method that found it."""

    iterate: Iterate
    goal: Goal
    method: Method
    notes: list[str]
    sampling: SamplingResult | None


def optimize(method: Method, goal: Goal, z: Array, check: str) -> Outcome:
    """Run a method until its answer passes the check, or the budget ends."""
    model, seed = method.model, int(method.rng.integers(2**32))
    many, notes = model.dimension >= MANY_VARIABLES, list[str]()
    try:
        for _ in range(_MAX_CORRECTIONS):
            found = sampled = None
            claimed, goal = _solve(method, goal, z)
            found, z = claimed, claimed.z
            if model.restore_used_columns(z, goal.critical_point(claimed)):
                method = replace(method)
                continue
            if check == "form":
                found = verification.by_form(model, goal, claimed)
            else:
                n = _FEWER_TRIAL_POINTS if many else _TRIAL_POINTS
                found = verification.by_trial_points(model, goal, claimed, n)
            corrected = verification.corrected_goal(goal, claimed, method.record(found))
            if not corrected and check == "probes" and many and isinstance(method, LocalSurfaces):
                found, goal, notes = correct_form_error(method, goal, found)
            if not corrected and check == "sampling":
                # One seed for all rounds, so that a correction is not judged by new sampling noise.
                found, sampled, corrected = verification.by_sampling(model, goal, found, seed)
                method.record(found)
            if not corrected:
                return Outcome(found, goal, method, notes, sampled)
            goal = corrected
    except BudgetExhausted:
        stage = "the check of the final design" if found else "the search at its best design so far"
        note = f"max_calls = {model.evaluator.max_calls} ended {stage}."
        found = found or _best_so_far(method, goal, z)
        return Outcome(replace(found, status="budget"), goal, method, [note], None)
    note = "The checks kept finding the design less safe than the method did."
    return Outcome(replace(found or claimed, status="unverified"), goal, method, [note], sampled)


def _solve(method: Method, goal: Goal, z: Array) -> tuple[Iterate, Goal]:
    """Run the method. If the targets are out of its reach, find how near they can be."""

    def misses(iterate: Iterate) -> bool:
        return goal.least_cost and bool((iterate.betas < goal.base_betas - _OUT_OF_REACH).any())

    found = method.solve(goal, z)
    if misses(found) and (start := _better_start(method, goal, found)) is not None:
        found = min(found, method.solve(goal, start), key=goal.rank)
    if misses(found):
        safest = replace(goal, least_cost=False).following(found.betas)
        if misses(found := method.solve(safest, found.z)):
            goal = safest
        else:
            found = min(found, method.solve(goal, found.z), key=goal.rank)
    reached = float(np.clip((found.betas - goal.base_betas).min(), -MAX_BETA, MAX_BETA))
    return found, goal if goal.least_cost else replace(goal, offset=reached)


def _better_start(method: Method, goal: Goal, found: Iterate) -> Array | None:
    """Try the critical point at designs all over the bounds, since the search was a local one."""
    space, model, u = goal.space, method.model, goal.critical_point(found)
    spread = map(space.admissible, space.spread(2 * len(found.z) + 4, method.rng))
    designs = [found.z, *(z for z in spread if not space.broken(z))]
    y = model.evaluate(np.vstack([model.points(z, u) for z in designs]))
    scale = np.abs(np.nan_to_num(y)).mean(axis=0) + 1e-300
    best = int(np.nan_to_num((y / scale).min(axis=1), nan=-np.inf).argmax())
    return designs[best] if best else None


def _best_so_far(method: Method, goal: Goal, z: Array) -> Iterate:
    """Prefer a design whose deciding mode was run to one that is only predicted."""
    latest = {iterate.z.tobytes(): iterate for _, iterate in method.history}.values()
    unknown = Iterate.unknown(z, len(goal.targets), method.model.dimension)
    return min(latest, key=lambda it: (it.predicted, goal.rank(it)), default=unknown)
