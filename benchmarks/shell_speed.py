"""The shell solver's CPU time and memory on Kriegesmann's Z07, beside its peers.

    OMP_NUM_THREADS=1 python benchmarks/shell_speed.py [peers] [order] [study]

Needs pyfe3d and CalculiX. The reference is the axisymmetric solver.
"""

import resource
import sys
import time

import numpy as np
import shell_peers

from designpoint import composites, datasets, shells, solvers
from designpoint.shells._fem import basis

Z07 = datasets.z_cylinders()["Z07"]


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def show(label, load, reference, seconds):
    print(
        f"{label:<52} {load / 1000:6.2f} kN {load / reference - 1:+7.2%} {seconds:7.1f} s",
        flush=True,
    )


def first_instability(**options):
    return shells.collapse(shells.cylinder(Z07, **options), until="first_instability")


def peers():
    exact, linear = composites.nonlinear_buckling(Z07).load, composites.linear_buckling(Z07).load
    ours, seconds = timed(first_instability)
    show("first instability: designpoint", ours.load, exact, seconds)
    for force in (4, 10):
        found, seconds = timed(
            lambda p: shells.collapse(shells.cylinder(Z07), perturbation_load=p), force
        )
        print(f"collapse with {force} N: {found.load / 1000:.2f} kN in {seconds:.1f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB")
    found, seconds = timed(lambda: shells.linear_buckling(shells.cylinder(Z07)))
    show("linear buckling: designpoint", found.load, linear, seconds)
    for divisions in (2, 3, 4):
        output, seconds = shell_peers.calculix(found.structure, modes=1, divisions=divisions)
        load = shell_peers.buckling_factors(output)[0]
        show(f"linear buckling: CalculiX, {divisions} divisions", load, linear, seconds)
    for divisions in (3, 4):
        near = 0.97 * ours.shortening
        load, seconds = shell_peers.calculix_first_instability(found.structure, near, divisions)
        show(f"first instability: CalculiX, {divisions} divisions", load, exact, seconds)
    for mesh in ((160, 52), (200, 65)):
        start, model = time.process_time(), shell_peers.Pyfe3dCylinder(Z07, *mesh)
        load, seconds = model.first_instability(ours.shortening / 3.7), time.process_time() - start
        show(f"first instability: pyfe3d, {mesh}", load, exact, seconds)
        print(f"  of which {seconds - model.solving:.1f} s outside the factorisations")


def order():
    """Compare the elements' degrees, each with nodes as far apart as the default's, and closer."""
    exact, size = (
        composites.nonlinear_buckling(Z07).load,
        np.array(shells.cylinder(Z07).element_size),
    )
    default = basis.ORDER
    for degree, closer in ((2, 1), (2, 1.6), (3, 1), (3, 1.25), (4, 1), (5, 1), (6, 1)):
        basis.ORDER = degree
        found, seconds = timed(first_instability, element_size=size * degree / default / closer)
        show(f"degree {degree}, {found.peak.structure.n_nodes} nodes", found.load, exact, seconds)
    basis.ORDER = default


def dented_load(depth, width):
    def dent(z, theta):
        return -depth * np.exp(-((z - 255) ** 2 + (4.36 * (theta - 180)) ** 2) / width**2)

    return first_instability(imperfection=dent).load


def study():
    rng, start = np.random.default_rng(0), time.perf_counter()
    points = {"depth": rng.uniform(0, 0.5, 100), "width": rng.uniform(25, 60, 100)}
    runs = solvers.PythonSolver(dented_load, n_jobs=2).run(points)
    print(f"{len(runs.y)} of 100 dented shells on two cores: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    shells.collapse(
        shells.panel(Z07.laminate, length=50, width=50), max_shortening=1e-3
    )  # Compiles.
    for name in sys.argv[1:] or ["peers", "order", "study"]:
        globals()[name]()
