"""Kriegesmann's random cylinder and stiffened panels."""

import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, datasets, shells


@pytest.fixture(scope="module")
def shell():
    return datasets.kriegesmann_cylinder()


def test_the_random_cylinder_is_z15_with_the_scatter_of_chapter_6(shell):
    assert shell.inputs.dimension == 15
    assert shell.inputs.std[["E1", "wall_thickness", "tilt"]].tolist() == [3763, 0.012, 0.00274]
    nominal, z15 = shell.cylinder(wall_thickness=0.5), datasets.z_cylinders()["Z15"]
    assert nominal.laminate.abd == pytest.approx(z15.laminate.abd)
    assert (nominal.radius, nominal.length) == (z15.radius, z15.length)
    assert "synthetic" in shell.notes[-1]


def test_measured_fields_take_the_place_of_the_synthetic_ones():
    ovals = [
        composites.ImperfectionField(cos=[[0, 0, 0]], sin=[[0, 0, size]], length=510)
        for size in (0.2, 0.4, 0.6)
    ]
    shell = datasets.kriegesmann_cylinder(ovals)
    assert shell.geometry.inputs.dimension == 1
    assert not any("synthetic" in note for note in shell.notes)
    nodes = shell.structure(z1=0.0).nodes
    assert nodes["z"].max() == 510
    assert np.hypot(nodes["X"], nodes["Y"]).max() == pytest.approx(250.4, abs=0.01)


def test_the_areas_are_those_of_table_9_3_with_full_feet():
    panel = datasets.stiffened_panel("P12-P14")
    assert panel.area(foot_steps=1) == pytest.approx(419 + 4 * (34 * 1.5 + 12.5 * 3))
    assert panel.area() == pytest.approx(419 + 4 * (17 * 1.5 + 17 * 0.75 + 12.5 * 3))
    lighter = {"skin": "[±45/0]s", "height": 16, "foot_width": 33}
    lighter["blade"] = "[0/-45_2/45/90/0/-45/0/45/0/-45]s"
    assert panel.area(**lighter) / panel.area() == pytest.approx(0.835, abs=0.02)


def test_cocomats_skin_buckles_at_the_published_load():
    structure = datasets.stiffened_panel("COCOMAT").structure(refinement=0.8)
    assert shells.linear_buckling(structure).load == pytest.approx(42.5e3, rel=0.08)


def test_a_misspelt_variable_or_panel_is_refused(shell):
    with pytest.raises(dp.InputError, match="no variable 'thickness'"):
        shell.solve(thickness=0.5)
    with pytest.raises(dp.InputError, match="no variable 'side_spring'"):
        datasets.stiffened_panel("COCOMAT").solve(side_spring=100)
    with pytest.raises(dp.InputError, match="P12-P14"):
        datasets.stiffened_panel("P12")


@pytest.mark.parametrize("where", ["z1 > 1", "angle1 == 78.75"])
def test_the_cylinders_table_is_the_solvers(shell, solve_again, where):
    solve_again("kriegesmann-cylinder", shell.solve, where=where, outputs=["load"])


def test_the_table_of_n1_is_the_solvers(solve_again):
    def approach(shell):
        found = shells.single_perturbation_approach(shells.cylinder(datasets.aw_cylinders()[shell]))
        snap = found.curve.query(f"perturbation_load > {found.perturbation_load}").iloc[0]
        loads = {"N1": found.load / 1e3, "snap": snap["first_instability"] / 1e3}
        return loads | {"P1": found.perturbation_load, "converged": float(found.converged)}

    outputs = ["N1", "snap", "P1", "converged"]
    solve_again(
        "kriegesmann-perturbation", approach, where="shell == 'AW-Cyl-4-1'", outputs=outputs
    )


def test_the_panels_table_is_the_solvers(solve_again):
    def solve(panel, **point):
        with pytest.warns(dp.DesignPointWarning, match="too coarse"):
            return datasets.stiffened_panel(panel).solve(**point)

    outputs = [f"{name}_buckling" for name in ("local", "global")] + ["degradation"]
    outputs += [f"{name}_shortening" for name in ("local", "global", "degradation")]
    solve_again(
        "kriegesmann-panels",
        solve,
        where="ply_thickness > 0.13 and panel == 'P12-P14' and height == 14",
        outputs=[*outputs, "bond", "unresolved"],
    )
