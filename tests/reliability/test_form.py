import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import designpoint as dp
from designpoint import doe, reliability, solvers, surrogates
from designpoint.probability import Copula

ONE = dp.Inputs({"u": dp.Normal(0, 1)})
TWO = dp.Inputs(dict.fromkeys("ab", dp.Normal(0, 1)))
PLATE = dp.Inputs({"E": dp.Normal(2.1e11, cov=0.05), "t": dp.Normal(0.004, cov=0.05)})
MEMBER = dp.Inputs({"R": dp.LogNormal(300, 30), "S": dp.LogNormal(150, 30)})


def margin(x):
    return x["R"] - x["S"]


def lognormal_beta(r=(300, 30), s=(150, 30), rho=0.0):
    """R < S is a plane in the logarithms, so this index is exact."""
    var_r, var_s = (np.log1p((std / mean) ** 2) for mean, std in (r, s))
    covariance = np.log1p(rho * r[1] / r[0] * s[1] / s[0])
    return (np.log(r[0] / s[0]) - (var_r - var_s) / 2) / np.sqrt(var_r + var_s - 2 * covariance)


def said(result, words):
    return any(words in note for note in result.notes)


def test_a_plane_gives_its_index_point_and_cosines_without_a_note():
    inputs = dp.Inputs({"R": dp.Normal(200, 12), "c": 2.0, "S": dp.Normal(70, 8)})
    result = reliability.form(lambda x: x["R"] - x["c"] * x["S"], inputs)
    assert (result.beta, result.pf) == pytest.approx((3, stats.norm.sf(3)))
    assert result.alpha.to_dict() == pytest.approx({"R": 0.6, "S": -0.8})
    assert result.design_point.to_dict() == pytest.approx({"R": 178.4, "c": 2, "S": 89.2})
    assert result.converged
    assert not result.notes


@pytest.mark.parametrize("rho", [0, 0.6, -0.5])
def test_correlated_lognormals_match_their_closed_form(rho):
    inputs = dp.Inputs(dict(MEMBER.marginals), correlation={("R", "S"): rho})
    result = reliability.form(margin, inputs)
    assert result.beta == pytest.approx(lognormal_beta(rho=rho), abs=1e-4)


def test_a_copula_gives_the_point_that_a_general_optimiser_finds():
    inputs = dp.Inputs(dict(MEMBER.marginals), copula=Copula("frank", ["R", "S"], tau=0.4))
    on_surface = {"type": "eq", "fun": lambda u: margin(inputs.from_standard(u))[0] / 100}
    nearest = optimize.minimize(lambda u: u @ u, [-2, 3], constraints=on_surface, tol=1e-10)
    assert reliability.form(margin, inputs).beta == pytest.approx(nearest.fun**0.5, abs=1e-3)


def test_a_zero_gradient_at_the_start_leads_to_both_design_points():
    result = reliability.form(lambda x: 4 - x["a"] * x["b"], TWO, n_design_points=2)
    assert result.betas == pytest.approx([8**0.5] * 2, abs=1e-4)
    assert sorted(result.design_points["a"]) == pytest.approx([-2, 2], abs=0.01)
    assert said(result, "nearest of 2 design points")


def test_a_saddle_is_not_taken_for_the_nearest_point():
    result = reliability.form(lambda x: 3 - x["a"] - 0.25 * x["b"] ** 2, TWO)
    assert result.beta == pytest.approx(8**0.5, abs=1e-4)
    assert result.design_point.abs().to_list() == pytest.approx([2, 2], abs=0.01)


@pytest.mark.parametrize("levelling", [np.arctan, np.tanh, lambda g: g / (1 + abs(g))])
@pytest.mark.parametrize("beta", [2, 4])
def test_a_margin_that_levels_off_is_not_leapt_across_or_taken_for_noise(levelling, beta):
    inputs = dp.Inputs(dict.fromkeys("ab", dp.Normal(0, 1)))
    result = reliability.form(lambda x: levelling(beta - 0.6 * x["a"] - 0.8 * x["b"]), inputs)
    assert result.beta == pytest.approx(beta, abs=1e-3)
    assert not result.notes


def test_a_step_into_undefined_ground_is_taken_back():
    def steep(x):
        return (50 - np.exp(1.2 * x["u"])).where(x["u"] <= 8)

    assert reliability.form(steep, ONE).beta == pytest.approx(np.log(50) / 1.2, abs=1e-5)


