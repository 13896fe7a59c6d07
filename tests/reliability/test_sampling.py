"""Monte Carlo, importance sampling, subset simulation and the call that chooses among them."""

import threading
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import stats

import designpoint as dp
from designpoint import doe, reliability, solvers, surrogates
from designpoint.probability import Copula
from designpoint.reliability import (
    failure_probability,
    importance_sampling,
    monte_carlo,
    subset_simulation,
)

RARE = {
    "importance": importance_sampling,
    "adaptive": partial(importance_sampling, adaptive=True),
    "subset": subset_simulation,
    "auto": failure_probability,
}
rare_samplers = pytest.mark.parametrize("sampler", RARE.values(), ids=RARE)
all_samplers = pytest.mark.parametrize(
    "sampler", [monte_carlo, *RARE.values()], ids=["monte carlo", *RARE]
)
designs = pytest.mark.parametrize("sampling", ["random", "latin_hypercube", "sobol"])


def normals(n):
    return dp.Inputs({f"u{i + 1}": dp.Normal(0, 1) for i in range(n)})


def plane(beta):
    return lambda x: beta - x.to_numpy().sum(axis=1) / x.shape[1] ** 0.5


def assert_estimates(result, pf, cov=0.1):
    """Four standard errors keep a hundred such checks from failing by chance."""
    assert result.converged
    assert result.cov <= cov
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)
    assert result.interval[0] < result.pf < result.interval[1]


def test_subset_simulation_crosses_the_plateaus_of_a_stepped_output():
    def steps(x):
        return np.ceil(plane(4)(x) / 1.5)

    assert_estimates(subset_simulation(steps, normals(2), rng=0), stats.norm.sf(4))


@all_samplers
@pytest.mark.parametrize(
    ("limit_state", "pf"),
    [
        (lambda x: 4 - x["u1"] * x["u2"], 3.2298e-3),
        (lambda x: 3 - x["u1"] - 0.25 * x["u2"] ** 2, 6.6708e-3),
        (lambda x: 3 - x["u1"] + 0.1 * x["u2"] ** 2, 1.04360e-3),
        (lambda x: -2 - x["u1"], 0.97725),
    ],
    ids=["zero gradient", "saddle", "paraboloid", "failed origin"],
)
def test_shapes_that_mislead_form_get_their_exact_probability(sampler, limit_state, pf):
    assert_estimates(sampler(limit_state, normals(2), rng=0), pf)


@rare_samplers
def test_one_in_a_hundred_million_with_correlated_lognormals(sampler):
    inputs = dp.Inputs(dict.fromkeys("RS", dp.LogNormal(1, cov=0.2)), correlation={("R", "S"): 0.5})
    factor = np.exp(stats.norm.isf(1e-8) * np.sqrt(2 * np.log(1.04 / 1.02)))
    assert_estimates(sampler(lambda x: factor * x["R"] - x["S"], inputs, rng=0), 1e-8)


@rare_samplers
def test_a_joint_tail_follows_its_copula(sampler):
    copula = Copula("clayton", ["a", "b"], theta=2)
    inputs = dp.Inputs(dict.fromkeys("ab", dp.Normal(0, 1)), copula=copula)
    result = sampler(lambda x: 4 + np.maximum(x["a"], x["b"]), inputs, rng=0)
    assert_estimates(result, (2 * stats.norm.sf(4) ** -2 - 1) ** -0.5)


@all_samplers
@pytest.mark.parametrize(
    "limit_state", [lambda x: 2 + np.exp(x["u1"]), lambda x: np.maximum(3 - x["u1"], 1)]
)
def test_without_a_failure_region_they_stop_and_say_so(sampler, limit_state):
    result = sampler(limit_state, normals(1), max_calls=100_000, rng=0)
    assert not result.converged
    assert result.interval[0] == 0 < result.interval[1]
    assert result.notes


@all_samplers
def test_where_all_fail_the_probability_is_one(sampler):
    result = sampler(lambda x: -20 - x["u1"], normals(1), rng=0)
    assert result.pf == 1
    assert 0.9 < result.interval[0] < result.interval[1] == 1


