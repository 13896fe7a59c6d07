"""Compiling inner loops, and keeping the linear algebra libraries from fighting over cores."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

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


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


def threads_for(n: int) -> AbstractContextManager[Any]:
    """Use one BLAS thread for matrices of order ``n`` that are too small to gain from more.

    NumPy and SciPy each bring a pool of threads, and a loop that alternates between them stalls.
    """
    limit = _controller().limit(limits=1 if n < 1500 else None, user_api="blas")
    return cast(AbstractContextManager[Any], limit)
