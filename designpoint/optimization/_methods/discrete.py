"""Reliability-based design with discrete variables."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.differential_evolution import Screening, evolve
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.optimization._rbdo.verification import by_form


def evolution(study: Study, z: Array) -> Iterate:
    """Search by evolution. FORM runs only where the design is cheap enough and its medians hold."""
    n, center = len(study.targets), np.zeros((1, study.dimension))
    sizes = np.abs(study.run(study.points(z, center), required=True)[0]) + 1e-300
    aims = study.radii(0)

    def bound(at: Array) -> float:
        values = study.run(study.points(at, center))[0]
        return float((np.where(values > 0, np.inf, values / sizes) - aims).min())

    def analyse(at: Array) -> Iterate:
        unknown = Iterate(at, np.full(n, np.nan), np.zeros((n, study.dimension)), np.zeros(n, bool))
        return study.record(by_form(study, unknown, thorough=False))

    judge = Screening(
        study.space, bound, lambda at: (analyse(at).betas - aims).min(), cheapest=study.cheapest
    )
    return replace(analyse(evolve(judge, z, study.tolerance, study.rng)), converged=True)
