"""Least cost for a reliability, and most reliability for a cost."""

from collections.abc import Mapping
from typing import Any

from designpoint._core.types import Seed

from ._nlp.design_space import DesignSpace
from ._problem import Design, Problem
from ._results import OptimizationResult
from ._study import Options, optimize_each


def minimize_cost(
    problem: Problem,
    *,
    beta: float | Mapping[str, float],
    target: str = "form",
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
    batch_size: int | None = None,
    runs: Any = None,
    tolerance: float = 2e-3,
    surrogate: Any = None,
    n_samples: int | None = None,
    rng: Seed = 0,
) -> OptimizationResult:
    """Find the cheapest design that meets a reliability target.

    Parameters
    ----------
    problem : Problem
        The design variables, random variables, cost and limit state.
    beta : float or mapping
        The target reliability index: one, or one for each mode by name.
    target : {"form", "probability"}, default "form"
        "form" holds FORM's index of each mode. "probability" holds the true failure probability: of
        all modes in series if ``beta`` is a number, and of each mode if it is a mapping. Use it for
        a final design.
    method : str, optional
        "local_surface" (the default) for a slow solver, or "kriging" to get a Kriging model of its
        runs too; "sora", "double_loop" or "double_loop_index" for a fast model; "global_surface"
        for one surrogate of the whole; "evolution", the default if all variables are discrete or
        the discrete ones have over 30 combinations.
    start : mapping, optional
        By default the middle of the bounds. It need not be feasible.
    check : {"probes", "form", "sampling"}, optional
        How the final design is tested on the true model, and corrected if it fails. "probes" makes
        10 to 50 new runs, and is part of every method. "form" adds a whole FORM for each mode, and
        "sampling" makes the sampled index meet the target.
    max_calls : int, optional
        The most rows that the limit state may be given, the check included. The points do not
        depend on it, so raising it continues a study from the solver's store.
    batch_size : int, optional
        The points that the local surfaces ask for at a time: the number that can run in parallel.
    runs : DataFrame or Runs, optional
        Points that are solved already. They are outside ``max_calls`` and ``n_calls``.
    tolerance : float, default 0.002
        The search stops when no step is predicted to lower the cost by this fraction.
    surrogate, n_samples : optional
        For "global_surface": by default a quadratic, and three runs a term.
    rng : int or Generator, default 0
        Fixed by default, so that a script run again finds all its runs in the solver's store.

    Returns
    -------
    OptimizationResult
        Accept its ``design`` only if it is ``feasible`` and ``converged``. If the target is out of
        reach, it holds the nearest design, with ``feasible`` False.

    Notes
    -----
    The search is local. The default method allows for noise, rounding, failed runs, and an output
    that is the least of several modes.

    Examples
    --------
    >>> import designpoint as dp
    >>> problem = dp.optimization.Problem(
    ...     design={"R": (100, 300)},
    ...     inputs={"S": dp.Normal(140, 20)},
    ...     cost=lambda d: d["R"],
    ...     limit_state=lambda x: x["R"] - x["S"],
    ... )
    >>> round(minimize_cost(problem, beta=3, target="probability").cost)
    200
    """
    options = Options(
        target, method, check, max_calls, batch_size, runs, tolerance, surrogate, n_samples, rng
    )
    return next(optimize_each(DesignSpace(problem, start, None), [beta], options))


def maximize_reliability(
    problem: Problem,
    *,
    max_cost: float | None = None,
    target: str = "form",
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
    batch_size: int | None = None,
    runs: Any = None,
    tolerance: float = 2e-3,
    surrogate: Any = None,
    n_samples: int | None = None,
    rng: Seed = 0,
) -> OptimizationResult:
    """Find the most reliable design at a cost of at most ``max_cost``.

    It maximises FORM's β of the weakest mode or, with ``target="probability"``, the true β of all
    modes in series. The options are those of `minimize_cost`. The search stops when β is predicted
    to rise by less than 3 × ``tolerance``.
    """
    options = Options(
        target, method, check, max_calls, batch_size, runs, tolerance, surrogate, n_samples, rng
    )
    space = DesignSpace(problem, start, max_cost)
    return next(optimize_each(space, None, options))
