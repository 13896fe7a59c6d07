"""Whether the process that left a mark is still at work."""

import functools
import os
import socket
import time

import psutil

_SILENCE_SECONDS = 120


def process_start(pid: int) -> float | None:
    """Return when a process on this machine started, or None if it has ended."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except psutil.Error:
        return None


def own_start() -> float | None:
    return _start_once(os.getpid())


_start_once = functools.cache(process_start)


def is_alive(host: str, pid: int, born: float, seen: float) -> bool:
    """Ask the system about a process here; judge one elsewhere by its last sign of life."""
    recently_seen = time.time() - seen < _SILENCE_SECONDS
    if host != socket.gethostname():
        return recently_seen
    start = process_start(pid)
    # A later start means that the number went to another process, unless the clock was set.
    return start is not None and (start < born + 2 or time.time() - seen < 20)
