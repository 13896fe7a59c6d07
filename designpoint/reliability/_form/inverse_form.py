"""Inverse FORM: the least value of a model at a given distance from the origin."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.result import result
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import MAX_DISTANCE, StandardLimitState
from designpoint.reliability._common.results import ReliabilityResult, leading

from .component import ComponentLimitState
from .multistart import MultiStartSearch
from .quick_check import check_design_point
from .sphere_search import minimize_on_sphere, run_searches
from .switches import Switch

_SAME_BETA, _SAME_NOISY_BETA, _MAX_RESTARTS = 2e-3, 0.01, 8
"""FORM must confirm β as closely as it can find it. Each nearer design point starts a new
search."""


@result
class InverseFormResult(ReliabilityResult):
    """``value`` is the level that the model falls below with FORM's probability ``pf``."""

    value: float
    design_point: pd.Series = field(repr=False)
    alpha: pd.Series = field(repr=False)

    def _rows(self) -> dict[str, Any]:
        return super()._rows() | {"variables": leading(self.design_point, self.alpha)}


def inverse_form(
    model: Model,
    inputs: Inputs,
    *,
    beta: float,
    gradient: Model | None = None,
    check: bool = True,
    max_calls: int | None = None,
) -> InverseFormResult:
    """Find the ``value`` for which FORM gives ``model - value`` the index ``beta``.

    For a resistance this is its design value; for a limit state it is the performance measure of
    Tu, Choi and Park (1999), which is positive where the target is met. A negative ``beta`` gives
    the upper tail. The model has one output. ``gradient`` and ``check`` are as in `form`.
    """
    beta = checks.reliability_index(beta)
    if not 0 < abs(beta) <= MAX_DISTANCE:
        raise InputError(
            f"beta must be non-zero and at most {MAX_DISTANCE:g} in size, not {beta:g}."
        )
    g = StandardLimitState(model, inputs, max_calls=max_calls, gradient=gradient)
    if discrete := g.inputs.discrete_names:
        raise InputError(
            f"inverse_form cannot take the discrete {checks.listing(discrete)}. "
            "Use form or failure_probability on the model less a trial value."
        )
    try:
        if not np.isfinite(g(origin := np.zeros((1, g.dimension)))).all():
            raise g.failure_error(origin)
        if len(g.outputs) > 1:
            raise InputError(
                f"inverse_form takes one output, not {checks.listing(g.outputs)}. "
                "Pick one with a lambda."
            )
        u, converged, switch = _target_point(g, beta, check)
    except BudgetExhausted:
        message = f"Inverse FORM used its {g.evaluator.max_calls} calls before it converged."
        raise ConvergenceError(message, g.counts()) from None
    point = g.inputs.from_standard(u).iloc[0].rename(None)
    value = float(g(u[None])[0, 0])
    if not converged:
        raise ConvergenceError(
            f"Inverse FORM did not converge; its last value was {value:.6g}. The model may be "
            "noisy, or not monotonic out to this beta.",
            g.counts() | {"point": point, "value": value},
        )
    return InverseFormResult(
        method="Inverse FORM",
        value=value,
        beta=beta,
        pf=float(special.ndtr(-beta)),
        design_point=point,
        alpha=pd.Series(-u / beta + 0.0, g.inputs.random_names),
        status="unverified" if switch else "converged",
        notes=(*([switch.note()] if switch else []), *g.design_point_notes(u)),
        **g.counts(),
    )


def _target_point(
    g: StandardLimitState, beta: float, check: bool
) -> tuple[Array, bool, Switch | None]:
    """Search the sphere, and again wherever FORM finds that level nearer than ``beta``."""
    direction = np.zeros(g.dimension)
    for _ in range(_MAX_RESTARTS):
        sphere = minimize_on_sphere(beta, direction, own_gradient=lambda u: g.own_gradient(u, 0))
        (point,) = run_searches(g, [0], [sphere])
        u = beta * point.direction
        if point.converged and not check:
            return u, True, None
        search = MultiStartSearch(ComponentLimitState(g, 0, level=g(u[None])[0, 0]))
        if search.component.sign * beta < 0 or not search.component.at_origin:
            break
        search.find_first(u)
        if not search.points:
            break
        if switch := check_design_point(search).switch:
            return u, True, switch
        noisy = search.points[0].kind in ("noisy", "rough")
        if search.points[0].distance > abs(beta) - (_SAME_NOISY_BETA if noisy else _SAME_BETA):
            return u, True, None
        direction = search.points[0].u / beta
    return u, False, None
