"""The description of a design problem."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError, UnknownNameError
from designpoint._core.result import as_text
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.probability._inputs import require_inputs
from designpoint.reliability import Ellipsoid

Design: TypeAlias = Mapping[str, Any]
OfDesign: TypeAlias = Callable[[Design], float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What may be chosen, what is random, what it costs and how it fails.

    Args:
        design: ``(lower, upper)`` for each continuous variable; a set or a range of the allowed
            values for a discrete one; a set of strings for a categorical one.
        inputs: the random variables, or a function that gives them for a design. That is how a
            design variable becomes a mean. `robust_design` also takes an `Ellipsoid`.
        limit_state: a model that fails where it is at most 0, with an output for each mode. Its
            frame holds the design variables too, unless an input has the same name.
        cost: a function of the design, which is a mapping by name. Or the name of an output of
            the limit state, which is then no mode: the cost is its value at the inputs' means.
        constraints: functions of the design that must be at least 0, in a list or by name. They
            and a cost function are taken to be cheap, and are not counted.
        equalities: functions of the design that must be 0, likewise.
    """

    design: Mapping[str, Any]
    inputs: Inputs | Ellipsoid | Callable[[Design], Inputs]
    limit_state: Model
    cost: OfDesign | str | None = None
    constraints: Sequence[OfDesign] | Mapping[str, OfDesign] = ()
    equalities: Sequence[OfDesign] | Mapping[str, OfDesign] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.design, Mapping) or not self.design:
            raise InputError("design must map one or more names to (lower, upper).")
        object.__setattr__(self, "design", {k: _checked(k, v) for k, v in self.design.items()})
        functions: dict[str, Any] = {"limit_state": self.limit_state}
        for kind in ("constraints", "equalities"):
            given = getattr(self, kind)
            given = [given] if callable(given) else given
            if not isinstance(given, Mapping | Sequence):
                raise InputError(f"{kind} must be a list of functions, not {given!r}.")
            object.__setattr__(self, kind, given)
            if twice := [name for name in named(kind, given) if name in functions]:
                raise InputError(f"{checks.listing(twice)} names more than one function.")
            functions |= named(kind, given)
        if not isinstance(self.cost, str | None):
            functions["cost"] = self.cost
        for name, function in functions.items():
            if not callable(function):
                raise InputError(f"{name} must be a function, not {function!r}.")
        if callable(self.inputs):
            return
        if isinstance(self.inputs, Ellipsoid):
            names = list(self.inputs.center.index)
        else:
            object.__setattr__(self, "inputs", require_inputs(self.inputs))
            names = list(self.inputs)
        if shared := [name for name in names if name in self.design]:
            raise InputError(
                f"{checks.listing(shared)} is both a design variable and a fixed input, so the "
                "design could not change it. Make inputs a function of the design, such as "
                f"lambda d: Inputs({{{shared[0]!r}: Normal(d[{shared[0]!r}], std=...), ...}})."
            )

    def inputs_at(self, design: Design | pd.Series) -> Inputs:
        """Return all that the limit state reads at a design, for any method of `reliability`.

        `Inputs` hold only numbers, so a limit state that reads a category must be given it.
        """
        values = dict(design.items())
        if set(values) != set(self.design):
            raise InputError(
                f"The design needs {checks.listing(self.design, most=40)}, "
                f"not {checks.listing(values, most=40)}."
            )
        inputs = random_inputs(self, values)
        rest = {
            k: values[k] for k in self.design if not (k in inputs or isinstance(values[k], str))
        }
        return inputs | rest if rest else inputs


def random_inputs(problem: Problem, design: Design) -> Inputs:
    """Return the user's own inputs at a design."""
    if isinstance(problem.inputs, Ellipsoid):
        raise InputError("An Ellipsoid has no probabilities. Use robust_design, or give Inputs.")
    if isinstance(problem.inputs, Inputs):
        return problem.inputs
    return require_inputs(call(problem.inputs, "inputs", design))


def by_mode(option: str, value: Any, modes: tuple[str, ...]) -> Array:
    """Return the value of an option for each mode."""
    given = dict(value.items()) if hasattr(value, "items") else dict.fromkeys(modes, value)
    if set(given) != set(modes):
        raise InputError(
            f"{option} needs one value, or one for each of the modes "
            f"{checks.listing(modes, most=40)}, not for {checks.listing(given, most=40)}."
        )
    return np.array([given[mode] for mode in modes], dtype=float)


def named(kind: str, functions: Sequence[OfDesign] | Mapping[str, OfDesign]) -> dict[str, OfDesign]:
    """Return constraints or equalities under the names that results give them."""
    if isinstance(functions, Mapping):
        return dict(functions)
    return {f"{kind}[{i}]": function for i, function in enumerate(functions)}


class _NamedValues(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise UnknownNameError(f"{name!r} is none of the design variables {checks.listing(self)}.")


def call(function: Callable[[Design], Any], label: str, design: Design) -> Any:
    """Call one of the user's functions, and say at which design it was refused."""
    try:
        return function(_NamedValues(design))
    except InputError as error:
        raise type(error)(f"In {label}, at the design {describe(design)}: {error}") from error


def describe(design: Design) -> str:
    """Write a design for a message."""
    return ", ".join(f"{name}={as_text(value)}" for name, value in design.items())


def _checked(name: Any, allowed: Any) -> tuple[float, float] | frozenset[Any]:
    if not isinstance(name, str):
        raise InputError(f"A design variable's name must be text, not {name!r}.")
    if isinstance(allowed, Set | range) and len(allowed):
        for value in () if all(isinstance(value, str) for value in allowed) else allowed:
            checks.finite(f"A value of {name!r}", value)
        return frozenset(allowed)
    try:
        lower, upper = allowed
    except (TypeError, ValueError):
        raise InputError(
            f"{name!r} needs (lower, upper), or a set or range of values, not {allowed!r}."
        ) from None
    if isinstance(lower, str) and isinstance(upper, str):
        raise InputError(f"Give the categories of {name!r} as a set: {{{lower!r}, {upper!r}}}.")
    lower, upper = (checks.finite(f"A bound of {name!r}", bound) for bound in (lower, upper))
    if lower > upper:
        raise InputError(f"The bounds of {name!r} are reversed: {lower:g} > {upper:g}.")
    return lower, upper
