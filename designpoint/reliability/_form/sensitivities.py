"""Derivatives of FORM's β by the inputs' moments (Su 2001, section 3)."""

import numpy as np
import pandas as pd

from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import jacobian


def sensitivities(inputs: Inputs, u: Array, gradient: Array) -> pd.DataFrame:
    """Tabulate the sensitivities at a design point, given the gradient in standard space.

    They need no further calls. The dependence in normal space is held fixed.
    """
    names = inputs.random_names
    x = inputs.from_standard(u)[names].to_numpy()[0]
    pairs = zip(inputs.marginals.values(), x, strict=True)
    derivatives = np.array([marginal._moment_derivatives(value) for marginal, value in pairs])
    by_x = _physical_gradient(jacobian(inputs, u), gradient)
    by_mean, by_std = by_x * derivatives.T / np.linalg.norm(gradient)
    relative = by_std * inputs.std[names].to_numpy()
    return pd.DataFrame(
        {
            "mean": by_mean,
            "std": by_std,
            "gradient": by_x,
            "mean_normalized": _by_largest(by_mean * inputs.mean[names].to_numpy()),
            # Su divides by the sum first, which makes these positive.
            "std_normalized": _by_largest(relative * np.sign(np.nansum(relative))),
            "gradient_normalized": _by_largest(by_x * x),
        },
        index=names,
    )


def _physical_gradient(dx_du: Array, gradient: Array) -> Array:
    """Undo the chain rule. A variable that cannot move by itself has no derivative."""
    scales = np.linalg.norm(dx_du, axis=1)
    scales[scales == 0] = np.inf
    rows = dx_du / scales[:, None]
    inverse = np.linalg.pinv(rows.T, rcond=1e-7)
    free = np.diag(inverse @ rows.T) > 1 - 1e-6
    return np.asarray(np.where(free, inverse @ gradient / scales, np.nan))


def _by_largest(values: Array) -> Array:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return np.asarray(values / largest if largest else values)
