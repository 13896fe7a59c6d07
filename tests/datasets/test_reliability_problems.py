import numpy as np
import pytest
from scipy import special, stats

from designpoint import datasets, reliability

PROBLEMS = datasets.reliability_problems()
each = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
# The fewer of the points that OpenTURNS 1.28 and Pystra 1.6 evaluate by default.
PEER_CALLS = {"RP8": 93, "RP22": 12, "RP31": 12, "RP38": 64, "RP54": 102, "RP107": 23, "R-S": 7}
PEER_CALLS |= {"oscillator": 59, "oscillator-F0.6": 98}


@pytest.mark.parametrize(
    ("name", "pf"),
    [
        ("R-S", stats.norm.sf(2**0.5)),
        ("RP107", stats.norm.sf(5)),
        ("RP54", stats.gamma.cdf(8.951, 20)),
        ("RP22", stats.norm.expect(lambda v: special.ndtr(-2.5 - 0.2 * v**2))),
        ("RP63", stats.chi2(99).expect(lambda q: special.ndtr(4.5 - 0.1 * q))),
    ],
)
def test_the_stated_probability_is_the_closed_form(name, pf):
    assert PROBLEMS[name].pf == pytest.approx(pf, rel=1e-5)


@each
def test_failure_probability_finds_the_stated_one(problem):
    result = reliability.failure_probability(problem.limit_state, problem.inputs, rng=0)
    assert result.converged
    assert result.pf == pytest.approx(problem.pf, rel=0.15)
    assert problem.source


@each
def test_form_finds_the_nearest_point_and_notes_a_poor_probability(problem):
    result = reliability.form(problem.limit_state, problem.inputs)
    assert result.beta == pytest.approx(problem.distance, abs=1e-3)
    assert result.notes or abs(np.log(result.pf / problem.pf)) < np.log(1.25)
    if problem.smooth:
        assert result.n_calls - result.n_check_calls <= PEER_CALLS[problem.name]
        assert result.n_check_calls <= 6 * problem.inputs.dimension + 20
