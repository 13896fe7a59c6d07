import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.distributions.copula import api as reference
from statsmodels.stats import diagnostic

import designpoint as dp
from designpoint.probability import fit_copula, fit_distribution, fit_inputs
from designpoint.probability._fitting.marginals import rank_families, usable_families

TRUTH = {
    "normal": stats.norm(10, 3),
    "lognormal": stats.lognorm(0.7, scale=5),
    "weibull": stats.weibull_min(9, scale=50),
    "gumbel": stats.gumbel_r(0, 2),
    "gamma": stats.gamma(3, scale=2),
    "logistic": stats.logistic(1, 2),
    "laplace": stats.laplace(1, 2),
    "uniform": stats.uniform(2, 3),
    "beta": stats.beta(2, 3, -5, 10),
}


def quantiles(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("family", ["weibull", "gumbel", "gamma", "logistic", "laplace"])
def test_estimates_are_scipys_maximum_likelihood(family):
    truth = TRUTH[family]
    x = truth.rvs(41, random_state=0)
    fixed = {"floc": 0} if truth.dist.shapes else {}
    expected = truth.dist(*truth.dist.fit(x, **fixed))
    fitted = fit_distribution(x, family=family).distribution
    assert fitted.ppf([0.01, 0.9]) == pytest.approx(expected.ppf([0.01, 0.9]), rel=1e-4)


@pytest.mark.parametrize("family", TRUTH)
def test_the_true_family_ranks_first_on_a_large_sample(family):
    x = quantiles(TRUTH[family], 400)
    assert next(iter(rank_families(x, usable_families(x, None)[0]))) == family
    fit = fit_distribution(x, family=family)
    assert fit.ad_p_value > 0.5
    assert (fit.distribution.mean, fit.distribution.std) == pytest.approx(
        (TRUTH[family].mean(), TRUTH[family].std()), abs=0.02 * TRUTH[family].std()
    )


def test_p_values_agree_with_the_tables_for_estimated_parameters():
    x = quantiles(stats.gamma(2.5), 40)
    fit = fit_distribution(x, family="normal")
    # Three standard errors of a probability near 0.3 from 999 samples are 0.044.
    assert (fit.ks, fit.ks_p_value) == pytest.approx(diagnostic.lilliefors(x), abs=0.044)
    assert (fit.ad, fit.ad_p_value) == pytest.approx(diagnostic.normal_ad(x), abs=0.025)
    assert fit.ks == pytest.approx(diagnostic.lilliefors(x)[0])
    assert fit.ad == pytest.approx(diagnostic.normal_ad(x)[0])
    assert stats.kstest(x, "norm", (x.mean(), x.std(ddof=1))).pvalue > fit.ks_p_value + 0.3


@pytest.mark.parametrize("family", ["weibull", "gamma", "uniform"])
def test_p_values_are_uniform_when_the_family_is_right(family):
    rng = np.random.default_rng(0)
    samples = TRUTH[family].rvs((100, 12), random_state=rng)
    fits = [fit_distribution(x, family=family, rng=rng) for x in samples]
    assert stats.kstest([fit.ad_p_value for fit in fits], "uniform").pvalue > 0.01
    assert stats.kstest([fit.ks_p_value for fit in fits], "uniform").pvalue > 0.01


def test_the_significance_level_is_alfanos_at_his_statistic():
    def sample(skew):
        return quantiles(stats.lognorm(skew), 100)

    correction = 1 + 4 / 100 - 25 / 100**2
    skew = optimize.brentq(lambda s: diagnostic.normal_ad(sample(s))[0] * correction - 0.3, 0.01, 1)
    assert fit_distribution(sample(skew), family="normal").osl == pytest.approx(0.511, abs=5e-4)


def test_the_weibull_significance_level_is_5_percent_at_stephens_critical_value():
    def sample(shape):
        return np.exp(quantiles(stats.loggamma(shape), 100))

    def excess(shape):
        return fit_distribution(sample(shape), family="weibull").ad * 1.02 - 0.757

    x = sample(optimize.brentq(excess, 1, 100, rtol=1e-3))
    assert fit_distribution(x, family="weibull").osl == pytest.approx(0.05, abs=0.002)


def test_the_qq_band_holds_95_percent_of_each_order_statistic():
    fit = fit_distribution(quantiles(TRUTH["gumbel"], 15), family="gumbel")
    ordered = np.sort(fit.distribution.sample(15 * 10_000, rng=0).reshape(-1, 15))
    inside = (ordered > fit.qq["lower"].to_numpy()) & (ordered < fit.qq["upper"].to_numpy())
    assert inside.mean(axis=0) == pytest.approx(0.95, abs=0.01)


def test_a_fit_does_not_depend_on_units():
    x = TRUTH["weibull"].rvs(30, random_state=1)
    one, other = fit_distribution(x), fit_distribution(x * 1e9)
    assert list(one.ranking.index) == list(other.ranking.index)
    assert one.ranking["ad"].to_numpy() == pytest.approx(other.ranking["ad"].to_numpy(), rel=1e-5)
    assert other.distribution.ppf(0.01) == pytest.approx(1e9 * one.distribution.ppf(0.01))


def test_ten_values_get_no_hard_bound_and_a_word_on_the_tails():
    fit = fit_distribution(np.linspace(20, 25, 10))
    assert fit.ranking["aic"].idxmin() == "uniform"
    assert fit.family not in ("uniform", "beta")
    assert "0.1% quantile runs from" in fit.notes[0]
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["n"] == 10


def test_a_fit_that_is_rejected_says_so():
    clusters = np.concatenate([quantiles(stats.norm(mean, 1), 30) for mean in (10, 30)])
    assert "rejects" in fit_distribution(clusters).notes[0]


def test_a_beta_takes_known_ends():
    fitted = fit_distribution(quantiles(stats.beta(2, 5), 200), family="beta", support=(0, 1))
    assert fitted.distribution.support == (0, 1)
    assert fitted.distribution.ppf(0.99) == pytest.approx(stats.beta(2, 5).ppf(0.99), rel=0.01)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        ([1, 2, 3], {}, "at least 4"),
        ([0.1 + 0.2, 0.3, 0.3, 0.3], {}, "constant"),
        (pd.Series([1, 2, np.nan, 4], list("abcd")), {}, "rows 'c'"),
        (["a", "b", "c", "d"], {}, "not numeric"),
        (np.eye(4), {}, "one column"),
        ([-1, 2, 3, 4], {"family": "weibull"}, "positive values"),
        ([1, 2, 3, 4], {"family": "cauchy"}, "one of"),
        ([1, 2, 3, 4], {"family": "beta", "support": (0, 1)}, "inside the support"),
    ],
)
def test_unusable_data_get_a_message(sample, options, message):
    with pytest.raises(dp.InputError, match=message):
        fit_distribution(sample, **options)


