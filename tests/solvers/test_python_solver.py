import functools
import json
import math
import pickle
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint import reliability
from designpoint._core.evaluator import Evaluator
from designpoint.solvers import PythonSolver

POINTS = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [10.0, 20.0, 30.0]}, index=["p", "q", "r"])


def product(a, b):
    return a * b


def fails_at_two(a):
    if a == 2:
        raise ArithmeticError("singular stiffness")
    return a


def test_a_solver_picks_its_columns_by_name_and_keeps_the_index():
    y = PythonSolver(lambda b, a: a - b)(POINTS.assign(other=math.nan))
    assert y.to_dict() == {"p": -9, "q": -18, "r": -27}


def test_the_function_gets_plain_python_values():
    seen = []
    points = pd.DataFrame({"n": [3], "x": np.float32([0.5]), "s": ["steel"], "on": [True]})
    PythonSolver(lambda n, x, s, on: seen.extend([n, x, s, on]) or 0).run(points)
    assert list(map(type, seen)) == [int, float, str, bool]


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda d: namedtuple("R", d)(**d)])
def test_named_outputs_give_a_frame(wrap):
    runs = PythonSolver(lambda a: wrap({"u": a, "v": -a})).run(POINTS)
    assert runs.y.to_dict("list") == {"u": [1, 2, 3], "v": [-1, -2, -3]}
    assert list(runs.X) == ["a"]


def test_no_point_is_solved_twice_even_without_a_file():
    calls = []
    solver = PythonSolver(lambda a, b: calls.append(a) or a * b)
    first = solver.run(pd.concat([POINTS, POINTS]))
    second = solver.run(POINTS[["b", "a"]].astype(int))
    assert (first.n_calls, first.n_runs, second.n_runs, calls) == (6, 3, 0, [1, 2, 3])
    assert first.y.tolist() == [10, 40, 90] * 2


def test_points_one_bit_apart_are_different_points():
    xs = [0.1, math.nextafter(0.1, 1)]
    assert PythonSolver(lambda x: x, cache="runs.db")({"x": xs}).tolist() == xs


class Scaled:
    def __call__(self, a):
        return 10 * a


@pytest.mark.parametrize(
    ("function", "options", "expected"),
    [
        (lambda a, b=0: a + b, {}, 11),
        (lambda a, c=5: a + c, {}, 6),
        (lambda a, b=0: a + b, {"names": ["a"]}, 1),
        (lambda **point: sum(point.values()), {}, 11),
        (lambda **point: sum(point.values()), {"names": dp.Inputs({"b": 1})}, 10),
        (functools.partial(product, b=7), {}, 7),
        (functools.partial(product, 7), {}, 70),
        (Scaled(), {}, 10),
    ],
)
def test_names_follow_the_parameters(function, options, expected):
    assert PythonSolver(function, **options)(POINTS)["p"] == expected


def test_a_batch_finishes_and_reports_its_failed_runs():
    with pytest.warns(dp.DesignPointWarning, match="1 of 3 runs failed.*singular stiffness"):
        runs = PythonSolver(fails_at_two).run(POINTS)
    assert runs.y.to_dict() == runs.X["a"].to_dict() == {"p": 1, "r": 3}
    assert runs.failed.loc["q", "message"].startswith("ArithmeticError: singular stiffness")
    assert runs.to_frame()["status"].tolist() == ["ok", "failed", "ok"]
    assert json.loads(json.dumps(runs.to_dict(), allow_nan=False))["y"] == {"p": 1, "r": 3}


@pytest.mark.parametrize(
    "answer",
    [
        *(None, math.nan, math.inf, "12", True, 1j, {}, {"u": 1, "v": math.nan}),
        *(
            [],
            [1, math.nan],
            ["1", "2"],
            np.eye(2),
            [[1, 2], [3]],
            np.ma.array([1, 2], mask=[0, 1]),
        ),
    ],
)
def test_what_is_no_finite_number_fails_the_run(answer):
    with pytest.raises(dp.ModelError, match="not a finite number"):
        PythonSolver(lambda a: answer)(POINTS)


def test_sys_exit_fails_one_run_and_not_the_study():
    with pytest.raises(dp.ModelError, match=r"1 of 3.*SystemExit") as caught:
        PythonSolver(lambda a: sys.exit(3) if a == 2 else a)(POINTS)
    assert caught.value.points.index.tolist() == ["q"]


def test_a_run_that_lacks_an_output_has_failed():
    solver = PythonSolver(lambda a: {"u": a} if a == 1 else {"u": a, "v": a})
    with pytest.raises(dp.ModelError, match=r"1 of 3.*lacks 'v'"):
        solver(POINTS)


def test_an_analysis_hears_of_runs_and_failures_through_a_lambda():
    solver = PythonSolver(fails_at_two)
    model = Evaluator(lambda x: solver(x).fillna(99))
    np.testing.assert_equal(model(POINTS).values[:, 0], [1, math.nan, 3])
    with pytest.raises(dp.ModelError, match="singular stiffness"):
        model.finite(POINTS)
    assert (model.n_calls, model.n_runs) == (6, 3)


