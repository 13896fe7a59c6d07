"""A user who solves elsewhere, and keeps the table in a spreadsheet."""

import io
import math
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import special

import designpoint as dp
from designpoint import datasets, doe, optimization, reliability
from designpoint.solvers import ManualSolver, PythonSolver, read_store

POINTS = pd.DataFrame({"E": [210345.678912345, 198765.4321], "t": [1 / 3, 2 / 3]})
MORE = pd.concat([POINTS, pd.DataFrame({"E": [2.5e5], "t": [0.125]})], ignore_index=True)


def plate(path="runs.csv", **options):
    return ManualSolver(path, **{"names": ["E", "t"], "outputs": "load"} | options)


def pending(solver, points=POINTS):
    with pytest.raises(dp.RunsPending) as caught:
        solver(points)
    return caught.value


def enter(*loads, path="runs.csv"):
    """Type into the last column."""
    header, *lines = Path(path).read_text().splitlines()
    rows = [f"{line.rpartition(',')[0]},{load}" for line, load in zip(lines, loads, strict=True)]
    Path(path).write_text("\n".join([header, *rows]))


def solve_overnight(path, model, digits=10):
    """Round and shuffle the table, and fill in what it lacks from the rounded inputs."""
    table = datasets.read_table(path)
    table = table.map(lambda value: float(f"{value:.{digits}g}")).sample(frac=1, random_state=0)
    output, empty = table.columns[-1], table[table.columns[-1]].isna()
    table.loc[empty, output] = np.asarray(model(table[empty]))
    datasets.write_table(table, path)


def study(script, model, path="runs.csv", digits=10):
    """Return the script's answer, and how many runs it asked for each night."""
    nights = []
    while len(nights) < 100:
        try:
            return script(), nights
        except dp.RunsPending as waiting:
            nights.append(len(waiting.points))
            solve_overnight(path, model, digits)
    raise AssertionError("The study does not advance.")


def test_the_first_call_writes_the_points_and_says_what_to_do():
    waiting = pending(plate(), pd.concat([POINTS, POINTS]).assign(other=0))
    assert waiting.path == Path("runs.csv").absolute()
    assert waiting.points.equals(POINTS.set_axis([1, 2]))
    table = datasets.read_table("runs.csv")
    assert table.equals(pd.DataFrame({"run": [1, 2], **POINTS, "load": math.nan}))
    assert "runs 1 to 2. Solve these, enter 'load'" in str(waiting)
    assert pickle.loads(pickle.dumps(waiting)).path == waiting.path
    before = Path("runs.csv").read_bytes()
    assert pending(plate()).points.index.tolist() == [1, 2]
    assert Path("runs.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("text", "encoding", "added"),
    [
        (
            "run,E,t,load\n2,198765,0.666667,22\n1,210346,0.333333,11.5",
            "ascii",
            "\n3,250000.0,0.125,\n",
        ),
        (
            'run,E,t,load\n1,"210,345.68",0.33,11.5\n'.replace("0.33", "0.333")
            + "2,1.99E+05,0.667,22\n",
            "ascii",
            "3,250000.0,0.125,\n",
        ),
        (
            "Prüfung\r\n\r\nload;wer;t;E;run\r\nkN;;mm;MPa;\r\n11,5;Jö;0,3333;210.345,68;1\r\n"
            "22;;0,6667;198.765;2\r\n",
            "cp1252",
            ";;0,125;250000,0;3\r\n",
        ),
        (
            "run\tE\tt\tload\n1.0\t210346\t.3333\t11.5\n2.0\t198765\t.6667\t22\n",
            "utf-16",
            "3\t250000.0\t0.125\t\n",
        ),
    ],
)
def test_results_match_by_run_number_and_new_rows_follow_the_users_form(text, encoding, added):
    pending(plate())
    Path("runs.csv").write_bytes(text.encode(encoding))
    runs = plate().run(POINTS)
    assert (runs.y.tolist(), runs.n_runs) == ([11.5, 22], 2)
    assert runs.X.equals(POINTS)
    assert pending(plate(), MORE).points.index.tolist() == [3]
    assert Path("runs.csv").read_bytes() == (text + added).encode(encoding)


