import json
import os
import re
import shutil
import signal
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import designpoint as dp
from designpoint.solvers import CommandSolver, read_number, read_store

PRELUDE = """\
import os, pathlib, subprocess, sys, time
root, x = pathlib.Path(__file__).parent, float(pathlib.Path("in.txt").read_text())
(root / f"ran {x:g} {os.getpid()}").touch()
"""
DRIVER = """
    solver = solvers.CommandSolver(
        [sys.executable, "-S", "solve.py"], templates={"in.txt": "in.tpl"},
        read=solvers.read_number("y"), cache="runs.db", timeout=float(sys.argv[1]),
    )
    try:
        solver.run({"x": range(4)})
    except KeyboardInterrupt:
        print("interrupted")
"""
WAITS_AT_TWO = """
    while x == 2 and not (root / "go").exists():
        time.sleep(0.01)
    print("y =", x * x)
"""


def program(body="print('y =', x * x)", *, template="{{ x }}", flags=("-S",), **options):
    Path("solve.py").write_text(PRELUDE + textwrap.dedent(body))
    Path("in.tpl").write_text(template)
    options = {"templates": {"in.txt": "in.tpl"}, "read": read_number("y")} | options
    return CommandSolver([sys.executable, *flags, "solve.py"], **{"workdir": "work"} | options)


def ran(x="*"):
    """Return the process number of each run at x."""
    return [path.name.split()[-1] for path in Path().glob(f"ran {x} *")]


def folders():
    return list(Path("work").iterdir())


def test_templates_are_filled_and_files_copied():
    Path("data").mkdir()
    Path("data/offset.txt").write_text("100")
    solver = program(
        "print('y =', x + int(open('data/offset.txt').read()), 'z: 1.5D+1')",
        files=["data"],
        read={"y": read_number("y"), "z": read_number("z")},
    )
    assert solver({"x": [1, 2.5], "other": 0}).to_dict("list") == {"y": [101, 102.5], "z": [15, 15]}
    assert folders() == []


def test_no_shell_reads_the_arguments():
    text = "a b; echo $HOME > 'x' *"
    argv = [sys.executable, "-S", "-c", "import sys; print(sys.argv[1], end='')", "{{ s }}"]
    solver = CommandSolver(argv, read=lambda run: int((run / "stdout.log").read_text() == text))
    assert solver({"s": text}).tolist() == [1]


@pytest.mark.parametrize("second", [range(8, 16), range(8)])
def test_two_batches_under_one_root_get_a_folder_per_run(second):
    solvers = [program(keep="all", n_jobs=2) for _ in "12"]
    with ThreadPoolExecutor(2) as threads:
        batches = list(threads.map(lambda s, x: s.run({"x": x}), solvers, [range(8), second]))
    assert len(folders()) == 16
    for runs in batches:
        for row in runs.to_frame().itertuples():
            assert row.y == row.x**2 == float(Path(row.folder, "in.txt").read_text()) ** 2


def test_a_hung_run_is_ended_with_its_children_and_the_rest_go_on(has_ended):
    body = """
        if x == 1:
            sleep = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
            for apart in (False, True):
                child = subprocess.Popen(sleep, start_new_session=apart)
                (root / f"ran 1 {child.pid}").touch()
            time.sleep(600)
        print("y =", x)
    """
    with pytest.warns(dp.DesignPointWarning, match="Timed out after 2 s"):
        runs = program(body, timeout=2).run({"x": range(3)})
    assert runs.to_frame()["status"].tolist() == ["ok", "timed_out", "ok"]
    assert [has_ended(pid) for pid in ran(1)] == [True] * 3


@pytest.mark.parametrize(("keep", "kept"), [("failed", 1), ("all", 2), ("none", 0)])
def test_a_failure_keeps_its_log_whichever_folders_stay(keep, kept):
    solver = program("print('y =', x)\nif x: sys.exit('zero pivot')", keep=keep)
    with pytest.warns(dp.DesignPointWarning, match="exit status 1"):
        (message,) = solver.run({"x": [0, 1]}).failed["message"]
    assert "zero pivot" in message
    assert len(folders()) == kept


def test_a_clean_exit_without_output_is_a_failure():
    with pytest.raises(dp.ModelError, match=r"wrote no out\.dat"):
        program(read=read_number("y", file="out.dat"))({"x": 1})


def test_each_retry_has_a_fresh_folder():
    body = """
        assert not os.path.exists("lock")
        open("lock", "w").close()
        assert len(list(root.glob("ran *"))) == 3
        print("y =", x)
    """
    assert program(body, retries=5).run({"x": 7}).to_frame()["attempts"].tolist() == [3]
    assert folders() == []


