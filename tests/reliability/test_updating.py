import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designpoint as dp
from designpoint.probability import Copula
from designpoint.reliability import load_strain_curve, reliability_after_test, update_by_test
from designpoint.reliability._bayesian_updating.posterior import cut_to_bounds

SPECIMEN = dp.Inputs({"E": dp.LogNormal(1, 0.02)})
BOUNDS = {"y": (-0.05, 0.05)}
LEVELS = np.array([0.01, 0.2, 0.5, 0.8, 0.99])


def load(x):
    return 100 * x["E"]


def two_loads(x):
    return {"p": 100 * x["E"], "q": 50 * x["E"] * x["t"]}


def update(observed, errors=BOUNDS, model=load, specimen=SPECIMEN):
    return update_by_test(model, specimen, observed=observed, errors=errors, rng=0)


@pytest.mark.parametrize("observed", [100, 96, 91])
def test_the_posterior_is_bayes_on_a_grid(observed):
    error = np.linspace(-0.05, 0.05, 4001)
    weights = SPECIMEN["E"].pdf(observed / 100 / (1 - error)) / (1 - error)
    expected = np.interp(LEVELS, np.cumsum(weights) / weights.sum(), error)
    found = update({"y": observed})
    # A tenth of the measurement's scatter: 100 runs fit the likelihood about so well.
    assert found.posterior["y_error"].ppf(LEVELS) == pytest.approx(expected, abs=0.002)
    assert (found.n_calls, found.prior["y_error"]) == (100, dp.Uniform(-0.05, 0.05))
    assert np.abs(found.posterior["y_error"].support).max() <= 0.05 + 1e-12


@pytest.mark.parametrize("half_width", [0.05, 0.01, 1e-5])
@pytest.mark.parametrize("family", ["gaussian", "clayton", "frank"])
def test_two_dependent_errors_are_cut_jointly_however_narrow_their_bounds(family, half_width):
    ratios = {"p": dp.Normal(0.97, 0.02), "q": dp.Normal(1.0, 0.03)}
    likelihood = dp.Inputs(ratios, copula=Copula(family, ["p", "q"], tau=0.4))
    priors = dict.fromkeys("pq", dp.Uniform(-half_width, half_width))
    posterior = cut_to_bounds(likelihood, priors, np.random.default_rng(0))[0]

    # Rosenblatt's transform gives P(q <= edge | p), and so each cell's probability.
    edges = np.linspace(-half_width, half_width, 61)
    middles = (edges[1:] + edges[:-1]) / 2
    p, q = np.meshgrid(1 - middles, 1 - edges, indexing="ij")
    if family == "gaussian":
        rho, z = np.sin(0.2 * np.pi), (p - 0.97) / 0.02
        scores = ((q - 1) / 0.03 - rho * z) / np.sqrt(1 - rho**2)
    else:
        scores = likelihood.to_standard({"p": p.ravel(), "q": q.ravel()})[:, 1].reshape(p.shape)
    cells = -np.diff(stats.norm.cdf(scores)) * ratios["p"].pdf(1 - middles)[:, None]
    drawn = posterior.sample(20_000, rng=0)
    for axis, name in enumerate("pq"):
        expected = np.cumsum(cells.sum(axis=1 - axis)) / cells.sum()
        assert posterior[f"{name}_error"].cdf(edges[1:]) == pytest.approx(expected, abs=0.015)
    covariance = np.cov([p[:, 1:].ravel(), q[:, 1:].ravel()], aweights=cells.ravel())
    rho = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert drawn.corr().iloc[0, 1] == pytest.approx(rho, abs=0.05)


def test_the_likelihood_keeps_the_dependence_that_the_model_causes():
    specimen = SPECIMEN | {"t": dp.LogNormal(1, 0.02)}
    errors = dict.fromkeys("pq", (-0.2, 0.2))
    found = update({"p": 98, "q": 51}, errors, two_loads, specimen)
    assert found.errors["mean"].to_numpy() == pytest.approx([0.02, -0.02], abs=0.002)
    assert found.posterior.correlation.iloc[0, 1] == pytest.approx(0.5**0.5, abs=0.1)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["p_value"] > 0.9


def test_outputs_that_move_as_one_narrow_each_other():
    errors = {"p": (-0.1, 0.1), "q": (-0.01, 0.01)}
    found = update({"p": 100, "q": 50}, errors, two_loads, SPECIMEN | {"t": 1.0})
    assert found.posterior["p_error"].ppf([0.01, 0.99]) == pytest.approx(
        [-0.0098, 0.0098], abs=5e-4
    )


def test_an_output_that_was_not_observed_keeps_its_prior():
    found = update({"p": 98}, dict.fromkeys("pq", (-0.1, 0.1)), two_loads, SPECIMEN | {"t": 1.0})
    assert found.posterior["q_error"] == found.prior["q_error"]


def test_an_uncertain_reading_widens_the_posterior():
    found = update({"y": dp.Normal(100, 2)}, {"y": (-0.3, 0.3)})
    assert found.errors.loc["y_error", "std"] == pytest.approx(0.02 * 2**0.5, rel=0.15)


def test_a_test_at_the_edge_of_the_prior_is_noted():
    found = update({"y": 90.5})
    distance = SPECIMEN["E"].to_standard(0.905 / 0.95)
    assert found.p_value == pytest.approx(2 * stats.norm.cdf(distance), rel=0.3)
    assert "barely agrees" in found.notes[0]


