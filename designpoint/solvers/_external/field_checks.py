"""Checking a program's fields against its variables, and against the points to be written."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError, warn
from designpoint.solvers._outcome import Point

from .template import Field, write_field

_COARSE = 1e-3


def check_points(
    fields: list[Field], labels: pd.Index, points: list[Point], number_width: int | None
) -> None:
    """Refuse a value that does not fit, and warn of one that the program may get wrong."""
    warnings: dict[str, str] = {}
    first: dict[tuple[str, ...], tuple[Any, Point]] = {}
    sizes = {name: max((_size(p[name]) for p in points), default=0) for name in field_names(fields)}
    for label, point in zip(labels, points, strict=True):
        texts = tuple(write_field(field, point[field.name], number_width) for field in fields)
        for field, text in zip(fields, texts, strict=True):
            value, size = point[field.name], sizes[field.name]
            if warning := _format_warning(field, value, size, text.strip(), number_width):
                warnings.setdefault(field.place, warning)
        other, twin = first.setdefault(texts, (label, point))
        if twin != point and any(field.format for field in fields):
            differing = checks.listing(name for name in point if point[name] != twin[name])
            warnings["Rounding"] = (
                f"rows {other!r} and {label!r} differ in {differing}, but the program gets the "
                "same input for both. Give the field more digits."
            )
    for place, warning in warnings.items():
        warn(f"{place}: {warning}")


def field_names(fields: list[Field]) -> tuple[str, ...]:
    if not fields:
        raise InputError(
            "No template or argument has a {{ name }} field: every run would be alike."
        )
    return tuple(dict.fromkeys(field.name for field in fields))


def match_names(fields: list[Field], names: Sequence[str]) -> None:
    for field in fields:
        if field.name not in names:
            raise InputError(
                f"{field.place}: the field {field.name!r} is not among the solver's names, "
                f"{checks.listing(names, most=40)}."
            )
    if unused := [name for name in names if name not in field_names(fields)]:
        raise InputError(
            f"No field is filled with {checks.listing(unused)}, so the program would never see it."
        )


def _size(value: Any) -> float:
    return 0.0 if isinstance(value, str) else float(abs(value))


def _format_warning(
    field: Field, value: Any, size: float, text: str, number_width: int | None
) -> str:
    """Say what is wrong with a number as written. ``size`` is the variable's largest."""
    if isinstance(value, str):
        return ""
    name = field.name
    if type(value) is int and field.format and field.follows_type:
        return (
            f"{name} is written as {text}, with no decimal point. In a real field, Nastran refuses "
            f"that and Fortran may scale it. Write {{{{ {name}:{field.format}r }}}} for a real, or "
            f"{{{{ {name}:{field.format}d }}}} for an integer."
        )
    if number_width is not None and len(text) > number_width:
        return (
            f"{name} is written as {text}, and some programs silently read only "
            f"{number_width} characters. Drop the format, or raise number_width."
        )
    with suppress(ValueError):  # A fill character makes it no number to Python.
        if abs(float(text) - value) > _COARSE * size:
            return f"{name} = {value!r} is written as {text}. Give the field more digits."
    return ""
