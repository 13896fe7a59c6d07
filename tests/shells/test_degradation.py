import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, shells

PLY = composites.Material(140e3, 10e3, 5e3, 0.0, 5e3, 3400)
STRONG = composites.Strength(*[1e6] * 5)


@pytest.fixture(scope="module")
def block():
    """Too thick to buckle, and without a Poisson's ratio: its strain is uniform."""
    wall = composites.Laminate([0, 90, 90, 0], 1.0, PLY)
    return shells.collapse(shells.panel(wall, length=50, width=40), max_shortening=0.1)


@pytest.fixture(scope="module")
def bay(carbon, tee):
    """A force on the skin between two stringers peels it from the edges of their feet."""

    def push(size):
        structure = shells.panel(
            carbon("[±45/0/90]s"),
            length=100,
            width=120,
            stringers=[tee(y=15), tee(y=105)],
            element_size=(34, size),
        )
        return shells.collapse(structure, perturbation_load=-5.0, max_shortening=1e-5)

    return push


@pytest.mark.parametrize(("xc", "yc", "strain"), [(140, 100, 1e-3), (1000, 15, 1.5e-3)])
def test_the_onset_is_where_the_first_ply_reaches_its_strength(block, xc, yc, strain):
    strength = composites.Strength(Xt=2000, Xc=xc, Yt=60, Yc=yc, S12=90)
    onset = shells.onset_of_degradation(block, strength)
    assert onset.shortening == pytest.approx(50 * strain, rel=0.005)
    assert onset.load == pytest.approx((140e3 + 10e3) * 2 * 40 * strain, rel=0.005)
    assert (onset.part, onset.status) == ("skin", "converged")
    assert onset.mode == ("fiber compression" if xc == 140 else "matrix compression")
    assert len(onset.indices) == len(block.curve)


def test_no_load_is_given_if_nothing_fails(block):
    onset = shells.onset_of_degradation(block, STRONG)
    assert (onset.load, onset.part, onset.converged) == (None, None, False)
    assert "Nothing fails" in onset.notes[0]


def test_a_failure_in_a_snap_has_the_load_before_it(sheet):
    tube = composites.Cylinder(50, 50, sheet)
    found = shells.collapse(shells.cylinder(tube))
    before = found.peak.failure_indices(STRONG)["skin"]
    after = found.states[-1].failure_indices(STRONG)["skin"]
    assert after > 1.2 * before
    strength = composites.Strength(*[1e6 * 1.1 * before] * 5)
    assert shells.onset_of_degradation(found, strength).load == pytest.approx(found.load)


def test_the_averaged_tractions_keep_the_bonds_force_and_do_not_grow_with_the_mesh(bay):
    coarse, fine = (bay(size).states[-1] for size in (10, 2.5))
    area = fine.points("bond")["area"].to_numpy()
    everywhere = fine.bond_tractions(averaging=1e9)
    assert area @ everywhere == pytest.approx(area @ fine.bond_tractions(), abs=1e-4)
    assert fine.bond_tractions()[:, 0].max() > 1.2 * coarse.bond_tractions()[:, 0].max()
    peaks = [np.abs(state.bond_tractions(averaging=5)[:, 0]).max() for state in (coarse, fine)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.05)


def test_a_bond_is_never_left_out_in_silence(bay, block):
    found = bay(30)
    with pytest.raises(dp.InputError, match="bond_strength"):
        shells.onset_of_degradation(found, STRONG)
    onset = shells.onset_of_degradation(found, STRONG, bond_strength=(1e-4, 1e-4), averaging=5)
    assert (onset.part, onset.shortening) == ("bond", 0)
    assert "before any shortening" in onset.notes[-1]
    with pytest.raises(dp.InputError, match="foot"):
        shells.onset_of_degradation(block, STRONG, bond_strength=(8, 38), averaging=5)


def test_a_function_stops_the_analysis(block):
    structure = block.peak.structure
    found = shells.collapse(structure, until=lambda state: state.load > 0, max_shortening=10)
    assert (found.curve["load"] > 0).sum() == 1


def test_a_failure_in_a_singular_corner_is_not_trusted(sheet):
    """A clamped end keeps a plate from spreading, which is singular where it meets a free side."""
    plate = shells.panel(sheet, length=20, width=20, sides="free", element_size=5)
    path = shells.collapse(plate, max_shortening=0.02)
    onset = shells.onset_of_degradation(path, composites.Strength(70, 70, 70, 70, 10))
    assert onset.status == "unverified"
    assert "singular" in onset.notes[0]
    assert {round(value) for value in onset.place.values()} <= {0, 20}


def test_an_averaging_within_one_node_warns(bay):
    with pytest.warns(dp.DesignPointWarning, match="next"):
        bay(30).states[-1].bond_tractions(averaging=0.5)
