"""What the papers' structures share: their units, their nominal point and a finer mesh."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from designpoint._core import checks
from designpoint._core.errors import UnknownNameError

if TYPE_CHECKING:
    from designpoint.shells import Structure

METRIC = {"length": "mm", "force": "N", "modulus": "MPa"}


def filled(nominal: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the point with the nominal values of the variables that it lacks."""
    if unknown := [name for name in point if name not in nominal]:
        raise UnknownNameError(
            f"This structure has no variable {checks.listing(unknown)}. "
            f"It has {checks.listing(nominal, most=40)}."
        )
    return {**nominal, **point}


def refined(mesh: Callable[..., "Structure"], refinement: float) -> "Structure":
    """Return what ``mesh`` builds, with its default element size divided by ``refinement``."""
    factor, default = checks.positive("refinement", refinement), mesh()
    along, around = default.element_size
    return default if factor == 1 else mesh(element_size=(along / factor, around / factor))
