"""Run-outs, inspections and readings to a gauge's step."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats
from scipy.stats import CensoredData

import designpoint as dp
from designpoint import report
from designpoint.probability import (
    basis_value,
    conservative_estimates,
    fit_distribution,
    fit_inputs,
)
from designpoint.probability._fitting import marginals
from designpoint.probability._fitting.observations import detect_step

LIVES = CensoredData([1.2, 2.1, 2.9, 3.5, 4.4, 4.9], right=[5] * 14)
READINGS = np.repeat([1.98, 1.99, 2.00, 2.01, 2.02], [2, 7, 12, 7, 2])
TRUTH = {
    "normal": stats.norm(20, 2),
    "lognormal": stats.lognorm(0.8, scale=10),
    "weibull": stats.weibull_min(2, scale=5),
    "gumbel": stats.gumbel_r(3, 1),
    "gamma": stats.gamma(4),
    "logistic": stats.logistic(0, 1),
    "laplace": stats.laplace(1, 2),
}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(marginals, "_RESAMPLES", 39)


def quantiles(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


def observe(kind, truth, n, rng):
    x = truth.rvs(n, random_state=rng)
    if kind == "rounded":
        return np.round(x / truth.std()) * truth.std()
    if kind == "inspected":
        edges = np.r_[-np.inf, truth.ppf([0.1, 0.3, 0.5, 0.65, 0.8]), np.inf]
        k = np.searchsorted(edges, x)
        return CensoredData.interval_censored(edges[k - 1], edges[k])
    limits = truth.rvs(n, random_state=rng) if kind == "staggered" else truth.ppf(0.4)
    return CensoredData.right_censored(np.minimum(x, limits), x > limits)


def test_run_outs():
    fit = fit_distribution(LIVES, family="weibull")
    assert (fit.distribution.shape, fit.distribution.scale) == pytest.approx(
        (1.947, 8.494), abs=1e-3
    )
    law = stats.weibull_min(1.947, scale=8.494)
    likelihood = law.logpdf(fit.qq["sample"]).sum() + 14 * law.logsf(5)
    assert fit.ranking["aic"].item() == pytest.approx(4 - 2 * likelihood)
    assert (fit.n, fit.n_censored, fit.osl) == (20, 14, None)
    assert fit.qq["probability"].to_numpy() == pytest.approx((np.arange(6) + 0.7) / 20.4, abs=1e-3)
    assert "Above 5 the fit is an extrapolation" in fit.notes[0]
    json.dumps(fit.to_dict(), allow_nan=False)

    def squared_gap(u):
        below = np.minimum(law.cdf(fit.qq["sample"]) <= u, 1).sum()
        spread = 14 * max(u - law.cdf(5), 0) / law.sf(5)
        return 20 * ((below + spread) / 20 - u) ** 2 / (u * (1 - u))

    kinks = law.cdf([*fit.qq["sample"], 5])
    assert fit.ad == pytest.approx(integrate.quad(squared_gap, 0, 1, points=kinks)[0], rel=5e-3)


@pytest.mark.parametrize("kind", ["stopped", "staggered", "inspected"])
@pytest.mark.parametrize("family", TRUTH)
def test_estimates_are_scipys_maximum_likelihood(family, kind, quick):
    truth = TRUTH[family]
    data = observe(kind, truth, 41, np.random.default_rng(0))
    expected = truth.dist(*truth.dist.fit(data, **{"floc": 0} if truth.dist.shapes else {}))
    fitted = fit_distribution(data, family=family).distribution
    assert fitted.ppf([0.01, 0.9]) == pytest.approx(expected.ppf([0.01, 0.9]), rel=1e-3)


def test_a_few_failures_among_thousands(quick):
    failures = np.array([1e5, 3e6, 2e7])

    def score(shape):
        powers = np.r_[failures / 1e8, np.ones(3000)] ** shape
        logs = np.log(failures / 1e8)
        return 1 / shape + logs.mean() - powers[:3] @ logs / powers.sum()

    fit = fit_distribution(CensoredData(failures, right=[1e8] * 3000), family=["weibull", "normal"])
    assert list(fit.ranking.index) == ["weibull", "normal"]
    assert fit.distribution.shape == pytest.approx(optimize.brentq(score, 0.01, 10), rel=1e-5)


@pytest.mark.parametrize("kind", ["stopped", "staggered", "inspected", "rounded"])
def test_p_values_are_uniform_if_the_family_is_right_and_small_if_not(kind, quick):
    rng = np.random.default_rng(0)

    def p_value(truth, n):
        return fit_distribution(observe(kind, truth, n, rng), family="normal", rng=rng).ad_p_value

    assert stats.kstest([p_value(TRUTH["normal"], 30) for _ in range(40)], "uniform").pvalue > 0.01
    assert p_value(stats.lognorm(1.5), 1000) < 0.05


def test_readings_to_a_step():
    def misfit(std):
        return -np.log(np.diff(stats.norm.cdf(READINGS[:, None] + [-0.005, 0.005], 2, std))).sum()

    std = optimize.minimize_scalar(misfit, bounds=(0.005, 0.02), options={"xatol": 1e-9}).x
    fitted = fit_inputs({"t": READINGS})["t"]
    assert isinstance(fitted, dp.Normal)
    assert (fitted.mean, fitted.std) == pytest.approx((2, std * np.sqrt(30 / 29)), rel=1e-5)
    many = np.round(quantiles(stats.norm(2, 0.01), 5000), 2)
    assert fit_inputs({"t": many})["t"].cdf(1.965) == pytest.approx(stats.norm.cdf(-3.5), rel=0.05)
    assert fit_distribution(READINGS, family="normal", resolution=0.01).distribution == fitted
    assert fit_distribution(READINGS, family="normal", resolution=0).ad_p_value < 0.05
    assert basis_value(READINGS).osl > 0.05


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (READINGS, 0.01),
        (READINGS * 25.4 + 273.15, 0.254),
        (READINGS.astype(np.float32).astype(float), 0.01),
        ([10, 10, 20, 35, 45], 5),
        ([1, 1, 2, 3, 40, 900, 5000], 1),
        ([15.7, 15.7, 21.9, 21.9], 0),
        ([21.8, 21.9, 15.7, 15.7, 16.7, 18.6], 0),
        (np.linspace(20, 25, 10), 0),
        (np.repeat(np.sqrt([2, 3, 5, 7]), 5), 0),
    ],
)
def test_a_step_is_detected_where_it_matters(values, step):
    assert detect_step(np.array(values, dtype=float)) == pytest.approx(step, rel=1e-5)


def test_bounded_families_take_rounded_readings(quick):
    fit = fit_distribution(np.round(quantiles(stats.uniform(0.5, 20), 200)))
    assert fit.family == "uniform"
    assert fit.distribution.support == pytest.approx((0.5, 20.5), abs=0.1)


def test_rounding_does_not_weaken_a_correlation(quick):
    z = stats.qmc.MultivariateNormalQMC([0, 0], [[1, 0.8], [0.8, 1]], rng=0).random(4096)
    inputs = fit_inputs(np.round(z), family="normal", resolution={"x1": 1})
    assert inputs.correlation.iloc[0, 1] == pytest.approx(0.8, abs=0.015)
    assert inputs.std.to_numpy() == pytest.approx(1, abs=0.01)


def test_overlapping_intervals_are_fitted_but_not_tested():
    fit = fit_distribution(CensoredData(left=[1, 2, 3, 4, 4], right=[1, 1, 2, 3, 0.5]))
    assert np.isnan(fit.ad_p_value)
    assert "not tested" in fit.notes[0]


def test_plots(quick):
    left, right = Figure().subplots(2)
    report.plot_qq(fit_distribution(LIVES, family="weibull"), ax=left)
    assert left.lines[0].get_label() == "6 of 20 values"
    report.plot_histogram(fit_distribution(READINGS, family="normal"), ax=right)
    assert [bar.get_height() * 0.3 for bar in right.patches] == pytest.approx([2, 7, 12, 7, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_distribution(CensoredData(right=[1, 2, 3, 4])), "cannot show a scatter"),
        (
            lambda: fit_distribution(CensoredData(left=[1, 2], right=[3, 4]), family="normal"),
            "no bound",
        ),
        (lambda: fit_distribution(LIVES, family="uniform"), "uncensored"),
        (lambda: fit_distribution([1, 1, 2, 2], resolution=1), "too coarse"),
        (lambda: fit_distribution(READINGS, resolution=0.03), "whole steps"),
        (lambda: fit_distribution(READINGS, resolution=-1), "gauge's step"),
        (lambda: fit_inputs({"t": READINGS}, resolution={"h": 1}), "name in resolution"),
        (lambda: fit_inputs({"life": LIVES}), "'life' is censored"),
        (lambda: basis_value(LIVES, family="weibull"), "is censored"),
        (lambda: conservative_estimates(LIVES), "is censored"),
        (lambda: report.plot_histogram(fit_distribution(LIVES, family="normal")), "plot_qq"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message, quick):
    with pytest.raises(dp.InputError, match=message):
        call()
