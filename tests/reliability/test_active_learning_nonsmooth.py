"""Active learning on responses as solvers give them. All answers are closed forms or quadrature."""

import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint.reliability import active_learning, monte_carlo


def normals(n):
    return dp.Inputs({f"x{i}": dp.Normal(0, 1) for i in range(n)})


def bowl(x):
    return 3.2 - (x["x0"] + x["x1"]) / 2**0.5 + 0.1 * x["x2"] ** 2


BOWL = stats.norm.expect(lambda v: stats.norm.sf(3.2 + 0.1 * v**2), epsabs=0)


def assert_right(result, pf, calls):
    assert result.converged
    assert result.beta == pytest.approx(stats.norm.isf(pf), rel=0.02)
    assert result.n_calls <= calls


@pytest.mark.parametrize(
    ("distort", "calls"),
    [
        pytest.param(lambda g: 1e5 * np.expm1(3 * g), 60, id="decades"),
        pytest.param(np.cbrt, 100, id="steep at zero"),
        pytest.param(lambda g: np.where(g > 0, g + 2, g - 9), 100, id="jump"),
        pytest.param(lambda g: np.where(g > 0, g, -1.0), 100, id="one value after collapse"),
        pytest.param(lambda g: np.where(g > 3, np.inf, g), 100, id="infinite life"),
        pytest.param(lambda g: 1.0 * (g > 0), 250, id="verdict"),
    ],
)
def test_only_the_sign_matters(distort, calls):
    assert_right(active_learning(lambda x: distort(bowl(x)), normals(3), rng=0), BOWL, calls)


def test_a_verdict_that_fails_on_both_sides():
    found = active_learning(
        lambda x: np.sign(3.3 - abs(x["x0"] + x["x1"]) / 2**0.5), normals(3), rng=0
    )
    assert_right(found, 2 * stats.norm.sf(3.3), 200)


def test_the_learnt_limit_state_serves_other_analyses():
    found = active_learning(lambda x: np.sign(2 - x["x0"]), normals(2), rng=0)
    shifted = dp.Inputs({"x1": dp.Normal(0, 1), "x0": dp.Normal(0.5, 1)})
    counted = monte_carlo(found.limit_state, shifted, n=40_000, rng=0)
    assert counted.beta == pytest.approx(1.5, abs=0.06)


def test_a_note_tells_if_plain_kriging_would_give_another_beta():
    found = active_learning(lambda x: np.expm1(5 * bowl(x)), normals(3), rng=0)
    assert_right(found, BOWL, 60)
    assert monte_carlo(found.surrogate, normals(3), n=10_000, rng=0).pf > 2 * BOWL
    assert "use this result's limit_state" in found.notes[-1]


def test_the_least_of_hidden_modes():
    betas, slopes = np.array([3.2, 3.3, 3.5, 3.6]), np.array([1, 3, 0.7, 2])
    found = active_learning(
        lambda x: (slopes * (betas - x.to_numpy()[:, :4])).min(axis=1), normals(5), rng=0
    )
    assert_right(found, 1 - stats.norm.cdf(betas).prod(), 100)


@pytest.mark.parametrize("seed", range(3))
def test_a_drop_that_no_run_of_the_first_design_meets(seed):
    def margin(x):
        linear = 4.4 - x.sum(axis=1) / 6**0.5
        return np.where(linear > 0, linear + 1, linear - 3)

    assert_right(active_learning(margin, normals(6), rng=seed), stats.norm.sf(4.4), 100)


def test_a_jump_that_is_no_level_of_the_response():
    found = active_learning(lambda x: 4 - x["x0"] - 3 * (x["x1"] > 2.5), normals(3), rng=0)
    cold = stats.norm.sf(2.5)
    assert_right(found, (1 - cold) * stats.norm.sf(4) + cold * stats.norm.sf(1), 80)


def test_four_regions_that_lie_between_the_axes():
    pf = 4 * stats.norm.expect(lambda a: stats.norm.sf(12.5 / a), lb=0.1, epsabs=0)
    found = active_learning(lambda x: 12.5 - abs(x["x0"] * x["x1"]), normals(2), rng=0)
    assert_right(found, pf, 100)


def test_imperfections_that_weaken_with_either_sign():
    betas = np.array([3.4, 3.3, 3.5])
    found = active_learning(lambda x: (betas - np.abs(x.to_numpy())).min(axis=1), normals(3), rng=0)
    assert_right(found, 1 - (1 - 2 * stats.norm.sf(betas)).prod(), 150)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_the_output_costs_no_runs(unit):
    assert_right(active_learning(lambda x: unit * bowl(x), normals(3), rng=0), BOWL, 25)


def test_the_greatest_of_hidden_modes():
    found = active_learning(lambda x: (1.3 - x.to_numpy()).max(axis=1), normals(3), rng=0)
    assert_right(found, stats.norm.sf(1.3) ** 3, 100)


def test_two_hundred_variables_take_under_three_runs_each():
    def margin(x):
        first, second = (part.sum(axis=1) for part in np.hsplit(x.to_numpy(), 2))
        return 3.2 - (first + second) / 200**0.5 + 0.03 * (first - second) ** 2 / 200

    pf = stats.norm.expect(lambda v: stats.norm.sf(3.2 + 0.03 * v**2), epsabs=0)
    assert_right(active_learning(margin, normals(200), batch_size=20, rng=0), pf, 600)


@pytest.mark.parametrize("chance", [1e-2, 1e-4])
def test_a_load_that_is_seldom_on(chance):
    load = dp.Normal(5, 1)
    inputs = dp.Inputs(
        {"R": dp.Normal(6, 1), "Q": load, "on": dp.Discrete([0, 1], [1 - chance, chance])}
    )
    pf = (1 - chance) * stats.norm.sf(6) + chance * stats.norm.sf(0.5**0.5)
    assert_right(active_learning(lambda x: x["R"] - x["on"] * x["Q"], inputs, rng=0), pf, 60)


def test_a_count():
    counts = np.arange(40)
    pf = stats.poisson.pmf(counts, 3) @ stats.norm.cdf(counts - 8)
    inputs = dp.Inputs({"R": dp.Normal(8, 1), "n": stats.poisson(3)})
    assert_right(active_learning(lambda x: x["R"] - x["n"], inputs, rng=0), pf, 40)


def test_a_solver_that_fails_wherever_the_structure_does():
    found = active_learning(lambda x: bowl(x).where(bowl(x) > 0), normals(3), on_nan="bound", rng=0)
    assert_right(found, BOWL, 200)
