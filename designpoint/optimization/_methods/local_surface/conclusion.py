"""The reliability indices of a final design, from its surfaces."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._rbdo.goal import Iterate

from .assessment import FINE, Assessment
from .check import NEAR, Check
from .subproblem import design_points

_MIN_ERROR = 0.01
"""The standard error to which the learning function knows the mean error on the limit state."""


def conclusion(now: Assessment, check: Check | None, measured_noise: Array) -> Iterate:
    """Return the design with all its indices. Those that a ``check`` covers count as checked."""
    now = replace(now, power=FINE)
    found, near, error = now.concluded(design_points(now))
    if check is not None and now.goal.target != "form":
        accuracy = now.accuracy[now.excess < NEAR].max(initial=_MIN_ERROR)
        found = replace(found, beta_error=float(np.linalg.norm([error, check.error, accuracy])))
    # The surfaces' own estimate of the noise is the better one, but it also holds their misfit.
    noisy = measured_noise[: now.surfaces.n_modes] > 0
    stds = now.output_noise[: len(noisy)] * noisy, now.by_output(now.noise) * noisy
    return replace(
        found,
        checked=(now.by_mode(now.by_output(now.excess)) < NEAR) & near & (check is not None),
        noise=np.array([own[found.leading] for own in stds]),
        predicted=False,
    )
