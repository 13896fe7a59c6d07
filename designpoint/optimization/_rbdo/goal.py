"""What an optimisation aims at, and how a design measures up to that."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.subproblem import FEASIBLE

MAX_BETA = 20.0
"""No search for more reliability goes beyond this index."""
MET = 5 * FEASIBLE
"""The shortfall in β that a finished design may have."""
OUT_OF_REACH = 2 * MET
"""A search that ends this far below its targets has not found a feasible design."""
_MAX_OFFSET_STEP = 3.0
"""Indices are extrapolated from the present target, so it does not follow them further at once."""
_TYPICAL_BETA = 3.0
"""The index to which the relative tolerance refers in a search for reliability."""


@dataclass(frozen=True)
class Iterate:
    """A design, with each mode's β and the unit vector in which it fails in standard space.

    ``checked`` marks the indices that a test on the true model has confirmed. ``system_beta`` is
    that of all modes in series, with the standard error ``beta_error`` if it was the target.
    ``noise`` has a row in the outputs' units and one in units of β. ``predicted`` says that only a
    surrogate stands behind the indices. ``status`` is set where a method ends. With discrete
    random variables, ``cases`` has the one in which each mode is likeliest to fail, and
    ``distances`` its index given that case, to which its direction belongs.
    """

    z: Array
    betas: Array
    directions: Array
    checked: Array
    status: Status = "stalled"
    cost: float = np.nan
    system_beta: float = np.nan
    beta_error: float = np.nan
    noise: Array | None = None
    predicted: bool = False
    cases: Array | None = None
    distances: Array | None = None

    @property
    def leading(self) -> Array:
        """The output that stands for each mode: itself, or the one of its case."""
        n = len(self.betas)
        return np.arange(n) + (0 if self.cases is None else n * self.cases)

    @classmethod
    def unknown(cls, z: Array, n_modes: int, dimension: int) -> "Iterate":
        nothing = np.zeros((n_modes, dimension))
        return cls(z, np.full(n_modes, np.nan), nothing, np.zeros(n_modes, bool))


@dataclass(frozen=True)
class Goal:
    """The least cost at the user's ``targets`` or, unless ``least_cost``, the greatest β less them.

    A goal never changes: a correction, or the search for a feasible design, is another goal.
    ``corrections`` raise the targets by as much as a check found a method optimistic, and
    ``required`` has the modes and directions in which a check found failures that it missed.
    ``offset`` is how far above the targets a search for reliability has come. ``target`` says which
    index counts: FORM's of each mode, or the true one of the "system" or of each of the "modes".
    """

    space: DesignSpace
    tolerance: float
    targets: Array
    least_cost: bool
    corrections: Array | float = 0.0
    required: tuple[tuple[int, Array], ...] = ()
    offset: float = 0.0
    target: Literal["form", "system", "modes"] = "form"

    @property
    def base_betas(self) -> Array:
        """The corrected targets."""
        return np.asarray((self.targets + self.corrections).clip(-MAX_BETA, MAX_BETA))

    @property
    def target_betas(self) -> Array:
        """The distance from the origin at which each mode must hold now."""
        return np.asarray((self.base_betas + self.offset).clip(-MAX_BETA, MAX_BETA))

    def corrected(self, by: Array) -> "Goal":
        return replace(self, corrections=self.corrections + by)

    def following(self, betas: Array) -> "Goal":
        """Return the goal whose offset these indices reach. The least cost has none."""
        if self.least_cost:
            return self
        change = np.nan_to_num(betas - self.base_betas).min() - self.offset
        offset = self.offset + np.clip(change, -_MAX_OFFSET_STEP, _MAX_OFFSET_STEP)
        highest = MAX_BETA - self.base_betas.min()
        return replace(self, offset=float(np.clip(offset, -MAX_BETA, highest)))

    def indices(self, iterate: Iterate) -> Array:
        """Return what each mode's target is compared with."""
        system = self.target == "system"
        return np.full(len(iterate.betas), iterate.system_beta) if system else iterate.betas

    def excess(self, iterate: Iterate) -> Array:
        """Return how far each β lies above the one that decides the design."""
        above = iterate.betas - self.base_betas
        return np.asarray(above - (min(above.min(), 0) if self.least_cost else above.min()))

    def critical_point(self, iterate: Iterate) -> Array:
        """Return the target point of the mode that lies furthest below its target."""
        mode = np.nan_to_num(iterate.betas - self.base_betas, nan=np.inf).argmin()
        return np.asarray(self.target_betas[mode] * iterate.directions[mode])

    def shortfall(self, iterate: Iterate) -> float:
        """Return by how much the worst mode misses its target; negative if all pass it."""
        return float(np.nan_to_num(self.targets - self.indices(iterate), nan=np.inf).max())

    def rank(self, iterate: Iterate) -> tuple[float, float]:
        """Order iterates, the best first."""
        if self.least_cost and self.shortfall(iterate) <= MET:
            return -np.inf, iterate.cost
        return self.shortfall(iterate), 0.0

    def negligible(self, z: Array) -> float:
        """Return the gain, in cost or in β, below which a search stops."""
        return self.tolerance * (self.space.cost_unit(z) if self.least_cost else _TYPICAL_BETA)


def target_values(beta: Any) -> list[Any]:
    """Return the one target, or those of the modes."""
    return [*dict(beta.items()).values()] if hasattr(beta, "items") else [beta]


def check_targets(beta: Any) -> None:
    """Refuse, before any run, a target that is no reliability index."""
    for value in target_values(beta):
        if abs(checks.reliability_index(value)) > MAX_BETA:
            raise InputError(f"beta must be at most {MAX_BETA:g} in size, not {value:g}.")
        if value < 0:
            raise InputError(
                f"beta = {value:g} asks for a design that mostly fails. The index of a small "
                "failure probability is positive: scipy.stats.norm.isf(pf)."
            )
