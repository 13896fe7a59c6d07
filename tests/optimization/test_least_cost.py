import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import designpoint as dp
from designpoint import Gumbel, Inputs, LogNormal, Normal, datasets, reliability, surrogates
from designpoint.optimization import Problem, cost_curve, maximize_reliability, minimize_cost

METHODS = ["local_surface", "kriging", "global_surface", "sora", "double_loop", "double_loop_index"]
PUBLIC = datasets.design_problems()


def bar(upper=40.0, **changes):
    """beta = (10 d - 100) / sqrt(d^2 + 100)."""
    options = {
        "design": {"d": (5, upper)},
        "inputs": lambda d: Inputs({"R": Normal(10 * d["d"], d["d"]), "S": Normal(100, 10)}),
        "cost": lambda d: d["d"],
        "limit_state": lambda x: x["R"] - x["S"],
    }
    return Problem(**options | changes)


def bar_size(beta):
    return optimize.brentq(lambda d: (10 * d - 100) / np.hypot(d, 10) - beta, 1, 1000)


def two_modes(limit_state=None, **changes):
    """Each mode needs its own variable to be 5 + beta."""
    options = {
        "design": {"a": (0, 20), "b": (0, 20)},
        "inputs": {"U": Normal(5, 1), "V": Normal(5, 1)},
        "cost": lambda d: d["a"] + 2 * d["b"],
        "limit_state": limit_state or (lambda x: {"u": x["a"] - x["U"], "v": x["b"] - x["V"]}),
    }
    return Problem(**options | changes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [11, 30])
def test_the_optimum_is_found_from_the_unsafe_and_the_safe_side(method, start):
    found = minimize_cost(bar(), beta=3, method=method, start={"d": start})
    assert found.cost == pytest.approx(15.5451, rel=1e-3)
    assert found.beta == pytest.approx(3, abs=0.005)
    assert found.feasible
    assert found.converged


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_gives_its_safest_design_and_says_so(method):
    found = minimize_cost(bar(14), beta=3, method=method)
    assert not found.feasible
    assert found.design["d"] == pytest.approx(14)
    assert found.beta == pytest.approx(2.32495, abs=1e-3)
    assert "target is not met" in str(found)
    assert "d <= 14" in found.active


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.parametrize(
    ("method", "within"),
    [("double_loop", 1e-3), ("sora", 1e-3), ("local_surface", 1e-2), ("kriging", 5e-3)],
)
def test_public_optima_are_reached(name, method, within):
    case = PUBLIC[name]
    options = {"method": method, "start": case.start}
    if case.max_cost is None:
        found = minimize_cost(case.problem, beta=case.beta, **options)
    else:
        found = maximize_reliability(case.problem, max_cost=case.max_cost, **options)
    assert found.cost == pytest.approx(case.cost, rel=within)
    assert found.beta == pytest.approx(case.beta, rel=5e-3)
    assert found.feasible
    assert found.converged
    assert method != "kriging" or found.n_calls <= 100


@pytest.mark.parametrize("method", METHODS)
def test_each_mode_meets_its_own_target(method):
    found = minimize_cost(two_modes(), beta={"u": 2, "v": 4}, method=method)
    assert found.design.to_dict() == pytest.approx({"a": 7, "b": 9}, abs=0.02)
    assert found.beta == pytest.approx(2, abs=0.02)
    assert found.modes["v"].design_point["V"] == pytest.approx(9, abs=0.02)
    assert set(found.active) == {"u", "v"}


@pytest.mark.parametrize("method", METHODS)
def test_two_modes_hidden_in_one_output_are_both_held(method):
    problem = two_modes(lambda x: np.minimum(x["a"] - x["U"], x["b"] - x["V"]))
    found = minimize_cost(problem, beta=3, method=method, start={"a": 12, "b": 15})
    assert found.design.to_dict() == pytest.approx({"a": 8, "b": 8}, abs=0.05)
    assert found.feasible


@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_holds_the_design_and_is_named(method):
    problem = two_modes(constraints={"ratio": lambda d: d["a"] - 1.5 * d["b"]})
    found = minimize_cost(problem, beta=3, method=method)
    assert found.design.to_dict() == pytest.approx({"a": 12, "b": 8}, abs=0.03)
    assert set(found.active) == {"v", "ratio"}
    assert found.modes["u"].beta == pytest.approx(7, abs=0.1)


