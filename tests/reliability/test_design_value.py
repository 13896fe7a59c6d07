import json

import numpy as np
import pytest
from scipy import integrate, stats

import designpoint as dp
from designpoint.reliability import design_value, moments, reliability_at

U = dp.Normal(0, 1)
SHELLS = dp.Normal(23.10, 2.53)


def equicorrelated(m, rho):
    names = [f"mode{i}" for i in range(m)]
    return dp.Inputs.multivariate_normal(dict.fromkeys(names, 10), rho + (1 - rho) * np.eye(m))


def equicorrelated_pf(m, rho, beta):
    """Dunnett and Sobel (1955): given their common part, the modes are independent."""

    def fails(u):
        log_safe = stats.norm.logcdf((beta + rho**0.5 * u) / (1 - rho) ** 0.5)
        return -np.expm1(m * log_safe) * stats.norm.pdf(u)

    return integrate.quad(fails, -12, 12, epsabs=0, epsrel=1e-7, points=[-beta, 0])[0]


@pytest.mark.parametrize(
    ("family", "factors"),
    [
        ("normal", [2.3263, 3.0902, 3.7190]),
        ("uniform", [1.6974, 1.7286, 1.7317]),
        ("gumbel", [1.6408, 1.9569, 2.1812]),
        # The thesis prints these two rows per unit of scale, not of standard deviation.
        ("laplace", np.array([3.9120, 6.2146, 8.5172]) / 2**0.5),
        ("logistic", np.array([4.5951, 6.9068, 9.2102]) * 3**0.5 / np.pi),
    ],
)
def test_kriegesmanns_table_4_2(family, factors):
    found = [design_value(SHELLS, level, family=family).b for level in (0.99, 0.999, 0.9999)]
    assert found == pytest.approx(factors, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "loads"),
    [
        ("normal", [13.7, 15.3, 17.2, 19.9]),
        ("logistic", [10.2, 13.5, 16.7, 20.0]),
        ("laplace", [7.8, 12.0, 16.1, 20.2]),
    ],
)
def test_kriegesmanns_table_6_5(family, loads):
    found = [design_value(SHELLS, r, family=family).value for r in (0.9999, 0.999, 0.99, 0.9)]
    assert found == pytest.approx(loads, abs=0.1)


@pytest.mark.parametrize(
    ("displacement", "published"),
    [(1.37, 0.675), (1.21, 0.147), (0.98, 0.003), (1.04, 0.010), (0.93, 0.001)],
)
def test_kriegesmanns_table_7_11(displacement, published):
    mean, std, rho = np.array([1.41, 1.43]), np.array([0.133, 0.159]), -0.36
    covariance = np.outer(std, std) * [[1, rho], [rho, 1]]
    modes = dp.Inputs.multivariate_normal({"buckling": 1.41, "damage": 1.43}, covariance)
    pf = reliability_at(modes, displacement).pf
    both_hold = stats.multivariate_normal(-mean, covariance).cdf([-displacement] * 2)
    assert pf == pytest.approx(1 - both_hold, rel=1e-3, abs=1e-5)
    assert pf == pytest.approx(published, rel=0.04)  # Table 7-10 prints three digits.


@pytest.mark.parametrize(
    ("displacement", "published"),
    [(1.37, 0.950), (1.21, 0.551), (0.98, 0.022), (1.04, 0.064), (0.93, 0.0066)],
)
def test_the_fosm_row_of_table_7_11_within_the_rounding_of_its_inputs(displacement, published):
    def pf(shift, std):
        modes = {"buckling": dp.Normal(1.20, std), "damage": dp.Normal(1.97, 0.109)}
        modes = dp.Inputs(modes, correlation={("buckling", "damage"): 0.03})
        return reliability_at(modes, displacement + shift).pf

    # Buckling is the only mode within reach.
    assert pf(0, 0.11) == pytest.approx(stats.norm.cdf(displacement, 1.20, 0.11), rel=1e-3)
    # The mean and the displacement are printed to 0.01 mm, the std to 0.001, and pf to 0.1%.
    corners = [pf(shift, std) for shift in (-0.01, 0.01) for std in (0.1095, 0.1105)]
    assert min(corners) - 5e-4 < published < max(corners) + 5e-4


