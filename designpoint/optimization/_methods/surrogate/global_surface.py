"""One surrogate over the whole design space (Su 2001, section 4.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization._methods.slp.trust_region import confirm, local_surface
from designpoint.optimization._methods.surrogate.subproblem import (
    fit,
    predictor,
    solve,
    spread_points,
)
from designpoint.optimization._rbdo.augmented_space import Iterate, Study


def global_surface(study: Study, z: Array, surrogate: Any, n_samples: int | None) -> Iterate:
    """Optimise on one surrogate. Planes on the true model then confirm or correct its optimum."""
    if "surrogate" in study.memory:
        return local_surface(study, z)
    fitted = study.memory["surrogate"] = _fit_once(study, z, surrogate, n_samples)
    solution = solve(study, predictor(study, fitted), z, None)
    promised = study.record(replace(solution.iterate, predicted=True))
    found = confirm(study, solution)
    costs = study.space.cost(promised.z), study.space.cost(found.z)
    betas = promised.betas.min(), found.betas.min()
    if abs(costs[0] - costs[1]) > 10 * study.negligible(found.z) or abs(np.diff(betas)) > 0.1:
        study.notes.append(
            f"The global surface promised the cost {costs[0]:.6g} at beta = {betas[0]:.3g}, which "
            "runs did not bear out. Local surfaces went on from its optimum."
        )
    return found


def _fit_once(study: Study, z: Array, surrogate: Any, n_samples: int | None) -> Any:
    from sklearn.base import clone

    from designpoint.surrogates import ResponseSurface

    k = int(study.varying.sum())
    n_terms = (k + 1) * (k + 2) // 2
    if n_samples is None:
        # Leave a share of the budget for the corrections and the check.
        n = int(min(max(3 * n_terms, 40), 0.7 * study.calls_left))
    else:
        n = checks.count("n_samples", n_samples)
    least = n_terms + 1 if surrogate is None else k + 2
    if n < least:
        raise InputError(
            f"A global surface in {k} variables needs at least {least} runs, and would get {n}. "
            "Raise max_calls and n_samples, or use method='local_surface'."
        )
    reach = max(float(np.abs(study.radii(study.level)).max()), 1.0) + (not study.cheapest)
    study.run(spread_points(study, z, 1.0, n, reach))
    model = ResponseSurface(degree=2) if surrogate is None else clone(surrogate)
    return fit(study, model, *study.known())
