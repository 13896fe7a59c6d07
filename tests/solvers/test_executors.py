import importlib
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import psutil
import pytest

import designpoint as dp
from designpoint.solvers import CommandSolver, PythonSolver, read_number, read_store


def test_workers_run_at_once_and_a_crash_costs_only_its_own_run(tmp_path):
    def solve(x):
        (tmp_path / f"started {x} {os.getpid()}").touch()
        deadline = time.monotonic() + 60
        # Run 0 stays under way until its neighbour has crashed and been replaced.
        while x == 0 and not list(tmp_path.glob("started 2 *")):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return os._exit(1) if x == 1 else x * x

    with pytest.warns(dp.DesignPointWarning, match="crashed its worker"):
        runs = PythonSolver(solve, n_jobs=2).run({"x": range(300)})
    assert runs.y.to_dict() == {x: x * x for x in range(300) if x != 1}
    assert len(list(tmp_path.glob("started *"))) == 300


def test_workers_use_the_code_as_the_driver_has_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("beam.py").write_text("MESH = 1\ndef solve(x): return MESH * x")
    beam = importlib.import_module("beam")
    beam.MESH = 4
    try:
        assert PythonSolver(beam.solve, n_jobs=2)({"x": [2]}).tolist() == [8]
    finally:
        del sys.modules["beam"]


def test_workers_end_with_a_killed_driver(start_script, wait_until, has_ended):
    driver = start_script("""
        def solve(x):
            open(f"{os.getpid()}.pid", "w").close()
            time.sleep(600)

        solvers.PythonSolver(solve, n_jobs=2).run({"x": [1]})
    """)
    wait_until(lambda: list(Path().glob("*.pid")))
    driver.kill()
    (mark,) = Path().glob("*.pid")
    wait_until(lambda: has_ended(mark.stem))
    assert has_ended(mark.stem)


def test_a_function_that_cannot_be_sent_is_refused_before_any_run():
    lock = threading.Lock()
    with pytest.raises(dp.InputError, match="cannot be sent to other processes"):
        PythonSolver(lambda x: lock.locked(), n_jobs=2).run({"x": [1]})


def test_a_standard_process_pool_takes_a_lambda():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert PythonSolver(lambda x: -x, executor=pool)({"x": [1, 2]}).tolist() == [-1, -2]


def test_points_that_a_dead_executor_lost_are_run_next_time():
    def solve(x):
        return -x

    with ThreadPoolExecutor(2) as threads:
        solver = PythonSolver(solve, cache="runs.db", executor=threads)
        solver.run({"x": [1]})
    with pytest.warns(dp.DesignPointWarning, match="executor gave no result"):
        assert solver.run({"x": [1, 2]}).failed["status"].tolist() == ["lost"]
    runs = PythonSolver(solve, cache="runs.db").run({"x": [1, 2]})
    assert (runs.y.tolist(), runs.n_runs) == ([-1, -2], 1)


def test_an_executor_that_repeats_a_finished_job_does_not_repeat_its_program(wait_until):
    class Forgetful(ThreadPoolExecutor):
        """Runs the first job again after its result was stored, as Dask does if a worker dies."""

        first = None

        def submit(self, *call):
            if self.first:
                super().submit(wait_until, lambda: len(read_store("runs.db")) and not folder())
                super().submit(*self.first)
            self.first = call
            return super().submit(*call)

    def folder():
        return list(Path("work").glob("*-1"))

    script = "import sys; open('../../ran', 'a').write(sys.argv[1]); print('y', sys.argv[1])"
    argv = [sys.executable, "-S", "-c", script, "{{ x }}"]
    with Forgetful(1) as executor:
        options = {"cache": "runs.db", "workdir": "work", "executor": executor}
        runs = CommandSolver(argv, read=read_number("y"), **options).run({"x": [1, 2]})
    assert (runs.y.tolist(), Path("ran").read_text()) == ([1, 2], "12")
    assert list(Path("work").iterdir()) == []


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(2, **options) as cluster, distributed.Client(cluster) as client:
        yield client


def kill_a_worker_when(mark, client, wait_until):
    def kill():
        wait_until(lambda: mark.exists() and mark.read_text())
        pid = int(mark.read_text())
        assert pid in workers
        psutil.Process(pid).kill()
        mark.with_name("killed").touch()

    client.wait_for_workers(2)
    workers = client.run(os.getpid).values()
    return kill


