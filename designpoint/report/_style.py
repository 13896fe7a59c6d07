"""What all plots share: the Axes, the colours, and checks of what they are given."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from designpoint._core.checks import listing
from designpoint._core.errors import InputError, UnknownNameError

# From Okabe and Ito's palette. They also differ in lightness, which is all that grey keeps.
BLUE, ORANGE, RED, GREEN = "#0072B2", "#E69F00", "#D55E00", "#009E73"
DARK, GREY, PALE = "#222222", "#777777", "#CFE3F0"
# Its lightness rises steadily, and it looks the same without red or green cones.
COLOR_MAP = "cividis"
# Steps can be matched to the scale by eye, and make a far smaller file than a smooth ramp.
COLOR_STEPS = 21
SIZE = 6.0, 4.0
_COLORS = BLUE, RED, DARK, GREEN, ORANGE
_DASHES = "-", "--", "-.", ":"
_LONGEST_NAME = 32


def axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or the Axes of a new figure. Call it last, so an error leaves no figure."""
    if ax is None:
        # Only here, because a report must not start a window system.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def finish(ax: Axes, x: str, y: str, title: str = "", *, grid: bool = True) -> Axes:
    """Label the Axes."""
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    # In the usual place, so that the user's set_title replaces it.
    ax.set_title(title, fontsize="medium")
    if grid:
        ax.grid(color="0.9", linewidth=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(nbins=6)
            # An offset such as +2.1e5 in a corner is easily overlooked.
            ax.ticklabel_format(axis="x" if axis is ax.xaxis else "y", useOffset=False)
    return ax


def finish_wall(ax: Axes, width: float | None, length: float, title: str) -> Axes:
    """Frame an unrolled wall: a panel of this width, or without one a cylinder."""
    if width is None:
        ax.set_xticks(range(0, 361, 90))
    ax.set(xlim=(0, width or 360), ylim=(0, length))
    across = "angle around the shell, degrees" if width is None else "arc across the panel"
    return finish(ax, across, "position along the axis", title, grid=False)


def legend(ax: Axes, **options: Any) -> None:
    """Name the series that have a label."""
    ax.legend(**{"fontsize": "small", "framealpha": 0.7, "edgecolor": "0.85"} | options)


def line_style(i: int) -> dict[str, Any]:
    """Return the colour and dashes of the i-th of several lines."""
    return {"color": _COLORS[i % len(_COLORS)], "linestyle": _DASHES[i % len(_DASHES)]}


def dots(n: int) -> dict[str, Any]:
    """Return a marker that lets the density of ``n`` points show."""
    size, alpha = (5.0, 0.85) if n <= 100 else (3.5, 0.6) if n <= 1000 else (2.0, 0.4)
    marker = {"marker": "o", "markersize": size, "markeredgewidth": 0, "linestyle": ""}
    return marker | {"color": BLUE, "alpha": alpha, "rasterized": n > 5000}


def plain(name: Any) -> str:
    """Return the user's name for something, such that Matplotlib shows it as it is written."""
    text = " ".join(str(name).split())
    if len(text) > _LONGEST_NAME:
        # Long names mostly differ at their ends.
        text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
    # Dollars would start a formula, and a legend drops what starts with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def number(value: float, digits: int = 3) -> str:
    """Round to ``digits``, without a power of ten where plain digits are as short."""
    return f"{float(f'{value:.{digits}g}'):.7g}"


def caveat(result: Any) -> list[str]:
    """Return what a title must add, because a plot travels without its result."""
    return [] if getattr(result, "converged", True) else ["not converged"]


def wrong(function: str, wanted: str, thing: Any) -> InputError:
    """Build the error for a first argument of another kind."""
    return InputError(f"{function} takes {wanted}, not {type(thing).__name__}.")


def pick(option: str, name: Any, names: Sequence[Any]) -> Any:
    """Return the name that was asked for, or the only one there is."""
    if name is None and len(names) == 1:
        return names[0]
    if not any(isinstance(name, str | int) and name == known for known in names):
        raise UnknownNameError(f"{option} must be one of {listing(names, most=40)}, not {name!r}.")
    return name
