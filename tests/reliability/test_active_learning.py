import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designpoint as dp
from designpoint import datasets, doe, solvers
from designpoint.reliability import active_learning, failure_probability

PLANE = dp.Inputs(dict.fromkeys("ab", dp.Normal(0, 1)))


def bowl(beta):
    return lambda x: beta - x["a"] + 0.1 * x["b"] ** 2


def bowl_pf(beta):
    return stats.norm.expect(lambda b: stats.norm.sf(beta + 0.1 * b**2), epsabs=0)


def assert_learnt(result, pf, calls):
    assert result.converged
    assert result.beta == pytest.approx(stats.norm.isf(pf), rel=0.02)
    assert result.interval[0] < pf < result.interval[1]
    assert result.n_calls <= calls


@pytest.mark.parametrize(("name", "calls"), [("four-branch", 70), ("oscillator", 45)])
def test_the_classic_problems_take_tens_of_runs(name, calls):
    problem = datasets.reliability_problems()[name]
    assert_learnt(active_learning(problem.limit_state, problem.inputs, rng=0), problem.pf, calls)


@pytest.mark.parametrize("beta", [3, 5.2, -2])
def test_a_rare_failure_costs_no_more_than_a_frequent_one(beta):
    result = active_learning(bowl(beta), PLANE, rng=0)
    assert_learnt(result, bowl_pf(beta), 20)
    on_surface = pd.DataFrame({"a": [beta + 0.1], "b": [1.0]})
    assert result.surrogate(on_surface)[0] == pytest.approx(0, abs=0.02)


def test_runs_are_asked_for_in_whole_batches_of_distinct_points():
    batches = []

    def recorded(x):
        batches.append(x)
        return bowl(3)(x)

    assert_learnt(active_learning(recorded, PLANE, batch_size=8, rng=0), bowl_pf(3), 40)
    assert all(len(batch) % 8 == 0 for batch in batches)
    assert not pd.concat(batches).duplicated().any()


def test_a_short_budget_is_admitted_and_a_second_call_goes_on_from_it(tmp_path):
    solver = solvers.PythonSolver(lambda a, b: 3 - a + 0.1 * b**2, cache=tmp_path / "runs.db")
    first = active_learning(solver, PLANE, max_calls=8, rng=0)
    assert (first.n_calls, first.converged) == (8, False)
    assert first.interval[0] < bowl_pf(3) < first.interval[1]
    second = active_learning(solver, PLANE, start=first, rng=0)
    assert_learnt(second, bowl_pf(3), 30)
    assert second.n_runs == second.n_calls - 8


def test_stored_runs_that_lack_the_load_are_reused(tmp_path):
    solver = solvers.PythonSolver(lambda b: 3 + 0.1 * b**2, cache=tmp_path / "runs.db")
    runs = solver.run(doe.latin_hypercube(PLANE[["b"]], 15, rng=0))
    result = active_learning(lambda x: solver(x) - x["a"], PLANE, start=runs, rng=0)
    assert_learnt(result, bowl_pf(3), 35)
    assert result.n_runs <= result.n_calls - 15


def test_runs_are_free_and_a_note_tells_if_they_were_not(tmp_path):
    solver = solvers.PythonSolver(lambda a, b: 3 - a + 0.1 * b**2, cache=tmp_path / "runs.db")
    first = active_learning(solver, PLANE, max_calls=12, rng=0)
    second = active_learning(solver, PLANE, runs=first, max_calls=8, rng=0)
    assert_learnt(second, bowl_pf(3), 8)
    assert (second.n_runs, len(second.points), second.notes) == (
        second.n_calls,
        12 + second.n_calls,
        (),
    )
    plain = active_learning(bowl(3), PLANE, runs=first.points, rng=0)
    assert "12 points in runs were evaluated again" in plain.notes[-1]


def test_a_larger_budget_asks_for_the_same_points_first():
    def wavy(x):
        return bowl(3)(x) + np.sin(2 * x["b"])

    *short, whole = (active_learning(wavy, PLANE, max_calls=n, rng=0) for n in (7, 15, 22))
    for part in short:
        pd.testing.assert_frame_equal(part.points, whole.points.iloc[: part.n_calls])


