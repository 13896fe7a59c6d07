import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, shells


def pushed(structure, shortening=1e-4, **options):
    return shells.collapse(structure, max_shortening=shortening, **options).states[-1]


def test_the_stress_at_a_small_hole_is_kirschs(sheet):
    hole = shells.Hole(z=300, y=200, diameter=10)
    plate = shells.panel(sheet, length=600, width=400, holes=[hole], ends="simply_supported")
    state = pushed(plate)
    remote = -state.load / 400
    stress = state.ply_stresses(at=([300, 305, 300], [205, 200, 210])).stress[:, 0, 0]
    assert stress[0, 0] == pytest.approx(3 * remote, rel=0.02)
    assert stress[1, 1] == pytest.approx(-remote, rel=0.03)
    assert stress[2, 0] == pytest.approx((1 + 1 / 8 + 3 / 32) * remote, rel=0.01)
    worst = state.points().iloc[state.ply_stresses().stress[:, 0, 0, 0].argmin()]
    assert np.hypot(worst["z"] - 300, worst["y"] - 200) == pytest.approx(5)
    assert state.points()["area"].sum() == pytest.approx(600 * 400 - 25 * np.pi, rel=1e-6)


def test_far_from_its_ends_a_cylinder_has_the_stresses_of_laminate_theory(carbon):
    wall = carbon("[±30/90]s")
    state = pushed(shells.cylinder(composites.Cylinder(40, 150, wall), element_size=(10, 30)))
    free = composites.ply_stresses(wall, Nx=-state.load / (80 * np.pi))
    found = state.ply_stresses(at=(75, 33))
    assert found.stress == pytest.approx(free.stress, abs=5e-3 * np.abs(free.stress).max())
    strength = composites.Strength(Xt=2300, Xc=1200, Yt=62, Yc=200, S12=92)
    ours, theirs = (
        composites.first_ply_failure(s, strength, criterion="puck") for s in (found, free)
    )
    assert ours.index == pytest.approx(theirs.index, rel=5e-3)


def test_a_positive_ply_angle_turns_toward_greater_y(carbon):
    """Fibres that cannot shorten make a free strip shear, by the compliance of laminate theory."""
    wall = carbon("[30_4]")
    strip = shells.panel(wall, length=400, width=10, sides="free", ends="simply_supported")
    state = pushed(strip, 1e-5)
    exact = composites.ply_stresses(wall, Nx=-state.load / 10).midplane
    u = state.displacement([[195, 205], [200, 200]], [[5, 5], [0, 10]])
    shear = (u[0, 1, 1] - u[0, 0, 1] + u[1, 1, 0] - u[1, 0, 0]) / 10
    assert shear == pytest.approx(exact[2], rel=0.01)


def test_the_outer_face_is_stretched_where_a_plate_bulges_outward(sheet):
    beam = shells.panel(sheet, length=400, width=10, sides="free", ends="simply_supported")
    state = pushed(beam, 1e-12, perturbation_load=-1e-4)
    inner, outer = state.ply_stresses(at=(100, 5)).stress[0, :, 0]
    assert (outer - inner) / 2 == pytest.approx(6 * (1e-4 / 2 * 100) / 10, rel=0.01)


@pytest.mark.parametrize("side", ["inner", "outer"])
def test_a_bond_carries_the_shear_flow_and_the_force_that_the_stringer_takes(side):
    def wall(thickness):
        return composites.Laminate([0], thickness, composites.Material(7e4, 7e4, 3.5e4, 0.0))

    glue = shells.Adhesive(E=3000, nu=0.3, thickness=0.2)
    stringer = shells.Stringer(
        y=10, height=20, blade=wall(2.0), foot=wall(1.0), foot_width=20, adhesive=glue, side=side
    )
    beam = shells.panel(
        wall(1.0), length=800, width=20, sides="free", stringers=[stringer], element_size=(25, 10)
    )
    # The force pushes the skin toward the inside.
    state = pushed(beam, 1e-12, perturbation_load=1.0)
    points, tractions = state.points("bond"), state.bond_tractions()
    forces = tractions * points[["area"]].to_numpy()
    b, h, z = np.transpose([(20, 1, 0), (20, 1, 1), (2, 20, 11)])
    centroid = np.average(z, weights=b * h)
    second_moment = np.sum(b * h**3 / 12 + b * h * (z - centroid) ** 2)
    between = points["z"].between(150, 250)
    flow = forces[between, 1].sum() / points["area"][between].sum() * 20
    assert abs(flow) == pytest.approx(0.5 * 20 * centroid / second_moment, rel=0.01)
    # The thin skin hands nearly all of it on: by pressure to an inner stringer, else by peel.
    peel = forces[points["z"].between(200, 600), 0].sum()
    assert peel == pytest.approx(-1 if side == "inner" else 1, rel=0.06)
    assert composites.bond_failure(tractions, normal_strength=8, shear_strength=38).index.max() > 0


def test_the_parts_of_a_panel_share_its_load(carbon, tee):
    stringers = [
        tee(y=15),
        tee(y=85, foot=[carbon("[±45/0_4]"), carbon("[0_2]")], foot_width=[16, 30]),
    ]
    panel = shells.panel(carbon("[±45/0]s"), length=100, width=100, stringers=stringers)
    assert panel.parts == ("skin", "foot", "blade", "foot 2")
    state, total = pushed(panel), 0.0
    for part in panel.parts:
        stresses = state.ply_stresses(part)
        total -= stresses.midplane @ stresses._laminate.abd[0] @ state.points(part)["area"] / 100
    assert total == pytest.approx(state.load, rel=1e-3)
    with pytest.raises(dp.InputError, match="part must be one of 'skin', 'foot'"):
        state.ply_stresses("web")


def test_what_a_structure_lacks_is_named(sheet):
    bare = composites.Stiffness(sheet.abd, total_thickness=1.0)
    state = pushed(shells.panel(bare, length=100, width=100))
    with pytest.raises(dp.InputError, match="no plies"):
        state.ply_stresses()
    with pytest.raises(dp.InputError, match="no bond"):
        state.bond_tractions()
