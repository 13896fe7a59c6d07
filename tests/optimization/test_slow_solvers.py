"""Budgets, interruptions, failed runs and mistakes."""

import numpy as np
import pytest

from designpoint import InputError, Inputs, ModelError, Normal, datasets, solvers
from designpoint.optimization import Problem, maximize_reliability, minimize_cost

CASE = datasets.design_problems()["youn-choi"]


def with_model(model):
    old = CASE.problem
    return Problem(design=old.design, inputs=old.inputs, cost=old.cost, limit_state=model)


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora", "double_loop"])
@pytest.mark.parametrize("budget", [1, 6, 20])
def test_max_calls_is_never_passed_and_its_end_is_reported(method, budget):
    rows = []

    def counted(x):
        rows.append(len(x))
        return CASE.problem.limit_state(x)

    found = minimize_cost(with_model(counted), beta=CASE.beta, method=method, max_calls=budget)
    assert sum(rows) == found.n_calls <= budget
    assert not found.converged
    assert "max_calls" in " ".join(found.notes)


@pytest.mark.parametrize("method", ["local_surface", "kriging"])
def test_an_interrupted_optimisation_resumes_without_repeating_a_run(method, tmp_path):
    made, stop = [], [17]

    def margins(x1, x2):
        if len(made) == stop[0]:
            raise KeyboardInterrupt
        made.append((x1, x2))
        return {
            "g1": x1 * x1 * x2 / 20 - 1,
            "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        }

    def optimise():
        solver = solvers.PythonSolver(margins, cache=tmp_path / "runs.db", version="1")
        return minimize_cost(with_model(solver), beta=CASE.beta, method=method)

    with pytest.raises(KeyboardInterrupt):
        optimise()
    stop[0] = None
    found = optimise()
    assert found.cost == pytest.approx(CASE.cost, rel=5e-3)
    assert len(made) == len(set(made)) == found.n_runs + 17
    assert optimise().n_runs == 0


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


@pytest.mark.parametrize("lost", range(8, 30, 3))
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
