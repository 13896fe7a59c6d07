"""Every analysis says why it ended, and ``converged`` follows from that alone."""

import dataclasses
from functools import partial

import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint import datasets, optimization, reliability
from designpoint.optimization import Problem, minimize_cost

INPUTS = dp.Inputs({"R": dp.Normal(7, 1), "S": dp.Normal(2, 1)})
CASE = datasets.design_problems()["youn-choi"]
METHODS = ["local_surface", "kriging", "global_surface", "sora", "double_loop", "double_loop_index"]


def margin(x):
    return x["R"] - x["S"]


def with_model(model):
    return dataclasses.replace(CASE.problem, limit_state=model)


def test_every_result_with_converged_has_a_status():
    public = [getattr(part, name) for part in (reliability, optimization) for name in part.__all__]
    fields = [vars(kind).get("__dataclass_fields__", {}) for kind in public]
    claiming = [names for names in fields if "converged" in names]
    assert len(claiming) >= 10
    assert all("status" in names for names in claiming)


def test_converged_can_be_withdrawn_but_not_claimed():
    found = reliability.form(margin, INPUTS)
    assert (found.status, found.converged) == ("converged", True)
    withdrawn = dataclasses.replace(found, converged=False)
    assert (withdrawn.status, withdrawn.converged) == ("unverified", False)
    assert not dataclasses.replace(withdrawn, converged=True).converged
    assert withdrawn.to_dict()["status"] == "unverified"
    assert "unverified" in repr(withdrawn)


@pytest.mark.parametrize(
    ("converged", "status"), [(True, "converged"), (False, "unverified"), (np.False_, "unverified")]
)
def test_a_result_can_be_built_from_converged_alone(converged, status):
    own = reliability.ReliabilityResult(
        method="By hand", pf=0.5, beta=0.0, n_calls=1, n_runs=0, converged=converged
    )
    assert (own.converged, own.status) == (converged, status)


@pytest.mark.parametrize(
    ("analysis", "max_calls"),
    [
        (reliability.form, 12),
        (reliability.monte_carlo, 1000),
        (reliability.importance_sampling, 300),
        (reliability.subset_simulation, 3000),
        (reliability.active_learning, 12),
    ],
)
def test_a_short_budget_is_named(analysis, max_calls):
    options = {} if analysis is reliability.form else {"rng": 0}
    found = analysis(margin, INPUTS, max_calls=max_calls, **options)
    assert (found.status, found.converged) == ("budget", False)
    assert found.n_calls <= max_calls


@pytest.mark.parametrize("check", ["probes", "form"])
def test_no_budget_that_ends_in_the_check_gives_a_converged_design(check):
    # The second branch is hidden at the medians. It fails at a = -2d / 3, so β = 3 needs d = 4.5.
    problem = Problem(
        design={"d": (1, 10)},
        inputs={"a": dp.Normal(0, 1)},
        cost=lambda d: d["d"],
        limit_state=lambda x: np.minimum(x["d"] - x["a"], 2 * x["d"] + 3 * x["a"]),
    )
    whole = minimize_cost(problem, beta=3, check=check)
    assert whole.converged
    assert whole.cost == pytest.approx(4.5, rel=3e-3)
    for max_calls in range(1, whole.n_calls):
        found = minimize_cost(problem, beta=3, check=check, max_calls=max_calls)
        assert found.status == "budget", max_calls


def test_a_solver_that_stops_answering_gives_no_converged_design():
    batches = []

    def optimise(answered):
        def until_the_licence_ends(x):
            batches.append(len(x))
            lost = np.nan if len(batches) > answered else 0
            return {name: g + lost for name, g in CASE.problem.limit_state(x).items()}

        batches.clear()
        return minimize_cost(with_model(until_the_licence_ends), beta=CASE.beta)

    assert optimise(np.inf).converged
    for answered in range(1, len(batches)):
        assert optimise(answered).status == "failed_runs"
    with pytest.raises(dp.ModelError, match="failed run"):
        optimise(0)


@pytest.mark.parametrize("method", METHODS)
def test_the_stages_of_an_optimisation_share_their_runs(method):
    rows = []

    def recorded(x):
        rows.extend(map(tuple, x.to_numpy()))
        return CASE.problem.limit_state(x)

    found = minimize_cost(with_model(recorded), beta=CASE.beta, method=method, check="form")
    assert found.converged
    assert found.n_calls == len(rows) <= len(set(rows)) + 2  # The check for mixed rows repeats two.


def test_the_sampling_check_counts_its_own_calls():
    problem = Problem(
        design={"R": (3, 10)}, inputs=INPUTS[["S"]], cost=lambda d: d["R"], limit_state=margin
    )
    found = minimize_cost(problem, beta=3, check="sampling")
    assert found.converged
    assert found.cost == pytest.approx(5, abs=0.05)
    assert found.sampling.n_calls == found.sampling.history["n_calls"].iloc[-1] < found.n_calls
    short = minimize_cost(problem, beta=3, check="sampling", max_calls=500)
    assert short.status == "budget"


def test_a_budget_that_ends_the_sampling_of_one_mode_is_named():
    whole = minimize_cost(CASE.problem, beta=CASE.beta, check="sampling")
    assert whole.converged
    short = minimize_cost(
        CASE.problem, beta=CASE.beta, check="sampling", max_calls=whole.n_calls - 2000
    )
    assert short.status == "budget"


def two_modes(x):
    return {"weak": margin(x), "weaker": x["R"] - 1.5 * x["S"]}


@pytest.mark.parametrize(
    ("analysis", "model", "answered"),
    [
        (reliability.form, margin, 8),
        (reliability.form, two_modes, 8),
        (partial(reliability.importance_sampling, on_nan="skip", rng=0), margin, 1),
        (partial(reliability.failure_probability, on_nan="skip", rng=0), margin, 2000),
    ],
)
def test_a_solver_that_stops_answering_gives_no_converged_probability(analysis, model, answered):
    rows = []

    def until_the_licence_ends(x):
        lost = np.where(len(rows) + np.arange(len(x)) < answered, 0, np.nan)
        rows.extend(x.index)
        return pd.DataFrame(model(x)).add(lost, axis=0)

    assert analysis(until_the_licence_ends, INPUTS).status == "failed_runs"