@pytest.mark.parametrize(
    "limit_state", [lambda x: 2 + np.exp(x["u"]), lambda x: np.maximum(3 - x["u"], 1)]
)
def test_without_a_failure_region_it_raises_with_its_last_state(limit_state):
    with pytest.raises(dp.ConvergenceError, match="no failure region") as caught:
        reliability.form(limit_state, ONE)
    assert caught.value.state["n_calls"] > 0


@pytest.mark.parametrize(("load", "beta", "pf"), [(140, -2, 0.97725), (100, 0, 0.5)])
def test_the_index_has_a_sign(load, beta, pf):
    result = reliability.form(margin, {"R": dp.Normal(100, 12), "S": dp.Normal(load, 16)})
    assert (result.beta, result.pf) == pytest.approx((beta, pf), abs=1e-5)
    assert result.alpha.to_list() == pytest.approx([0.6, -0.8])


@pytest.mark.parametrize(("decimals", "tolerance"), [(16, 1e-6), (6, 0.01), (3, 0.01)])
def test_odd_units_and_few_printed_digits_leave_the_index(decimals, tolerance):
    def printed(x):
        return (x["E"] / 2.1e11 + x["t"] / 0.004 - 1.8).round(decimals)

    assert reliability.form(printed, PLATE).beta == pytest.approx(8**0.5, abs=tolerance)


def test_noise_is_seen_through_and_named():
    def noisy(x):
        return 3 - 0.6 * x["a"] - 0.8 * x["b"] + 0.005 * np.sin(9e3 * x["a"] + 7e3 * x["b"] ** 2)

    result = reliability.form(noisy, TWO)
    assert result.beta == pytest.approx(3, abs=0.02)
    assert said(result, "noisy")


def test_a_corner_is_found_and_named():
    result = reliability.form(lambda x: np.maximum(3 - x["a"], 2 * (2 - x["b"])), TWO)
    assert result.design_point.to_list() == pytest.approx([3, 2], abs=1e-3)
    assert said(result, "corner")


def test_the_checks_find_a_nearer_region_that_the_slope_leads_away_from():
    def two_regions(x):
        return np.minimum(0.2 * (4 - x["a"]), 3 + x["b"])

    plain, checked = (reliability.form(two_regions, TWO, check=check) for check in (False, True))
    assert (plain.beta, checked.beta) == pytest.approx((4, 3), abs=1e-4)
    assert plain.n_check_calls == 0
    assert checked.n_calls - checked.n_check_calls == plain.n_calls


def test_a_start_picks_the_local_design_point():
    result = reliability.form(lambda x: 9 - x["u"] ** 2, ONE, start={"u": -1}, check=False)
    assert result.design_point["u"] == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize(
    ("limit_state", "words"),
    [
        (lambda x: 3 - x["a"] + 0.5 * x["b"] ** 2, "too high"),
        (lambda x: 3 - x["a"] - 0.1 * x["b"] ** 2, "too low"),
        (lambda x: (3 - x["a"]) * (3.2 - x["a"]), "crossed again"),
    ],
)
def test_a_right_index_with_a_wrong_probability_is_noted(limit_state, words):
    result = reliability.form(limit_state, TWO)
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert said(result, words)


def test_a_given_gradient_replaces_the_differences():
    options = {"inputs": MEMBER, "check": False}
    own = reliability.form(margin, gradient=lambda x: {"S": -1, "R": 1}, **options)
    assert own.beta == pytest.approx(lognormal_beta(), abs=1e-4)
    assert own.n_calls < reliability.form(margin, **options).n_calls / 2


@pytest.mark.parametrize("wrong", [[1, -3], [-1, 1]])
def test_a_wrong_gradient_is_caught(wrong):
    result = reliability.form(margin, MEMBER, gradient=lambda x: wrong)
    assert result.beta == pytest.approx(lognormal_beta(), abs=5e-3)
    assert said(result, "gradient")


@pytest.mark.parametrize("wrong", [[-3, -3], [-2, -5]])
def test_a_slightly_wrong_gradient_does_not_move_the_design_point(wrong):
    result = reliability.form(lambda x: 15 - 3 * x["a"] - 4 * x["b"], TWO, gradient=lambda x: wrong)
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert said(result, "gradient")


def test_the_far_edge_of_a_failure_band_is_no_design_point():
    result = reliability.form(lambda x: (x["u"] - 4) ** 2 - 1, ONE, start={"u": 5.5}, check=False)
    assert result.beta == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(("level", "outside"), [(4, True), (1, False)])
