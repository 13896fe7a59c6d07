"""What takes `Inputs`, and is no reliability method, is right with a discrete one or refuses."""

import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint import doe, reliability, report, surrogates

ON = dp.Discrete([0, 1], [0.8, 0.2])
INPUTS = dp.Inputs({"x": dp.Normal(3, 0.5), "on": ON, "c": 2.0})


def product(x):
    assert x["on"].isin([0, 1]).all()
    return {"y": x["x"] * (1 + x["c"] * x["on"]), "z": x["x"] ** 2 - x["on"]}


def test_moments_are_summed_over_the_values():
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    x, on = np.tile(3 + 0.5 * nodes, 2), np.repeat([0, 1], 10)
    p, y = np.outer([0.8, 0.2], weights).ravel() / weights.sum(), [x * (1 + 2 * on), x**2 - on]
    found, mean, covariance = (
        reliability.moments(product, INPUTS),
        y @ p,
        np.cov(y, aweights=p, ddof=0),
    )
    assert found.mean.to_numpy() == pytest.approx(mean)
    assert found.covariance.to_numpy() == pytest.approx(covariance)
    third = (y - mean[:, None]) ** 3 @ p
    assert found.skewness.to_numpy() == pytest.approx(third / np.diag(covariance) ** 1.5)
    assert found.n_calls == 6
    alone = found.contributions().loc["y", "std"]
    assert alone.to_dict() == pytest.approx({"x": 0.5 * 1.4, "on": 3 * 2 * 0.4})
    assert found.contributions({"both": ["x", "on"]})["share"].to_numpy() == pytest.approx(1)
    assert "several peaks" in reliability.design_value(found, 0.99).notes[0]


def test_moments_without_a_continuous_variable():
    found = reliability.moments(lambda x: 2.0 ** x["n"], {"n": stats.binom(4, 0.25)})
    assert (found.mean, found.std**2) == pytest.approx((1.25**4, 1.75**4 - 1.25**8))
    assert found.n_calls == 5
    assert found.contributions()["share"].to_dict() == pytest.approx({"n": 1})


def test_sobol_indices():
    found = reliability.sobol_indices(lambda x: x["x"] + 2 * x["on"], INPUTS, n=2048, rng=0)
    assert found.converged
    assert found.total["on"] == pytest.approx(0.64 / 0.89, abs=0.02)


def test_sobol_indices_do_not_pass_over_a_rare_value():
    inputs = {"x": dp.Normal(0, 1), "on": dp.Discrete([0, 1], [1 - 1e-6, 1e-6])}
    found = reliability.sobol_indices(lambda x: x["x"] + 1e4 * x["on"], inputs, n=2048, rng=0)
    assert not found.converged
    assert "'on' owes much of its variance" in found.notes[-1]


def test_space_filling_designs_keep_the_proportions():
    first = doe.latin_hypercube(INPUTS, 20, rng=0)
    assert first["on"].sum() == 4
    assert doe.augment(INPUTS, first, 20, rng=1)["on"].sum() == 8
    assert doe.sobol({"x": (0, 1), "on": stats.bernoulli(0.25)}, 16, rng=0)["on"].sum() == 4


def chaos():
    points = INPUTS.sample(30, rng=0)
    return surrogates.PolynomialChaos(INPUTS).fit(points, points["x"])


@pytest.mark.parametrize(
    "call",
    [
        chaos,
        lambda: doe.n_plus_one(INPUTS),
        lambda: doe.full_factorial(INPUTS, 3),
        lambda: doe.central_composite(INPUTS),
        lambda: reliability.design_value({"on": ON}, 0.99),
        lambda: reliability.reliability_at({"on": ON}, 0.5, family="normal"),
        lambda: reliability.design_value(reliability.moments(product, INPUTS), 0.9, sample_size=9),
        lambda: reliability.buckling_factor(product, INPUTS),
        lambda: reliability.update_by_test(
            product, INPUTS, observed={"y": 3}, errors={"y": (-0.1, 0.1)}
        ),
        lambda: reliability.reliability_after_test(product, INPUTS, None, load=1),
        lambda: report.plot_limit_state(product, INPUTS),
        lambda: report.plot_reliability({"on": ON}),
    ],
)
def test_the_rest_refuse(call):
    with pytest.raises(dp.InputError, match="'on' is discrete"):
        call()
