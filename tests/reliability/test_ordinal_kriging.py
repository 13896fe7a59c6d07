import numpy as np
import pytest
from scipy import stats

from designpoint.reliability._surfaces import likelihood
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging
from designpoint.reliability._surfaces.scales import Region, Runs

X = np.array([[-0.8, 0.3], [0.1, -0.5], [0.9, 0.7], [0.4, 0.1]])


def fitted(y):
    runs = Runs(Region(np.zeros(2), np.ones(2)), np.arange(4), -np.ones(4), X, y, np.zeros(4), None)
    return OrdinalKriging(runs, likelihood.Hyperparameters.prior(runs))


def test_the_evidence_of_signs_is_the_orthant_probability():
    signs = np.array([1.0, 1, -1, -1])
    fit = fitted(signs)
    covariance = fit.kernel(X, np.zeros(4), X, np.zeros(4)) * np.outer(signs, signs)
    exact = stats.multivariate_normal(cov=covariance).cdf(np.zeros(4))
    assert fit.evidence == pytest.approx(np.log(exact), abs=0.1)


def test_a_monotone_distortion_changes_nothing():
    y = np.array([2.0, 0.5, -3, -0.1])
    plain, distorted = fitted(y), fitted(y**3 + 7 * np.sign(y))
    assert distorted.mean(X) == pytest.approx(plain.mean(X))
    assert np.argsort(plain.mean(X)[:, 0]).tolist() == np.argsort(y).tolist()
