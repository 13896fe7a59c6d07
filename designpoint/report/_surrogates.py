"""How well a surrogate predicts, and what it looks like."""

import textwrap
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.run_context import collect_reports
from designpoint._core.types import Array
from designpoint.surrogates import Surrogate, Validation, validate
from designpoint.surrogates._validation import require_surrogate

from . import _style
from ._style import BLUE, DARK, PALE, RED, axes, dots, finish, legend, number, pick, plain

Point: TypeAlias = Mapping[str, float] | pd.Series


def plot_validation(
    validation: Validation | Surrogate, *, output: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot predicted against actual values. A surrogate is validated by leave-one-out."""
    found, name, actual, predicted = _errors("plot_validation", validation, output)
    ax = axes(ax)
    ends = min(actual.min(), predicted.min()), max(actual.max(), predicted.max())
    ax.plot(actual, predicted, **dots(len(actual)), label=_runs(found, len(actual)))
    ax.plot(ends, ends, color=DARK, linewidth=0.8, label="exact", zorder=1.9)
    legend(ax, loc="upper left")
    r2, rmse = _figure(found.r2, name), _figure(found.rmse, name)
    # Rounding must not promise an exact fit.
    score = "undefined" if np.isnan(r2) else "> 0.9999" if r2 > 0.9999 else f"= {r2:.4f}"
    title = f"R² {score}, RMSE = {number(rmse)}"
    return finish(ax, f"actual {plain(name)}", f"predicted {plain(name)}", title)


def plot_residuals(
    validation: Validation | Surrogate, *, output: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the errors against the predictions. A trend or a funnel shows what the fit misses."""
    found, name, actual, predicted = _errors("plot_residuals", validation, output)
    ax = axes(ax)
    bias, errors = _figure(found.bias, name), predicted - actual
    ax.plot(predicted, errors, **dots(len(actual)), label=_runs(found, len(actual)))
    ax.axhline(0, color=DARK, linewidth=0.8)
    ax.axhline(bias, color=RED, linestyle="--", linewidth=1.2, label=f"bias {number(bias)}")
    legend(ax)
    title = f"Largest error {number(np.abs(errors).max())}"
    return finish(ax, f"predicted {plain(name)}", "predicted − actual", title)


def _errors(function: str, thing: Any, output: str | None) -> tuple[Validation, Any, Array, Array]:
    found = validate(thing) if isinstance(thing, Surrogate) else thing
    if not isinstance(found, Validation):
        raise _style.wrong(function, "a surrogate or the result of validate", thing)
    actual, predicted = pd.DataFrame(found.actual), pd.DataFrame(found.predicted)
    name = pick("output", output, list(actual))
    known = np.isfinite(predicted[name].to_numpy())
    if not known.any():
        raise InputError(" ".join(["The validation has no prediction to draw.", *found.notes]))
    return found, name, actual[name].to_numpy()[known], predicted[name].to_numpy()[known]


def _figure(value: Any, output: Any) -> float:
    return float(value[output] if isinstance(value, pd.Series) else value)


def _runs(found: Validation, drawn: int) -> str:
    return f"{found.method}, n = {drawn}" + f" of {found.n}" * (drawn < found.n)


def plot_slice(
    surrogate: Surrogate,
    x: str | None = None,
    *,
    at: Point | None = None,
    output: str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the prediction and its band along ``x``, over the training range.

    The other variables are held ``at`` the given values, or else at the mean of the runs. Runs
    that lie on the slice are drawn on it; the others are ticks along the axis.
    """
    varying = _varying(surrogate)
    x, name = pick("x", x, varying), pick("output", output, surrogate.output_names_)
    held = _held(surrogate, at, [x])
    along = _across(surrogate, x, 201)
    mean, half, outside = _predict(surrogate, {**held, x: along}, name, level)
    ax = axes(ax)
    ax.plot(along, mean, color=BLUE, label="prediction")
    if np.isfinite(half).any():
        ax.fill_between(along, mean - half, mean + half, color=PALE, label=_band(level))
    runs, on_slice = surrogate.X_[x], _on_slice(surrogate, held)
    if on_slice.any():
        values = pd.DataFrame(surrogate.y_)[name]
        ax.plot(runs[on_slice], values[on_slice], "o", color=DARK, markersize=4, label="runs")
    if not on_slice.all():
        ticks: dict[str, Any] = {"color": DARK, "alpha": 0.5, "label": "runs off the slice"}
        rest = runs[~on_slice]
        ax.plot(rest, np.full(len(rest), 0.015), "|", transform=ax.get_xaxis_transform(), **ticks)
    legend(ax)
    return finish(ax, plain(x), plain(name), _where(held, varying, at, outside))


def plot_contour(
    surrogate: Surrogate,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Point | None = None,
    output: str | None = None,
    band: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot contours of the prediction over ``x`` and ``y``, with the runs projected on them.

    With ``band``, the shading is the half-width of the prediction's band instead, under the same
    contour lines. The other variables are held as in `plot_slice`.
    """
    varying = _varying(surrogate)
    if len(varying) < 2:
        raise InputError("A contour needs two variables that vary. Use plot_slice for one.")
    if x is None and len(varying) == 2:
        x = next(name for name in varying if name != y)
    x = pick("x", x, varying)
    y = pick("y", y, [name for name in varying if name != x])
    name, held = pick("output", output, surrogate.output_names_), _held(surrogate, at, [x, y])
    a, b = np.meshgrid(_across(surrogate, x, 61), _across(surrogate, y, 61))
    points = {**held, x: a.ravel(), y: b.ravel()}
    mean, half, outside = _predict(surrogate, points, name, level)
    if band and not np.isfinite(half).any():
        raise InputError("This surrogate has no band: it has no runs to spare for one.")
    ax = axes(ax)
    shaded = (half if band else mean).reshape(a.shape)
    filled = ax.contourf(a, b, shaded, _levels(shaded), cmap="Blues" if band else _style.COLOR_MAP)
    bar = ax.figure.colorbar(filled, ax=ax, format=ScalarFormatter(useOffset=False))
    bar.set_label(f"half the {_band(level)}" if band else plain(name))
    if band and not _is_flat(mean):
        lines = ax.contour(a, b, mean.reshape(a.shape), 7, colors=RED, linewidths=1)
        for text in ax.clabel(lines, fontsize="small", colors=DARK, fmt="%g"):
            text.set_bbox({"color": "white", "alpha": 0.8, "pad": 0.5})
    runs = surrogate.X_
    size = dots(len(runs))["markersize"]
    ax.plot(runs[x], runs[y], "o", ms=size, mfc="white", mec=DARK, mew=size / 8, clip_on=False)
    return finish(ax, plain(x), plain(y), _where(held, varying, at, outside), grid=False)


def by_influence(surrogate: Surrogate, output: str) -> list[str]:
    """Order the variables by the mean square of their slope at the runs, times their range."""
    gradients = surrogate.gradient(surrogate.X_.iloc[:200], output=output)
    effect = ((gradients * surrogate.range_.diff(axis=1)["upper"]) ** 2).mean()
    return list(effect[_varying(surrogate)].sort_values(ascending=False, kind="stable").index)


def _varying(surrogate: Surrogate) -> list[str]:
    require_surrogate(surrogate)._require_fitted()
    return surrogate._domain.active


def _across(surrogate: Surrogate, name: str, n: int) -> Array:
    lower, upper = map(float, surrogate.range_.loc[name])
    return np.linspace(lower, upper, n)


def _held(surrogate: Surrogate, at: Point | None, free: list[str]) -> dict[str, float]:
    """Return the values of the variables that are not on an axis."""
    if not isinstance(at, Mapping | pd.Series | None):
        raise InputError(f"at must give values by name, not {type(at).__name__}.")
    given = {} if at is None else dict(at)
    names = surrogate.input_names_
    # A whole point, such as a design point, may hold more. In a partial one it is a misspelling.
    if not set(names) - set(free) <= set(given):
        for name in given:
            pick("Each name in at", name, names)
    center = dict(surrogate.X_.mean()) | given
    return {k: checks.finite(f"at[{k!r}]", center[k]) for k in names if k not in free}


def _predict(
    surrogate: Surrogate, points: dict[str, Any], output: str, level: float
) -> tuple[Array, Array, list[str]]:
    """Return the prediction, half its band, and the variables outside the training range."""
    table, column = pd.DataFrame(points), surrogate.output_names_.index(output)
    with collect_reports() as context:
        mean = surrogate.predict(table).reshape(len(table), -1)[:, column]
        upper = surrogate.predict_interval(table, level=level)[1].reshape(len(table), -1)
    return mean, upper[:, column] - mean, sorted(context.outside_names)


def _is_flat(values: Array) -> bool:
    """Tell a field that varies only by round-off, whose contours would look like a finding."""
    return bool(np.ptp(values) <= 1e-11 * np.abs(values).max())


def _levels(values: Array) -> int | Array:
    if not _is_flat(values):
        return 10
    return np.asarray(values.mean() + (abs(values.mean()) or 1) * np.array([-0.01, 0.01]))


def _on_slice(surrogate: Surrogate, held: dict[str, float]) -> Array:
    names = [name for name in held if name in _varying(surrogate)]
    width = surrogate.range_.diff(axis=1)["upper"][names].to_numpy()
    gaps = np.abs(surrogate.X_[names].to_numpy() - [held[name] for name in names])
    return np.asarray((gaps <= 1e-6 * width).all(axis=1))


def _band(level: float) -> str:
    return f"{100 * level:g}% band"


def _where(held: dict[str, float], varying: list[str], at: Point | None, outside: list[str]) -> str:
    values = [
        f"{plain(name)} = {number(value, 4)}" for name, value in held.items() if name in varying
    ]
    title = "At " + ", ".join(values) if values else ""
    if len(title) > 55 and len(values) > 1:
        title = f"The other {len(values)} variables " + ("at their means" if at is None else "held")
    if outside:
        names = textwrap.shorten(", ".join(map(plain, outside)), 36, placeholder=" …")
        title += f"\nOutside the training range in {names}"
    return title.strip()
