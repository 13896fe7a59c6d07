"""Discrete random variables, by the theorem of total probability.

A case is one combination of their values. Each point of a search is run in every case, and each
mode has an output for each. So the surfaces see only smooth functions of continuous variables, and
nothing is assumed of how one case resembles another.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy import special

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Discrete, Inputs, Normal
from designpoint.reliability._common.limit_state import StandardLimitState

from .augmented_model import AugmentedModel

_LEFT_OUT, _TOO_MUCH = 0.003, 0.02
"""The rarest cases are not run, and count as failures. They are chosen to make up at most the first
part of the failure probability, which is 0.001 in β, and chosen again if they pass the second."""
_MAX_CASES = 256
_ROUND_OFF = 1e-15
_MIN_RADIUS = 1.0
"""A case so rare that it may fail altogether is still studied this far from the origin."""
_IDLE = "(no continuous variable)"
"""Standard normal space needs an axis. The limit state never sees this one."""


class TooManyCasesError(InputError):
    """The discrete variables have more likely combinations than a search can follow."""


class CaseModel(AugmentedModel):
    """The ``whole`` model with its discrete variables held at each case that matters at ``beta``.

    Output ``case * n_modes + mode`` is that mode in that case. The values of a variable that the
    design moves are columns of a point. ``batch_size`` is the runs that can be made at once.
    """

    def __init__(
        self, whole: AugmentedModel, beta: float, batch_size: int | None, z: Array | None = None
    ) -> None:
        self.whole, self.batch_size, self.evaluator = whole, batch_size, whole.evaluator
        self.space, space = whole.space, whole.space
        designs = [space.start, 0 * space.start, 0 * space.start + 1, *space.spread(8)]
        probes = [whole.inputs(at) for at in (designs if z is None else [z, *designs])]
        self.discrete = [_Variable.of(name, probes) for name in probes[0].discrete_names]
        self._continuous = [name for name in probes[0] if name not in probes[0].discrete_names]
        self.has_continuous = whole.dimension > len(self.discrete)
        self.keys = self._choose(probes, beta)
        """A row for each case, with the key of each discrete variable's value."""
        self.n_cases = len(self.keys)
        if not self.evaluator.outputs and self.evaluator.max_calls < self.n_cases:
            raise InputError(
                f"max_calls = {self.evaluator.max_calls} is less than one run for each of the "
                f"{self.n_cases} combinations of {listing(probes[0].discrete_names)}."
            )
        self._probabilities = lru_cache(maxsize=256)(self._find_probabilities)
        self.moving_probabilities = any(
            not np.array_equal(self.probabilities(at), self.probabilities(space.start))
            for at in designs
        )
        self._set_columns()
        self.space = space.with_cost(lambda at: float(self.costs(self.mean_point(at))[0]))

    def _choose(self, probes: list[Inputs], beta: float) -> Array:
        keys: dict[tuple[float, ...], None] = {}
        for inputs in probes:
            own = [variable.keys(inputs) for variable in self.discrete]
            for case in inputs._cases(max(_LEFT_OUT * special.ndtr(-beta), _ROUND_OFF)):
                keys[tuple(values[k] for values, k in zip(own, case, strict=True))] = None
                if len(keys) > _MAX_CASES:
                    raise TooManyCasesError(
                        f"Over {_MAX_CASES} combinations of {listing(inputs.discrete_names)} "
                        f"matter at beta = {beta:.3g}, and each needs runs of its own. Give a "
                        "variable with many values a continuous distribution, or fewer values."
                    )
        return np.array([*keys])

    def _build_inputs(self, key: bytes) -> tuple[Inputs, dict[str, float]]:
        inputs, rest = self.whole._inputs(key)
        extra: dict[str, Any] = {}
        if not self.has_continuous:
            extra[_IDLE] = Normal(0, 1)
        for variable in self.discrete:
            extra |= variable.columns(inputs)
        if not self._continuous:
            return Inputs(extra), rest
        return inputs[self._continuous] | extra if extra else inputs[self._continuous], rest

    def _find_probabilities(self, key: bytes) -> Array:
        inputs = self.whole.inputs(np.frombuffer(key))
        pairs = zip(self.discrete, self.keys.T, strict=True)
        return np.asarray(np.prod([v.probabilities(inputs, own) for v, own in pairs], axis=0))

    def probabilities(self, z: Array) -> Array:
        """Return the probability of each case."""
        return self._probabilities(z.tobytes())

    def left_out(self, z: Array) -> float:
        """Return the probability of the cases that are not run."""
        rest = 1 - math.fsum(self.probabilities(z))
        return rest if rest > _ROUND_OFF else 0.0

    def suffices(self, z: Array, beta: float) -> bool:
        """Whether the cases that are left out hardly count for a design of this index."""
        return not self.left_out(z) > _TOO_MUCH * special.ndtr(-beta)

    def total_beta(self, z: Array, betas: Array) -> float:
        """Return the index over all cases, from a row for each of its modes' own, in series.

        The modes' probabilities are added, which is close for small ones and errs to the safe side.
        """
        given = special.ndtr(-betas).reshape(self.n_cases, -1).sum(axis=1).clip(max=1)
        pf = self.probabilities(z) @ given + self.left_out(z)
        return -float(special.ndtri(np.minimum(pf, 1 - _ROUND_OFF)))

    def radii(self, betas: Array, z: Array) -> Array:
        """Return the index at which each output alone would use up its mode's target."""
        with np.errstate(divide="ignore"):
            allowed = special.log_ndtr(-betas) - np.log(self.probabilities(z))[:, None]
        radii = -special.ndtri_exp(allowed.clip(max=0))
        return np.asarray(np.maximum(radii, np.minimum(betas, _MIN_RADIUS)).ravel())

    def mode_betas(self, z: Array, betas: Array) -> Array:
        return np.array([self.total_beta(z, own) for own in betas.reshape(self.n_cases, -1).T])

    def runs(self, x: Array) -> Array:
        """Return the runs of the points: all cases of the first, then of the second, and so on."""
        runs = np.empty((len(x), self.n_cases, len(self.whole.columns)))
        for i, name in enumerate(self.whole.columns):
            if name in self.columns:
                runs[:, :, i] = x[:, [self.columns.index(name)]]
        for variable, keys in zip(self.discrete, self.keys.T, strict=True):
            if variable.n_moving:
                keys = x[:, self.columns.index(variable.label(0)) + keys.astype(int)]
            runs[:, :, self.whole.columns.index(variable.name)] = keys
        return runs.reshape(-1, runs.shape[2])

    def solved_points(self, runs: Array) -> Array:
        """Return the points that these runs have solved in every case."""
        x = np.repeat(self.points(self.space.start), len(runs), axis=0)
        for i, name in enumerate(self.columns):
            if name in self.whole.columns:
                x[:, i] = runs[:, self.whole.columns.index(name)]
        return np.unique(x[[self.is_solved(point) for point in x]], axis=0)

    def evaluate(self, x: Array, *, required: bool = False) -> Array:
        runs = self.runs(x)
        if self.batch_size:
            new = runs[[self.evaluator.lookup(run) is None for run in runs]]
            for start in range(0, len(new), self.batch_size):
                self.evaluator.cached(new[start : start + self.batch_size])
        return self.evaluator.cached_finite(runs, required=required).reshape(len(x), -1)

    def costs(self, x: Array) -> Array:
        """Return the mean over the cases of the cost that the solver gives."""
        costs = self.evaluator.costs(self.runs(x)).reshape(len(x), -1)
        return np.average(costs, axis=1, weights=self.probabilities(self.space.start))

    def limit_state(self, z: Array, case: int | None = None) -> StandardLimitState:
        """Return the limit state of one design, in one case or with all its random variables."""
        if case is None:
            return self.whole.limit_state(z)
        inputs = self.inputs(z)
        run = dict(zip(self.whole.columns, self.runs(self.points(z))[case], strict=True))
        fixed = {name: value for name, value in run.items() if name not in inputs.marginals}
        return StandardLimitState(self.evaluator, (inputs | fixed)[self.whole.columns])