def test_retrying_a_failed_point_runs_the_program_again():
    solver = program("if (root / 'go').exists(): print('y =', x)", cache="runs.db")
    with pytest.raises(dp.ModelError):
        solver({"x": 7})
    Path("go").touch()
    assert solver.retry_failed().y.tolist() == [7]


def test_a_mended_reader_reads_the_kept_folders_without_new_runs():
    with pytest.raises(dp.ModelError):
        program(read=read_number("wrong"), cache="runs.db")({"x": [2, 3]})
    runs = program(cache="runs.db").run({"x": [2, 3]})
    assert (runs.y.tolist(), runs.n_runs, len(ran())) == ([4, 9], 0, 2)


@pytest.mark.parametrize(
    "change",
    [
        {"template": "{{ x }}\n"},
        {"body": "print('y =', x**2)"},
        {"flags": ("-S", "-O")},
        {"files": "mesh.txt"},
        {"depends_on": "mesh.txt"},
    ],
)
def test_a_changed_program_is_run_anew(change):
    Path("mesh.txt").touch()
    old = program(cache="runs.db", keep="all").run({"x": 3})
    assert program(cache="runs.db", timeout=99, n_jobs=2).run({"x": 3}).n_runs == 0
    with pytest.warns(dp.DesignPointWarning, match=f"version='{old.version}'"):
        program(cache="runs.db", **change).run({"x": 3})
    assert len(ran()) == len(read_store("runs.db")) == 2


@pytest.mark.skipif(not shutil.which("echo"), reason="needs a small compiled program")
def test_a_compiled_program_counts_by_its_content_and_not_by_its_place():
    def version(path):
        return CommandSolver([path, "y", "{{ x }}"], read=read_number("y")).version

    first = version(shutil.copy(shutil.which("echo"), "./solver.exe"))
    assert version(shutil.copy("solver.exe", "./moved.exe")) == first
    Path("solver.exe").write_bytes(Path("solver.exe").read_bytes() + b"rebuilt")
    assert version("./solver.exe") != first


@pytest.mark.parametrize("still_running", [False, True])
def test_a_run_that_outlives_a_killed_driver_is_picked_up(
    start_script, wait_until, has_ended, still_running
):
    solver = program(WAITS_AT_TWO, cache="runs.db")
    driver = start_script(DRIVER, "60")
    wait_until(lambda: ran(2))
    driver.kill()
    driver.wait()
    if not still_running:
        Path("go").touch()
        wait_until(lambda: has_ended(ran(2)[0]))
    with ThreadPoolExecutor(1) as thread:
        resumed = thread.submit(
            program(WAITS_AT_TWO, cache="runs.db", n_jobs=2).run, {"x": range(4)}
        )
        wait_until(lambda: ran(3))
        Path("go").touch()
    assert resumed.result().y.tolist() == solver({"x": range(4)}).tolist() == [0, 1, 4, 9]
    assert (len(ran()), resumed.result().n_runs) == (4, 1)


def test_a_run_on_a_node_that_fell_silent_starts_again(start_script, wait_until):
    solver = program(WAITS_AT_TWO, cache="runs.db")
    driver = start_script(DRIVER, "60")
    wait_until(lambda: ran(2))
    processes = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    for process in processes:
        process.kill()
    driver.wait()
    (state,) = Path("runs.db-folders").glob("*/.designpoint-run.json")
    # The process number is alive here, which says nothing about another machine.
    state.write_text(json.dumps({"supervisor": ["another-node", os.getpid(), time.time()]}))
    os.utime(state, (time.time() - 121,) * 2)
    Path("go").touch()
    runs = solver.run({"x": range(4)})
    assert (runs.y.tolist(), runs.n_runs, len(ran(2))) == ([0, 1, 4, 9], 2, 2)


