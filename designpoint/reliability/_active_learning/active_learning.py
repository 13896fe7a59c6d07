"""Active learning: a surrogate that is refined only where it decides the failure probability."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.added_options import added_options
from designpoint._core.enrichment import enrich
from designpoint._core.errors import InputError
from designpoint._core.repeatable import repeatable
from designpoint._core.result import result
from designpoint._core.run_context import collect_reports
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.solved_points import rerun_note, solved_points
from designpoint.reliability._common.systems import System, check_system

from .estimator import Bounds, Estimator
from .final_estimate import final_estimate
from .initial_design import filled_in, first_design
from .learner import Learner
from .stopping_rule import StoppingRule

_NEW_RUNS, _RUNS_PER_VARIABLE = 200, 4


@result
class ActiveLearningResult(SamplingResult):
    """``interval`` covers prediction uncertainty and sampling error; ``cov`` only the latter.

    ``limit_state`` is the model that was learnt: its sign is that of the true one, but its values
    have a scale of their own. ``surrogate`` is plain Kriging of the runs, in the user's units.
    ``points`` holds every point that was run.
    """

    surrogate: Any = field(repr=False, metadata={"json": False})
    limit_state: Any = field(default=None, repr=False, metadata={"json": False})
    points: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, metadata={"json": False})


@added_options("runs")
@repeatable
def active_learning(
    limit_state: Model,
    inputs: Inputs,
    *,
    max_calls: int | None = None,
    batch_size: int = 2,
    tolerance: float = 0.015,
    runs: Any = None,
    start: Any = None,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> ActiveLearningResult:
    """Estimate a failure probability, however small, in tens of solver runs.

    Only the sign of the limit state matters, so it may span decades, jump, carry noise, be the
    least of several modes, or be just a verdict such as 1 and -1.

    Parameters
    ----------
    limit_state : callable
        Takes a DataFrame with a row for each point. Failure is a value of 0 or less. Modes cost
        fewer runs as separate outputs than hidden in their minimum.
    inputs : Inputs
        The random variables. There may be hundreds, if the response changes along few directions.
    max_calls : int, optional
        The budget: by default 200, or 4 for each variable if that is more, beyond the points of
        ``start``. The points asked for do not depend on it.
    batch_size : int, default 2
        The runs asked for at once. Set it to the number that can run in parallel.
    tolerance : float, default 0.015
        The 95% bounds on β must lie within this fraction of β.
    runs : DataFrame, solvers.Runs or ActiveLearningResult, optional
        Points already solved, which do not count as calls. They go through the limit state again,
        and a solver serves them from its store. Variables that they lack are filled in.
    start : DataFrame, solvers.Runs or ActiveLearningResult, optional
        The same, but counted in ``n_calls`` and against ``max_calls``.
    system : "series", "parallel" or list of groups of outputs
        Which modes must fail together.
    on_nan : "raise", "bound" or "skip"
        What NaN or a failed run does. With "bound", a classifier learns the region where runs
        fail, and it counts as failure. With "skip", the surrogate is taken to hold there.
    rng : int or Generator, optional

    Returns
    -------
    ActiveLearningResult
        ``pf``, ``beta``, a 95% ``interval``, and the learnt ``limit_state``.

    Notes
    -----
    A failure region that no run comes near and no trend points to stays unseen.

    Examples
    --------
    >>> inputs = dp.Inputs({"R": dp.Normal(200, 12), "S": dp.Normal(140, 16)})
    >>> found = dp.reliability.active_learning(lambda x: x["R"] - x["S"], inputs, rng=0)
    >>> round(found.beta, 1), found.n_calls < 20
    (3.0, True)
    """
    check_system(system)
    batch_size, generator = checks.count("batch_size", batch_size), checks.generator(rng)
    checks.fraction("tolerance", tolerance)
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    free, counted = (
        filled_in(g.inputs, _solved(given, option), option, generator)
        for option, given in (("runs", runs), ("start", start))
    )
    if max_calls is None:
        g.evaluator.max_calls = max(_NEW_RUNS, _RUNS_PER_VARIABLE * g.dimension) + len(counted)
    if g.calls_left < (least := max(g.dimension + 3 - len(free), len(counted))):
        raise InputError(
            f"max_calls = {max_calls} is below the {least} calls of the least design, for "
            f"{g.dimension} variables and {len(counted)} start points."
        )
    design = first_design(g.inputs, pd.concat([free, counted]), batch_size, generator)
    design = pd.concat([counted, design], ignore_index=True).iloc[: int(g.calls_left)]

    learner = Learner(g, generator)
    with g.evaluator.uncounted():
        learner.run(free)
    notes = rerun_note(g.evaluator, len(free))
    estimator = Estimator(learner, system, tolerance, generator)
    rule = StoppingRule(learner, estimator, batch_size, generator)
    _, bounds, status = enrich(
        design,
        surrogate=lambda points, _: learner.add(points),
        estimator=lambda surrogate, _: estimator(surrogate),
        learning_function=lambda _, bounds: g.inputs.from_standard(rule.next_runs(bounds)),
        stopping_rule=rule,
    )
    columns = ["n_calls", "pf", "beta_lower", "beta", "beta_upper"]
    history = pd.DataFrame(rule.history, columns=columns)
    answer = final_estimate(learner, estimator, system, status, history, generator)
    points = pd.DataFrame(learner.x, columns=g.inputs.random_names)
    kriging = _plain_kriging(points, pd.DataFrame(learner.y, columns=g.outputs))
    if answer.converged and _misplaces(kriging, bounds, estimator.allowance(answer.beta)):
        notes += ("For further analyses use this result's limit_state: its surrogate misses pf.",)
    own = {
        "history": history,
        "surrogate": kriging,
        "limit_state": learner.surrogate(),
        "points": points,
        "notes": (*answer.notes, *notes),
    }
    return ActiveLearningResult(**vars(answer) | own)


def _solved(given: Any, option: str) -> pd.DataFrame:
    return solved_points(given.points if isinstance(given, ActiveLearningResult) else given, option)


def _plain_kriging(x: pd.DataFrame, y: pd.DataFrame) -> Any:
    from designpoint.surrogates import Kriging

    finite = np.isfinite(y).all(axis=1)
    return Kriging().fit(x[finite], y[finite].squeeze(axis=1))


def _misplaces(kriging: Any, bounds: Bounds, allowance: float) -> bool:
    """Tell whether plain Kriging gives another β than the surfaces that were learnt."""
    x = bounds.population.x
    with collect_reports():  # Far points count little, so they need no warning.
        return bounds.population.shift(kriging.predict(x).reshape(len(x), -1)) > allowance