@pytest.mark.parametrize(
    ("family", "source"),
    [
        ("clayton", reference.ClaytonCopula(2)),
        ("gumbel", reference.GumbelCopula(2)),
        ("frank", reference.FrankCopula(5.736)),
        ("gaussian", reference.GaussianCopula(0.5**0.5)),
    ],
)
def test_a_copula_is_recognised_from_statsmodels_sample(family, source):
    table = pd.DataFrame(source.rvs(1500, (), 0)) ** 3
    copula = fit_copula(table)
    assert copula.family == family
    assert copula.tau == pytest.approx(stats.kendalltau(table[0], table[1]).statistic)
    assert copula.tau == pytest.approx(0.5, abs=0.04)


def test_a_copula_of_columns_that_move_as_one_is_refused():
    with pytest.raises(dp.InputError, match="move as one"):
        fit_copula({"a": [1, 2, 3, 4, 5], "b": [1, 4, 9, 16, 25]})


def test_one_parameter_for_unlike_pairs_gives_a_warning():
    inputs = dp.Inputs(dict.fromkeys("abc", dp.Normal(0, 1)), {("a", "b"): 0.9})
    with pytest.warns(dp.DesignPointWarning, match="gives all of them"):
        fit_copula(inputs.sample(100, rng=0))


def test_inputs_are_recovered_from_their_own_measurements():
    truth = dp.Inputs({"E": dp.Normal(200, 10), "t": dp.LogNormal(1, 0.6)}, {("E", "t"): -0.5})
    # Evenly spread, since one random sample in twenty is rightly rejected.
    table = truth.from_standard(stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(256)))
    inputs = fit_inputs(table, family={"E": "normal"})
    assert isinstance(inputs["t"], dp.LogNormal)
    assert inputs.std.to_numpy() == pytest.approx([10, 0.6], rel=0.07)
    assert inputs.correlation.loc["E", "t"] == pytest.approx(-0.5, abs=0.045)
    assert fit_inputs(table.head(50), copula=None).independent
    assert fit_inputs(table.head(50), copula="frank").to_dict()["copulas"][0]["theta"] < 0


def test_a_constant_column_and_a_poor_fit_give_warnings():
    x = quantiles(stats.norm(), 40)
    with pytest.warns(dp.DesignPointWarning, match="'R' shows no scatter"):
        assert fit_inputs({"x": x, "R": 250.0}).constants == {"R": 250}
    with pytest.warns(dp.DesignPointWarning, match="'x' does not fit"):
        fit_inputs({"x": np.exp(x)}, family="normal")


def test_a_table_that_cannot_give_inputs_names_the_cause():
    with pytest.raises(dp.InputError, match="mahalanobis"):
        fit_inputs(np.random.default_rng(0).normal(size=(5, 8)))
    with pytest.raises(dp.InputError, match="Column 'name' is not numeric"):
        fit_inputs({"name": list("abcd"), "x": [1, 2, 3, 4]})
    with pytest.raises(dp.InputError, match=r"Column 'x'.*positive"):
        fit_inputs({"x": [-1, 2, 3, 4]}, family="lognormal")
