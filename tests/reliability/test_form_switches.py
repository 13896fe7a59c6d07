"""Discrete variables, and switches written by hand, in FORM, SORM and inverse FORM."""

import json

import numpy as np
import pytest
from scipy import special, stats

import designpoint as dp
from designpoint import reliability

U = dp.Normal(0, 1)
LOADS = {"R": dp.Normal(10, 1), "G": dp.Normal(4, 0.4), "Q": dp.Gumbel(4, cov=0.25)}
SPREAD = np.hypot(1, 0.4)
OFF = stats.norm.sf(6 / SPREAD)
SCALE = 6**0.5 / np.pi
GUMBEL = stats.gumbel_r(4 - np.euler_gamma * SCALE, SCALE)
ON = GUMBEL.expect(lambda q: stats.norm.cdf((q - 6) / SPREAD), lb=-2, ub=40)
POISSON = {"R": dp.Normal(8, 1), "N": stats.poisson(3)}
both = pytest.mark.parametrize("method", [reliability.form, reliability.sorm])


def poisson_pf(mean=8, std=1):
    counts = np.arange(60)
    return stats.poisson.pmf(counts, 3) @ stats.norm.cdf((counts - mean) / std)


def counted_pf(result):
    (note,) = (note for note in result.notes if "like a switch" in note)
    return float(note.split("pf of about ")[1].split()[0].rstrip("."))


@both
def test_a_count_gives_the_finite_sum(method):
    result = method(lambda x: x["R"] - x["N"], POISSON)
    assert result.pf == pytest.approx(poisson_pf(), rel=2e-4)
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    assert result.converged
    assert len(result.notes) == 1
    # Eight adds 0.0081 Φ(0), which is more than 0.0216 Φ(-1) for seven.
    assert result.design_point.to_dict() == pytest.approx({"R": 8, "N": 8})
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert method.__name__.upper() in repr(result)


def test_sensitivities_are_those_of_the_sum():
    table = reliability.form(lambda x: x["R"] - x["N"], POISSON).sensitivities
    ends = [[poisson_pf(8 + d, 1), poisson_pf(8, 1 + d)] for d in (-1e-4, 1e-4)]
    expected = np.diff(stats.norm.isf(ends), axis=0)[0] / 2e-4
    assert table.loc["R", ["mean", "std"]].to_list() == pytest.approx(expected, rel=2e-3)


def test_a_load_that_is_on_or_off():
    inputs = {"on": dp.Discrete([0, 1], [0.99, 0.01]), **LOADS}
    assert pytest.approx(8.89e-4, rel=1e-3) == 0.01 * ON + 0.99 * OFF
    # By position, so the columns must keep their order.
    result = reliability.sorm(lambda x: x["R"] - x["G"] - x.iloc[:, 0] * x["Q"], inputs)
    assert result.pf == pytest.approx(8.89e-4, rel=0.02)
    assert result.estimates["hohenbichler"] == pytest.approx(result.pf)
    assert result.converged


@both
def test_cases_that_never_fail_or_always_do_count_too(method):
    inputs = {"k": dp.Discrete([0, 1, 2], [0.9, 0.099, 0.001]), "u": U}
    result = method(lambda x: np.where(x["k"] == 2, -1, 2 - x["k"] * x["u"]), inputs)
    assert result.pf == pytest.approx(0.099 * stats.norm.sf(2) + 0.001, rel=1e-4)
    assert result.converged


@both
def test_modes_are_summed_over_two_discrete_variables(method):
    inputs = {"a": U, "i": dp.Discrete([0, 1], [0.8, 0.2]), "b": U, "j": stats.bernoulli(0.1)}
    result = method(lambda x: {"A": 3 - x["i"] - x["a"], "B": 4 - 2 * x["j"] - x["b"]}, inputs)
    first, second = stats.norm.sf([3, 2]) @ [0.8, 0.2], stats.norm.sf([4, 2]) @ [0.9, 0.1]
    assert [mode.pf for mode in result.modes.values()] == pytest.approx([first, second], rel=1e-4)
    assert result.pf == pytest.approx(first + second - first * second, rel=2e-3)
    assert result.shares["A"] == pytest.approx(first / (first + second), abs=0.01)


def test_the_cases_share_one_budget():
    with pytest.raises(dp.ConvergenceError, match=r"With N = \d.*used its 30 calls"):
        reliability.form(lambda x: x["R"] - x["N"], POISSON, max_calls=30, check=False)


@pytest.mark.parametrize(
    ("method", "inputs", "words"),
    [
        (reliability.form, POISSON | {"N": stats.poisson(5000)}, "'N'.*failure_probability"),
        (reliability.sorm, POISSON | {"R": 8}, "'N'.*failure_probability"),
        (lambda *given: reliability.inverse_form(*given, beta=3), POISSON, "'N'.*Use form"),
    ],
)
def test_what_cannot_be_conditioned_is_refused_before_any_call(method, inputs, words):
    with pytest.raises(dp.InputError, match=words):
        method(lambda x: pytest.fail("called"), inputs)


