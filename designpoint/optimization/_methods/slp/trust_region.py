"""Sequential local surfaces (Su 2001, section 4.3): trust-region SLP with cutting planes."""

from dataclasses import dataclass, field, replace

import numpy as np

from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import FEASIBLE
from designpoint.optimization._rbdo.decoupled_loop import SAME_OFFSET, Assessment
from designpoint.optimization._rbdo.goal import MAX_BETA, Goal, Iterate
from designpoint.optimization._rbdo.method import Method

from .cutting_planes import Bundle, HeldPoint
from .linearization import linearize
from .step import Step, plan_step

_FIRST_RADIUS, _MAX_RADIUS, NEAR_RADIUS = 0.15, 0.5, 0.03
"""Move limits in the scaled design. The last is for a start that should be near the optimum."""
_BINDING, _NEAR, _FAR = 0.02, 1.0, 8.0
"""A measure within the first of the least one binds. Within the second it is run at each trial
step, and within the third before the search ends."""
_ACCEPTABLE, _GOOD = 0.1, 0.7
"""The ratio of actual to predicted gain at which a step is taken, and the move limits grow."""
_SHRINK, _SHRINK_GENTLY = 0.4, 0.7
"""The factor on the move limits after a rejected step; the second if it gave a new cutting
plane."""
_LARGE_OFFSET = 0.3
"""In a search for reliability, the target points are moved once β has changed by this much."""
_MAX_ITERATIONS, _MAX_RESTORATIONS = 500, 20


@dataclass
class _MoveLimits:
    """They grow for a variable that keeps its way, and shrink for one that turns back."""

    radius: Array
    last: Array

    def accept(self, move: Array, ratio: float) -> None:
        reached = np.abs(move) > 0.95 * self.radius
        factor = np.where(move * self.last < 0, _SHRINK_GENTLY, 1 + (reached & (ratio > _GOOD)))
        self.radius = np.minimum(self.radius * factor, _MAX_RADIUS)
        self.last = np.where(reached, move, 0)

    def reject(self, move: Array, factor: float) -> None:
        self.radius = self.radius * min(np.abs(move / self.radius).max(), 1) * factor


@dataclass
class LocalSurfaces(Method):
    """Step on linear models within move limits, and judge each step by a run at each target point.

    It linearises anew only when the old models mislead, and once more to confirm the end.
    """

    bundle: Bundle | None = field(init=False, default=None)

    def solve(self, goal: Goal, z: Array) -> Iterate:
        return self.iterate(goal, z, _FIRST_RADIUS)

    def iterate(self, goal: Goal, z: Array, radius: float) -> Iterate:
        """Run the trust-region method from the move limit ``radius``."""
        earlier = (self.bundle.fits, self.bundle.held) if self.bundle else ([], [])
        bundle = self.bundle = Bundle(self.model, goal, z, *earlier)
        limits, blocked = _MoveLimits(np.full(len(z), radius), 0 * z), False
        penalty, restorations = 0.0, 0
        for _ in range(_MAX_ITERATIONS):
            step = plan_step(goal, bundle.z, bundle.cuts(), limits.radius, penalty)
            now, penalty = bundle.measures, step.penalty
            binding = (step.predicted < step.bound + _BINDING) | (now <= min(now.min(), step.bound))
            if bundle.evaluate(binding):
                continue
            checked = np.array([p.evaluated and p.confirmed for p in bundle.held])
            iterate = self.record(bundle.points().iterate(bundle.z, bundle.goal, now, checked))
            following = bundle.goal.following(iterate.betas)
            if (moved := abs(following.offset - bundle.goal.offset)) > _LARGE_OFFSET:
                bundle.goal = following
                continue
            if not goal.least_cost and iterate.betas.min() > MAX_BETA - 0.01:
                return replace(iterate, status="converged")
            if step.last or limits.radius.max() < 1e-6:
                if (
                    bundle.evaluate(now < _FAR)
                    or bundle.refresh_inactive(~binding & (now < _FAR))
                    or bundle.refresh(binding | (now < step.bound + 0.3), final=True)
                ):
                    continue
                if moved > SAME_OFFSET:
                    bundle.goal = following
                    continue
                if not step.last or step.z is bundle.z or restorations > _MAX_RESTORATIONS:
                    status: Status = "converged" if step.z is bundle.z else "stalled"
                    status = "failed_runs" if blocked else status
                    return replace(iterate, status="budget" if bundle.short_of_runs else status)
                restorations += 1
            blocked = np.isnan(_try_step(bundle, step, limits, binding))
        return iterate

    def confirm(self, optimum: Assessment, fallback: Array) -> Iterate:
        """Linearise at the target points of a surrogate's optimum, and go on if they disagree.

        If the model fails there, start from the design ``fallback`` instead.
        """
        model, (iterate, goal, points, measures) = self.model, optimum
        z, binding, first = iterate.z, measures < measures.min() + _BINDING, measures.argmin()
        if np.isnan(model.evaluate(points.take(binding).points(model, z, goal))).any():
            return self.iterate(replace(goal, offset=0.0), fallback, _FIRST_RADIUS)
        fit = linearize(model, z, goal.target_betas[points.modes[first]] * points.directions[first])
        held = [HeldPoint(*pair, fit) for pair in zip(points.modes, points.directions, strict=True)]
        self.bundle = Bundle(model, goal, z, [fit], held)
        self.bundle.cuts()
        self.bundle.refresh(binding, final=True)
        return self.iterate(goal, z, NEAR_RADIUS)


def _try_step(bundle: Bundle, step: Step, limits: _MoveLimits, binding: Array) -> float:
    """Run a step's target points, and take it or learn why not. Return its gain ratio."""
    model, move = bundle.model, step.z - bundle.z
    near, actual = step.predicted < step.bound + _NEAR, step.predicted.copy()
    near[step.predicted.argmin()] = True  # At least one run, since the model may fail there.
    measures = bundle.points().take(near).measures(model, model.evaluate, bundle.goal)
    actual[near] = measures(step.z[None])[0]
    if (ratio := step.ratio(actual)) > _ACCEPTABLE:
        limits.accept(move, ratio)
        bundle.z = step.z
        misled = (np.abs(actual - step.predicted) > 0.15 * step.change + FEASIBLE) | (ratio < _GOOD)
        if misled.any() and not (step.last and ratio > 0.4):
            bundle.cuts()
            bundle.refresh(misled & near & (binding | (actual <= actual.min())), final=False)
    elif np.isnan(ratio):
        limits.reject(move, _SHRINK)
    elif not bundle.refresh(binding, final=False):
        # A linearisation at the rejected design shows the far side of a kink.
        cut = bundle.add_fit(step.z, bundle.held[int(actual.argmin())], full=False)
        limits.reject(move, _SHRINK_GENTLY if cut else _SHRINK)
    return ratio
