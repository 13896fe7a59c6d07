"""Variables that act in steps: the discrete ones, and switches that are written into a model."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array
from designpoint.probability import Discrete, Inputs
from designpoint.reliability._common.limit_state import StandardLimitState

from .gaussian_mixture import Component

State: TypeAlias = tuple[int, ...]
"""The number of a step for each switch."""

_FLAT, _JUMP = 0.02, 0.05
"""A variable is flat if one standard deviation changes the margin by less than the first fraction,
which allows for noise. A jump counts if it is more than the second."""
_BISECTIONS, _MAX_JUMPS = 12, 3
"""The halvings that locate a jump, and the most jumps that are looked for in a variable's tail."""
_KEPT = 0.3
"""A change that halving shrinks below this fraction is a slope."""


class Switches:
    """Standard normal axes that are cut into steps."""

    def __init__(self, probabilities: dict[int, Array]) -> None:
        self.columns = list(probabilities)
        self.steps = [Discrete(np.arange(len(p)), p) for p in probabilities.values()]
        self.edges = [s.to_standard(np.arange(len(s.values) + 1) - 0.5) for s in self.steps]

    def __len__(self) -> int:
        return len(self.columns)

    def likeliest(self) -> Iterator[State]:
        """Yield all states, the likeliest first."""
        return Inputs({str(i): steps for i, steps in enumerate(self.steps)})._cases(-1.0)

    def probability(self, state: State) -> float:
        return float(np.prod([s.probabilities[k] for s, k in zip(self.steps, state, strict=True)]))

    def scores(self, states: State | Array) -> Array:
        """Return the middle of each step, for one state or for rows of them."""
        columns = zip(self.steps, np.transpose(states), strict=True)
        return np.transpose([steps.to_standard(k) for steps, k in columns])

    def only(self, state: State) -> list[Array]:
        """Return the chances that put every switch in the step that ``state`` gives it."""
        return [1.0 * (s.values == k) for s, k in zip(self.steps, state, strict=True)]

    def component(
        self, weight: float, chances: list[Array], center: Array, variance: float = 1.0
    ) -> "Switched":
        """Return a density that picks the steps by ``chances``, and is normal in other axes."""
        mean = np.zeros(len(self) + len(center))
        mean[np.setdiff1d(np.arange(len(mean)), self.columns)] = center
        axes = np.eye(len(mean))[self.columns if variance != 1 else []]
        return Switched(
            weight, mean, axes, np.ones(len(axes)), variance, switches=self, chances=chances
        )


@dataclass(frozen=True, kw_only=True)
class Switched(Component):
    """A component whose switches take their steps by ``chances``, whatever their probability.

    Within a step it follows the inputs' law, so the rarest state costs no variance.
    """

    switches: Switches
    chances: list[Array]

    def log_ratio(self, u: Array) -> Array:
        ratio, switches = super().log_ratio(u), self.switches
        for i, (column, steps) in enumerate(zip(switches.columns, switches.steps, strict=True)):
            with np.errstate(divide="ignore"):
                tilt = np.log(self.chances[i]) - np.log(steps.probabilities)
            ratio += tilt[np.searchsorted(switches.edges[i][1:-1], u[:, column])]
        return ratio

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        u, switches = super().draw(n, rng), self.switches
        for i, column in enumerate(switches.columns if n else ()):
            k = rng.choice(len(self.chances[i]), n, p=self.chances[i])
            u[:, column] = _between(switches.edges[i][k], switches.edges[i][k + 1], rng)
        return u

    def widened(self) -> Component:
        """Return a normal density about the likeliest steps, which reaches their neighbours too."""
        mean = self.mean.copy()
        mean[self.switches.columns] = self.switches.scores(tuple(map(np.argmax, self.chances)))
        return replace(Component(self.weight, mean, self.axes, self.variances), bulk=self.bulk)


