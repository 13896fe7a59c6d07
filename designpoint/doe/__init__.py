"""Designs of experiments: where to run the solver.

Every design takes a space, either `Inputs` or a box ``{name: (lower, upper)}``, and returns a
DataFrame with a row per run.
"""

from ._classical import (
    box_behnken,
    central_composite,
    fractional_factorial,
    full_factorial,
    n_plus_one,
)
from ._filling import augment, halton, latin_hypercube, sobol

__all__ = [
    "augment",
    "box_behnken",
    "central_composite",
    "fractional_factorial",
    "full_factorial",
    "halton",
    "latin_hypercube",
    "n_plus_one",
    "sobol",
]
