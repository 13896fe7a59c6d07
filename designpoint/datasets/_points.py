"""What the papers' structures share: their units, and how a point completes the nominal one."""

from collections.abc import Mapping
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import UnknownNameError

METRIC = {"length": "mm", "force": "N", "modulus": "MPa"}


def filled(nominal: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the point with the nominal values of the variables that it lacks."""
    if unknown := [name for name in point if name not in nominal]:
        raise UnknownNameError(
            f"This structure has no variable {checks.listing(unknown)}. "
            f"It has {checks.listing(nominal, most=40)}."
        )
    return {**nominal, **point}
