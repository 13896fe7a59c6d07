"""Least cost for a reliability, and most reliability for a cost."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Seed
from designpoint.optimization._methods.discrete import evolution
from designpoint.optimization._methods.double_loop import double_loop, sora
from designpoint.optimization._methods.slp.trust_region import local_surface
from designpoint.optimization._methods.surrogate.adaptive_kriging import kriging
from designpoint.optimization._methods.surrogate.global_surface import global_surface
from designpoint.optimization._nlp.design_space import Space
from designpoint.optimization._outer_loop import Method, optimize
from designpoint.optimization._problem import Design, Problem
from designpoint.optimization._rbdo.augmented_space import Study, check_targets
from designpoint.optimization._results import OptimizationResult

METHODS: dict[str, tuple[str, str]] = {
    "local_surface": ("Sequential local surfaces", "probes"),
    "kriging": ("Adaptive Kriging", "probes"),
    "global_surface": ("Global surface", "probes"),
    "sora": ("SORA", "form"),
    "evolution": ("Screened evolution", "form"),
    "double_loop": ("Double loop, performance measure", "form"),
    "double_loop_index": ("Double loop, reliability index", "form"),
}
"""The title and the default check of each method."""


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
            "probes" takes about ten runs and is the default of the surface methods; "form" is a
            whole FORM with its checks; "sampling" makes the sampled β meet the target too.
        max_calls: the most rows that the limit state may be given, the check included.
        tolerance: the share of the cost that is not worth another step.
        surrogate, n_samples: for "global_surface"; by default a quadratic, and three runs a term.
        rng: fixed by default, so that a script run again finds all its runs in the solver's store.
    """
    check_targets(beta)
    space = Space(problem, start, None)
    space.require_cost()
    study = Study(space, max_calls, tolerance, checks.generator(rng))
    return run(study, beta, method, check, surrogate, n_samples)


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

    The options are those of `minimize_cost`. ``tolerance`` is a share of β = 3.
    """
    study = Study(Space(problem, start, max_cost), max_calls, tolerance, checks.generator(rng))
    return run(study, None, method, check, surrogate, n_samples)


def run(
    study: Study,
    beta: Any,
    method: str | None,
    check: str | None,
    surrogate: Any,
    n_samples: int | None,
) -> OptimizationResult:
    """Check the options, and optimise from the study's start."""
    method = method or ("evolution" if study.space.choices else "local_surface")
    checks.one_of("method", method, METHODS)
    if check is not None:
        checks.one_of("check", check, ("probes", "form", "sampling"))
    if method != "global_surface" and not (surrogate is None and n_samples is None):
        raise InputError("surrogate and n_samples belong to method='global_surface'.")
    if method != "evolution":
        study.space.require_continuous()
    methods: dict[str, Method] = {
        "local_surface": local_surface,
        "kriging": kriging,
        "global_surface": partial(global_surface, surrogate=surrogate, n_samples=n_samples),
        "sora": sora,
        "evolution": evolution,
        "double_loop": double_loop,
        "double_loop_index": partial(double_loop, index=True),
    }
    title, usual = METHODS[method]
    study.begin(beta)
    return optimize(study, methods[method], title, check or usual)
