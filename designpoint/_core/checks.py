"""Argument checks, so that one mistake reads the same everywhere."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError, UnknownNameError, warn
from .types import Seed


def finite(name: str, value: Any) -> float:
    """Return ``value`` as a float, refusing text, NaN and infinity."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def fraction(name: str, value: Any) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    number = finite(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {number:g}.")
    return number


def reliability_index(value: Any) -> float:
    """Return a target β as a float, with a warning if it looks like a probability."""
    beta = finite("beta", value)
    if 0 < beta <= 0.05 or 0.95 <= beta < 1:
        warn(
            f"beta = {beta:g} looks like a probability, but is taken as a reliability index. "
            "A failure probability pf has the index scipy.stats.norm.isf(pf)."
        )
    return beta


def count(name: str, value: Any, *, minimum: int = 1) -> int:
    """Return ``value`` as an int. A whole float is taken, because people write ``n=1e6``."""
    number = finite(name, value)
    if number != int(number) or number < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among ``choices``."""
    if not any(value == choice for choice in choices):
        raise InputError(f"{name} must be one of {listing(choices, most=20)}, not {value!r}.")


def named_groups(groups: Mapping[str, Sequence[str]], known: list[str]) -> dict[str, list[str]]:
    """Check that each group lists one or more of the random variables."""
    if not isinstance(groups, Mapping):
        raise InputError('Give groups of variables as {"label": ["name", ...]}.')
    checked = {k: [names] if isinstance(names, str) else list(names) for k, names in groups.items()}
    for label, names in checked.items():
        if (unknown := [name for name in names if name not in known]) or not names:
            raise UnknownNameError(
                f"The group {label!r} names {listing(unknown) or 'nothing'}, but the random "
                f"variables are {listing(known, most=40)}."
            )
    return checked


def generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a whole number of at least 0 or a NumPy Generator, not {rng!r}."
        ) from error


def listing(items: Iterable[Any], *, most: int = 8) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
