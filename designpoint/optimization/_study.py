"""From the user's options to the stages of an optimisation, and to a result for each target."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array, Seed

from ._methods.discrete import Evolution
from ._methods.double_loop import DoubleLoop
from ._methods.global_surface import GlobalSurface
from ._methods.local_surface.method import LocalSurfaces
from ._methods.sora import Sora
from ._nlp.design_space import DesignSpace
from ._old_runs import load_old_runs
from ._outer_loop import Optimizer
from ._problem import by_mode
from ._rbdo.augmented_model import AugmentedModel
from ._rbdo.goal import Goal, check_targets
from ._rbdo.method import Method
from ._results import OptimizationResult
from ._summary import summarize


class _Method(NamedTuple):
    """``first`` proposes a design to the local surfaces. ``differences`` need a smooth model."""

    title: str
    first: Callable[..., Method] | None = None
    check: str = "probes"
    differences: bool = False


_METHODS = {
    "local_surface": _Method("Sequential local surfaces"),
    "kriging": _Method("Adaptive Kriging"),
    "global_surface": _Method("Global surface", GlobalSurface),
    "sora": _Method("SORA", Sora, "form", True),
    "evolution": _Method("Screened evolution", Evolution, "form"),
    "double_loop": _Method("Double loop, performance measure", DoubleLoop, "form", True),
    "double_loop_index": _Method(
        "Double loop, reliability index", partial(DoubleLoop, index=True), "form", True
    ),
}
_MAX_COMBINATIONS = 30
"""With more combinations of discrete values, evolution is cheaper than a search for each."""
_KRIGING_RUNS = 150
"""The runs nearest the design that the result's Kriging model is fitted to."""


class Options(NamedTuple):
    """The options that `minimize_cost`, `maximize_reliability` and `cost_curve` share."""

    target: str
    method: str | None
    check: str | None
    max_calls: int | None
    batch_size: int | None
    runs: Any
    tolerance: float
    surrogate: Any
    n_samples: int | None
    rng: Seed


def optimize_each(
    space: DesignSpace, betas: Sequence[Any] | None, options: Options
) -> Iterator[OptimizationResult]:
    """Find the least cost for each of ``betas`` from the last one's design, or else the most β."""
    for beta in betas or ():
        check_targets(beta)
        space.require_cost()
    options, rng = _checked(space, options), checks.generator(options.rng)
    model, method = AugmentedModel(space, options.max_calls), _METHODS[str(options.method)]
    old_runs, notes = load_old_runs(model, options.runs, rng)
    surfaces, z = LocalSurfaces(model, rng, [], options.batch_size, old_runs), space.start
    with suppress(BudgetExhausted):  # The search will report that.
        z = surfaces.begin(z, keep_choices=False)  # The first run names the modes.
    noise = surfaces.experiment(z).noise
    if (
        method.differences
        and len(noise)
        and (np.isinf(noise).all() or noise[np.isfinite(noise)].any())
    ):
        notes += (
            f"method={options.method!r} takes finite differences, which noise or rounding spoils, "
            "so local surfaces were used instead.",
        )
        method = _METHODS["local_surface"]
    own = {"estimator": options.surrogate, "n_samples": options.n_samples}
    first = method.first and method.first(
        model, rng, surfaces.history, **own if method.first is GlobalSurface else {}
    )
    optimizer, counts = Optimizer(first, surfaces, options.check or method.check), None
    for goal in [_goal(model, beta, options) for beta in betas or [None]]:
        outcome = optimizer.optimize(goal, z)
        z, surrogate = outcome.iterate.z, first and first.surrogate
        yield summarize(
            outcome,
            model,
            surfaces.history,
            goal.least_cost,
            method=method.title,
            surrogate=_kriging(surfaces, z) if options.method == "kriging" else surrogate,
            notes=notes,
            **model.evaluator.counts(counts),
        )
        counts, notes = model.evaluator.counts(), ()
        surfaces.history.clear()


def _checked(space: DesignSpace, options: Options) -> Options:
    """Refuse wrong options before any run, and choose the method if the user did not."""
    few = space.continuous.any() and prod(map(len, space.choices.values())) <= _MAX_COMBINATIONS
    default = "local_surface" if few else "evolution"
    checks.one_of("method", method := options.method or default, _METHODS)
    checks.one_of("target", options.target, ("form", "probability"))
    checks.one_of("check", options.check or "probes", ("probes", "form", "sampling"))
    checks.fraction("tolerance", options.tolerance)
    if options.target == "probability" and options.check == "form":
        raise InputError("FORM cannot check a true probability. Use check='probes' or 'sampling'.")
    if method != "global_surface" and (
        options.surrogate is not None or options.n_samples is not None
    ):
        raise InputError("surrogate and n_samples belong to method='global_surface'.")
    if method != "evolution" and (not few or method == "global_surface"):
        space.require_continuous()
    if (size := options.batch_size) is not None:
        size = checks.count("batch_size", size)
        if options.max_calls is not None and checks.count("max_calls", options.max_calls) < size:
            raise InputError(f"max_calls = {options.max_calls} is less than one batch of {size}.")
    return options._replace(method=method, batch_size=size)


def _goal(model: AugmentedModel, beta: Any, options: Options) -> Goal:
    targets = by_mode("beta", 0.0 if beta is None else beta, model.evaluator.outputs)
    goal = Goal(model.space, options.tolerance, targets, least_cost=beta is not None)
    if options.target == "form":
        return goal
    return replace(goal, target="modes" if hasattr(beta, "items") else "system")


def _kriging(surfaces: LocalSurfaces, z: Array) -> Any:
    """Fit a Kriging model that can be saved and plotted, which the search's own cannot."""
    from designpoint.surrogates import Kriging

    if (fitted := (experiment := surfaces.experiment(z)).surfaces) is None:
        return None
    runs = fitted.fits[0].runs
    rows = np.sort(runs.numbers[np.argsort(runs.outside, kind="stable")[:_KRIGING_RUNS]])
    return surfaces.model.fit(Kriging(kernel="gaussian"), experiment.x[rows], experiment.y[rows])
