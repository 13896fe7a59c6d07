"""The samplers on discrete variables, and on switches that are written into the model."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint import reliability

RARE = {
    "importance": reliability.importance_sampling,
    "adaptive": partial(reliability.importance_sampling, adaptive=True),
    "subset": partial(reliability.subset_simulation, n_per_level=1000),
    "auto": reliability.failure_probability,
}
COUNTING = {
    sampling: partial(reliability.monte_carlo, sampling=sampling, target_cov=0.1)
    for sampling in ("random", "latin_hypercube", "sobol")
}
rare_samplers = pytest.mark.parametrize("sampler", RARE.values(), ids=RARE)
all_samplers = pytest.mark.parametrize("sampler", (RARE | COUNTING).values(), ids=RARE | COUNTING)


def switch(p):
    return dp.Discrete([0, 1], [1 - p, p])


def accident(p, written=False):
    """R - G - Q, where the Gumbel load Q acts with probability ``p``."""
    scale, spread = 6**0.5 / np.pi, np.hypot(1, 0.4)
    load = stats.gumbel_r(4 - np.euler_gamma * scale, scale)
    loaded = load.expect(lambda q: stats.norm.cdf(q, 6, spread), lb=0, ub=60)
    inputs = {"R": dp.Normal(10, 1), "G": dp.Normal(4, 0.4), "Q": dp.Gumbel(4, cov=0.25)}
    inputs["on"] = dp.Uniform(0, 1) if written else switch(p)

    def margin(x):
        return x["R"] - x["G"] - (x["on"] < p if written else x["on"]) * x["Q"]

    return margin, inputs, p * loaded + (1 - p) * stats.norm.cdf(0, 6, spread)


def assert_right(sampler, model, inputs, pf):
    result = sampler(model, inputs, rng=0)
    assert result.converged
    assert result.cov <= 0.1
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


@all_samplers
def test_a_count(sampler):
    pf = stats.poisson(3).expect(lambda k: stats.norm.cdf(k, 8, 1))
    inputs = {"R": dp.Normal(8, 1), "N": stats.poisson(3)}
    assert_right(sampler, lambda x: x["R"] - x["N"], inputs, pf)


@all_samplers
@pytest.mark.parametrize("written", [False, True], ids=["declared", "written"])
def test_a_load_that_is_on_once_in_a_hundred(sampler, written):
    assert accident(0.01)[2] == pytest.approx(8.89e-4, rel=1e-3)
    assert_right(sampler, *accident(0.01, written))


@rare_samplers
@pytest.mark.parametrize("written", [False, True], ids=["declared", "written"])
def test_a_switch_too_rare_for_any_first_sample(sampler, written):
    assert_right(sampler, *accident(1e-5, written))


@all_samplers
def test_dice_whose_sum_ties_with_the_limit(sampler):
    inputs = dict.fromkeys("abcd", stats.randint(1, 7))
    assert_right(sampler, lambda x: 23 - x.sum(axis=1), inputs, 5 / 6**4)


@rare_samplers
def test_a_load_of_either_sign_behind_two_switches(sampler):
    inputs = {"W": dp.Normal(0, 2), "a": switch(1e-2), "b": switch(1e-3)}
    assert_right(
        sampler, lambda x: 6 - x["a"] * x["b"] * x["W"].abs(), inputs, 2e-5 * stats.norm.sf(3)
    )


@rare_samplers
def test_a_rare_category_between_two_common_ones(sampler):
    chances, strengths = [0.6, 1e-4, 0.4 - 1e-4], np.array([5.5, 1.0, 5.0])
    inputs = {"kind": dp.Discrete([0, 1, 2], chances), "S": dp.Normal(0, 1)}
    pf = chances @ stats.norm.sf(strengths)
    assert_right(sampler, lambda x: strengths[x["kind"].to_numpy(int)] - x["S"], inputs, pf)


def test_three_barriers_among_more_states_than_can_be_listed():
    inputs = {"S": dp.Normal(0, 1)} | {f"b{i}": switch(0.01) for i in range(12)}
    pf = 1e-6 * stats.norm.sf(1) + stats.norm.sf(6)
    assert_right(RARE["importance"], lambda x: 6 - 5 * x.b2 * x.b7 * x.b11 - x.S, inputs, pf)


def test_any_four_of_fifteen_rare_switches():
    inputs = {f"b{i}": switch(1e-3) for i in range(15)}
    assert_right(
        RARE["importance"], lambda x: 4 - x.sum(axis=1), inputs, stats.binom.sf(3, 15, 1e-3)
    )


def test_a_written_switch_with_two_levels_on_a_load_of_mean_zero():
    def margin(x):
        return 6 - x["S"] - np.select([x["s"] > 1 - 1e-6, x["s"] > 1 - 1e-3], [9, 1.5], 0) * x["W"]

    inputs = {"S": dp.Normal(0, 1), "W": dp.Normal(0, 1), "s": dp.Uniform(0, 1)}
    pf = [1e-6, 1e-3 - 1e-6, 1 - 1e-3] @ stats.norm.sf(6 / np.hypot(1, [9, 1.5, 0]))
    assert_right(RARE["importance"], margin, inputs, pf)


@pytest.mark.parametrize("method", ["importance", "auto"])
def test_a_verdicts_own_jump_is_not_taken_for_a_switch(method):
    inputs = {"a": dp.Normal(0, 1), "b": dp.Normal(0, 1), "on": switch(1e-3)}
    pf = [1e-3, 1 - 1e-3] @ stats.norm.sf(np.array([3, 7]) / 2**0.5)
    assert_right(RARE[method], lambda x: np.where(x.a + x.b + 4 * x.on > 7, -1, 1), inputs, pf)


def test_a_short_budget_looks_for_a_written_switch_before_it_converges():
    model, inputs, pf = accident(1e-3, written=True)
    result = reliability.importance_sampling(model, inputs, target_cov=0.2, max_calls=700, rng=0)
    assert result.interval[0] < pf < result.interval[1]


def test_named_modes_share_the_states():
    def modes(x):
        return {"accident": 6 - 4 * x["on"] - x["a"], "service": 4.5 - x["b"]}

    inputs = {"a": dp.Normal(0, 1), "b": dp.Normal(0, 1), "on": switch(1e-4)}
    own = np.array([1e-4 * stats.norm.sf(2) + stats.norm.sf(6), stats.norm.sf(4.5)])
    result = reliability.failure_probability(modes, inputs, rng=0)
    assert result.pf == pytest.approx(own.sum(), rel=4 * result.cov)
    for mode, pf in zip(result.modes.values(), own, strict=True):
        assert mode.converged
        assert mode.pf == pytest.approx(pf, rel=4 * mode.cov)


def test_states_that_the_budget_cuts_off_are_in_the_interval():
    names = [f"u{i}" for i in range(20)]
    chances = np.r_[np.full(29, (1 - 1e-3) / 29), 1e-3]
    inputs = dict.fromkeys(names, dp.Normal(0, 1)) | {"kind": dp.Discrete(range(30), chances)}

    def margin(x):
        return np.where(x["kind"] == 29, -1, 4.5 - x[names].sum(axis=1) / 20**0.5)

    result = reliability.importance_sampling(margin, inputs, target_cov=0.3, max_calls=3000, rng=0)
    assert result.status == "budget"
    assert result.interval[0] < 1e-3 < result.interval[1]
