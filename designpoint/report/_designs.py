"""A design of experiments, seen along pairs of its variables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from designpoint._core.errors import InputError
from designpoint.probability._samples import as_table
from designpoint.solvers import Runs

from ._style import BLUE, RED, axes, dots, finish, legend, pick, plain, wrong

_MAX_NAMES = 5
_GAP = 0.08


def plot_design(
    points: pd.DataFrame | Runs, names: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Project the points on each pair of ``names``: by default, the first five that vary.

    Of `Runs`, those that failed are crosses. Three or more variables give a triangle of panels,
    which are the ``child_axes`` of the Axes returned.
    """
    if not isinstance(points, pd.DataFrame | Runs):
        raise wrong("plot_design", "a DataFrame of points or a solver's runs", points)
    good = points.X if isinstance(points, Runs) else points
    failed = points.failed[good.columns] if isinstance(points, Runs) else good.iloc[:0]
    table = pd.concat([part for part in (good, failed) if len(part)] or [good])
    shown, title = _chosen(table, names)
    table = as_table(table[shown], minimum=1)
    good, failed = table.iloc[: len(good)], table.iloc[len(good) :]
    ax = axes(ax)
    if len(shown) > 2:
        _triangle(ax, good, failed)
        ax.set_title(title, fontsize="medium")
        return ax
    if len(shown) == 1:
        good, failed = (part.assign(**{" ": 0.0}) for part in (good, failed))
        ax.set_yticks([])
    _project(ax, good, failed, *good.columns)
    if len(failed):
        legend(ax)
    return finish(ax, plain(good.columns[0]), plain(good.columns[1]), title)


def _chosen(table: pd.DataFrame, names: Sequence[str] | None) -> tuple[list[Any], str]:
    title = f"{len(table):,} point{'s' * (len(table) != 1)}"
    if names is not None:
        given = [names] if isinstance(names, str) else names
        shown = [pick("Each of names", name, list(table)) for name in dict.fromkeys(given)]
    else:
        numeric = table.select_dtypes("number")
        varying = list(numeric.columns[numeric.nunique() > 1]) or list(numeric)
        shown = varying[:_MAX_NAMES]
        if len(varying) > len(shown):
            title += f", the first {len(shown)} of {len(varying)} variables"
    if not shown:
        raise InputError("plot_design needs at least one point and one column of numbers.")
    return shown, title


def _project(
    ax: Axes, good: pd.DataFrame, failed: pd.DataFrame, x: Any, y: Any, scale: float = 1.0
) -> None:
    style = dots(len(good))
    style["markersize"] *= scale
    ax.plot(good[x], good[y], **style, label="succeeded")
    if len(failed):
        ax.plot(failed[x], failed[y], "x", color=RED, ms=7 * scale, mew=1.5, label="failed")


def _triangle(ax: Axes, good: pd.DataFrame, failed: pd.DataFrame) -> None:
    names, n = list(good), good.shape[1] - 1
    side = 1 / (n + (n - 1) * _GAP)
    step = side * (1 + _GAP)
    ax.set_axis_off()
    for row, y in enumerate(names[1:]):
        for column, x in enumerate(names[: row + 1]):
            panel = ax.inset_axes((column * step, (n - 1 - row) * step, side, side))
            _project(panel, good, failed, x, y, scale=0.8 if n < 3 else 0.55)
            left, bottom = column == 0, row == n - 1
            finish(panel, plain(x) * bottom, plain(y) * left, grid=False)
            panel.locator_params(nbins=3)
            panel.tick_params(labelleft=left, labelbottom=bottom, labelsize="x-small")
            if n > 2:
                panel.tick_params(axis="x", labelrotation=90)
            for axis, labelled in ((panel.xaxis, bottom), (panel.yaxis, left)):
                axis.label.set_fontsize("small")
                if labelled:
                    # A power of ten in the corner would land on the next panel.
                    axis.set_major_formatter("{x:g}")
                else:
                    axis.set_major_formatter("")
    if len(failed):
        ax.plot([], [], "o", color=BLUE, label="succeeded")
        ax.plot([], [], "x", color=RED, mew=1.5, label="failed")
        legend(ax, loc="upper right")