@dataclass(frozen=True)
class _Variable:
    """A discrete variable, whose values are known by a key that is the same in every design.

    That is the value itself or, if the design moves its ``n_moving`` values, their index.
    """

    name: str
    n_moving: int

    @classmethod
    def of(cls, name: str, probes: list[Inputs]) -> "_Variable":
        tables = [_table(inputs, name).values for inputs in probes]
        moves = len({len(t) for t in tables}) == 1 and bool(np.ptp(tables, axis=0).any())
        return cls(name, len(tables[0]) * moves)

    def label(self, index: int) -> str:
        return f"{self.name}, value {index + 1}"

    def keys(self, inputs: Inputs) -> Array:
        return np.arange(self.n_moving) if self.n_moving else _table(inputs, self.name).values

    def columns(self, inputs: Inputs) -> dict[str, float]:
        values = _table(inputs, self.name).values if self.n_moving else ()
        if len(values) != self.n_moving:
            raise InputError(
                f"The design moves the values of {self.name!r}, so it must have {self.n_moving} "
                f"of them in every design, not {len(values)}."
            )
        return {self.label(i): float(value) for i, value in enumerate(values)}

    def probabilities(self, inputs: Inputs, keys: Array) -> Array:
        table = _table(inputs, self.name)
        return np.asarray(
            table.probabilities[keys.astype(int)] if self.n_moving else table.pmf(keys)
        )


def _table(inputs: Inputs, name: str) -> Discrete:
    return cast(Discrete, inputs.marginals[name])
