"""The caller's side of the supervisors: start them, send them runs, read what they noted."""

import json
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from designpoint.solvers._store.liveness import is_alive, process_start

from .supervisor import STATE, write_state


class Launcher:
    """Runs programs from any thread, with one supervisor for each run under way."""

    def __init__(self) -> None:
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def run(self, argv: list[str], folder: Path, timeout: float | None) -> None:
        """Run a program in a folder, and wait for its end."""
        with self._lock:
            if self._closed.is_set():
                raise CancelledError
            supervisor = self._idle.pop() if self._idle else self._start()
            process = [socket.gethostname(), supervisor.pid, process_start(supervisor.pid) or 0]
            write_state(folder, {"supervisor": process})
            _send(supervisor, {"argv": argv, "folder": str(folder), "timeout": timeout})
        if supervisor.stdout and supervisor.stdout.readline():
            self._idle.append(supervisor)

    def _start(self) -> "subprocess.Popen[bytes]":
        # Detached, so that closing the terminal or killing the driver's group spares the run.
        detached: dict[str, Any]
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
            detached = {"creationflags": flags}
        else:
            detached = {"start_new_session": True}
        self._all.append(
            subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("supervisor.py"))],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                **detached,
            )
        )
        return self._all[-1]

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
        """End the runs under way and the supervisors."""
        with self._lock:
            self._closed.set()
        for supervisor in self._all:
            _send(supervisor, "cancel")
            if supervisor.stdin:
                supervisor.stdin.close()
        deadline = time.monotonic() + 10
        for supervisor in self._all:
            with suppress(subprocess.TimeoutExpired):
                supervisor.wait(max(deadline - time.monotonic(), 0))
            if supervisor.stdout:
                supervisor.stdout.close()


def _send(supervisor: "subprocess.Popen[bytes]", message: Any) -> None:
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
