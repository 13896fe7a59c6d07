"""Equalities, a cost from the solver, categories, and bounds over decades."""

import numpy as np
import pytest
from scipy import optimize

from designpoint import InputError, LogNormal, Normal, solvers
from designpoint.optimization import Problem, maximize_reliability, minimize_cost, robust_design

METHODS = ["local_surface", "kriging", "global_surface", "sora", "double_loop"]


def on_a_line(**changes):
    """With x + y = 8, β = 3 needs 3x + 2√y = 10 + 3 √1.25, and the cost then is 13.771."""
    return Problem(
        design={"x": (0.1, 10), "y": (0.1, 10)},
        inputs=lambda d: {"R": Normal(3 * d["x"] + 2 * d["y"] ** 0.5, 0.5), "S": Normal(10, 1)},
        cost=lambda d: d["x"] ** 2 + d["y"],
        limit_state=lambda x: x["R"] - x["S"],
        **changes,
    )


def gap(d):
    return d["x"] + d["y"] - 8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [{"x": 6, "y": 2}, {"x": 1, "y": 1}])
def test_an_equality_is_kept(method, start):
    problem = on_a_line(equalities={"length": gap})
    found = minimize_cost(problem, beta=3, method=method, start=start)
    assert (found.converged, found.feasible) == (True, True)
    assert found.cost == pytest.approx(13.771, rel=2e-3)
    assert gap(found.design) == pytest.approx(0, abs=1e-4)
    assert "length" in found.active


@pytest.mark.parametrize("method", METHODS)
def test_two_inequalities_may_make_an_equality(method):
    problem = on_a_line(constraints=[gap, lambda d: 3 * (8 - d["y"] - d["x"])])
    found = minimize_cost(problem, beta=3, method=method, start={"x": 6, "y": 2})
    assert found.cost == pytest.approx(13.771, rel=2e-3)


def test_an_equality_may_tie_a_continuous_variable_to_a_discrete_one():
    problem = Problem(
        **vars(on_a_line(equalities=[gap])) | {"design": {"x": range(1, 8), "y": (0.1, 10)}}
    )
    found = minimize_cost(problem, beta=3)
    assert found.feasible
    assert found.design.to_dict() == pytest.approx({"x": 3, "y": 5}, abs=1e-4)


def test_a_curved_equality_is_followed():
    problem = on_a_line(equalities=[lambda d: d["x"] * d["y"] - 12])
    x = optimize.brentq(lambda x: 3 * x + 2 * (12 / x) ** 0.5 - 10 - 3 * 1.25**0.5, 1.3, 10)
    found = minimize_cost(problem, beta=3, start={"x": 9, "y": 9})
    assert found.design.to_dict() == pytest.approx({"x": x, "y": 12 / x}, rel=2e-3)


def test_an_equality_that_cannot_hold_is_named():
    found = minimize_cost(on_a_line(equalities={"length": lambda d: gap(d) - 20}), beta=3)
    assert not found.feasible
    assert "keeps 'length'" in " ".join(found.notes)


def tie_area(strength, cov, beta=3.8):
    """The area of a lognormal tie under a lognormal load of mean 10,000 and c.o.v. 0.2."""
    own, load = np.log1p(cov**2), np.log1p(0.2**2)
    return 1e4 / strength * np.exp(beta * np.sqrt(own + load) + (own - load) / 2)


def tie(**changes):
    options = {
        "design": {"A": (10, 300)},
        "inputs": {"f": LogNormal(300, cov=0.1), "P": LogNormal(1e4, cov=0.2)},
        "cost": lambda d: d["A"],
        "limit_state": lambda x: x["f"] - x["P"] / x["A"],
    }
    return Problem(**options | changes)


@pytest.mark.parametrize("method", ["local_surface", "kriging", "sora", "double_loop"])
@pytest.mark.parametrize("bounds", [(1, 1e5), (1, 1e6), (1e-3, 1e9), (0, 1e6)])
def test_bounds_may_span_decades(method, bounds):
    found = minimize_cost(tie(design={"A": bounds}), beta=3.8, method=method)
    assert (found.converged, found.feasible) == (True, True)
    assert found.cost == pytest.approx(tie_area(300, 0.1), rel=2e-3)
    assert found.cost == pytest.approx(76.29, abs=0.2)


def with_mass(x):
    area = x["b"] * x["h"]
    return {"yield": x["f"] - x["P"] / area, "mass": x["density"] * (area + x["b"] + 4 * x["h"])}


