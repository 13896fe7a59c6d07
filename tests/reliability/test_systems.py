import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint import reliability

INPUTS = dp.Inputs(dict.fromkeys("abc", dp.Normal(0, 1)))
A, B, C = stats.norm.sf([1.5, 1.8, 2.5])
SAMPLERS = ["monte_carlo", "importance_sampling", "subset_simulation", "failure_probability"]


def independent(x):
    """Three modes in very different units."""
    return {"a": 1e6 * (1.5 - x["a"]), "b": 1e-4 * (1.8 - x["b"]), "c": 2.5 - x["c"]}


def correlated(x):
    return {"first": 2.5 - x["a"], "second": 2.7 - 0.6 * x["a"] - 0.8 * x["b"]}


def run(method, *arguments, **options):
    """Return the result, and the relative error that it is allowed."""
    if method in ("form", "sorm"):
        return getattr(reliability, method)(*arguments, **options), 2e-3
    result = getattr(reliability, method)(*arguments, **options, rng=0)
    return result, 4 * result.cov


@pytest.mark.parametrize("method", ["form", "sorm", *SAMPLERS])
@pytest.mark.parametrize(
    ("system", "pf"),
    [
        ("series", 1 - (1 - A) * (1 - B) * (1 - C)),
        ([["a", "b"]], A * B),
        ([["a", "b"], "c"], 1 - (1 - A * B) * (1 - C)),
        ([["a", "b"], ["a", "c"], ["b", "c"]], A * B + A * C + B * C - 2 * A * B * C),
    ],
    ids=["series", "pair", "pair or one", "two of three"],
)
def test_independent_modes_combine_by_the_rules_of_probability(method, system, pf):
    result, error = run(method, independent, INPUTS, system=system)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=error)
    assert result.shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("method", ["form", *SAMPLERS])
def test_correlated_modes_give_their_own_probabilities_shares_and_correlation(method):
    first, second = stats.norm.sf([2.5, 2.7])
    both = stats.norm.expect(lambda a: stats.norm.sf((2.7 - 0.6 * a) / 0.8), lb=2.5)
    series, error = run(method, correlated, INPUTS)
    assert series.pf == pytest.approx(first + second - both, rel=error)
    assert series.shares["first"] == pytest.approx(
        (first - both / 2) / (first + second - both), abs=error / 2
    )
    assert series.mode_correlation.loc["first", "second"] == pytest.approx(0.6, abs=error / 2)
    own = series.modes["second"]
    assert own.pf == pytest.approx(second, rel=4 * getattr(own, "cov", 1e-4))
    parallel, error = run(method, correlated, INPUTS, system="parallel")
    assert parallel.pf == pytest.approx(both, rel=error)


@pytest.mark.parametrize("method", ["form", "failure_probability"])
@pytest.mark.parametrize(("load", "leader"), [(50, "yielding"), (95, "buckling")])
def test_the_dominant_mode_switches_with_the_load(method, load, leader):
    strengths = {"buckling": dp.Normal(100, 8), "yielding": dp.Normal(150, 30)}
    result, _ = run(method, lambda x: x - load, strengths)
    assert result.shares[leader] > 0.8


def test_a_mode_that_seldom_leads_still_gets_its_own_probability():
    result, _ = run("failure_probability", lambda x: {"a": 2 - x["a"], "b": 5.5 - x["b"]}, INPUTS)
    assert result.modes["b"].pf == pytest.approx(stats.norm.sf(5.5), rel=0.15)


@pytest.mark.parametrize("method", ["form", "failure_probability"])
def test_a_mode_that_cannot_fail_does_not_spoil_the_system(method):
    result, error = run(method, lambda x: {"a": 3 - x["a"], "never": 1 + x["b"] ** 2}, INPUTS)
    assert result.converged
    assert result.pf == pytest.approx(stats.norm.sf(3), rel=error)
    assert not result.modes["never"].converged
    assert "never" in " ".join(result.notes)


