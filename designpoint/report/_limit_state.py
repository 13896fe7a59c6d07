"""A limit state of two variables, with the points that an analysis found or used."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs
from designpoint.probability._inputs import require_continuous, require_inputs
from designpoint.probability._samples import as_table
from designpoint.reliability import ActiveLearningResult, FormResult, ReliabilityResult
from designpoint.reliability._common.systems import System, check_system, combine, cut_sets

from . import _style
from ._style import DARK, GREY, ORANGE, RED, plain

_GRID = 151
_FAILED = "#F6D5BD"


def plot_limit_state(
    limit_state: Model,
    inputs: Inputs,
    result: ReliabilityResult | None = None,
    *,
    samples: pd.DataFrame | None = None,
    system: System = "series",
    grid: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Shade where a limit state of two random variables fails, around rings of equal β.

    ``result`` adds its design points, or the runs of `active_learning`. ``samples`` are drawn but
    not evaluated. The model is called at ``grid`` × ``grid`` points, by default 151 × 151. One that
    runs a solver is refused after a single run, unless ``grid`` is given.
    """
    model, inputs = Evaluator(limit_state), require_inputs(inputs)
    require_continuous(inputs, "plot_limit_state", "Plot each value as a constant.")
    names = inputs.random_names
    if len(names) != 2:
        raise InputError(
            f"plot_limit_state needs two random variables, not {len(names)} "
            f"({checks.listing(names)}). Make any others constants."
        )
    check_system(system)
    found, drawn = _design_points(result, names), _samples(result, samples, names)
    if grid is None:
        _refuse_a_solver(model, inputs)
    n = _GRID if grid is None else checks.count("grid", grid, minimum=2)
    beta = 0.0 if result is None or not np.isfinite(result.beta) else abs(result.beta)
    x, y = _window(inputs, max(4.5, beta + 1), [found, drawn], n)
    points = pd.DataFrame({names[0]: x.ravel(), names[1]: y.ravel(), **inputs.constants})
    values, outside = model(points[inputs.names])
    values = _comparable(values)
    margin = combine(values, cut_sets(system, model.outputs)).reshape(x.shape)

    ax = _style.axes(ax)
    _shade(ax, x, y, margin, "failure", color=_FAILED)
    _shade(ax, x, y, 0.5 - np.isnan(margin), "undefined", hatch="xx")
    _shade(ax, x, y, 0.5 - outside.reshape(x.shape), "extrapolated", hatch="//")
    _boundaries(ax, x, y, values, model.outputs)
    _rings(ax, inputs, max(3, int(beta)))
    if len(drawn):
        label = f"{len(drawn):,} {'runs' if samples is None else 'samples'}"
        ax.plot(*drawn.T, **_style.dots(len(drawn)), label=label)
    if len(found):
        ax.plot(*found.T, "*", ms=13, mfc=ORANGE, mec=DARK, label="design point", zorder=4)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    _style.legend(ax, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
    figures = [] if result is None else [f"β = {result.beta:.3f}", f"pf = {result.pf:.3g}"]
    title = ", ".join(figures + _style.caveat(result))
    if not (margin <= 0).any():
        title = f"{title}\nNo point of the grid fails".strip()
    return _style.finish(ax, plain(names[0]), plain(names[1]), title, grid=False)


def _refuse_a_solver(model: Evaluator, inputs: Inputs) -> None:
    # Unseeded on purpose: a store would serve a repeated point, and hide the solver behind it.
    model(inputs.sample(1))
    if model.n_runs:
        raise InputError(
            f"The limit state runs a solver, and the plot would take {_GRID**2:,} runs. Plot a "
            "surrogate of it, or allow n × n runs with grid=n."
        )


def _columns(label: str, table: Any, names: list[str]) -> Array:
    if not isinstance(table, pd.DataFrame) or not set(names) <= set(table):
        raise InputError(f"{label} must hold points with the columns {checks.listing(names)}.")
    return np.asarray(as_table(table[names], minimum=0))


def _design_points(result: Any, names: list[str]) -> Array:
    if not isinstance(result, ReliabilityResult | None):
        raise InputError(
            f"result must come from a reliability method, not be a {type(result).__name__}. "
            "Give points as samples=."
        )
    parts = [] if result is None else list(result.modes.values()) or [result]
    tables = [part.design_points for part in parts if isinstance(part, FormResult)]
    return np.vstack([np.empty((0, 2)), *(_columns("result", table, names) for table in tables)])


def _samples(result: Any, samples: Any, names: list[str]) -> Array:
    if samples is not None:
        return _columns("samples", samples, names)
    if isinstance(result, ActiveLearningResult):
        return _columns("result", result.points, names)
    return np.empty((0, 2))


def _ring(inputs: Inputs, radius: float) -> Array:
    angle = np.linspace(0, 2 * np.pi, 181)
    u = radius * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.asarray(inputs.from_standard(u)[inputs.random_names])


def _window(inputs: Inputs, radius: float, points: list[Array], n: int) -> tuple[Array, Array]:
    """Return a grid over the ring of ``radius`` and all the points."""
    held = np.vstack([_ring(inputs, radius), *points])
    low, high = held.min(axis=0), held.max(axis=0)
    # The margin must not take the model where a variable cannot be, such as below zero.
    least, most = np.transpose([marginal.support for marginal in inputs.marginals.values()])
    margin = 0.03 * (high - low)
    low = np.where(low - margin > least, low - margin, low)
    high = np.where(high + margin < most, high + margin, high)
    x, y = np.meshgrid(*np.linspace(low, high, n).T)
    return x, y


def _comparable(values: Array) -> Array:
    """Bring the modes to one scale, so that the system's boundary is interpolated truly."""
    sizes = [np.abs(column[np.isfinite(column) & (column != 0)]) for column in values.T]
    scaled = values / [np.median(size) if len(size) else 1.0 for size in sizes]
    return np.asarray(np.clip(scaled, -1e9, 1e9))


def _shade(
    ax: Axes, x: Array, y: Array, field: Array, label: str, color: str = "none", hatch: str = ""
) -> None:
    """Fill where ``field`` is at most zero."""
    if (field <= 0).any():
        region = ax.contourf(x, y, field, [-2e9, 0], colors=[color], hatches=[hatch or None])
        region.set(edgecolor="0.7", linewidth=0, gid=label)
        ax.fill([], [], facecolor=color, edgecolor="0.7", hatch=hatch * 2, label=label)


def _boundaries(ax: Axes, x: Array, y: Array, values: Array, outputs: tuple[str, ...]) -> None:
    for i, (name, column) in enumerate(zip(outputs, values.T, strict=True)):
        if (column < 0).any() and (column > 0).any():
            color, dashes = DARK if i % 2 else RED, _style.line_style(i)["linestyle"]
            line = ax.contour(x, y, column.reshape(x.shape), [0], colors=color, linestyles=dashes)
            line.set_gid(f"g = 0: {name}")
            label = plain(name) if len(outputs) > 1 else "g = 0"
            ax.plot([], [], color=color, linestyle=dashes, label=label)


def _rings(ax: Axes, inputs: Inputs, most: int) -> None:
    radii = range(1, most + 1)[:: 1 + most // 7]
    label = "β = " + ", ".join(map(str, radii))
    for radius in radii:
        ring = _ring(inputs, radius)
        ax.plot(*ring.T, color=GREY, linewidth=0.7, label=label if radius == 1 else None)
