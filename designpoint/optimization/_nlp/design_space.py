"""The design variables on the unit cube, with the functions of them that cost no run."""

import copy
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._problem import Design, Problem, call, describe, named

from .slsqp import CHEAP_STEP, Rows, differences, minimize

_ON_BOUND, _MET = 1e-7, 1e-6
"""What SLSQP's own tolerance leaves of a bound, and of a constraint, that it has reached."""
_BAND = 1e-7
"""Constraints are relaxed by this much. Two that leave nothing between them, as an equality's do,
would else be incompatible to SLSQP by round-off."""
_OUTPUT_STEP = 1e-5
"""A solver, or its surface, has more round-off than a formula."""
_LOGARITHMIC = 100
"""Positive bounds with a greater ratio are spanned on a logarithmic scale."""
_MIN_SCALE = 0.01
"""A variable near 0 is taken to vary by this part of its range, unless the cost says less."""


class DesignSpace:
    """``z`` runs from 0 to 1 for each variable that can move. ``max_cost`` joins the constraints.

    A discrete or categorical variable gives an equal part of that range to each of its values. A
    cost that is an output of the solver is unknown until `with_cost` supplies it.
    """

    def __init__(self, problem: Problem, start: Design | None, max_cost: float | None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(problem).__name__}.")
        self.problem = problem
        self.names = [name for name, ends in problem.design.items() if len(set(ends)) > 1]
        if not self.names:
            raise InputError("No design variable can move: each has a single value.")
        sets = {k: sorted(v) for k, v in problem.design.items() if not isinstance(v, tuple)}
        self.choices = {name: values for name, values in sets.items() if len(values) > 1}
        self.categories = {k: values for k, values in sets.items() if isinstance(values[0], str)}
        self.continuous = np.array([name not in sets for name in self.names])
        ends = [(0, 1) if name in sets else problem.design[name] for name in self.names]
        self._lower, self._upper = np.array(ends, dtype=float).T
        wide = (self._lower > 0) & (self._upper > _LOGARITHMIC * self._lower)
        self._growth = np.log(np.where(wide, self._upper, 1) / np.where(wide, self._lower, 1))
        self._fixed = {name: min(allowed) for name, allowed in problem.design.items()}
        self._constraints = named("constraints", problem.constraints)
        self._equalities = named("equalities", problem.equalities)
        self.cost_output = problem.cost if isinstance(problem.cost, str) else None
        self._output_cost: Callable[[Array], float] | None = None
        self._cuts: Rows | None = None
        self.step = _OUTPUT_STEP if self.cost_output else CHEAP_STEP
        """The difference step for the cost and the constraints."""
        self.max_cost = None if max_cost is None else checks.finite("max_cost", max_cost)
        if max_cost is not None:
            self.require_cost()
        self.start = self._coded(start)
        # A faulty cost function must show before the first run is spent.
        self.cost(self.start)
        self._units: dict[str, Any] = {"max_cost": abs(self.max_cost or 1.0)}
        self._waived: dict[str, Array] = {}
        spread = [self._values(z) for z in self.spread(8)]
        for name in spread[0]:
            change = np.ptp([values[name] for values in spread], axis=0)
            self._units[name] = np.where(change > 0, change, 1.0)
        if self.continuous.any() and self.broken(self.start):
            self.start = self._admissible_start()

    def within(self, cuts: Rows | None) -> "DesignSpace":
        """Return the space whose `slack` has these further constraints on rows of designs."""
        space = copy.copy(self)
        space._cuts = cuts
        return space

    def with_cost(self, cost: Callable[[Array], float] | None) -> "DesignSpace":
        """Return the space in which this function of ``z`` stands for the solver's cost."""
        space = copy.copy(self)
        space._output_cost = cost if self.cost_output else None
        return space

    def require_cost(self) -> None:
        if self.problem.cost is None:
            raise InputError("This needs a cost: give the Problem cost=, a function of the design.")

    def require_continuous(self) -> None:
        if discrete := list(self.choices):
            raise InputError(
                f"{checks.listing(discrete)} takes discrete values, which needs method='evolution'."
            )

    def fractions(self, z: Array) -> Array:
        """Return how far between its bounds each variable is. Only a logarithmic one is not z."""
        if not self._growth.any():
            return z
        return np.asarray(z * special.exprel(self._growth * z) / special.exprel(self._growth))

    def design(self, z: Array) -> dict[str, Any]:
        """Return the values of all design variables."""
        design, z = dict(self._fixed), z.clip(0, 1)
        values = np.where(
            z == 1, self._upper, self._lower + self.fractions(z) * (self._upper - self._lower)
        )
        for name, value in zip(self.names, values.tolist(), strict=True):
            choices = self.choices.get(name)
            design[name] = (
                choices[min(int(value * len(choices)), len(choices) - 1)] if choices else value
            )
        return design

    def numbers(self, design: Design) -> dict[str, float]:
        """Return a design with each category as its place in the alphabet."""
        places = {name: values.index(design[name]) for name, values in self.categories.items()}
        return {**design, **places}

    def alternatives(self, z: Array) -> list[Array]:
        """Return the design with each combination of the discrete values, its own first."""
        places = [
            (np.arange(len(self.choices[name])) + 0.5) / len(self.choices[name])
            if name in self.choices
            else [own]
            for name, own in zip(self.names, z, strict=True)
        ]
        return sorted(map(np.array, product(*places)), key=lambda other: np.abs(other - z).sum())

    def cost(self, z: Array) -> float:
        if callable(self.problem.cost):
            return float(_numbers(self.problem.cost, "cost", self.design(z), single=True)[0])
        return self._output_cost(z) if self._output_cost else np.nan

    def _cost_slopes(self, z: Array) -> Array:
        jacobian = differences(lambda rows: np.array([[self.cost(r)] for r in rows]), z, self.step)
        return np.asarray(np.abs(jacobian[0]) * self.continuous)

    def cost_unit(self, z: Array) -> float:
        """Return the size that a tolerance on the cost refers to, even if the cost is near 0."""
        slopes = self._cost_slopes(z)
        least = 1e-3 * slopes @ self.steps(z, 1.0)
        return float(np.clip(abs(self.cost(z)), least, slopes.sum())) or 1.0

    def _values(self, z: Array) -> dict[str, Array]:
        """Return what must be at least 0, by the name of its constraint."""
        if not (self._constraints or self._equalities or self.max_cost is not None):
            return {}
        design = self.design(z)
        values = {name: _numbers(f, name, design) for name, f in self._constraints.items()}
        for name, function in self._equalities.items():
            values[name] = np.outer([1, -1], _numbers(function, name, design)).ravel()
        if self.max_cost is not None and (self._output_cost or not self.cost_output):
            values["max_cost"] = np.array([self.max_cost - self.cost(z)])
        return values

    def _scaled(self, z: Array) -> dict[str, Array]:
        return {name: values / self._units[name] for name, values in self._values(z).items()}

    def slack(self, z: Array) -> Array:
        """Return the constraints, each in units of its change across the bounds."""
        parts = [own + self._waived.get(name, 0) for name, own in self._scaled(z).items()]
        parts += [*self._cuts(z[None])] if self._cuts else []
        return np.asarray(np.concatenate([[], *parts]) + _BAND)

    def _below(self, z: Array, level: float) -> list[str]:
        return [name for name, values in self._scaled(z).items() if (values < level).any()]

    def broken(self, z: Array) -> list[str]:
        """Name the constraints that do not hold."""
        return self._below(z, -2 * _MET if self.continuous.any() else -1e-12)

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
        size = 3 * np.abs(self._lower / (self._upper - self._lower) + z)
        size = np.where(self._growth > 0, 3 / np.maximum(self._growth, 3), size)
        least: Array | float = _MIN_SCALE
        if size.min() < least and callable(self.problem.cost) and (cost := abs(self.cost(z))):
            # The range may be far too wide, as from 0 to a million.
            least = np.minimum(least, cost / np.maximum(self._cost_slopes(z), cost))
        return np.asarray(fraction * np.clip(size, np.maximum(least, 1e-7), 1))

    def spread(self, n: int, rng: np.random.Generator | None = None) -> Array:
        """Return ``n`` designs spread over the bounds."""
        return np.asarray(qmc.LatinHypercube(len(self.names), rng=rng or 0).random(n))

    def admissible(self, z: Array) -> Array:
        """Return the nearest design that keeps the constraints, if a local search finds one."""
        if self.slack(z).min(initial=0) >= 0:
            return z

        def program(rows: Array) -> Array:
            return np.array([[(row - z) @ (row - z), *self.slack(row)] for row in rows])

        return minimize(
            program, z, np.where(self.continuous, 0, z), np.where(self.continuous, 1, z), unit=1.0
        )

    def _admissible_start(self) -> Array:
        found = []
        for z in (self.start, *self.spread(10)):
            found += [z, self.admissible(z)]
            if not self.broken(found[-1]):
                return found[-1]
        # The constraints contradict each other. Go on with the least violation, and report it.
        best = max(found, key=lambda z: self.slack(z).min())
        if not self.choices:
            self._waived = {name: np.maximum(-own, 0) for name, own in self._scaled(best).items()}
        return best

    def _coded(self, start: Any) -> Array:
        if start is not None and not hasattr(start, "items"):
            raise InputError(f"start must map design variables to values, not {start!r}.")
        z = np.array([0.5] * len(self.names))
        for name, given in () if start is None else start.items():
            checks.one_of("A name in start", name, self.problem.design)
            label, allowed = f"start[{name!r}]", self.problem.design[name]
            value = given if name in self.categories else checks.finite(label, given)
            if not isinstance(allowed, tuple):
                checks.one_of(label, value, values := sorted(allowed))
                fraction = (values.index(value) + 0.5) / len(values)
            elif allowed[0] <= value <= allowed[1]:
                fraction = (value - allowed[0]) / (allowed[1] - allowed[0] or 1)
            else:
                raise InputError(f"{label} = {value:g} lies outside its bounds {allowed}.")
            if name in self.names:
                z[self.names.index(name)] = fraction
        wide = self._growth > 0
        z[wide] = np.log1p(z * np.expm1(self._growth))[wide] / self._growth[wide]
        return self.centered(z)

    def centered(self, z: Array) -> Array:
        """Return the same design with each discrete variable in the middle of its value's part."""
        counts = np.array([len(self.choices.get(name, "1")) for name in self.names])
        middles = (np.minimum(np.floor(z * counts), counts - 1) + 0.5) / counts
        return np.where(self.continuous, z.clip(0, 1), middles)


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
