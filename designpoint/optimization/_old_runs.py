"""Points that the user has solved already, as the start of an optimisation."""

from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.reliability._common.solved_points import numeric_column, rerun_note, solved_points

from ._rbdo.augmented_model import AugmentedModel

_SPREAD = 1.5
"""A missing random variable is drawn with this many standard deviations, to reach its tails."""


def load_old_runs(
    model: AugmentedModel, runs: Any, rng: np.random.Generator
) -> tuple[Array | None, tuple[str, ...]]:
    """Evaluate the points outside the budget. Return them, and a note if that cost runs."""
    if not len(given := solved_points(runs, "runs")):
        return None, ()
    space, evaluator = model.space, model.evaluator
    if not any(name in given for name in model.columns):
        raise InputError(f"runs has none of the columns {listing(model.columns, most=40)}.")
    # Columns that the table lacks are filled in, at designs all over the bounds.
    designs, u = space.spread(len(given), rng), rng.standard_normal((len(given), model.dimension))
    x = np.vstack([*map(model.points, map(space.centered, designs), _SPREAD * u)])
    others = np.vstack(
        [model.points(z, rng.standard_normal(model.dimension)) for z in space.spread(50)]
    )
    for i, name in enumerate(model.columns):
        if name in given and name in space.categories:
            x[:, i] = pd.Index(space.categories[name]).get_indexer(given[name])
            if (unknown := x[:, i] < 0).any():
                raise InputError(
                    f"runs has {listing(given[name][unknown].unique())} for {name!r}, "
                    "which the design does not allow."
                )
        elif name in given:
            x[:, i] = numeric_column(given, name, "runs")
        fixed = not (model.is_random[i] or np.ptp(others[:, i]))
        if fixed and not np.allclose(x[:, i], others[0, i], rtol=1e-12, atol=0):
            raise InputError(f"runs varies {name!r}, which the problem fixes at {others[0, i]:g}.")
    with evaluator.uncounted():
        evaluator.cached(x)
    return x, rerun_note(evaluator, len(x))
