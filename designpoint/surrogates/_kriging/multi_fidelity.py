"""Multi-fidelity Kriging: many low-fidelity runs, corrected by a few high-fidelity ones."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.surrogates import _data
from designpoint.surrogates._base import Fit, Surrogate, stored
from designpoint.surrogates._domain import Domain
from designpoint.surrogates._polynomial.least_squares import full_basis

from . import smt_training
from .gaussian_process import GaussianProcess, clashing_rows, standardisation
from .reml import Hyperparameters, TrainingData

_MIN_RUNS = 3


class MultiFidelityKriging(Surrogate):
    """The high-fidelity output as a multiple of the low-fidelity one plus a smooth difference.

    It is trained by SMT's MFK. The two designs need not share points. The training range, and what
    `validate` leaves out, are those of the high-fidelity runs. It passes through them unless
    ``noisy``, or unless repeated runs differ (Le Gratiet, 2013).
    """

    def __init__(self, *, noisy: bool = False) -> None:
        self.noisy = noisy

    def fit(self, X: Any, y: Any, *, X_cheap: Any = None, y_cheap: Any = None) -> Self:
        """Fit to the high-fidelity runs ``X`` and ``y``, and the low-fidelity solver's runs."""
        self._set_data(X, y)
        if X_cheap is None or y_cheap is None:
            raise InputError(
                "MultiFidelityKriging needs the cheap runs: fit(X, y, X_cheap=..., y_cheap=...)."
            )
        x, index = self._columns(X_cheap, "X_cheap")
        _data.require_finite(x, self.input_names_, index, "X_cheap")
        values = self._outputs(y_cheap, X_cheap, len(x), "y_cheap")
        self._more_data = {"X_cheap": x, "y_cheap": values}
        return self._fit_outputs()

    @property
    def X_cheap_(self) -> pd.DataFrame:
        """The low-fidelity solver's training points."""
        self._require_fitted()
        return pd.DataFrame(self._x_cheap, columns=self.input_names_, copy=True)

    @property
    def y_cheap_(self) -> pd.Series | pd.DataFrame:
        """The low-fidelity solver's training outputs."""
        self._require_fitted()
        return self._labelled(self._y_cheap.copy(), pd.RangeIndex(len(self._y_cheap)))

    def _prepare(self) -> None:
        checks.one_of("noisy", self.noisy, (False, True))
        x = stored(self._more_data, "X_cheap", None, self.n_features_in_)
        self._y_cheap = stored(self._more_data, "y_cheap", len(x), self._y.shape[1])
        self._x_cheap = self._more_data["X_cheap"] = x
        self._more_data["y_cheap"] = self._y_cheap
        counts = [len(np.unique(points, axis=0)) for points in (self._x, x)]
        if min(counts) < _MIN_RUNS:
            raise InputError(
                f"Each solver needs runs at {_MIN_RUNS} points or more, but there are "
                f"{counts[0]} high-fidelity and {counts[1]} low-fidelity ones."
            )
        both = Domain(self.input_names_, np.vstack([self._x, x]))
        if fixed := [name for name in both.active if name not in self._domain.active]:
            raise InputError(
                f"{checks.listing(fixed)} is fixed in the high-fidelity runs, but has other "
                "values in the low-fidelity ones. Vary it in both, or in neither."
            )
        smt_training.require_room(max(len(x), len(self._x)), len(both.active), type(self).__name__)
        self._trend = full_basis(len(both.active), 0, len(x))

    def _low_fidelity_runs(self, output: str) -> tuple[Array, Array]:
        column = self._y_cheap[:, self.output_names_.index(output)]
        return self._domain.scale(self._x_cheap), column.copy()

    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        low = self._low_fidelity_runs(output)
        if not np.ptp(low[1]):
            raise InputError(f"The low-fidelity runs of {output!r} are all equal. Use Kriging.")
        noisy = bool(self.noisy or clashing_rows(z, y) or clashing_rows(*low))
        settings = [Hyperparameters("gaussian", np.zeros(len(z)), 0.0)] * 2
        with threads_for(max(len(y), len(low[1]))):
            if np.ptp(y):
                settings = smt_training.train_levels(self._sample(*low), self._sample(z, y), noisy)
            low_fit = GaussianProcess.condition(*low, self._trend, settings[0], None)
            trend = _LowFidelityTrend(low_fit)
            if np.ptp(y) and np.ptp(trend.matrix(z)[1]) < 1e-6:
                raise InputError(
                    f"The low-fidelity {output!r} is the same at all the high-fidelity runs, so "
                    "its factor cannot be found. Add a high-fidelity run elsewhere."
                )
            return _Corrected.condition(z, y, trend, settings[1], None)

    def _sample(self, z: Array, y: Array) -> TrainingData:
        # Each level is scaled by itself, since the low-fidelity output may be in other units.
        center, scale = standardisation(y)
        return TrainingData(z, self._trend.matrix(z), (y - center) / scale)

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        low = GaussianProcess(*self._low_fidelity_runs(output), self._trend, state["cheap"])
        return _Corrected(z, y, _LowFidelityTrend(low), state)


class _LowFidelityTrend:
    """Two terms: a constant, and the low-fidelity solver's standardised prediction."""

    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.center, self.scale = standardisation(process.y)

    def __len__(self) -> int:
        return 2

    def matrix(self, z: Array) -> Array:
        return np.array([np.ones(z.shape[1]), (self.process.mean(z) - self.center) / self.scale])

    def combine(self, coefficients: Array, z: Array) -> Array:
        return np.asarray(coefficients @ self.matrix(z))

    def gradient(self, coefficients: Array, z: Array) -> Array:
        return np.asarray(coefficients[1] / self.scale * self.process.gradient(z))


class _Corrected(GaussianProcess):
    trend: _LowFidelityTrend

    def state(self) -> dict[str, Any]:
        return super().state() | {"cheap": self.trend.process.state()}

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        mean, std = super().mean_and_std(z)
        return mean, np.hypot(std, self._inherited(z))

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, std = super().leave_one_out()
        return errors, np.hypot(std, self._inherited(self.z))

    def _inherited(self, z: Array) -> Array:
        """Return the low-fidelity std, less its noise, times its own uncertain factor."""
        low = self.trend.process
        factor = np.hypot(self.coefficients[1], self.std / self._inverses[2][1, 1])
        spread, noise = low.mean_and_std(z)[1] / self.trend.scale, low.noise / self.trend.scale
        return np.asarray(factor * np.sqrt(np.maximum(spread**2 - noise**2, 0)))
