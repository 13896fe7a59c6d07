"""A small process that starts external programs, limits their time and notes how they ended.

It outlives a killed driver, so the run under way still ends in time and leaves its exit status in
its folder. It is started as a script, and imports nothing slow.

Each line of standard input is a request in JSON, or ``cancel``; a line of output answers it. A run
on a worker, which the driver cannot reach, is cancelled by a file.
"""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

STATE = ".designpoint-run.json"
STDOUT = "stdout.log"
STDERR = "stderr.log"
_SIGN_OF_LIFE_SECONDS = 10
_CANCEL_POLL_SECONDS = 0.25
_PR_SET_CHILD_SUBREAPER = 36


def write_state(folder: Path, state: dict[str, Any]) -> None:
    """Replace a folder's state in one step, so that a reader never sees half of it."""
    draft = folder / f"{STATE}.new"
    draft.write_text(json.dumps(state), encoding="utf-8")
    for _ in range(100):
        # Windows refuses while another process is reading the old file.
        with suppress(PermissionError):
            draft.replace(folder / STATE)
            return
        time.sleep(0.01)


def _supervise(request: dict[str, Any], events: "queue.SimpleQueue[Any]") -> dict[str, Any]:
    folder, start = Path(request["folder"]), time.monotonic()
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        try:
            process = subprocess.Popen(
                _command(request["argv"], request["env"]),
                cwd=folder,
                env=request["env"],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=sys.platform != "win32",
            )
        except (OSError, ValueError) as error:
            return {"end": "not started", "error": str(error), "seconds": 0.0}
    # Popen.wait with a limit polls, which would delay every run by up to 50 ms.
    threading.Thread(target=lambda: events.put((process, process.wait())), daemon=True).start()
    deadline = start + (request["timeout"] or float("inf"))
    end, cancel_file, seen = "timed out", request["cancel_file"], start
    patience = _CANCEL_POLL_SECONDS if cancel_file else _SIGN_OF_LIFE_SECONDS
    while (left := deadline - time.monotonic()) > 0:
        try:
            event = events.get(timeout=min(left, patience))
        except queue.Empty:
            if time.monotonic() - seen >= _SIGN_OF_LIFE_SECONDS:
                seen = time.monotonic()
                with suppress(OSError):
                    os.utime(folder / STATE)
            if not (cancel_file and os.access(cancel_file, os.F_OK)):
                continue
            event = "cancel"
        if event == "cancel":
            end = "cancelled"
            break
        if event is None:
            request["orphaned"] = True
        elif event[0] is process:
            return {"end": "exited", "code": event[1], "seconds": time.monotonic() - start}
    _end_tree(process)
    return {"end": end, "seconds": time.monotonic() - start, "limit": request["timeout"]}


def _command(argv: list[str], env: dict[str, str]) -> list[str]:
    """Find the program on this machine, since Windows would not take abaqus for abaqus.bat."""
    if sys.platform == "win32" and (found := shutil.which(argv[0], path=env.get("PATH"))):
        return [found, *argv[1:]]
    return argv


def _has_children() -> bool:
    """Whether a run left processes behind, which a later run's time limit must not end."""
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
            return True
    return False


def _end_tree(process: "subprocess.Popen[bytes]") -> None:
    import psutil

    # Launchers such as mpirun need a moment to release licences and remote ranks.
    for method, patience in (("terminate", 2), ("kill", 5)):
        tree = psutil.Process().children(recursive=True)
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL if method == "kill" else signal.SIGTERM)
        for member in tree:
            with suppress(psutil.Error):
                getattr(member, method)()
        psutil.wait_procs(tree, timeout=patience)


def _listen(events: "queue.SimpleQueue[Any]") -> None:
    for line in sys.stdin:
        if line.endswith("\n"):
            events.put(json.loads(line))
    events.put(None)


def _main() -> None:
    if sys.platform == "linux":
        # Descendants whose parent has gone are handed to us, and so stay within reach.
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    events: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(events,), daemon=True).start()
    while (request := events.get()) is not None:
        if isinstance(request, dict):
            try:
                write_state(Path(request["folder"]), _supervise(request, events))
            except OSError:
                # As on a full disk. Only our end tells the driver to stop waiting for the note.
                break
            if request.get("orphaned") or _has_children():
                break
            with suppress(OSError):
                os.write(sys.stdout.fileno(), b"\n")
    # The listening thread may hold standard input, which would hang an orderly exit.
    os._exit(0)


if __name__ == "__main__":
    _main()
