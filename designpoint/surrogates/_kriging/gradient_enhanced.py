"""Kriging that also uses the gradients which a solver gives."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.surrogates import _data
from designpoint.surrogates._base import Fit, Surrogate, stored
from designpoint.surrogates._polynomial.least_squares import full_basis

from . import smt_training
from .gaussian_process import GaussianProcess, clashing_rows, standardisation
from .kernels import KERNELS
from .kriging import MAX_POINTS
from .model_selection import tune
from .reml import Hyperparameters, TrainingData

_AFFORDABLE_POINTS = 2_000


class GradientKriging(Surrogate):
    """Gradient-enhanced Kriging in the indirect form of SMT's GEKPLS (Bouhlel and Martins, 2019).

    Each run gains ``n_slopes`` points a short step away, along the variables in which it is
    steepest. By default that is all of them, as long as there are at most 2,000 points in total.
    The kernel is then chosen as in `Kriging`. Values and gradients are taken as exact.
    """

    def __init__(self, *, n_slopes: int | str = "auto") -> None:
        self.n_slopes = n_slopes

    def fit(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Fit to runs and their ``gradients``, laid out as `gradient` returns them.

        That is a table with a row per run and a column per variable, in the user's units, or a
        mapping of such tables by output.
        """
        self._set_data(X, y)
        if gradients is None:
            raise InputError("GradientKriging needs the gradients: fit(X, y, gradients=...).")
        names = self.output_names_
        by_output = gradients if isinstance(gradients, Mapping) else {}
        if all(np.ndim(by_output.get(name, 0)) == 2 for name in names):
            tables = [gradients[name] for name in names]
        elif len(tables := [gradients]) < len(names):
            raise InputError(f"gradients must map each of {checks.listing(names)} to a table.")
        self._more_data = {"gradients": np.array([self._read(table, X) for table in tables])}
        return self._fit_outputs()

    @property
    def gradients_(self) -> pd.DataFrame | dict[str, pd.DataFrame]:
        """The training gradients."""
        self._require_fitted()
        tables = [pd.DataFrame(g.copy(), None, self.input_names_) for g in self._gradients]
        return tables[0] if len(tables) == 1 else dict(zip(self.output_names_, tables, strict=True))

    def _read(self, table: Any, X: Any) -> Array:
        gradients, index = self._columns(table, "gradients")
        _data.require_paired(X, table, len(self._x), len(gradients), "gradients")
        _data.require_finite(gradients, self.input_names_, index, "gradients")
        return gradients

    def _more_data_for(self, rows: Array) -> dict[str, Array]:
        return {"gradients": self._gradients[:, rows]}

    def _prepare(self) -> None:
        n, d = len(self._x), len(self._domain.active)
        self._gradients = stored(self._more_data, "gradients", self._y.shape[1], *self._x.shape)
        if self.n_slopes == "auto":
            self._count = int(np.clip(_AFFORDABLE_POINTS // n - 1, 1, d))
            if self._count < d:
                self.notes_ = (
                    f"Each run's {self._count} largest of {d} derivatives are used, to keep the "
                    "fit short. n_slopes= takes more.",
                )
        else:
            self._count = min(checks.count("n_slopes", self.n_slopes), d)
        if n * (1 + self._count) > MAX_POINTS:
            raise InputError(
                f"{n:,} runs with {self._count} derivatives each make over {MAX_POINTS:,} points. "
                "Lower n_slopes, or fit a subset."
            )
        self._trend = full_basis(d, 0, n)

    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        if clash := clashing_rows(z, y):
            raise InputError(
                f"Rows {clash[0]} and {clash[1]} are the same point with different values of "
                f"{output!r}. GradientKriging needs noise-free runs; Kriging takes noisy ones."
            )
        domain = self._domain
        given = self._gradients[self.output_names_.index(output)]
        gradients = given[:, domain.varies] * domain.half
        near, rises = smt_training.taylor_points(z, gradients.T, self._count)
        z, y = np.hstack([z, near]), np.concatenate([y, np.repeat(y, self._count) + rises])
        center, scale = standardisation(y)
        settings = Hyperparameters("gaussian", np.zeros(len(z)), 0.0)
        with threads_for(len(y)):
            if np.ptp(y):
                sample = TrainingData(z, self._trend.matrix(z), (y - center) / scale)
                settings = tune(sample, list(KERNELS), 0.0, None)
            fit = _Enhanced.condition(z, y, self._trend, settings, None)
        fit.runs = len(self._x)
        return fit

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        near = stored(state, "near_points", len(z), len(y) * self._count)
        values = stored(state, "near_values", near.shape[1])
        fit = _Enhanced(np.hstack([z, near]), np.concatenate([y, values]), self._trend, state)
        fit.runs = len(y)
        return fit


class _Enhanced(GaussianProcess):
    """The first ``runs`` points are real. Each one's extra points follow, run by run."""

    runs: int

    def state(self) -> dict[str, Any]:
        extra = {"near_points": self.z[:, self.runs :], "near_values": self.y[self.runs :]}
        return super().state() | extra

    def leave_one_out(self) -> tuple[Array, Array]:
        # A run's extra points would give its value away, so they are left out with it.
        inverse, basis, _ = self._inverses
        errors, std = np.empty((2, self.runs))
        for run, extras in enumerate(np.arange(self.runs, len(self.y)).reshape(self.runs, -1)):
            group = [*extras, run]
            root = inverse[group] - inverse[group] @ basis @ basis.T
            factor = np.asarray(np.linalg.qr(root.T, mode="r"))
            white = linalg.solve_triangular(factor, self.weights[group], trans=1)
            errors[run], std[run] = -white[-1] / factor[-1, -1], self.std / abs(factor[-1, -1])
        return errors, std
