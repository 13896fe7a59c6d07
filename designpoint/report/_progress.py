"""How an estimate or a design moved as calls were spent, and what reliability costs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.optimization import CostCurve, OptimizationResult, RobustResult
from designpoint.reliability import SamplingResult

from ._style import BLUE, DARK, PALE, RED, axes, caveat, finish, legend, number, pick, plain, wrong

_Z = special.ndtri(0.975)


def plot_convergence(result: SamplingResult, *, ax: Axes | None = None) -> Axes:
    """Plot a sampler's estimate of pf against its calls, ending in the result and its interval.

    The band on the way is pf · exp(±1.96 cov), which is rough while few points have failed. For
    `active_learning` it is the range that the prediction uncertainty allows.
    """
    if not isinstance(result, SamplingResult):
        raise wrong("plot_convergence", "the result of a sampler or of active_learning", result)
    calls, pf, lower, upper = _trail(result)
    ax, seen = axes(ax), pf > 0
    end = result.history["n_calls"].iloc[-1] if len(calls) else result.n_calls
    low, high = result.interval
    ax.set_yscale("log")
    if seen.any() and len(pf) > 1:
        # A band that reaches zero would stretch the scale over hundreds of decades.
        floor = min(pf[seen].min(), result.pf or 1, low or 1) / 10
        band = np.maximum(lower, floor), np.maximum(upper, floor)
        ax.plot(calls, np.where(seen, pf, np.nan), ".-" if len(pf) < 40 else "-", color=BLUE)
        ax.lines[-1].set_label("estimate")
        ax.fill_between(calls, *band, where=upper > 0, color=PALE, label="its uncertainty")
    if result.pf > 0:
        spread = [[max(result.pf - low, 0)], [max(high - result.pf, 0)]]
        label = "result, 95% interval"
        ax.errorbar([end], [result.pf], spread, fmt="D", ms=5, color=DARK, capsize=4, label=label)
        title = f"pf = {result.pf:.3g} ({low:.3g} to {high:.3g})"
    else:
        ax.plot([end], [high], "v", color=DARK, label="upper bound")
        title = f"No failure seen: pf < {high:.3g}"
    _scale_calls(ax, calls[seen].min(initial=end), end)
    _span_a_decade(ax)
    legend(ax)
    title = ", ".join([title, *caveat(result)])
    return finish(ax, "calls of the model", "failure probability", title)


def _trail(result: SamplingResult) -> tuple[Array, Array, Array, Array]:
    history = result.history.astype(float)
    calls, pf = history["n_calls"].to_numpy(), history["pf"].to_numpy()
    if "beta_lower" in history:
        lower, upper = special.ndtr(-history[["beta_upper", "beta_lower"]].to_numpy().T)
        return calls, pf, lower, upper
    factor = np.exp(_Z * history["cov"].fillna(np.inf).clip(upper=5).to_numpy())
    return calls, pf, pf / factor, np.minimum(pf * factor, 1)


def _scale_calls(ax: Axes, first: float, last: float) -> None:
    """Take a logarithmic scale where a linear one would crowd the early steps together."""
    if last >= 30 * first > 0:
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.05 * max(last, 1))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _span_a_decade(ax: Axes) -> None:
    """Widen a narrow scale, on which a steady estimate would seem to swing."""
    low, high = ax.get_ylim()
    room = max(np.sqrt(10 * low / high), 1)
    ax.set_ylim(low / room, min(high * room, 1.3))


def plot_history(
    result: OptimizationResult | RobustResult, y: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a column of an optimiser's ``history`` against its calls, and mark the final design.

    ``y`` is ``"cost"`` (the default, if there is one), ``"beta"``, a robust design's ``"value"``,
    or a design variable. On the way, β is the method's own estimate.
    """
    if not isinstance(result, OptimizationResult | RobustResult):
        raise wrong("plot_history", "the result of an optimiser", result)
    history = result.history
    columns = [name for name in history.columns[1:] if history[name].notna().any()]
    if not columns:
        raise InputError("The optimiser ended before its first design, so it has no history.")
    y = pick("y", columns[0] if y is None else y, columns)
    final, values = _final(result, y), history[y].astype(float)
    ax = axes(ax)
    ax.plot(history["n_calls"], values, "o-", color=BLUE, markersize=4, label="designs on the way")
    label = "result" if result.feasible else "result, not feasible"
    ax.plot([result.n_calls], [final], "D", color=DARK, mfc="white", mew=1.5, label=label)
    if y == "beta" and isinstance(result, OptimizationResult):
        # The history follows the least β, so only the weakest mode's target applies to it.
        weakest = min(result.modes.values(), key=lambda mode: mode.beta)
        if weakest.target is not None:
            ax.axhline(weakest.target, color=RED, linestyle="--", label="target", zorder=1.9)
    _scale_calls(ax, history["n_calls"].min(), result.n_calls)
    legend(ax)
    name = "β" if y == "beta" else plain(y)
    title = ", ".join([f"{name} = {number(final, 5)}", *caveat(result)])
    return finish(ax, "calls of the model", name, title)


def _final(result: OptimizationResult | RobustResult, column: str) -> float:
    position = list(result.history).index(column) - (result.history.shape[1] - len(result.design))
    return float(result.design.iloc[position] if position >= 0 else np.min(getattr(result, column)))


def plot_cost_curve(curve: CostCurve, *, ax: Axes | None = None) -> Axes:
    """Plot the least cost against the β reached. Unaccepted designs stand apart from the line."""
    if not isinstance(curve, CostCurve):
        raise wrong("plot_cost_curve", "the result of cost_curve", curve)
    table, ax = curve.table, axes(ax)
    feasible, converged = table["feasible"].astype(bool), table["converged"].astype(bool)
    kinds = [
        ("optimum", feasible & converged, "o-", BLUE),
        ("not converged", feasible & ~converged, "s", DARK),
        ("not feasible", ~feasible, "x", RED),
    ]
    for label, rows, marker, color in kinds:
        if rows.any():
            ax.plot(table["beta"][rows], table["cost"][rows], marker, color=color, label=label)
    if not (feasible & converged).all():
        legend(ax)
    _probability_axis(ax)
    return finish(ax, "reliability index β", "least cost")


def _probability_axis(ax: Axes) -> None:
    """Mark powers of ten of pf above an axis of β, as many as there is room for."""
    low, high = ax.get_xlim()
    ticks: dict[float, str] = {}
    for exponent in range(1, 300):
        beta = -float(special.ndtri(10.0**-exponent))
        if max(low, max(ticks, default=-np.inf) + (high - low) / 8) <= beta <= high:
            ticks[beta] = f"$10^{{-{exponent}}}$"
    if ticks:
        above = ax.secondary_xaxis("top")
        above.set_xticks(list(ticks), list(ticks.values()))
        above.set_xlabel("failure probability")