def test_constraints_that_contradict_each_other_are_reported():
    problem = two_modes(constraints=[lambda d: d["a"] - 12, lambda d: 10 - d["a"]])
    found = minimize_cost(problem, beta=3)
    assert not found.feasible
    assert "constraints[" in " ".join(found.notes)


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_is_shared_so_that_the_modes_are_equally_safe(method):
    found = maximize_reliability(two_modes(), max_cost=27, method=method)
    assert found.beta == pytest.approx(4, abs=0.02)
    assert found.cost <= 27 + 1e-4
    assert "max_cost" in found.active


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora", "double_loop"])
def test_correlated_lognormals_give_the_closed_form(method):
    sr, ss, rho = np.sqrt(np.log1p(0.1**2)), np.sqrt(np.log1p(0.3**2)), 0.4
    spread = np.sqrt(sr**2 + ss**2 - 2 * np.log1p(rho * 0.1 * 0.3))
    problem = bar(
        inputs=lambda d: Inputs(
            {"R": LogNormal(10 * d["d"], cov=0.1), "S": LogNormal(100, cov=0.3)},
            correlation={("R", "S"): rho},
        )
    )
    expected = 10 * np.exp(3.5 * spread + (sr**2 - ss**2) / 2)
    assert minimize_cost(problem, beta=3.5, method=method).cost == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_neither_the_optimum_nor_the_runs(unit):
    def scaled(k):
        return Problem(
            design={"d": (5 * k, 40 * k)},
            inputs={"S": Gumbel(10 * k, cov=0.2)},
            cost=lambda d: d["d"] ** 2,
            limit_state=lambda x: (x["d"] - x["S"]) * k,
        )

    plain, found = minimize_cost(scaled(1), beta=3), minimize_cost(scaled(unit), beta=3)
    scale = 2 * np.sqrt(6) / np.pi
    quantile = stats.gumbel_r(10 - np.euler_gamma * scale, scale).isf(special.ndtr(-3))
    assert found.design["d"] / unit == pytest.approx(quantile, rel=2e-3)
    assert abs(found.n_calls - plain.n_calls) <= 2


def test_the_sampling_check_corrects_an_optimistic_form():
    # With both tails of X failing, FORM sees half of the failure probability.
    problem = Problem(
        design={"d": (1, 6)},
        inputs={"X": Normal(0, 1)},
        cost=lambda d: d["d"],
        limit_state=lambda x: x["d"] ** 2 - x["X"] ** 2,
    )
    assert minimize_cost(problem, beta=3).cost == pytest.approx(3, abs=0.01)
    found = minimize_cost(problem, beta=3, check="sampling")
    assert found.cost == pytest.approx(-special.ndtri(special.ndtr(-3) / 2), abs=0.04)
    assert found.sampling.beta >= 2.99
    assert found.feasible


def test_a_poor_proposal_does_not_put_the_target_out_of_reach():
    # A quadratic over these wide bounds leads to a design where two modes fail at every point.
    problems = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "optimization_problems.py")
    case = problems["other_problems"]()["welded-beam"]
    found = minimize_cost(case.problem, beta=case.beta, method="global_surface", start=case.start)
    assert (found.feasible, found.converged) == (True, True)
    assert found.cost == pytest.approx(case.cost, rel=5e-3)


def test_a_global_surface_may_be_any_surrogate():
    case = PUBLIC["youn-choi"]
    found = minimize_cost(
        case.problem, beta=case.beta, method="global_surface", surrogate=surrogates.Kriging()
    )
    assert found.cost == pytest.approx(case.cost, rel=5e-3)
    assert isinstance(found.surrogate, surrogates.Kriging)


def test_the_cost_curve_follows_the_closed_form_and_reuses_runs():
    curve = cost_curve(bar(), betas=[4, 2, 3])
    assert curve.table["cost"].to_dict() == pytest.approx(
        {beta: bar_size(beta) for beta in (2, 3, 4)}, rel=2e-3
    )
    assert curve.n_calls == curve.table["n_calls"].sum()
    assert curve.n_calls < sum(minimize_cost(bar(), beta=beta).n_calls for beta in (2, 3, 4))


def test_the_cost_curve_marks_a_target_out_of_reach():
    curve = cost_curve(bar(14), betas=[2, 3])
    assert curve.table["feasible"].tolist() == [True, False]
    assert "Target 3" in " ".join(curve.notes)