@both
@pytest.mark.parametrize("p", [1e-5, 0.01, 0.3])
@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("switch", [dp.Uniform(0, 1), U], ids=["uniform", "normal"])
def test_a_load_switched_by_hand_is_noticed(method, p, tail, switch):
    def margin(x):
        on = x["s"] < switch.ppf(p) if tail == "lower" else x["s"] > switch.isf(p)
        return x["R"] - x["G"] - np.where(on, x["Q"], 0)

    result = method(margin, LOADS | {"s": switch})
    assert result.status == "unverified"
    assert "'s'" in result.notes[0]
    assert counted_pf(result) == pytest.approx(p * ON + (1 - p) * OFF, rel=0.2)


def beyond(beta):
    return stats.norm.sf(beta)


@pytest.mark.parametrize(
    ("margin", "pf"),
    [
        (lambda a, s, b: np.where(s > 2, 0.6, 1) * (10 + a) - 5, beyond(2) * beyond(1 / 0.6)),
        (lambda a, s, b: 5 + a + 2 * b * (s < -2), beyond(2) * beyond(5**0.5)),
        (lambda a, s, b: 5 + a - 3 * ((s < -1) & (b > 1.5)), beyond(1) * beyond(1.5) * beyond(2)),
        (lambda a, s, b: 5 + a - 1 * (s > 1) - 2 * (s > 2.5), beyond(2.5) * beyond(2)),
        (lambda a, s, b: 5 + a * np.where(s > 2, 2, 1), beyond(2) * beyond(2.5)),
        (lambda a, s, b: 3 + a + 9 * (s > 0.25), beyond(-0.25) * beyond(3)),
        (lambda a, s, b: 5 + a + 0.01 * s - 3 * (s > 2), beyond(2) * beyond(2.02)),
    ],
    ids=["factor", "load about 0", "two at once", "two levels", "scatter", "relief", "slope"],
)
def test_other_switches_are_noticed_and_counted(margin, pf):
    result = reliability.form(lambda x: margin(*x.to_numpy().T), dict.fromkeys("asb", U))
    assert result.status == "unverified"
    assert counted_pf(result) == pytest.approx(pf, rel=0.15)


@pytest.mark.parametrize(
    ("load", "correlation"),
    [
        (lambda x: x["Q"] * ((x["s"] < 0.05) & (x["Q"] > 6)), None),
        (lambda x: 5 * ((x["s"] < 0.05) & (x["G"] > 5)), None),
        (lambda x: 4 * ((x["s"] < 0.05) & (x["G"] < 3.8)), None),
        (lambda x: x["Q"] * special.expit(2000 * (0.01 - x["s"])), None),
        (lambda x: x["Q"] * (x["s"] < 0.01), {("s", "G"): 0.3}),
    ],
    ids=["with its load", "with a high weight", "with a low weight", "smoothed", "correlated"],
)
def test_a_switch_that_is_tied_to_other_variables_is_noticed(load, correlation):
    inputs = dp.Inputs(LOADS | {"s": dp.Uniform(0, 1)}, correlation)
    result = reliability.form(lambda x: x["R"] - x["G"] - load(x), inputs)
    assert result.status == "unverified"
    assert "'s'" in result.notes[0]


def test_a_switch_is_noticed_through_noise():
    def margin(x):
        noise = 0.003 * np.sin(9e3 * x["R"] + 7e3 * x["G"] ** 2 + 8e3 * x["Q"] + 1e6 * x["s"])
        return x["R"] - x["G"] - np.where(x["s"] < 0.01, x["Q"], 0) + noise

    result = reliability.form(margin, LOADS | {"s": dp.Uniform(0, 1)})
    assert result.status == "unverified"
    assert counted_pf(result) == pytest.approx(8.89e-4, rel=0.2)


@pytest.mark.parametrize("threshold", [0.1, 2])
def test_a_switch_that_fails_by_itself_is_no_design_point(threshold):
    result = reliability.form(lambda x: 4 + x["a"] - 9 * (x["s"] > threshold), {"a": U, "s": U})
    assert result.status == "unverified"
    assert result.pf == pytest.approx(beyond(threshold), rel=0.1)


@pytest.mark.parametrize(("threshold", "drop"), [(4.5, 9), (2.5, 0.2)], ids=["rare", "slight"])
def test_a_switch_that_changes_little_leaves_the_answer(threshold, drop):
    result = reliability.form(lambda x: 3 + x["a"] - drop * (x["s"] > threshold), {"a": U, "s": U})
    assert result.beta == pytest.approx(3, abs=1e-4)
    assert result.converged


def test_inverse_form_notices_a_switch():
    result = reliability.inverse_form(
        lambda x: x["R"] - x["G"] - np.where(x["s"] < 0.01, x["Q"], 0),
        LOADS | {"s": dp.Uniform(0, 1)},
        beta=3,
    )
    assert result.status == "unverified"
    assert "'s'" in result.notes[0]
