"""From a method's answer to one that can be accepted: restarts, checks and corrections."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from designpoint._core.evaluator import BudgetExhausted, FailedRunsError
from designpoint._core.result import combined_status
from designpoint._core.types import Array
from designpoint.reliability import SamplingResult

from ._methods.discrete import Evolution
from ._methods.local_surface.method import LocalSurfaces
from ._problem import describe
from ._rbdo import verification
from ._rbdo.goal import MAX_BETA, MET, Goal, Iterate
from ._rbdo.method import Method

_MAX_CORRECTIONS = 6


class Outcome(NamedTuple):
    """The last design with the goal that it was found for, and the first stage's own answer."""

    iterate: Iterate
    goal: Goal
    notes: tuple[str, ...] = ()
    sampling: SamplingResult | None = None
    proposed: Iterate | None = None


@dataclass
class Optimizer:
    """A ``first`` method may propose a design, but only the ``surfaces`` can accept one.

    They do so by runs of their own. A ``check`` by FORM or by sampling may follow.
    """

    first: Method | None
    surfaces: LocalSurfaces
    check: str
    _proposed: Iterate | None = None

    def optimize(self, goal: Goal, z: Array) -> Outcome:
        """Optimise once, or once for each combination of discrete values if evolution does not."""
        if isinstance(self.first, Evolution) or len(starts := goal.space.alternatives(z)) == 1:
            return self._checked(goal, z)
        outcomes, unsettled = list[Outcome](), list[str]()
        cheap = goal.space.with_cost(None)
        starts = [*map(cheap.admissible, starts)]
        for start in [start for start in starts if not cheap.broken(start)] or starts[:1]:
            outcome = None
            with suppress(FailedRunsError):
                outcomes.append(outcome := self._checked(goal, start))
            if outcome is None or outcome.iterate.status != "converged":
                design = goal.space.design(start)
                unsettled.append(describe({name: design[name] for name in goal.space.choices}))
        if not outcomes:
            return self._checked(goal, z)
        best = min(outcomes, key=lambda o: (o.iterate.status != "converged", goal.rank(o.iterate)))
        if not unsettled:
            return best
        status = combined_status(best.iterate.status, *(o.iterate.status for o in outcomes))
        note = f"The search did not converge for {'; '.join(unsettled)}, which may be better."
        notes = dict.fromkeys(text for outcome in outcomes for text in outcome.notes)
        return best._replace(iterate=replace(best.iterate, status=status), notes=(*notes, note))

    def _checked(self, goal: Goal, z: Array) -> Outcome:
        """Search until the answer passes the check, or the budget ends."""
        model, record = self.surfaces.model, self.surfaces.record
        seed, since = int(self.surfaces.rng.integers(2**32)), len(self.surfaces.history)
        try:
            for _ in range(_MAX_CORRECTIONS):
                found = sampled = corrected = None
                claimed, goal = self._solve(goal, z)
                found, z = claimed, claimed.z
                if claimed.status == "converged" and self.check == "form" and goal.target == "form":
                    found = record(verification.by_form(model, goal, claimed))
                    corrected = verification.corrected_goal(goal, claimed, found)
                elif claimed.status == "converged" and self.check == "sampling":
                    # One seed for all rounds, so that a correction is not judged by new noise.
                    found, sampled, corrected = verification.by_sampling(model, goal, found, seed)
                    record(found)
                if not corrected:
                    return Outcome(found, goal, (), sampled, self._proposed)
                goal = corrected
        except BudgetExhausted:
            stage = "the check of the final design" if found else "the search at its latest design"
            note = f"max_calls = {model.evaluator.max_calls} ended {stage}."
            found = found or self._best_so_far(goal, z, since)
            return Outcome(
                replace(found, status="budget", checked=found.checked & False), goal, (note,)
            )
        note = "The checks kept finding the design less safe than the method did."
        return Outcome(replace(found or claimed, status="unverified"), goal, (note,), sampled)

    def _solve(self, goal: Goal, z: Array) -> tuple[Iterate, Goal]:
        """Search. If the targets are out of reach, find how near they can be."""

        def misses(iterate: Iterate) -> bool:
            short = (goal.indices(iterate) < goal.base_betas - MET).any()
            return goal.least_cost and iterate.status == "converged" and bool(short)

        found = self._search(goal, z)
        if misses(found) and self.first is not None and not isinstance(self.first, Evolution):
            # A poor proposal must not make the targets look out of reach.
            found = min(found, self.surfaces.solve(goal, z), key=goal.rank)
        if misses(found) and (start := self._better_start(goal, found)) is not None:
            found = min(found, self._search(goal, start), key=goal.rank)
        if misses(found):
            safest = replace(goal, least_cost=False).following(goal.indices(found))
            found = self.surfaces.confirm(safest, found.z)
            if found.status != "converged" or misses(found):
                goal = safest
            else:
                found = min(found, self.surfaces.confirm(goal, found.z), key=goal.rank)
        if found.status == "converged" and np.isneginf(found.betas).any():
            # With no limit state in sight, nothing shows that this design is the safest.
            found = replace(found, status="stalled")
        reached = float(np.clip((goal.indices(found) - goal.base_betas).min(), -MAX_BETA, MAX_BETA))
        return found, goal if goal.least_cost else replace(goal, offset=np.nan_to_num(reached))

    def _search(self, goal: Goal, z: Array) -> Iterate:
        """Let the first method propose a design by FORM, and the surfaces go on from there."""
        if self.first is None:
            return self.surfaces.solve(goal, z)
        aims, tried = replace(goal, target="form"), list[Iterate]()
        for _ in range(_MAX_CORRECTIONS if isinstance(self.first, Evolution) else 1):
            self._proposed = None
            with suppress(FailedRunsError):
                self._proposed = self.first.solve(aims, z)
            if self._proposed is None:  # The surfaces can step around failed runs.
                return self.surfaces.solve(goal, z)
            tried.append(found := self.surfaces.confirm(goal, self._proposed.z))
            gaps = self._proposed.betas - goal.indices(found)
            if not (
                goal.least_cost and aims.shortfall(self._proposed) <= MET < goal.shortfall(found)
            ):
                break
            # The surfaces cannot move a discrete variable, so evolution must aim higher.
            aims = replace(aims, corrections=goal.corrections + np.nan_to_num(gaps.min()) + MET)
        return min(tried, key=goal.rank)

    def _better_start(self, goal: Goal, found: Iterate) -> Array | None:
        """Try the critical point at designs all over the bounds, since the search was local."""
        space, model, u = (
            goal.space.with_cost(None),
            self.surfaces.model,
            goal.critical_point(found),
        )
        if isinstance(self.first, Evolution):
            return None
        spread = space.spread(2 * len(found.z) + 4, self.surfaces.rng)
        starts = map(space.admissible, np.where(space.continuous, spread, found.z))
        designs = [found.z, *(z for z in starts if not space.broken(z))]
        x = np.vstack([model.points(z, u) for z in designs])
        y = self.surfaces.experiment(found.z).evaluate(x)[:, : model.n_outputs]
        scale = np.abs(np.nan_to_num(y)).mean(axis=0) + 1e-300
        best = int(np.nan_to_num((y / scale).min(axis=1), nan=-np.inf).argmax())
        return designs[best] if best else None

    def _best_so_far(self, goal: Goal, z: Array, since: int) -> Iterate:
        """Prefer the surfaces' latest design, then one that FORM found good, to a prediction."""
        model, iterates = self.surfaces.model, [it for _, it in self.surfaces.history[since:]]
        if iterates and iterates[-1].noise is not None:
            return iterates[-1]
        unknown = Iterate.unknown(z, len(goal.targets), model.dimension)
        rank = replace(goal, target="form").rank
        return min(iterates, key=lambda it: (it.predicted, rank(it)), default=unknown)
