import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, report, shells

SHEET = composites.Laminate([0], 1.0, composites.Material.isotropic(70e3, 0.3))


def test_the_mesh_shows_a_hole_across_the_cut_on_both_sides_and_each_stringer(ax):
    structure = shells.cylinder(
        composites.Cylinder(50, 60, SHEET),
        holes=[shells.Hole(z=30, theta=2, diameter=20)],
        stringers=[shells.Stringer(theta=120, height=5, blade=SHEET)],
    )
    report.plot_mesh(structure, ax=ax)
    outlines = ax.collections[0].get_paths()

    def covered(theta, z):
        return any(outline.contains_point((theta, z)) for outline in outlines)

    assert [covered(theta, 31) for theta in (5, 355, 20, 340)] == [False, False, True, True]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([120])


def test_a_mode_is_drawn_where_its_buckles_are(ax):
    plate = shells.panel(SHEET, length=100, width=100, ends="simply_supported")
    report.plot_mode(shells.linear_buckling(plate, modes=2), mode=2, ax=ax)
    bands = ax.collections[0].get_paths()
    centers = sorted(bands[i].vertices.mean(axis=0).tolist()[::-1] for i in (0, -1))
    assert np.array(centers) == pytest.approx(np.array([[25, 50], [75, 50]]), abs=3)
    assert ax.get_title().startswith("Mode 2, load 39")


def test_the_load_curve_marks_the_instability_and_says_that_it_was_cut_short(ax):
    plate = shells.panel(SHEET, length=100, width=100, ends="simply_supported")
    found = shells.collapse(plate, max_shortening=0.04)
    report.plot_load_curve(found, ax=ax)
    curve, unstable, _ = ax.lines
    assert np.array_equal(curve.get_xydata(), found.curve)
    assert unstable.get_ydata() == pytest.approx([4 * np.pi**2 * SHEET.D[0, 0] / 100], rel=5e-3)
    assert ax.get_title().endswith("not converged")
    assert report.plot_deformation(found, ax=ax).get_title().endswith("0.04, not converged")


@pytest.mark.parametrize(
    "plot", [report.plot_mesh, report.plot_deformation, report.plot_load_curve]
)
def test_another_kind_of_argument_is_named(plot):
    with pytest.raises(dp.InputError, match="not Laminate"):
        plot(SHEET)
