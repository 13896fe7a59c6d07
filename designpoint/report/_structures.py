"""The mesh, the deformed shape and the load curve of a finite-element structure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from designpoint._core.types import Array
from designpoint.shells import Collapse, LinearBuckling, State, Structure

from ._style import (
    BLUE,
    COLOR_MAP,
    COLOR_STEPS,
    DARK,
    GREY,
    PALE,
    RED,
    axes,
    caveat,
    finish,
    finish_wall,
    legend,
    number,
    wrong,
)


def plot_mesh(structure: Structure, *, ax: Axes | None = None) -> Axes:
    """Plot the skin's elements, unrolled. Blades are thick lines, and their feet are shaded.

    Parameters
    ----------
    structure : shells.Structure
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> structure = dp.shells.cylinder(dp.datasets.iss().cylinder, element_size=100)
    >>> dp.report.plot_mesh(structure).get_title()
    '88 elements'
    """
    if not isinstance(structure, Structure):
        raise wrong("plot_mesh", "the result of shells.cylinder or shells.panel", structure)
    ax = axes(ax)
    for part, color in (("skin", "none"), ("foot", PALE)):
        grids = _unrolled(structure, part)[0]
        sides = grids[:, 0], grids[:, :, -1], grids[:, -1, ::-1], grids[:, ::-1, 0]
        outlines = list(np.concatenate(sides, axis=1))
        ax.add_collection(PolyCollection(outlines, facecolor=color, edgecolor=GREY, linewidth=0.5))
    return _frame(ax, structure, f"{structure.n_elements} elements")


def plot_deformation(state: State | Collapse, *, ax: Axes | None = None) -> Axes:
    """Plot the skin's radial displacement, unrolled. Light is outward and dark is inward.

    Parameters
    ----------
    state : shells.State or shells.Collapse
        One of a collapse's ``states``, or the collapse itself for the state at its peak.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.0))
    >>> found = dp.shells.collapse(dp.shells.panel(sheet, length=99, width=99), max_shortening=1e-4)
    >>> dp.report.plot_deformation(found.states[-1]).get_title()
    'Load 7 at a shortening of 0.0001'
    """
    if not isinstance(state, State | Collapse):
        raise wrong("plot_deformation", "a result of shells.collapse, or one of its states", state)
    remarks, state = caveat(state), state.peak if isinstance(state, Collapse) else state
    remarks += [] if state.equilibrium else ["within a snap"]
    title = f"Load {number(state.load, 5)} at a shortening of {number(state.shortening)}"
    label = "radial displacement, outward"
    return _radial(ax, state.structure, state._state, label, ", ".join([title, *remarks]))


def plot_structure_mode(buckling: LinearBuckling, mode: int, ax: Axes | None) -> Axes:
    """Do the work of `plot_mode` for a finite-element structure."""
    state = buckling._mode(mode)
    title = f"Mode {mode}, load {number(buckling.loads[int(mode) - 1], 5)}"
    title = ", ".join([title, *caveat(buckling)])
    return _radial(ax, buckling.structure, state, "radial displacement over the peak", title)


def plot_load_curve(collapse: Collapse, *, ax: Axes | None = None) -> Axes:
    """Plot the axial load against the end shortening, with the instabilities and the peak.

    Parameters
    ----------
    collapse : shells.Collapse
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.0))
    >>> found = dp.shells.collapse(dp.shells.panel(sheet, length=99, width=99), max_shortening=1e-4)
    >>> dp.report.plot_load_curve(found).get_title()
    'Greatest load 7, not converged'
    """
    if not isinstance(collapse, Collapse):
        raise wrong("plot_load_curve", "the result of shells.collapse", collapse)
    ax, curve, snaps = axes(ax), collapse.curve, collapse.snaps
    ax.plot(curve["shortening"], curve["load"], ".-", color=BLUE, markersize=4)
    if len(snaps):
        ax.plot(snaps["shortening"], snaps["load"], "x", color=RED, label="loss of stability")
    peak = collapse.shortening, collapse.load
    ax.plot(*peak, "o", color=DARK, fillstyle="none", markersize=9, label="greatest load")
    legend(ax, loc="lower right")
    title = ", ".join([f"Greatest load {number(collapse.load, 5)}", *caveat(collapse)])
    return finish(ax, "end shortening", "axial load", title)


def _unrolled(structure: Structure, kind: str) -> tuple[Array, Array]:
    """Return the coordinates in the plot and the nodes of these parts' elements, as grids."""
    surface, side = structure._surface, structure._mesh.order + 1
    parts = [part.elements for part in structure._layout.parts if part.name.startswith(kind)]
    elements = np.concatenate([np.zeros(0, dtype=int), *parts])
    places, nodes = structure._layout.places[elements, :, :2], structure._mesh.elements[elements]
    if surface.closed:
        # An element across the cut at theta = 0 shows on both sides.
        places = np.concatenate([np.add(places, (turn * surface.width, 0)) for turn in (-1, 0, 1)])
        places[..., 0] *= 360 / surface.width
        shown = (places[..., 0].max(axis=1) > -1e-6) & (places[..., 0].min(axis=1) < 360 + 1e-6)
        places, nodes = places[shown], np.tile(nodes, (3, 1))[shown]
    return places.reshape(-1, side, side, 2), nodes.reshape(-1, side, side)


def _radial(ax: Axes | None, structure: Structure, state: Array, label: str, title: str) -> Axes:
    places, nodes = _unrolled(structure, "skin")
    values = state.reshape(-1, 6)[nodes.ravel(), 2]
    index = np.arange(nodes.size).reshape(nodes.shape)
    a, b, c, d = index[:, :-1, :-1], index[:, 1:, :-1], index[:, 1:, 1:], index[:, :-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    ax, peak = axes(ax), float(np.abs(values).max()) or 1.0
    levels = np.linspace(-peak, peak, COLOR_STEPS + 1) * (1 + 1e-9)
    x, z = places.reshape(-1, 2).T
    filled = ax.tricontourf(Triangulation(x, z, triangles), values, levels, cmap=COLOR_MAP)
    ax.figure.colorbar(filled, ax=ax, label=label, ticks=MaxNLocator(7))
    return _frame(ax, structure, title)


def _frame(ax: Axes, structure: Structure, title: str) -> Axes:
    surface = structure._surface
    for around in np.unique(_unrolled(structure, "blade")[0][..., 0]):
        ax.axvline(around, color=DARK, linewidth=1.5)
    return finish_wall(ax, None if surface.closed else surface.width, surface.length, title)