@pytest.mark.parametrize("blank", ["", "NaN", "#N/A", "running", "-"])
def test_a_half_filled_table_keeps_its_results_and_waits_for_the_rest(blank):
    pending(plate())
    enter(11, blank)
    assert pending(plate()).points.index.tolist() == [2]
    assert plate().stored().y.tolist() == [11]
    assert len(datasets.read_table("runs.csv", text="load")) == 2


def test_a_run_waits_for_all_of_its_outputs():
    pending(solver := plate(outputs=["mass", "load"]))
    enter(11, "failed")
    assert pending(solver).points.index.tolist() == [1]
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace(",,11", ",5,11"))
    assert solver(POINTS[:1]).to_dict("list") == {"mass": [5], "load": [11]}


@pytest.mark.parametrize("word", ["failed", "FAIL", "Diverged at step 3", "error: mesh", "timeout"])
def test_a_cell_may_say_that_a_run_failed_until_it_is_run_again(word):
    pending(solver := plate())
    enter(11, word)
    with pytest.raises(dp.ModelError, match=f"1 of 2 runs failed.*{word}"):
        solver(POINTS)
    with pytest.raises(dp.RunsPending, match="run 2"):
        solver.retry_failed()
    enter(11, "")
    assert pending(solver).points.index.tolist() == [2]
    enter(11, 22)
    assert solver(POINTS).tolist() == [11, 22]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.3333333333333333", "0.3", "row 2, column 't': '0.3' was edited: run 1 is at t = 0.333"),
        ("0.3333333333333333", "0.3339", "was edited"),
        ("0.3333333333333333", "", "was edited"),
        ("\n1,", "\n2,", "row 2, column 'E'.*was edited"),
        (",22", ",22 kN", "row 3, column 'load': '22 kN' is not a number"),
        (",22", ",#DIV/0!", "is not a number"),
        (",22", ',"2,200"', "'2,200' is ambiguous"),
        (",22", ",22,5", "more cells than the header, and 22,5 at 'load'"),
        (",22", ",22\n2,198765.4321,0.666667,23", "rows 3 and 4 are the same run"),
        ("load", "Last", "has no column 'load'"),
        ("load", "load,load", "two columns 'load'"),
        (",22", ',"22', "a quote is opened"),
    ],
)
def test_a_doubtful_table_is_refused_and_left_alone(old, new, cause):
    pending(plate())
    enter(11, 22)
    Path("runs.csv").write_text(text := Path("runs.csv").read_text().replace(old, new))
    with pytest.raises(dp.FileFormatError, match=cause):
        plate()(MORE)
    assert Path("runs.csv").read_text() == text
    assert read_store("runs.csv.db").empty


def test_a_result_keeps_its_first_digits_and_follows_a_correction():
    pending(solver := plate())
    enter(11.23456789, 22)
    assert solver(POINTS).tolist() == [11.23456789, 22]
    enter(11.235, 22)
    assert solver(POINTS).tolist() == [11.23456789, 22]
    enter(11.235, 22.04)
    with pytest.warns(dp.DesignPointWarning, match="results of run 2 have changed"):
        assert solver(POINTS).tolist() == [11.23456789, 22.04]
    enter("", 22.04)
    with pytest.warns(dp.DesignPointWarning, match="run 1 are no longer in runs.csv"):
        assert solver(POINTS).tolist() == [11.23456789, 22.04]


def test_a_small_result_may_lose_its_digits_only_with_the_rest_of_its_column():
    pending(solver := plate(), MORE)
    enter(0.4, 712.34, 823.45)
    solver(MORE)
    enter(0, 712, 823)
    assert solver(MORE)[0] == 0.4
    enter(0, 712.34, 823.45)
    with pytest.warns(dp.DesignPointWarning, match="run 1 have changed"):
        assert solver(MORE)[0] == 0


