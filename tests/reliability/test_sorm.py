import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint import reliability

TWO = dp.Inputs({"u1": dp.Normal(0, 1), "u2": dp.Normal(0, 1)})


def paraboloid(x):
    return 3 - x["u1"] + 0.1 * x["u2"] ** 2


def test_a_paraboloid_by_each_formula():
    result = reliability.sorm(paraboloid, TWO, formula="breitung")
    assert result.pf == pytest.approx(1.06719e-3, rel=1e-4)
    assert result.curvatures == pytest.approx([0.2], abs=1e-4)
    exact = stats.norm.expect(lambda b: stats.norm.sf(3 + 0.1 * b**2))
    assert exact == pytest.approx(1.04360e-3, rel=1e-5)
    assert result.estimates[["hohenbichler", "tvedt"]].to_list() == pytest.approx(
        [exact] * 2, rel=0.006
    )
    assert result.estimates["form"] == pytest.approx(stats.norm.sf(3), rel=1e-4)
    assert result.converged


def test_mixed_terms_give_the_principal_curvatures():
    def twisted(x):
        return 3 - x["u1"] + 0.1 * (x["u2"] + x["u3"]) ** 2 - 0.02 * (x["u2"] - x["u3"]) ** 2

    result = reliability.sorm(twisted, TWO | {"u3": dp.Normal(0, 1)})
    assert result.curvatures == pytest.approx([-0.08, 0.4], abs=1e-3)


@pytest.mark.parametrize(("decimals", "tolerance"), [(16, 1e-6), (6, 0.01)])
def test_a_plane_in_odd_units_has_no_curvature(decimals, tolerance):
    result = reliability.sorm(
        lambda x: np.round(x["E"] / 2.1e11 + x["t"] / 0.004 - 1.8, decimals),
        {"E": dp.Normal(2.1e11, cov=0.05), "t": dp.Normal(0.004, cov=0.05)},
    )
    assert [result.beta, *result.curvatures] == pytest.approx([8**0.5, 0], abs=tolerance)


def test_a_failed_origin_gives_the_complement():
    result = reliability.sorm(lambda x: -paraboloid(x), TWO, formula="breitung")
    assert 1 - result.pf == pytest.approx(1.06719e-3, rel=1e-4)
    assert result.beta < -3


def test_two_design_points_both_count():
    result = reliability.sorm(lambda x: 4 - x["u1"] * x["u2"], TWO)
    assert result.pf == pytest.approx(3.2298e-3, rel=0.05)


def test_a_corner_is_refused_with_the_first_order_result():
    with pytest.raises(dp.ConvergenceError, match=r"SORM does not apply.*corner") as caught:
        reliability.sorm(lambda x: np.maximum(3 - x["u1"], 2 - x["u2"]), TWO)
    assert caught.value.state.beta == pytest.approx(13**0.5, abs=1e-3)


def test_a_surface_that_bends_around_the_origin_is_refused():
    with pytest.raises(dp.ConvergenceError, match="SORM does not apply"):
        reliability.sorm(lambda x: 9 - x["u1"] ** 2 - x["u2"] ** 2, TWO)


def test_a_flat_point_with_steep_sides_is_doubted():
    result = reliability.sorm(lambda x: 3 - x["u1"] + x["u2"] ** 4, TWO)
    assert not result.converged
    assert "no paraboloid" in " ".join(result.notes)


def test_an_unknown_formula_is_refused():
    with pytest.raises(dp.InputError, match="breitung"):
        reliability.sorm(paraboloid, TWO, formula="laplace")


def test_islands_of_failure_that_end_before_the_probing_sphere_are_all_counted():
    def islands(x):
        a, b = 0.75 * x["u1"], 0.75 * x["u2"]
        return ((a - 0.5) ** 2 + b - 11) ** 2 + (a + (b - 0.5) ** 2 - 7) ** 2 - 10

    axis, width = np.linspace(-8, 8, 1601, retstep=True)
    a, b = np.meshgrid(axis, axis)
    density = np.exp(-(a**2 + b**2) / 2) / (2 * np.pi)
    pf = density[islands({"u1": a, "u2": b}) <= 0].sum() * width**2
    # The two brackets add up to a² + b² - 17.5, so all four islands are equally near.
    distance = np.sqrt(17.5 - np.sqrt(20)) / 0.75

    assert reliability.form(islands, TWO).betas == pytest.approx([distance] * 4, abs=1e-3)
    assert reliability.sorm(islands, TWO).pf == pytest.approx(pf, rel=0.2)


def along(height, n):
    """Return 3 - v0 + height(v1) in rotated variables, its inputs, and its pf by quadrature."""
    turn = stats.ortho_group.rvs(n, random_state=0)

    def limit_state(x):
        v = turn @ x.to_numpy().T
        return 3 - v[0] + height(v[1])

    pf = stats.norm.expect(lambda v: stats.norm.sf(3 + height(v)), lb=-9, ub=9)
    return limit_state, {f"u{i}": dp.Normal(0, 1) for i in range(n)}, pf


@pytest.mark.parametrize("n", [2, 10])
@pytest.mark.parametrize(
    "height",
    [lambda v: 0.5 * abs(v) ** 3, lambda v: 0.25 * (1 - np.exp(-4 * v**2))],
    ids=["cubic", "levels off"],
)
def test_a_miss_by_a_quarter_is_doubted_and_the_sampled_value_told(height, n):
    limit_state, inputs, pf = along(height, n)
    result = reliability.sorm(limit_state, inputs)
    assert not 0.8 < result.pf / pf < 1.25
    assert result.status == "unverified"
    told = result.notes[-1].split("pf of about ")[1].split()[0].rstrip(".")
    assert float(told) == pytest.approx(pf, rel=0.2)


def test_a_cubic_that_bends_back_towards_the_origin_is_doubted():
    inputs = {"a": dp.Normal(10, 5), "b": dp.Normal(9.9, 5)}
    result = reliability.sorm(
        lambda x: x["a"] ** 3 + x["a"] ** 2 * x["b"] + x["b"] ** 3 - 18, inputs
    )

    def given(a):  # The margin rises with b, so it has one root.
        return stats.norm.cdf(
            min(np.roots([1, 0, a**2, a**3 - 18]), key=lambda b: abs(b.imag)).real, 9.9, 5
        )

    assert result.pf < 0.75 * stats.norm(10, 5).expect(given, lb=-30, ub=50)
    assert result.status == "unverified"


def test_a_slight_cubic_term_is_borne_out():
    limit_state, inputs, pf = along(lambda v: 0.1 * v**2 + 0.02 * v**3, 6)
    result = reliability.sorm(limit_state, inputs)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.05)


def test_many_slight_curvatures_that_the_formulas_miss_are_doubted():
    inputs = {f"x{i}": dp.Exponential(1) for i in range(20)}
    result = reliability.sorm(lambda x: x.sum(axis=1) - 9, inputs)
    assert result.pf > 1.25 * stats.gamma.cdf(9, 20)
    assert result.status == "unverified"


def test_a_budget_that_ends_the_lines_keeps_the_answer():
    whole = reliability.sorm(paraboloid, TWO)
    cut = reliability.sorm(paraboloid, TWO, max_calls=whole.n_calls - 1)
    assert (cut.pf, cut.status) == (whole.pf, "budget")
