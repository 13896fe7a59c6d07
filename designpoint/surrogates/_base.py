"""The contract that every surrogate keeps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from designpoint._core import checks
from designpoint._core.errors import InputError, UnknownNameError, warn
from designpoint._core.types import Array

from . import _data
from ._domain import Domain

MAX_BYTES = 2**31
"""The size of the largest matrix of terms that a fit will build."""


class UnfittedError(InputError, NotFittedError):  # type: ignore[misc]
    """A surrogate was used before `fit`."""


class Fit(ABC):
    """One output's fitted function of scaled points ``z`` (a row per variable)."""

    n_terms: int | None = None
    """The number of least-squares coefficients, where the fit has such."""
    freedom: float = np.inf
    """The degrees of freedom of Student's t for its intervals."""

    @abstractmethod
    def mean(self, z: Array) -> Array:
        """Return the prediction."""

    @abstractmethod
    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        """Return the prediction, and the standard deviation of a new run about it."""

    @abstractmethod
    def gradient(self, z: Array) -> Array:
        """Return the gradient of the prediction, shaped like ``z``."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each run's error (predicted minus actual) and std when it is left out."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return the arrays and JSON values that, with the training data, restore the fit."""


class Surrogate(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A scikit-learn regressor that is also a model. Each output is fitted by itself.

    After `fit` it has ``X_`` and ``y_`` (the training data), ``input_names_``,
    ``output_names_``, ``range_`` (lower and upper by variable) and ``notes_``.
    """

    _fits: list[Fit]

    @abstractmethod
    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        """Fit one output."""

    @abstractmethod
    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        """Invert `Fit.state`."""

    def _prepare(self) -> None:
        """Check the options against the training data, before any output is fitted or restored."""

    def _default_names(self, n: int) -> list[str] | None:
        """Return names for the columns of an array, if the options supply them."""
        return None

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to the points ``X`` and their outputs ``y``: one column, or several named ones."""
        self._set_data(X, y)
        self._fit_outputs()
        for output, values in zip(self.output_names_, self._y.T, strict=True):
            # Such a fit validates perfectly, and has learnt nothing.
            if output in self.input_names_ and np.array_equal(
                self._x[:, self.input_names_.index(output)], values
            ):
                warn(f"The output {output!r} is also a column of X. Leave it out of X.")
        return self

    def _fit_outputs(self) -> Self:
        self._prepare()
        z, columns = self._domain.scale(self._x), zip(self._y.T, self.output_names_, strict=True)
        self._fits = [self._fit_output(z, column.copy(), name) for column, name in columns]
        return self

    def _set_data(self, X: Any, y: Any) -> None:
        # A fit that fails must not leave the last one's numbers beside the new data.
        for name in ("_fits", "feature_names_in_", "record_"):
            self.__dict__.pop(name, None)
        if y is None:
            raise InputError("A surrogate requires y to be passed, but the target y is None.")
        X, y = _data.as_table(X, "X"), _data.as_table(y, "y")
        if isinstance(X, pd.Series) and isinstance(X.name, str):
            X = X.to_frame()
        x = np.array(_data.as_numbers(X, "X", min_rows=2), order="C")
        values = np.array(_data.as_numbers(y, "y", table=False), order="C")
        _data.require_paired(X, y, len(x), len(values))
        names = _data.column_names(X, "X") or self._default_names(x.shape[1])
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.input_names_ = names or [f"x{i}" for i in range(x.shape[1])]
        self.n_features_in_ = x.shape[1]
        self._flat = values.ndim == 1
        self._x, self._y = x, values.reshape(len(x), -1)
        self.output_names_ = _output_names(y, self._y.shape[1])
        index = _data.index_of(X, len(x))
        _data.require_finite(self._x, self.input_names_, index, "X")
        _data.require_finite(self._y, self.output_names_, index, "y")
        self._domain = Domain(self.input_names_, x)
        if not self._domain.active:
            raise InputError("All the rows of X are one point, so there is nothing to fit.")
        self.notes_: tuple[str, ...] = ()
        # As they were at the fit, whatever set_params does later.
        self._options = self.get_params(deep=False)
        self._more_data: dict[str, Array] = {}

    def _refit(self, rows: Array) -> Self:
        """Return a new surrogate like this one, fitted to some of its runs."""
        part = type(self)(**self._options)
        part._set_data(*self._like_training(self._x[rows], self._y[rows]))
        part._more_data = self._more_data_for(rows)
        return part._fit_outputs()

    def _more_data_for(self, rows: Array) -> dict[str, Array]:
        """Return the training data beyond X and y that goes with some of the runs."""
        return self._more_data

    @property
    def X_(self) -> pd.DataFrame:
        """The training points."""
        self._require_fitted()
        return pd.DataFrame(self._x, columns=self.input_names_, copy=True)

    @property
    def y_(self) -> pd.Series | pd.DataFrame:
        """The training outputs."""
        self._require_fitted()
        return self._labelled(self._y.copy(), pd.RangeIndex(len(self._y)))

    @property
    def range_(self) -> pd.DataFrame:
        """The least and greatest training value of each variable."""
        self._require_fitted()
        ends = {"lower": self._domain.lower, "upper": self._domain.upper}
        return pd.DataFrame(ends, index=self.input_names_)

    def __call__(self, points: Any) -> pd.Series | pd.DataFrame:
        """Predict as a model: a Series, or a DataFrame for several outputs."""
        x, index = self._points(points)
        return self._labelled(self._means(x, index), index)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictions as an array, with a column per output if ``y`` had columns.

        The standard deviation is that of a new run about the prediction, so it includes noise.
        """
        x, index = self._points(X)
        if not return_std:
            return self._shaped(self._means(x, index))
        mean, std = self._means_and_stds(x, index)
        return self._shaped(mean), self._shaped(std)

    def predict_interval(self, X: Any, *, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper ends between which a new run falls with chance ``level``."""
        level = checks.fraction("level", level)
        mean, std = self._means_and_stds(*self._points(X))
        half = std * self._quantiles(level)
        return self._shaped(mean - half), self._shaped(mean + half)

    def gradient(self, X: Any, *, output: str | None = None) -> Any:
        """Return the gradient of the prediction: a row per point and a column per variable.

        A table gives a DataFrame and an array gives an array. With several outputs and no
        ``output`` named, the result is a dict of those by output.
        """
        x, index = self._points(X)
        names = self.output_names_ if output is None else [output]
        fits, domain = [self._output(name) for name in names], self._domain
        gradients = np.zeros((len(fits), *x.shape))
        for rows, z in domain.blocks(x, index):
            for block, fit in zip(gradients, fits, strict=True):
                block[rows, domain.varies] = fit.gradient(z).T / domain.half
        labelled = isinstance(X, pd.DataFrame | pd.Series | Mapping)
        tables = [pd.DataFrame(s, index, self.input_names_) if labelled else s for s in gradients]
        return tables[0] if len(tables) == 1 else dict(zip(names, tables, strict=True))

    def _points(self, X: Any) -> tuple[Array, pd.Index]:
        self._require_fitted()
        return self._columns(X, "X")

    def _columns(self, X: Any, label: str) -> tuple[Array, pd.Index]:
        """Return the model's columns of ``X``, and the labels of the rows."""
        if isinstance(X, pd.Series):
            column = [X.name] == self.input_names_
            X = X.to_frame() if column else X.to_frame().T
        X = _data.as_table(X, label)
        if isinstance(X, pd.DataFrame) and any(isinstance(c, str) for c in X.columns.tolist()):
            unnamed = not hasattr(self, "feature_names_in_") and self.input_names_[0] not in X
            if not unnamed:
                X = _data.pick_columns(X, self.input_names_, label)
        x = _data.as_numbers(X, label, min_rows=0)
        if x.shape[1] != self.n_features_in_:
            raise InputError(
                f"{label} has {x.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input ({checks.listing(self.input_names_)}). "
                "Columns are picked by name if the fit and the prediction both get a DataFrame."
            )
        return x, _data.index_of(X, len(x))

    def _outputs(self, y: Any, X: Any, n: int, label: str = "y") -> Array:
        """Return further outputs in the columns of the training outputs."""
        y = _data.as_table(y, label)
        if _data.column_names(y, label) and max(y.shape[1], len(self.output_names_)) > 1:
            y = _data.pick_columns(y, self.output_names_, label)
        values = _data.as_numbers([y] if np.isscalar(y) else y, label, table=False)
        _data.require_paired(X, y, n, len(values), label)
        values = values.reshape(n, -1)
        if values.shape[1] != len(self.output_names_):
            raise InputError(
                f"{label} has {values.shape[1]} columns, but the surrogate's outputs are "
                f"{checks.listing(self.output_names_)}."
            )
        _data.require_finite(values, self.output_names_, _data.index_of(y, n), label)
        return values

    def _like_training(self, x: Array, y: Array) -> tuple[Any, Any]:
        """Label arrays so that fitting to them gives the same names and shapes as now."""
        named = hasattr(self, "feature_names_in_")
        X, outputs = pd.DataFrame(x, columns=self.input_names_), self.output_names_
        table = (
            pd.Series(y[:, 0], name=outputs[0]) if self._flat else pd.DataFrame(y, None, outputs)
        )
        return X if named else x, table

    def _means(self, x: Array, index: pd.Index) -> Array:
        mean = np.empty((len(x), len(self._fits)))
        for rows, z in self._domain.blocks(x, index):
            for k, fit in enumerate(self._fits):
                mean[rows, k] = fit.mean(z)
        return mean

    def _means_and_stds(self, x: Array, index: pd.Index) -> tuple[Array, Array]:
        mean, std = np.empty((2, len(x), len(self._fits)))
        for rows, z in self._domain.blocks(x, index):
            for k, fit in enumerate(self._fits):
                mean[rows, k], std[rows, k] = fit.mean_and_std(z)
        return mean, std

    def _quantiles(self, level: float) -> Array:
        return np.asarray(stats.t.ppf((1 + level) / 2, [fit.freedom for fit in self._fits]))

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self._flat else values

    def _labelled(self, values: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        if values.shape[1] == 1:
            return pd.Series(values[:, 0], index, name=self.output_names_[0], copy=False)
        return pd.DataFrame(values, index, self.output_names_, copy=False)

    def _by_output(self, values: Any) -> Any:
        """Return the one output's value, or a Series by output."""
        if len(values) > 1:
            return pd.Series(list(values), self.output_names_)
        return values[0].item() if isinstance(values[0], np.generic) else values[0]

    def _by_variable(self, columns: Any, *, fixed: float) -> pd.Series | pd.DataFrame:
        """Label each output's values for the varying variables; the others get ``fixed``."""
        values = np.full((self.n_features_in_, len(columns)), fixed)
        values[self._domain.varies] = np.transpose(columns)
        return self._labelled(values, pd.Index(self.input_names_))

    def _output(self, output: str | None) -> Any:
        """Return the fit of the named output, or of the only one."""
        self._require_fitted()
        if output is None and len(self._fits) == 1:
            return self._fits[0]
        if output not in self.output_names_:
            raise UnknownNameError(
                f"output must be one of {checks.listing(self.output_names_)}, not {output!r}."
            )
        return self._fits[self.output_names_.index(output)]

    def _fitted(self) -> list[Any]:
        self._require_fitted()
        return self._fits

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise UnfittedError(f"This {type(self).__name__} is not fitted yet. Call fit(X, y).")

    def _solver_identity(self) -> list[Any] | None:
        """Stand for the surrogate in a solver's fingerprint, by what its model file would hold."""
        if not type(self).__module__.startswith("designpoint."):
            return None
        # Defaults are left out, so that a new option changes no fingerprint.
        defaults = type(self)().get_params(deep=False)
        given = {k: v for k, v in vars(self).items() if "_" not in (k[0], k[-1])}
        options = {k: v for k, v in given.items() if k not in defaults or v != defaults[k]}
        identity: list[Any] = [options]
        if self.__sklearn_is_fitted__():
            fits = dict(enumerate(fit.state() for fit in self._fits))
            names = {"inputs": self.input_names_, "outputs": self.output_names_}
            identity += [names, {"X": self._x, "y": self._shaped(self._y)}, self._more_data, fits]
        return list(map(_canonical, identity))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fits" in self.__dict__

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _canonical(value: Any) -> Any:
    """Remove the differences between a fitted value and the same one read from a model file."""
    if isinstance(value, Mapping):
        return [(key, _canonical(value[key])) for key in sorted(value, key=str)]
    return value.item() if isinstance(value, np.generic) else value


def _output_names(y: Any, n: int) -> list[str]:
    if isinstance(y, pd.Series) and isinstance(y.name, str):
        return [y.name]
    return _data.column_names(y, "y") or (["y"] if n == 1 else [f"y{i}" for i in range(n)])


def stored_size(state: Mapping[str, Any], key: str) -> float:
    """Return a number from a model file that cannot be negative."""
    if (value := float(stored(state, key))) < 0:
        raise ValueError(f"{key!r} is negative")
    return value


def stored(state: Mapping[str, Any], key: str, *shape: int | None, kind: str = "f") -> Array:
    """Return an array from a model file. The compiled loops trust shapes, so check them here."""
    array = np.asarray(state[key])
    sizes_fit = all(want in (None, have) for want, have in zip(shape, array.shape, strict=False))
    if array.dtype.kind != kind or array.ndim != len(shape) or not sizes_fit:
        raise ValueError(f"{key!r} has type {array.dtype} and shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{key!r} is not finite")
    return np.array(array, dtype=float if kind == "f" else np.int64, order="C")