def test_a_design_point_beyond_a_surrogates_runs_is_noted(level, outside):
    points = doe.full_factorial({"u": (-2, 2)}, 5)
    model = surrogates.ResponseSurface(degree=1).fit(points, level - points["u"])
    for limit_state in (model, lambda x: model(x)):
        result = reliability.form(limit_state, ONE)
        assert result.beta == pytest.approx(level)
        assert said(result, "outside the training range") == outside


def test_a_solver_gets_each_gradient_as_one_batch_and_a_rerun_is_free(tmp_path):
    solver = solvers.PythonSolver(lambda R, S: R - S, cache=tmp_path / "runs.db")
    sizes = []

    def wrapped(x):
        sizes.append(len(x))
        return solver(x)

    first, again = (reliability.form(wrapped, MEMBER, check=False) for _ in range(2))
    assert sizes[0] == 3
    assert first.n_runs == first.n_calls == sum(sizes) / 2
    assert (again.n_runs, again.beta) == (0, first.beta)


def test_the_budget_raises_in_the_search_and_is_noted_in_the_checks():
    with pytest.raises(dp.ConvergenceError, match="used its 5 calls"):
        reliability.form(margin, MEMBER, max_calls=5)
    search = reliability.form(margin, MEMBER, check=False).n_calls
    result = reliability.form(margin, MEMBER, max_calls=search + 3)
    assert result.n_calls <= search + 3
    assert not result.converged
    assert said(result, "max_calls ended the checks")


def test_sensitivities_are_the_derivatives_of_the_closed_form():
    table = reliability.form(margin, MEMBER).sensitivities
    moments = np.array([[300.0, 30.0], [150.0, 30.0]])
    expected = optimize.approx_fprime(moments.ravel(), lambda m: lognormal_beta(m[:2], m[2:]), 1e-6)
    assert table[["mean", "std"]].to_numpy().ravel() == pytest.approx(expected, rel=2e-3)
    assert table["gradient"].to_list() == pytest.approx([1, -1], rel=5e-3)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"start": {"Q": 1}}, dp.InputError, "start names 'Q'"),
        ({"start": {"R": -1}}, dp.InputError, "outside its distribution"),
        ({"step": 0}, dp.InputError, "step"),
        ({"n_design_points": 0}, dp.InputError, "n_design_points"),
        ({"gradient": [1, -1]}, dp.InputError, "callable"),
        ({"gradient": lambda x: {"Q": 1}}, dp.ModelError, "names 'Q'"),
        ({"gradient": lambda x: [1, np.nan]}, dp.ModelError, "finite derivative"),
        ({"limit_state": lambda x: x["R"] * np.nan}, dp.ModelError, "NaN"),
        ({"limit_state": MEMBER, "inputs": margin}, dp.InputError, "comes first"),
    ],
)
def test_bad_input_names_its_cause(options, error, words):
    with pytest.raises(error, match=words):
        reliability.form(**{"limit_state": margin, "inputs": MEMBER} | options)


@pytest.mark.parametrize(
    "method", ["form", "sorm", "monte_carlo", "importance_sampling", "subset_simulation"]
)
def test_results_print_and_are_strict_json(method):
    def modes(x):
        return pd.DataFrame({"near": 1 - x["a"], "far": 2 - x["b"]})

    seed = {} if "orm" in method else {"rng": 0}
    result = getattr(reliability, method)(modes, TWO, **seed)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["modes"]["far"]["pf"] == result.modes["far"].pf
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    assert "far" in repr(result)


BAR = dp.Inputs({"R": dp.Normal(200, 12), "S": dp.Normal(140, 28)})
METHODS = [
    reliability.form,
    reliability.sorm,
    lambda *given: reliability.failure_probability(*given, rng=0),
    lambda *given: reliability.active_learning(*given, rng=0),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limit_state", "beta", "doubt"),
    [
        (lambda x: x["R"] - x["S"], 60 / np.hypot(12, 28), None),
        (lambda x: x["S"] - x["R"], -60 / np.hypot(12, 28), "more likely than not"),
        (lambda x: x["S"] / x["R"], 140 / 28, "'S' falls to about 0"),
    ],
)
def test_a_reversed_margin_and_a_utilisation_are_doubted(method, limit_state, beta, doubt):
    found = method(limit_state, BAR)
    assert found.beta == pytest.approx(beta, rel=0.03)
    doubts = [note for note in found.notes if "write R - S" in note]
    assert [doubt in note for note in doubts] == ([True] if doubt else [])


