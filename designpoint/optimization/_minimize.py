"""Least cost for a reliability, and most reliability for a cost."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Seed

from ._methods.discrete import Evolution
from ._methods.double_loop import DoubleLoop
from ._methods.slp.trust_region import LocalSurfaces
from ._methods.sora import Sora
from ._methods.surrogate.adaptive_kriging import AdaptiveKriging
from ._methods.surrogate.global_surface import GlobalSurface
from ._nlp.design_space import DesignSpace
from ._outer_loop import optimize
from ._problem import Design, Problem, by_mode
from ._rbdo.augmented_model import AugmentedModel
from ._rbdo.goal import Goal, check_targets
from ._rbdo.method import Method
from ._results import OptimizationResult
from ._summary import summarize

_IndexLoop = partial(DoubleLoop, index=True)
_METHODS: dict[str, tuple[Callable[..., Method], str, str]] = {
    "local_surface": (LocalSurfaces, "Sequential local surfaces", "probes"),
    "kriging": (AdaptiveKriging, "Adaptive Kriging", "probes"),
    "global_surface": (GlobalSurface, "Global surface", "probes"),
    "sora": (Sora, "SORA", "form"),
    "evolution": (Evolution, "Screened evolution", "form"),
    "double_loop": (DoubleLoop, "Double loop, performance measure", "form"),
    "double_loop_index": (_IndexLoop, "Double loop, reliability index", "form"),
}
"""The class, the title and the default check of each method."""


def minimize_cost(
    problem: Problem,
    *,
    beta: float | Mapping[str, float],
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
    tolerance: float = 2e-3,
    surrogate: Any = None,
    n_samples: int | None = None,
    rng: Seed = 0,
) -> OptimizationResult:
    """Find the cheapest design at which each mode has at least FORM's index ``beta``.

    The search is local. If it finds no such design, it returns the nearest with ``feasible`` False.

    Args:
        beta: one target, or one for each mode by name.
        method: "local_surface" (the default) or "kriging" for a slow solver; "sora",
            "double_loop" or "double_loop_index" for a fast model; "global_surface" for one
            surrogate of the whole; "evolution", the default if a variable is discrete.
        start: by default the middle of the bounds. It need not be feasible.
        check: how the final design is tested on the true model, and corrected if it fails.
            "probes" runs about ten trial points, and is the default of the surface methods;
            "form" is a whole FORM with its checks; "sampling" makes the sampled β meet the target.
        max_calls: the most rows that the limit state may be given, the check included.
        tolerance: the search stops when the next step is predicted to lower the cost by less than
            this fraction.
        surrogate, n_samples: for "global_surface"; by default a quadratic, and three runs a term.
        rng: fixed by default, so that a script run again finds all its runs in the solver's store.
    """
    options = method, check, max_calls, tolerance, surrogate, n_samples, rng
    return next(optimize_each(DesignSpace(problem, start, None), [beta], *options, least_cost=True))


def maximize_reliability(
    problem: Problem,
    *,
    max_cost: float | None = None,
    method: str | None = None,
    start: Design | None = None,
    check: str | None = None,
    max_calls: int | None = None,
    tolerance: float = 2e-3,
    surrogate: Any = None,
    n_samples: int | None = None,
    rng: Seed = 0,
) -> OptimizationResult:
    """Find the design whose weakest mode has the greatest β, at a cost of at most ``max_cost``.

    The options are those of `minimize_cost`. The search stops when β is predicted to rise by less
    than 3 × ``tolerance``.
    """
    options = method, check, max_calls, tolerance, surrogate, n_samples, rng
    space = DesignSpace(problem, start, max_cost)
    return next(optimize_each(space, [0.0], *options, least_cost=False))


def optimize_each(
    space: DesignSpace,
    betas: Sequence[Any],
    name: str | None,
    check: str | None,
    max_calls: int | None,
    tolerance: float,
    surrogate: Any,
    n_samples: int | None,
    rng: Seed,
    least_cost: bool,
) -> Iterator[OptimizationResult]:
    """Check the options, and optimise for each of ``betas`` from the last one's design."""
    for beta in betas if least_cost else ():
        check_targets(beta)
        space.require_cost()
    name = name or ("evolution" if space.choices else "local_surface")
    checks.one_of("method", name, _METHODS)
    build, title, default_check = _METHODS[name]
    checks.one_of("check", check := check or default_check, ("probes", "form", "sampling"))
    checks.fraction("tolerance", tolerance)
    if name == "global_surface":
        build = partial(build, estimator=surrogate, n_samples=n_samples)
    elif surrogate is not None or n_samples is not None:
        raise InputError("surrogate and n_samples belong to method='global_surface'.")
    if name != "evolution":
        space.require_continuous()
    model, z = AugmentedModel(space, max_calls), space.start
    method, evaluator, counts = build(model, checks.generator(rng)), model.evaluator, None
    model.evaluate(model.points(z), required=True)  # The first run names the modes.
    targets = [by_mode("beta", beta, evaluator.outputs) for beta in betas]
    if evaluator.calls_left > 1 and not space.choices:
        model.drop_unused_columns(z)
    for target in targets:
        outcome = optimize(method, Goal(space, tolerance, target, least_cost), z, check)
        yield summarize(outcome, title, least_cost, evaluator.counts(counts))
        method, z, counts = outcome.method, outcome.iterate.z, evaluator.counts()
        method.history, method.notes = [], ()