@pytest.mark.parametrize(
    ("observed", "errors", "message"),
    [
        ({"y": 87}, BOUNDS, r"contradicts the prior.*'y' is 0\.13"),
        ({"y": 100_000}, BOUNDS, "contradicts.*units"),
        ({"y": -100}, BOUNDS, "contradicts.*signs"),
        (100, BOUNDS, "by name"),
        ({"load": 100}, BOUNDS, "one or more of 'y'"),
        ({"y": 100}, {"y": (-5, 5)}, "5% is 0.05"),
        ({"y": 100}, {"y": 0.05}, r"needs \(lower, upper\)"),
        ({"z": 100}, {"z": (-0.1, 0.1)}, "outputs are 'y'"),
    ],
)
def test_a_test_that_cannot_be_used_names_the_cause(observed, errors, message):
    with pytest.raises(dp.DesignPointError, match=message):
        update(observed, errors)


def test_errors_that_fit_singly_but_not_jointly_contradict_the_prior():
    with pytest.raises(dp.InputError, match="jointly"):
        update(
            {"p": 106, "q": 47},
            dict.fromkeys("pq", (-0.05, 0.05)),
            two_loads,
            SPECIMEN | {"t": dp.Normal(1, 0.002)},
        )


def test_one_mode_fails_as_quadrature_says_before_and_after_and_at_another_load():
    found, inputs = update({"y": 97}), dp.Inputs({"E": dp.Normal(1, 0.04)})
    result = reliability_after_test(load, inputs, found, load=dp.Normal(78, 3), n=30, rng=0)

    def exact(errors, mean, std):
        factor = 1 - errors["y_error"].ppf((np.arange(2000) + 0.5) / 2000)
        return stats.norm.cdf((mean - 100 * factor) / np.hypot(4 * factor, std)).mean()

    # The sampler stops at a coefficient of variation of 3%.
    assert result.pf == pytest.approx(exact(found.posterior, 78, 3), rel=0.1)
    assert result.pf_before == pytest.approx(exact(found.prior, 78, 3), rel=0.1)
    other = result.at(85, rng=0)
    assert other.pf == pytest.approx(exact(found.posterior, 85, 0), rel=0.1)
    assert (other.n_calls, other.converged) == (30, True)
    assert json.loads(json.dumps(other.to_dict(), allow_nan=False))["beta"] == other.beta


def test_a_model_that_no_polynomial_fits_is_not_converged():
    def rough(x):
        return 100 * x["E"] + np.sin(3000 * x["E"])

    result = reliability_after_test(rough, SPECIMEN, update({"y": 100}), load=90, n=30, rng=0)
    assert not result.converged
    assert any("polynomial misses" in note for note in result.notes)


@pytest.mark.parametrize("options", [{"load": "high"}, {"load": 1, "capacities": 3}])
def test_a_mistake_in_the_load_costs_no_run(options):
    def never(x):
        raise AssertionError

    with pytest.raises(dp.InputError):
        reliability_after_test(never, SPECIMEN, update({"y": 100}), **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_normalised_curve_carries_over_to_another_buckling_point(sign):
    def shape(ratio):
        return ratio * np.exp(1 - ratio)

    ratios = np.linspace(0, 2, 21)
    curve = load_strain_curve(sign * 0.004 * ratios, sign * 9e4 * shape(ratios))
    assert (curve.buckling_load, curve.buckling_strain) == pytest.approx((sign * 9e4, sign * 0.004))
    strain = pd.Series([0.0013, 0.0047, 0.0081])
    found = curve.load_at(sign * strain, buckling_load=8e4, buckling_strain=sign * 0.005)
    assert found == pytest.approx(8e4 * shape(strain / 0.005).to_numpy(), rel=1e-3)
    with pytest.warns(dp.ExtrapolationWarning):
        curve.load_at(sign * 0.05, buckling_load=8e4, buckling_strain=sign * 0.005)
    with pytest.raises(dp.InputError, match="same sign"):
        curve.load_at(-0.001, buckling_load=8e4, buckling_strain=0.005)


@pytest.mark.parametrize(
    ("strain", "loads", "options", "message"),
    [
        ([0, 1, 2, 3], [0, 1, 2, 3], {}, "no peak"),
        ([0, 1, 2, 3], [0, 2, 1, 3], {}, "first peaks at 2"),
        ([0, 1, 2, 3], [0, 2, 1, 3], {"buckling_load": 2.1}, "rise, from 0 to 2"),
        ([0, 1, 2, 3], [0, 1, 2, 3], {"buckling_load": 5}, "on the history's rise"),
        ([0, 2, 1, 3], [0, 1, 2, 1], {}, "after point 1"),
        ([0, 1, 2, 3], [0, 1, 2, 1, 0], {}, "4 strains but 5 loads"),
    ],
)
def test_a_history_that_gives_no_curve_names_the_cause(strain, loads, options, message):
    with pytest.raises(dp.InputError, match=message):
        load_strain_curve(strain, loads, **options)


def test_a_long_rippled_history_and_a_coarse_one():
    strain = np.linspace(0, 2, 5001)
    curve = load_strain_curve(strain, strain + 0.002 * np.sin(1500 * strain), buckling_load=1.5)
    assert curve.buckling_strain == pytest.approx(1.5, abs=0.002)
    assert curve.load_at(1, buckling_load=3, buckling_strain=2) == pytest.approx(1.5, abs=0.01)
    assert "finer steps" in load_strain_curve([0, 1, 2, 3, 4], [0, 1, 2, 1, 1.2]).notes[0]
