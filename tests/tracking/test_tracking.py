"""Tracking against real SQLite stores, read back with MLflow's own client where it matters."""

import json
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import designpoint as dp
from designpoint import doe, optimization, reliability, solvers, surrogates, tracking

INPUTS = dp.Inputs({"R": dp.Normal(mean=200, std=12), "S": dp.Normal(mean=140, std=16)})
X = doe.latin_hypercube(INPUTS, 12, rng=0)


def margin(x):
    return x["R"] - x["S"]


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    """Creating MLflow's tables is slow, so it is done once and the file is copied."""
    path = tmp_path_factory.mktemp("empty") / "mlflow.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path.parent)
        mlflow.MlflowClient(f"sqlite:///{path}").search_experiments()
    return path


@pytest.fixture(autouse=True)
def client(empty_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    shutil.copy(empty_store, "mlflow.db")
    return mlflow.MlflowClient(f"sqlite:///{tmp_path / 'mlflow.db'}")


def files(run):
    return Path("mlruns", run.id, "artifacts")


def last():
    return tracking.past_runs().iloc[-1]


def test_a_whole_study_comes_back():
    with tracking.run("bar", name="first", seed=7) as run:
        tracking.log(INPUTS)
        design = tracking.log(doe.latin_hypercube(INPUTS, 12, rng=run.seed), "design")
        runs = tracking.log(solvers.PythonSolver(lambda R, S: R - S).run(design))
        model = tracking.log(surrogates.ResponseSurface(1).fit(runs.X, runs.y))
        tracking.log(reliability.form(model, INPUTS))
    row = last()
    facts = ["run_id", "experiment", "name", "status", "seed", "surrogate/kind"]
    assert list(row[facts]) == [run.id, "bar", "first", "FINISHED", 7, "ResponseSurface"]
    assert_allclose(list(row[["form/beta", "surrogate/validation/r2"]]), [3, 1], rtol=1e-6)
    assert row["form/design_point/R"] == pytest.approx(200 - 3 * 0.6 * 12)
    assert_allclose(pd.read_csv(files(run) / "design.csv"), design)
    assert_allclose(pd.read_csv(files(run) / "runs.csv")[["R", "S"]], design)
    assert json.loads((files(run) / "form.json").read_text())["beta"] == pytest.approx(3)
    assert_array_equal(tracking.load_surrogate(run.id)(X), model(X))


def test_a_history_becomes_steps(client):
    problem = optimization.Problem(
        design={"d": (11, 30)},
        inputs=lambda v: dp.Inputs(
            {"R": dp.Normal(mean=10 * v["d"], std=v["d"]), "S": dp.Normal(mean=100, std=10)}
        ),
        cost=lambda v: v["d"],
        limit_state=margin,
    )
    with tracking.run() as run:
        found = tracking.log(optimization.minimize_cost(problem, beta=3, start={"d": 30}))
    steps = client.get_metric_history(run.id, "optimization/history/cost")
    assert len(steps) > 1
    assert_allclose([m.value for m in sorted(steps, key=lambda m: m.step)], found.history["cost"])
    assert last()["optimization/cost"] == pytest.approx(15.5451, abs=1e-3)


def test_awkward_names_and_values_are_logged_sensibly():
    matrix, y = np.arange(3600.0).reshape(60, 60), {"stress [MPa]": X["R"], "stress (MPa)": X["S"]}
    with tracking.run() as run:
        tracking.log({"stiffness": matrix, "R^2": 0.5, "mesh": {"size": 2}, "name": "x" * 7000})
        tracking.log(surrogates.ResponseSurface(1).fit(X, pd.DataFrame(y)))
        tracking.log(reliability.monte_carlo(lambda x: margin(x) + 1e3, INPUTS, n=100, rng=0), "mc")
    row = last()
    assert (row["R_2"], row["mesh/size"], row["mc/beta"]) == (0.5, 2, np.inf)
    assert row["surrogate/validation/r2/stress MPa"] == pytest.approx(1)
    assert row["surrogate/validation/r2/stress MPa_2"] == pytest.approx(1)
    assert_array_equal(np.loadtxt(files(run) / "stiffness.csv", delimiter=","), matrix)
    assert (files(run) / "name.txt").read_text() == "x" * 7000


def test_nothing_logged_twice_is_overwritten(client):
    with tracking.run() as run:
        for k in (1, 2):
            tracking.log({"mesh": k})
            tracking.log(10 * k, "mass")
            tracking.log(surrogates.ResponseSurface(1).fit(X, k * X["R"].rename("g")))
    assert list(last()[["mesh", "mesh_2", "mass"]]) == [1, 2, 20]
    assert [m.value for m in client.get_metric_history(run.id, "mass")] == [10, 20]
    assert_allclose(tracking.load_surrogate(run.id, "surrogate_2")(X), 2 * X["R"])
    with pytest.raises(dp.DesignPointError, match="'surrogate', 'surrogate_2'"):
        tracking.load_surrogate(run.id)


def test_files_remarks_and_a_drawn_seed_are_kept(client):
    Path("deck.inp").write_text("*NODE")
    with tracking.run() as run:
        tracking.log(Path("deck.inp"))
        tracking.log("Coarse mesh.")
        seed = run.seed
    assert (files(run) / "deck.inp").read_text() == "*NODE"
    assert client.get_run(run.id).data.tags["mlflow.note.content"] == "Coarse mesh."
    assert last()["seed"] == seed == run.seed


def test_the_best_of_a_comparison_loads():
    with tracking.run() as run:
        tracking.log(surrogates.compare([surrogates.ResponseSurface(1)], X, margin(X)))
    assert_allclose(tracking.load_surrogate(run.id)(X), margin(X))


def test_an_error_in_the_study_passes_through_and_marks_the_run():
    with pytest.raises(ZeroDivisionError), tracking.run():
        tracking.log(1 / (tracking.log(3, "mass") - 3), "ratio")
    assert list(last()[["status", "mass"]]) == ["FAILED", 3]


def test_a_study_that_waits_for_runs_has_not_failed():
    with pytest.raises(dp.RunsPending), tracking.run():
        dp.solvers.ManualSolver("runs.csv", names="t", outputs="load")({"t": 1.0})
    assert last()["status"] == "KILLED"


def test_the_users_tracking_uri_is_respected(tmp_path, monkeypatch):
    (tmp_path / "team").mkdir()
    shutil.copy("mlflow.db", "team/all.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///team/all.db")
    with tracking.run() as run:
        tracking.log(X)
    assert list(tracking.past_runs()["run_id"]) == [run.id]
    assert (tmp_path / "team" / files(run) / "table.csv").is_file()
    assert tracking.past_runs(uri="mlflow.db").empty


def test_a_dead_server_loses_nothing():
    model = surrogates.ResponseSurface(1).fit(X, margin(X))
    # The port is ours while it is bound, and refuses connections since nothing listens.
    with socket.socket() as ours, pytest.warns(dp.DesignPointWarning, match="Tracking failed"):  # noqa: PT031
        ours.bind(("127.0.0.1", 0))
        with tracking.run(uri=f"http://127.0.0.1:{ours.getsockname()[1]}") as run:
            assert tracking.log(model) is model
    assert run.id is None
    [kept] = Path("untracked").glob("*/surrogate.dpm")
    assert_array_equal(surrogates.load(kept)(X), model(X))


def test_a_store_that_breaks_midway_loses_nothing():
    with pytest.warns(dp.DesignPointWarning), tracking.run() as run:  # noqa: PT031
        with closing(sqlite3.connect("mlflow.db")) as database:
            database.execute("DROP TABLE metrics")
        found = tracking.log(reliability.form(margin, INPUTS))
    assert json.loads(Path("untracked", run.id, "form.json").read_text())["beta"] == found.beta


@pytest.mark.parametrize(
    ("thing", "words"),
    [(3.2, "needs a name"), (Path("gone.txt"), "gone.txt"), (surrogates.Kriging(), "not fitted")],
)
def test_what_cannot_be_logged_is_a_warning(thing, words):
    with tracking.run(), pytest.warns(dp.DesignPointWarning, match=words):
        assert tracking.log(thing) is thing


def test_logging_outside_a_run_is_a_warning():
    with pytest.warns(dp.DesignPointWarning, match="Nothing was recorded"):
        assert tracking.log(X) is X


def test_what_is_not_there_is_named():
    with pytest.raises(dp.InputError, match=r"typo\.db"):
        tracking.past_runs(uri="typo.db")
    assert not Path("typo.db").exists()
    with pytest.raises(dp.DesignPointError, match="no experiment 'typo'"):
        tracking.past_runs("typo")
    with pytest.raises(dp.DesignPointError, match="'typo' cannot be read"):
        tracking.load_surrogate("typo")
