from functools import cache

import numpy as np
import pytest
from scipy import special

from designpoint import datasets, optimization

SU = datasets.su_cylinder()


def test_the_mean_design_has_the_converged_load():
    # From an independent Sanders shell model with 28 axial terms.
    assert SU.solver()(SU.inputs.mean.to_frame().T).iloc[0] == pytest.approx(145_880, rel=1e-3)
    assert SU.inputs.dimension == 38


def test_the_nominal_volume_is_sus():
    problem = SU.design_problem()
    assert problem.cost(dict.fromkeys(problem.design, 0.005)) == pytest.approx(56.85, abs=0.005)


def sampled_beta(problem, design):
    # The load is normal, so each run gives a failure probability and not only a yes or no.
    # Sampling E11 two standard deviations low brings the error in beta down to about 0.01.
    inputs = problem.inputs_at(design)
    u = np.random.default_rng(0).normal(size=(600, inputs.dimension))
    u[:, column := inputs.names.index("E11")] -= 2
    loads = problem.limit_state(inputs.from_standard(u).assign(P=0.0))
    chances = special.ndtr((inputs["P"].mean - loads) / inputs["P"].std)
    return -special.ndtri(np.mean(chances * np.exp(2 * u[:, column] + 2)))


@cache
def form_optimum(thickness):
    problem = SU.design_problem()
    start = dict.fromkeys(problem.design, thickness)
    return problem, optimization.minimize_cost(problem, beta=3.09, start=start)


@pytest.mark.parametrize("thickness", [0.005, 0.0026, 0.007])
def test_the_form_optimum_lies_where_buckling_modes_meet(thickness):
    problem, found = form_optimum(thickness)
    assert (found.feasible, found.converged) == (True, True)
    assert found.cost <= 58.6
    assert found.system_beta == pytest.approx(sampled_beta(problem, found.design), abs=0.05)


SLOW = pytest.mark.xfail(reason="A known miss: modes that come to light late take it to 294 runs.")


@pytest.mark.parametrize(
    ("thickness", "most_runs"), [(0.005, 200), pytest.param(0.0026, 250, marks=SLOW), (0.007, 250)]
)
def test_the_form_optimum_takes_few_runs(thickness, most_runs):
    assert form_optimum(thickness)[1].n_calls <= most_runs


def test_the_true_probability_is_met():
    problem = SU.design_problem()
    found = optimization.minimize_cost(problem, beta=3.09, target="probability")
    assert (found.feasible, found.converged) == (True, True)
    assert found.n_calls <= 400
    assert sampled_beta(problem, found.design) == pytest.approx(3.09, abs=0.05)
