"""Ways in which a solver's output differs from a formula's, to be laid over any limit state.

Sizes are in units of each output's spread, so a problem keeps its answer to about 0.01 in β.
"""

import numpy as np
import pandas as pd
from scipy import stats


def noise_at(points):
    """Return repeatable noise of std 1 that changes with any input's last bit, like remeshing."""
    hashed = pd.util.hash_pandas_object(points, index=False).to_numpy()
    return ((hashed >> np.uint64(11)) / 2.0**53 - 0.5)[:, None] * 12**0.5


OUTPUTS = {
    "exact": None,
    "noisy": lambda g, points: g + 0.003 * noise_at(points),
    "rounded": lambda g, points: g.round(2),
    "saturated": lambda g, points: np.tanh(g),
    "failing": lambda g, points: np.where((g < -1.5).any(axis=1)[:, None], np.nan, g),
    "least": lambda g, points: g.min(axis=1, keepdims=True),
}


def as_solver(limit_state, inputs, output):
    """Return the limit state with one of `OUTPUTS`, scaled by its spread under ``inputs``."""
    if OUTPUTS[output] is None:
        return limit_state

    def columns(points):
        answer = limit_state(points)
        named = answer if isinstance(answer, dict) else {"g": answer}
        return list(named), np.column_stack(list(named.values()))

    names, sample = columns(inputs.sample(2000, rng=0))
    spread = stats.iqr(sample, axis=0, scale="normal")

    def solver(points):
        values = OUTPUTS[output](columns(points)[1] / spread, points)
        return dict(zip(names, values.T, strict=False))

    return solver
