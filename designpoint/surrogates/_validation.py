"""How well a surrogate predicts runs that it has not seen."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from designpoint._core import checks, run_context
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.progress import progress_bar
from designpoint._core.result import Result, result
from designpoint._core.types import Array, Seed

from . import _data
from ._base import Surrogate
from ._kriging.kriging import Kriging
from ._polynomial.chaos import PolynomialChaos
from ._polynomial.response_surface import ResponseSurface


@result
class Validation(Result):
    """Errors (predicted minus actual) on runs left out of the fit, after Su (2001, ch. 2).

    ``bias`` is their mean, and ``bias_p_value`` its two-sided t-test. ``coverage`` is the fraction
    of runs inside the 95% intervals. ``fit_r2``, ``adjusted_r2`` and ``fit_rmse`` (which divides
    by N - p) describe a least-squares fit on its own runs, and are None for other surrogates.
    Each is a number, or a Series by output.
    """

    method: str
    n: int
    r2: Any
    rmse: Any
    max_error: Any
    bias: Any
    bias_p_value: Any
    coverage: Any
    fit_r2: Any = None
    adjusted_r2: Any = None
    fit_rmse: Any = None
    actual: pd.Series | pd.DataFrame = field(repr=False)
    predicted: pd.Series | pd.DataFrame = field(repr=False)

    def _title(self) -> str:
        return f"Validation ({self.method})"

    def _rows(self) -> dict[str, Any]:
        rows = super()._rows()
        del rows["method"]
        by_output = {k: v for k, v in rows.items() if isinstance(v, pd.Series)}
        return {"n": self.n, "outputs": pd.DataFrame(by_output).T} if by_output else rows


@result
class Comparison(Result):
    """Candidates ranked by their error on the same folds. ``best`` is fitted to all the runs."""

    name: str
    table: pd.DataFrame
    best: Surrogate = field(repr=False, metadata={"json": False})
    validations: Mapping[str, Validation] = field(repr=False)


def validate(
    model: Surrogate, X: Any = None, y: Any = None, *, folds: int | None = None, rng: Seed = 0
) -> Validation:
    """Judge a fitted surrogate: on the test runs ``X`` and ``y``, or else on its own runs.

    Without test runs, each run is left out in turn, in closed form. That keeps the length scales
    or the terms, so it is somewhat optimistic. With ``folds`` the whole fit is repeated without
    each fold, and ``rng`` deals the runs into them.
    """
    require_surrogate(model)._require_fitted()
    if (X is None) != (y is None):
        raise InputError("validate takes both X and y, or neither.")
    if X is not None and folds is not None:
        raise InputError("folds splits the model's own runs, so it cannot be given with X and y.")
    if X is not None:
        return _on_test_runs(model, X, y)
    if folds is not None:
        return _on_folds(model, _deal(model._x, folds, rng))
    errors, std = np.transpose([fit.leave_one_out() for fit in model._fits], (1, 2, 0))
    notes = []
    if np.isnan(errors).any():
        notes.append(
            "Leave-one-out is undefined: without one of its runs, the model cannot be fitted. "
            "It passes through that run whatever its value. Add runs, or validate on test runs."
        )
    if (repeats := len(model._x) - len(np.unique(model._x, axis=0))) > 0:
        notes.append(
            f"{repeats} runs repeat a point, and leave-one-out predicts them from their twins. "
            "folds= keeps repeats together."
        )
    n, d = len(model._x), len(model._domain.active)
    if n < 5 * d and (not isinstance(model, ResponseSurface) or model._options["select"]):
        notes.append(
            f"With {n} runs in {d} variables these figures can be far too good: the length scales "
            "or terms were chosen on all the runs. folds= chooses them anew."
        )
    half = std * model._quantiles(0.95)
    return _judge(model, "leave-one-out", model._y, errors, half, notes)


def compare(
    candidates: Mapping[str, Surrogate] | Iterable[Surrogate] | None,
    X: Any,
    y: Any,
    *,
    folds: int = 5,
    rng: Seed = 0,
    **more: Any,
) -> Comparison:
    """Rank surrogates by k-fold error on the same folds, and return the best one fitted.

    ``candidates`` is a list or a mapping by name; None tries a plane, a quadratic, polynomial chaos
    and Kriging. They are copied, not changed. One that cannot be fitted is left out with a note.
    Several outputs rank by their mean R². ``more`` is data such as ``gradients=``, for the
    candidates whose ``fit`` takes it.
    """
    named, dealt = _named(candidates), None
    if unused := [k for k in more if not any(has_fit_parameter(c, k) for c in named.values())]:
        raise InputError(f"No candidate's fit takes {checks.listing(unused)}.")
    models, validations, notes = {}, {}, []
    for name, candidate in named.items():
        try:
            taken = {key: data for key, data in more.items() if has_fit_parameter(candidate, key)}
            model = clone(candidate).fit(X, y, **taken)
            dealt = _deal(model._x, folds, rng) if dealt is None else dealt
            models[name], validations[name] = model, _on_folds(model, dealt)
        except (InputError, ConvergenceError) as error:
            notes.append(f"{name} was left out: {error}")
    if not validations:
        raise InputError("No candidate could be validated. " + " ".join(notes))
    several = len(next(iter(models.values())).output_names_) > 1
    columns = ("r2", "coverage") if several else ("r2", "rmse", "max_error", "coverage")
    rows = {
        name: {column: pd.Series(getattr(found, column)).mean() for column in columns}
        for name, found in validations.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table = table.sort_values("r2" if several else "rmse", ascending=not several, kind="stable")
    name = table.index[0]
    return Comparison(
        name=name, table=table, best=models[name], validations=validations, notes=tuple(notes)
    )


def require_surrogate(model: Any) -> Surrogate:
    """Refuse anything but one of our surrogates."""
    if not isinstance(model, Surrogate):
        raise InputError(f"Expected a surrogate, such as Kriging(), not {model!r:.80}.")
    return model


def _named(candidates: Any) -> dict[str, Surrogate]:
    if candidates is None:
        candidates = [ResponseSurface(1), ResponseSurface(), PolynomialChaos(), Kriging()]
    if isinstance(candidates, Mapping):
        return {str(name): require_surrogate(model) for name, model in candidates.items()}
    if not isinstance(candidates, Iterable):
        raise InputError(f"candidates must be a list of surrogates, not {candidates!r:.80}.")
    named: dict[str, Surrogate] = {}
    for i, model in enumerate(map(require_surrogate, candidates), start=1):
        name = repr(model) if len(repr(model)) < 50 else type(model).__name__
        named[f"{name} #{i}" if name in named else name] = model
    return named


def _deal(x: Array, folds: int, rng: Seed) -> Array:
    """Return each run's fold. Repeats of a point share one, or they would predict each other."""
    _, first, site = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if checks.count("folds", folds, minimum=2) > len(first):
        raise InputError(f"folds is {folds}, but there are only {len(first)} different points.")
    by_appearance = np.argsort(np.argsort(first))[site.ravel()]
    return np.asarray(checks.generator(rng).permutation(len(first))[by_appearance] % int(folds))


