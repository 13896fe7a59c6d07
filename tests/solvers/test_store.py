import hashlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import designpoint as dp
from designpoint import datasets
from designpoint.solvers import PythonSolver, read_store

DRIVER = """
    def square(x):
        if x == float(sys.argv[1]):
            import psutil
            psutil.Process().kill()
        with open("calls.txt", "a") as log:
            log.write(f"{x}\\n")
        time.sleep(float(sys.argv[2]))
        return x * x

    runs = solvers.PythonSolver(square, cache="runs.db").run({"x": eval(sys.argv[3])})
    print(*runs.y)
"""


def calls():
    return sorted(map(int, Path("calls.txt").read_text().split()))


def squares(process):
    return [float(word) for word in process.stdout.read().split()]


def test_after_kill_9_only_the_missing_runs_are_made(start_script):
    # These runs take microseconds, so none has been committed when the driver dies.
    assert start_script(DRIVER, "25", "0", "range(40)").wait() != 0
    assert calls() == list(range(25))
    assert squares(start_script(DRIVER, "-1", "0", "range(40)")) == [x * x for x in range(40)]
    assert calls() == list(range(40))
    assert [path.name for path in Path().glob("runs.db*")] == ["runs.db"]


def test_a_journal_cut_short_loses_only_its_last_line(start_script):
    start_script(DRIVER, "3", "0", "range(5)").wait()
    (journal,) = Path().glob("*.pending")
    journal.write_bytes(journal.read_bytes() + b'["00ff", "abc", "{')
    assert read_store("runs.db")["y"].tolist() == [0, 1, 4]


def test_two_scripts_share_a_store_and_solve_no_point_twice(start_script):
    first, second = (start_script(DRIVER, "-1", ".04", x) for x in ("range(30)", "range(10, 40)"))
    assert squares(first) == [x * x for x in range(30)]
    assert squares(second) == [x * x for x in range(10, 40)]
    assert calls() == list(range(40))


def test_a_script_takes_over_the_points_of_one_that_dies(start_script, wait_until):
    slow = start_script(DRIVER, "-1", "600", "range(3)")
    wait_until(Path("calls.txt").exists)
    second = start_script(DRIVER, "-1", "0", "range(4)")
    wait_until(lambda: 3 in calls())
    assert calls() == [0, 3]
    slow.kill()
    assert squares(second) == [0, 1, 4, 9]


@pytest.mark.parametrize("cache", [None, "runs.db"])
def test_threads_share_one_solver(cache):
    seen = []
    solver = PythonSolver(lambda x: seen.append(x) or -x, cache=cache)
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(solver, [{"x": range(200)}] * 4))
    assert all(answer.tolist() == [-x for x in range(200)] for answer in answers)
    assert sorted(seen) == list(range(200))


def test_ctrl_c_keeps_the_finished_runs():
    def interrupted(x):
        if x == 3 and not Path("resumed").exists():
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        PythonSolver(interrupted, cache="runs.db").run({"x": range(5)})
    Path("resumed").touch()
    assert PythonSolver(interrupted, cache="runs.db").run({"x": range(5)}).n_runs == 2


def test_each_result_can_be_read_as_soon_as_it_arrives():
    solver = PythonSolver(lambda x: len(read_store("runs.db")), cache="runs.db")
    assert solver({"x": range(4)}).tolist() == [0, 1, 2, 3]


def test_failed_runs_are_listed_and_repeated_only_on_request():
    solver = PythonSolver(lambda x: x if x != 1 else int(Path("licence").read_text()), cache="r.db")
    with pytest.warns(dp.DesignPointWarning, match="FileNotFoundError"):
        solver.run({"x": range(3)})
    Path("licence").write_text("7")
    with pytest.raises(dp.ModelError, match="retry_failed"):
        solver({"x": range(3)})
    assert solver.stored().failed["x"].tolist() == [1]
    retried = solver.retry_failed()
    assert (retried.n_runs, retried.y.tolist()) == (1, [7])
    assert solver.stored().y.tolist() == [0, 7, 2]


