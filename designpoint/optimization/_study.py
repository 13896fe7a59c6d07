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
from ._outer_loop import Optimizer, Outcome
from ._problem import by_mode
from ._rbdo.augmented_model import AugmentedModel
from ._rbdo.cases import CaseModel, TooManyCasesError
from ._rbdo.goal import Goal, check_targets, target_values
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
_FIRST_BETA, _ROOM = 4.0, 0.5
"""A search for reliability takes the discrete cases that matter at the first index. If it gets
further, it takes those that matter at the second beyond that."""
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
    whole, method = AugmentedModel(space, options.max_calls), _METHODS[str(options.method)]
    model, notes = whole, tuple[str, ...]()
    if discrete := whole.inputs(space.start).discrete_names:
        targets = [b for beta in betas or () for b in target_values(beta)]
        model = CaseModel(whole, max(targets, default=_FIRST_BETA), options.batch_size)
        method, notes = _for_cases(method, options, discrete)
    old_runs, old_notes = load_old_runs(whole, options.runs, rng)
    surfaces, z = _begin(model, options, rng, old_runs, space.start)
    if old_runs is not None and isinstance(model, CaseModel):
        notes += _unused_runs_note(len(old_runs), surfaces)
    noise, notes = surfaces.experiment(z).noise, old_notes + notes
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
    optimizer, counts = _optimizer(surfaces, method, options), None
    for beta in betas or [None]:
        outcome = optimizer.optimize(_goal(model, beta, options), z)
        while isinstance(model, CaseModel) and (index := _beyond_cases(model, outcome)):
            try:
                model = CaseModel(whole, index, options.batch_size, outcome.iterate.z)
            except TooManyCasesError as error:
                note = f"beta is only a lower bound, and a better design may exist. {error}"
                outcome = Outcome(
                    replace(outcome.iterate, status="unverified"), outcome.goal, (note,)
                )
                break
            history = surfaces.history
            surfaces, z = _begin(model, options, rng, old_runs, outcome.iterate.z)
            optimizer = _optimizer(surfaces, method, options)
            outcome = optimizer.optimize(_goal(model, beta, options), z)
            surfaces.history[:0] = history
        z, surrogate = outcome.iterate.z, optimizer.first and optimizer.first.surrogate
        if options.method == "kriging" or (discrete and options.method == "global_surface"):
            surrogate = _kriging(surfaces, z)
        yield summarize(
            outcome,
            model,
            surfaces.history,
            beta is not None,
            options.target == "probability",
            method=method.title,
            surrogate=surrogate,
            notes=notes,
            **model.evaluator.counts(counts),
        )
        counts, notes = model.evaluator.counts(), ()
        surfaces.history.clear()


def _begin(
    model: AugmentedModel,
    options: Options,
    rng: np.random.Generator,
    old_runs: Array | None,
    z: Array,
) -> tuple[LocalSurfaces, Array]:
    """Make the first runs, which name the modes. Return the design at which they succeeded."""
    size = options.batch_size and max(options.batch_size // model.n_cases, 1)
    if old_runs is not None and isinstance(model, CaseModel):
        old_runs = model.solved_points(old_runs)
    surfaces = LocalSurfaces(model, rng, [], size, old_runs)
    with suppress(BudgetExhausted):  # The search will report that.
        z = surfaces.begin(z, keep_choices=False)
    return surfaces, z


def _optimizer(surfaces: LocalSurfaces, method: _Method, options: Options) -> Optimizer:
    own = {"estimator": options.surrogate, "n_samples": options.n_samples}
    first = method.first and method.first(
        surfaces.model,
        surfaces.rng,
        surfaces.history,
        **own if method.first is GlobalSurface else {},
    )
    return Optimizer(first, surfaces, options.check or method.check)


def _for_cases(
    method: _Method, options: Options, discrete: list[str]
) -> tuple[_Method, tuple[str, ...]]:
    """Replace what rests on FORM's index, which discrete random variables do not have."""
    notes = []
    if options.target == "form":
        notes.append(
            f"FORM's index has no meaning with the discrete {checks.listing(discrete)}, so each "
            "mode's beta is that of its true failure probability, over all their values."
            + " The check is by probes, not by FORM."
            * (options.check == "form")
        )
    if method.first not in (None, Evolution):
        notes.append(
            f"method={options.method!r} needs continuous random variables, so local surfaces were "
            "used instead."
        )
        method = _METHODS["local_surface"]
    return method, tuple(notes)


def _unused_runs_note(n: int, surfaces: LocalSurfaces) -> tuple[str, ...]:
    used = 0 if surfaces.old_runs is None else len(surfaces.old_runs) * surfaces.model.n_cases
    note = (
        f"The surfaces start from {used} of the {n} points in runs: they need each point at all "
        f"{surfaces.model.n_cases} combinations of the discrete random variables."
    )
    return (note,) if used < n else ()


def _beyond_cases(model: CaseModel, outcome: Outcome) -> float | None:
    """Return the index to choose the cases for, if those left out count at the design found."""
    found, goal = outcome.iterate, outcome.goal
    if found.status == "budget":
        return None
    beta = float(goal.targets.max() if goal.least_cost else goal.indices(found).min())
    return None if model.suffices(found.z, beta) else beta + _ROOM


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
        return replace(goal, target="modes") if isinstance(model, CaseModel) else goal
    return replace(goal, target="modes" if hasattr(beta, "items") else "system")


def _kriging(surfaces: LocalSurfaces, z: Array) -> Any:
    """Fit a Kriging model that can be saved and plotted, which the search's own cannot."""
    from designpoint.surrogates import Kriging

    if (fitted := (experiment := surfaces.experiment(z)).surfaces) is None:
        return None
    runs, model = fitted.fits[0].runs, surfaces.model
    # With many cases, a few points must still span the continuous variables.
    most = max(_KRIGING_RUNS // model.n_cases, min(2 * (len(z) + model.dimension), _KRIGING_RUNS))
    rows = np.sort(runs.numbers[np.argsort(runs.outside, kind="stable")[:most]])
    if not isinstance(model, CaseModel):
        return model.fit(Kriging(kernel="gaussian"), experiment.x[rows], experiment.y[rows])
    x = model.runs(experiment.x[rows])
    return model.whole.fit(Kriging(kernel="gaussian"), x, model.whole.all_outputs(x))