def test_a_table_and_its_store_may_be_renamed_and_a_lost_store_is_noticed():
    pending(plate())
    solve_overnight("runs.csv", lambda x: 11 * x["run"], digits=4)
    for suffix in ("csv", "csv.db"):
        Path(f"runs.{suffix}").rename(f"other.{suffix}")
    assert plate("other.csv")(POINTS).tolist() == [11, 22]
    Path("other.csv.db").unlink()
    assert "also has runs 1 to 2" in str(pending(plate("other.csv")))


def test_a_test_updates_the_solvers_only_output_by_its_name():
    inputs = dp.Inputs({"E": dp.Normal(100, 1), "t": 1.0})
    options = {"observed": {"load": 103}, "errors": {"load": (-0.1, 0.1)}, "n": 40}
    found, _ = study(
        lambda: reliability.update_by_test(plate(), inputs, **options), lambda x: x["E"]
    )
    assert abs(found.posterior.mean["load_error"]) == pytest.approx(0.03, abs=0.003)


def test_rows_that_a_spreadsheet_saved_over_come_back_with_their_numbers():
    pending(plate())
    enter(11, 22)
    held = Path("runs.csv").read_text()
    pending(plate(), MORE)
    Path("runs.csv").write_text(held)
    assert pending(plate(), MORE).points.index.tolist() == [3]
    enter(11, 22, 33)
    assert plate()(MORE).tolist() == [11, 22, 33]


@pytest.mark.parametrize(("path", "lock"), [("a.csv", ".~lock.a.csv#"), ("a.xlsx", "~$a.xlsx")])
def test_a_table_that_is_open_in_a_spreadsheet_is_not_written(path, lock):
    pending(plate(path))
    before = Path(path).read_bytes()
    Path(lock).touch()
    assert "it is open in a spreadsheet" in str(pending(plate(path), MORE))
    assert Path(path).read_bytes() == before
    Path(lock).unlink()
    pending(plate(path), MORE)
    assert datasets.read_table(path)["run"].tolist() == [1, 2, 3]


