"""Where an event fails, as far as searches can tell, and a density that covers it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from designpoint._core.types import Array

from . import gaussian_mixture as mixture
from .cross_entropy import cross_entropy, fit_chances
from .design_points import design_points, edges_of_failed_runs, nearest
from .estimator import Effort, Estimate, Event
from .gaussian_mixture import Mixture
from .states import StateDensity, state_density
from .switches import Switches, discrete_switches, find_switches

SEARCH_BUDGET = 1 / 3
"""The fraction of the budget that the searches may take."""
_RARER, _MAX_REACH = 0.01, 7.5
"""A written switch is looked for down to this fraction of the pf that is known without it, and no
further than a uniform variable resolves."""


class Regions(NamedTuple):
    """``density`` is empty if no search met a failure."""

    density: Mixture
    n_points: int
    distance: float
    """How far the nearest failure lies from the origin."""
    finished: bool
    """Whether the budget let the searches end."""
    rough: bool = False
    """Whether the density leaves failures to chance, and had better be fitted to them."""
    unsearched: float = 0.0
    """The probability of the switches' states that the budget cut off."""

    def qualify(self, estimate: Estimate) -> Estimate:
        """Withdraw the claim of an estimate to which the unsearched states could add."""
        lower, upper = estimate.interval
        if self.unsearched <= (upper - estimate.pf) / 4:
            return estimate
        return estimate.noting(
            "max_calls ended the search through the values of the discrete variables. Those that "
            f"are left have a probability of {self.unsearched:.2g}.",
            status="budget",
            interval=(lower, min(upper + self.unsearched, 1.0)),
        )


def switches_of(event: Event, pf: float) -> Switches:
    """Return the switches that could matter beside ``pf``. An analysis looks for them once."""
    if event.searches.switches is None:
        reach = min(-special.ndtri(_RARER * min(pf, 0.01)), _MAX_REACH)
        event.searches.switches = find_switches(event.g, reach)
    switches: Switches = event.searches.switches
    return switches


def find_regions(event: Event, effort: Effort, rng: np.random.Generator) -> Regions:
    """Search for design points: in each state of the switches, if there are any.

    A variable with a written switch may act between its jumps too, so one search leaves it free.
    """
    g, declared = event.g, discrete_switches(event.g)
    searched = [state_density(event, declared, effort, rng)] if declared else []
    centers, finished = np.empty((0, g.dimension)), True
    if not declared:
        centers = design_points(event, effort._replace(n_rays=0))[0]
    switches = switches_of(event, float(special.ndtr(-_distance(centers, searched))))
    if len(switches) > len(declared):
        searched.append(state_density(event, switches, effort, rng))
    if not declared:
        centers, finished = design_points(event, effort)
    centers = nearest(np.vstack([centers, edges_of_failed_runs(g)]))
    n_points = max([len(centers), *(states.n_points for states in searched)])
    unsearched = max((states.unsearched for states in searched), default=0.0)
    return Regions(
        mixture.blend((0.4, mixture.around(centers)), *((1, s.density) for s in searched)),
        n_points,
        _distance(centers, searched),
        finished=finished and not unsearched,
        rough=not (n_points and all(states.listed for states in searched)),
        unsearched=unsearched,
    )


def _distance(centers: Array, searched: list[StateDensity]) -> float:
    """Return the least of the design points' distances and of the states' first-order indices."""
    betas = [-special.ndtri(min(states.pf, 0.5)) for states in searched]
    return float(np.min([*np.linalg.norm(centers, axis=1), *betas], initial=math.inf))


def fitted_density(event: Event, regions: Regions, rng: np.random.Generator) -> Mixture:
    """Fit the density to the failures by cross-entropy, and keep the switches' states in it."""
    origin = mixture.around(np.zeros((1, event.g.dimension)))
    fitted = cross_entropy(event, regions.density or origin, regions.density, rng)
    if not (switches := event.searches.switches):
        return fitted
    return fit_chances(event, switches, mixture.blend((1, fitted), (1, regions.density)), rng)
