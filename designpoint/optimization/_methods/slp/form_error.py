"""How much FORM flatters a design of many variables, and the cheap part of the remedy.

An optimum tends to sit where several failure mechanisms meet, such as two buckling modes. If one
output hides them all, each meets the target and their union does not.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from designpoint._core.types import Array
from designpoint.optimization._methods.slp.cutting_planes import Bundle
from designpoint.optimization._methods.slp.trust_region import local_surface
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.reliability._form.component import generic_directions

MANY = 8
"""From this many random variables on, a few turns on the sphere no longer show its shape."""
_PAIRS = 3
_SMALL, _PLAIN, _GRAVE = 0.02, 0.1, 0.5
_RADIUS = 0.03


def optimism(study: Study, found: Iterate) -> Array:
    """Estimate FORM's β less the true one, for the modes that decide the design.

    This is line sampling with one run a line, in mirrored pairs on
    the tangent plane, so that an error in the plane's tilt cancels.
    """
    above = found.betas - study.radii(0)
    deciding = np.flatnonzero((above < above.min() + 0.05) & (found.betas > 1) & found.checked)
    deciding = deciding[np.isfinite(found.betas[deciding])]
    excess, n = np.zeros(len(above)), study.dimension
    center = study.run(study.points(found.z, np.zeros((1, n))))[0]
    for mode in deciding:
        beta, own = found.betas[mode], found.directions[mode]
        across = generic_directions(n, max(_PAIRS // len(deciding), 1), salt=int(mode))
        across -= np.outer(across @ own, own)
        across *= np.sqrt(n - 1) / np.linalg.norm(across, axis=1, keepdims=True)
        u = beta * own + np.vstack([across, -across])
        shifts = study.run(study.points(found.z, u))[:, mode] * beta / center[mode]
        means = shifts.reshape(2, -1).mean(axis=0)
        if center[mode] > 0 and len(means := means[np.isfinite(means)]):
            pf = np.clip(special.ndtr(-beta - means).mean(), 1e-300, 0.5)
            excess[mode] = beta + special.ndtri(pf)
    return np.where(excess > _SMALL, excess, 0.0)


def cushion(study: Study, found: Iterate) -> Iterate:
    """Make up for FORM's optimism as far as the tolerance on the cost pays, and tell the rest."""
    excess, before = optimism(study, found), found
    if excess.any() and study.cheapest and found.converged and study.calls_left > 4:
        study.offsets += (lift := excess * _affordable(study, found.z, excess))
        found = replace(local_surface(study, found.z, _RADIUS), converged=True)
        if (found.betas < np.minimum(before.betas, study.radii(0)) - _SMALL / 2).any():
            study.offsets, found = study.offsets - lift, before
    for name, beta, less in zip(study.model.outputs, found.betas, excess, strict=True):
        if less > _PLAIN:
            study.notes.append(
                f"The limit state {name!r} is curved or has a kink: a few samples put its true "
                f"beta near {beta - less:.2f}, not FORM's {beta:.2f}. check='sampling' measures it."
            )
    if found is not before and not (excess > _PLAIN).any():
        study.notes.append(
            "A few samples found FORM a little optimistic, so beta is raised above its target, "
            "within the tolerance on the cost."
        )
    return study.record(replace(found, converged=found.converged and not excess.max() > _GRAVE))


def _affordable(study: Study, z: Array, lift: Array) -> float:
    """Return the share of a rise in the targets whose cost, on the planes, is negligible."""
    bundle = Bundle(study, z)
    owners, margins, slopes = bundle.cuts()
    rise = lift[bundle.scenarios().modes[owners]]

    def cost(share: float) -> float:
        def planes(rows: Array) -> Array:
            return np.asarray(margins - share * rise + (rows - z) @ slopes.T)

        best = best_design(study.space, planes, z, cheapest=True, radius=_RADIUS)
        return study.space.cost(best)

    return float(min(study.negligible(z) / max(cost(1) - cost(0), 1e-300), 1))