def save_with_values(book, values):
    """Save as a spreadsheet does, with each formula's value."""
    book.save(unsaved := io.BytesIO())
    values = iter(values)
    with zipfile.ZipFile(unsaved) as old, zipfile.ZipFile("runs.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            text = re.sub("</f><v( ?/|></v)>", lambda _: f"</f><v>{next(values)}</v>", text)
            new.writestr(name, text)


@pytest.mark.parametrize(("formula", "values"), [("=E{}*1000", [11, 0]), ("=E{}-5", [11, -5])])
def test_a_formula_that_is_filled_down_gives_no_results_ahead_of_its_data(formula, values):
    pending(plate("runs.xlsx"))
    sheet = openpyxl.load_workbook("runs.xlsx").active
    sheet["E1"], sheet["E2"], sheet["D2"], sheet["D3"] = "raw", 16, *map(formula.format, (2, 3))
    save_with_values(sheet.parent, values)
    assert pending(plate("runs.xlsx")).points.index.tolist() == [2]


def test_a_workbook_keeps_its_other_sheets_formats_and_the_values_of_its_formulas():
    pending(plate("runs.xlsx"))
    book = openpyxl.load_workbook("runs.xlsx")
    sheet = book.active
    sheet.insert_cols(1)
    sheet["A1"], sheet["A2"], sheet["E2"], sheet["E3"] = "note", "a < b", 11, "=2*E2"
    for row in range(1, 9):
        sheet.cell(row, 5).number_format = "0.0"
    book.create_sheet("sums", 0).append([1, 2])
    book.save("runs.xlsx")
    with pytest.raises(dp.FileFormatError, match="no saved value"):
        plate("runs.xlsx")(POINTS)
    save_with_values(book, [22])
    pending(plate("runs.xlsx"), MORE)
    assert plate("runs.xlsx")(POINTS).tolist() == [11, 22]
    book = openpyxl.load_workbook("runs.xlsx")
    assert book.sheetnames == ["sums", "table"]
    assert [book["table"][at].value for at in ("A2", "E3", "B4", "D4")] == [
        "a < b",
        "=2*E2",
        3,
        0.125,
    ]
    assert book["table"]["E8"].number_format == "0.0"


@pytest.mark.parametrize("path", ["runs.csv", "runs.tsv", "runs.xlsx"])
def test_text_whole_numbers_and_switches_make_the_round_trip(path):
    points = pd.DataFrame({"steel": ["=S355, µ", "a<b;", "007"], "n": [3, 4, 5], "on": True})
    solver = ManualSolver(path, names=points.columns, outputs="y")
    for n in (1, 2, 3):
        pending(solver, points[:n])
    datasets.write_table(datasets.read_table(path, text="steel").assign(y=[7, 8, 9]), path)
    assert solver(points).tolist() == [7, 8, 9]


def test_a_table_without_its_store_is_known_by_its_inputs():
    pending(plate())
    solve_overnight("runs.csv", lambda x: 11 * x["run"])
    Path("runs.csv.db").unlink()
    assert pending(plate(), MORE[::-1]).points.index.tolist() == [3]
    assert plate()(POINTS).tolist() == [11, 22]


def test_a_store_without_its_table_serves_its_runs_and_says_so():
    pending(plate())
    enter(11, 22)
    plate()(POINTS)
    Path("runs.csv").unlink()
    with pytest.warns(dp.DesignPointWarning, match="runs.csv is gone"):
        assert plate()(POINTS).tolist() == [11, 22]


def test_tables_share_a_store_and_the_study_can_move():
    for folder, load in (("coarse", 1), ("fine", 2)):
        pending(plate(f"old/{folder}/runs.csv", cache="old/runs.db"))
        enter(load, load, path=f"old/{folder}/runs.csv")
    Path("old").rename("new")
    solvers = [plate(f"new/{name}/runs.csv", cache="new/runs.db") for name in ("coarse", "fine")]
    assert [solver(POINTS)[0] for solver in solvers] == [1, 2]


def test_imported_runs_are_not_asked_for():
    assert plate().import_runs(POINTS.assign(load=[11, 22], run=[7, 8])) == 2
    assert pending(plate(), MORE).points["t"].tolist() == [0.125]


def test_a_script_that_draws_new_points_each_time_is_told_to_use_a_seed():
    space = {"E": (1, 2), "t": (1, 2)}
    assert "seed" not in str(pending(plate(), doe.latin_hypercube(space, 2)))
    enter(11, 22)
    assert "give it a seed" in str(pending(plate(), doe.latin_hypercube(space, 2)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"names": ["run", "t"]}, "lists a name twice"),
        ({"outputs": ["t"]}, "lists a name twice"),
        ({"outputs": []}, "outputs must be"),
        ({"path": "runs.xls"}, "must be a .csv"),
        ({"cache": "runs.csv"}, "another file"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(dp.InputError, match=cause):
        plate(**options)


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}])
def test_a_function_that_waits_for_a_manual_solver_has_not_failed(options):
    inner = plate()
    outer = PythonSolver(lambda E, t: 2 * inner({"E": E, "t": t})[0], cache="o.db", **options)
    assert len(pending(outer, MORE).points) == 3
    assert outer.stored().failed.empty
    solve_overnight("runs.csv", lambda x: x["t"])
    assert outer(MORE).tolist() == pytest.approx(2 * MORE["t"])


def test_a_model_that_catches_every_exception_cannot_make_failures_of_pending_runs():
    def guarded(x):
        try:
            return plate()(x)
        except Exception:
            return np.full(len(x), np.nan)

    inputs = dp.Inputs({"E": dp.Normal(0, 1), "t": dp.Normal(0, 1)})
    with pytest.raises(dp.RunsPending):
        reliability.monte_carlo(guarded, inputs, n=20, on_nan="skip")


