"""An importance density for switches: design points conditional on each state that matters."""

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import SlicedLimitState, StandardLimitState
from designpoint.reliability._common.systems import combine

from . import gaussian_mixture as mixture
from .design_points import design_points
from .estimator import Effort, Event, Searches
from .gaussian_mixture import Mixture
from .switches import State, Switches

_NEGLIGIBLE = 1e-3
"""States are left unsearched once they hold less than this fraction of the pf found so far."""
_LIKELIEST, _THOROUGH = 48, 4
"""The most states that are searched in the order of their probability, and those among them that
get the full search whatever they add."""
_TRIALS, _DESCENTS = 1500, 40
"""Where states are too many to list: the random points, and the failures that are traced back."""
_MAX_STEPS = 8
"""The most steps of one variable that are tried with the others at rest."""


class StateDensity(NamedTuple):
    """``pf`` is the first-order sum. ``listed`` says that every state that could matter was
    searched, and ``unsearched`` is the probability of those that the budget cut off."""

    density: Mixture
    n_points: int
    pf: float
    listed: bool
    unsearched: float


def state_density(
    event: Event, switches: Switches, effort: Effort, rng: np.random.Generator
) -> StateDensity:
    """Search the likeliest states. If others could still matter, sample for those that fail."""
    search, unsearched = _StateSearch(event, switches, effort), 0.0
    try:
        for state in itertools.islice(switches.likeliest(), _LIKELIEST):
            if not search.listed:
                search.add(state)
        if not search.listed:
            for state in (*search.single_steps(), *search.sampled_states(rng)):
                search.add(state)
    except BudgetExhausted:
        unsearched = 0.0 if search.listed else search.rest
    n_points = sum(map(len, search.centers.values()))
    return StateDensity(
        search.density(), n_points, sum(search.pfs.values()), search.listed, unsearched
    )


def _conditional(whole: StandardLimitState, switches: Switches, state: State) -> SlicedLimitState:
    """Return the limit state of the other variables, with the switches held in one state."""
    u = np.zeros(whole.dimension)
    u[switches.columns] = switches.scores(state)
    return SlicedLimitState(whole, u, np.isin(np.arange(whole.dimension), switches.columns))


