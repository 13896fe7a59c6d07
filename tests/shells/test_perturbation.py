import numpy as np
import pytest

import designpoint as dp
from designpoint import datasets, shells
from designpoint.shells._analysis import perturbation


@pytest.fixture(scope="module")
def tube():
    return shells.cylinder(datasets.aw_cylinders()["AW-Cyl-2-1"])


# In the second case the first force lies far along the plateau, so the runs must go back.
@pytest.mark.parametrize("first_dent", [perturbation._FIRST_DENT, 0.6])
def test_n1_is_kriegesmanns_and_the_runs_enclose_the_knee(tube, monkeypatch, first_dent):
    monkeypatch.setattr(perturbation, "_FIRST_DENT", first_dent)
    found = shells.single_perturbation_approach(tube)
    assert found.converged
    assert found.load == pytest.approx(350e3, rel=0.03)  # Table 6-10
    forces = found.curve["perturbation_load"]
    assert forces.is_monotonic_increasing
    assert 0 == forces[0] < forces[1] < found.perturbation_load < forces.iloc[-2]


def test_too_few_runs_give_no_load(tube):
    found = shells.single_perturbation_approach(tube, max_runs=1)
    assert (found.load, found.status) == (None, "budget")
    assert found.curve["load"].to_numpy() == pytest.approx(np.array([436.3e3]), rel=0.02)


def test_a_flat_panel_is_refused(sheet):
    with pytest.raises(dp.InputError, match="radius"):
        shells.single_perturbation_approach(shells.panel(sheet, length=100, width=100))


def test_a_knee_without_a_plateau_is_not_trusted(sheet):
    panel = shells.panel(sheet, length=80, width=80, radius=100)
    found = shells.single_perturbation_approach(panel)
    assert found.status == "unverified"
    assert "goes on falling" in found.notes[0]