@all_samplers
@pytest.mark.parametrize("budget", [60, 700, 6000])
def test_a_budget_is_kept_and_a_short_one_is_admitted(sampler, budget):
    rows = []

    def counted(x):
        rows.append(len(x))
        return 3.5 - x["u1"]

    result = sampler(counted, normals(2), target_cov=0.005, max_calls=budget, rng=0)
    assert result.n_calls == sum(rows) <= budget
    if result.method != "Active learning":
        assert not result.converged
        assert result.notes
        assert result.interval[1] > 1.03 * result.interval[0]


@all_samplers
def test_a_seed_fixes_the_result(sampler):
    first, same, other = (sampler(plane(2), normals(2), rng=seed).pf for seed in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize(
    "sampler",
    [
        partial(importance_sampling, target_cov=0.1),
        partial(subset_simulation, n_per_level=1000, target_cov=0.5),
    ],
    ids=["importance", "subset"],
)
def test_the_interval_holds_a_rare_truth_nine_times_in_ten(sampler):
    inputs = normals(10)
    lower, upper = np.transpose([sampler(plane(4.5), inputs, rng=i).interval for i in range(200)])
    assert np.mean((lower < 3.398e-6) & (upper > 3.398e-6)) >= 0.9
    assert np.median(upper / lower) < 10


@designs
def test_monte_carlos_interval_holds_the_truth_nine_times_in_ten(sampling):
    inputs = normals(2)
    runs = [monte_carlo(plane(1), inputs, n=1024, sampling=sampling, rng=i) for i in range(60)]
    assert np.mean([r.interval[0] < stats.norm.sf(1) < r.interval[1] for r in runs]) >= 0.9


@pytest.mark.parametrize("sampling", ["latin_hypercube", "sobol"])
def test_stratified_points_beat_the_binomial_error(sampling):
    result = monte_carlo(lambda x: 1 - x["u1"], normals(3), n=2**14, sampling=sampling, rng=0)
    pf = stats.norm.sf(1)
    assert_estimates(result, pf, cov=0.5 * np.sqrt((1 - pf) / pf / 2**14))


@designs
def test_monte_carlo_stops_near_its_target_and_keeps_a_history(sampling):
    result = monte_carlo(plane(2), normals(2), sampling=sampling, rng=0)
    assert_estimates(result, stats.norm.sf(2), cov=0.05)
    assert result.n_calls < 1.3 * 400 / stats.norm.sf(2)
    assert result.history["n_calls"].is_monotonic_increasing
    assert result.history.iloc[-1].to_list() == [result.n_calls, result.pf, result.cov]


def test_no_failure_seen_gives_an_upper_bound():
    result = monte_carlo(plane(7), normals(1), n=10_000, rng=0)
    assert result.interval == pytest.approx((0, 2.995e-4), rel=1e-3)
    assert not result.converged
    assert "not 0 but below 0.0003" in result.notes[0]


@designs
@pytest.mark.parametrize("size", [{"n": 150_000}, {"target_cov": 0.02, "max_calls": 140_000}])
def test_threads_share_the_sample_and_change_nothing(sampling, size):
    calls = []

    def modes(x):
        calls.append((threading.get_ident(), len(x)))
        return {"a": (2.5 - x["u1"]).where(x["u2"] > -3), "b": 3 - x["u2"]}

    options = size | {"sampling": sampling, "on_nan": "bound", "rng": 3}
    one = monte_carlo(modes, normals(2), **options)
    assert len({thread for thread, _ in calls}) == 1
    assert sum(rows for _, rows in calls) <= size.get("max_calls", 150_012)
    for n_jobs in (2, 3):
        assert monte_carlo(modes, normals(2), n_jobs=n_jobs, **options).to_dict() == one.to_dict()
    assert len({thread for thread, _ in calls}) > 1 or "n" not in size
    pf = 1 - stats.norm.cdf(2.5) * (1 - 2 * stats.norm.sf(3))
    assert one.pf == pytest.approx(pf, rel=4 * one.cov)


def test_a_large_samples_normal_values_follow_their_law_and_are_independent():
    batches = []
    monte_carlo(lambda x: batches.append(x) or x["u1"], normals(2), n=400_000, n_jobs=2, rng=0)
    batches = [x.to_numpy() for x in batches if len(x) > 1]
    u = np.vstack(batches)
    assert len(np.unique(u)) == u.size == 800_000
    assert stats.kstest(u.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest((u**2).sum(axis=1), "chi2", (2,)).pvalue > 1e-3
    assert stats.binomtest(int((abs(u) > 3.5).sum()), u.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-3
    # The two halves of a column come from the same uniform values.
    halves = np.reshape(max(batches, key=len)[:, 0] ** 2, (2, -1))
    assert stats.pearsonr(*halves).pvalue > 1e-3


def test_a_small_sample_is_the_inputs_own_so_a_store_serves_it_again():
    seen = []
    monte_carlo(lambda x: seen.append(x) or x["u1"], normals(2), n=5000, n_jobs=2, rng=1)
    assert seen[0].equals(normals(2).sample(5000, rng=1))


def test_errors_on_a_thread_reach_the_caller():
    def fragile(x):
        return x["u1"] if len(x) < 2000 else x["typo"]

    running = threading.active_count()
    with pytest.raises(dp.InputError, match="asked for 'typo'"):
        monte_carlo(fragile, normals(1), n=10**6, n_jobs=2, rng=0)
    with pytest.raises(dp.ModelError, match="on_nan"):
        monte_carlo(lambda x: x["u1"].where(x["u1"] < 4), normals(1), n=10**6, n_jobs=2, rng=0)
    assert threading.active_count() <= running + 1  # tqdm may start its monitor.


def test_a_solver_stays_on_the_calling_thread_and_its_runs_are_counted():
    solver, threads = solvers.PythonSolver(lambda t: 1 + t), set()

    def margin(x):
        threads.add(threading.get_ident())
        return solver(x.iloc[:1]).iloc[0] - x["u1"]

    result = monte_carlo(margin, normals(1) | {"t": 1}, n=100_000, n_jobs=2, rng=0)
    assert (threads, result.n_runs) == ({threading.get_ident()}, 1)
    assert_estimates(result, stats.norm.sf(2))


def test_a_surrogate_on_a_thread_reports_its_range():
    points = doe.full_factorial({"u1": (-3.5, 3.5)}, 3)
    model = surrogates.ResponseSurface(degree=1).fit(points, points["u1"].rename("y"))
    one, two = (
        monte_carlo(lambda x: 3.3 - model(x), normals(1), n=300_000, n_jobs=n, rng=0)
        for n in (1, 2)
    )
    assert "outside the training range" in two.notes[-1]
    assert one.notes == two.notes


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_memory_does_not_grow_with_the_sample(n_jobs):
    def peak(n):
        tracemalloc.start()
        monte_carlo(plane(0), normals(10), n=n, n_jobs=n_jobs, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    if n_jobs == 1:
        assert peak(2_000_000) < 1.1 * peak(200_000)
    else:  # The sample is 240 MB. Threads hold a few batches of 8 MB, as their timing has it.
        assert peak(3_000_000) < 64e6


def twenty_fail_and_thirty_give_nan(x):
    return np.repeat([-1, np.nan, 1], [20, 30, len(x) - 50])


def test_nan_is_an_error_that_lists_its_points():
    with pytest.raises(dp.ModelError, match="30 of 1000") as caught:
        monte_carlo(twenty_fail_and_thirty_give_nan, normals(1), n=1000, rng=0)
    assert caught.value.points.index.to_list() == list(range(20, 50))


@pytest.mark.parametrize(("on_nan", "pf"), [("bound", 0.05), ("skip", 20 / 970)])
def test_on_request_nan_gives_bounds(on_nan, pf):
    result = monte_carlo(twenty_fail_and_thirty_give_nan, normals(1), n=1000, on_nan=on_nan, rng=0)
    assert (result.pf, *result.bounds) == pytest.approx((pf, 0.02, 0.05))
    assert result.interval[0] < 0.02


@rare_samplers
def test_an_undefined_region_is_never_counted_as_safe(sampler):
    def broken(x):
        return (3 - x["u1"]).where(x["u2"] < 2)

    with pytest.raises(dp.ModelError, match="on_nan"):
        sampler(broken, normals(2), rng=0)
    result = sampler(broken, normals(2), on_nan="bound", rng=0)
    assert_estimates(result, 1 - stats.norm.cdf(3) * stats.norm.cdf(2))
    assert result.bounds[0] < 0.2 * result.bounds[1]


@all_samplers
def test_a_target_holds_for_the_points_that_are_not_skipped(sampler):
    def patchy(x):
        return (2 - x["u1"]).where((x["u1"] < 2) | (x["u2"] > 0.8))

    defined = stats.norm.sf(2) * stats.norm.sf(0.8)
    result = sampler(patchy, normals(2), target_cov=0.08, on_nan="skip", rng=0)
    assert_estimates(result, defined / (defined + stats.norm.cdf(2)), cov=0.08)


def test_levels_that_the_budget_thins_are_noted():
    result = subset_simulation(plane(2), normals(2), n_per_level=10_000, max_calls=20_000, rng=0)
    assert "2,490 points a level, not 10,000" in result.notes[-1]


def test_a_crashed_run_stays_undefined_behind_a_wrapper():
    def fragile(u1):
        if u1 > 1:
            raise RuntimeError("the mesh is distorted")
        return u1

    solver = solvers.PythonSolver(fragile)
    with pytest.raises(dp.ModelError, match="mesh is distorted"):
        monte_carlo(lambda x: np.where(solver(x) > 2, -1, 1), normals(1), n=50, rng=0)


@all_samplers
def test_failures_beyond_a_surrogates_runs_are_noted(sampler):
    points = doe.full_factorial({"u1": (-1, 1)}, 3)
    model = surrogates.ResponseSurface(degree=1).fit(points, points["u1"].rename("y"))
    result = sampler(lambda x: 2.5 - model(x), normals(1), rng=0)
    assert "outside the training range" in result.notes[-1]


@pytest.mark.parametrize(
    ("limit_state", "n", "pf"),
    [
        (lambda x: np.where(x["u1"] + x["u2"] > 6, -1.0, 1.0), 2, stats.norm.sf(6 / 2**0.5)),
        (lambda x: np.where(x["u2"] < -4, -1, 5 - x["u1"]), 2, stats.norm.sf([4, 5]).sum()),
        (lambda x: 30 - (x**2).sum(axis=1), 5, stats.chi2.sf(30, 5)),
        (lambda x: 4.5 - x.abs().max(axis=1), 8, 16 * stats.norm.sf(4.5)),
        (lambda x: 2 - x.min(axis=1), 4, stats.norm.sf(2) ** 4),
        (plane(4), 100, stats.norm.sf(4)),
    ],
    ids=["pass or fail", "cliff", "sphere", "sixteen regions", "corner", "100 variables"],
)
def test_the_automatic_choice_assumes_no_shape(limit_state, n, pf):
    assert_estimates(failure_probability(limit_state, normals(n), rng=0), pf, cov=0.05)


@pytest.mark.parametrize(
    ("beta", "budget", "method", "words"),
    [
        (0.5, 10**6, "Monte Carlo", "counted directly"),
        (4, 10**6, "Adaptive importance sampling, checked by subset simulation", "Subset"),
        (4, 40, "Active learning", "too few to sample"),
    ],
)
def test_the_automatic_choice_says_what_it_did(beta, budget, method, words):
    result = failure_probability(plane(beta), normals(2), max_calls=budget, rng=0)
    assert result.method == method
    assert words in result.notes[0]
    assert_estimates(result, stats.norm.sf(beta), cov=0.05)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("monte_carlo", {"n": 0}, "n must"),
        ("monte_carlo", {"n": 100, "max_calls": 10}, "more than max_calls"),
        ("monte_carlo", {"sampling": "halton"}, "latin_hypercube"),
        ("monte_carlo", {"n_jobs": 0}, "n_jobs"),
        ("importance_sampling", {"target_cov": 5}, "target_cov"),
        ("subset_simulation", {"n_per_level": 10}, "n_per_level"),
        ("failure_probability", {"on_nan": "ignore"}, "on_nan"),
        ("failure_probability", {"max_calls": 2}, "max_calls = 2 is below"),
        ("failure_probability", {"system": "serial"}, "series"),
    ],
)
def test_a_bad_option_is_refused_before_any_run(method, options, words):
    with pytest.raises(dp.InputError, match=words):
        getattr(reliability, method)(lambda x: pytest.fail("It ran."), normals(2), **options)
