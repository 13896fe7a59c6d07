import json
import pickle

import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, datasets, report, shells, solvers
from designpoint.shells._solution import path

D = 70e3 / (12 * (1 - 0.3**2))


@pytest.fixture(scope="module")
def tube(carbon):
    return composites.Cylinder(100, 100, carbon("[±24/±41]"))


@pytest.fixture(scope="module")
def dented(tube):
    """A perturbation load that leaves a local snap well before the collapse."""
    return shells.collapse(shells.cylinder(tube), perturbation_load=10)


@pytest.fixture(scope="module")
def in_short_steps(tube):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(path, "_LONGEST_STEP", 0.03)
        return shells.collapse(shells.cylinder(tube), perturbation_load=10)


@pytest.mark.parametrize(
    ("layup", "depth"),
    [("[±24/±41]", 0), ("[±45/0/-79]", 0), ("[30/70/-10]", 0.1), ("[0/90]s", 0.2)],
)
def test_the_first_instability_against_the_axisymmetric_solver(carbon, layup, depth):
    shell = composites.Cylinder(100, 80, carbon(layup))

    def flaw(z):
        return depth * np.sin(np.pi * z / 16)

    structure = shells.cylinder(shell, imperfection=lambda z, theta: flaw(z))
    found = shells.collapse(structure, until="first_instability")
    assert found.load == pytest.approx(composites.nonlinear_buckling(shell, flaw).load, rel=0.02)
    assert (found.first_instability, found.status) == (found.load, "converged")


def test_an_imperfect_sandwich_against_the_axisymmetric_solver():
    sylda = datasets.sylda()
    flaw = sylda.imperfection(0.1)
    structure = shells.cylinder(sylda.cylinder, imperfection=lambda z, theta: flaw(z))
    found = shells.collapse(structure, until="first_instability")
    exact = composites.nonlinear_buckling(sylda.cylinder, flaw).load
    assert found.load == pytest.approx(exact, rel=0.02)


def test_parks_panel_with_a_hole_collapses_near_its_tested_load():
    found = shells.collapse(datasets.park_panel().structure())
    assert found.load == pytest.approx(101_600, rel=0.08)
    assert found.converged


def test_a_plate_bifurcates_and_goes_on_with_less_stiffness(sheet):
    """With sides free to wave in their plane, a square plate keeps 0.408 of it (Hemp 1945)."""
    plate = shells.panel(sheet, length=200, width=200, ends="simply_supported")
    critical = 4 * np.pi**2 * D / 200
    found = shells.collapse(plate, max_shortening=1.15 * critical / 70e3)
    assert found.first_instability == pytest.approx(critical, rel=1.5e-3)
    assert found.first_instability < critical
    shortening, load = found.curve.iloc[-1]
    assert (load - critical) / (shortening - critical / 70e3) / 70e3 == pytest.approx(
        0.408, abs=0.015
    )
    assert found.status == "budget"
    assert "greatest so far" in found.notes[0]
    assert found.dissipated < 1e-5


def test_an_imperfect_column_grows_as_southwell_says_and_never_loses_stability():
    wall = composites.Laminate([0], 1.0, composites.Material(7e4, 7e4, 3.5e4, 0.0))
    strip = shells.panel(wall, length=300, width=40, sides="free", ends="simply_supported")
    buckling = shells.linear_buckling(strip)
    found = shells.collapse(buckling.with_imperfection(0.2), max_shortening=0.02)
    assert found.first_instability is None
    share = found.curve["load"] / (np.pi**2 * 7e4 * 40 / 12 / 300**2)
    assert share.max() > 0.8
    deflection = np.array([state.displacement(150, 20)[2] for state in found.states])
    assert deflection / (0.2 + deflection) == pytest.approx(share.to_numpy(), abs=2e-3)


def test_a_local_snap_is_passed_on_the_way_to_collapse(dented, tube):
    local = dented.snaps.iloc[0]
    assert dented.first_instability == local["load"] < 0.97 * dented.load
    assert 0.9 * local["load"] < local["load_after"] < local["load"]
    assert dented.curve["load"].iloc[-1] < 0.9 * dented.load
    assert dented.load == dented.curve["load"].max() == dented.peak.load
    assert dented.load < 0.8 * composites.nonlinear_buckling(tube).load
    assert dented.peak.displacement(50, 0)[2] < -2 * tube.laminate.total_thickness
    assert all(state.equilibrium for state in dented.states[:-1])
    assert dented.converged


