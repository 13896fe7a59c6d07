"""The papers' structures by the shell solver, against their published loads.

    OMP_NUM_THREADS=1 python benchmarks/shell_papers.py [study ...]

The studies are perturbation, independent, sylda, park and cocomat; in all they take over an hour.
Each is solved on the default mesh, and on one whose elements are two thirds the size. Units are
mm, N and MPa. docs/benchmarks-shells.md lists what had to be assumed.
"""

import sys
import time

import numpy as np
import shell_peers

from designpoint import composites, datasets, shells
from designpoint.composites import Laminate, Material


def meshes(build, **options):
    default = build(**options)
    yield "default", default
    yield "finer", build(element_size=np.divide(default.element_size, 1.5), **options)


def show(label, load, published):
    error = load / published / 1000 - 1
    print(f"{label:<56} {load / 1000:7.2f} kN, against {published:6.1f}: {error:+.1%}", flush=True)


def against_calculix(label, structure, divisions):
    ours = shells.linear_buckling(structure).load
    output = shell_peers.calculix(structure, modes=1, divisions=divisions)[0]
    show(f"{label}, linear, against CalculiX", ours, shell_peers.buckling_factors(output)[0] / 1000)


def limit_load_against_calculix(label, structure, force=0):
    ours = shells.collapse(structure, perturbation_load=force)
    output = shell_peers.calculix(
        structure,
        lambda deck: deck.replace("0.1, 1., 1e-4, 0.1", "0.2, 1., 5e-3, 0.2"),
        shortening=1.1 * ours.shortening,
        perturbation_load=force,
    )[0]
    print(loads := shell_peers.reactions(output))
    show(f"{label}, against CalculiX", ours.load, max(loads) / 1000)


def perturbation():
    """Hühne's N1, from Kriegesmann (2012), Table 6-9."""
    forces = [1, 1.5, 2, 2.5, 3, 4, 5, 7, 10]
    for name, published in {"Z07": 17.4, "Z09": 14.7, "Z10": 13.8, "Z12": 20.2}.items():
        (_, default), (_, finer) = meshes(shells.cylinder, cylinder=datasets.z_cylinders()[name])
        runs = [shells.collapse(default, perturbation_load=force) for force in forces]
        print(name, [(round(run.first_instability), round(run.load), run.status) for run in runs])
        design = composites.single_perturbation_load(forces, [run.load for run in runs])
        show(f"{name}, N1 at {design.perturbation_load:.1f} N", design.load, published)
        beyond = next(i for i, force in enumerate(forces) if force > design.perturbation_load)
        refined = shells.collapse(finer, perturbation_load=forces[beyond])
        show(f"  the finer mesh at {forces[beyond]} N", refined.load, runs[beyond].load / 1000)
        show("  the local snap there", refined.first_instability, published)
        show("  the collapse at 10 N", runs[-1].load, published)


def independent():
    """At these forces no local snap stops CalculiX's Newton steps before the collapse."""
    for name, force in (("Z07", 10), ("Z10", 6)):
        structure = shells.cylinder(datasets.z_cylinders()[name])
        limit_load_against_calculix(f"{name} at {force} N", structure, force)


def sylda():
    """Alfano and Bisagni (2017): one large hole, and two small ones opposite."""
    apart = np.degrees(46 / 350)
    places = [(0, 92), (180 - apart, 46), (180 + apart, 46)]
    holes = [shells.Hole(z=310, theta=theta, diameter=diameter) for theta, diameter in places]
    for mesh, structure in meshes(shells.cylinder, cylinder=datasets.sylda().cylinder, holes=holes):
        found = shells.collapse(structure)
        show(
            f"SYLDA, {mesh}: local buckling, as the linear load",
            shells.linear_buckling(structure).load,
            200,
        )
        show(f"SYLDA, {mesh}: first snap", found.snaps["load"][0], 287)
        show(f"SYLDA, {mesh}: greatest load, at {found.shortening:.2f} mm", found.load, 294)
        if mesh == "default":
            for divisions in (2, 3):
                against_calculix(f"SYLDA, {divisions} divisions", structure, divisions)
    hole = shells.Hole(z=255, theta=0, diameter=50)
    against_calculix(
        "Z07 with a hole", shells.cylinder(datasets.z_cylinders()["Z07"], holes=[hole]), 3
    )


def park():
    """Park, Kim and Haftka's panel: the test, and their model with the third mode as a flaw."""
    ply, width = Material(135e3, 13e3, 6400, 0.38, 6400, 13e3 / 3), 762 * np.arcsin(177.8 / 381)
    wall = Laminate("[±45/90/0_2/90/∓45]s", 0.0056 * 25.4, ply)
    size = {"length": 355.6, "width": width, "radius": 381}
    hole = shells.Hole(z=177.8, y=width / 2, diameter=50.8)
    for mesh, structure in meshes(shells.panel, laminate=wall, holes=[hole], **size):
        show(f"Park, {mesh}: perfect, against the test", shells.collapse(structure).load, 101.6)
        linear = shells.linear_buckling(structure, modes=3)
        for sign in (1, -1):
            imperfect = linear.with_imperfection([0, 0, sign * 0.1 * wall.total_thickness])
            show(f"Park, {mesh}: {sign:+} times the flaw", shells.collapse(imperfect).load, 101.4)
        if mesh == "default":
            against_calculix("Park", structure, 3)
            limit_load_against_calculix("Park with the flaw", imperfect)


def cocomat_panel(height, **options):
    ply = Material(146_535, 9720, 6054, 0.34, 6054, 3400)
    stringer = {
        "height": height,
        "blade": Laminate("[(±45)_3/0_6]s", 0.125, ply),
        "foot": Laminate("[(±45)_3/0_6]", 0.125, ply),
        "foot_width": 32,
        "adhesive": shells.Adhesive(E=3000, nu=0.3, thickness=0.2),
    }
    stringers = [shells.Stringer(y=16 + 132 * i, **stringer) for i in range(5)]
    size = {"length": 780, "width": 560, "radius": 1000.5, "potting": 60}
    skin = Laminate("[90/±45/0]s", 0.125, ply)
    return shells.panel(skin, stringers=stringers, sides="free", **size, **options)


def cocomat():
    """Kriegesmann (2012), Table 7-12. The blade's 14 mm may or may not include the foot."""
    cases = [(13.25, *case) for case in meshes(cocomat_panel, height=13.25)]
    for height, mesh, structure in [*cases, (14, "default", cocomat_panel(14))]:
        label, start = f"COCOMAT, {height} high, {mesh}", time.process_time()
        show(f"{label}: local", shells.linear_buckling(structure).load, 42.5)
        found = shells.collapse(structure, max_shortening=1.3)
        lost = composites.global_buckling(*found.curve.T.to_numpy(), stiffness_ratio=0.33)
        show(f"{label}: global, in {time.process_time() - start:.0f} s", lost.load, 82.7)
    against_calculix("COCOMAT", cases[0][2], 3)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["perturbation", "independent", "sylda", "park", "cocomat"]:
        globals()[name]()
