"""One optimisation under way: its goal, its runs and its iterates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import Space
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._problem import describe, scatter_at
from designpoint.optimization._runs import Runs
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState

MAX_BETA = 20.0
"""No search for more reliability goes beyond this index."""


@dataclass(frozen=True)
class Iterate:
    """A design, with each mode's β and the unit vector in which it fails in standard space.

    ``checked`` marks the indices that were confirmed on the true model at their design points.
    """

    z: Array
    betas: Array
    directions: Array
    checked: Array
    converged: bool = False
    predicted: bool = False
    """Whether no run stands behind the indices."""


class Study(Runs):
    """Its ``columns`` are the inputs, then the design variables that they do not hide."""

    def __init__(
        self, space: Space, max_calls: int | None, tolerance: float, rng: np.random.Generator
    ) -> None:
        self.space, self.rng = space, rng
        self.start = space.start
        """Where the next search begins, which is where the last one ended."""
        self.tolerance = checks.fraction("tolerance", tolerance)
        self._inputs = lru_cache(maxsize=256)(self._build_inputs)
        self._random_names: list[str] = []
        first = self._inputs(space.start.tobytes())[0]
        self._random_names, self._input_names = first.random_names, first.names
        self.dimension = first.dimension
        columns = first.names + [name for name in space.problem.design if name not in first]
        super().__init__(space.problem.limit_state, columns, max_calls)
        self.iterates: list[tuple[int, Iterate]] = []
        self.notes: list[str] = []
        self.memory: dict[str, Any] = {}
        """What a method keeps for when it is started again."""

        self.cheapest = True
        """Whether the goal is the least cost. Otherwise it is the greatest β less its target."""
        self.targets = self.offsets = np.zeros(0)
        """Methods aim at ``targets`` plus ``offsets``, by which a check found them optimistic."""
        self.level = 0.0
        """How far above the targets a search for reliability begins."""
        self.hints: list[tuple[int, Array]] = []
        """Modes with directions in which a check found them to fail."""

        self.is_random = np.isin(self.columns, first.random_names)
        u = np.ones((1, self.dimension))
        self.steered = np.ptp([self.points(z, u)[0] for z in space.spread(3)], axis=0) > 0
        """The columns that the design moves and the limit state may read."""
        self._idle = np.zeros(len(self.columns), dtype=bool)

    @property
    def varying(self) -> Array:
        return np.asarray(self.is_random | self.steered)

    def _build_inputs(self, key: bytes) -> tuple[Inputs, list[float]]:
        z = np.frombuffer(key)
        try:
            inputs = scatter_at(self.space.problem, design := self.space.design(z))
        except InputError as refusal:
            # A bound of 0 leaves a variable with a fixed c.o.v. no scatter; just inside it has.
            try:
                design = self.space.design(z.clip(1e-6, 1 - 1e-6))
                inputs = scatter_at(self.space.problem, design)
            except InputError:
                raise refusal from None
        if self._random_names and (
            inputs.random_names != self._random_names or inputs.names != self._input_names
        ):
            raise InputError(
                f"inputs must give the same variables, in the same order, for every design. At "
                f"{describe(design)} they are {checks.listing(inputs.random_names, most=40)}."
            )
        return inputs, [value for name, value in design.items() if name not in inputs]

    def points(self, z: Array, u: Array) -> Array:
        """Return the points of one design at rows of standard normal values."""
        inputs, rest = self._inputs(z.tobytes())
        return np.hstack([inputs.from_standard(u).to_numpy(), np.tile(rest, (len(u), 1))])

    def by_design(self, z: Array, u: Array) -> Array:
        """Return how a point moves with the design: a row per column."""
        return differences(lambda rows: np.vstack([self.points(r, u[None]) for r in rows]), z, 1e-6)

    def by_scatter(self, z: Array, u: Array) -> Array:
        """Return how a point moves with the standard normal values: a row per column."""
        x = self.points(z, u + 1e-5 * np.eye(len(u) + 1, len(u), -1))
        return np.asarray((x[1:] - x[0]).T / 1e-5)

    def limit_state(self, z: Array) -> StandardLimitState:
        """Return the limit state of one design for the methods of `reliability`."""
        inputs, rest = self._inputs(z.tobytes())
        constants = dict(zip(self.columns[len(inputs) :], rest, strict=True))
        g = StandardLimitState(self.model, inputs | constants if constants else inputs)
        g.max_calls = self.max_calls
        return g

    def begin(self, beta: float | Mapping[str, float] | None) -> None:
        """Aim at targets, or without any at the greatest β. The first run names the modes."""
        first = not self.runs
        if first:
            self.run(self.points(self.space.start, np.zeros((1, self.dimension))), required=True)
        self.targets = by_mode("beta", 0.0 if beta is None else beta, self.model.outputs)
        self.cheapest, self.level, self.offsets = beta is not None, 0.0, 0 * self.targets
        self.iterates, self.notes = [], []
        if first and self.calls_left > 1 and not self.space.choices:
            self._find_idle()

    def _find_idle(self) -> None:
        """Drop the design variables that act only through a mean: one run tells for all."""
        z, u = self.space.start, np.ones(self.dimension)
        means = (self.by_design(z, u)[self.is_random] != 0).any(axis=0)
        self._idle = np.isin(self.columns, np.array(self.space.names)[means]) & ~self.is_random
        if self._idle.any() and not self.wakes_idle(z, 0 * u):
            self.steered &= ~self._idle

    def wakes_idle(self, z: Array, u: Array) -> bool:
        """Test that the dropped columns have no effect at this point, or else take them back."""
        if not self._idle.any():
            return False
        x = self.points(z, u[None])
        # Unequal steps, so that two variables cannot cancel.
        nudge = np.where(z > 0.5, -1, 1) * np.linspace(0.01, 0.02, len(z))
        moved = np.where(self._idle, self.points(z + nudge, u[None]), x)
        if np.array_equal(*self.run(np.vstack([x, moved]))):
            return False
        self.steered |= self._idle
        self._idle = np.zeros_like(self._idle)
        return True

    def radii(self, level: float) -> Array:
        """Return the distance at which each mode must hold, ``level`` above its target."""
        return np.asarray((self.targets + self.offsets + level).clip(-MAX_BETA, MAX_BETA))

    def next_level(self, level: float, betas: Array) -> float:
        """Return the level to aim at: 0 for the least cost, else what these indices reach.

        They are extrapolated from the present level, so they are not followed far.
        """
        if self.cheapest:
            return 0.0
        reached = np.nan_to_num(betas - self.targets - self.offsets).min()
        highest = MAX_BETA - (self.targets + self.offsets).min()
        return float(np.clip(np.clip(reached, level - 3, level + 3), -MAX_BETA, highest))

    def record(self, iterate: Iterate) -> Iterate:
        self.iterates.append((self.model.n_calls, iterate))
        return iterate

    def shortfall(self, iterate: Iterate) -> float:
        """Return by how much the worst mode misses its target; negative if all pass it."""
        return float(np.nan_to_num(self.targets - iterate.betas, nan=np.inf).max())

    def rank(self, iterate: Iterate) -> tuple[float, float]:
        """Order iterates, the best first."""
        if self.cheapest and self.shortfall(iterate) <= 5 * MET:
            return -np.inf, self.space.cost(iterate.z)
        return self.shortfall(iterate), 0.0

    def negligible(self, z: Array) -> float:
        """Return the gain, in cost or in β, that is not worth another step."""
        return self.tolerance * (self.space.cost_unit(z) if self.cheapest else 3.0)


def check_targets(beta: Any) -> None:
    """Refuse, before any run, a target that is no reliability index."""
    for value in dict(beta.items()).values() if hasattr(beta, "items") else [beta]:
        if abs(checks.reliability_index(value)) > MAX_BETA:
            raise InputError(f"beta must be at most {MAX_BETA:g} in size, not {value:g}.")
        if value < 0:
            raise InputError(
                f"beta = {value:g} asks for a design that mostly fails. The index of a small "
                "failure probability is positive: scipy.stats.norm.isf(pf)."
            )


def by_mode(option: str, value: Any, modes: tuple[str, ...]) -> Array:
    """Return the value of an option for each mode."""
    given = dict(value.items()) if hasattr(value, "items") else dict.fromkeys(modes, value)
    if set(given) != set(modes):
        raise InputError(
            f"{option} needs one value, or one for each of the modes "
            f"{checks.listing(modes, most=40)}, not for {checks.listing(given, most=40)}."
        )
    return np.array([given[mode] for mode in modes], dtype=float)
