"""Budgets, interruptions, failed runs and mistakes."""

import numpy as np
import pandas as pd
import pytest

from designpoint import InputError, Inputs, ModelError, Normal, datasets, doe, solvers
from designpoint.optimization import Problem, cost_curve, maximize_reliability, minimize_cost

CASE = datasets.design_problems()["youn-choi"]


def with_model(model):
    old = CASE.problem
    return Problem(design=old.design, inputs=old.inputs, cost=old.cost, limit_state=model)


def noting_batches(sizes):
    def model(x):
        sizes.append(len(x))
        return CASE.problem.limit_state(x)

    return with_model(model)


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora", "double_loop"])
@pytest.mark.parametrize("budget", [1, 6, 20])
def test_max_calls_is_never_passed_and_its_end_is_reported(method, budget):
    rows = []
    found = minimize_cost(noting_batches(rows), beta=CASE.beta, method=method, max_calls=budget)
    assert sum(rows) == found.n_calls <= budget
    assert not found.converged
    assert "max_calls" in " ".join(found.notes)


@pytest.mark.parametrize("method", ["local_surface", "kriging"])
def test_an_interrupted_optimisation_resumes_without_repeating_a_run(method, tmp_path):
    made, stop = [], [17]

    def interrupted(x1, x2):
        if len(made) == stop[0]:
            raise KeyboardInterrupt
        made.append((x1, x2))
        return margins(x1, x2)

    def optimise():
        solver = solvers.PythonSolver(interrupted, cache=tmp_path / "runs.db", version="1")
        return minimize_cost(with_model(solver), beta=CASE.beta, method=method)

    with pytest.raises(KeyboardInterrupt):
        optimise()
    stop[0] = None
    found = optimise()
    assert found.cost == pytest.approx(CASE.cost, rel=5e-3)
    assert len(made) == len(set(made)) == found.n_runs + 17
    assert optimise().n_runs == 0


def margins(x1, x2):
    return {
        "g1": x1 * x1 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
    }