def _on_folds(model: Surrogate, dealt: Array) -> Validation:
    errors, half = np.empty((2, *model._y.shape))
    count = int(dealt.max()) + 1
    # A fold's outermost runs lie outside the others' range by design, which needs no warning.
    with run_context.collect_reports(), progress_bar(count, "Validating", unit="fold") as bar:
        for fold in range(count):
            held = dealt == fold
            try:
                part = model._refit(~held)
            except InputError as error:
                raise InputError(f"Without one of the {count} folds: {error}") from error
            mean, std = part._means_and_stds(*part._points(model._x[held]))
            errors[held], half[held] = mean - model._y[held], std * part._quantiles(0.95)
            bar.update()
    return _judge(model, f"{count}-fold", model._y, errors, half, [])


def _on_test_runs(model: Surrogate, X: Any, y: Any) -> Validation:
    x, index = model._points(X)
    actual, notes = model._outputs(y, X, len(x)), []
    with run_context.collect_reports():
        mean, std = model._means_and_stds(x, index)
    _data.require_finite(mean, model.output_names_, index, "The prediction")
    known = {row.tobytes() for row in model._x}
    if seen := sum(row.tobytes() in known for row in x):
        notes.append(
            f"{seen} of the {len(x)} test points are training points, so these figures are "
            "optimistic. Without X and y, validate leaves each run out in turn."
        )
    half = std * model._quantiles(0.95)
    return _judge(model, "test runs", actual, mean - actual, half, notes, index)


def _judge(
    model: Surrogate,
    method: str,
    actual: Array,
    errors: Array,
    half: Array,
    notes: list[str],
    index: pd.Index | None = None,
) -> Validation:
    columns = [_figures(*triple) for triple in zip(actual.T, errors.T, half.T, strict=True)]
    for figures, fit, y in zip(columns, model._fits, model._y.T, strict=True):
        if fit.n_terms is not None:
            figures |= _fit_figures(fit, y)
    if any(fit.freedom == 0 for fit in model._fits):
        notes.append(
            "The fit is saturated: it has as many terms as runs, so passing through them is no "
            "evidence, and its own R² and RMSE are undefined."
        )
    if not np.ptp(actual, axis=0).all():
        notes.append("An output is constant, so its R² is undefined.")
    index = pd.RangeIndex(len(actual)) if index is None else index
    return Validation(
        method=method,
        n=len(actual),
        actual=model._labelled(actual.copy(), index),
        predicted=model._labelled(actual + errors, index),
        notes=(*notes, *model.notes_),
        **{key: model._by_output([column[key] for column in columns]) for key in columns[0]},
    )


def _figures(actual: Array, errors: Array, half: Array) -> dict[str, float]:
    n, bias = len(errors), float(errors.mean())
    rmse = float(np.sqrt(np.mean(errors**2)))
    round_off = 1e-12 * np.abs(actual).max()
    if n < 2 or math.isnan(bias):
        p_value = math.nan
    elif abs(bias) <= round_off:
        p_value = 1.0
    else:
        t = abs(bias) * math.sqrt(n) / max(float(errors.std(ddof=1)), 1e-300)
        p_value = float(2 * stats.t.sf(t, n - 1))
    defined = not np.isnan(errors + half).any()
    return {
        "r2": 1 - rmse**2 / _variance(actual),
        "rmse": rmse,
        "max_error": float(np.abs(errors).max()),
        "bias": bias,
        "bias_p_value": p_value,
        "coverage": float(np.mean(np.abs(errors) <= half + round_off)) if defined else math.nan,
    }


def _fit_figures(fit: Any, y: Array) -> dict[str, float]:
    unexplained = fit.residual_std**2 / _variance(y) / len(y)
    return {
        "fit_r2": 1 - unexplained * fit.freedom,
        "adjusted_r2": 1 - unexplained * (len(y) - 1),
        "fit_rmse": fit.residual_std,
    }


def _variance(y: Array) -> float:
    return float(y.var()) if np.ptp(y) else math.nan