def test_a_ratio_that_never_fails_is_told_the_convention():
    inputs = dp.Inputs({"R": dp.LogNormal(200, 12), "S": dp.LogNormal(140, 28)})
    with pytest.raises(dp.ConvergenceError, match="write R - S"):
        reliability.form(lambda x: x["R"] / x["S"], inputs)
    counted = reliability.monte_carlo(lambda x: x["R"] / x["S"], inputs, n=1000, rng=0)
    assert "write R - S" in counted.notes[-1]


def test_a_probability_in_the_place_of_an_index_or_a_reliability_is_doubted():
    with pytest.warns(dp.DesignPointWarning, match="looks like a probability"):
        reliability.inverse_form(lambda x: x["R"], BAR, beta=1e-4)
    found = reliability.design_value(BAR["R"], 1e-3)
    assert found.value == pytest.approx(200 + 12 * stats.norm.isf(1e-3))
    assert "pf given as the reliability" in found.notes[0]


@pytest.mark.parametrize("digits", [0, -1])
def test_a_rounded_capacity_is_not_taken_for_a_constant(digits):
    inputs = dp.Inputs({"R": dp.Normal(2000, 40), "S": dp.Normal(1800, 30)})

    def margin(x):
        return x["R"].round(digits) - x["S"]

    # Short differences see the load alone, which would give 200 / 30.
    assert reliability.form(margin, inputs, check=False).beta == pytest.approx(4, abs=0.11)
    sampled = reliability.importance_sampling(margin, inputs, max_calls=10_000, rng=0)
    assert sampled.converged
    assert sampled.beta == pytest.approx(4, abs=0.05)


def test_long_steps_are_tried_where_rounding_looks_smooth():
    problem = dp.datasets.reliability_problems()["RP38"]
    exact = problem.inputs.random_names[-1]

    def partly_rounded(x):
        rest = problem.limit_state(x.assign(**{exact: problem.inputs[exact].median}))
        return problem.limit_state(x) - rest + 1500 * np.round(rest / 1500)

    found = reliability.form(partly_rounded, problem.inputs)
    assert found.beta == pytest.approx(problem.distance, abs=0.08)


def normals(n):
    return dp.Inputs({f"u{i}": dp.Normal(0, 1) for i in range(n)})


@pytest.mark.parametrize("n", [1, 2, 3, 5, 12, 40])
@pytest.mark.parametrize("n_idle", [0, 1, 7])
def test_the_checks_of_a_smooth_problem_keep_to_their_allowance(n, n_idle):
    loads = {f"S{i}": dp.LogNormal(1, 0.2) for i in range(n)}
    inputs = loads | {f"idle{i}": dp.Normal(0, 1) for i in range(n_idle)}
    # By symmetry, each load takes an equal part of the capacity.
    capacity = n * loads["S0"].from_standard(3 / n**0.5)
    result = reliability.form(lambda x: capacity - x[list(loads)].sum(axis=1), inputs)
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert result.converged
    assert 0 < result.n_check_calls <= 6 * (n + n_idle) + 20


@pytest.mark.parametrize("n", [3, 6, 15])
@pytest.mark.parametrize(
    ("shape", "beta"),
    [
        (lambda v: 3 - v[0] - 0.25 * v[1] ** 2, 8**0.5),
        (lambda v: 3 - v[0] - 0.5 * v[1] * v[2], 8**0.5),
        (lambda v: np.minimum(3.5 - v[0], 3 * (3 + v[0])), 3),
    ],
    ids=["saddle", "product", "opposite"],
)
def test_the_checks_find_a_nearer_point_between_the_axes(shape, beta, n):
    turn = stats.ortho_group.rvs(n, random_state=0)
    result = reliability.form(lambda x: shape(turn @ x.to_numpy().T), normals(n))
    assert result.beta == pytest.approx(beta, abs=2e-3)
    assert said(result, "design points")


def test_the_checks_find_a_mode_that_shares_variables_with_the_first():
    def least(x):
        first = 3.5 - (x["u0"] + x["u1"]) / 2**0.5
        return np.minimum(first, 2 * (3 - (x["u0"] + 2 * x["u1"] + 2 * x["u2"]) / 3))

    assert reliability.form(least, normals(5)).beta == pytest.approx(3, abs=1e-3)
