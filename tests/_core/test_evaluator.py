import json
import math
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designpoint as dp
from designpoint import reliability, solvers
from designpoint._core.evaluator import BudgetExhausted, Evaluator
from designpoint._core.result import Result, result

POINTS = pd.DataFrame({"a": [3.0, 1.0, 2.0]})


def combined(x):
    return np.linalg.norm([x["a"], 2 * x["a"]])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: x["a"] > 0, "True or False"),
        (lambda x: x["a"].min(), "one value per row"),
        (lambda x: None, "return"),
        (lambda x: x["b"], "asked for 'b', but the variables are 'a'"),
        (lambda x: x["a"].where(x["a"] > 1), "1 of 3 points"),
        (lambda x: ["a", "b", "c"], "not numeric"),
        (lambda x: x["a"] * 1j, "complex"),
        (lambda x: x.b, "asked for 'b', but the variables are 'a'"),
        (lambda x: x[:, 0], "columns by name"),
        (lambda a, b: a - b, "one argument.*PythonSolver"),
        (lambda x: math.sqrt(x["a"]), "single number.*PythonSolver"),
        (lambda x: float(x["a"]), "single number"),
        (lambda x: math.sin(x["a"].to_numpy()), "single number"),
        (lambda x: min(x["a"], 2), "single number"),
        (lambda x: x["a"] - np.max([x["a"], 2]), "single number"),
        (lambda x: 1 if x["a"].to_numpy() > 2 else 0, "single number"),
        (lambda x: x["a"] - max(x["a"]), "mixes its rows"),
        (lambda x: x["a"] - np.min([x["a"], 2 * x["a"]]), "mixes its rows"),
        (lambda x: {"b": x["a"], "c": 9 - x["a"] - combined(x)}, "mixes its rows"),
    ],
)
def test_a_mistaken_model_is_named(model, cause):
    with pytest.raises(dp.DesignPointError, match=cause):
        Evaluator(model).finite(POINTS, "counted")


def test_an_error_of_the_models_own_passes_through():
    with pytest.raises(KeyError, match="steel"):
        Evaluator(lambda x: {}["steel"])(POINTS)
    with pytest.raises(TypeError, match="unsupported operand"):
        Evaluator(lambda x: None + 1)(POINTS)


@pytest.mark.parametrize("analysis", [reliability.form, reliability.monte_carlo])
def test_the_greatest_load_of_all_the_points_gives_no_probability(analysis):
    inputs = dp.Inputs({"R": dp.Normal(200, 12), "S": dp.Normal(140, 16)})
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        analysis(lambda x: x["R"] - np.max([x["S"], x["S"] / 2]), inputs)
    right = reliability.form(lambda x: x["R"] - np.max([x["S"], x["S"] / 2], axis=0), inputs)
    assert right.beta == pytest.approx(60 / math.hypot(12, 16))


LOADS = dp.Inputs({"R": dp.Normal(200, 12), "S1": dp.Normal(140, 16), "S2": dp.Normal(130, 16)})


def in_a_loop(x):
    loads = []
    for name in ("S1", "S2"):
        loads.append(x[name].to_numpy())
    return x["R"] - np.max(loads)


def slow(x):
    time.sleep(0.11)
    return np.min([x["R"], 1.1 * x["R"]]) - x["S1"]


def mean_load(x):
    return x["R"] - np.mean([x["S1"], x["S2"]])


@pytest.mark.parametrize("model", [in_a_loop, slow, mean_load])
@pytest.mark.parametrize(
    "analysis",
    [
        reliability.form,
        reliability.sobol_indices,
        partial(reliability.monte_carlo, n=1000, rng=0),
        partial(reliability.failure_probability, rng=0),
    ],
)
def test_mixed_rows_are_refused_however_the_model_is_written(analysis, model):
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        analysis(model, LOADS)


SAMPLERS = {
    "monte carlo": reliability.monte_carlo,
    "threads": partial(reliability.monte_carlo, n=10**6, n_jobs=2),
    "latin hypercube": partial(reliability.monte_carlo, sampling="latin_hypercube"),
    "sobol": partial(reliability.monte_carlo, sampling="sobol"),
    "importance": reliability.importance_sampling,
    "adaptive": partial(reliability.importance_sampling, adaptive=True),
    "subset": reliability.subset_simulation,
    "auto": reliability.failure_probability,
}


@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
def test_every_sampler_refuses_np_max_in_a_loop_and_takes_np_maximum(sampler):
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        sampler(in_a_loop, LOADS, rng=0)
    result = sampler(lambda x: x["R"] - np.maximum(x["S1"], x["S2"]), LOADS, target_cov=0.1, rng=0)
    safe = stats.norm(200, 12).expect(lambda r: stats.norm.cdf(r, [140, 130], 16).prod())
    assert result.pf == pytest.approx(1 - safe, rel=4 * result.cov)


@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
@pytest.mark.parametrize("chance", [0.3, 1e-4])
def test_a_switch_does_not_hide_mixed_rows(sampler, chance):
    inputs = LOADS | {"on": dp.Discrete([0, 1], [1 - chance, chance])}
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        sampler(lambda x: x["R"] - x["on"] * np.max([x["S1"], x["S2"]]), inputs, rng=0)


