import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc
from smt import surrogate_models

import designpoint as dp
from designpoint.surrogates import KPLS, GradientKriging, Kriging, MultiFidelityKriging, validate


def cube(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def ridge(x):
    return np.sin(x @ np.linspace(1, 0.1, x.shape[1]))


def ridge_slopes(x):
    weights = np.linspace(1, 0.1, x.shape[1])
    return np.cos(x @ weights)[:, None] * weights


def forrester(x):
    return (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4)


def cheap_forrester(x):
    return 0.5 * forrester(x) + 10 * (x[:, 0] - 0.5) - 5


def test_kpls_predicts_as_smt_does_and_prints_nothing(capsys):
    x, new = cube(50, 12), cube(200, 12, seed=1)
    model = KPLS().fit(x, ridge(x))
    assert capsys.readouterr() == ("", "")
    peer = surrogate_models.KPLS(n_comp=2, print_global=False, n_start=1, seed=0)
    peer.set_training_values(x, ridge(x))
    peer.train()
    assert_allclose(model.predict(new), peer.predict_values(new)[:, 0], atol=0.01)


def test_kpls_refuses_runs_without_a_linear_trend():
    x = np.linspace(-1, 1, 9)[:, None]
    with pytest.raises(dp.InputError, match="Use Kriging"):
        KPLS().fit(x, x[:, 0] ** 2)


def test_gradients_are_reproduced_and_cut_the_error():
    x, new = cube(12, 5), cube(200, 5, seed=1)
    model = GradientKriging().fit(x, ridge(x), gradients=ridge_slopes(x))
    assert_allclose(model.gradient(x), ridge_slopes(x), atol=0.01)
    plain = Kriging().fit(x, ridge(x))
    assert validate(model, new, ridge(new)).rmse < validate(plain, new, ridge(new)).rmse / 3


def test_leaving_a_run_out_leaves_its_gradient_out_too():
    x, new = cube(12, 5), cube(200, 5, seed=1)
    model = GradientKriging().fit(x, ridge(x), gradients=ridge_slopes(x))
    actual = validate(model, new, ridge(new)).rmse
    assert actual / 4 < validate(model).rmse < 4 * actual
    assert actual / 4 < validate(model, folds=6).rmse < 10 * actual


def test_four_exact_runs_suffice_on_forresters_example():
    """Forrester, Sóbester and Keane (2007): eleven cheap runs, and four exact ones."""
    x, cheap = np.array([[0], [0.4], [0.6], [1]]), np.linspace(0, 1, 11)[:, None]
    model = MultiFidelityKriging().fit(
        x, forrester(x), X_cheap=cheap, y_cheap=cheap_forrester(cheap)
    )
    new = np.linspace(0, 1, 101)[:, None]
    assert model.score(new, forrester(new)) > 0.999
    assert_allclose(model.predict(x), forrester(x), atol=1e-3)


@pytest.mark.parametrize(
    ("model", "more", "words"),
    [
        (GradientKriging(), {}, "needs the gradients"),
        (GradientKriging(), {"gradients": np.ones((9, 2))}, "gradients has 9 rows"),
        (GradientKriging(), {"gradients": np.full((10, 2), np.nan)}, "gradients holds NaN"),
        (MultiFidelityKriging(), {}, "needs the cheap runs"),
        (MultiFidelityKriging(), {"X_cheap": cube(9, 2), "y_cheap": np.ones(9)}, "all equal"),
        (MultiFidelityKriging(), {"X_cheap": cube(2, 2), "y_cheap": [1, 2]}, "3 points or more"),
    ],
)
def test_missing_or_bad_further_data_is_named(model, more, words):
    with pytest.raises(dp.InputError, match=words):
        model.fit(cube(10, 2), ridge(cube(10, 2)), **more)


def test_a_release_of_smt_that_moved_its_internals_is_named_as_the_cause(monkeypatch):
    monkeypatch.setitem(sys.modules, "smt.surrogate_models.krg_based.distances", None)
    x = np.random.default_rng(0).random((6, 2))
    with pytest.raises(dp.MissingExtraError, match="parts of SMT"):
        dp.surrogates.GradientKriging().fit(x, x.sum(axis=1), gradients=np.ones_like(x))