def test_a_run_that_lacked_an_output_can_be_repeated():
    def solve(x):
        return {"u": x} if x == 1 and not Path("mended").exists() else {"u": x, "v": -x}

    solver = PythonSolver(solve, cache="runs.db")
    with pytest.warns(dp.DesignPointWarning, match="lacks 'v'"):
        solver.run({"x": range(3)})
    Path("mended").touch()
    assert solver.retry_failed().n_runs == 1
    assert solver.stored().y["v"].tolist() == [0, -1, -2]


def test_imported_runs_are_served_beside_new_ones():
    Path("by_hand.csv").write_text("x;load\n0,5;100\n1,5;\n")
    solver = PythonSolver(lambda x: x, cache="runs.db")
    assert (solver.import_runs("by_hand.csv"), solver.import_runs("by_hand.csv")) == (1, 0)
    runs = solver.run({"x": [0.5, 1.5]})
    assert (runs.y.tolist(), runs.n_runs) == ([100, 1.5], 1)


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_an_exported_store_imports_into_another(name):
    def solve(x):
        return {"u": 1 / x, "v": x}

    points = {"x": [0.0, 0.1 + 0.2, 3.0]}
    with pytest.warns(dp.DesignPointWarning):
        first = PythonSolver(solve, cache="a.db").run(points)
    datasets.write_table(read_store("a.db"), name)
    other = PythonSolver(solve, cache="b.db")
    assert other.import_runs(name) == 2
    second = other.run(first.X)
    assert second.n_runs == 0
    assert second.y.equals(first.y)


def test_an_export_of_several_versions_is_not_imported_as_one():
    for version in (1, 2):
        PythonSolver(lambda x: x, cache="runs.db", version=version).run({"x": version})
    with pytest.raises(dp.InputError, match="versions '1', '2'"):
        PythonSolver(lambda x: x).import_runs(read_store("runs.db"))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"x": [2, 1], "y": [2, 5]}, r"Row 1 gives y = 5\.0, but the store has 1\.0"),
        ({"x": [2, 2], "y": [2, 3]}, "but row 0 has"),
        ({"x": [2, 3], "y": [2, "crashed"]}, "Row 1 has 'crashed'"),
        ({"x": [2], "u": [2], "v": [2]}, "outputs are 'y', but the table's are 'u', 'v'"),
        ({"x": [2]}, "no column of results"),
    ],
)
def test_a_doubtful_table_is_not_imported(table, cause):
    solver = PythonSolver(lambda x: x)
    solver.run({"x": 1})
    with pytest.raises(dp.InputError, match=cause):
        solver.import_runs(pd.DataFrame(table))
    assert len(solver.stored().X) == 1


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("PRAGMA user_version = 3", "format version 3"), ("PRAGMA application_id = 0", "another")],
)
def test_a_newer_or_foreign_database_is_refused_and_left_alone(statement, cause):
    PythonSolver(lambda x: x, cache="runs.db").run({"x": 1})
    with closing(sqlite3.connect("runs.db")) as db:
        db.execute(statement)
    before = Path("runs.db").read_bytes()
    with pytest.raises(dp.FileFormatError, match=cause):
        PythonSolver(lambda x: x, cache="runs.db")
    assert Path("runs.db").read_bytes() == before


def test_a_damaged_or_missing_store_is_refused():
    PythonSolver(lambda x: x, cache="runs.db").run({"x": range(500)})
    Path("runs.db").write_bytes(Path("runs.db").read_bytes()[:30000])
    with pytest.raises(dp.FileFormatError, match="damaged"):
        read_store("runs.db")
    with pytest.raises(dp.InputError, match="no run store"):
        read_store("other.db")


