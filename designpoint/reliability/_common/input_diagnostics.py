"""Answers that are right for the limit state as written, but suggest that it is written wrongly."""

import numpy as np

from designpoint._core.types import Array
from designpoint.probability import Inputs

SIGN_CONVENTION = (
    "A limit state fails at 0 and below, so write R - S, and not S - R, a ratio or a 0/1 flag."
)


def sign_note(beta: float) -> list[str]:
    """Warn of a structure that mostly fails."""
    note = "Failure is more likely than not. If that is unexpected, check the units."
    return [f"{note} {SIGN_CONVENTION}"] if beta < 0 else []


def ratio_note(inputs: Inputs, u: Array) -> list[str]:
    """Warn of a failure at ``u`` that only comes from one variable's falling to zero.

    A utilisation S / R fails where a normal load changes sign, and that β looks like any other.
    """
    if inputs.dimension < 2 or not 2 < (distance := np.linalg.norm(u)) < np.inf:
        return []
    name = inputs.random_names[np.abs(u).argmax()]
    if np.abs(u).max() < 0.995 * distance or not (median := inputs.marginals[name].median):
        return []
    # The centre of a sampler's failures lies somewhat beyond the limit state.
    if not -0.15 < inputs.from_standard(u)[name].iloc[0] / median < 0.02:
        return []
    return [f"It fails only where {name!r} falls to about 0, so check the units. {SIGN_CONVENTION}"]