def test_the_energy_of_the_snaps_is_the_work_that_the_shell_does_not_hold(in_short_steps):
    dented = in_short_steps
    peak = dented.states.index(dented.peak)
    before, after = (dented.states[i] for i in (0, peak))
    model = dented.peak.structure._model
    held = model.forces(after._state)[0] - model.forces(before._state)[0]
    dent = 10 * (before.displacement(50, 0)[2] - after.displacement(50, 0)[2])
    shortening, load = dented.curve[: peak + 1].T.to_numpy()
    lost = np.trapezoid(load, shortening) + dent - held
    assert dented.dissipated > 0
    assert dented.dissipated * model.forces(after._state)[0] == pytest.approx(lost, abs=5e-4 * held)


def test_far_shorter_steps_find_the_same_instabilities(dented, in_short_steps):
    assert len(in_short_steps.curve) > len(dented.curve) + 8
    assert in_short_steps.first_instability == pytest.approx(dented.first_instability, rel=1.5e-3)
    assert in_short_steps.load == pytest.approx(dented.load, rel=3e-3)


def test_the_perturbation_load_of_a_plate_against_naviers_solution(sheet):
    plate = shells.panel(sheet, length=200, width=200, ends="simply_supported")
    found = shells.collapse(
        plate, perturbation_load=0.1, perturbation_at=(70, 120), max_shortening=1e-4
    )
    m, n = np.arange(1, 200)[:, None] * np.pi / 200, np.arange(1, 200) * np.pi / 200
    terms = np.sin(70 * m) * np.sin(120 * n) * np.sin(100 * m) * np.sin(60 * n) / (m**2 + n**2) ** 2
    exact = -4 * 0.1 / (D * 200**2) * terms.sum()
    assert found.states[0].displacement(100, 60)[2] == pytest.approx(exact, rel=2e-3)


def test_a_snap_at_almost_no_net_load_is_not_the_collapse_of_a_tilted_shell(carbon):
    """The pressed side buckles first, and a little more tilt buckles it before any shortening."""
    shell = composites.Cylinder(40, 30, carbon("[±45/0/90]s"))
    less, more = (shells.collapse(shells.cylinder(shell, tilt=tilt)) for tilt in (0.6, 0.7))
    assert 0 < less.first_instability < 0.2 * less.load
    assert less.load == pytest.approx(more.load, rel=0.05)
    assert "before it is shortened" in more.notes[0]


def test_a_small_loss_ends_the_analysis_unless_it_is_told_how_far_to_go(sheet):
    panel = shells.panel(sheet, length=100, width=100, radius=800, sides="free")
    brief, long = shells.collapse(panel), shells.collapse(panel, max_shortening=0.3)
    assert brief.curve["load"].iloc[-1] > 0.9 * brief.load
    assert brief.converged
    assert brief.curve["shortening"].iloc[-1] < 0.2
    assert long.curve["shortening"].iloc[-1] == pytest.approx(0.3)


def test_a_run_that_cannot_be_followed_is_stored_as_failed(sheet, monkeypatch):
    monkeypatch.setattr(path, "_SNAP_FACTORIZATIONS", 0)

    def load(shortening):
        plate = shells.panel(sheet, length=100, width=100)
        return shells.collapse(plate, max_shortening=shortening).load

    with pytest.warns(dp.DesignPointWarning, match="ConvergenceError: .* did not come to rest"):
        runs = solvers.PythonSolver(load).run({"shortening": [0.01, 0.5]})
    assert (len(runs.y), len(runs.failed)) == (1, 1)


def test_a_result_prints_pickles_and_goes_into_a_report(dented, tmp_path):
    assert "first_instability" in repr(dented)
    assert json.loads(json.dumps(dented.to_dict(), allow_nan=False))["load"] == dented.load
    copy = pickle.loads(pickle.dumps(dented))
    assert np.array_equal(copy.peak.ply_stresses().stress, dented.peak.ply_stresses().stress)
    page = report.write(tmp_path / "shell.html", [dented.peak.structure, dented])
    assert page.read_text(encoding="utf-8").count("<figure") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "peak"}, "until must be one of"),
        ({"drop": 10}, "drop must lie strictly between 0 and 1"),
        ({"max_shortening": -1}, "max_shortening must be positive"),
        ({"perturbation_load": np.nan}, "perturbation_load must be a finite number"),
        ({"perturbation_load": 1}, "lies in a hole"),
        ({"perturbation_load": 1, "perturbation_at": (0, 50)}, "acts on a support"),
        ({"perturbation_load": 1, "perturbation_at": 50}, r"one place, \(z, y\)"),
    ],
)
def test_bad_arguments_are_named(sheet, options, message):
    plate = shells.panel(sheet, length=100, width=100, holes=[shells.Hole(z=50, y=50, diameter=10)])
    with pytest.raises(dp.InputError, match=message):
        shells.collapse(plate, **options)
