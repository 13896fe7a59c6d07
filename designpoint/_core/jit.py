"""Compiling inner loops."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(*, reorder: bool = False) -> Callable[[F], F]:
    """Compile with Numba on first use. ``reorder`` lets sums be split over vector lanes."""
    flags = {"contract", "nsz"} | ({"reassoc"} if reorder else set())
    jit = functools.partial(numba.njit, fastmath=flags, error_model="numpy", nogil=True)

    def decorate(function: F) -> F:
        try:
            return cast(F, jit(cache=True)(function))
        except RuntimeError:  # There is no folder to write the cache to.
            return cast(F, jit()(function))

    return decorate
