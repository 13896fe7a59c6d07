"""The first-order reliability method."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.result import Status, combined_status
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.reliability._common.input_diagnostics import SIGN_CONVENTION, ratio_note, sign_note
from designpoint.reliability._common.limit_state import StandardLimitState, physical_rows
from designpoint.reliability._common.results import FormResult, index_of
from designpoint.reliability._common.systems import System, check_system, combine, cut_sets

from .component import STEP, ComponentLimitState, length
from .conditioning import condition
from .labels import labels
from .linearity_checks import curvature_note, depth_note, flank_note, others_note
from .multistart import MultiStartSearch
from .quick_check import check_design_point
from .sensitivities import sensitivities
from .switches import Switch
from .system_form import joint_system

R = TypeVar("R", bound=FormResult)

_SLACK, _NOISY_SLACK = 0.02, 0.3
"""A point across the limit state that is this much nearer refutes a design point. Noise can put a
single point on the wrong side, so it gets more room."""
_KIND_NOTES = {
    "corner": "The design point lies on a corner of the limit state, so pf is probably too high.",
    "rough": "The limit state has a corner, a jump or much noise at the design point, so pf may be "
    "far off.",
    "noisy": "Short differences disagreed with long ones: the output is noisy, rounded or kinked, "
    "or its gradient is wrong. The search used central steps of {step:g} standard deviations.",
}


def form(
    limit_state: Model,
    inputs: Inputs,
    *,
    gradient: Model | None = None,
    system: System = "series",
    start: Mapping[str, float] | None = None,
    check: bool = True,
    n_design_points: int = 1,
    step: float = STEP,
    max_calls: int | None = None,
) -> FormResult:
    """Find the nearest point of the limit state in standard normal space (Hasofer and Lind 1974).

    β is its signed distance. pf is exact only for a plane; `failure_probability` does not assume
    one. Raises `ConvergenceError` if no design point is found.

    With discrete variables, each combination of values that matters gets its own search, and pf is
    their weighted sum. ``design_point`` is then that of the one which adds most.

    Args:
        gradient: gives the derivatives by variable name at a frame of one row (by output first, if
            there are several). Defaults to the model's own ``gradient``, or to differences.
        system: "series", "parallel", or groups of outputs that must fail together.
        start: where the search begins; by default at the medians.
        check: after the search, test the gradient, push the point off a possible saddle, look
            for nearer ones and for switches, and see whether a plane fits. On a smooth problem
            with one design point it takes at most 6 calls a variable plus 20.
        n_design_points: look harder for several. All that are found are reported.
        step: the forward difference, in standard deviations.
    """
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, gradient=gradient)
    n_wanted = checks.count("n_design_points", n_design_points)

    def analyse(g: StandardLimitState) -> FormResult:
        found = search_modes(g, system, start, check or n_wanted > 1, n_wanted, step)
        return join_modes(g, system, [first_order for first_order, _, _ in found])

    return condition(g, analyse)


def search_modes(
    g: StandardLimitState,
    system: System,
    start: Mapping[str, float] | None,
    check: bool,
    n_wanted: int,
    step: float,
    *,
    planar: bool = True,
) -> list[tuple[FormResult, MultiStartSearch, Switch | None]]:
    """Run FORM on each output. Unless ``planar``, the caller corrects for the shape itself."""
    check_system(system)
    u = None if start is None else _standard_start(g.inputs, start)
    step = checks.positive("step", step)
    search, found = None, []
    try:
        # The origin goes with the first gradient, so that a parallel solver has one batch.
        if u is None and g.gradient is None:
            g.stencil(np.zeros(g.dimension), step)
        else:
            g(np.zeros((1, g.dimension)))
        cut_sets(system, g.outputs)
        components = [ComponentLimitState(g, mode, step=step) for mode in range(len(g.outputs))]
        searches = [MultiStartSearch(component) for component in components]
        for search in searches:
            search.component.by_stencils = True
            search.find_first(u)
            if not search.points and search.component.nearest_across is not None:
                raise _failure(g, search, "did not converge, though it crossed the limit state")
    except BudgetExhausted:
        raise _failure(
            g, search, f"used its {g.evaluator.max_calls} calls before it converged"
        ) from None
    if not (g.conditional or any(search.points for search in searches)):
        region = "failure" if searches[0].component.sign > 0 else "safe"
        raise _failure(
            g, searches[0], f"found no {region} region; there may be none", SIGN_CONVENTION
        )
    for search in searches:
        before, finished, shape, switch = g.n_calls, True, [], None
        try:
            if check and search.points:
                switch, inert, sections = check_design_point(search, n_wanted)
                if planar and not switch:
                    shape += others_note(search.points)
                    shape += curvature_note(search.component, search.points[0], inert, sections)
                    shape += [] if shape else flank_note(search.component, search.points)
                    shape += depth_note(search.component, search.points[0])
        except BudgetExhausted:
            finished = False
        found.append((_result(search, g.n_calls - before, finished, shape, switch), search, switch))
    return found


def _standard_start(inputs: Inputs, start: Mapping[str, float]) -> Array:
    if unknown := [name for name in dict(start) if name not in inputs]:
        raise InputError(f"start names {checks.listing(unknown)}, which is no input.")
    medians = {name: marginal.median for name, marginal in inputs.marginals.items()}
    u = inputs.to_standard(medians | dict(start))[0]
    if not np.isfinite(u).all():
        name = inputs.random_names[np.isfinite(u).argmin()]
        raise InputError(f"The start of {name!r} lies outside its distribution.")
    return np.asarray(u)


def _failure(
    g: StandardLimitState, search: MultiStartSearch | None, what: str, *hints: str
) -> ConvergenceError:
    state: dict[str, Any] = g.counts()
    subject = "FORM"
    if search is not None:
        component = search.component
        state["point"] = g.inputs.from_standard(component.last).iloc[0]
        state["distance"] = length(component.last)
        if component.nearest_across is not None:
            state["beta_bound"] = component.sign * length(component.nearest_across)
        if len(g.outputs) > 1:
            subject += f" on {g.outputs[component.mode]!r}"
    advice = "Give start=, or use failure_probability, which needs no design point."
    sentences = [f"{subject} {what}.", *hints, *g.evaluator.failure_note(), advice]
    return ConvergenceError(" ".join(sentences), state)


def _result(
    search: MultiStartSearch,
    n_check_calls: int,
    finished: bool,
    shape: list[str],
    switch: Switch | None,
) -> FormResult:
    component, g = search.component, search.component.g
    names = g.inputs.random_names
    shared = {"method": "FORM", "n_check_calls": n_check_calls, **g.counts()}
    # A search steps around some failed runs, but learns nothing from a solver that has stopped.
    blind = 2 * g.evaluator.n_failed > g.n_calls
    if not search.points:
        return FormResult(
            pf=float(component.sign < 0),
            beta=component.sign * math.inf,
            design_point=pd.Series(np.nan, g.inputs.names),
            alpha=pd.Series(np.nan, names),
            sensitivities=pd.DataFrame(index=names),
            design_points=pd.DataFrame(columns=g.inputs.names),
            betas=(),
            status="failed_runs" if blind else "stalled",
            notes=("No point of this limit state was found, so it is taken as out of reach.",),
            **shared,
        )
    point = search.points[0]
    points = physical_rows(g.inputs, np.array([p.u for p in search.points]))
    beta = component.sign * point.distance + 0.0
    notes = [switch.note(component.sign)] if switch else []
    notes += _notes(search, bool(switch)) + shape + ([] if g.conditional else sign_note(beta))
    notes += ratio_note(g.inputs, point.u)
    if not finished:
        notes.append("max_calls ended the checks, so a nearer design point may exist.")
    across = component.nearest_across
    slack = _NOISY_SLACK if point.kind == "noisy" else _SLACK
    refuted = across is not None and length(across) < point.distance - slack
    if across is not None and refuted:
        notes.append(
            f"The limit state comes as near as {length(across):.3f}, but no search converged "
            "there. This is not the nearest design point; use failure_probability."
        )
    status: Status = "failed_runs" if blind else "converged" if finished else "budget"
    return FormResult(
        pf=float(special.ndtr(-beta)),
        beta=beta,
        design_point=pd.Series(points[0], labels(g.inputs)),
        alpha=pd.Series(-component.sign * point.direction + 0.0, labels(names), copy=False),
        sensitivities=sensitivities(
            g.inputs, point.u, component.sign * point.rescaled * point.gradient
        ),
        design_points=pd.DataFrame(points, columns=labels(g.inputs)),
        betas=tuple(component.sign * p.distance for p in search.points),
        status="unverified" if refuted or switch or point.kind == "rough" else status,
        notes=tuple(notes),
        **shared,
    )


def _notes(search: MultiStartSearch, switched: bool) -> list[str]:
    g, point = search.component.g, search.points[0]
    notes = g.design_point_notes(point.u)
    if search.gradient_dropped:
        notes.append("The model's own gradient led nowhere but differences did, so check it.")
    if point.kind in _KIND_NOTES and not (switched and point.kind == "rough"):
        notes.append(_KIND_NOTES[point.kind].format(step=point.step))
    return notes


def join_modes(g: StandardLimitState, system: System, results: list[R]) -> R:
    """Combine the modes' planes into the system's result."""
    if len(results) == 1:
        return replace(results[0], **g.counts())
    names = list(g.outputs)
    cuts = cut_sets(system, names)
    alphas = np.array([mode.alpha for mode in results])
    betas = np.array([mode.beta for mode in results])
    pf, shares, joint_status = joint_system(g, -np.nan_to_num(alphas), betas, cuts)
    notes = [
        f"{name}: {note}" for name, mode in zip(names, results, strict=True) for note in mode.notes
    ]
    if joint_status != "converged":
        notes.append(
            "No point was found where the modes fail together, so each is linearised at its own "
            "design point and pf may be far off. Use failure_probability."
        )
    elif max(map(len, cuts)) > 1:
        notes.append(
            "Modes that must fail together are taken as planes through their joint design point. "
            "Use failure_probability if they are curved."
        )
    reached = np.isfinite(betas)
    statuses = [mode.status for mode in results if mode.status != "stalled"]
    # Where pf rounds to 1, the worst cut set still gives the index.
    beta = index_of(pf) if pf < 1 else float(combine(betas[None], cuts)[0])
    return replace(
        results[int(np.where(reached, np.nan_to_num(shares), -1).argmax())],
        pf=pf,
        beta=beta,
        modes=dict(zip(names, results, strict=True)),
        shares=pd.Series(shares, names),
        mode_correlation=pd.DataFrame((alphas @ alphas.T).clip(-1, 1), names, names),
        n_check_calls=sum(mode.n_check_calls for mode in results),
        status=combined_status(
            *statuses, joint_status, "converged" if math.isfinite(beta) else "stalled"
        ),
        notes=tuple(notes),
        **g.counts(),
    )
