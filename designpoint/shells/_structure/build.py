"""Building a cylinder or a panel."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites import Cylinder, ImperfectionField, Stiffness
from designpoint.composites._cylinder import check_slenderness
from designpoint.composites._values import require
from designpoint.shells._fem import basis
from designpoint.shells._fem.mesh import mesh_of

from .clearance import check_stringers
from .features import Hole, Stringer, check_wall
from .fields import Field, deviations, edge_profile, varying_wall
from .grid import Grid
from .parts import lay_out, moduli
from .sizing import default_size
from .structure import Structure
from .supports import RADIAL, Edges
from .surface import Surface

T = TypeVar("T")


def cylinder(
    cylinder: Cylinder,
    *,
    imperfection: ImperfectionField | Field | None = None,
    holes: Sequence[Hole] = (),
    stringers: Sequence[Stringer] = (),
    element_size: float | tuple[float, float] | None = None,
    ends: str = "clamped",
    potting: float = 0.0,
    tilt: float = 0.0,
    tilt_direction: float = 0.0,
    uneven_edge: Callable[[Array], Any] | None = None,
    wall: Field | None = None,
) -> Structure:
    """Mesh a cylinder whose lower end is fixed and whose upper end is pushed along the axis.

    Parameters
    ----------
    cylinder : composites.Cylinder
        The mid-surface's radius, the length and the laminate.
    imperfection : ImperfectionField or callable, optional
        The stress-free radial deviation, outward positive. A function takes arrays ``(z, theta)``,
        with theta in degrees. For buckling modes, see `LinearBuckling.with_imperfection`.
    holes : sequence of Hole
    stringers : sequence of Stringer
    element_size : float or (float, float), optional
        The greatest size of an element, or its length and its width. By default an element spans
        1.5 half waves of the shortest buckle. It has five nodes a side.
    ends : {"clamped", "simply_supported"}, default "clamped"
        Both stay round and plane, and cannot twist. A simply supported end is free to rotate.
    potting : float, default 0
        The length at each end, counted in the cylinder's, that can move only along the axis.
    tilt : float, default 0
        The angle in degrees by which the upper end is tilted before it is pushed.
    tilt_direction : float, default 0
        The theta at which the tilt presses hardest.
    uneven_edge : callable, optional
        Takes an array of theta, and gives the upper end's shortening there over the nominal one.
    wall : callable, optional
        For plies that vary over the skin. It takes arrays ``(z, theta)``, and gives a `Laminate`
        with a sample for each place. The cylinder's own laminate still sizes the mesh.

    Returns
    -------
    Structure
        For `linear_buckling`, `collapse` and `Structure.write_deck`.

    Raises
    ------
    InputError
        If holes or stringers overlap or cut an edge, or the mesh would pass 5,000 elements.

    Examples
    --------
    >>> shell = dp.datasets.sylda().cylinder
    >>> dp.shells.cylinder(shell, holes=[dp.shells.Hole(z=310, theta=0, diameter=92)]).parts
    ('skin',)
    """
    require("cylinder", cylinder, Cylinder)
    return _build(
        Surface(cylinder.length, 2 * math.pi * cylinder.radius, cylinder.radius, closed=True),
        cylinder.laminate,
        Edges(ends, potting, tilt, tilt_direction),
        imperfection=imperfection,
        holes=holes,
        stringers=stringers,
        element_size=element_size,
        uneven_edge=uneven_edge,
        wall=wall,
    )


def panel(
    laminate: Stiffness,
    *,
    length: float,
    width: float,
    radius: float | None = None,
    imperfection: ImperfectionField | Field | None = None,
    holes: Sequence[Hole] = (),
    stringers: Sequence[Stringer] = (),
    element_size: float | tuple[float, float] | None = None,
    ends: str = "clamped",
    potting: float = 0.0,
    sides: str = "knife_edge",
    side_spring: float = 0.0,
    tilt: float = 0.0,
    uneven_edge: Callable[[Array], Any] | None = None,
    wall: Field | None = None,
) -> Structure:
    """Mesh a flat or a cylindrical panel whose upper end is pushed along its length.

    A place on a panel is ``(z, y)``, where y is the arc from the first side edge. Functions take
    y where those of `cylinder` take theta.

    Parameters
    ----------
    laminate : composites.Laminate or composites.Stiffness
        The skin.
    length, width : float
        The size along the load, and the arc across it.
    radius : float, optional
        That of the skin's mid-surface. Without it the panel is flat.
    ends : {"clamped", "simply_supported"}, default "clamped"
        Both stay plane. A simply supported end is free to rotate, and to spread sideways.
    sides : {"knife_edge", "clamped", "free"}, default "knife_edge"
        A knife edge holds the radial displacement, and a clamp also the rotation about the edge.
        Both let the edge slide along and across itself.
    side_spring : float, default 0
        On a knife edge, the moment per unit of length and radian that resists its rotation.
    tilt : float, default 0
        The angle in degrees by which the upper end is tilted, pressing harder at greater y.
    imperfection, holes, stringers, element_size, potting, uneven_edge, wall
        As for `cylinder`.

    Returns
    -------
    Structure

    Examples
    --------
    A square plate on simple supports buckles at 4 π² D / b:

    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> plate = dp.shells.panel(sheet, length=500, width=500, ends="simply_supported")
    >>> round(dp.shells.linear_buckling(plate).load)
    506
    """
    length, width = checks.positive("length", length), checks.positive("width", width)
    radius = math.inf if radius in (None, math.inf) else checks.positive("radius", radius)
    if width > 1.9 * math.pi * radius:
        raise InputError(
            f"A width of {width:g} on a radius of {radius:g} all but closes the panel. Use "
            "shells.cylinder, or check the units."
        )
    return _build(
        Surface(length, width, radius, closed=False),
        check_wall("laminate", laminate),
        Edges(ends, potting, tilt, sides=sides, side_spring=side_spring),
        imperfection=imperfection,
        holes=holes,
        stringers=stringers,
        element_size=element_size,
        uneven_edge=uneven_edge,
        wall=wall,
    )


def _build(
    surface: Surface,
    skin: Stiffness,
    edges: Edges,
    *,
    imperfection: ImperfectionField | Field | None,
    holes: Sequence[Hole],
    stringers: Sequence[Stringer],
    element_size: Any,
    uneven_edge: Callable[[Array], Any] | None,
    wall: Field | None,
) -> Structure:
    holes, stringers = _listed("holes", holes, Hole), _listed("stringers", stringers, Stringer)
    _check_proportions(surface, skin, edges, stringers)
    check_stringers(surface, stringers)
    default = default_size(surface, skin, stringers)
    size = default if element_size is None else _checked_size(element_size)
    # One polynomial cannot follow a much longer arc.
    size = np.minimum(size, [math.inf, surface.radius])
    fineness = math.sqrt(np.prod(default / size))
    grid = Grid(surface, holes, stringers, edges.potting, size, fineness)
    layout = lay_out(surface, grid, skin, stringers, size.min() / 2)
    first, elements = surface.merge(layout.places)
    places, cells = layout.places.reshape(-1, 3)[first], layout.places[layout.parts[0].elements]
    skin_moduli, profile, deviation, doubts = moduli(skin), np.ones(len(places)), None, []
    if wall is not None:
        at_nodes, skin_moduli, notes = varying_wall(surface, wall, cells)
        layout.parts[0] = layout.parts[0]._replace(wall=at_nodes)
        doubts += notes
    if uneven_edge is not None:
        profile, notes = edge_profile(surface, uneven_edge, places, grid.y, basis.ORDER)
        doubts += notes
    if imperfection is not None:
        deviation, notes = deviations(surface, imperfection, places, cells, skin.total_thickness)
        doubts += notes
    structure = Structure(
        element_size=(float(size[0]), float(size[1])),
        _coarseness=float(np.max(size / default)),
        _surface=surface,
        _layout=layout,
        _edges=edges,
        _skin=skin,
        _skin_moduli=skin_moduli,
        _places=places,
        _profile=profile,
        _mesh=mesh_of(surface.positions(places), elements, layout.sheets),
        _doubts=tuple(doubts),
    )
    if deviation is None:
        return structure
    return structure._moved(deviation * surface.axes(places[:, 0])[:, RADIAL])


def _check_proportions(
    surface: Surface, skin: Stiffness, edges: Edges, stringers: list[Stringer]
) -> None:
    sizes = {"radius": surface.radius, "length": surface.length, "width": surface.width}
    check_slenderness(skin.total_thickness, **sizes)
    if edges.potting > 0.45 * surface.length:
        raise InputError(
            f"potting is the length at each end, and {edges.potting:g} leaves next to nothing of "
            f"{surface.length:g} free."
        )
    if stringers and edges.ends != "clamped":
        raise InputError("An end that stays plane clamps the stringers, so use ends='clamped'.")


def _listed(name: str, items: Any, kind: type[T]) -> list[T]:
    listed = list(items) if np.iterable(items) else [items]
    for item in listed:
        require(f"Each of {name}", item, kind)
    return listed


def _checked_size(element_size: Any) -> Array:
    if np.shape(element_size) not in ((), (2,)):
        raise InputError(f"element_size is a number or (along, around), not {element_size!r}.")
    sizes = element_size if np.ndim(element_size) else [element_size] * 2
    return np.array([checks.positive("element_size", size) for size in sizes])
