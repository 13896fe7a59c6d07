import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint import datasets, shells

PANEL = datasets.park_panel()
KINDS, PERCENTS = ("e1t", "e1c", "e2t", "e2c", "e12"), (60, 75, 85, 93, 98, 100)
OUTPUTS = ["buckling", "strain", *(f"{kind}_{p}" for kind in KINDS for p in PERCENTS)]


@pytest.fixture(scope="module")
def specimen():
    return PANEL.solve(flaw=-0.1, flaw_mode=3)


def test_the_linear_loads_are_those_of_calculix():
    # With 320 S8R elements, on a mesh that this library did not write.
    found = shells.linear_buckling(PANEL.structure(), modes=4)
    assert list(found.loads) == pytest.approx([106_900, 109_400, 115_800, 139_600], rel=0.015)


def test_the_specimen_buckles_as_in_calculix_and_near_table_11(specimen):
    assert specimen["buckling"] == pytest.approx(93_900, rel=0.005)
    published = PANEL.published_specimen.loc["buckling", "mean"]
    assert specimen["buckling"] == pytest.approx(published, rel=0.08)


def test_the_strength_is_where_an_analysis_that_stops_there_finds_the_strain(specimen):
    state = shells.collapse(PANEL.structure(flaw=-0.1), max_shortening=0.7).states[-1]
    strains = state.ply_stresses().strain.reshape(-1, 3)
    reached = {
        "e1t": strains[:, 0].max(),
        "e1c": -strains[:, 0].min(),
        "e2t": strains[:, 1].max(),
        "e2c": -strains[:, 1].min(),
        "e12": abs(strains[:, 2]).max(),
    }
    # In each row one kind of strain is at its limit, and the others are far from theirs.
    x = pd.DataFrame([specimen | dict.fromkeys(KINDS, 1.0) | {k: reached[k]} for k in KINDS])
    assert PANEL.capacities(x)["strength"].to_numpy() == pytest.approx(state.load, rel=0.01)


def test_the_capacities_follow_equation_14():
    curves = {f"{kind}_{p}": 0.01 * (p / 100) ** 2 for kind in KINDS for p in PERCENTS}
    x = pd.DataFrame({"e2t": [0.0064, 0.02, 0.0018]}).assign(
        **curves, e1t=1, e1c=1, e2c=1, e12=1, buckling=90.0, theory=0.04, strain_error=-0.05
    )
    # On the parabola; not reached before the peak; on the straight line below 60%.
    shares = np.array([np.sqrt(0.64 / 1.05), 1, 0.3 / 1.05])
    found = PANEL.capacities(x)
    assert found["strength"].to_numpy() == pytest.approx(0.96 * 90 * shares)
    assert found["buckling"].tolist() == [90, 90, 90]


def test_the_published_likelihood_has_the_dependence_of_table_12():
    sample = PANEL.published_likelihood.sample(20_000, rng=0)
    assert sample.corr("kendall").iloc[0, 1] == pytest.approx(0.15, abs=0.015)
    assert sample.mean().tolist() == pytest.approx([1.0041, 0.975], abs=3e-4)


def test_a_refinement_gives_more_elements():
    assert PANEL.structure(refinement=2).n_elements > 2 * PANEL.structure().n_elements


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"E11": 1e5}, "E11"),
        ({"flaw_mode": 5}, "flaw_mode"),
        ({"flaw": np.nan}, "flaw"),
        ({"gauge": -1}, "gauge"),
        ({"gauge": 200}, "gauge"),
        ({"refinement": 0}, "refinement"),
    ],
)
def test_a_wrong_point_is_refused(point, message):
    with pytest.raises(dp.InputError, match=message):
        PANEL.solve(**point)


@pytest.mark.parametrize("where", ["flaw_mode == 4", "gauge > 0"])
def test_the_saved_runs_are_this_solvers(solve_again, where):
    solve_again("park-panel", PANEL.solve, where=where, outputs=OUTPUTS)
