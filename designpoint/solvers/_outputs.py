"""A run's outputs: numbers and arrays by name. In a table, an array has a column for each value."""

import functools
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from designpoint._core.checks import listing
from designpoint._core.types import Array

Outputs: TypeAlias = dict[str, float | Array]
Layout: TypeAlias = tuple[tuple[str, int], ...]
"""Each output's name and length, which is 0 for a number."""

UNNAMED = "y"
_ELEMENT = re.compile(r"(.+)\[(0|[1-9]\d*)\]", re.DOTALL)


def layout_of(outputs: Outputs) -> Layout:
    return tuple((k, len(v) if isinstance(v, np.ndarray) else 0) for k, v in outputs.items())


@functools.lru_cache(maxsize=8)
def columns(layout: Layout) -> tuple[str, ...]:
    """Return the names in a table: ``mass``, ``stress[0]``, ``stress[1]`` and so on."""
    names: list[str] = []
    for name, length in layout:
        names += [f"{name}[{i}]" for i in range(length)] or [name]
    return tuple(names)


def by_column(outputs: Outputs) -> dict[str, float]:
    values = np.hstack([[], *outputs.values()]).tolist()
    return dict(zip(columns(layout_of(outputs)), values, strict=True))


def from_columns(values: Mapping[str, float]) -> Outputs:
    """Gather the columns ``name[0]``, ``name[1]`` and so on into arrays."""
    groups: dict[str, list[str]] = {}
    for column in values:
        groups.setdefault(m[1] if (m := _ELEMENT.fullmatch(column)) else column, []).append(column)
    outputs: Outputs = {}
    for name, own in groups.items():
        if len(own) > 1 and set(own) == set(ordered := columns(((name, len(own)),))):
            outputs[name] = np.array([values[column] for column in ordered])
        else:
            outputs |= {column: values[column] for column in own}
    return outputs


def in_layout(outputs: Outputs, layout: Layout) -> Outputs:
    """Return a run's outputs as other runs have them, or raise `LookupError` with the reason."""
    values, wanted = by_column(outputs), columns(layout)
    # An imported column has a name, where the function's one number has none.
    if len(wanted) == len(values) == 1 and UNNAMED in (*wanted, *values):
        return {wanted[0]: sum(values.values())}
    lengths = dict(layout)
    for name, length in layout_of(outputs):
        if length and lengths.get(name, 0) not in (0, length):
            raise LookupError(
                f"The run has {length} values of {name!r}, the others {lengths[name]}"
            )
    if lacking := [name for name in wanted if name not in values]:
        raise LookupError(f"The run lacks {listing(lacking)}, which the others have")
    return {
        name: np.array([values[f"{name}[{i}]"] for i in range(length)]) if length else values[name]
        for name, length in layout
    }
