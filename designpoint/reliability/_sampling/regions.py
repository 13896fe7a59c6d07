"""Where an event fails, as far as searches can tell, and a density that covers it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from . import gaussian_mixture as mixture
from .cross_entropy import cross_entropy, fit_chances
from .design_points import design_points, edges_of_failed_runs, nearest
from .estimator import Effort, Estimate, Event
from .gaussian_mixture import Mixture
from .states import state_density
from .switches import Switches, find_switches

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
    """Search for design points: in each state of the switches, if there are any."""
    g = event.g
    centers, finished = np.empty((0, g.dimension)), True
    if not g.inputs.discrete_names:
        centers, finished = design_points(event, effort)
    distance = float(np.linalg.norm(centers, axis=1).min(initial=math.inf))
    switches = switches_of(event, float(special.ndtr(-distance)))
    states = state_density(event, switches, effort, rng) if switches else None
    centers = nearest(np.vstack([centers, edges_of_failed_runs(g)]))
    distance = float(np.linalg.norm(centers, axis=1).min(initial=math.inf))
    if states is None:
        return Regions(mixture.around(centers), len(centers), distance, finished, not len(centers))
    # The search for a written switch takes the model as flat between jumps, which it may not be.
    density = mixture.blend((0.7, states.density), (0.3, mixture.around(centers)))
    distance = min(distance, -float(special.ndtri(min(states.pf, 0.5))))
    rough = not states.listed or not (switches.declared or len(centers)) or not states.n_points
    finished &= not states.unsearched
    return Regions(
        density, states.n_points or len(centers), distance, finished, rough, states.unsearched
    )


def fitted_density(event: Event, regions: Regions, rng: np.random.Generator) -> Mixture:
    """Fit the density to the failures by cross-entropy, and keep the switches' states in it."""
    origin = mixture.around(np.zeros((1, event.g.dimension)))
    fitted = cross_entropy(event, regions.density or origin, regions.density, rng)
    if not (switches := event.searches.switches):
        return fitted
    return fit_chances(event, switches, mixture.blend((1, fitted), (1, regions.density)), rng)