def test_the_time_limit_holds_after_the_driver_is_killed(start_script, wait_until, has_ended):
    solver = program(WAITS_AT_TWO, cache="runs.db")
    driver = start_script(DRIVER, "2")
    wait_until(lambda: ran(2))
    driver.kill()
    wait_until(lambda: has_ended(ran(2)[0]))
    with pytest.raises(dp.ModelError, match=r"1 of 4.*Timed out"):
        solver({"x": range(4)})


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to a single process")
def test_ctrl_c_ends_the_program_and_keeps_the_finished_runs(start_script, wait_until, has_ended):
    solver = program(WAITS_AT_TWO, cache="runs.db")
    # A shell's background jobs start with the signal ignored.
    handler = "\n    import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    driver = start_script(handler + DRIVER, "60")
    wait_until(lambda: ran(2))
    driver.send_signal(signal.SIGINT)
    assert driver.stdout.read() == "interrupted\n"
    assert has_ended(ran(2)[0])
    Path("go").touch()
    runs = solver.run({"x": range(4)})
    assert (runs.y.tolist(), runs.n_runs) == ([0, 1, 4, 9], 2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: CommandSolver(["no-such-solver", "{{x}}"], read=len),
            "'no-such-solver': not found",
        ),
        (lambda: CommandSolver([sys.executable, "no.py", "{{x}}"], read=len), "'no.py': not found"),
        (lambda: CommandSolver("ccx -i job", read=len), "must be a list"),
        (lambda: program(read="out.dat"), "read must be a function"),
        (lambda: program(template="1"), "No template or argument has"),
        (lambda: program(template="{{x}}\n{{ tt }}", names=["x", "t"]), "line 2: the field 'tt'"),
        (lambda: program(names=["x", "t"]), "No field is filled with 't'"),
        (lambda: program(template="{{ x }} {{ t }}")({"x": 1}), "needs 't'"),
        (lambda: program(template="\n{{ x }"), r"in\.tpl, line 2: this '{{' opens no field"),
        (lambda: program(template="{{ x:%5.2f }}"), "cannot read the field"),
        (lambda: program(template="{{ x:d }}")({"x": [1, 1.5]}), r"cannot write x = 1\.5"),
        (lambda: program(template="{{ x:6.2f }}")({"x": [1, 1e4]}), "does not fit its 6 columns"),
        (lambda: program(templates={"../in.txt": "in.tpl"}), "inside the run's folder"),
        (lambda: program(templates={"in.txt": "none.tpl"}), "does not exist"),
        (lambda: program(fail_on=True), "fail_on takes text"),
        (lambda: program(expect={"/job.sta": "done"}), "inside the run's folder"),
        (lambda: program(template="{{ x:8r }}")({"x": "steel"}), "is no number"),
        (lambda: program(timeout=0), "timeout must be positive"),
        (lambda: program(keep="some"), "keep must be one of"),
    ],
)
def test_a_mistake_is_refused_before_any_run(make, cause):
    with pytest.raises(dp.InputError, match=cause):
        make()
    assert ran() == []


@pytest.mark.parametrize(
    ("form", "x", "cause"),
    [
        (".15e", [2.1e5], "silently read only 20 characters"),
        (".2f", [0.004], r"written as 0\.00"),
        (".3f", [1, 1.0001], "rows 0 and 1 differ in 'x'"),
    ],
)
def test_a_format_that_loses_the_number_gets_a_warning(form, x, cause):
    with pytest.warns(dp.DesignPointWarning, match=cause):
        program(template=f"{{{{ x:{form} }}}}").run({"x": x})


EXITS_WITH_0 = """
    status = " *ERROR in step 1: no convergence" if x == 2 else "JOB COMPLETED"
    print("residual error = 1e-9", status, "y = 0.0" if x == 2 else "y = 5", sep="\\n")
    open("job.sta", "w").write(status)
"""


@pytest.mark.parametrize(
    "check",
    [
        {"fail_on": "*ERROR"},
        {"fail_on": ["FATAL", re.compile(r"^\s*\*ERROR", re.MULTILINE)]},
        {"fail_on": {"absent.msg": "ERROR", "job.sta": "ERROR"}},
        {"fail_on": {"*.sta": "ERROR"}},
        {"expect": "COMPLETED"},
        {"expect": {"job.sta": re.compile("JOB +COMPLETED")}},
    ],
)
def test_an_error_with_exit_status_0_fails_the_run_in_the_programs_own_words(check):
    with pytest.warns(dp.DesignPointWarning, match="1 of 2 runs failed"):
        runs = program(EXITS_WITH_0, **check).run({"x": [1, 2]})
    assert runs.y.tolist() == [5]
    assert runs.failed.loc[1, "message"].startswith("*ERROR in step 1: no convergence")
    assert len(folders()) == 1


def test_a_new_check_judges_the_kept_folders_again():
    options = {"cache": "runs.db", "keep": "all"}
    assert program(EXITS_WITH_0, **options)({"x": [1, 2]}).tolist() == [5, 0]
    with pytest.warns(dp.DesignPointWarning):
        runs = program(EXITS_WITH_0, fail_on="*ERROR", **options).run({"x": [1, 2]})
    assert (runs.y.tolist(), len(ran(1))) == ([5], 1)