def test_a_sampler_stops_at_failed_runs_unless_told_to_bound_or_skip_them():
    def margin(a):
        if a < 0.25:
            raise RuntimeError("the mesh is distorted")
        return 0.875 - a

    solver, inputs = PythonSolver(margin), dp.Inputs({"a": dp.Uniform(0, 1)})
    # Sobol points put exactly an eighth of the sample into each eighth of the range.
    sample = functools.partial(
        reliability.monte_carlo, solver, inputs, n=64, sampling="sobol", rng=0
    )
    with pytest.raises(dp.ModelError, match="mesh is distorted") as caught:
        sample()
    assert (caught.value.points["a"] < 0.25).tolist() == [True] * 16
    bounded, skipped = sample(on_nan="bound"), sample(on_nan="skip")
    assert bounded.bounds == pytest.approx((1 / 8, 3 / 8))
    assert skipped.pf == pytest.approx(1 / 6)
    assert bounded.n_runs == skipped.n_runs == 0


def test_a_solver_inside_a_function_fails_the_row_that_called_it():
    inner = PythonSolver(fails_at_two)
    model = Evaluator(PythonSolver(lambda a: inner({"a": a}).iloc[0]))
    values = model(POINTS.reset_index()).values[:, 0]
    np.testing.assert_equal(values, [1, math.nan, 3])
    assert model.n_runs == 3


def test_a_repeated_analysis_makes_no_runs():
    inputs = dp.Inputs({"R": dp.Normal(140, 16), "S": dp.Normal(100, 12)})
    first, second = (
        reliability.form(PythonSolver(lambda R, S: R - S, cache="runs.db"), inputs) for _ in "12"
    )
    assert first.beta == second.beta == pytest.approx(2)
    assert first.n_runs > second.n_runs == 0


def test_retries_repeat_only_what_failed():
    tries = []

    def flaky(a):
        tries.append(a)
        return math.nan if a == 2 and tries.count(2) < 3 else a

    runs = PythonSolver(flaky, retries=2).run(POINTS)
    assert (tries, runs.to_frame()["attempts"].tolist()) == ([1, 2, 2, 2, 3], [1, 3, 1])


def test_an_empty_table_gives_empty_results():
    solver = PythonSolver(product)
    assert len(solver.run(POINTS[:0]).to_frame()) == len(solver.retry_failed().X) == 0


def test_a_variable_named_like_a_detail_keeps_its_column():
    table = PythonSolver(lambda y, seconds: y + seconds).run({"y": 1, "seconds": 2}).to_frame()
    assert table[["y", "seconds", "y_"]].iloc[0].tolist() == [1, 2, 3]


def test_a_pickled_solver_finds_its_store():
    solver = PythonSolver(product, cache="runs.db")
    solver.run(POINTS)
    assert pickle.loads(pickle.dumps(solver)).run(POINTS).n_runs == 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PythonSolver(3), "takes a function"),
        (lambda: PythonSolver(lambda *x: 0), "by name"),
        (lambda: PythonSolver(product, names=["a"]), "cannot be called with 'a'"),
        (lambda: PythonSolver(product, n_jobs=0), "n_jobs"),
        (lambda: PythonSolver(product, executor="dask"), "executor"),
        (lambda: PythonSolver(product, cache="."), "is a folder"),
        (lambda: PythonSolver(product, cache=True), "takes a path"),
        (lambda: PythonSolver(product, depends_on="mesh.inp"), r"mesh\.inp.*does not exist"),
        (lambda: PythonSolver(product)(POINTS[["a"]]), "needs 'b'"),
        (lambda: PythonSolver(product)(POINTS.to_numpy()), "DataFrame"),
        (lambda: PythonSolver(product)(POINTS.replace(20, math.nan)), "Row 'q' has nan for 'b'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(dp.InputError, match=cause):
        make()


def test_a_default_that_hides_a_misspelt_column_gets_a_warning():
    solver = PythonSolver(lambda load, Gamma=1.0: load * Gamma)
    with pytest.warns(dp.DesignPointWarning, match="default for 'Gamma'.*'gamma'"):
        assert solver({"load": 2.0, "gamma": 1.5}).tolist() == [2]
    assert solver({"load": 2.0, "Gamma": 1.5, "gamma": 9.0}).tolist() == [3]


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}])
@pytest.mark.parametrize("answer", ["np.eye(2)", "None", "'1.5'", "misspelt"])
def test_a_batch_stops_when_its_first_results_cannot_be_used(answer, options):
    solver = PythonSolver(eval(f"lambda x: {answer}", {"np": np}), cache="runs.db", **options)
    with pytest.raises(dp.ModelError, match="cannot be used, so the other") as caught:
        solver.run({"x": range(50)})
    made = len(solver.stored().failed)
    assert made == 50 - len(caught.value.points) <= 4
    with pytest.warns(dp.DesignPointWarning, match="50 of 50"):
        assert solver.run({"x": range(50)}).n_runs == 50 - made


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.nan if x < 10 else x,
        lambda x: 1 / (x >= 10),
        lambda x: None if 0 < x <= 10 else x,
    ],
)
def test_a_batch_goes_on_through_runs_that_fail_for_their_points(function):
    with pytest.warns(dp.DesignPointWarning, match="10 of 20"):
        assert len(PythonSolver(function).run({"x": range(20)}).X) == 10