def test_the_file_is_as_its_documentation_says():
    solver = PythonSolver(lambda t, E, steel: E * t, cache="runs.db", version="one")
    solver.run({"t": 0.5, "E": 2.0, "steel": "S355 µ"})
    with closing(sqlite3.connect("runs.db")) as db:
        marks = [
            db.execute(f"PRAGMA {m}").fetchone()[0] for m in ("application_id", "user_version")
        ]
        [(key, point, *rest)] = db.execute("SELECT key, point, version, status, outputs FROM runs")
        names = db.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
            "WHERE t.type = 'table'"
        ).fetchall()
    assert marks == [int.from_bytes(b"DPRS"), 2]
    assert json.loads(point) == {"t": 0.5, "E": 2.0, "steel": "S355 µ"}
    assert rest == ["one", "ok", '{"y": 1.0}']
    text = r"'E':2,'steel':'S355 \xb5','t':0x1.0000000000000p-1"
    assert key == hashlib.blake2b(text.encode(), digest_size=16).digest()
    page = (Path(__file__).parents[2] / "docs" / "run-store.md").read_text(encoding="utf-8")
    section = page.partition("## File format")[2]
    assert text in section
    assert [name for pair in names for name in pair if f"`{name}`" not in section] == []


READ_ONLY_READER = """
    import pandas as pd
    solvers.PythonSolver(lambda x: x).run({"x": 1}).to_frame()  # Loads what a guest could not.
    if os.getuid() == 0:  # Root may write anywhere.
        os.setuid(65534)
    print(*solvers.read_store(sys.argv[1])["y"])
    solver = solvers.PythonSolver(lambda x: -1, cache=sys.argv[1], version="v")
    print(*solver({"x": [1, 2]}))
    try:
        solver({"x": 9})
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
@pytest.mark.parametrize("in_a_commit", [False, True])
def test_a_read_only_store_opens_after_its_driver_was_killed(start_script, in_a_commit):
    source = """
        import sqlite3

        def square(x):
            if x == 3 and sys.argv[2] == "True":
                db = sqlite3.connect(sys.argv[1])
                db.execute("PRAGMA cache_size = 1")
                db.execute("INSERT INTO arrays VALUES ('', '', zeroblob(1000000))")
            return os._exit(1) if x == 3 else x * x

        solvers.PythonSolver(square, cache=sys.argv[1], version="v").run({"x": range(5)})
    """
    with tempfile.TemporaryDirectory() as name:
        store = (folder := Path(name)) / "runs.db"
        start_script(source, store, str(in_a_commit)).wait()
        assert (folder / "runs.db-journal").exists() == in_a_commit
        before = {path: path.read_bytes() for path in folder.iterdir()}
        for path in [*before, folder]:
            path.chmod(0o555)
        lines = start_script(READ_ONLY_READER, store).stdout.read().splitlines()
        assert lines[:2] == ["0.0 1.0 4.0", "1.0 4.0"]
        assert "is read-only, so it cannot take new runs" in lines[2]
        assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_a_file_system_without_locks_is_named_as_the_cause(start_script, monkeypatch):
    # This answers a request for a lock as Lustre does when it is mounted without them.
    Path("nolock.c").write_text("""
        #include <errno.h>
        long syscall(long, ...);
        #include <sys/syscall.h>
        int fcntl64(int file, int command, void *argument) {
            if (command < 5 || command > 7) return syscall(SYS_fcntl, file, command, argument);
            errno = ENOSYS;
            return -1;
        }
        int fcntl(int file, int command, void *more) { return fcntl64(file, command, more); }
    """)
    subprocess.run(["cc", "-shared", "-fPIC", "nolock.c", "-o", "nolock.so"], check=True)
    monkeypatch.setenv("LD_PRELOAD", os.path.realpath("nolock.so"))
    script = start_script("""
        try:
            solvers.PythonSolver(lambda x: x, cache="runs.db")
        except ValueError as error:
            print(error)
    """)
    assert "gives no file locks" in script.stdout.read()