@pytest.mark.parametrize(
    "line",
    [
        "*ERROR: too many cutbacks",
        "*** USER FATAL MESSAGE 9050 (SEKRRS)",
        "*** Error 10246 (KEY+246)",
        "--> FOAM FATAL ERROR:",
        "Abaqus Error: Analysis Input File Processor exited with an error.",
        "forrtl: error (65): floating invalid",
    ],
)
def test_a_failure_leads_with_the_programs_error_line(line):
    harmless = "ERROR = 1.0E-05\nrelative error: 0.02\n0 ERRORS\nNO ERROR FOUND"
    with pytest.warns(dp.DesignPointWarning, match="exit status 201"):
        runs = program(f"print({harmless!r})\nprint(' ', {line!r})\nsys.exit(201)").run({"x": 1})
    assert runs.failed.loc[0, "message"].startswith(line)


def test_a_wrong_reader_stops_the_batch_and_loses_no_run():
    with pytest.raises(dp.ModelError, match="does not contain 'wrong'"):
        program(read=read_number("wrong"), cache="runs.db", n_jobs=2).run({"x": range(12)})
    assert len(ran()) <= 4
    assert program(cache="runs.db").run({"x": range(12)}).y.tolist() == [x * x for x in range(12)]
    assert len(ran()) == 12


def test_an_integer_and_a_real_are_one_point_only_if_they_give_one_deck():
    body = "print('y =', int('.' in open('in.txt').read()))"
    bare = program(body, template="{{ x:8 }}")
    with pytest.warns(dp.DesignPointWarning, match=r"no decimal point.*\{\{ x:8r \}\}"):
        assert [bare({"x": x})[0] for x in (210000, 210000.0, 210000)] == [0, 1, 0]
    assert len(ran()) == 2
    real = program(body, template="{{ x:8r }}")
    assert [real({"x": x})[0] for x in (210000, 210000.0)] == [1, 1]
    assert len(ran()) == 3


def test_an_imported_whole_number_serves_either_type_and_must_agree_with_the_store():
    solver = program()
    solver.import_runs({"x": [3], "y": [7]})
    assert [solver({"x": x})[0] for x in (3, 3.0, 4)] == [7, 7, 16]
    with pytest.raises(dp.InputError, match="the store has 16"):
        solver.import_runs({"x": [4], "y": [7]})


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_a_template_that_is_a_script_can_be_started():
    Path("run.tpl").write_text("#!/bin/sh\necho y {{ x }}")
    Path("run.tpl").chmod(0o755)
    solver = CommandSolver(["./run.sh"], templates={"run.sh": "run.tpl"}, read=read_number("y"))
    assert solver({"x": 2.5}).tolist() == [2.5]


def test_a_file_in_a_folder_is_found_by_its_path_and_by_its_bare_name():
    for value, name in enumerate(["system/control", "0/U", "1/U"]):
        Path(name).parent.mkdir()
        Path(name).write_text(str(value + 1))
    body = (
        "print('y', ''.join(open(n).read() for n in ['control', 'system/control', '0/U', '1/U']))"
    )
    assert program(body, files=["system/control", "0/U", "1/U"])({"x": 1})[0] == 1123


def test_a_program_gets_the_environment_of_its_own_batch(monkeypatch):
    solver = program("print('y', os.environ['LICENCE'])")
    for x in (1, 2):
        monkeypatch.setenv("LICENCE", str(x))
        assert solver({"x": x})[0] == x


def test_a_time_limit_spares_what_an_earlier_run_left_at_work(has_ended):
    body = """
        if x == 1:
            server = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(60)"])
            print("y", server.pid)
        else:
            time.sleep(600)
    """
    solver = program(body, timeout=1.5)
    server = psutil.Process(int(solver({"x": 1})[0]))
    with pytest.raises(dp.ModelError, match="Timed out"):
        solver({"x": 2})
    assert not has_ended(server.pid)
    server.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to a single process")
@pytest.mark.parametrize(
    "executor",
    [
        "concurrent.futures.ProcessPoolExecutor(1)",
        "distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None)",
    ],
)
def test_ctrl_c_ends_a_program_on_an_executor(start_script, wait_until, has_ended, executor):
    solver = program(WAITS_AT_TWO, cache="runs.db")
    driver = start_script(f"""
        import concurrent.futures, distributed, signal
        if __name__ == "__main__":
            signal.signal(signal.SIGINT, signal.default_int_handler)
            with {executor} as executor:
                try:
                    solvers.CommandSolver(
                        [sys.executable, "-S", "solve.py"], templates={{"in.txt": "in.tpl"}},
                        read=solvers.read_number("y"), cache="runs.db", executor=executor,
                    ).run({{"x": [2]}})
                except KeyboardInterrupt:
                    pass
    """)
    wait_until(lambda: ran(2))
    driver.send_signal(signal.SIGINT)
    wait_until(lambda: has_ended(ran(2)[0]))
    assert driver.wait(60) == 0
    Path("go").touch()
    assert (solver({"x": 2})[0], len(ran(2))) == (4, 2)
