"""Inverse FORM: the least value of a model at a given distance from the origin."""

from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.bfgs import bfgs_update
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.result import result
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import REACH, BudgetSpent, StandardLimitState
from designpoint.reliability._common.results import ReliabilityResult, leading
from designpoint.reliability._form.component import Surface, generic_directions, length
from designpoint.reliability._form.multistart import Explorer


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
    if not 0 < abs(beta) <= REACH:
        raise InputError(f"beta must be non-zero and at most {REACH:g} in size, not {beta:g}.")
    g = StandardLimitState(model, inputs, max_calls=max_calls, gradient=gradient)
    try:
        surface = Surface(g, 0)
        if len(g.model.outputs) > 1:
            raise InputError(
                f"inverse_form takes one output, not {checks.listing(g.model.outputs)}. "
                "Pick one with a lambda."
            )
        u, converged = _lowest_checked(surface, beta, check)
    except BudgetSpent:
        message = f"Inverse FORM used its {g.max_calls} calls before it converged."
        raise ConvergenceError(message, g.counts()) from None
    point = g.inputs.from_standard(u).iloc[0].rename(None)
    value = float(g.probe(u[None])[0, 0])
    if not converged:
        raise ConvergenceError(
            f"Inverse FORM did not converge; its last value was {value:.6g}. The model may be "
            "noisy, or not monotonic out to this beta.",
            g.counts() | {"point": point, "value": value},
        )
    outside = [g.model.outside_note("The design point lies")] if g.extrapolated_near(u) else []
    return InverseFormResult(
        method="Inverse FORM",
        value=value,
        beta=beta,
        pf=float(special.ndtr(-beta)),
        design_point=point,
        alpha=pd.Series(-u / beta + 0.0, g.inputs.random_names),
        converged=True,
        notes=(*g.undefined_note(), *outside),
        **g.counts(),
    )


def _lowest_checked(surface: Surface, beta: float, check: bool) -> tuple[Array, bool]:
    """Search the sphere, and again wherever FORM finds that level nearer than ``beta``."""
    start = None
    for _ in range(8):
        u, converged = lowest_on_sphere(surface, beta, start)
        if converged and not check:
            break
        level = surface.sign * surface.value(u)
        explorer = Explorer(Surface(surface.g, 0, level=level))
        if explorer.surface.sign * beta < 0 or not explorer.surface.at_origin:
            return u, False
        explorer.search(u)
        if not explorer.points:
            return u, False
        explorer.check()
        start = explorer.points[0].u
        if converged := explorer.points[0].distance > abs(beta) - 2e-3:
            break
    return u, converged


def lowest_on_sphere(surface: Surface, beta: float, start: Array | None) -> tuple[Array, bool]:
    """Minimise an output at distance ``beta`` (maximise it for a negative one).

    The first step is the advanced mean value step; later ones learn the curvature by BFGS.
    Returns the best point and whether it is stationary.
    """
    radius, sign = abs(beta), surface.sign * np.sign(beta)

    def onto_sphere(u: Array) -> Array:
        return radius * u / length(u)

    def height(u: Array) -> float:
        return float(sign * surface.value(u))

    if start is None or not length(start):
        start = -sign * surface.gradient(surface.origin, surface.step)
        if not length(start) > 0:
            start = generic_directions(surface.dimension, 1)[0]
    u, hessian = onto_sphere(start), np.eye(surface.dimension)
    previous: tuple[Array, Array] | None = None
    for _ in range(40):
        gradient = sign * surface.gradient(u, surface.step)
        if not length(gradient) > 0:
            return u, False
        pull = -radius * gradient / length(gradient)
        cosine = pull @ u / radius**2
        downhill = pull - cosine * u
        if length(downhill) < 2e-3 * radius:
            return u, bool(cosine > 0)
        if previous is not None and cosine > 0.5:
            hessian = bfgs_update(hessian, u - previous[0], previous[1] - downhill)
        move = np.linalg.solve(hessian, downhill) / max(cosine, 0.3)
        move -= u * (move @ u) / radius**2
        previous = u, downhill
        if (better := _backtrack(height, onto_sphere, u, move)) is None:
            # Next to the answer, the differences' own bias hides the last descent.
            return u, bool(length(downhill) < 0.03 * radius and cosine > 0)
        u = better
    return u, False


def _backtrack(
    height: Callable[[Array], float], retract: Callable[[Array], Array], u: Array, move: Array
) -> Array | None:
    for share in (1.0, 0.4, 0.15, 0.05, 0.01):
        if height(trial := retract(u + share * move)) < height(u):
            return trial
        if share * length(move) < 0.01:
            break
    return None
