"""The design variables on the unit cube, with the functions of them that cost no run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import qmc

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._problem import Design, Problem, call, describe, named_constraints

from .slsqp import CHEAP_STEP, differences, minimize

_ON_BOUND, _MET = 1e-7, 1e-6
"""What SLSQP's own tolerance leaves of a bound, and of a constraint, that it has reached."""


class DesignSpace:
    """``z`` runs from 0 to 1 for each variable that can move. ``max_cost`` joins the constraints.

    A discrete variable gives an equal part of that range to each of its values.
    """

    def __init__(self, problem: Problem, start: Design | None, max_cost: float | None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(problem).__name__}.")
        self.problem = problem
        self.names = [name for name, ends in problem.design.items() if len(set(ends)) > 1]
        if not self.names:
            raise InputError("No design variable can move: each has a single value.")
        self.choices = {
            k: sorted(v)
            for k, v in problem.design.items()
            if not isinstance(v, tuple) and len(v) > 1
        }
        self.lower = np.array([min(problem.design[name]) for name in self.names], dtype=float)
        self.width = np.array([max(problem.design[name]) for name in self.names]) - self.lower
        self.constraints = named_constraints(problem)
        if max_cost is not None:
            limit, cost = checks.finite("max_cost", max_cost), self.require_cost()
            self.constraints["max_cost"] = lambda design: limit - cost(design)
        self.start = self._coded(start)
        # A faulty cost function must show before the first run is spent.
        self.cost(self.start)
        self._unit: Any = 1.0
        self._waived: Any = 0.0
        if self.constraints:
            spread = np.ptp([self.slack(z) for z in self.spread(8)], axis=0)
            self._unit = np.where(spread > 0, spread, 1.0)
        if not self.choices and self.broken(self.start):
            self.start = self._admissible_start()

    def require_cost(self) -> Callable[[Design], float]:
        if self.problem.cost is None:
            raise InputError("This needs a cost: give the Problem cost=, a function of the design.")
        return self.problem.cost

    def require_continuous(self) -> None:
        if discrete := [name for name in self.names if name in self.choices]:
            raise InputError(
                f"{checks.listing(discrete)} takes discrete values, which needs method='evolution'."
            )

    def design(self, z: Array) -> dict[str, float]:
        """Return the values of all design variables."""
        design = {name: min(allowed) for name, allowed in self.problem.design.items()}
        for name, fraction in zip(self.names, np.clip(z, 0, 1).tolist(), strict=True):
            if values := self.choices.get(name):
                design[name] = values[min(int(fraction * len(values)), len(values) - 1)]
            else:
                lower, upper = self.problem.design[name]
                design[name] = upper if fraction == 1 else lower + fraction * (upper - lower)
        return design

    def cost(self, z: Array) -> float:
        if self.problem.cost is None:
            return np.nan
        return float(_numbers(self.problem.cost, "cost", self.design(z), single=True)[0])

    def cost_unit(self, z: Array) -> float:
        """Return the size that a tolerance on the cost refers to, even if the cost is near 0."""
        jacobian = differences(lambda rows: np.array([[self.cost(r)] for r in rows]), z, CHEAP_STEP)
        swing = float(np.abs(jacobian).sum())
        return float(np.clip(abs(self.cost(z)), 1e-3 * swing, swing)) or 1.0

    def slack(self, z: Array) -> Array:
        """Return the constraints, each in units of its change across the bounds."""
        return np.asarray(np.concatenate([[], *self._each(z).values()]) / self._unit + self._waived)

    def _each(self, z: Array) -> dict[str, Array]:
        design = self.design(z)
        return {name: _numbers(f, name, design) for name, f in self.constraints.items()}

    def _below(self, z: Array, level: float) -> list[str]:
        names = [name for name, values in self._each(z).items() for _ in values]
        low = self.slack(z) - self._waived < level
        return list(dict.fromkeys(name for name, hit in zip(names, low, strict=True) if hit))

    def broken(self, z: Array) -> list[str]:
        """Name the constraints that do not hold."""
        return self._below(z, -1e-12 if self.choices else -_MET)

    def on_bounds(self, z: Array) -> bool:
        """Whether every variable is at one of its bounds."""
        return bool((np.minimum(z, 1 - z) < _ON_BOUND).all())

    def active(self, z: Array) -> list[str]:
        """Name the constraints and bounds that the design touches."""
        bounds = [
            f"{name} {'>=' if fraction < 0.5 else '<='} {self.design(z.round())[name]:g}"
            for name, fraction in zip(self.names, z, strict=True)
            if min(fraction, 1 - fraction) < _ON_BOUND and name not in self.choices
        ]
        return self._below(z, 100 * _MET) + bounds

    def steps(self, z: Array, fraction: float) -> Array:
        """Return difference steps that suit a variable far smaller than its range too."""
        size = np.abs(self.lower / self.width + z)
        return np.asarray(fraction * np.clip(3 * size, 0.01, 1))

    def spread(self, n: int, rng: np.random.Generator | None = None) -> Array:
        """Return ``n`` designs spread over the bounds."""
        return np.asarray(qmc.LatinHypercube(len(self.names), rng=rng or 0).random(n))

    def admissible(self, z: Array) -> Array:
        """Return the nearest design that keeps the constraints, if a local search finds one."""
        if self.slack(z).min(initial=0) >= 0:
            return z

        def program(rows: Array) -> Array:
            return np.array([[(row - z) @ (row - z), *self.slack(row)] for row in rows])

        return minimize(program, z, np.zeros_like(z), np.ones_like(z))

    def _admissible_start(self) -> Array:
        found = []
        for z in (self.start, *self.spread(10)):
            found += [z, self.admissible(z)]
            if not self.broken(found[-1]):
                return found[-1]
        # The constraints contradict each other. Go on with the least violation, and report it.
        best = max(found, key=lambda z: self.slack(z).min())
        self._waived = np.maximum(-self.slack(best), 0)
        return best

    def _coded(self, start: Any) -> Array:
        if start is not None and not hasattr(start, "items"):
            raise InputError(f"start must map design variables to values, not {start!r}.")
        z = np.full(len(self.names), 0.5)
        for name, given in () if start is None else start.items():
            checks.one_of("A name in start", name, self.problem.design)
            value, allowed = checks.finite(f"start[{name!r}]", given), self.problem.design[name]
            if values := self.choices.get(name):
                checks.one_of(f"start[{name!r}]", value, values)
            elif not allowed[0] <= value <= allowed[1]:
                raise InputError(f"start[{name!r}] = {value:g} lies outside its bounds {allowed}.")
            if name in self.names:
                i = self.names.index(name)
                continuous = (value - self.lower[i]) / self.width[i]
                z[i] = (values.index(value) + 0.5) / len(values) if values else continuous
        return z


def _numbers(function: Any, label: str, design: Design, *, single: bool = False) -> Array:
    answer = call(function, label, design)
    values = np.ravel(answer)
    if values.dtype.kind == "b":
        raise InputError(f"{label} gave True or False. Return a number, such as d['b'] - d['h'].")
    numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
    if not numeric or (single and len(values) != 1):
        raise InputError(
            f"{label} must give a finite number, but gave {answer!r} at {describe(design)}."
        )
    return values.astype(float)
