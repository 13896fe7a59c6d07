import copy
import json
import pickle

import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint.probability import Copula, Truncated

SCIPY = [
    stats.poisson(3),
    stats.poisson(1000),
    stats.poisson(mu=2, loc=-5),
    stats.binom(12, 0.3),
    stats.bernoulli(0.01),
    stats.geom(0.02),
    stats.randint(-2, 4),
    stats.dlaplace(0.8),
    stats.hypergeom(30, 7, 12),
    stats.rv_discrete(values=([0.5, 4, 2], [0.2, 0.3, 0.5])),
    stats.rv_discrete(values=([1, 2, 7], [0.2, 0.3, 0.5]))(loc=2),
]


def marginal(source):
    return dp.Inputs({"n": source})["n"]


@pytest.mark.parametrize("source", SCIPY)
def test_scipys_distributions_keep_their_probabilities(source):
    ours = marginal(source)
    assert (ours.mean, ours.std) == pytest.approx((source.mean(), source.std()), abs=1e-9)
    assert ours.pmf(ours.values) == pytest.approx(source.pmf(ours.values), rel=1e-9, abs=0)
    assert ours.cdf(ours.values) == pytest.approx(source.cdf(ours.values), rel=1e-9, abs=1e-29)
    p = [1e-9, 0.013, 0.41, 0.77, 1 - 1e-9]
    assert ours.ppf(p).tolist() == source.ppf(p).tolist()
    assert ours.isf(p).tolist() == source.isf(p).tolist()
    assert (ours.from_standard(ours.to_standard(ours.values)) == ours.values).all()


@pytest.mark.parametrize("source", [*SCIPY, dp.Discrete([3, 1, 2], [0.333333] * 3)])
def test_stored_inputs_come_back_the_same(source):
    inputs = dp.Inputs({"x": dp.Normal(0, 1), "n": source, "c": 2})
    stored = dp.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict())))
    for back in stored, pickle.loads(pickle.dumps(inputs)), copy.deepcopy(inputs):
        assert back == inputs
        assert back.discrete_names == ["n"]
        assert back.sample(50, rng=0).equals(inputs.sample(50, rng=0))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy before 1.16")
def test_scipys_newer_kind():
    ours = pickle.loads(pickle.dumps(marginal(stats.Binomial(n=5, p=0.2))))
    assert ours.probabilities == pytest.approx(stats.binom.pmf(range(6), 5, 0.2))


def test_a_shift_that_is_no_whole_number():
    ours = marginal(stats.poisson(3, 0.1))
    assert ours.pmf(np.arange(20) + 0.1) == pytest.approx(stats.poisson.pmf(range(20), 3))


def test_both_tails_keep_their_precision():
    ours = dp.Discrete([-1, 0, 1], [1e-20, 1, 1e-25])
    low, high = stats.norm.ppf(1e-20), stats.norm.isf(1e-25)
    u = [-np.inf, low - 1e-9, low + 1e-9, high - 1e-9, high + 1e-9, np.inf]
    assert ours.from_standard(u).tolist() == [-1, -1, 0, 0, 1, 1]
    assert (ours.cdf(-0.5), ours.sf(0)) == (1e-20, 1e-25)
    assert marginal(stats.poisson(3)).sf(30) == pytest.approx(stats.poisson.sf(30, 3), 1e-8, 0)


def test_a_rare_value_between_common_ones_round_trips():
    ours = dp.Discrete([0, 1, 2, 3], [0.3, 1e-20, 1e-20, 0.7])
    assert ours.from_standard(ours.to_standard([0, 1, 2, 3])).tolist() == [0, 1, 2, 3]


def test_probabilities_at_and_between_the_values():
    ours = dp.Discrete([5, 0.3, 2, 9], [0.2, 0.7, 0.1, 0])
    x = [-np.inf, 0, 0.7 - 0.4, 1, 2, 4.9, 5, np.inf]
    expected = np.array([0, 0, 0.7, 0.7, 0.8, 0.8, 1, 1])
    assert ours.cdf(x) == pytest.approx(expected)
    assert ours.sf(x) == pytest.approx(1 - expected)
    assert ours.ppf([0, 0.7, 0.71, 0.8, 0.81, 1]).tolist() == [0.3, 0.3, 2, 2, 5, 5]
    assert ours.isf([1, 0.3, 0.29, 0.2, 0.19, 0]).tolist() == [0.3, 0.3, 2, 2, 5, 5]
    assert (ours.support, ours.median) == ((0.3, 5), 0.3)
    assert ours.to_standard([0, 6]).tolist() == [-np.inf, np.inf]
    assert np.isnan([f(np.nan) for f in (ours.cdf, ours.from_standard, ours.to_standard)]).all()


def test_samples_beside_correlated_variables():
    variables = {"a": dp.Normal(0, 1), "on": dp.Discrete([False, True], [0.9, 0.1])}
    inputs = dp.Inputs(variables | {"b": dp.Normal(0, 1)}, {("a", "b"): 0.5})
    assert inputs.sample(40_000, rng=0)["on"].mean() == pytest.approx(0.1, abs=0.006)
    assert dp.Inputs(inputs.marginals, inputs.correlation) == inputs


def test_a_certain_value_is_a_constant():
    assert dp.Inputs({"on": dp.Discrete([0, 1], [0, 1])}).constants == {"on": 1}


PAIR = {"x": dp.Normal(0, 1), "n": stats.poisson(3)}
STORED = dp.Inputs(PAIR).to_dict() | {"normal_correlation": [["x", "n", 0.5]]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dp.Discrete([0, 1], [95, 5]), "sum to 1, not 100"),
        (lambda: dp.Discrete([0, 1], [1.5, -0.5]), "negative"),
        (lambda: dp.Discrete([0, 1, 2], [0.5, 0.5]), "3 values, but 2"),
        (lambda: dp.Discrete([1, 1], [0.5, 0.5]), "value 1 more than once"),
        (lambda: dp.Discrete(["on", "off"], [0.5, 0.5]), "list of numbers"),
        (lambda: dp.Discrete([0, np.nan], [0.5, 0.5]), "finite"),
        (lambda: dp.Discrete([], []), "finite"),
        (lambda: dp.Discrete([0, 1], [0.5, 0.5]).pdf(0), "no density"),
        (lambda: marginal(stats.poisson), "needs its parameters"),
        (lambda: marginal(stats.poisson(-1)), "invalid parameters"),
        (lambda: marginal(stats.poisson([1, 2])), "one variable at a time"),
        (lambda: marginal(stats.geom(1e-7)), "too long a tail"),
        (lambda: Truncated(stats.poisson(3), upper=5), "is discrete"),
        (lambda: dp.Inputs(PAIR, {("x", "n"): 0.5}), "'n': a discrete"),
        (lambda: dp.Inputs(PAIR, rank_correlation={("x", "n"): 0.5}), "'n': a discrete"),
        (lambda: dp.Inputs(PAIR, copula=Copula("frank", ["x", "n"], tau=0.3)), "'n': a discrete"),
        (lambda: dp.Inputs.from_dict(STORED), "'n': a discrete"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(dp.InputError, match=message):
        make()