@pytest.mark.parametrize(
    "options",
    [{}, {"target": "probability", "batch_size": 4}, {"method": "global_surface"}],
)
def test_raising_max_calls_continues_a_study_and_repeats_nothing(options, tmp_path):
    def optimise(store, max_calls):
        solver = solvers.PythonSolver(margins, cache=tmp_path / store)
        return minimize_cost(with_model(solver), beta=CASE.beta, max_calls=max_calls, **options)

    whole = optimise("whole.db", None)
    parts = [optimise("parts.db", n) for n in (8, whole.n_calls // 2, whole.n_calls)]
    assert [part.status for part in parts] == ["budget", "budget", "converged"]
    assert not any(part.feasible for part in parts[:2])
    assert sum(part.n_runs for part in parts) == whole.n_runs
    assert parts[-1].design.equals(whole.design)


@pytest.mark.parametrize("target", ["form", "probability"])
@pytest.mark.parametrize("size", [3, 8, 20])
def test_batches_keep_a_cluster_busy(size, target):
    batches = []
    found = minimize_cost(noting_batches(batches), beta=CASE.beta, target=target, batch_size=size)
    assert found.converged
    assert target != "form" or found.cost == pytest.approx(CASE.cost, rel=3e-3)
    assert max(batches) == size
    # The check for mixed rows repeats up to two, which a solver answers from its store.
    assert sum(n < size for n in batches) <= 3
    assert size < 8 or len(batches) <= 15


def test_old_runs_save_new_ones_and_are_outside_the_budget():
    problem = with_model(solvers.PythonSolver(margins))
    alone = minimize_cost(with_model(solvers.PythonSolver(margins)), beta=CASE.beta)
    old = problem.limit_state.run(doe.latin_hypercube({"x1": (1, 7), "x2": (1, 7)}, 40, rng=0))
    found = minimize_cost(problem, beta=CASE.beta, runs=old, max_calls=alone.n_calls)
    assert found.converged
    assert found.cost == pytest.approx(CASE.cost, rel=3e-3)
    assert found.n_runs < alone.n_runs
    assert "again" not in " ".join(found.notes)


def test_old_runs_that_the_solver_does_not_hold_are_told():
    old = doe.latin_hypercube({"x1": (1, 7)}, 10, rng=0)
    found = minimize_cost(with_model(solvers.PythonSolver(margins)), beta=CASE.beta, runs=old)
    assert "had to run 10 of the 10 points" in " ".join(found.notes)
    assert found.cost == pytest.approx(CASE.cost, rel=3e-3)


def test_a_cost_curve_by_kriging_has_a_kriging_model_for_each_target():
    curve = cost_curve(CASE.problem, betas=[2, 3], method="kriging")
    for found in curve.results:
        point = found.modes["g1"].design_point.to_frame().T
        assert found.surrogate.predict(point[["x1", "x2"]])[0, 0] == pytest.approx(0, abs=0.01)
    assert curve.results[0].surrogate is not curve.results[1].surrogate


@pytest.mark.parametrize("method", ["local_surface", "kriging", "global_surface", "sora"])
@pytest.mark.parametrize("answered", [6, 15])
def test_an_outage_is_no_optimum(method, answered):
    made = []

    def until_the_licence_ends(x1, x2):
        if len(made) >= answered:
            raise RuntimeError("no licence")
        made.append((x1, x2))
        return margins(x1, x2)

    problem = with_model(solvers.PythonSolver(until_the_licence_ends, version="1"))
    found = minimize_cost(problem, beta=CASE.beta, method=method)
    assert (found.status, found.feasible) == ("failed_runs", False)


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora", "double_loop"])
def test_the_search_steps_around_a_region_without_values(method):
    problem = Problem(
        design={"t": (0.1, 10)},
        inputs={"S": Normal(4, 0.4)},
        cost=lambda d: d["t"],
        limit_state=lambda x: np.where(x["t"] > 2, np.log(x["t"] ** 2 / x["S"]), np.nan),
    )
    found = minimize_cost(problem, beta=3, method=method, start={"t": 9})
    assert found.cost == pytest.approx(np.sqrt(5.2), rel=3e-3)


@pytest.mark.parametrize("lost", range(0, 24, 2))
def test_one_failed_run_does_not_end_the_search(lost):
    runs = {}

    def flaky(x):
        failed = [runs.setdefault(tuple(point), len(runs)) == lost for point in x.to_numpy()]
        return {k: np.where(failed, np.nan, g) for k, g in CASE.problem.limit_state(x).items()}

    found = minimize_cost(with_model(flaky), beta=CASE.beta)
    assert found.converged
    assert found.cost == pytest.approx(CASE.cost, rel=5e-3)
    assert "failed or returned NaN at 1 " in " ".join(found.notes)


def test_a_start_without_a_value_is_an_error():
    with pytest.raises(ModelError, match="NaN"):
        minimize_cost(with_model(lambda x: x["x1"] * np.nan), beta=3)


def test_output_with_few_digits_still_leads_to_the_optimum():
    def rounded(x):
        return {name: g.round(4) for name, g in CASE.problem.limit_state(x).items()}

    found = minimize_cost(with_model(rounded), beta=CASE.beta)
    assert found.cost == pytest.approx(CASE.cost, rel=5e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": float("nan")}, "beta"),
        ({"beta": {"g1": 3}}, "g2"),
        ({"beta": 3, "method": "SORA"}, "sora"),
        ({"beta": 3, "start": {"d1": 11}}, "outside its bounds"),
        ({"beta": 3, "start": {"d3": 1}}, "d3"),
        ({"beta": 3, "batch_size": 0}, "batch_size"),
        ({"beta": 3, "batch_size": 8, "max_calls": 5}, "less than one batch"),
        ({"beta": 3, "runs": [1, 2]}, "runs must be a DataFrame"),
        ({"beta": 3, "runs": pd.DataFrame({"t": [1.0]})}, "none of the columns"),
        ({"beta": 3, "runs": pd.DataFrame({"x1": [np.nan]})}, "no finite number"),
        ({"beta": 3, "n_samples": 50}, "global_surface"),
        ({"beta": 3, "method": "global_surface", "n_samples": 4}, "at least 7"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        minimize_cost(CASE.problem, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": {"t": (2, 1)}}, "reversed"),
        ({"design": {"t": 2}}, "lower, upper"),
        ({"design": {"S": (1, 2)}}, "function of the design"),
        ({"cost": None}, "needs a cost"),
        ({"cost": lambda d: d["thickness"]}, "thickness"),
        ({"constraints": [lambda d: d["t"] > 1]}, "True or False"),
        ({"inputs": lambda d: Inputs({"S": Normal(1, 1.5 - d["t"])})}, "at the design"),
    ],
)
def test_a_wrong_problem_is_named_before_any_run(changes, message):
    def never(x):
        raise AssertionError

    options = {"design": {"t": (1, 2)}, "inputs": {"S": Normal(1, 1)}, "cost": lambda d: d["t"]}
    with pytest.raises((InputError, KeyError), match=message):
        minimize_cost(Problem(limit_state=never, **options | changes), beta=3)


def test_reliability_without_a_cost_ends_on_the_bound():
    problem = Problem(
        design={"t": (1, 6)}, inputs={"S": Normal(1, 1)}, limit_state=lambda x: x["t"] - x["S"]
    )
    found = maximize_reliability(problem)
    assert found.beta == pytest.approx(5, abs=1e-3)
    assert found.cost is None
