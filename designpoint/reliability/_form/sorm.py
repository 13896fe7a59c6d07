"""The second-order reliability method."""

import itertools
import math
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.result import Status, combined_status, result
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import FormResult, index_of
from designpoint.reliability._common.systems import System, linear_system

from .component import STEP, ComponentLimitState, DesignPoint, tangent_basis
from .conditioning import condition
from .form import join_modes, search_modes
from .line_sampling import TOLERATED, Paraboloid, check_by_lines
from .linearity_checks import depth_note, hazard
from .multistart import MultiStartSearch
from .switches import Switch

_FORMULAS = ("breitung", "hohenbichler", "tvedt")
_RELEVANT = 1.5
"""A design point counts up to this much further than the nearest, where it adds under 1%."""
_STEP, _NOISY_STEP = 0.1, 1.0
"""The central differences for the curvatures, in standard deviations."""


@result
class SormResult(FormResult):
    """The second-order answer. ``estimates`` holds pf by each formula, and by FORM.

    ``curvatures`` are the principal ones at the nearest design point, positive where the limit
    state bends away from the origin.
    """

    estimates: pd.Series
    curvatures: Array = field(repr=False)


def sorm(
    limit_state: Model,
    inputs: Inputs,
    *,
    formula: str = "hohenbichler",
    gradient: Model | None = None,
    system: System = "series",
    max_calls: int | None = None,
) -> SormResult:
    """Correct FORM for the curvature at each design point that matters.

    ``formula`` is "breitung" (1984), "hohenbichler" (and Rackwitz 1988) or "tvedt" (1983). Each
    design point costs about n² calls beyond `form`. Where no paraboloid exists (a corner, or a
    surface that bends around the origin) this raises `ConvergenceError` with FORM's
    result. Unless the formulas agree, and 16 to 256 sampled lines confirm pf within 20%,
    ``converged`` is False. Discrete variables are treated as in `form`.
    """
    checks.one_of("formula", formula, _FORMULAS)
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, gradient=gradient)

    def analyse(g: StandardLimitState) -> SormResult:
        found = search_modes(g, system, None, True, 2, STEP, planar=False)
        return join_modes(g, system, [_correct(*mode, formula) for mode in found])

    return condition(g, analyse)


def _correct(
    first: FormResult, search: MultiStartSearch, switch: Switch | None, formula: str
) -> SormResult:
    component, g = search.component, search.component.g
    inherited: dict[str, Any] = dict(vars(first))
    inherited["method"] = f"SORM ({formula.capitalize()})"
    if switch:
        inherited["notes"] += ("No paraboloid was fitted, so pf is FORM's.",)
    if switch or not search.points:
        return SormResult(
            **inherited, estimates=pd.Series({"form": first.pf}), curvatures=np.empty(0)
        )

    def refuse(reason: str) -> ConvergenceError:
        return ConvergenceError(f"SORM does not apply: {reason}. Use failure_probability.", first)

    points = [p for p in search.points if p.distance < search.points[0].distance + _RELEVANT]
    if any(p.kind in ("corner", "rough") for p in points):
        raise refuse("the limit state has a corner or a jump at a design point")
    try:
        fits = [_fit(component, point) for point in points]
        shallow = any(depth_note(component, point) for point in points)
    except BudgetExhausted:
        raise refuse(
            f"max_calls = {g.evaluator.max_calls} leaves too few for the curvatures"
        ) from None
    tails = pd.Series({name: _union(fits, name) for name in _FORMULAS})
    if math.isnan(tails[formula]):
        least = min(fit.curvatures.min(initial=0) for fit in fits)
        raise refuse(
            f"the formula of {formula.capitalize()} gives no probability at β = {first.beta:.3g} "
            f"with curvatures down to {least:.3g}"
        )

    warnings = []
    if not tails.max(skipna=False) < TOLERATED * tails.min():
        warnings.append("The three formulas disagree, so SORM does not apply well here.")
    if shallow:
        warnings.append("The limit state is crossed again just beyond a design point.")
    if search.too_many:
        warnings.append("There are more design points than SORM counts.")
    status: Status = "unverified"
    try:
        if not warnings and not (lines := check_by_lines(component, fits, tails[formula])).confirms:
            sampled = lines.tail if component.sign > 0 else 1 - lines.tail
            warnings.append(
                "The limit state is no paraboloid, so SORM does not apply well here: a few sampled "
                f"lines give a pf of about {sampled:.2g}."
            )
    except BudgetExhausted:
        status = "budget"
        warnings.append("max_calls ended the test of whether a paraboloid fits.")
    estimates = tails if component.sign > 0 else 1 - tails
    kept = list(first.notes)
    if len(points) > 1:
        kept.append(f"pf is that of the union of {len(points)} design points.")
    inherited |= g.counts() | {
        "pf": float(estimates[formula]),
        "beta": component.sign * index_of(tails[formula]),
        "status": combined_status(first.status, status if warnings else "converged"),
        "notes": (*kept, *(f"{warning} Use failure_probability." for warning in warnings)),
    }
    return SormResult(
        **inherited,
        estimates=pd.Series({"form": first.pf, **estimates}),
        curvatures=fits[0].curvatures,
    )


def _fit(component: ComponentLimitState, point: DesignPoint) -> Paraboloid:
    """Measure the principal curvatures by central differences."""
    step = _NOISY_STEP if point.kind == "noisy" else _STEP
    basis = tangent_basis(point.direction)

    def differences(offsets: Array) -> tuple[Array, Array]:
        stencil = point.u + np.vstack([offsets, -offsets, np.zeros(len(point.u))])
        values = component(stencil)
        if np.isnan(values).any():
            raise component.g.failure_error(stencil[np.isnan(values)])
        ahead, behind = np.split(values[:-1], 2)
        return ahead - behind, ahead + behind - 2 * values[-1]

    pairs = list(itertools.combinations(range(len(basis)), 2))
    rays = np.vstack([point.direction, basis, *(basis[i] + basis[j] for i, j in pairs)])
    first, second = differences(step * rays)
    norm = -first[0] / (2 * step)
    diagonal, mixed = np.split(second[1:] / (step**2 * norm), [len(basis)])
    hessian = np.diag(diagonal)
    for (i, j), value in zip(pairs, mixed, strict=True):
        hessian[i, j] = hessian[j, i] = (value - diagonal[i] - diagonal[j]) / 2
    curvatures, axes = np.linalg.eigh(hessian)
    return Paraboloid(point, curvatures, axes.T @ basis, float(norm))


def _union(fits: list[Paraboloid], formula: str) -> float:
    tails = [_tail(fit.point.distance, fit.curvatures, formula) for fit in fits]
    if len(tails) == 1 or np.isnan(tails).any():
        return float(np.sum(tails))
    directions = np.array([fit.point.direction for fit in fits])
    return linear_system(directions, -special.ndtri(tails), [[i] for i in range(len(tails))])[0]


def _tail(beta: float, curvatures: Array, formula: str) -> float:
    """Return the probability beyond a paraboloid, or NaN where the formula has none."""

    def factor(scale: complex) -> float:
        bases = 1 + scale * curvatures
        return float(np.prod(bases**-0.5).real) if (bases.real > 0).all() else math.nan

    correction = factor(hazard(beta) if formula == "hohenbichler" else beta)
    if formula == "tvedt":
        correction += (beta - hazard(beta)) * (
            factor(beta) - factor(beta + 1) + (beta + 1) * (factor(beta) - factor(beta + 1j))
        )
    tail = float(special.ndtr(-beta)) * correction
    return tail if 0 < tail < 1 else math.nan
