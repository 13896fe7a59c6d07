"""Derivatives of FORM's β by the inputs' moments (Su 2001, section 3)."""

import numpy as np
import pandas as pd

from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import jacobian, random_rows

from .component import length
from .labels import labels

_COLUMNS = ("mean", "std", "gradient", "mean_normalized", "std_normalized", "gradient_normalized")


def sensitivities(inputs: Inputs, u: Array, gradient: Array) -> pd.DataFrame:
    """Tabulate the sensitivities at a design point, given the gradient in standard space.

    They need no further calls. The dependence in normal space is held fixed.
    """
    x = random_rows(inputs, u[None])[0]
    pairs = zip(inputs.marginals.values(), x, strict=True)
    derivatives = np.array([marginal._moment_derivatives(value) for marginal, value in pairs])
    by_x = physical_gradient(jacobian(inputs, u), gradient, inputs.independent)
    by_mean, by_std = by_x * derivatives.T / length(gradient)
    return sensitivity_table(inputs, x, by_mean, by_std, by_x)


def sensitivity_table(
    inputs: Inputs, x: Array, by_mean: Array, by_std: Array, by_x: Array
) -> pd.DataFrame:
    """Set the derivatives at the design point ``x`` beside their normalised forms."""
    mean, std = np.array([(m.mean, m.std) for m in inputs.marginals.values()]).T
    relative = by_std * std
    # Su divides by the sum first, which makes these positive.
    relative *= np.sign(relative[~np.isnan(relative)].sum())
    normalized = map(_by_largest, (by_mean * mean, relative, by_x * x))
    table = np.array([by_mean, by_std, by_x, *normalized]).T
    return pd.DataFrame(table, labels(inputs.random_names), labels(_COLUMNS), copy=False)


def physical_gradient(dx_du: Array, gradient: Array, independent: bool) -> Array:
    """Undo the chain rule. A variable that cannot move by itself has no derivative."""
    if independent:
        slopes = dx_du.diagonal()
        return np.asarray(gradient / np.where(np.isfinite(slopes) & (slopes != 0), slopes, np.nan))
    scales = np.linalg.norm(dx_du, axis=1)
    scales[scales == 0] = np.inf
    rows = dx_du / scales[:, None]
    inverse = np.linalg.pinv(rows.T, rcond=1e-7)
    free = np.diag(inverse @ rows.T) > 1 - 1e-6
    return np.asarray(np.where(free, inverse @ gradient / scales, np.nan))


def _by_largest(values: Array) -> Array:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return np.asarray(values / largest if largest else values)
