"""The double loop: a whole reliability analysis in each constraint."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._rbdo.decoupled_loop import Assessment, alternate
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.method import Method
from designpoint.optimization._rbdo.target_points import TargetPoints

from . import mpp_tracking


@dataclass
class DoubleLoop(Method):
    """The constraints are performance measures (Tu, Choi and Park 1999) or, with ``index``, β.

    A mode that has no design point falls back on its performance measure.
    """

    index: bool = False

    def solve(self, goal: Goal, z: Array) -> Iterate:
        mpp = mpp_tracking.MppTracker(self, goal)
        held: TargetPoints | None = None

        def improve(last: Assessment) -> Array:
            nonlocal held
            goal, points, held = last.goal, last.points, last.points.keeping(held)
            # Holding both sides of a kink keeps the optimiser from stalling on it.
            earlier = np.arange(len(held.modes)) >= len(points.modes)
            earlier &= goal.target_betas[held.modes] > 0
            fixed = held.take(earlier).measures(self.model, self.model.evaluate, goal)

            def measures_at(at: Array) -> Array:
                mpp.search(at, goal, index=self.index)
                beyond = (mpp.u * mpp.directions).sum(axis=1) - goal.target_betas[mpp.modes]
                own = mpp.values / points.scales - points.shifts
                own[mpp.on_limit_state] = beyond[mpp.on_limit_state]
                return np.append(own, fixed(at[None]) if earlier.any() else [])

            def jacobian(at: Array) -> Array:
                mpp.search(at, goal, index=self.index)
                norms = np.linalg.norm(mpp.gradients, axis=1)
                scales = np.where(mpp.on_limit_state, norms, points.scales)
                rows = [mpp.by_design(at, i) / scale for i, scale in enumerate(scales)]
                steps = goal.space.steps(at, mpp_tracking.DESIGN_STEP)
                return np.array([*rows, *(differences(fixed, at, steps) if earlier.any() else [])])

            measures = partial(np.apply_along_axis, measures_at, 1)
            return mpp_tracking.design_step(goal, last.iterate.z, measures, jacobian)

        return alternate(goal, z, mpp.assess, improve, mpp_tracking.MAX_CYCLES).iterate
