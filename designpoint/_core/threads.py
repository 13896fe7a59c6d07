"""Keeping the linear algebra libraries from fighting over cores."""

import functools
from contextlib import AbstractContextManager
from typing import Any, cast

from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


def threads_for(n: int) -> AbstractContextManager[Any]:
    """Use one BLAS thread for matrices of order ``n`` that are too small to gain from more.

    NumPy and SciPy each bring a pool of threads, and a loop that alternates between them stalls.
    """
    limit = _controller().limit(limits=1 if n < 1500 else None, user_api="blas")
    return cast(AbstractContextManager[Any], limit)
