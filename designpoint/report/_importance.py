"""Bars that say which variables matter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint.optimization import ModeResult, OptimizationResult
from designpoint.reliability import FormResult, InverseFormResult, Moments, SobolIndices
from designpoint.surrogates import ChaosStatistics

from ._style import BLUE, DARK, ORANGE, axes, caveat, finish, legend, pick, plain, wrong

_FILLS: tuple[dict[str, Any], ...] = (
    {"facecolor": BLUE, "linewidth": 0},
    {"facecolor": ORANGE, "edgecolor": "white", "hatch": "////", "linewidth": 0},
)
_WITH_ALPHA = FormResult | InverseFormResult | ModeResult | OptimizationResult


def plot_importance(
    result: Any, *, output: str | None = None, top: int = 12, ax: Axes | None = None
) -> Axes:
    """Plot the ``top`` variables by their part in a failure or in an output's variance.

    A result of `form`, `sorm`, `inverse_form` or an optimiser gives α², for the mode ``output`` or
    else the weakest. One of `sobol_indices` or `PolynomialChaos.statistics` gives Sobol's indices,
    and one of `moments` gives each variable's share of the variance.
    """
    top = checks.count("top", top)
    if isinstance(result, _WITH_ALPHA):
        return _alpha(*_mode(result, output), top, ax)
    if isinstance(result, SobolIndices | ChaosStatistics):
        return _sobol(result, output, top, ax)
    if not isinstance(result, Moments):
        wanted = "a result of form, sorm, inverse_form, moments, sobol_indices or an optimiser"
        raise wrong("plot_importance", wanted, result)
    name, table = pick("output", output, result._outputs), result.contributions()
    several = len(result._outputs) > 1
    shares = (table.loc[name] if several else table)[["share"]]
    ax, title = _bars(ax, shares, top, [plain(name)] * several + caveat(result))
    return finish(ax, "share of the variance", "", title, grid=False)


def plot_sensitivity(
    result: FormResult, *, output: str | None = None, top: int = 12, ax: Axes | None = None
) -> Axes:
    """Plot how FORM's β moves as each variable's mean or standard deviation grows by 1%.

    That is, Su's (2001) normalised sensitivities: each kind is scaled by its largest. A bar to the
    right raises β. ``output`` names a mode; the default is the weakest.
    """
    if not isinstance(result, FormResult):
        raise wrong("plot_sensitivity", "a result of form or sorm", result)
    top = checks.count("top", top)
    mode, about = _mode(result, output)
    found = mode.sensitivities.reindex(columns=["mean_normalized", "std_normalized", "std"])
    # Su's scaling drops the sign of the second kind, which a bar must show.
    by_std = found["std_normalized"].abs() * np.sign(found["std"])
    table = pd.DataFrame({"mean": found["mean_normalized"], "standard deviation": by_std})
    ax, title = _bars(ax, table, top, about)
    legend(ax)
    return finish(ax, "change of β per relative change, over the largest", "", title, grid=False)


def _mode(result: Any, output: str | None) -> tuple[Any, list[str]]:
    """Return the mode that is meant, and what the title must say of it."""
    modes = getattr(result, "modes", {})
    if not modes:
        return result, caveat(result)
    weakest = min(modes, key=lambda name: modes[name].beta)
    name = pick("output", weakest if output is None else output, list(modes))
    return modes[name], [f"mode {plain(name)}"] * (len(modes) > 1) + caveat(result)


def _alpha(mode: Any, about: list[str], top: int, ax: Axes | None) -> Axes:
    alpha = mode.alpha
    sides = {"resistance (α > 0)": alpha >= 0, "load (α < 0)": alpha < 0}
    table = pd.DataFrame({label: (alpha**2).where(side) for label, side in sides.items()})
    ax, title = _bars(ax, table, top, [f"β = {mode.beta:.3f}", *about], side_by_side=False)
    legend(ax, loc="lower right")
    return finish(ax, "importance α²", "", title, grid=False)


def _sobol(
    result: SobolIndices | ChaosStatistics, output: str | None, top: int, ax: Axes | None
) -> Axes:
    if result.total is None:
        raise InputError("Dependent inputs have no Sobol indices.")
    several = isinstance(result.total, pd.DataFrame)
    name = pick("output", output, list(result.total)) if several else None

    def table(suffix: str) -> pd.DataFrame:
        kinds = {"total": f"total{suffix}", "first order": f"first_order{suffix}"}
        found = {label: getattr(result, field) for label, field in kinds.items()}
        return pd.DataFrame({k: value[name] if several else value for k, value in found.items()})

    errors = table("_error") if isinstance(result, SobolIndices) else None
    about = [plain(name)] * several + caveat(result)
    ax, title = _bars(ax, table(""), top, about, errors=errors)
    legend(ax, loc="lower right")
    label = "Sobol index" + ", with its 95% interval" * (errors is not None)
    return finish(ax, label, "", title, grid=False)


def _bars(
    ax: Axes | None,
    table: pd.DataFrame,
    top: int,
    about: list[str],
    *,
    errors: pd.DataFrame | None = None,
    side_by_side: bool = True,
) -> tuple[Axes, str]:
    """Draw a bar for each column of the largest rows. Return the Axes and a title."""
    size = table.astype(float).abs().max(axis=1)
    if not (size > 0).any():
        raise InputError("The result ranks no variable: it has no design point, or no scatter.")
    order = size.sort_values(ascending=False, kind="stable").index[:top]
    ax, n = axes(ax), table.shape[1] if side_by_side else 1
    for i, (label, column) in enumerate(table.loc[order].items()):
        known = column.notna().to_numpy()
        place = np.arange(len(order)) + 0.76 / n * (i % n - (n - 1) / 2)
        spread = None if errors is None else errors.loc[order, label][known]
        if known.any():
            ax.barh(place[known], column[known], 0.76 / n, xerr=spread, label=label, **_FILLS[i])
    # An empty place would read as "no effect".
    missing = table.isna().any(axis=1) if side_by_side else size.isna()
    labels = [plain(name) + " (undefined)" * bool(missing[name]) for name in order]
    ax.set_yticks(range(len(order)), labels)
    spare = max(4 - len(order), 0) / 2
    ax.set_ylim(len(order) - 0.4 + spare, -0.6 - spare)
    ax.axvline(0, color=DARK, linewidth=0.8)
    ax.grid(axis="x", color="0.9", linewidth=0.6)
    cut = [f"the largest {top} of {len(table)}"] * (len(table) > top)
    return ax, ", ".join(about + cut)