def test_a_dask_cluster_finishes_although_a_worker_is_killed(client, tmp_path, wait_until):
    def solve(x):
        if x == 5 and not (tmp_path / "victim").exists():
            (tmp_path / "victim").write_text(str(os.getpid()))
            time.sleep(600)
        return x * x

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_a_worker_when(tmp_path / "victim", client, wait_until))
        runs = PythonSolver(solve, cache="runs.db", executor=client).run({"x": range(20)})
        killing.result()
    assert runs.y.tolist() == sorted(read_store("runs.db")["y"]) == [x * x for x in range(20)]


def test_a_stored_result_is_not_left_on_the_cluster(client, tmp_path, wait_until):
    def solve(x):
        while x and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return x

    solver = PythonSolver(solve, cache="runs.db", executor=client)
    with ThreadPoolExecutor(1) as thread:
        batch = thread.submit(solver.run, {"x": [0, 1]})
        try:
            wait_until(lambda: len(read_store("runs.db")) and not any(client.who_has().values()))
        finally:
            Path("go").touch()
    assert batch.result().y.tolist() == [0, 1]


def test_a_program_is_not_run_again_when_its_dask_worker_is_killed(client, tmp_path, wait_until):
    Path("solve.py").write_text(
        "import os, pathlib, sys, time, psutil\n"
        "root, x = pathlib.Path(sys.argv[1]), int(sys.argv[2])\n"
        "(root / f'ran {x} {os.getpid()}').touch()\n"
        "if x == 2:\n"
        "    (root / 'victim').write_text(str(psutil.Process().parent().ppid()))\n"
        "    while not (root / 'killed').exists(): time.sleep(0.01)\n"
        "print('y', x * x)"
    )
    argv = [sys.executable, "solve.py", tmp_path, "{{ x }}"]
    solver = CommandSolver(
        argv, read=read_number("y"), cache="runs.db", timeout=60, executor=client.get_executor()
    )
    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_a_worker_when(tmp_path / "victim", client, wait_until))
        runs = solver.run({"x": range(4)})
        killing.result()
    assert (runs.y.tolist(), runs.n_runs) == ([0, 1, 4, 9], 4)
    assert len(list(tmp_path.glob("ran *"))) == 4


def test_a_large_deck_goes_to_the_cluster_once_and_its_runs_to_every_worker(client, tmp_path):
    Path("deck.tpl").write_text("{{ x }}\n" + "*" * 2_000_000)
    script = "import psutil, time; time.sleep(.5); print('y', psutil.Process().parent().ppid())"
    solver = CommandSolver(
        [sys.executable, "-c", script],
        templates={"deck": "deck.tpl"},
        read=read_number("y"),
        executor=client,
    )
    client.wait_for_workers(2)
    sent, submit = [], client.submit

    def weighed(*call, **options):
        sent.append(len(cloudpickle.dumps(call)))
        return submit(*call, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client, "submit", weighed)
        workers = solver({"x": range(8)})
    assert sum(sent) < 3_000_000
    assert workers.nunique() == 2


def test_a_point_that_kills_dask_workers_fails_alone_and_for_good(tmp_path):
    dask, distributed = map(pytest.importorskip, ("dask", "distributed"))

    def solve(x):
        (tmp_path / f"ran {x} {time.time()}").touch()
        time.sleep(0.3)
        return os._exit(1) if x == 1 else x

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        solver = PythonSolver(solve, executor=client)
        for _ in "12":
            with pytest.warns(dp.DesignPointWarning, match="crashed its worker"):
                runs = solver.run({"x": range(3)})
            assert runs.to_frame()["status"].tolist() == ["ok", "failed", "ok"]
    assert len(list(tmp_path.glob("ran 1 *"))) == 2


def test_runs_under_way_when_a_wrong_reader_stops_the_cluster_are_not_lost(client, tmp_path):
    script = f"echo {{{{ x }}}} >> '{tmp_path}/ran'; sleep 0.5; echo y {{{{ x }}}}"

    def solver(label):
        return CommandSolver(
            ["sh", "-c", script], read=read_number(label), cache="runs.db", executor=client
        )

    with pytest.raises(dp.ModelError, match="cannot be used"):
        solver("wrong").run({"x": range(10)})
    assert solver("y").run({"x": range(10)}).y.tolist() == list(range(10))
    assert sorted(map(int, Path("ran").read_text().split())) == list(range(10))