SOLVED_COST = tie(
    design={"b": (2, 40), "h": (1, 20)},
    inputs=tie().inputs | {"density": LogNormal(2, cov=0.3)},
    limit_state=with_mass,
    cost="mass",
)
LEAST_MASS = 2 * (tie_area(300, 0.1) + 4 * np.sqrt(tie_area(300, 0.1)))


@pytest.mark.parametrize("method", METHODS)
def test_the_cost_may_be_an_output_at_the_means(method):
    found = minimize_cost(SOLVED_COST, beta=3.8, method=method)
    assert (found.converged, found.feasible) == (True, True)
    assert list(found.modes) == ["yield"]
    assert found.cost == pytest.approx(LEAST_MASS, rel=3e-3)
    b, h = found.design
    assert found.cost == pytest.approx(2 * (b * h + b + 4 * h), rel=1e-5)
    assert method != "local_surface" or found.n_calls < 100


@pytest.mark.parametrize("method", ["local_surface", "sora"])
def test_a_cost_from_the_solver_may_be_capped(method):
    found = maximize_reliability(SOLVED_COST, max_cost=LEAST_MASS, method=method)
    assert (found.converged, found.feasible) == (True, True)
    assert found.beta == pytest.approx(3.8, abs=0.02)
    assert found.cost <= LEAST_MASS * (1 + 1e-5)


def test_a_robust_design_takes_its_cost_from_the_solver():
    problem = tie(
        inputs={"P": Normal(100, 10)},
        limit_state=lambda x: {"margin": x["A"] - x["P"], "mass": 2 * x["A"]},
        cost="mass",
    )
    assert robust_design(problem, b=3, required=0).cost == pytest.approx(260, rel=2e-3)


def test_a_cost_that_is_no_output_is_named():
    with pytest.raises(InputError, match=r"'weight'.*'yield', 'mass'"):
        minimize_cost(Problem(**vars(SOLVED_COST) | {"cost": "weight"}), beta=3)


# The mean strength, its c.o.v., and the price of a unit of area.
MATERIALS = {"aluminium": (200, 0.05, 0.62), "cast": (330, 0.25, 0.8), "steel": (300, 0.1, 1)}


def any_material(**changes):
    options = {
        "design": {"A": (10, 300), "material": set(MATERIALS)},
        "inputs": lambda d: {
            "f": LogNormal(MATERIALS[d["material"]][0], cov=MATERIALS[d["material"]][1]),
            "P": LogNormal(1e4, cov=0.2),
        },
        "cost": lambda d: d["A"] * MATERIALS[d["material"]][2],
    }
    return tie(**options | changes)


@pytest.mark.parametrize("method", [None, "sora", "evolution"])
def test_the_best_category_is_found(method):
    costs = {name: tie_area(f, cov) * price for name, (f, cov, price) in MATERIALS.items()}
    found = minimize_cost(any_material(), beta=3.8, method=method, start={"material": "steel"})
    assert (found.converged, found.feasible) == (True, True)
    assert found.design["material"] == min(costs, key=costs.get) == "aluminium"
    assert found.cost == pytest.approx(costs["aluminium"], rel=2e-3)
    assert method or found.n_calls < 120
    assert "aluminium" in str(found)
    assert any_material().inputs_at(found.design).names == ["f", "P", "A"]


def test_a_solver_gets_its_category_as_text():
    def margin(A, P, f, joint):
        return {"bolted": 0.7, "welded": 0.9}[joint] * f - P / A

    problem = tie(
        design={"A": (10, 300), "joint": {"bolted", "welded"}},
        limit_state=solvers.PythonSolver(margin),
    )
    found = minimize_cost(problem, beta=3.8)
    assert found.design["joint"] == "welded"
    assert found.cost == pytest.approx(tie_area(270, 0.1), rel=2e-3)
    assert robust_design(problem, max_cost=100).design["joint"] == "welded"


def test_a_category_that_cannot_be_solved_is_named():
    problem = any_material(
        limit_state=lambda x: (x["f"] - x["P"] / x["A"]).where(x["material"] != "aluminium")
    )
    found = minimize_cost(problem, beta=3.8)
    assert found.design["material"] == "steel"
    assert "did not converge for material=aluminium" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("allowed", "message"), [(["a", "b"], "as a set"), ({"a", 1}, "A value of 'kind'")]
)
def test_categories_in_a_wrong_form_are_named(allowed, message):
    with pytest.raises(InputError, match=message):
        tie(design={"A": (1, 2), "kind": allowed})