def test_active_learning_gives_the_linked_answer_in_few_nights_without_a_seed():
    case = datasets.reliability_problems()["four-branch"]

    def script():
        solver = ManualSolver("runs.csv", names=case.inputs, outputs="g")
        return reliability.active_learning(lambda x: solver(x), case.inputs, batch_size=8)

    found, nights = study(script, case.limit_state)
    linked = reliability.active_learning(case.limit_state, case.inputs, batch_size=8, rng=0)
    assert found.converged
    assert found.beta == pytest.approx(linked.beta, abs=0.01)
    assert found.beta == pytest.approx(-special.ndtri(case.pf), rel=0.015)
    assert len(nights) <= 10
    assert {n % 8 for n in nights} == {0}


def buckling_load(x):
    return 3.8 * x["E"] * x["t"] ** 2


def scatter(design):
    return {
        "E": dp.LogNormal(mean=2.1e5, cov=0.05),
        "t": dp.Normal(mean=design["t"], cov=0.02),
        "P": dp.Gumbel(mean=5.0e5, cov=0.1),
    }


def thinnest(load, **options):
    problem = optimization.Problem(
        design={"t": (0.5, 2.0)},
        inputs=scatter,
        cost=lambda design: design["t"],
        limit_state=lambda x: load(x) - x["P"],
    )
    return optimization.minimize_cost(problem, beta=3.5, **options)


@pytest.mark.parametrize(("target", "path"), [("form", "runs.xlsx"), ("probability", "runs.csv")])
def test_the_optimiser_gives_the_linked_answer_in_few_nights(target, path):
    options = {"target": target, "batch_size": 8}
    found, nights = study(lambda: thinnest(plate(path), **options), buckling_load, path)
    assert (found.converged, found.feasible) == (True, True)
    assert found.cost == pytest.approx(thinnest(buckling_load, **options).cost, rel=1e-3)
    assert len(nights) <= 12


@pytest.mark.parametrize(
    "analysis",
    [
        lambda g, inputs: reliability.form(g, inputs).beta,
        lambda g, inputs: reliability.sorm(g, inputs).beta,
        lambda g, inputs: reliability.importance_sampling(g, inputs, target_cov=0.2).beta,
        lambda g, inputs: reliability.subset_simulation(g, inputs, max_calls=600).beta,
        lambda g, inputs: reliability.monte_carlo(g, inputs, n=300).beta,
        lambda g, inputs: reliability.failure_probability(g, inputs, max_calls=60).beta,
    ],
)
def test_any_analysis_advances_to_its_answer(analysis):
    inputs = dp.Inputs({"E": dp.Normal(120, 12), "t": dp.Normal(90, 16)})
    beta, _ = study(lambda: analysis(plate(), inputs), lambda x: x["E"] - x["t"])
    assert beta == pytest.approx(1.5, abs=0.3)


def test_each_night_may_be_a_new_process(start_script, monkeypatch):
    source = """
        import designpoint as dp
        solver = solvers.ManualSolver("runs.csv", names=["a", "b"], outputs="g")
        inputs = dp.Inputs({"a": dp.Normal(0, 1), "b": dp.Gumbel(0, 1)})
        try:
            print(dp.reliability.active_learning(solver, inputs, batch_size=8).status)
        except dp.RunsPending as waiting:
            print(*waiting.points.index[[0, -1]])
    """
    said = []
    for seed in "123":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        said.append(start_script(source).stdout.read().strip())
        solve_overnight("runs.csv", lambda x: 4 - x["a"] - x["b"] / 2)
    assert said == ["1 16", "17 24", "converged"]


def test_functions_of_different_manual_solvers_do_not_share_their_results():
    def doubled(inner):
        return PythonSolver(lambda E, t: 2 * inner({"E": E, "t": t})[0], cache="outer.db")

    for path, load in (("coarse.csv", 1), ("fine.csv", 2)):
        pending(plate(path))
        enter(load, load, path=path)
    assert doubled(plate("coarse.csv"))(POINTS)[0] == 2
    with pytest.warns(dp.DesignPointWarning, match="another version"):
        assert doubled(plate("fine.csv"))(POINTS)[0] == 4
