"""Where jobs run: in this process, in our own workers or on the user's executor."""

import functools
import os
import pickle
import queue
import sys
import threading
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any

import cloudpickle

from designpoint._core.errors import InputError

from ._outcome import FAILED, LOST, Job, Outcome, Task, describe
from ._store.liveness import process_start

Deliver = Callable[[Job, Outcome], bool]
"""Keeps an outcome, and says whether further runs should start."""

MAX_IN_FLIGHT = 2000
_CHUNK_SECONDS = 0.05
_LARGE_TASK_BYTES = 100_000
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_pickling = threading.Lock()


def run_on(executor: Any, width: int, task: Task, jobs: Sequence[Job], deliver: Deliver) -> None:
    """Keep up to ``width`` chunks on the executor, and deliver results as they arrive."""
    waiting, size, task = deque(jobs), 1, _sent_once(executor, task)
    running: dict[Future[list[Outcome]], list[Job]] = {}
    finished: queue.SimpleQueue[Future[list[Outcome]]] = queue.SimpleQueue()
    singly: set[bytes] = set()
    # Dask blames all that a dying worker held, so these jobs get the cluster to themselves.
    suspects: deque[Job] = deque()
    suspected: set[bytes] = set()

    def start(chunk: list[Job]) -> None:
        running[future := _submit(executor, task, chunk)] = chunk
        future.add_done_callback(finished.put)

    try:
        while waiting or running or suspects:
            while waiting and len(running) < width:
                n = 1 if waiting[0].key in singly else min(size, -(-len(waiting) // width))
                start([waiting.popleft() for _ in range(n)])
            if not running:
                start([suspects.popleft()])
            try:
                # On Windows, a wait without a limit does not notice Ctrl-C.
                future = finished.get(timeout=0.5)
            except queue.Empty:
                continue
            if future not in running:
                continue
            chunk, outcomes = running[future], []
            try:
                outcomes = future.result()
            except Exception as error:
                if len(chunk) > 1:  # Only a job that was alone can be blamed.
                    singly.update(job.key for job in chunk)
                elif _killed_dask_workers(error) and chunk[0].key not in suspected:
                    suspected.add(chunk[0].key)
                    suspects.append(chunk.pop())
                else:
                    outcomes = [_no_answer(executor, error)]
            go_on = True
            for job, outcome in zip(chunk, outcomes, strict=False):
                go_on = deliver(job, outcome)
            # Dask computes again whatever a dying worker held, for as long as we hold its future.
            del running[future], future
            waiting.extendleft(reversed(chunk[len(outcomes) :]))
            if not go_on:
                waiting.clear()
                suspects.clear()
                for unstarted in [other for other in running if other.cancel()]:
                    del running[unstarted]
            if seconds := sum(outcome.seconds for outcome in outcomes if not outcome.unusable):
                size = max(1, min(2 * size, int(_CHUNK_SECONDS * len(outcomes) / seconds)))
    finally:
        for future, chunk in running.items():
            if not future.cancel() and future.done() and future.exception() is None:
                for job, outcome in zip(chunk, future.result(), strict=False):
                    deliver(job, outcome)


def _sent_once(executor: Any, task: Task) -> Any:
    """Put a large task on a Dask cluster, which would else keep a copy of it for each job."""
    # Dask's executor has no public way to its client.
    client = getattr(executor, "_client", None)
    if not (isinstance(task, Portable) and hasattr(client, "scatter")):
        return task
    # Unlike scattered data, a computed value outlives the worker that holds it.
    large = len(task.payload) > _LARGE_TASK_BYTES
    return executor._client.submit(_Sent, task.payload, pure=False) if large else task


def _killed_dask_workers(error: Exception) -> bool:
    return type(error).__name__ == "KilledWorker"


def _submit(executor: Any, task: Task, chunk: list[Job]) -> "Future[list[Outcome]]":
    future: Future[list[Outcome]]
    try:
        future = executor.submit(_run_chunk, task, _Chunk(chunk))
    except Exception as error:
        # The runs in flight are still worth collecting.
        future = Future()
        future.set_exception(error)
    return future


class _Chunk:
    """Jobs that Dask neither looks into nor takes for a repeat of an earlier call."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs, self.nonce = jobs, uuid.uuid4().hex


def _run_chunk(task: Task, chunk: _Chunk) -> list[Outcome]:
    outcomes, start = [], time.perf_counter()
    for job in chunk.jobs:
        outcomes.append(task(job))
        # Runs may turn slow after fast ones, and a slow run's result must not wait for others.
        if time.perf_counter() - start > 2 * _CHUNK_SECONDS:
            break
    return outcomes


def _no_answer(executor: Any, error: Exception) -> Outcome:
    ours = isinstance(executor, Workers) and isinstance(error, BrokenExecutor)
    if ours or _killed_dask_workers(error):
        cause = " ".join(str(error).split())
        return Outcome(FAILED, {}, f"The run crashed its worker process\n{cause}")
    return Outcome(LOST, {}, f"The executor gave no result: {describe(error)}")


class Portable:
    """A task that any executor can send, even if it holds a lambda or a notebook's function."""

    def __init__(self, task: Task, modules: Iterable[str]) -> None:
        self._task, self._modules = task, modules

    def __call__(self, job: Job) -> Outcome:
        return self._task(job)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sent, (self.payload,)

    @functools.cached_property
    def payload(self) -> bytes:
        """The task with the user's code by value, so that workers run what was fingerprinted."""
        with _pickling:
            names = set(self._modules) - cloudpickle.list_registry_pickle_by_value()
            modules = [sys.modules[name] for name in names if name in sys.modules]
            try:
                for module in modules:
                    cloudpickle.register_pickle_by_value(module)
                with suppress(Exception):
                    return bytes(cloudpickle.dumps(self._task))
            finally:
                for module in modules:
                    with suppress(ValueError):
                        cloudpickle.unregister_pickle_by_value(module)
        try:
            # A module that holds a lock or a C library can still be imported by the worker.
            return bytes(cloudpickle.dumps(self._task))
        except Exception as error:
            raise InputError(
                f"The function cannot be sent to other processes ({error}). Create that object "
                "inside the function, or use n_jobs=1."
            ) from error


class _Sent:
    """Unpickles on first use, so that a missing module fails the call and not the worker."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def __call__(self, job: Job) -> Outcome:
        return _load(self._payload)(job)


@functools.lru_cache(maxsize=4)
def _load(payload: bytes) -> Task:
    task: Task = pickle.loads(payload)
    return task


class Workers:
    """joblib's worker processes, each in a pool of its own, so that a crash ends only one run."""

    def __init__(self, n_jobs: int) -> None:
        self._n_jobs = n_jobs
        self._pools: dict[Any, Future[Any]] = {}
        self.close = weakref.finalize(self, _shut_down, self._pools)

    def submit(self, function: Callable[..., Any], *args: Any) -> "Future[Any]":
        """Hand a call to an idle worker, or to a new one."""
        for pool, last in list(self._pools.items()):
            if last.done():
                try:
                    self._pools[pool] = pool.submit(function, *args)
                    return self._pools[pool]
                except BrokenExecutor:
                    del self._pools[pool]
        pool = self._new_pool()
        self._pools[pool] = pool.submit(function, *args)
        return self._pools[pool]

    def _new_pool(self) -> Any:
        from joblib import cpu_count
        from joblib.externals.loky import ProcessPoolExecutor

        threads = str(max(1, cpu_count() // self._n_jobs))
        limits = [f"{library}_NUM_THREADS" for library in _THREAD_LIMITS]
        env = {} if any(name in os.environ for name in limits) else dict.fromkeys(limits, threads)
        return ProcessPoolExecutor(
            1, timeout=300, env=env, initializer=_end_with, initargs=(os.getpid(),)
        )


def _shut_down(pools: Iterable[Any]) -> None:
    for pool in pools:
        pool.shutdown(wait=False, kill_workers=True)


def _end_with(driver: int) -> None:
    def watch() -> None:
        while process_start(driver) is not None:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
