"""Sequential optimisation and reliability assessment (Du and Chen 2004)."""

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._rbdo.decoupled_loop import Assessment, alternate
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.method import Method
from designpoint.optimization._rbdo.target_points import TargetPoints

from . import mpp_tracking

_NEAR = 3.0
"""A mode that has always been further than this above the deciding one gets no runs of its own."""


class Sora(Method):
    """Optimise for fixed target points, then search for them again.

    The points are held in standard space, not as shifts, which is exact for a fixed c.o.v. too.
    """

    def solve(self, goal: Goal, z: Array) -> Iterate:
        held: TargetPoints | None = None

        def improve(last: Assessment) -> Array:
            nonlocal held
            near = last.measures < max(last.measures.min(), 0) + _NEAR
            near |= np.isin(last.points.modes, held.modes if held else [])
            held = last.points.take(near).keeping(held)
            # Far modes share one run at the medians, which must keep the target's distance.
            far = last.points.take(~np.isin(last.points.modes, held.modes))
            shifts = far.shifts + last.goal.target_betas[far.modes].clip(0)
            points = held.join(far._replace(directions=0 * far.directions, shifts=shifts))
            measures = points.measures(self.model, self.model.evaluate, last.goal)

            def jacobian(at: Array) -> Array:
                return differences(measures, at, goal.space.steps(at, mpp_tracking.DESIGN_STEP))

            return mpp_tracking.design_step(goal, last.iterate.z, measures, jacobian)

        assess = mpp_tracking.MppTracker(self, goal).assess
        return alternate(goal, z, assess, improve, mpp_tracking.MAX_CYCLES).iterate