def _between(lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Draw standard normal values within bounds, from the nearer tail for its precision."""
    side = np.where(lower > -upper, -1.0, 1.0)
    ends = np.sort(special.ndtr([side * lower, side * upper]), axis=0)
    inside = side * special.ndtri(ends[1] - rng.random(len(side)) * (ends[1] - ends[0]))
    return np.asarray(np.clip(inside, np.nextafter(lower, np.inf), np.minimum(upper, 38.0)))


def discrete_switches(g: StandardLimitState) -> Switches:
    """Return the discrete variables."""
    marginals = enumerate(g.inputs.marginals.values())
    return Switches({i: m.probabilities for i, m in marginals if isinstance(m, Discrete)})


def find_switches(g: StandardLimitState, reach: float) -> Switches:
    """Return the discrete variables, and others in which the model jumps within ``reach``."""
    declared, jumps = discrete_switches(g), []
    steps = {i: s.probabilities for i, s in zip(declared.columns, declared.steps, strict=True)}
    with contextlib.suppress(BudgetExhausted):
        jumps = _jumps(g, [i for i in range(g.dimension) if i not in steps], reach)
    for column in sorted({column for column, _ in jumps}):
        edges = np.unique([-np.inf, *(at for own, at in jumps if own == column), np.inf])
        tails = np.diff(special.ndtr(edges)), -np.diff(special.ndtr(-edges))
        steps[column] = np.where(edges[:-1] < 0, *tails)
    return Switches(dict(sorted(steps.items())))


def _jumps(g: StandardLimitState, columns: list[int], reach: float) -> list[tuple[int, float]]:
    """Send each flat variable to its tails, and bisect where that changes an output.

    ``np.where(x["s"] < 0.01, Q, 0)`` has no slope for a search or a Markov chain to follow. The
    other variables stand off their medians, where a load with a mean of zero would hide it.
    """
    base = 0.4 * np.cos(2.0 + 2.4 * np.arange(g.dimension))
    base += 0.2 * np.sign(base)
    with np.errstate(invalid="ignore"):
        margin = np.abs(g(np.array([0 * base, base]))).max(axis=0)

    def at(axes: Array, scores: Array, others: Array = base) -> Array:
        u = np.tile(others, (len(axes), 1))
        u[np.arange(len(axes)), axes] = scores
        with np.errstate(divide="ignore", invalid="ignore"):
            return g(u) / margin if len(u) else np.empty((0, len(margin)))

    def change(one: Array, other: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(np.abs(one - other), posinf=1.0))

    axes, sides = np.repeat(np.array(columns, dtype=int), 2), np.resize([-1, 1], 2 * len(columns))
    near = change(at(axes, sides), at(axes, base[axes])) / np.abs(sides - base[axes])[:, None]
    # A frequent switch is thrown on one side, and flat on the other.
    slope = near.reshape(-1, 2, len(margin)).min(axis=1).repeat(2, axis=0)
    tried = (slope < _FLAT).any(axis=1)
    axes, inner, outer, slope = axes[tried], base[axes[tried]], reach * sides[tried], slope[tried]
    least = np.where(slope < _FLAT, np.maximum(_JUMP, 3 * reach * slope), np.inf)
    found: list[tuple[int, float]] = []
    for _ in range(_MAX_JUMPS):
        size = change(at(axes, inner), at(axes, outer))
        rows = np.flatnonzero((size > least).any(axis=1))
        size = np.where(size > least, size, np.inf)
        a, b = inner.copy(), outer.copy()
        for _ in range(_BISECTIONS):
            middle = at(axes[rows], half := (a[rows] + b[rows]) / 2)
            first, second = (
                (change(at(axes[rows], end[rows]), middle) / size[rows]).max(axis=1)
                for end in (a, b)
            )
            a[rows], b[rows] = np.where(first >= second, (a[rows], half), (half, b[rows]))
            rows = rows[np.maximum(first, second) > _KEPT]
        # The jump of a verdict, or of a rounded output, moves with the other variables.
        moved = change(*(at(axes[rows], end[rows], 1.5 * base) for end in (a, b)))
        rows = rows[(moved / size[rows]).max(axis=1) > _KEPT / 2]
        # The inner end is taken, so that the rarer step holds all that lies beyond the jump.
        found += zip(axes[rows].tolist(), a[rows].tolist(), strict=True)
        axes, least = np.tile(axes[rows], 2), np.tile(least[rows], (2, 1))
        inner, outer = np.r_[inner[rows], b[rows]], np.r_[a[rows], outer[rows]]
    return found
