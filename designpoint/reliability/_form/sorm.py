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
from designpoint._core.result import combined_status, result
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import FormResult, index_of
from designpoint.reliability._common.systems import System, linear_system

from .component import STEP, ComponentLimitState, DesignPoint, tangent_basis
from .form import join_modes, search_modes
from .linearity_checks import depth_note, hazard
from .multistart import MultiStartSearch

_FORMULAS = ("breitung", "hohenbichler", "tvedt")
_AGREEMENT = 1.2
"""The formulas, and the curvatures over short and long steps, must give pf within this factor."""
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
    surface that bends around the origin) this raises `ConvergenceError` with FORM's result. Where
    one fits badly, or the formulas disagree, ``converged`` is False.
    """
    checks.one_of("formula", formula, _FORMULAS)
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, gradient=gradient)
    found = search_modes(g, system, None, True, 2, STEP, planar=False)
    return join_modes(g, system, [_correct(*mode, formula) for mode in found])


def _correct(first: FormResult, search: MultiStartSearch, formula: str) -> SormResult:
    component, g = search.component, search.component.g
    inherited: dict[str, Any] = dict(vars(first))
    inherited["method"] = f"SORM ({formula.capitalize()})"
    if not search.points:
        return SormResult(
            **inherited, estimates=pd.Series({"form": first.pf}), curvatures=np.empty(0)
        )

    def refuse(reason: str) -> ConvergenceError:
        return ConvergenceError(f"SORM does not apply: {reason}. Use failure_probability.", first)

    points = [p for p in search.points if p.distance < search.points[0].distance + _RELEVANT]
    if any(p.kind in ("corner", "rough") for p in points):
        raise refuse("the limit state has a corner or a jump at a design point")
    try:
        curvatures, wide = zip(*(_curvatures(component, point) for point in points), strict=True)
        shallow = any(depth_note(component, point) for point in points)
    except BudgetExhausted:
        raise refuse(
            f"max_calls = {g.evaluator.max_calls} leaves too few for the curvatures"
        ) from None
    tails = pd.Series({name: _union(points, curvatures, name) for name in _FORMULAS})
    if math.isnan(tails[formula]):
        least = min(k.min(initial=0) for k in curvatures)
        raise refuse(
            f"the formula of {formula.capitalize()} gives no probability at β = {first.beta:.3g} "
            f"with curvatures down to {least:.3g}"
        )

    warnings = []
    if not tails.max(skipna=False) < _AGREEMENT * tails.min():
        warnings.append("The three formulas disagree, so SORM does not apply well here.")
    if not 1 / _AGREEMENT < _union(points, wide, formula) / tails[formula] < _AGREEMENT:
        warnings.append("The limit state is no paraboloid, so SORM does not apply well here.")
    if shallow:
        warnings.append("The limit state is crossed again just beyond a design point.")
    if search.too_many:
        warnings.append("There are more design points than SORM counts.")
    estimates = tails if component.sign > 0 else 1 - tails
    kept = list(first.notes)
    if len(points) > 1:
        kept.append(f"pf is that of the union of {len(points)} design points.")
    inherited |= g.counts() | {
        "pf": float(estimates[formula]),
        "beta": component.sign * index_of(tails[formula]),
        "status": combined_status(first.status, "unverified" if warnings else "converged"),
        "notes": (*kept, *(f"{warning} Use failure_probability." for warning in warnings)),
    }
    return SormResult(
        **inherited,
        estimates=pd.Series({"form": first.pf, **estimates}),
        curvatures=curvatures[0],
    )


def _curvatures(component: ComponentLimitState, point: DesignPoint) -> tuple[Array, Array]:
    """Return the principal curvatures, and the same measured over the width that carries pf."""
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
    widths = 1.5 / np.sqrt(np.maximum(1 + point.distance * curvatures, 0.5))
    return curvatures, differences(widths[:, None] * (axes.T @ basis))[1] / (widths**2 * norm)


def _union(points: list[DesignPoint], curvatures: tuple[Array, ...], formula: str) -> float:
    tails = [_tail(p.distance, k, formula) for p, k in zip(points, curvatures, strict=True)]
    if len(tails) == 1 or np.isnan(tails).any():
        return float(np.sum(tails))
    directions = np.array([point.direction for point in points])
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
