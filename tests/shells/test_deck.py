"""Written decks, run by CalculiX."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import designpoint as dp
from designpoint import composites, shells, solvers

needs_calculix = pytest.mark.skipif(
    shutil.which("ccx") is None and not os.environ.get("CI"),
    reason="CalculiX (ccx) is not installed",
)


def calculix(structure, folder, **options):
    structure.write_deck(folder / "job.inp", **options)
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True, timeout=300)
    return (folder / "job.dat").read_text()


def sandwich(carbon, core=350):
    face, core = carbon("[0]").materials[0], composites.Material.isotropic(core, 0.33)
    return composites.Laminate(
        [30, -30, 0, -30, 30], [0.13, 0.13, 2, 0.13, 0.13], [face, face, core, face, face]
    )


def varying(carbon):
    def wall(z, y):
        return composites.Laminate([z / 3, 90, 90, z / 3], 0.125, carbon("[0]").materials[0])

    return wall


STRUCTURES = {
    "cylinder with a hole": lambda carbon, tee: shells.cylinder(
        composites.Cylinder(40, 40, carbon("[±45/0/90]s")),
        holes=[shells.Hole(z=20, theta=0, diameter=10)],
    ),
    "T stringers": lambda carbon, tee: shells.panel(
        carbon("[90/±45/0]s"),
        length=150,
        width=130,
        radius=800,
        potting=15,
        sides="free",
        stringers=[tee(y=15), tee(y=115, side="outer")],
    ),
    "a stepped foot and a blade": lambda carbon, tee: shells.panel(
        carbon("[90/±45/0]s"),
        length=150,
        width=130,
        sides="free",
        stringers=[
            tee(y=15, foot=[carbon("[±45/0_4]"), carbon("[0_2]")], foot_width=[16, 30]),
            shells.Stringer(y=115, height=10, blade=carbon("[30_4]s")),
        ],
    ),
    # The load of this one changes with the sign of the angles and with the order of the plies.
    "skew plies, imperfect, uneven and tilted": lambda carbon, tee: shells.panel(
        carbon("[30/30/-70/0]"),
        length=100,
        width=100,
        radius=200,
        tilt=0.01,
        uneven_edge=lambda y: 0.8 + y / 250,
        imperfection=lambda z, y: 0.5 * np.sin((z + y) / 30),
    ),
    "loaded on one side": lambda carbon, tee: shells.panel(
        carbon("[0/90]s"), length=100, width=100, uneven_edge=lambda y: y / 50
    ),
    "sandwich": lambda carbon, tee: shells.panel(
        sandwich(carbon), length=200, width=200, radius=400
    ),
    "a core that is soft enough to shear": lambda carbon, tee: shells.panel(
        sandwich(carbon, core=60), length=300, width=200, ends="simply_supported"
    ),
    "varying plies": lambda carbon, tee: shells.panel(
        carbon("[0/90]s"), length=150, width=100, sides="clamped", wall=varying(carbon)
    ),
}


@needs_calculix
@pytest.mark.parametrize("name", STRUCTURES)
def test_calculix_finds_the_same_buckling_load(name, carbon, tee, tmp_path):
    structure = STRUCTURES[name](carbon, tee)
    factors = re.findall(r"^\s+\d+\s+(\S+)\s*$", calculix(structure, tmp_path, modes=2), re.M)
    assert shells.linear_buckling(structure).load == pytest.approx(float(factors[0]), rel=0.03)


@needs_calculix
def test_calculix_follows_the_same_nonlinear_path(carbon, tmp_path):
    panel = shells.panel(carbon("[±45/0/90]s"), length=100, width=100, radius=1000)
    ours = shells.collapse(panel, perturbation_load=20, max_shortening=0.2).curve
    output = calculix(panel, tmp_path, shortening=0.2, perturbation_load=20, divisions=2)
    shortening, load = ours.iloc[-1]
    assert load < 0.7 * shortening * ours["load"].diff()[1] / ours["shortening"][1]
    assert load == pytest.approx(-float(output.split()[-1]), rel=0.02)


@needs_calculix
def test_a_deck_is_the_template_of_a_command_solver(sheet, tmp_path):
    deck = shells.panel(sheet, length=200, width=200, ends="simply_supported").write_deck(
        tmp_path / "job.inp"
    )
    deck.write_text(deck.read_text().replace("\n1, , SKIN", "\n{{t}}, , SKIN"))
    first = solvers.read_number(re.compile(r"FACTOR\s+1\s"), file="job.dat")
    solver = solvers.CommandSolver(["ccx", "job"], templates={"job.inp": deck}, read=first)
    exact = 4 * np.pi**2 * 70e3 * 1.2**3 / (12 * 0.91) / 200
    assert np.ravel(solver({"t": [1.2]})) == pytest.approx([exact], rel=0.01)


def test_what_a_deck_cannot_hold_is_refused_and_no_file_is_left(sheet, tmp_path):
    size = {"length": 100, "width": 100}
    bare = composites.Stiffness(sheet.abd, total_thickness=1.0)
    cases = [
        (shells.panel(sheet, side_spring=5, **size), {}, "no rotational spring"),
        (shells.panel(bare, **size), {}, "needs plies"),
        (shells.panel(sheet, **size), {"perturbation_load": 1}, "needs a nonlinear step"),
    ]
    for structure, options, message in cases:
        with pytest.raises(dp.InputError, match=message):
            structure.write_deck(tmp_path / "job.inp", **options)
    assert not list(tmp_path.iterdir())
