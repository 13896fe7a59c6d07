"""Kriging for many inputs, through SMT's KPLS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from designpoint._core import checks
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.surrogates._base import Fit, Surrogate
from designpoint.surrogates._polynomial.least_squares import full_basis

from . import smt_training
from .gaussian_process import GaussianProcess, clashing_rows, standardisation
from .reml import Hyperparameters, TrainingData


class KPLS(Surrogate):
    """Kriging whose length scales follow from partial least squares (Bouhlel et al., 2016).

    Only ``n_components`` parameters are searched, however many inputs there are. It suits outputs
    with a clear linear trend. It passes through the runs unless ``noisy``, or unless repeated
    runs differ.
    """

    def __init__(self, n_components: int = 2, *, noisy: bool = False) -> None:
        self.n_components = n_components
        self.noisy = noisy

    def _prepare(self) -> None:
        checks.count("n_components", self.n_components)
        checks.one_of("noisy", self.noisy, (False, True))
        smt_training.require_room(len(self._x), len(self._domain.active), "KPLS")
        self._trend = full_basis(len(self._domain.active), 0, len(self._x))

    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        center, scale = standardisation(y)
        sample = TrainingData(z, self._trend.matrix(z), (y - center) / scale)
        settings = Hyperparameters("gaussian", np.zeros(len(z)), 0.0)
        with threads_for(len(y)):
            if np.ptp(y):
                noisy = bool(self.noisy or clashing_rows(z, y))
                settings = smt_training.train_kpls(sample, int(self.n_components), noisy)
            return GaussianProcess.condition(z, y, self._trend, settings, None)

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        return GaussianProcess(z, y, self._trend, state)
