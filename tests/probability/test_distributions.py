import copy
import json
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import designpoint as dp
from designpoint.probability import Truncated

GUMBEL = dp.Gumbel(50 + 4 * np.euler_gamma, 4 * math.pi / math.sqrt(6))
PAIRS = {
    "normal": (dp.Normal(5, 2), stats.norm(5, 2)),
    "lognormal": (dp.LogNormal(math.exp(0.5), cov=(math.e - 1) ** 0.5), stats.lognorm(1)),
    "gumbel": (GUMBEL, stats.gumbel_r(50, 4)),
    "weibull": (
        dp.Weibull(5 * math.pi**0.5, (100 - 25 * math.pi) ** 0.5),
        stats.weibull_min(2, scale=10),
    ),
    "gamma": (dp.Gamma(12, 6), stats.gamma(4, scale=3)),
    "exponential": (dp.Exponential(3), stats.expon(scale=3)),
    "uniform": (dp.Uniform(2, 9), stats.uniform(2, 7)),
    "truncated": (Truncated(dp.Normal(5, 2), lower=3, upper=10), stats.truncnorm(-1, 2.5, 5, 2)),
    "cut above": (Truncated(stats.expon(scale=2), upper=6), stats.truncexpon(3, scale=2)),
}
each_pair = pytest.mark.parametrize(("ours", "scipys"), PAIRS.values(), ids=PAIRS)


def wrapped(source):
    return dp.Inputs({"x": source})["x"]


@each_pair
def test_probabilities_and_moments_agree_with_scipy(ours, scipys):
    p = np.array([1e-6, 0.1, 0.5, 0.99])
    x = scipys.ppf(p)
    assert ours.ppf(p) == pytest.approx(x)
    assert ours.isf(p) == pytest.approx(scipys.isf(p))
    assert ours.cdf(x) == pytest.approx(p)
    assert ours.sf(x) == pytest.approx(1 - p)
    assert ours.pdf(x) == pytest.approx(scipys.pdf(x))
    assert (ours.mean, ours.std, ours.median) == pytest.approx((scipys.mean(), scipys.std(), x[2]))
    assert ours.support == pytest.approx(scipys.support())
    assert ours._standard_moments[3:5] - [0, 3] == pytest.approx(scipys.stats("sk"), abs=1e-5)


@each_pair
def test_samples_follow_the_distribution(ours, scipys):
    assert stats.kstest(ours.sample(5000, rng=0), scipys.cdf).pvalue > 0.001


@each_pair
def test_values_outside_the_support_have_no_probability(ours, scipys):
    lower, upper = scipys.support()
    assert ours.cdf([lower - 1, upper + 1]).tolist() == [0, 1]


def test_mean_and_std_are_those_of_the_variable_itself():
    assert dp.LogNormal(mean=300, std=30).median == pytest.approx(298.511, abs=1e-3)
    assert dp.Gumbel(mean=100, std=20).ppf(0.99) == pytest.approx(162.733, abs=1e-3)
    weibull = dp.Weibull(mean=8.8623, std=4.6325)
    assert (weibull.shape, weibull.scale) == pytest.approx((2, 10), rel=1e-4)


def test_cov_refers_to_the_size_of_a_negative_mean():
    assert dp.Normal(mean=-40, cov=0.15).std == pytest.approx(6)


def test_a_narrow_weibull_has_the_shape_of_its_extreme_value_limit():
    assert dp.Weibull(1, cov=1e-7).shape == pytest.approx(math.pi / math.sqrt(6) / 1e-7, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dp.Normal(mean=1, std=-6), "std must be positive"),
        (lambda: dp.Normal(mean=1, std=0), "plain number"),
        (lambda: dp.Normal(mean=0, cov=0.1), "no cov"),
        (lambda: dp.Normal(mean=1), "exactly one"),
        (lambda: dp.Normal(mean=math.nan, std=1), "finite"),
        (lambda: dp.LogNormal(mean=-40, std=6), "mean must be positive"),
        (lambda: dp.Uniform(lower=9, upper=2), "below"),
        (lambda: dp.Normal(0, 1).ppf(99), "between 0 and 1"),
        (lambda: Truncated(dp.Normal(0, 1), lower=2, upper=1), "below"),
        (lambda: Truncated(dp.Uniform(0, 1), lower=2), "no probability"),
        (lambda: wrapped(stats.norm(0, -1)), "'x'.*invalid parameters"),
        (lambda: wrapped(stats.norm([0, 1], 1)), "one variable at a time"),
        (lambda: wrapped(stats.gamma), "needs its parameters"),
        (lambda: wrapped("normal"), "Expected a distribution"),
    ],
)
def test_bad_parameters_are_refused_at_construction(make, message):
    with pytest.raises(dp.InputError, match=message):
        make()