def test_a_looser_tolerance_converges_sooner():
    case = datasets.reliability_problems()["four-branch"]
    loose, tight = (
        active_learning(case.limit_state, case.inputs, tolerance=t, rng=0) for t in (0.1, 0.01)
    )
    assert loose.converged
    assert loose.beta == pytest.approx(stats.norm.isf(case.pf), rel=0.1)
    assert loose.n_calls < tight.n_calls


@pytest.mark.parametrize(("target_cov", "status"), [(0.01, "converged"), (0.001, "budget")])
def test_a_small_budget_does_not_drop_the_target_cov(target_cov, status):
    found = failure_probability(bowl(3), PLANE, max_calls=3000, target_cov=target_cov, rng=0)
    assert (found.status, found.cov <= target_cov) == (status, status == "converged")
    assert found.pf == pytest.approx(bowl_pf(3), rel=0.05)


def test_each_mode_of_a_system_is_learnt():
    result = active_learning(lambda x: {"a": 3 - x["a"], "b": 1e6 * (3.3 + x["b"])}, PLANE, rng=0)
    a, b = stats.norm.sf([3, 3.3])
    assert_learnt(result, a + b - a * b, 25)
    assert result.modes["b"].beta == pytest.approx(3.3, rel=0.02)
    assert result.shares["a"] == pytest.approx(a / (a + b), abs=0.04)


def test_no_failure_in_sight_is_not_called_converged():
    result = active_learning(lambda x: 20 + x["a"] ** 2 + x["b"] ** 2, PLANE, max_calls=18, rng=0)
    assert not result.converged
    assert result.interval[0] == 0 < result.interval[1]
    assert "not known to be 0" in result.notes[0]


def test_runs_without_a_value_raise_or_are_accounted_for():
    def fragile(x):
        return bowl(3)(x).where(x["a"] > -2.5)

    with pytest.raises(dp.ModelError, match="on_nan"):
        active_learning(fragile, PLANE, rng=0)
    skipped = active_learning(fragile, PLANE, on_nan="skip", rng=0)
    assert_learnt(skipped, bowl_pf(3), 30)
    assert "failed or returned NaN" in skipped.notes[0]
    bounded = active_learning(fragile, PLANE, on_nan="bound", rng=0)
    assert_learnt(bounded, bowl_pf(3) + stats.norm.cdf(-2.5), 120)
    assert bounded.bounds[1] > bounded.bounds[0] == pytest.approx(bowl_pf(3), rel=0.1)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"start": np.zeros((3, 2))}, dp.InputError, "start must be a DataFrame"),
        ({"start": pd.DataFrame({"q": [1.0]})}, dp.InputError, "none of the columns"),
        ({"start": pd.DataFrame({"a": [np.nan]})}, dp.InputError, "'a' that is no finite"),
        ({"runs": pd.DataFrame({"q": [1.0]})}, dp.InputError, "runs has none of the columns"),
        ({"max_calls": 4}, dp.InputError, "below the 5 calls"),
        ({"batch_size": 0}, dp.InputError, "batch_size"),
        ({"tolerance": 2}, dp.InputError, "tolerance"),
        ({"limit_state": lambda x: np.inf + x["a"]}, dp.ModelError, "infinite"),
    ],
)
def test_unusable_input_names_its_cause(options, error, words):
    with pytest.raises(error, match=words):
        active_learning(**{"limit_state": bowl(3), "inputs": PLANE} | options)


def test_runs_that_fail_all_along_the_limit_state_leave_it_unconverged():
    answered = []

    def until_the_licence_ends(x):
        answered.append(len(x))
        return bowl(3)(x) + np.sin(2 * x["b"]) + (np.nan if len(answered) > 1 else 0)

    result = active_learning(until_the_licence_ends, PLANE, on_nan="skip", rng=0)
    assert result.status == "failed_runs"


def test_a_function_that_mixes_its_rows_is_refused():
    inputs = dp.Inputs(
        {"R": dp.Normal(200, 12), "S1": dp.Normal(130, 16), "S2": dp.Normal(120, 16)}
    )
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        active_learning(lambda x: x["R"] - np.max([x["S1"], x["S2"]]), inputs, rng=0)
