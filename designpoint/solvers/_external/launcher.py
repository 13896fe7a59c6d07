"""The caller's side of the supervisors: start them, send them runs, read what they noted."""

import atexit
import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Collection
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from designpoint.solvers._store.liveness import is_alive, process_start

from .supervisor import STATE, write_state

Supervisor: TypeAlias = "subprocess.Popen[bytes]"

_idle: dict[int, list[Supervisor]] = defaultdict(list)
"""Supervisors wait for the next batch, as one takes far longer to start than a small program. They
are listed by process, since a fork must not use its parent's."""


class Launcher:
    """Runs programs from any thread, with one supervisor for each run under way."""

    def __init__(self) -> None:
        self._busy: set[Supervisor] = set()
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def run(self, argv: list[str], folder: Path, timeout: float | None, cancel_file: str) -> None:
        """Run a program in a folder, and wait for its end."""
        request = {"argv": argv, "folder": str(folder), "env": dict(os.environ)}
        with self._lock:
            if self._closed.is_set():
                raise CancelledError
            self._busy.add(supervisor := _idle_or_new())
            process = [socket.gethostname(), supervisor.pid, process_start(supervisor.pid) or 0]
            write_state(folder, {"supervisor": process})
            _send(supervisor, request | {"timeout": timeout, "cancel_file": cancel_file})
        answered = supervisor.stdout and supervisor.stdout.readline()
        with self._lock:
            if answered and not self._closed.is_set():
                self._busy.remove(supervisor)
                _idle[os.getpid()].append(supervisor)

    def ending(self, folder: Path) -> dict[str, Any] | None:
        """Wait for the run in a folder, whoever started it. None means that it was cut short."""
        while True:
            state = _read_state(folder)
            if "supervisor" not in state:
                break
            host, pid, born = state["supervisor"]
            if not is_alive(host, pid, born, state["seen"]):
                state = _read_state(folder)  # It may have finished since the first reading.
                break
            if self._closed.wait(0.1):
                break
        if state.get("end", "cancelled") != "cancelled":
            return state
        if self._closed.is_set():
            raise CancelledError
        return None

    def close(self) -> None:
        """End the runs under way and their supervisors."""
        with self._lock:
            self._closed.set()
        _dismiss(self._busy)


def _idle_or_new() -> Supervisor:
    with suppress(IndexError):
        while (supervisor := _idle[os.getpid()].pop()).poll() is not None:
            _dismiss([supervisor])
        return supervisor
    # Detached, so that closing the terminal or killing the driver's group spares the run.
    detached: dict[str, Any]
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        detached = {"creationflags": flags}
    else:
        detached = {"start_new_session": True}
    script = Path(__file__).with_name("supervisor.py")
    return subprocess.Popen(
        [sys.executable, "-P", str(script)],
        bufsize=0,
        cwd=script.anchor,  # On Windows, a process keeps its folder from being removed.
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        **detached,
    )


def _dismiss(supervisors: Collection[Supervisor]) -> None:
    for supervisor in supervisors:
        _send(supervisor, "cancel")
        _send(supervisor, None)  # A fork may hold the pipe open.
        if supervisor.stdin:
            supervisor.stdin.close()
    deadline = time.monotonic() + 10
    for supervisor in supervisors:
        with suppress(subprocess.TimeoutExpired):
            supervisor.wait(max(deadline - time.monotonic(), 0))
        if supervisor.stdout:
            supervisor.stdout.close()


atexit.register(lambda: _dismiss(_idle[os.getpid()]))


def _send(supervisor: Supervisor, message: Any) -> None:
    line = json.dumps(message).encode() + b"\n"
    with suppress(OSError):
        while line and supervisor.stdin:
            line = line[supervisor.stdin.write(line) :]


def _read_state(folder: Path) -> dict[str, Any]:
    path = folder / STATE
    try:
        return {"seen": path.stat().st_mtime, **json.loads(path.read_bytes())}
    except (OSError, ValueError):
        return {}