def test_a_result_serialises_and_its_design_can_be_analysed_again():
    found = minimize_cost(problem := bar(), beta=3)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["feasible"] is True
    assert found.history["cost"].iloc[-1] == pytest.approx(found.cost)
    again = reliability.form(problem.limit_state, problem.inputs_at(found.design))
    assert again.beta == pytest.approx(found.beta, abs=2e-3)


def test_a_kink_among_many_variables_is_told():
    # The margin is d - X0 - 0.3 |X1 + ... + X9| / 3: two planes whose union FORM does not count.
    names = [f"X{i}" for i in range(10)]
    problem = Problem(
        design={"d": (0, 10)},
        inputs=dict.fromkeys(names, Normal(0, 1)),
        cost=lambda d: d["d"],
        limit_state=lambda x: x["d"] - x["X0"] - 0.3 * x[names[1:]].sum(axis=1).abs() / 3,
    )
    found = minimize_cost(problem, beta=3)
    assert found.cost == pytest.approx(3 * np.hypot(1, 0.3), rel=3e-3)
    # Given X0, the margin fails where a half-normal variable is great enough.
    pf = stats.norm.expect(lambda a: 2 * special.ndtr(-max(found.cost - a, 0) / 0.3), lb=-5, ub=9)
    assert found.system_beta == pytest.approx(-special.ndtri(pf), abs=0.02)
    assert "weaker than its weakest mode" in " ".join(found.notes)


def test_an_inactive_mode_is_estimated_from_runs_along_its_direction():
    problem = Problem(
        design={"d": (1, 10)},
        inputs={"a": Normal(0, 1), "b": Normal(0, 1)},
        cost=lambda d: d["d"],
        limit_state=lambda x: {
            "near": x["d"] - x["a"],
            "far": np.exp(x["d"] / 2) - np.exp(x["b"] / 3),
        },
    )
    found = minimize_cost(problem, beta=3)
    assert not found.modes["far"].checked
    assert found.modes["far"].beta == pytest.approx(4.5, abs=0.1)


def test_a_design_whose_medians_fail_is_not_accepted():
    # All of the β-sphere lies outside this failure region, which surrounds the origin.
    problem = Problem(
        design={"d": (1, 10)},
        inputs={"a": Normal(0, 1), "b": Normal(0, 1)},
        cost=lambda d: d["d"],
        limit_state=lambda x: np.where(
            (x["d"] < 4) & (x["a"] ** 2 + x["b"] ** 2 < 1), x["d"] - 5, x["d"] - x["a"]
        ),
    )
    found = minimize_cost(problem, beta=3)
    assert (found.status, found.feasible) == ("unverified", False)


def test_a_target_that_is_no_reliability_index_is_named():
    with pytest.raises(dp.InputError, match="mostly fails"):
        minimize_cost(bar(), beta=stats.norm.ppf(1e-3))
    with pytest.warns(dp.DesignPointWarning, match="looks like a probability"):
        found = minimize_cost(bar(), beta=0.999)
    assert found.design["d"] == pytest.approx(bar_size(0.999), rel=2e-3)


@pytest.mark.parametrize(
    ("mistake", "size"),
    [
        ({"limit_state": lambda x: x["S"] / x["R"]}, 5),
        ({"inputs": {"R": Normal(200, 20), "S": Normal(100, 10)}}, 5),
        ({"cost": lambda d: -d["d"]}, 40),
    ],
)
def test_a_design_that_no_target_decides_is_doubted(mistake, size):
    found = minimize_cost(bar(**mistake), beta=3)
    assert found.design["d"] == pytest.approx(size)
    assert any("bounds alone" in note for note in found.notes)
    assert not minimize_cost(bar(), beta=3).notes


@pytest.mark.parametrize("method", ["local_surface", "sora"])
def test_a_search_that_steps_over_a_pole_is_not_signed(method):
    """From this start the Euler load is near the applied one, and failure is a thin band."""
    case, start = PUBLIC["steel-column"], {"mb": 332.83, "mt": 18.5813, "mh": 492.8}
    found = minimize_cost(case.problem, beta=case.beta, method=method, start=start)
    inputs = case.problem.inputs_at(found.design)
    failures = case.problem.limit_state(inputs.sample(10**6, rng=0)) <= 0
    assert not found.converged or -special.ndtri(failures.mean()) > case.beta - 0.2