class _StateSearch:
    """The states searched so far, with their design points and FORM's probability of each."""

    def __init__(self, event: Event, switches: Switches, effort: Effort) -> None:
        self.event, self.switches, self.effort = event, switches, effort
        self.dimension = event.g.dimension - len(switches)
        self.rest_state = next(switches.likeliest())
        self.centers: dict[State, Array] = {}
        self.pfs: dict[State, float] = {}
        self.rest = 1.0
        """The probability of the states not yet searched."""
        self._states_left = math.prod(len(steps.values) for steps in switches.steps)

    @property
    def floor(self) -> float:
        """The least probability that matters."""
        return max(_NEGLIGIBLE * sum(self.pfs.values()), 1e-15)

    @property
    def listed(self) -> bool:
        return self.rest < self.floor or not self._states_left

    def add(self, state: State) -> None:
        """Find the design points of a state, and look for further ones if it matters."""
        probability = self.switches.probability(state)
        if state in self.pfs or probability < self.floor / _LIKELIEST:
            return
        g = _conditional(self.event.g, self.switches, state)
        searches = self.event.searches.by_state.setdefault(state, Searches())
        event = Event(g, self.event.system, searches, self.event.scales)
        thorough = len(self.pfs) < _THOROUGH
        effort = self.effort._replace(each_mode=self.effort.each_mode and thorough)
        centers, finished, before = np.zeros((1, g.dimension)), True, searches.mode_calls
        # An undefined point is sampled too, so that on_nan decides on it.
        if combine(g(centers), event.cuts)[0] > 0:
            centers = centers[:0]
            if g.dimension and not thorough:
                centers, finished = design_points(event, effort._replace(n_rays=0))
            if g.dimension and (thorough or probability * _beyond(centers) > self.floor):
                centers, finished = design_points(event, effort)
        self.event.searches.mode_calls += searches.mode_calls - before
        self.centers[state], self.pfs[state] = centers, probability * _beyond(centers)
        if not finished:
            raise BudgetExhausted
        self.rest, self._states_left = max(self.rest - probability, 0.0), self._states_left - 1

    def _possible(self) -> list[Array]:
        """Return the steps of each switch that are likely enough to matter."""
        floor, switches = self.floor, self.switches
        return [np.flatnonzero(len(s.values) * s.probabilities >= floor) for s in switches.steps]

    def single_steps(self) -> list[State]:
        """Return the states in which one switch has left its likeliest step."""
        rest, states = self.rest_state, []
        for i, steps in enumerate(self._possible()):
            spread = steps[np.linspace(0, len(steps) - 1, _MAX_STEPS).round().astype(int)]
            states += [(*rest[:i], int(k), *rest[i + 1 :]) for k in np.unique(spread)]
        return sorted(states, key=self.switches.probability, reverse=True)

    def sampled_states(self, rng: np.random.Generator) -> list[State]:
        """Throw switches far more often than they are, and reset those that no failure needs."""
        g, switches, rest = self.event.g, self.switches, np.array(self.rest_state)
        n = int(min(_TRIALS, g.calls_left / 2))
        thrown = rng.random((n, len(rest))) < rng.random((n, 1))
        states = np.where(thrown, np.transpose([rng.choice(k, n) for k in self._possible()]), rest)
        widest = np.sqrt(1 + special.ndtri(self.floor / _NEGLIGIBLE / 2) ** 2 / g.dimension)
        u = rng.standard_normal((n, g.dimension)) * rng.uniform(0.5, widest, (n, 1))

        def fails(states: Array, u: Array) -> Array:
            u[:, switches.columns] = switches.scores(states)
            return self.event.probe(u).failed if len(u) else np.zeros(0, dtype=bool)

        failed = np.flatnonzero(fails(states, u))
        failed = failed[np.argsort(np.linalg.norm(u[failed], axis=1))[:_DESCENTS]]
        states, u = states[failed], u[failed]
        with contextlib.suppress(BudgetExhausted), g.evaluator.stage(g.calls_left / 2):
            for columns in rng.permuted(np.tile(np.arange(len(rest)), (len(u), 1)), axis=1).T:
                reset = states.copy()
                reset[np.arange(len(u)), columns] = rest[columns]
                rows = np.flatnonzero((reset != states).any(axis=1))
                rows = rows[fails(reset[rows], u[rows])]
                states[rows] = reset[rows]
        return sorted(set(map(tuple, states.tolist())), key=switches.probability, reverse=True)

    def density(self) -> Mixture:
        """Return a component for each state by its part in pf, and defensive ones for the rest."""
        switches, total = self.switches, sum(self.pfs.values())
        shares = {state: pf / total for state, pf in self.pfs.items() if pf > 1e-5 * total}
        # A first-order share may be far out, so the small ones get more than their due.
        roots = sum(share**0.5 for share in shares.values())
        shares = {state: 0.7 * share + 0.3 * share**0.5 / roots for state, share in shares.items()}
        found: Mixture = [
            switches.component(share * normal.weight, switches.only(state), normal.mean)
            for state, share in shares.items()
            for normal in mixture.around(self.centers[state])
        ]
        wide = [component.widened() for component in found]
        others = [] if self.listed else self._of_all_states(shares)
        return mixture.blend((0.85, found), (0.1, wide), (0.05, self._unknown()), (0.8, others))

    def _unknown(self) -> Mixture:
        """Return wide components for the states in which no slope led to a design point."""
        switches, components = self.switches, []
        for state, centers in self.centers.items() if self.dimension else ():
            if not len(centers) and (probability := switches.probability(state)) > self.floor:
                beta = -special.ndtri(min(self.floor / _NEGLIGIBLE / probability, 0.5))
                variance, origin = 1 + beta**2 / self.dimension, np.zeros(self.dimension)
                components.append(switches.component(1.0, switches.only(state), origin, variance))
        return [component.scaled(1 / len(components)) for component in components]

    def _of_all_states(self, shares: dict[State, float]) -> Mixture:
        """Return components that throw each switch on its own, about as often as failures do."""
        switches, chances = self.switches, []
        for i, (steps, possible) in enumerate(zip(switches.steps, self._possible(), strict=True)):
            seen = np.bincount(
                [state[i] for state in shares], [*shares.values()], len(steps.values)
            )
            flat = np.isin(steps.values, possible) / len(possible)
            chance = 0.8 * seen + 0.2 * steps.probabilities + min(2 / len(switches), 0.5) * flat
            chances.append(chance / chance.sum())
        leading = sorted(shares, key=shares.__getitem__)[-_MAX_STEPS:]
        centers = [np.zeros(self.dimension), *(self.centers[state][0] for state in leading)]
        return [switches.component(1 / len(centers), chances, center) for center in centers]


def _beyond(centers: Array) -> float:
    """Return the first-order probability of failure beyond design points; 1 for the origin."""
    distances = np.linalg.norm(centers, axis=1)
    return float(min(np.where(distances > 0, special.ndtr(-distances), 1.0).sum(), 1.0))
