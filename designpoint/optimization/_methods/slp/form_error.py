"""An estimate of FORM's error at a design of many variables, and a correction of the target.

An optimum tends to sit where several failure mechanisms meet, such as two buckling modes. If one
output hides them all, each meets the target and their union does not.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from designpoint._core.result import combined_status
from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.target_points import ACTIVE
from designpoint.reliability._form.component import generic_directions

from .cutting_planes import Bundle
from .trust_region import NEAR_RADIUS, LocalSurfaces

MANY_VARIABLES = 8
"""From this many random variables on, a few trial points on the sphere do not show its shape."""
_PAIRS = 3
"""The pairs of lines sampled: about as many runs as the trial points that they replace."""
_SMALL, _NOTABLE, _GRAVE = 0.02, 0.1, 0.5
"""An error in β above these is corrected, is given in a note, and leaves the design unverified."""


def correct_form_error(
    method: LocalSurfaces, goal: Goal, before: Iterate
) -> tuple[Iterate, Goal, list[str]]:
    """Raise the targets by FORM's error, as far as the tolerance on the cost allows."""
    model, found = method.model, before
    errors = _form_errors(model, goal, before)
    correctable = errors.any() and goal.least_cost and before.status == "converged"
    if correctable and method.bundle and model.evaluator.calls_left > 4:
        raised = goal.corrected(errors * _affordable(method.bundle, errors))
        trial = method.iterate(raised, before.z, NEAR_RADIUS)
        worse = (trial.betas < np.minimum(before.betas, raised.base_betas) - _SMALL / 2).any()
        if trial.status == "converged" and not worse:
            found, goal = trial, raised
    notes = [
        f"The limit state {name!r} is curved or has a kink: a few samples put its true "
        f"beta near {beta - error:.2f}, not FORM's {beta:.2f}. check='sampling' measures it."
        for name, beta, error in zip(model.evaluator.outputs, found.betas, errors, strict=True)
        if error > _NOTABLE
    ]
    if found is not before and not notes:
        notes.append(
            "A few samples found FORM a little optimistic, so beta is raised above its target, "
            "within the tolerance on the cost."
        )
    status = combined_status(found.status, "unverified" if errors.max() > _GRAVE else "converged")
    return method.record(replace(found, status=status)), goal, notes


def _form_errors(model: AugmentedModel, goal: Goal, found: Iterate) -> Array:
    """Estimate FORM's β less the true one, for the modes that decide the design.

    This is line sampling with one run a line, in mirrored pairs on the tangent plane, so that an
    error in the plane's tilt cancels.
    """
    above, n = found.betas - goal.base_betas, model.dimension
    deciding = np.flatnonzero((above < above.min() + ACTIVE) & (found.betas > 1) & found.checked)
    errors, center = np.zeros(len(above)), model.evaluate(model.points(found.z))[0]
    for mode in deciding:
        beta, own = found.betas[mode], found.directions[mode]
        across = generic_directions(n, max(_PAIRS // len(deciding), 1), salt=int(mode))
        across -= np.outer(across @ own, own)
        across *= np.sqrt(n - 1) / np.linalg.norm(across, axis=1, keepdims=True)
        values = model.evaluate(model.points(found.z, beta * own + np.vstack([across, -across])))
        means = (values[:, mode] * beta / center[mode]).reshape(2, -1).mean(axis=0)
        if center[mode] > 0 and len(means := means[np.isfinite(means)]):
            pf = np.clip(special.ndtr(-beta - means).mean(), 1e-300, 0.5)
            errors[mode] = beta + special.ndtri(pf)
    return np.where(errors > _SMALL, errors, 0.0)


def _affordable(bundle: Bundle, errors: Array) -> float:
    """Return the fraction of a rise in the targets whose predicted cost is negligible."""
    z, space, (owners, measures, jacobian) = bundle.z, bundle.goal.space, bundle.cuts()

    def cost(at_z: Array) -> float:
        best = best_design(space, lambda rows: at_z + (rows - z) @ jacobian.T, z, True, NEAR_RADIUS)
        return space.cost(best)

    rise = cost(measures - errors[bundle.points().modes[owners]]) - cost(measures)
    return float(min(bundle.goal.negligible(z) / max(rise, 1e-300), 1))
