import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.preprocessing import PolynomialFeatures

import designpoint as dp
from designpoint.surrogates import Kriging, validate

KERNELS = ["gaussian", "matern52", "matern32", "matern52_radial", "matern32_radial"]
TRENDS = ["constant", "linear", "quadratic"]


def cube(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def hills(x):
    return np.sin(7 * x[:, 0]) * np.cos(4 * x[:, 1]) + x[:, 1]


def correlation(kernel, scales, a, b):
    """scikit-learn's kernels, which share no code with ours."""
    if kernel == "gaussian":
        return RBF(scales)(a, b)
    nu = 2.5 if "52" in kernel else 1.5
    if kernel.endswith("radial"):
        return Matern(scales, nu=nu)(a, b)
    return np.prod([Matern(s, nu=nu)(a[:, [v]], b[:, [v]]) for v, s in enumerate(scales)], axis=0)


def textbook(model, x, y, new):
    """Universal Kriging from its bordered system: the mean, and the covariance up to a factor."""
    scales, terms = model.length_scales_.to_numpy(), PolynomialFeatures(TRENDS.index(model.trend))
    F = terms.fit_transform(x)
    K = correlation(model.kernel_, scales, x, x)
    system = np.block([[K, F], [F.T, np.zeros((F.shape[1],) * 2)]])
    right = np.vstack([correlation(model.kernel_, scales, x, new), terms.transform(new).T])
    weights = np.linalg.solve(system, right)
    return y @ weights[: len(y)], correlation(model.kernel_, scales, new, new) - right.T @ weights


X, NEW = cube(25, 2), 0.1 + 0.8 * cube(40, 2, seed=1)


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_mean_covariance_and_gradient_are_the_textbooks(kernel, trend):
    model = Kriging(kernel=kernel, trend=trend, noise=0).fit(X, hills(X))
    expected_mean, shape = textbook(model, X, hills(X), NEW)
    mean, std = model.predict(NEW, return_std=True)
    covariance = model.covariance(NEW)
    assert_allclose([mean, model.predict(NEW)], [expected_mean] * 2, atol=1e-6)
    assert_allclose(covariance / covariance.trace(), shape / shape.trace(), atol=1e-6)
    assert_allclose(covariance.diagonal(), std**2, rtol=1e-5)
    for v, step in enumerate(1e-4 * np.eye(2)):
        up, down = (textbook(model, X, hills(X), NEW + s)[0] for s in (step, -step))
        assert_allclose(model.gradient(NEW)[:, v], (up - down) / 2e-4, atol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_length_scales_maximise_the_restricted_likelihood(kernel):
    y, ones = hills(X), np.ones(len(X))

    def minus_log_likelihood(log_scales):
        K = correlation(kernel, np.exp(log_scales), X, X) + 1e-13 * np.eye(len(X))
        w = np.linalg.solve(K, ones)
        r = y - w @ y / w.sum()
        squares = r @ np.linalg.solve(K, r)
        return ((len(y) - 1) * np.log(squares) + np.linalg.slogdet(K)[1] + np.log(w.sum())) / 2

    best = optimize.minimize(minus_log_likelihood, [-1, -1], method="Nelder-Mead").fun
    found = Kriging(kernel=kernel, noise=0).fit(X, y).length_scales_
    assert minus_log_likelihood(np.log(found.to_numpy())) < best + 0.1


def test_leave_one_out_equals_leaving_each_run_out():
    y = hills(X)
    model = Kriging(kernel="matern52", trend="linear", noise=0).fit(X, y)
    expected = [
        textbook(model, np.delete(X, i, axis=0), np.delete(y, i), X[[i]])[0][0] for i in range(25)
    ]
    assert_allclose(validate(model).predicted, expected, atol=1e-6)


def test_the_default_passes_through_clean_runs():
    model = Kriging().fit(X, hills(X))
    assert model.noise_ == 0
    assert_allclose(model.predict(X), hills(X), atol=1e-6)


@pytest.mark.parametrize("noise", ["auto", "estimate", 0.1, {"y": 0.1}], ids=str)
def test_noise_is_found_and_smoothed(noise):
    rng, x, new = np.random.default_rng(0), cube(200, 2), cube(2000, 2, seed=1)
    model = Kriging(noise=noise).fit(x, hills(x) + rng.normal(0, 0.1, 200))
    assert model.noise_ == pytest.approx(0.1, rel=0.2)
    assert validate(model, new, hills(new)).rmse < 0.06
    assert 0.9 < validate(model, new, hills(new) + rng.normal(0, 0.1, 2000)).coverage < 0.99


def test_noise_on_a_polynomial_is_reported_or_passed_through_as_asked():
    x = cube(150, 2)
    y = (x[:, 0] - x[:, 1]) ** 2 + x[:, 0] + np.random.default_rng(0).normal(0, 0.003, 150)
    assert Kriging().fit(x, y).noise_ == pytest.approx(0.003, rel=0.2)
    assert_allclose(Kriging(noise=0).fit(x, y).predict(x), y, atol=3e-4)


def test_the_default_is_about_as_good_as_the_kernel_that_suits_the_function():
    def friedman(x):
        return (
            10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:] @ [10, 5]
        )

    new = cube(500, 5, seed=9)
    for x in (cube(200, 5, seed) for seed in range(4)):
        fits = (Kriging(kernel=kernel).fit(x, friedman(x)) for kernel in ("auto", "gaussian"))
        default, best = (validate(model, new, friedman(new)).rmse for model in fits)
        assert default < 1.5 * best


def test_the_default_takes_a_rough_kernel_for_a_kink_and_a_smooth_one_otherwise():
    x = cube(80, 2)
    assert Kriging().fit(x, hills(x)).kernel_ == "gaussian"
    assert Kriging().fit(x, np.abs(x - 0.4).sum(axis=1)).kernel_.startswith("matern")


def test_repeated_points_are_harmless_and_clashing_ones_mean_noise():
    x = np.array([0, 0.25, 0.5, 0.5, 0.5 + 1e-12, 0.75, 1])[:, None]
    y = x[:, 0] ** 2
    assert Kriging().fit(x, y).predict([[0.5]]) == pytest.approx(0.25, abs=1e-5)
    y[2:4] = 0.2, 0.3
    assert Kriging().fit(x, y).noise_ == pytest.approx(0.05, rel=0.5)
    with pytest.raises(dp.InputError, match="same point with different values"):
        Kriging(noise=0).fit(x, y)


@pytest.mark.parametrize("trend", TRENDS)
def test_a_straight_line_has_no_negative_variance(trend):
    x, new = np.linspace(0, 1, 60)[:, None], np.linspace(0, 1, 1001)[:, None]
    model = Kriging(trend=trend).fit(x, 2 * x[:, 0] + 1)
    mean, std = model.predict(new, return_std=True)
    assert_allclose(mean, 2 * new[:, 0] + 1, atol=1e-5)
    assert ((std >= 0) & (std < 1e-3)).all()
    assert (model.covariance(x).diagonal() >= 0).all()


def test_many_inputs_do_not_collapse_to_the_mean():
    x, new = cube(250, 25), cube(500, 25, seed=1)
    assert Kriging().fit(x, x.sum(axis=1)).score(new, new.sum(axis=1)) > 0.99


def test_the_order_of_runs_and_variables_does_not_matter():
    table, new = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(NEW, columns=["a", "b"])
    turned = Kriging().fit(table.iloc[::-1, ::-1], hills(X)[::-1])
    assert_allclose(turned(new), Kriging().fit(table, hills(X))(new), atol=1e-7)


def test_a_long_table_is_predicted_as_its_parts_are():
    model, new = Kriging().fit(X, hills(X)), cube(45_001, 2, seed=2)
    whole = np.array(model.predict(new, return_std=True))
    assert_allclose(whole[:, ::500], model.predict(new[::500], return_std=True), atol=1e-8)


def test_a_wave_that_shortens_along_its_variable_has_the_right_gradient():
    x, new = np.linspace(0, 1, 30)[:, None], np.linspace(0.05, 0.95, 77)[:, None]
    model = Kriging().fit(x, np.sin(20 * x[:, 0] ** 2))
    slopes = 40 * new * np.cos(20 * new**2)
    assert_allclose(model.gradient(new), slopes, atol=0.01 * np.abs(slopes).max())


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_short_wave_is_not_taken_for_noise(noise):
    x, new = np.linspace(0, 1, 40)[:, None], np.linspace(0, 1, 300)[:, None]
    y = np.sin(20 * x[:, 0] ** 2) + np.random.default_rng(0).normal(0, noise, 40)
    assert Kriging(kernel="gaussian").fit(x, y).score(new, np.sin(20 * new[:, 0] ** 2)) > 0.999


def test_a_short_wave_on_a_slope_is_found_from_random_runs():
    def wave(x):
        return np.sin(12 * np.pi * x[:, 0]) + x[:, 0]

    # From long length scales the likelihood can end at a maximum that takes the wave for noise.
    designs = [np.random.default_rng(seed).random((30, 1)) for seed in range(10)]
    new = np.linspace(0.1, 0.9, 300)[:, None]
    assert min(Kriging().fit(x, wave(x)).score(new, wave(new)) for x in designs) > 0.95


def test_update_keeps_the_length_scales_and_conditions_on_all_the_runs():
    model = Kriging(kernel="matern52", noise=0).fit(X, hills(X))
    scales, more = model.length_scales_, np.array([[0.5, 0.5], [1.1, -0.1]])
    model.update(more, hills(more))
    both = np.vstack([X, more])
    assert_allclose(model.length_scales_, scales)
    assert_allclose(model.predict(NEW), textbook(model, both, hills(both), NEW)[0], atol=1e-6)


def test_retuning_is_about_as_good_as_a_new_fit():
    x = cube(80, 2)
    grown = Kriging(kernel="matern52").fit(x[:10], hills(x[:10]))
    grown.update(x[10:], hills(x[10:]), retune=True)
    fresh = Kriging(kernel="matern52").fit(x, hills(x))
    assert validate(grown, NEW, hills(NEW)).rmse < 1.2 * validate(fresh, NEW, hills(NEW)).rmse


def test_a_refused_update_leaves_the_model_as_it_was():
    model = Kriging(noise=0).fit(X, hills(X))
    before = model.predict(NEW)
    with pytest.raises(dp.InputError, match="same point"):
        model.update(X[:1], [99.0])
    assert_array_equal(model.predict(NEW), before)


def test_too_many_runs_are_refused_with_advice():
    x = np.linspace(0, 1, 20_001)[:, None]
    with pytest.raises(dp.InputError, match=r"20,000.*PolynomialChaos"):
        Kriging().fit(x, x[:, 0])


@pytest.mark.parametrize(
    "options",
    [{"kernel": "rbf"}, {"trend": 2}, {"noise": -1}, {"noise": "yes"}, {"noise": {"z": 1}}],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(dp.DesignPointError, match=next(iter(options))):
        Kriging(**options).fit(X, hills(X))


def test_intervals_hold_where_the_gaussian_kernel_meets_its_round_off():
    def borehole(u):
        lower = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
        upper = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
        rw, r, tu, hu, tl, hl, length, kw = (lower + u * (upper - lower)).T
        log = np.log(r / rw)
        return 2 * np.pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))

    coverages = []
    for seed in range(4):
        x, new = np.split(np.random.default_rng(seed).random((2500, 8)), [500])
        model = Kriging(kernel="gaussian", noise=0).fit(x, borehole(x))
        coverages.append(validate(model, new, borehole(new)).coverage)
    assert 0.9 < np.mean(coverages) < 0.99
