"""Kriging: a Gaussian process that passes through clean runs and smooths noisy ones."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.surrogates import _data
from designpoint.surrogates._base import Fit, Surrogate
from designpoint.surrogates._polynomial.least_squares import full_basis, require_rank

from .gaussian_process import GaussianProcess, clashing_rows, standardisation
from .kernels import KERNELS
from .model_selection import Noise, tune
from .reml import Hyperparameters, TrainingData

MAX_POINTS = 20_000
_MAX_COVARIANCE = 10_000
_TRENDS = ("constant", "linear", "quadratic")


class Kriging(Surrogate):
    """A Gaussian process with a length scale per variable, fitted by maximum likelihood.

    ``kernel`` is ``"gaussian"``, ``"matern52"`` or ``"matern32"`` (products over the variables),
    ``"matern52_radial"``, ``"matern32_radial"``, or ``"auto"`` for the best of them. That
    also lets a length scale change along its variable, if the runs clearly call for it.
    ``trend`` is ``"constant"``, ``"linear"`` or ``"quadratic"``. ``noise`` is the standard
    deviation of repeated runs (one number, or a mapping by output; 0 interpolates),
    ``"estimate"``, or ``"auto"``, which interpolates unless the data clearly hold noise.

    The fit is deterministic. It takes time as n³ and memory as n², and refuses over 20,000 runs.
    """

    def __init__(
        self,
        *,
        kernel: str = "auto",
        trend: str = "constant",
        noise: float | str | Mapping[str, float | str] = "auto",
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.noise = noise

    @property
    def kernel_(self) -> Any:
        """The kernel in use."""
        return self._by_output([fit.settings.kernel for fit in self._fitted()])

    @property
    def noise_(self) -> Any:
        """The standard deviation of the noise; 0 where the model interpolates."""
        return self._by_output([fit.noise for fit in self._fitted()])

    @property
    def length_scales_(self) -> pd.Series | pd.DataFrame:
        """The length scale of each variable, in its own units, at the middle of its range."""
        scales = [np.exp(-fit.settings.log_theta) * self._domain.half for fit in self._fitted()]
        return self._by_variable(scales, fixed=np.inf)

    def covariance(self, X: Any, *, output: str | None = None) -> Array:
        """Return the covariance matrix of new runs at the points ``X``."""
        x, index = self._points(X)
        if not 0 < len(x) <= _MAX_COVARIANCE:
            raise InputError(
                f"A covariance matrix takes 1 to {_MAX_COVARIANCE:,} points, not {len(x):,}. "
                "predict(X, return_std=True) takes any number."
            )
        fit = self._output(output)
        return np.asarray(fit.covariance(np.hstack([z for _, z in self._domain.blocks(x, index)])))

    def update(self, X: Any, y: Any, *, retune: bool = False) -> Self:
        """Add runs to those already fitted, at the cost of about two factorisations.

        The kernel, length scales and noise ratio are kept. With ``retune`` they are searched
        again, starting from where they are, which is several times cheaper than a new fit.
        """
        x, index = self._points(X)
        _data.require_finite(x, self.input_names_, index, "X")
        values = self._outputs(y, X, len(x))
        # Work on a copy, so that a refusal leaves this model as it was.
        new = copy.copy(self)
        new._set_data(*self._like_training(np.vstack([self._x, x]), np.vstack([self._y, values])))
        new._prepare()
        z, fits = new._domain.scale(new._x), []
        for fit, column, name in zip(self._fitted(), new._y.T, self.output_names_, strict=True):
            start = None
            if new._domain.active == self._domain.active and not _on_trend(fit.z, fit.y, fit.trend):
                shift = np.log(new._domain.half / self._domain.half)
                start = fit.settings._replace(log_theta=fit.settings.log_theta + shift)
            fits.append(new._fit_output(z, column.copy(), name, start, retune=retune))
        new._fits = fits
        self.__dict__ = new.__dict__
        return self

    def _prepare(self) -> None:
        checks.one_of("kernel", self.kernel, ("auto", *KERNELS))
        checks.one_of("trend", self.trend, _TRENDS)
        if (n := len(self._x)) > MAX_POINTS:
            raise InputError(
                f"Exact Kriging takes at most {MAX_POINTS:,} runs; {n:,} would need "
                f"{24 * n**2 / 1e9:,.0f} GB. Use PolynomialChaos or ResponseSurface, or fit a "
                "subset and validate on the rest."
            )
        self._trend = full_basis(len(self._domain.active), _TRENDS.index(self.trend), n)

    def _noise_of(self, output: str) -> Noise:
        noise: Any = self.noise
        if isinstance(noise, Mapping):
            for name in noise:
                checks.one_of("An output named in noise", name, self.output_names_)
            noise = noise.get(output, "auto")
        if isinstance(noise, str) and noise in ("auto", "estimate"):
            return "auto" if noise == "auto" else "estimate"
        if isinstance(noise, str) or checks.finite("noise", noise) < 0:
            raise InputError(
                f"noise must be 'auto', 'estimate' or a standard deviation, not {noise!r}."
            )
        return float(noise)

    def _fit_output(
        self,
        z: Array,
        y: Array,
        output: str,
        start: Hyperparameters | None = None,
        *,
        retune: bool = True,
    ) -> Fit:
        noise, terms = self._noise_of(output), self._trend.matrix(z)
        require_rank(terms, self._trend, self._domain.active, f"A {self.trend} trend", spare=1)
        center, scale = standardisation(y)
        if clash := clashing_rows(z, y):
            if noise == 0:
                raise InputError(
                    f"Rows {clash[0]} and {clash[1]} are the same point with different values of "
                    f"{output!r}, which noise=0 cannot pass through. Use noise='auto'."
                )
            retune |= start is None or not start.nugget
            noise = "estimate" if noise == "auto" else noise
        kernels = list(KERNELS) if self.kernel == "auto" else [self.kernel]
        known = None if isinstance(noise, str) else noise
        with threads_for(len(y)):
            if not known and _on_trend(z, y, self._trend):
                settings = Hyperparameters(kernels[0], np.zeros(len(z)), 0.0)
            elif start is None or retune:
                sample = TrainingData(z, terms, (y - center) / scale)
                settings = tune(sample, kernels, noise if known is None else known / scale, start)
            else:
                settings = start
            return GaussianProcess.condition(z, y, self._trend, settings, known)

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        return GaussianProcess(z, y, self._trend, state)


def _on_trend(z: Array, y: Array, trend: Any) -> bool:
    """Tell whether the trend alone fits to round-off, which leaves no likelihood to maximise."""
    center, scale = standardisation(y)
    terms, values = trend.matrix(z).T, (y - center) / scale
    return bool(np.abs(terms @ np.linalg.lstsq(terms, values)[0] - values).max() < 1e-9)
