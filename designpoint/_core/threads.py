"""Sharing work among cores, and keeping the linear algebra libraries from fighting over them."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import checks

Item = TypeVar("Item")
Done = TypeVar("Done")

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


def worker_count(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as joblib does: None is one worker, -1 every core, -2 all but one."""
    if isinstance(n_jobs, int) and n_jobs < 0:
        from joblib import cpu_count

        return max(1, int(cpu_count()) + 1 + n_jobs)
    return 1 if n_jobs is None else checks.count("n_jobs", n_jobs)


def map_on_threads(
    function: Callable[[Item], Done], items: Iterable[Item], n_threads: int
) -> Generator[Done, None, None]:
    """Yield the results in order, with few at a time in memory. Close it to end the threads.

    Each call sees the caller's context variables, among them NumPy's error state.
    """
    if n_threads == 1:
        yield from map(function, items)
        return
    running: deque[Future[Done]] = deque()
    with one_blas_thread(), ThreadPoolExecutor(n_threads) as threads:
        try:
            for item in items:
                running.append(threads.submit(contextvars.copy_context().run, function, item))
                if len(running) >= 2 * n_threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            threads.shutdown(cancel_futures=True)
