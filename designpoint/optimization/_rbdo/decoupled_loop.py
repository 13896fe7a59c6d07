"""The alternation of a reliability analysis and a design step, which several methods share."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._rbdo.augmented_space import MAX_BETA, Iterate, Study
from designpoint.optimization._rbdo.target_points import Scenarios

Assess: TypeAlias = Callable[[Array, Array], tuple[Scenarios, Array, Array | bool]]
"""Gives, for a design and the radii, the scenarios, their margins and which are checked."""
Improve: TypeAlias = Callable[[Array, Array, Scenarios, Array], Array]
"""Gives the next design from a design, the radii, the scenarios and their margins."""


def alternate(
    study: Study, z: Array, assess: Assess, improve: Improve, *, level: float, record: bool
) -> tuple[Iterate, float]:
    """Alternate until neither the design nor its margins change. Returns the level too."""
    before = (np.inf, np.inf)
    for _ in range(30 if record else 8):
        for _ in range(6):
            radii = study.radii(level)
            scenarios, margins, checked = assess(z, radii)
            iterate = scenarios.iterate(z, radii, margins, checked)
            level, old = study.next_level(level, iterate.betas), level
            if abs(level - old) < 10 * MET:
                level = old
                break
        if record:
            study.record(iterate)
        least = float(np.minimum(iterate.betas - study.radii(0), MAX_BETA).min())
        cost = study.space.cost(z) if study.cheapest else 0.0
        steady = abs(cost - before[0]) <= study.negligible(z) / 20
        met = study.cheapest and least > -MET / 2
        if steady and (met or abs(least - before[1]) < MET / 10):
            return replace(iterate, converged=True), level
        before = cost, least
        z = improve(z, radii, scenarios, margins)
    return iterate, level


def remember(scenarios: Scenarios, earlier: Scenarios | None) -> Scenarios:
    """Add earlier directions that differ, or else a mode with two of them would go in circles."""
    if earlier is None:
        return scenarios
    for i, (mode, direction) in enumerate(zip(earlier.modes, earlier.directions, strict=True)):
        own = np.flatnonzero(scenarios.modes == mode)
        if 0 < len(own) < 4 and (scenarios.directions[own] @ direction).max() < 0.995:
            old = scenarios.take([own[0]])._replace(directions=earlier.directions[[i]])
            scenarios = scenarios.join(old)
    return scenarios


def with_medians(scenarios: Scenarios, rows: list[int]) -> Scenarios:
    """Return those rows' modes at the medians. They keep a design from leaping a failure region."""
    own = scenarios.take(rows)
    return own._replace(directions=0 * own.directions)
