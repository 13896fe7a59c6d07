"""Discrete random variables. Each exact probability is a sum over their values."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import designpoint as dp
from designpoint.optimization import (
    Problem,
    cost_curve,
    maximize_reliability,
    minimize_cost,
    robust_design,
)

N, COUNTS = dp.Normal, np.arange(60)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)
WEIGHTS /= WEIGHTS.sum()


def switch(p):
    return dp.Discrete([0, 1], [1 - p, p])


def resistance(inputs, margin, **options):
    """A problem in which the mean m of R, with std 1, is the cost."""
    options = {"design": {"m": (5, 30)}, "cost": lambda d: d["m"]} | options
    return Problem(inputs=lambda d: {"R": N(d["m"], 1), **inputs}, limit_state=margin, **options)


def plain(inputs, margin):
    return Problem(design={"m": (1, 30)}, inputs=inputs, cost=lambda d: d["m"], limit_state=margin)


def on_or_off(p):
    inputs = {"G": N(4, 0.4), "Q": dp.Gumbel(4, cov=0.25), "on": switch(p)}
    scale, std = np.sqrt(6) / np.pi, np.hypot(1, 0.4)
    load = stats.gumbel_r(4 - np.euler_gamma * scale, scale).isf(ndtr(-NODES).clip(max=1 - 1e-16))
    return (
        resistance(inputs, lambda x: x["R"] - x["G"] - x["on"] * x["Q"]),
        lambda m: (1 - p) * ndtr((4 - m) / std) + p * WEIGHTS @ ndtr((4 + load - m) / std),
    )


def two_switches_pf(m):
    cases = itertools.product(enumerate([0.9, 0.1]), enumerate([0.98, 0.02]))
    return sum(
        p * q * ndtr((4 + 3 * a + 4 * b - m) / np.sqrt(1 + 0.36 * a + b))
        for (a, p), (b, q) in cases
    )


LEVELS, CHANCES = np.array([0.7, 1, 1.1]), np.array([0.01, 0.89, 0.1])
PROBLEMS = {
    "on or off": on_or_off(0.05),
    "a little likelier than failure": on_or_off(1e-4),
    "rarer than failure": on_or_off(5e-5),
    "two switches": (
        resistance(
            {"a": switch(0.1), "b": switch(0.02), "A": N(3, 0.6), "B": N(4, 1)},
            lambda x: x["R"] - 4 - x["a"] * x["A"] - x["b"] * x["B"],
        ),
        two_switches_pf,
    ),
    "a count": (
        resistance({"n": stats.poisson(3)}, lambda x: x["R"] - x["n"]),
        lambda m: stats.poisson.pmf(COUNTS, 3) @ ndtr(COUNTS - m),
    ),
    "three levels": (
        resistance(
            {"L": dp.Discrete([2, 5, 9], [0.9, 0.099, 0.001])}, lambda x: x["R"] / x["L"] - 1
        ),
        lambda m: [0.9, 0.099, 0.001] @ ndtr(np.array([2, 5, 9]) - m),
    ),
    "certain failure": (
        resistance({"on": switch(4e-5)}, lambda x: np.where(x["on"] == 1, -1, x["R"] - 6)),
        lambda m: 4e-5 + (1 - 4e-5) * ndtr(6 - m),
    ),
    "the design moves the values": (
        plain(
            lambda d: {"m": dp.Discrete(d["m"] * LEVELS, CHANCES), "S": N(5, 1)},
            lambda x: x["m"] - x["S"],
        ),
        lambda m: CHANCES @ ndtr(5 - m * LEVELS),
    ),
    "the design moves the probabilities": (
        plain(
            lambda d: {"on": switch(np.exp(-d["m"] / 2)), "S": N(5, 1)},
            lambda x: 10 - x["S"] - 4 * x["on"],
        ),
        lambda m: ndtr(-5) + np.exp(-m / 2) * (ndtr(-1) - ndtr(-5)),
    ),
}


def least_cost(pf, beta=3.8):
    return optimize.brentq(lambda m: pf(m) - ndtr(-beta), 1, 30)


def assert_optimal(found, pf, beta=3.8):
    assert found.converged
    assert found.feasible
    assert found.cost == pytest.approx(least_cost(pf, beta), rel=3e-3)
    assert found.beta == pytest.approx(-ndtri(pf(found.design["m"])), abs=0.01)


@pytest.mark.parametrize("name", PROBLEMS)
def test_least_cost(name):
    problem, pf = PROBLEMS[name]
    found = minimize_cost(problem, beta=3.8, target="probability")
    assert_optimal(found, pf)
    assert found.interval[0] < pf(found.design["m"]) < found.interval[1]


@pytest.mark.parametrize("method", [None, "sora", "double_loop_index", "global_surface"])
def test_a_form_target_holds_the_true_probability(method):
    problem, pf = PROBLEMS["on or off"]
    found = minimize_cost(problem, beta=3.8, method=method)
    assert_optimal(found, pf)
    assert "FORM's index has no meaning with the discrete 'on'" in found.notes[0]
    point = found.modes["y"].design_point
    assert point["on"] == 1
    assert point["R"] - point["G"] - point["Q"] == pytest.approx(0, abs=0.02)


def test_most_reliability_takes_in_rarer_counts():
    problem, pf = PROBLEMS["a count"]
    found = maximize_reliability(problem, max_cost=17, target="probability")
    assert found.converged
    assert found.beta == pytest.approx(-ndtri(pf(17)), abs=0.01)


def test_cost_curve():
    problem, pf = PROBLEMS["two switches"]
    for beta, found in zip([1, 4.5], cost_curve(problem, betas=[1, 4.5]).results, strict=True):
        assert_optimal(found, pf, beta)


@pytest.mark.parametrize("target", ["form", "probability"])
def test_two_modes_and_two_design_variables(target):
    def modes(a, b):
        off, on = ndtr((2 - b) / (0.08 * b)), ndtr((5 - b) / np.hypot(0.08 * b, 1))
        return np.array([ndtr((4 - a) / np.hypot(0.08 * a, 0.5)), 0.99 * off + 0.01 * on])

    def margins(ab):
        pf = modes(*ab)
        return -ndtri(pf if target == "form" else 1 - np.prod(1 - pf)) - 3.8

    loads = {"S": N(4, 0.5), "W": N(3, 1), "on": switch(0.01)}
    problem = Problem(
        design={"a": (3, 20), "b": (3, 20)},
        inputs=lambda d: {"A": N(d["a"], cov=0.08), "B": N(d["b"], cov=0.08), **loads},
        cost=lambda d: d["a"] + 3 * d["b"],
        limit_state=lambda x: {"one": x["A"] - x["S"], "two": x["B"] - 2 - x["on"] * x["W"]},
    )
    exact = optimize.minimize(
        lambda ab: ab @ [1, 3], [7.5, 8.5], constraints={"type": "ineq", "fun": margins}
    )
    found = minimize_cost(problem, beta=3.8, target=target)
    assert found.converged
    assert found.feasible
    assert found.cost == pytest.approx(exact.fun, rel=3e-3)
    betas = [mode.beta for mode in found.modes.values()]
    assert betas == pytest.approx(-ndtri(modes(*found.design)), abs=0.02)


def test_no_continuous_random_variable():
    loads = dp.Discrete([2, 5, 9], [0.9, 0.09995, 0.00005])
    found = minimize_cost(plain({"L": loads}, lambda x: x["m"] - x["L"]), beta=3.8)
    assert found.converged
    assert 5 < found.cost < 5.02
    assert found.pf == pytest.approx(5e-5, rel=0.02)


def test_evolution_of_a_discrete_design():
    problem, pf = PROBLEMS["three levels"]
    whole = resistance(
        {"L": problem.inputs({"m": 9})["L"]}, problem.limit_state, design={"m": range(5, 20)}
    )
    found = minimize_cost(whole, beta=3.8)
    assert (found.feasible, found.cost) == (True, np.ceil(least_cost(pf)))
    assert found.beta == pytest.approx(-ndtri(pf(found.cost)), abs=0.01)


def test_a_target_out_of_reach():
    problem = resistance({"on": switch(1e-3)}, lambda x: np.where(x["on"] == 1, -1, x["R"] - 6))
    found = minimize_cost(problem, beta=3.8)
    assert not found.feasible
    assert found.pf == pytest.approx(1e-3, rel=0.01)


def test_a_slow_solver_gets_only_real_values_and_repeats_no_run():
    batches, inputs = [], {"L": dp.Discrete([2, 5, 9], [0.9, 0.099, 0.001])}

    def solver(x):
        batches.append(x.copy())
        return {"g": x["R"] - x["L"], "mass": x["R"] + x["L"]}

    problem = resistance(inputs, solver, cost="mass")
    found = minimize_cost(problem, beta=3.8, batch_size=6)
    runs = pd.concat(batches)
    assert (set(runs["L"]), max(map(len, batches)), len(runs)) == ({2, 5, 9}, 6, found.n_calls)
    exact = least_cost(PROBLEMS["three levels"][1]) + inputs["L"].mean
    assert found.cost == pytest.approx(exact, rel=3e-3)
    again = minimize_cost(problem, beta=3.8, runs=runs.drop_duplicates())
    assert again.cost == pytest.approx(exact, rel=3e-3)
    assert again.n_calls < found.n_calls
    stopped = minimize_cost(problem, beta=3.8, max_calls=40)
    assert (stopped.status, stopped.feasible) == ("budget", False)
    assert stopped.n_calls <= 40


def test_too_many_cases_are_refused_before_any_run():
    with pytest.raises(dp.InputError, match="Over 256 combinations of 'n'"):
        minimize_cost(resistance({"n": stats.poisson(1e4)}, pytest.fail), beta=3)
    with pytest.raises(dp.InputError, match="less than one run for each"):
        minimize_cost(resistance({"n": stats.poisson(3)}, pytest.fail), beta=3, max_calls=5)


def test_robust_design():
    def capacity(x):
        assert x["flaw"].isin([0, 1]).all()
        return x["R"] - 4 * x["flaw"]

    found = robust_design(resistance({"flaw": switch(0.1)}, capacity), required=10, n_starts=1)
    assert found.cost == pytest.approx(10 + 0.4 + 3 * np.sqrt(1 + 16 * 0.09), rel=1e-4)
    assert found.nominal == pytest.approx(found.cost - 0.4)
