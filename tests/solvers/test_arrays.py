import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import designpoint as dp
from designpoint import datasets, reliability
from designpoint.solvers import CommandSolver, PythonSolver, read_json, read_store


@pytest.mark.parametrize("kind", [np.array, list, tuple, np.float32])
def test_an_array_gives_an_output_for_each_value(kind):
    y = PythonSolver(lambda x: kind([x, 2 * x, 3 * x]))({"x": [1, 2]})
    assert y.to_dict("list") == {"y[0]": [1, 2], "y[1]": [2, 4], "y[2]": [3, 6]}


def beam(x):
    return {"mass": x, "stress": x / np.arange(1, 4), "tip": np.array([-x])}


def test_arrays_and_numbers_come_back_from_the_store_to_the_last_bit():
    first, second = (PythonSolver(beam, cache="runs.db").run({"x": [0.1, 7]}) for _ in "12")
    names = ["mass", "stress[0]", "stress[1]", "stress[2]", "tip"]
    assert (list(second.y), second.n_runs) == (names, 0)
    assert second.y.loc[0].tolist() == [0.1, 0.1, 0.1 / 2, 0.1 / 3, -0.1]
    assert second.y.equals(first.y)
    assert read_store("runs.db")[names].equals(first.y)


def test_a_buffer_that_the_solver_reuses_does_not_change_earlier_runs():
    buffer = np.zeros(2)

    def solve(x):
        buffer[:] = x
        return buffer

    assert PythonSolver(solve, version=1)({"x": [1, 2]})["y[1]"].tolist() == [1, 2]


def test_100_000_values_take_8_bytes_each():
    def field(x):
        return np.sin(x + np.arange(100_000))

    PythonSolver(field, cache="runs.db", n_jobs=2).run({"x": range(4)})
    assert Path("runs.db").stat().st_size < 1.03 * 4 * 800_000
    assert (PythonSolver(field, cache="runs.db").stored().y.to_numpy()[:, 5].tolist()).count(
        np.sin(7)
    ) == 1


@pytest.mark.parametrize("length", [2, 4])
def test_a_run_whose_array_has_another_length_has_failed(length):
    solver = PythonSolver(lambda x: np.ones(length if x == 1 else 3))
    with pytest.raises(dp.ModelError, match=f"1 of 3.*{length} values of 'y', the others 3"):
        solver({"x": range(3)})


def test_arrays_survive_a_killed_driver(start_script):
    start_script("""
        solver = solvers.PythonSolver(lambda x: [x, -x] if x < 2 else os._exit(1), cache="runs.db")
        solver.run({"x": range(3)})
    """).wait()
    assert read_store("runs.db")["y[1]"].tolist() == [0, -1]


def test_exported_arrays_are_served_beside_new_ones():
    PythonSolver(beam, cache="a.db").run({"x": [3.0]})
    datasets.write_table(read_store("a.db"), "runs.csv")
    solver = PythonSolver(beam)
    assert solver.import_runs("runs.csv") == 1
    runs = solver.run({"x": [3.0, 6.0]})
    assert (runs.n_runs, runs.y["stress[2]"].tolist()) == (1, [1, 2])


def test_an_array_that_was_cut_short_is_refused_as_damage():
    PythonSolver(beam, cache="runs.db").run({"x": 1})
    with closing(sqlite3.connect("runs.db")) as db, db:
        db.execute("UPDATE arrays SET data = substr(data, 9)")
    with pytest.raises(dp.FileFormatError, match="damaged"):
        read_store("runs.db")


def test_a_program_gives_an_array_through_its_reader():
    argv = [sys.executable, "-S", "-c", """open("o", "w").write('{"f": [1, {{ x }}]}')"""]
    assert CommandSolver(argv, read=read_json("o", "f"))({"x": 2.5})["f[1]"].tolist() == [2.5]


def test_an_array_of_margins_is_a_series_system():
    inputs = dp.Inputs({"a": dp.Normal(0, 1), "b": dp.Normal(0, 1)})
    found = reliability.form(PythonSolver(lambda a, b: [3 - a, 4 - b]), inputs)
    assert [found.modes[f"y[{i}]"].beta for i in (0, 1)] == pytest.approx([3, 4])


def test_a_name_that_an_array_has_taken_fails_the_run():
    with pytest.raises(dp.ModelError, match="also names a value of an array"):
        PythonSolver(lambda x: {"s": [1, 2], "s[0]": 5})({"x": 1})
