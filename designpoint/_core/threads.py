"""Keeping the linear algebra libraries from fighting over cores."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _limit, _users = threading.Lock(), ExitStack(), [0]


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from sharing out tiny operations, which costs far more than it saves.

    The limit belongs to the process, so the last thread to leave restores it.
    """
    with _lock:
        if not _users[0]:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _users[0] += 1
    try:
        yield
    finally:
        with _lock:
            _users[0] -= 1
            if not _users[0]:
                _limit.close()


def threads_for(n: int) -> AbstractContextManager[None]:
    """Use one BLAS thread for matrices of order ``n`` that are too small to gain from more.

    NumPy and SciPy each bring a pool of threads, and a loop that alternates between them stalls.
    """
    return one_blas_thread() if n < 1500 else nullcontext()
