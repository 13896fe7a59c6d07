"""Stores that earlier releases wrote. Their files are never remade: a new format adds a new one."""

import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, reliability, surrogates
from designpoint.solvers import CommandSolver, PythonSolver, read_number, read_store
from designpoint.solvers._store.fingerprint import fingerprint

MODELS = Path(__file__).parents[1] / "surrogates" / "data" / "format-1"
POINTS = {"span": [0.1 + 0.2, 2.0, 5.0], "n": [1, 2, 3], "steel": ["S235", "S355 µ", "S235"]}


@pytest.fixture(params=["format-1.db"])
def store(request):
    return shutil.copy(Path(__file__).with_name("data") / request.param, "runs.db")


def beam(span, n, steel):
    return {"moment": span**2 / 8, "share": span / n if span else float("nan")}


def program(store):
    Path("in.tpl").write_bytes(b"{{ x }}\n")
    argv = [sys.executable, "-S", "-c", "print('y =', float(open('in').read()) ** 2)"]
    return CommandSolver(argv, templates={"in": "in.tpl"}, read=read_number("y"), cache=store)


def test_every_run_is_listed(store):
    table = read_store(store)
    assert table["status"].tolist() == ["ok", "ok", "failed", "ok", "ok", "ok"]
    assert table["attempts"].tolist() == [1, 1, 1, 0, 1, 1]
    assert table["version"][:4].tolist() == ["beam-1"] * 4


def test_results_are_served_by_their_label_and_new_ones_added(store):
    solver = PythonSolver(beam, cache=store, version="beam-1")
    runs = solver.run(POINTS)
    assert (runs.n_runs, runs.y["moment"].tolist()) == (0, [s**2 / 8 for s in POINTS["span"]])
    assert solver.run(POINTS | {"n": 3}).n_runs == 2
    assert solver.stored().failed["span"].tolist() == [0]


def test_an_upgrade_does_not_change_the_fingerprint_of_a_program(store):
    runs = program(store).run({"x": [1.5, -3]})
    assert (runs.n_runs, runs.y.tolist()) == (0, [2.25, 9])


def format_version(store):
    with closing(sqlite3.connect(store)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_reading_leaves_a_store_as_it_is_and_writing_migrates_it_whole(store):
    before, table = Path(store).read_bytes(), read_store(store)
    PythonSolver(beam, cache=store, version="beam-1").run(POINTS)
    assert (Path(store).read_bytes(), format_version(store)) == (before, 1)
    PythonSolver(lambda t: [t, 2 * t], cache=store).run({"t": 4.0})
    after = read_store(store)
    assert format_version(store) == 2
    assert after.loc[6, ["y[0]", "y[1]"]].tolist() == [4, 8]
    assert after[table.columns][:6].equals(table)


@pytest.fixture
def killed():
    """A store of format 1 with the journal of a killed driver."""
    for path in Path(__file__).with_name("data").glob("format-1-killed.db*"):
        shutil.copy(path, ".")
    return "format-1-killed.db"


def test_an_old_journal_is_taken_in(killed):
    assert read_store(killed).query("version == 'square'")["y"].tolist() == [0, 1, 4]


def test_an_array_that_was_refused_can_be_run_again(killed):
    solver = PythonSolver(lambda x: np.arange(3) * x, cache=killed, version="curve")
    assert solver.retry_failed().y.to_numpy().tolist() == [[0, 2, 4]]


def test_an_old_run_is_served_only_for_the_deck_that_it_had(killed):
    Path("in.tpl").write_bytes(b"{{ x:8 }}\n")
    argv = [sys.executable, "-S", "-c", "print('y =', int('.' in open('in').read()))"]
    solver = CommandSolver(argv, templates={"in": "in.tpl"}, read=read_number("y"), cache=killed)
    with pytest.warns(dp.DesignPointWarning, match="no decimal point"):
        batches = [solver.run({"x": x}) for x in (1, 2.0, 1.0, 2, 1.0, 2)]
    assert [runs.y[0] for runs in batches] == [0, 1, 1, 0, 1, 0]
    assert [runs.n_runs for runs in batches] == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("name", "values"), [("with_inputs", [3.0, 6.0]), ("with_surrogate", [2.0, 4.0])]
)
def test_runs_of_a_function_that_uses_our_objects_are_offered_by_their_version(name, values):
    """Release efed922 digested such objects with their private classes."""
    inputs = dp.Inputs({"a": dp.Normal(1, 2), "k": 3})
    model = surrogates.load(MODELS / "Kriging.dpm")

    def with_inputs(x):
        return x * inputs["k"]

    def with_surrogate(x):
        return x * model.n_features_in_

    function, points = locals()[name], {"x": [1.0, 2.0]}
    store = shutil.copy(Path(__file__).with_name("data") / "format-1-objects.db", "runs.db")
    with pytest.warns(dp.DesignPointWarning, match=name) as caught:
        PythonSolver(function, cache=store).run({"x": [1.0]})
    offered = re.search(rf"\({name}\).*version='(\w+)'", str(caught[0].message))[1]
    runs = PythonSolver(function, cache=store, version=offered).run(points)
    assert (runs.n_runs, runs.y.tolist()) == (0, values)


RESULT = {"method": "FORM", "n_calls": 1, "n_runs": 0, "pf": 0.5, "beta": 0.0}


@pytest.mark.parametrize(
    ("thing", "digest"),
    [
        (dp.Normal(1, 2), "d3a760b04bbf33eb"),
        (composites.Material(100.0, 10.0, 5.0, 0.25), "340f39081d79551f"),
        ([reliability.form], "b810ee50bbfaaca8"),  # As a solver's function reaches it.
        ([reliability.monte_carlo], "d863af80c46b0869"),
        (reliability.ReliabilityResult(**RESULT, status="converged"), "08a389de12287f97"),
        (dp.Inputs({"a": dp.Normal(1, 2), "k": 3}), "6f5971c252f6c9a9"),
        (surrogates.load(MODELS / "Kriging.dpm"), "5f1a6ab497c9b414"),
        (surrogates.load(MODELS / "PolynomialChaos.dpm"), "78d54ef352a03ca1"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_our_objects_keep_the_digests_that_stores_hold(thing, digest):
    assert fingerprint(thing).digest.startswith(digest)


def test_an_old_run_with_an_integer_is_offered_after_a_change(killed):
    argv = [sys.executable, "-S", "-c", "print('y = 7')", "{{ x }}"]
    solver = CommandSolver(argv, read=read_number("y"), cache=killed)
    with pytest.warns(dp.DesignPointWarning, match="holds 1 of these points from another version"):
        assert solver({"x": 1})[0] == 7
