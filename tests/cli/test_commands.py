import io
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designpoint as dp
from designpoint import solvers, surrogates
from designpoint.cli import main

PLANE = "--model response-surface --degree 1"
GRID = pd.DataFrame([(a, b) for a in range(5) for b in (0, 0.5, 1, 2)], columns=["a", "b"])
RUNS = GRID.assign(load=3 + 2 * GRID["a"] - GRID["b"])


class Answer(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RUNS.to_csv("runs.csv", index=False)
    Path("new.csv").write_text("b,name,a\n1.5,first,0.5\n0.25,second,3.5\n")
    surrogates.save(surrogates.ResponseSurface(degree=1).fit(GRID, RUNS["load"]), "plane.dpm")
    return lambda line: Answer(main(line.split()), *capsys.readouterr())


def test_a_design_has_a_point_in_each_slice_of_each_variable(run):
    line = "design t=-1:3 E=normal:mean=200,cov=0.1 nu=0.3 -n 8 --seed 1"
    table = run(line).table
    assert sorted((table["t"] + 1) // 0.5) == list(range(8))
    assert sorted(stats.norm(200, 20).cdf(table["E"]) * 8 // 1) == list(range(8))
    assert table["nu"].tolist() == pytest.approx([0.3] * 8)
    assert run(line).table.equals(table)


@pytest.mark.parametrize(
    ("method", "rows"),
    [
        ("sobol -n 8", 8),
        ("halton -n 5", 5),
        ("full-factorial --levels 3", 27),
        ("fractional-factorial --resolution 3", 4),
        ("central-composite --kind faced", 8 + 6 + 1),
        ("box-behnken", 12 + 1),
        ("n-plus-one", 4),
    ],
)
def test_each_method_gives_its_textbook_number_of_points_inside_the_box(run, method, rows):
    table = run(f"design a=1:2 b=1:2 c=1:2 --method {method}").table
    assert table.shape == (rows, 3)
    assert ((table >= 1) & (table <= 2)).all(axis=None)


def test_a_constant_does_not_keep_a_factorial_from_its_bounds(run):
    table = run("design a=1:2 nu=0.3 --method full-factorial --levels 2").table
    assert table.to_dict("list") == {"a": [1, 2], "nu": [0.3, 0.3]}


def test_extending_a_design_keeps_the_results_that_were_typed_in(run):
    assert run("design a=0:4 b=0:2 --extend runs.csv -n 3 --out more.xlsx").status == 0
    table = pd.read_excel("more.xlsx")
    pd.testing.assert_frame_equal(table[:20], RUNS, check_dtype=False)
    assert table[20:].isna().sum().to_dict() == {"a": 0, "b": 0, "load": 3}


@pytest.mark.parametrize("model", ["response-surface", "kriging", "chaos"])
def test_a_fitted_model_predicts_in_the_last_column(run, model):
    fitted = run(f"fit runs.csv --target load --model {model} --out m.dpm")
    assert "leave-one-out" in fitted.out
    table = run("predict m.dpm new.csv --std").table
    assert list(table) == ["b", "name", "a", "std_load", "predicted_load"]
    assert table["predicted_load"].tolist() == pytest.approx([2.5, 9.75], rel=1e-3)


def test_several_targets_get_a_column_each(run):
    RUNS.assign(mass=RUNS["a"]).to_csv("two.csv", index=False)
    run(f"fit two.csv --target load --target mass {PLANE} --out m.dpm")
    predictions = run("predict m.dpm new.csv").table.iloc[:, -2:]
    assert predictions.to_numpy() == pytest.approx(np.array([[2.5, 0.5], [9.75, 3.5]]))


@pytest.mark.parametrize(
    "column",
    [
        {"Run no.": range(20, 0, -1)},
        {"specimen": [f"Z{i}" for i in range(20)]},
        *({name: range(1, 21)} for name in ("%eval_id", "StdOrder", "RunOrder")),
        *({name: [1, 0, -1, 1] * 5} for name in ("PtType", "CenterPt")),
        {"Blocks": [1, 2] * 10},
        {"notes": None},
        {"date": range(45352, 45372)},
        *({"tested": day} for day in ("2024-03-01", "01.03.2024", "3/1/24", "1 Mar 2024")),
    ],
    ids=str,
)
def test_labels_and_dates_are_not_taken_for_inputs(run, column):
    RUNS.assign(**column).to_csv("labelled.csv", index=False)
    answer = run(f"fit labelled.csv --target load {PLANE} --out m.dpm")
    assert "of load from a, b, on 20 runs" in answer.out
    assert f"Not used as inputs: {next(iter(column))!r}" in answer.err


def test_a_german_spreadsheet_gives_the_same_predictions(run):
    Path("de.csv").write_text("Prüfung 3\n\nb;name;a\n1,5;first;0,5\n0,25;second;3,5\n", "utf-16")
    assert run("predict plane.dpm de.csv") == run("predict plane.dpm new.csv")


def test_a_column_in_other_capitals_is_taken_with_a_warning_unless_there_is_a_choice(run):
    Path("caps.csv").write_text("A,b,B\n1,1,2\n")
    answer = run("predict plane.dpm caps.csv")
    assert answer.table.iloc[0, -1] == pytest.approx(4)
    assert answer.err == "designpoint: warning: caps.csv has no column 'a'. Taking 'A' for it.\n"


def test_warnings_stay_out_of_the_table_and_name_the_commands_options(run):
    Path("far.csv").write_bytes("a,b,имя\n400,0,x\n".encode("cp1251"))
    answer = run("predict plane.dpm far.csv")
    assert answer.table.iloc[0, -1] == pytest.approx(803)
    encoding, outside = answer.err.splitlines()
    assert encoding.endswith("give --encoding.")
    assert "outside" in outside


def test_a_model_file_is_described_and_gives_back_its_runs(run):
    answer = run("inspect plane.dpm --out again.csv")
    assert answer.out.startswith("ResponseSurface of load from a, b, on 20 runs")
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), RUNS, check_dtype=False)


@pytest.mark.parametrize("source", ["runs.db", "export.csv"])
def test_a_store_is_described_and_its_finished_runs_are_fitted(run, source):
    def solve(a, b):
        return {"load": (3 + 2 * a - b) * (a / a)}

    with pytest.warns(dp.DesignPointWarning):
        solvers.PythonSolver(solve, cache="runs.db", version="coarse").run(GRID)
    described = run("inspect runs.db --out export.csv").out
    for fact in ("solve, version coarse", "16 ok, 4 failed", "4 x ZeroDivisionError"):
        assert fact in described
    line = f"fit {source} --target load {PLANE} --out m.dpm"
    assert "4 of 20 rows have no result" in run(line).err
    assert "from a, b, on 16 runs" in run(f"{line} --skip-empty").out


def test_an_empty_store_is_described(run):
    solvers.PythonSolver(lambda x: x, cache="runs.db")
    assert run("inspect runs.db") == (0, "Run store with 0 runs\n", "")


BAD_FILES = {
    "gap.csv": "a,b,load\n1,2,3\n,2,3\n",
    "units.csv": "a,b,load\n1,2 mm,3\n2,3 mm,4\n",
    "doubt.csv": "a;b\n1.500;2\n",
    "few.csv": "a,b,load\n1,2,3\n2,5,4\n",
    "only.csv": "load\n1\n2\n",
    "cut.dpm": "PK\x03\x04",
    "cut.db": "SQLite format 3\0" + "x" * 200,
}


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "required: COMMAND"),
        ("fit runs.csv --out m.dpm", 2, "required: --target"),
        ("design a=0:1", 2, "needs -n"),
        ("design a=0:1 -n 3 --levels 2", 2, "--levels does not apply"),
        ("design a=0..1 -n 3", 2, "Cannot read the variable"),
        ("design a=normal:mu=1 -n 3", 2, "Cannot read the variable"),
        ("design =0:1 -n 3", 2, "Cannot read the variable"),
        ("design a=normal:mean=1,std=-1 -n 3", 1, "Variable 'a'"),
        ("design a=0:1 a=0:2 -n 3", 1, "given twice"),
        ("design a=0:1 -n 3 --seed -1", 1, "at least 0"),
        ("design a=0:1 -n 3 --out runs.csv", 1, "may hold results"),
        ("design a=0:1 b=0:1 --method full-factorial --levels 2000", 1, "4,000,000 points"),
        ("fit none.csv --target load --out m.dpm", 1, "none.csv"),
        ("fit . --target load --out m.dpm", 1, "Cannot read the table"),
        ("fit runs.csv --target lode --out m.dpm", 1, "no column 'lode'; it has 'a', 'b', 'load'"),
        ("fit runs.csv --target load --out new.csv", 1, "is no model file"),
        ("fit runs.csv --target load --out none/m.dpm", 1, "no folder none"),
        ("fit runs.csv --target load --inputs load --out m.dpm", 2, "both an input and a target"),
        ("fit runs.csv --target load --degree 2 --out m.dpm", 2, "--degree applies"),
        ("fit gap.csv --target load --out m.dpm", 1, "data row 2, column 'a'"),
        ("fit units.csv --target load --out m.dpm", 1, "'2 mm' is no finite number"),
        ("fit only.csv --target load --out m.dpm", 1, "no column of inputs"),
        ("fit few.csv --target load --model response-surface --out m.dpm", 1, "terms"),
        ("predict plane.dpm doubt.csv", 1, "--decimal '.' or --decimal ','"),
        ("predict plane.dpm only.csv", 1, "no column 'a', 'b'"),
        ("predict new.csv plane.dpm", 1, "new.csv"),
        ("predict cut.dpm new.csv", 1, "cut.dpm"),
        ("inspect runs.csv", 1, "neither a model file nor a run store"),
        ("inspect cut.db", 1, "damaged"),
        ("inspect none.db", 1, "none.db"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, line, status, cause):
    for name, content in BAD_FILES.items():
        Path(name).write_text(content)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    answer = run(line)
    assert (answer.status, answer.out, answer.err.count("\n")) == (status, "", 1)
    assert answer.err.startswith("designpoint: error: ")
    assert cause in answer.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_real_process_writes_utf_8_and_minds_no_reader_that_leaves_early():
    command = [sys.executable, "-m", "designpoint", "design", "σ=0:1", "-n", "20000"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # What Windows gives a program whose output is redirected.
    with subprocess.Popen(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, **pipes) as job:
        assert job.stdout.readline().decode().strip() == "σ"
        job.stdout.close()
        assert (job.stderr.read(), job.wait()) == (b"", 0)
