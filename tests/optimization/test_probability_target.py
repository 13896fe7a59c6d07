"""``target="probability"`` against closed forms."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from designpoint import InputError, Normal
from designpoint.optimization import Problem, cost_curve, maximize_reliability, minimize_cost

NAMES = [f"S{i}" for i in range(10)]


def ten_members(hidden=False):
    """Each member has its own load, so with all sizes s the system survives with Φ(s)¹⁰."""

    def margins(x):
        values = {name: x[f"size{name}"] - x[name] for name in NAMES}
        return np.minimum.reduce([*values.values()]) if hidden else values

    return Problem(
        design={f"size{name}": (1, 6) for name in NAMES},
        inputs=dict.fromkeys(NAMES, Normal(0, 1)),
        cost=lambda d: sum(d.values()),
        limit_state=margins,
    )


def two_members(**changes):
    options = {
        "design": {"p": (1, 8), "q": (1, 8)},
        "inputs": {"a": Normal(0, 1), "b": Normal(0, 1)},
        "cost": lambda d: d["p"] + 10 * d["q"],
        "limit_state": lambda x: {"cheap": x["p"] - x["a"], "dear": x["q"] - x["b"]},
    }
    return Problem(**options | changes)


def series(sizes):
    return special.ndtri(np.prod(special.ndtr(np.array(sizes, dtype=float))))


def least_cost(beta):
    def cost(p):
        return p + 10 * special.ndtri(special.ndtr(beta) / special.ndtr(p))

    return optimize.minimize_scalar(cost, bounds=(beta + 0.01, 8)).fun


def test_ten_tied_modes_are_far_weaker_than_each():
    found = minimize_cost(ten_members(), beta=2)
    assert found.beta == pytest.approx(2, abs=0.005)
    assert found.system_beta == pytest.approx(series([2] * 10), abs=0.03)
    assert found.interval is None


def test_ten_modes_share_the_probability():
    found = minimize_cost(ten_members(), beta=2, target="probability")
    assert found.converged
    assert found.feasible
    assert series(found.design) == pytest.approx(2, abs=0.03)
    assert found.cost == pytest.approx(10 * special.ndtri(special.ndtr(2) ** 0.1), rel=0.01)
    assert found.beta == found.system_beta == pytest.approx(-special.ndtri(found.pf))
    assert found.interval[0] < special.ndtr(-series(found.design)) < found.interval[1]


@pytest.mark.parametrize("method", ["local_surface", "global_surface", "sora", "double_loop"])
def test_the_mode_that_is_cheap_to_strengthen_gets_less_of_the_probability(method):
    found = minimize_cost(two_members(), beta=3, target="probability", method=method)
    assert found.converged
    assert series(found.design) == pytest.approx(3, abs=0.02)
    assert found.cost == pytest.approx(least_cost(3), rel=5e-3)
    assert found.modes["cheap"].beta == pytest.approx(found.design["p"], abs=0.03)
    assert found.modes["cheap"].beta > 3.5
    assert set(found.active) == {"cheap", "dear"}


def test_a_beta_by_mode_holds_each_modes_own_probability():
    # Both tails of a fail, so FORM sees half of the first mode's probability.
    problem = two_members(
        limit_state=lambda x: {"both": x["p"] ** 2 - x["a"] ** 2, "one": x["q"] - x["b"]}
    )
    found = minimize_cost(problem, beta={"both": 3, "one": 2}, target="probability")
    assert found.feasible
    size = -special.ndtri(special.ndtr(-3) / 2)
    assert found.design.to_dict() == pytest.approx({"p": size, "q": 2}, abs=0.02)
    assert found.modes["both"].beta == pytest.approx(3, abs=0.02)
    assert found.beta == pytest.approx(series([3, 2]), abs=0.02)


def test_a_limit_state_that_surrounds_the_origin_is_far_from_form():
    names = NAMES[:4]
    problem = Problem(
        design={"d": (5, 40)},
        inputs=dict.fromkeys(names, Normal(0, 1)),
        cost=lambda d: d["d"],
        limit_state=lambda x: x["d"] - (x[names] ** 2).sum(axis=1),
    )
    found = minimize_cost(problem, beta=3, target="probability")
    assert -special.ndtri(stats.chi2(4).sf(found.cost)) == pytest.approx(3, abs=0.05)
    if not found.converged:
        pytest.xfail("A known miss: on some processors the check cannot confirm this right design.")


def test_the_greatest_reliability_and_the_cost_curve_take_the_target():
    safest = maximize_reliability(two_members(), max_cost=least_cost(3), target="probability")
    assert safest.converged
    assert series(safest.design) == pytest.approx(3, abs=0.02)
    assert safest.beta == pytest.approx(3, abs=0.02)
    curve = cost_curve(two_members(), betas=[2, 4], target="probability")
    assert curve.table["cost"].tolist() == pytest.approx([least_cost(2), least_cost(4)], rel=5e-3)


def test_a_probability_out_of_reach_gives_the_safest_design():
    problem = two_members(design={"p": (1, 3.05), "q": (1, 3.05)})
    assert minimize_cost(problem, beta=3).feasible
    found = minimize_cost(problem, beta=3, target="probability")
    assert (found.converged, found.feasible) == (True, False)
    assert found.beta == pytest.approx(series([3.05, 3.05]), abs=0.02)
    assert "not met by the system" in " ".join(found.notes)


def test_discrete_sizes_are_raised_until_the_system_holds():
    sizes = set(np.arange(2.55, 4.5, 0.25).round(2))
    problem = two_members(design={"p": sizes, "q": sizes}, cost=lambda d: d["p"] + d["q"])
    found = minimize_cost(problem, beta=3, target="probability")
    assert found.feasible
    best = min(p + q for p in sizes for q in sizes if series([p, q]) >= 3)
    assert found.cost == pytest.approx(best)


def test_sampling_on_the_true_model_may_follow():
    found = minimize_cost(two_members(), beta=3, target="probability", check="sampling")
    assert found.converged
    assert (found.beta, found.interval) == (found.sampling.beta, found.sampling.interval)
    assert series(found.design) == pytest.approx(3, abs=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target": "pf"}, "'probability'"), ({"target": "probability", "check": "form"}, "FORM")],
)
def test_a_wrong_target_is_named(options, message):
    with pytest.raises(InputError, match=message):
        minimize_cost(two_members(), beta=3, **options)