def test_a_budget_of_one_batch_still_checks_its_rows():
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        reliability.monte_carlo(in_a_loop, LOADS, target_cov=0.3, max_calls=100, rng=0)


@pytest.mark.parametrize("seed", range(10))
def test_a_sampler_refuses_a_reduction_that_only_some_rows_feel(seed):
    def margin(x):
        return x["R"] - np.maximum(x["S1"], x["S2"].max() - 30)

    with pytest.raises(dp.ModelError, match="mixes its rows"):
        reliability.monte_carlo(margin, LOADS, n=1000, rng=seed)


@pytest.mark.parametrize("method", ["local_surface", "kriging", "global_surface"])
def test_an_optimiser_refuses_mixed_rows(method):
    problem = dp.optimization.Problem(
        design={"a": (0.5, 3)},
        inputs=LOADS,
        cost=lambda d: d["a"],
        limit_state=lambda x: x["a"] * x["R"] - np.max([x["S1"], x["S2"]]),
    )
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        dp.optimization.minimize_cost(problem, beta=3, method=method)


def test_a_model_whose_iteration_depends_on_the_batch_is_not_refused():
    def bisected(x):
        lower, width = np.zeros(len(x)), x["R"].max()
        while (width := width / 2) > 0.01:
            lower += width * (lower + width < x["R"])
        return lower - x["S1"]

    found = reliability.importance_sampling(bisected, LOADS, rng=0)
    assert found.beta == pytest.approx(60 / math.hypot(12, 16), abs=0.05)


@pytest.mark.parametrize("analysis", [reliability.moments, reliability.active_learning])
def test_exact_batches_are_checked_where_a_solver_makes_that_free(analysis):
    solver = solvers.PythonSolver(lambda R: R)
    with pytest.raises(dp.ModelError, match="mixes its rows"):
        analysis(lambda x: solver(x) - np.max([x["S1"], x["S2"]]), LOADS)


@pytest.mark.parametrize(
    ("repeat", "max_calls", "sizes", "n_calls"),
    [
        ("counted", None, [3, 1], 4),
        ("counted", 3, [3], 3),
        ("uncounted", None, [3, 1], 3),
        ("if_free", None, [3], 3),
    ],
)
def test_one_row_is_repeated_within_the_budget(repeat, max_calls, sizes, n_calls):
    seen = []
    evaluator = Evaluator(lambda x: seen.append(len(x)) or x["a"], max_calls=max_calls)
    evaluator(POINTS, repeat)
    assert (seen, evaluator.n_calls) == (sizes, n_calls)


def test_stages_share_one_budget_and_one_cache():
    evaluator = Evaluator(lambda x: 1 / x["a"].where(x["a"] < 3), max_calls=4, columns=["a"])
    with evaluator.stage(2):
        assert evaluator.cached(np.array([[0.0], [2.0], [0.0]]))[:, 0].tolist() == [
            np.inf,
            0.5,
            np.inf,
        ]
        with pytest.raises(BudgetExhausted):
            evaluator.cached(np.array([[1.0]]))
    values = evaluator.cached_finite(np.array([[0.0], [2.0], [3.0]]))
    np.testing.assert_equal(values[:, 0], [np.nan, 0.5, np.nan])
    assert (evaluator.n_calls, evaluator.n_failed, evaluator.calls_left) == (3, 1, 1)


def test_the_check_of_rows_spares_noise_and_costs_a_solver_no_runs():
    rng = np.random.default_rng(0)
    Evaluator(lambda x: x["a"].max() + rng.normal(size=len(x)))(POINTS)
    solver = solvers.PythonSolver(lambda a: {"b": a, "c": 4 - a})
    model = Evaluator(lambda x: solver(x).T.min())
    for _ in range(2):
        assert model(POINTS).values[:, 0].tolist() == [1, 1, 2]
    assert model.n_runs == len(solver.stored().X) == 3


def test_rows_returned_in_another_order_are_matched_by_label():
    assert Evaluator(lambda x: x["a"].sort_values())(POINTS).values[:, 0].tolist() == [3, 1, 2]


def test_a_result_is_frozen_valid_json_and_escaped_in_html():
    @result
    class Example(Result):
        beta: float
        values: pd.Series

    example = Example(beta=np.inf, values=pd.Series({"a": np.nan}), notes=("<b>",))
    assert json.loads(json.dumps(example.to_dict(), allow_nan=False)) == {
        "beta": "inf",
        "values": {"a": None},
        "notes": ["<b>"],
    }
    assert "&lt;b&gt;" in example._repr_html_()
    with pytest.raises(AttributeError):
        example.beta = 1


def test_importing_the_package_loads_no_heavy_library():
    code = "import designpoint, sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "designpoint" in loaded.split()
    heavy = {"sklearn", "statsmodels", "smt", "matplotlib", "mlflow", "dask", "numba"}
    assert not heavy & set(loaded.split())
