"""The papers' structures by the shell solver, against CalculiX and on a finer mesh.

    OMP_NUM_THREADS=1 python benchmarks/shell_papers.py [study ...]

The studies are perturbation, sylda, park and cocomat; in all they take most of an hour. The finer
mesh has elements two thirds the size.
"""

import sys

import numpy as np
import shell_peers

from designpoint import datasets, shells


def show(label, load, other):
    error = load / other - 1
    print(
        f"{label:<56} {load / 1000:7.2f} kN, against {other / 1000:6.1f}: {error:+.1%}", flush=True
    )


def against_calculix(label, structure, divisions):
    ours = shells.linear_buckling(structure).load
    output = shell_peers.calculix(structure, modes=1, divisions=divisions)[0]
    show(f"{label}, linear, against CalculiX", ours, shell_peers.buckling_factors(output)[0])


def limit_load_against_calculix(label, structure, force=0):
    ours = shells.collapse(structure, perturbation_load=force)
    output = shell_peers.calculix(
        structure,
        lambda deck: deck.replace("0.1, 1., 1e-4, 0.1", "0.2, 1., 5e-3, 0.2"),
        shortening=1.1 * ours.shortening,
        perturbation_load=force,
    )[0]
    print(loads := shell_peers.reactions(output))
    show(f"{label}, against CalculiX", ours.load, max(loads))


def against_finer_mesh(label, structure, finer, **options):
    loads = [shells.collapse(mesh, **options).load for mesh in (finer, structure)]
    show(f"{label}, on a finer mesh", *loads)


def perturbation():
    """The first forces lie just past the knee. At the others no local snap stops CalculiX."""
    series = datasets.z_cylinders()
    for name, force in {"Z07": 4, "Z09": 3, "Z10": 2, "Z12": 4}.items():
        structure = shells.cylinder(series[name])
        finer = shells.cylinder(series[name], element_size=np.divide(structure.element_size, 1.5))
        against_finer_mesh(f"{name} at {force} N", structure, finer, perturbation_load=force)
    for name, force in {"Z07": 10, "Z10": 6}.items():
        limit_load_against_calculix(f"{name} at {force} N", shells.cylinder(series[name]), force)


def sylda():
    shell = datasets.sylda(cut_outs=True)
    structure, finer = (shell.structure(E1=150e3, refinement=k) for k in (1, 1.5))
    against_finer_mesh("SYLDA", structure, finer)
    for divisions in (2, 3):
        against_calculix(f"SYLDA, {divisions} divisions", structure, divisions)
    hole = shells.Hole(z=255, theta=0, diameter=50)
    z07 = shells.cylinder(datasets.z_cylinders()["Z07"], holes=[hole])
    against_calculix("Z07 with a hole", z07, 3)


def park():
    panel = datasets.park_panel()
    against_calculix("Park", panel.structure(), 3)
    flawed, finer = (panel.structure(flaw=-0.1, refinement=k) for k in (1, 1.5))
    against_finer_mesh("Park with the flaw", flawed, finer)
    limit_load_against_calculix("Park with the flaw", flawed)


def cocomat():
    against_calculix("COCOMAT", datasets.stiffened_panel("COCOMAT").structure(), 3)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["perturbation", "sylda", "park", "cocomat"]:
        globals()[name]()