@pytest.mark.parametrize(("m", "rho", "beta"), [(2, 0.9, 3), (3, 0.5, 5.6), (5, 0.95, 4)])
def test_correlated_modes_fail_as_dunnetts_integral_says(m, rho, beta):
    modes, pf = equicorrelated(m, rho), equicorrelated_pf(m, rho, beta)
    found = reliability_at(modes, 10 - beta)
    assert found.pf == pytest.approx(pf, rel=2e-3)
    assert found.mode_pf.to_numpy() == pytest.approx(stats.norm.sf(beta))
    assert design_value(modes, 1 - pf).value == pytest.approx(10 - beta, abs=1e-3)


@pytest.mark.parametrize(("sign", "modes_that_count"), [(1, 1), (-1, 2)])
def test_modes_with_one_cause_fail_together_or_never_together(sign, modes_that_count):
    found = moments(lambda x: {"p": 10 + x["u"], "q": 10 + sign * x["u"]}, {"u": U})
    assert reliability_at(found, 7).pf == pytest.approx(modes_that_count * stats.norm.sf(3))
    expected = stats.norm.ppf(0.001 / modes_that_count, 10)
    assert design_value(found, 0.999).value == pytest.approx(expected)


def test_each_mode_takes_its_own_load():
    found = reliability_at({"p": dp.Normal(10, 1), "q": dp.Normal(500, 50)}, {"q": 400, "p": 7})
    assert found.reliability == pytest.approx(stats.norm.cdf(3) * stats.norm.cdf(2), abs=1e-5)
    assert found.b.to_dict() == pytest.approx({"p": 3, "q": 2})


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma", "logistic"])
def test_a_design_value_has_the_reliability_asked_for(family):
    found = moments(lambda x: 30 + 2 * x["u"], {"u": U})
    design = design_value(found, 1 - 1e-8, family=family, nominal=38.2)
    assert design.safety_factor == pytest.approx(38.2 / design.value)
    assert reliability_at(found, design.value, family=family).pf == pytest.approx(1e-8, rel=1e-6)
    assert json.loads(json.dumps(design.to_dict()))["beta"] == pytest.approx(5.612, abs=1e-3)


def test_few_specimens_lower_the_value_as_in_equation_4_86():
    inputs = dp.Inputs({"a": dp.Normal(10, 1), "b": dp.Normal(5, 2)})
    found = moments(lambda x: 3 * x["a"] - x["b"], inputs)
    growth, b = 1 + 2 * np.sqrt((3 - 7 / 9) / 10), stats.norm.ppf(0.999)
    expected = 3 * (10 - 2 / 10**0.5) - (5 + 4 / 10**0.5) - b * np.sqrt(13 * growth)
    assert design_value(found, 0.999, sample_size=10).value == pytest.approx(expected)
    expected = 25 - 4 / 10**0.5 - b * np.sqrt(9 + 4 * growth)
    assert design_value(found, 0.999, sample_size={"b": 10}).value == pytest.approx(expected)


def test_doubtful_answers_carry_a_note():
    skewed = moments(lambda x: 100 - x["g"], {"g": dp.Gumbel(10, 2)})
    assert "optimistic" in design_value(skewed, 0.999).notes[0]
    assert "not positive" in design_value(dp.Normal(1, 1), 0.99, nominal=2).notes[0]
    assert "only because" in reliability_at(SHELLS, 10, family="uniform").notes[0]
    heavy = design_value(stats.cauchy(100), 0.99)
    assert (heavy.value, heavy.b) == (pytest.approx(stats.cauchy(100).ppf(0.01)), None)
    assert "no standard deviation" in heavy.notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design_value(SHELLS, 99), "between 0 and 1"),
        (lambda: design_value(SHELLS, 0.9, family="beta"), "one of"),
        (lambda: design_value(U, 0.9, nominal=-1), "nominal"),
        (lambda: design_value([21.3, 23.0, 24.1], 0.9), "tolerance_limit"),
        (lambda: design_value(SHELLS, 0.9, sample_size=5), "result of moments"),
        (lambda: design_value({"p": U, "q": 3.0}, 0.9), "must be random"),
        (lambda: design_value(moments(lambda x: 0 * x["u"], {"u": U}), 0.9), "deviation 0"),
        (lambda: reliability_at({"p": U, "q": U}, {"p": 1}), "each of 'p', 'q'"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(dp.InputError, match=message):
        call()
