"""The reliability indices of a final design, from its surfaces."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._rbdo.goal import Iterate

from .assessment import FINE, Assessment
from .check import NEAR, Check
from .subproblem import design_points

_SAMPLED = 2.0
"""The sample is drawn for the target, so it says little of an index further than this from it."""
_MIN_ERROR = 0.01
"""The standard error to which the learning function knows the mean error on the limit state."""


def conclusion(now: Assessment, check: Check | None, measured_noise: Array) -> Iterate:
    """Return the design with all its indices. Those that a ``check`` covers count as checked."""
    now = replace(now, power=FINE)
    found, outputs = design_points(now), now.surfaces.outputs
    betas, near = found.betas.copy(), np.abs(found.betas - now.goal.target_betas) < _SAMPLED
    for mode in np.flatnonzero(near & (now.goal.target != "form")):
        betas[mode] = now.sample.beta(np.flatnonzero(outputs == mode))[0]
    system, error = np.nan, np.nan
    if near[betas.argmin()]:
        system, error = now.sample.beta(np.arange(len(outputs)))
    if check is not None and now.goal.target != "form":
        accuracy = now.accuracy[now.excess < NEAR].max(initial=_MIN_ERROR)
        found = replace(found, beta_error=float(np.linalg.norm([error, check.error, accuracy])))
    # The surfaces' own estimate of the noise is the better one, but it also holds their misfit.
    noisy = measured_noise[: len(betas)] > 0
    stds = now.output_noise[: len(betas)] * noisy
    return replace(
        found,
        betas=betas,
        checked=(now.by_output(now.excess) < NEAR) & near & (check is not None),
        system_beta=float(np.minimum(system, betas.min())),
        noise=np.array([stds, now.by_output(now.noise) * noisy]),
        predicted=False,
    )