def planes(m, seed):
    """Independent modes in various units, each along an axis of a rotated space."""
    rng = np.random.default_rng(seed)
    axes, units = np.linalg.qr(rng.standard_normal((m, m)))[0], 10 ** rng.uniform(-0.2, 0.2, m)
    betas = np.linspace(3.2, 4.6, m)
    inputs = dp.Inputs({f"u{i}": dp.Normal(0, 1) for i in range(m)})
    return lambda x: units * (betas - x.to_numpy() @ axes), inputs, stats.norm.sf(betas)


@pytest.mark.parametrize("m", [2, 8, 20])
def test_named_modes_cost_at_most_twice_their_minimum(m):
    modes, inputs, own = planes(m, 0)
    named = reliability.failure_probability(lambda x: dict(enumerate(modes(x).T)), inputs, rng=0)
    least = reliability.failure_probability(lambda x: modes(x).min(axis=1), inputs, rng=0)
    assert named.n_calls <= 2 * least.n_calls
    assert named.converged
    assert named.pf == pytest.approx(1 - np.prod(1 - own), rel=4 * named.cov)
    assert named.shares.to_numpy() == pytest.approx(own / own.sum(), abs=0.06)
    assert named.mode_correlation.to_numpy() == pytest.approx(np.eye(m), abs=0.25)
    assert named.modes["0"].converged
    for mode, pf in zip(named.modes.values(), own, strict=True):
        assert mode.pf == pytest.approx(pf, rel=4 * mode.cov)
        assert mode.cov <= 0.05 if mode.converged else "system=[" in " ".join(mode.notes)


def test_the_modes_intervals_hold_their_own_probabilities_nine_times_in_ten():
    def curved(x):
        return {
            "leading": 3 - x["a"],
            "bent inwards": 5 - x["b"] - 0.06 * x["c"] ** 2,
            "two-sided": 4.5 - x["c"].abs(),
            "verdict": np.where(x["a"] - x["b"] > 5, -1.0, 1.0),
        }

    bent = stats.norm.expect(lambda c: stats.norm.sf(5 - 0.06 * c**2))
    own = np.array([stats.norm.sf(3), bent, 2 * stats.norm.sf(4.5), stats.norm.sf(5 / 2**0.5)])
    results = [reliability.failure_probability(curved, INPUTS, rng=seed) for seed in range(10)]
    lower, upper = np.transpose([[mode.interval for mode in r.modes.values()] for r in results])
    assert np.mean((lower < own[:, None]) & (upper > own[:, None])) >= 0.9
    assert (np.median(upper / lower, axis=1) < 1.6).all()


def test_the_far_side_of_a_mode_is_found_among_many_variables():
    inputs = dp.Inputs({f"u{i}": dp.Normal(0, 1) for i in range(60)})

    def modes(x):
        first, second = x.to_numpy().reshape(-1, 2, 30).sum(axis=2).T / 30**0.5
        return {"one-sided": 4 - first, "two-sided": 4.01 - np.abs(second)}

    result = reliability.failure_probability(modes, inputs, rng=0)
    assert result.pf == pytest.approx(stats.norm.sf([4, 4.01, 4.01]).sum(), rel=4 * result.cov)
    assert result.cov <= 0.05


def test_the_same_mode_twice_counts_once():
    result = reliability.form(lambda x: {"a": 3 - x["a"], "again": 6 - 2 * x["a"]}, INPUTS)
    assert result.pf == pytest.approx(stats.norm.sf(3), rel=1e-3)
    assert result.shares.to_list() == pytest.approx([0.5, 0.5], abs=1e-3)


def test_modes_that_exclude_each_other_give_no_confident_number():
    result = reliability.form(
        lambda x: {"up": 1 - x["a"], "down": 1 + x["a"]}, INPUTS, system="parallel"
    )
    assert not result.converged
    assert result.pf < 1e-12


@pytest.mark.parametrize("method", ["form", *SAMPLERS, "active_learning"])
def test_a_misspelt_mode_costs_one_batch_at_most(method):
    rows = []

    def counted(x):
        rows.append(len(x))
        return independent(x)

    with pytest.raises(dp.InputError, match="system names 'd'"):
        run(method, counted, INPUTS, system=[["a", "d"]])
    assert np.sum(rows) <= 12
