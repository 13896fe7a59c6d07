"""One call that chooses its methods."""

from dataclasses import replace
from functools import partial

import numpy as np

from designpoint._core import checks
from designpoint._core.repeatable import repeatable
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs

from ._active_learning.active_learning import active_learning
from ._common.limit_state import StandardLimitState
from ._common.results import SamplingResult
from ._common.systems import System
from ._sampling.modes import sample_modes_together
from ._sampling.subset_importance import subset_importance

_SMALL_BUDGET = 5_000
"""Below this the samplers cannot check each other, so a Kriging model is learnt instead."""
_MAX_LEARNT = 1_000
"""The most runs for active learning: its fits then cost more than they save."""
_TOLERANCE_PER_COV, _TOLERANCES = 0.3, (0.005, 0.015)
"""The 95% bounds on β that go with a c.o.v. of pf, and what a surrogate can be held to."""


@repeatable
def failure_probability(
    limit_state: Model,
    inputs: Inputs,
    *,
    target_cov: float = 0.05,
    max_calls: int = 2_000_000,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> SamplingResult:
    """Estimate the failure probability without assuming a shape of the limit state.

    A frequent failure is counted by Monte Carlo. A rare one is located by subset simulation, by a
    search for all design points and by a wide sample. Importance sampling from all three gives
    the answer, and subset simulation checks it. This takes some ten thousand calls. For a slow
    solver give ``max_calls``: below 5,000 (1,000 with over 20 variables) it uses `active_learning`.
    ``method`` and ``notes`` say what was done.

    Named modes share the system's points, and take at most as many calls again. A mode that these
    leave short of ``target_cov`` says so in its own ``status``. ``system`` and ``on_nan`` are as in
    `monte_carlo`.
    """
    max_calls = checks.count("max_calls", max_calls)
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    checks.fraction("target_cov", target_cov)
    generator = checks.generator(rng)
    if max_calls < (_SMALL_BUDGET if g.dimension <= 20 else _MAX_LEARNT):
        learnt = active_learning(
            limit_state,
            inputs,
            max_calls=min(max_calls, _MAX_LEARNT),
            tolerance=float(np.clip(_TOLERANCE_PER_COV * target_cov, *_TOLERANCES)),
            system=system,
            on_nan=on_nan,
            rng=generator,
        )
        note = f"max_calls = {max_calls:,} is too few to sample, so a Kriging model was learnt."
        learnt = replace(learnt, notes=(note, *learnt.notes))
        if learnt.converged and learnt.cov > target_cov:
            note = f"Its c.o.v. is {learnt.cov:.2%}, not {target_cov:.2%}. Allow more calls."
            return replace(learnt, status="budget", notes=(*learnt.notes, note))
        return learnt
    sampler = partial(subset_importance, target_cov=target_cov, rng=generator)
    return sample_modes_together(g, system, sampler, target_cov, generator)