def test_the_transform_keeps_a_far_tail():
    assert GUMBEL.to_standard(224.5126) == pytest.approx(9, abs=1e-5)
    assert GUMBEL.from_standard(9) == pytest.approx(224.5126, abs=1e-4)
    assert wrapped(stats.gumbel_r(50, 4)).from_standard(9) == pytest.approx(224.5126, abs=1e-4)


@pytest.mark.parametrize("name", ["normal", "lognormal", "gumbel", "weibull", "gamma"])
def test_the_transform_inverts_in_both_tails(name):
    u = np.array([-20, -9, 0, 9, 20])
    for distribution in (PAIRS[name][0], wrapped(PAIRS[name][1])):
        assert distribution.to_standard(distribution.from_standard(u)) == pytest.approx(u, abs=1e-8)


def test_a_cut_far_in_the_tail_keeps_its_precision():
    ours, scipys = Truncated(dp.Normal(0, 1), lower=10), stats.truncnorm(10, np.inf)
    assert ours.ppf([0.01, 0.5, 0.999]) == pytest.approx(scipys.ppf([0.01, 0.5, 0.999]), rel=1e-10)
    assert (ours.mean, ours.std) == pytest.approx((scipys.mean(), scipys.std()))


def test_truncation_gives_moments_only_where_it_bounds_a_heavy_tail():
    cut = Truncated(stats.cauchy(), lower=-5, upper=5)
    assert cut.std**2 == pytest.approx(integrate.quad(lambda x: x**2 * cut.pdf(x), -5, 5)[0])
    assert Truncated(stats.cauchy(), lower=0).std == math.inf


@pytest.mark.parametrize(("freedom", "orders"), [(3, 2), (4, 3), (5.5, 5), (7, 6)])
def test_students_t_has_moments_below_its_degrees_of_freedom(freedom, orders):
    assert np.isfinite(wrapped(stats.t(freedom))._standard_moments[1:]).sum() == orders


@pytest.mark.parametrize(
    "source",
    [stats.gamma(4, scale=3), 3 * stats.make_distribution(stats.gamma)(a=4)],
    ids=["classic", "newer"],
)
def test_both_kinds_of_scipy_distribution_survive_copying(source):
    ours, expected = wrapped(source), dp.Gamma(12, 6)
    stored = dp.Inputs.from_dict(json.loads(json.dumps(dp.Inputs({"x": ours}).to_dict())))["x"]
    u = np.linspace(-6, 6, 14)
    for version in (ours, copy.deepcopy(ours), pickle.loads(pickle.dumps(ours)), stored):
        assert version.from_standard(u) == pytest.approx(expected.from_standard(u), rel=1e-6)
        assert version.cdf(15.0) == pytest.approx(expected.cdf(15.0), rel=1e-6)
        assert version.pdf(15.0) == pytest.approx(expected.pdf(15.0), rel=1e-4)
        assert (version.mean, version.std) == pytest.approx((12, 6))


def test_scipys_normal_and_uniform_become_ours():
    assert pickle.loads(pickle.dumps(wrapped(stats.Normal(mu=200, sigma=20)))) == dp.Normal(200, 20)
    assert wrapped(stats.norm(200, 20)) == dp.Normal(200, 20)
    assert wrapped(stats.uniform(2, 7)) == wrapped(stats.Uniform(a=2, b=9)) == dp.Uniform(2, 9)


@pytest.mark.parametrize(
    "distribution", [*(ours for ours, _ in PAIRS.values()), stats.truncnorm(0, np.inf)]
)
def test_a_distribution_survives_json(distribution):
    inputs = dp.Inputs({"x": distribution})
    again = dp.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict(), allow_nan=False)))
    assert again == inputs
    assert again["x"].ppf(0.3) == inputs["x"].ppf(0.3)


@pytest.mark.parametrize("family", [dp.Normal, dp.LogNormal, dp.Gumbel, dp.Weibull, dp.Gamma])
def test_a_cov_in_percent_gets_a_warning_at_the_users_line(family):
    with pytest.warns(dp.DesignPointWarning, match=r"means 500%.*cov=0\.05") as caught:
        wide = family(200, cov=5)
    assert caught[0].filename == __file__
    assert wide.std == family(200, std=1000).std == 1000
