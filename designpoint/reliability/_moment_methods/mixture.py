"""Moments over discrete variables: a Taylor series for each combination of their values."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Discrete, Inputs

from .propagation import Central
from .taylor import Taylor

_NEGLIGIBLE = 1e-12
"""The rarest cases are not run. To add 1% to a variance they would have to lie 100,000 stds out."""
_MAX_CASES = 256


class Cases(NamedTuple):
    """A row of ``values`` for each case. A series has all outputs of one case, then the next."""

    values: pd.DataFrame
    probabilities: Array

    @classmethod
    def of(cls, inputs: Inputs) -> "Cases":
        tables = {k: m for k, m in inputs.marginals.items() if isinstance(m, Discrete)}
        rows = np.array([*islice(inputs._cases(_NEGLIGIBLE), _MAX_CASES + 1)])
        if len(rows) > _MAX_CASES:
            raise InputError(
                f"The discrete {listing(tables)} have over {_MAX_CASES} combinations of values, "
                "and each needs runs of its own. Give a variable with many values a continuous "
                "distribution, or sample the model."
            )
        columns = [*zip(tables.items(), rows.T, strict=True)]
        chances = np.prod([table.probabilities[k] for (_, table), k in columns], axis=0)
        values = pd.DataFrame({name: table.values[k] for (name, table), k in columns})
        return cls(values, chances / chances.sum())

    def mean(self, values: Array) -> Array:
        """Return the mean over the cases of an array whose first axis is that of a series."""
        by_case = values.reshape(
            len(self.probabilities), len(values) // len(self.probabilities), *values.shape[1:]
        )
        return np.asarray(np.tensordot(self.probabilities, by_case, 1))

    def mix(self, given: Central) -> Central:
        """Return the moments over all cases, by the laws of total expectation and variance."""
        p = self.probabilities
        n, means = len(given.mean) // len(p), given.mean.reshape(len(p), -1)
        # Measured from the first case, an output that never changes has no variance by round-off.
        shifts = means - means[0] - (offset := p @ (means - means[0]))
        within = np.einsum("kikj->kij", given.covariance.reshape(len(p), n, len(p), n))
        covariance = np.tensordot(p, within, 1) + shifts.T * p @ shifts
        third = given.third.reshape(-1, n) + 3 * shifts * np.einsum("kii->ki", within) + shifts**3
        return Central(means[0] + offset, covariance, p @ third)

    def keeping(self, names: list[str], taylor: Taylor) -> tuple["Cases", Taylor]:
        """Average a series over all discrete variables but ``names``."""
        kept, owners = np.unique(self.values[names].to_numpy(), axis=0, return_inverse=True)
        weights = (owners.ravel() == np.arange(len(kept))[:, None]) * self.probabilities
        parts = [self._replace(probabilities=row / row.sum()) for row in weights]
        averaged = (np.concatenate([part.mean(term) for part in parts]) for term in taylor)
        return Cases(pd.DataFrame(kept, columns=names), weights.sum(axis=1)), Taylor(*averaged)
