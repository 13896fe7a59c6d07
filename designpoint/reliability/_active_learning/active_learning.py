"""Active learning: a Kriging model refined only where it decides the failure probability."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.enrichment import enrich
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Status, result
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.solved_points import solved_points
from designpoint.reliability._common.systems import System, check_system

from . import estimator, initial_design
from .final_estimate import final_estimate
from .learning_function import next_batch
from .surrogate import Learner

_NEW_RUNS = 200
_CONFIRMING_RUNS = 2
"""Bounds from one fit can be narrow by chance, so they must stay so for this many further runs."""


@result
class ActiveLearningResult(SamplingResult):
    """``interval`` covers prediction uncertainty and sampling error; ``cov`` only the latter.

    ``surrogate`` is the fitted Kriging model of the limit state, which holds all the runs.
    """

    surrogate: Any = field(repr=False, metadata={"json": False})


@repeatable
def active_learning(
    limit_state: Model,
    inputs: Inputs,
    *,
    max_calls: int | None = None,
    batch_size: int = 2,
    tolerance: float = 0.015,
    start: Any = None,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> ActiveLearningResult:
    """Estimate a failure probability, however small, in tens of solver runs.

    It suits up to about 20 variables that matter. A failure region that no run comes near and no
    trend points to stays unseen. Give failure modes as separate outputs: their minimum has kinks,
    which cost runs.

    Args:
        max_calls: the budget; by default 200 beyond the points of ``start``.
        batch_size: the runs asked for at once; set it to the number that can run in parallel.
        tolerance: stop once the surrogate's 95% bounds on β stay within this fraction of β.
        start: points already solved: a DataFrame, a solver's runs or an earlier result. They go
            through the limit state again and count as calls, but a solver serves them from its
            store. Variables that they lack, such as a load, are filled in.
        on_nan: "raise" stops at NaN or a failed run. "skip" goes on without that point; "bound"
            does too, and counts the neighbourhood of such points as failed.
    """
    check_system(system)
    earlier = isinstance(start, ActiveLearningResult)
    given = solved_points(start.surrogate.X_ if earlier else start, "start")
    max_calls = _NEW_RUNS + len(given) if max_calls is None else max_calls
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    batch_size, generator = checks.count("batch_size", batch_size), checks.generator(rng)
    checks.fraction("tolerance", tolerance)
    learner, rule = Learner(g), _StableBounds(g)
    _, _, status = enrich(
        initial_design.first_points(g, given, batch_size, generator),
        surrogate=lambda points, _: learner.add(points),
        estimator=lambda *_: estimator.bound_beta(learner, system, tolerance, generator),
        learning_function=partial(next_batch, g=g, batch_size=batch_size, rng=generator),
        stopping_rule=rule,
    )
    columns = ["n_calls", "pf", "beta_lower", "beta", "beta_upper"]
    own = {"history": pd.DataFrame(rule.history, columns=columns), "surrogate": learner.kriging}
    return ActiveLearningResult(**vars(final_estimate(learner, system, status, generator)) | own)


@dataclass
class _StableBounds:
    """The stopping rule: the bounds on β are narrow, and further runs have not widened them."""

    g: StandardLimitState
    narrow_since: float = math.inf
    history: list[tuple[float, ...]] = field(default_factory=list)

    def __call__(self, bounds: estimator.Bounds) -> Status | None:
        n, (lower, beta, upper) = self.g.n_calls, bounds.betas
        self.history.append((n, float(special.ndtr(-beta)), lower, beta, upper))
        self.narrow_since = min(self.narrow_since, n) if bounds.narrow else math.inf
        # A short budget shrinks the first design, which is no reason to be sure sooner.
        confirming = n - max(self.narrow_since, initial_design.full_size(self.g.dimension))
        if confirming >= _CONFIRMING_RUNS:
            return "converged"
        return None if self.g.calls_left else "budget"
