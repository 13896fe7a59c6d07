from functools import cache

import numpy as np
import pytest
from scipy import special

import designpoint as dp
from designpoint import composites, datasets, doe, optimization, reliability

SU = datasets.su_cylinder()


def test_the_mean_design_has_the_converged_load():
    # From an independent Sanders shell model with 28 axial terms.
    assert SU.solver()(SU.inputs.mean.to_frame().T).iloc[0] == pytest.approx(145_880, rel=1e-3)
    assert SU.inputs.dimension == 38


def test_the_nominal_volume_is_sus():
    problem = SU.design_problem()
    assert problem.cost(dict.fromkeys(problem.design, 0.005)) == pytest.approx(56.85, abs=0.005)


@pytest.mark.parametrize("specimen", [1, 2, 3, 4])
def test_each_specimen_has_the_layup_of_table_3_3(specimen):
    tested = datasets.su_specimens()[specimen].laminate
    ours = datasets.su_cylinder(specimen=specimen)
    assert list(ours.cylinder().laminate.angles) == list(tested.angles)
    assert ours.inputs.dimension == 38


def test_sus_load_is_that_of_eight_waves():
    # Also by the independent model, if it gets only his 12 axial terms.
    load = composites.linear_buckling(SU.cylinder()).load_at(8)
    assert load == pytest.approx(151_818, rel=1e-3)
    assert load == pytest.approx(SU.published["nominal"], rel=0.005)


def form_on_sus_plane(load):
    slopes = SU.sensitivities["gradient"].drop("P")

    def margin(x):
        return SU.published["mean"] + (x[slopes.index] - SU.inputs.mean) @ slopes - x["P"]

    return reliability.form(margin, SU.inputs | {"P": load}, check=False)


@pytest.mark.parametrize("case", SU.load_cases.to_dict("records"))
def test_his_gradient_gives_table_3_7(case):
    family = {"normal": dp.Normal, "lognormal": dp.LogNormal}[case["family"]]
    found = form_on_sus_plane(family(SU.load.mean, cov=case["cov"]))
    assert found.beta == pytest.approx(case["beta"], abs=0.005)


def test_his_gradient_gives_tables_3_5_and_3_6():
    # His derivatives by the std belong to β = 0.93 and not to his 0.91, so only their ratios count.
    his = SU.sensitivities.drop(columns="std")
    ours = form_on_sus_plane(SU.load).sensitivities.loc[his.index, his.columns]
    raw = ["gradient", "mean"]
    assert ours[raw].to_numpy() == pytest.approx(his[raw].to_numpy(), rel=0.01)
    assert ours.drop(columns=raw).to_numpy() == pytest.approx(his.drop(columns=raw), abs=0.005)


@pytest.mark.parametrize("specimen", [1, 3])
def test_the_plies_sensitivities_are_those_of_table_3_9(specimen):
    """These two buckle in Su's own mode. The plies' order shows, since it is not symmetric."""
    su = datasets.su_cylinder(specimen=specimen)
    solver = su.solver()
    found = reliability.form(lambda x: solver(x) - x["P"], su.inputs | {"P": su.load}, check=False)
    his = su.sensitivities["mean_normalized"].filter(like="t")
    assert found.sensitivities["mean_normalized"][his.index].to_numpy() == pytest.approx(
        his, abs=0.05
    )


def test_the_box_is_that_of_table_4_1():
    assert SU.box.dimension == 22
    bounds = {"D": (7.5, 22.5), "t8": (0.0025, 0.0075), "theta2": (-56.7, -33.3)}
    for name, expected in (bounds | {"E11": (1.728e7, 1.872e7)}).items():
        assert SU.box[name].support == pytest.approx(expected)
    loads = SU.design_solver()(doe.latin_hypercube(SU.box, 100, rng=0))
    assert loads.mean() == pytest.approx(SU.published_surface["mean"], rel=0.08)


def test_his_designs_have_the_volumes_of_table_4_3():
    for i, case in SU.least_volumes.iterrows():
        problem = SU.design_problem(diameter=case["diameter"], length=case["length"])
        design = SU.designs.loc["least_volumes", i]
        assert problem.cost(design) == pytest.approx(case["volume"], abs=0.005)


@pytest.mark.parametrize(
    ("case", "covs"),
    [(1, [0.01, 0.01, 0.0304]), (2, [0.0516, 0.05, 0.0304]), (3, [0.01, 0.01, 0.01])],
)
def test_the_cases_scatter_as_table_4_5_says(case, covs):
    problem = SU.design_problem(case=case)
    inputs = problem.inputs_at(dict.fromkeys(problem.design, 0.005))
    assert (inputs.std / inputs.mean)[["G12", "t3", "P"]].tolist() == pytest.approx(covs)


def test_an_unknown_specimen_case_or_variable_is_refused():
    with pytest.raises(dp.InputError, match="specimen"):
        datasets.su_cylinder(specimen=5)
    with pytest.raises(dp.InputError, match="case"):
        SU.design_problem(case=0)
    with pytest.raises(dp.InputError, match="E1"):
        SU.cylinder(E1=1.8e7)


@pytest.mark.parametrize("where", ["case == 2", "max_volume == 59", "local == 0"])
def test_the_saved_optima_have_this_solvers_loads(solve_again, where):
    def load(diameter, length, **row):
        plies = {f"t{i}": row[f"t{min(i, 17 - i)}"] for i in range(1, 17)}
        return composites.linear_buckling(SU.cylinder(D=diameter, L=length, **plies)).load

    solve_again("su-optima", load, where=where, outputs=["load"])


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


def test_a_saved_optimum_is_found_again(solve_again):
    where = "local == 1 and diameter == 15 and case == 5 and beta == 3.09 and start == 0.005"
    solve_again(
        "su-optima", lambda start, **_: form_optimum(start)[1].cost, where=where, outputs=["volume"]
    )


SLOW = pytest.mark.xfail(
    reason="A known miss: round-off decides how late some modes come to light."
)


@pytest.mark.parametrize(
    ("thickness", "most_runs"),
    [pytest.param(0.005, 200, marks=SLOW), pytest.param(0.0026, 250, marks=SLOW), (0.007, 250)],
)
def test_the_form_optimum_takes_few_runs(thickness, most_runs):
    assert form_optimum(thickness)[1].n_calls <= most_runs


def test_the_true_probability_is_met():
    problem = SU.design_problem()
    found = optimization.minimize_cost(problem, beta=3.09, target="probability")
    assert (found.feasible, found.converged) == (True, True)
    assert found.n_calls <= 400
    assert sampled_beta(problem, found.design) == pytest.approx(3.09, abs=0.05)
