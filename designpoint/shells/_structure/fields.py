"""A user's functions of the place: the imperfection, the wall and the uneven edge.

A mesh sees a function only at its own points. Each is therefore also probed between them, and
comes with a note if the mesh misses much of it.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites import ImperfectionField, Stiffness
from designpoint.composites._values import evaluate
from designpoint.shells._fem.basis import gauss, lagrange, lobatto, order_of, shapes

from .parts import moduli
from .surface import Surface

Field = Callable[[Array, Array], Any]
_PROBES = np.linspace(-0.9, 0.9, 10)
_MISSED_DEVIATION = 0.03
"""In wall thicknesses."""
_MISSED_STIFFNESS = 0.05
"""The relative error's root mean square over an element."""
_MISSED_STRESS = 0.05
"""Over the mean stress. A missed edge displacement strains about one element."""


def _inside(values: Array, points: Array) -> Array:
    """Interpolate values by element and node to a grid of points in each element."""
    return np.asarray(shapes(order_of(values.shape[1]), points, points)[0] @ values)


def _arguments(surface: Surface, places: Array) -> tuple[Array, Array]:
    y, z, _ = places.reshape(-1, 3).T
    return z, surface.to_user(y)


def deviations(
    surface: Surface,
    imperfection: ImperfectionField | Field,
    nodes: Array,
    skin: Array,
    thickness: float,
) -> tuple[Array, list[str]]:
    """Return the imperfection at ``nodes``. ``skin`` has the places of the skin's elements."""
    function = _as_function(surface, imperfection)

    def at(places: Array) -> Array:
        found = _evaluate("The imperfection", function, *_arguments(surface, places))
        return found.reshape(*places.shape[:-1], 1)

    missed = np.abs(_inside(at(skin), _PROBES) - at(_inside(skin, _PROBES))).max()
    note = (
        f"The mesh misses the imperfection by up to {missed:.2g} between its nodes. Use a smaller "
        "element_size, and check that the imperfection has no step, as at theta = 0 if it is not "
        "periodic."
    )
    return at(nodes), [note] if missed > _MISSED_DEVIATION * thickness else []


def _as_function(surface: Surface, imperfection: ImperfectionField | Field) -> Field:
    if not isinstance(imperfection, ImperfectionField):
        if not callable(imperfection):
            raise InputError(
                f"imperfection must be an ImperfectionField or a function of (z, {surface.around})"
                f", not {type(imperfection).__name__}."
            )
        return imperfection
    if (imperfection.width is None) != surface.closed:
        raise InputError(
            "A panel takes a field of the form 'double_cosine'; a cylinder, any other."
        )
    for name in ("length",) if surface.closed else ("length", "width"):
        if not math.isclose(getattr(imperfection, name), getattr(surface, name), rel_tol=1e-3):
            raise InputError(
                f"The field's {name} is {getattr(imperfection, name):g}, but the structure's is "
                f"{getattr(surface, name):g}. To stretch or shift the field, pass a function that "
                "calls its `deviation`."
            )
    return imperfection.deviation


def varying_wall(surface: Surface, wall: Field, skin: Array) -> tuple[Stiffness, Array, list[str]]:
    """Return the wall at the nodes of the skin's elements, and its moduli at their Gauss points."""

    def at(places: Array) -> Stiffness:
        z, around = _arguments(surface, places)
        found = wall(z, around) if callable(wall) else None
        if not isinstance(found, Stiffness) or found.abd.shape[:-2] != z.shape:
            raise InputError(
                f"wall must be a function of arrays (z, {surface.around}) that gives a Laminate "
                "with a sample for each place, such as Laminate('[±45]s', t[:, None], material)."
            )
        return found

    def logarithms(found: Stiffness) -> Array:
        return np.asarray(np.log(np.diagonal(found.abd, 0, 1, 2))).reshape(len(skin), -1, 6)

    points = gauss(order_of(skin.shape[1]) + 1)[0]
    meshed, spread = at(_inside(skin, points)), lagrange(points, _PROBES)
    probed = at(_inside(skin, _PROBES))
    errors: Array = np.kron(spread, spread) @ logarithms(meshed) - logarithms(probed)
    note = (
        "The wall's stiffness varies faster than the mesh can follow. Use a smaller element_size."
    )
    rough = np.sqrt(np.mean(errors**2, axis=1)).max() > _MISSED_STIFFNESS
    return at(skin), moduli(meshed).reshape(len(skin), -1, 8, 8), [note] if rough else []


def edge_profile(
    surface: Surface, uneven_edge: Callable[[Array], Any], nodes: Array, lines: Array, order: int
) -> tuple[Array, list[str]]:
    """Return the share of the nominal shortening at each node's y. ``lines`` part the elements."""
    if not callable(uneven_edge):
        raise InputError(f"uneven_edge must be a function of {surface.around}.")

    def at(y: Array) -> Array:
        around, index = np.unique(surface.to_user(y), return_inverse=True)
        return np.asarray(_evaluate("uneven_edge", uneven_edge, around)[index].reshape(y.shape))

    widths, own = np.diff(lines)[:, None], lobatto(order)[0]
    meshed, probed = (at(lines[:-1, None] + widths * (r + 1) / 2) for r in (own, _PROBES))
    if not 0.5 < (mean := np.average(probed.mean(axis=1), weights=widths[:, 0])) < 2:
        raise InputError(
            "uneven_edge gives the local shortening over the nominal one, so its mean is near 1, "
            f"not {mean:.3g}."
        )
    missed = np.abs(meshed @ lagrange(own, _PROBES).T - probed)
    note = "The uneven edge has shorter waves than the mesh can follow. Use a smaller element_size."
    rough = np.max(missed * surface.length / widths) > _MISSED_STRESS
    return at(nodes[:, 0]), [note] if rough else []


def _evaluate(name: str, function: Callable[..., Any], *coordinates: Array) -> Array:
    """Call a user's function of arrays, and check that it gives a number for each place."""
    try:
        inspect.signature(function).bind(*coordinates)
    except TypeError:
        wanted = "two arrays: z, and theta or y" if len(coordinates) > 1 else "one array"
        raise InputError(f"{name} must take {wanted}.") from None
    except ValueError:
        pass  # A compiled function has no signature to check.
    return evaluate(name, function, *coordinates, of="places")
