"""Seeded cylinders for the shell solver.

    OMP_NUM_THREADS=1 python benchmarks/shell_cylinders.py [axisymmetric | collapse] [first last]

"axisymmetric" compares first instabilities with the axisymmetric solver's. "collapse" follows
flawed shells to collapse, and again in far shorter steps and on a finer mesh. The default mesh was
sized on seeds below 100, and the docs report those from 1000.
"""

import sys
import time
from unittest import mock

import numpy as np
import pandas as pd

from designpoint import composites, shells
from designpoint.shells._solution import path


def generate(seed):
    """Return the kind of wall, a cylinder, and for odd seeds an axisymmetric imperfection."""
    rng = np.random.default_rng(seed)
    kind = ["laminate", "laminate", "sandwich", "laminate", "metal"][seed // 2 % 5]
    moduli = rng.uniform([40e3, 7e3, 3.5e3, 0.25], [180e3, 12e3, 7e3, 0.35])
    ply = composites.Material(*moduli, *([moduli[2], 3400] if rng.random() < 0.5 else []))
    angles = rng.uniform(-90, 90, rng.integers(2, 9)).round()
    if rng.random() < 0.5:
        angles = np.ravel([angles, -angles], order="F")[: 2 * (len(angles) // 2)]
    if kind == "metal":
        wall = composites.Laminate([0], 1.0, composites.Material.isotropic(70e3, 0.3))
    elif kind == "sandwich":
        face, modulus = list(angles[:3]), rng.uniform(200, 1000)
        wall = composites.Laminate(
            [*face, 0, *face[::-1]],
            [0.13] * len(face) + [rng.uniform(1, 4)] + [0.13] * len(face),
            [ply] * len(face) + [composites.Material.isotropic(modulus, 0.3)] + [ply] * len(face),
        )
    else:
        wall = composites.Laminate(
            [*angles, *angles[::-1]] if rng.random() < 0.4 else angles, 0.125, ply
        )
    thickness = wall.total_thickness
    radius = thickness * np.exp(rng.uniform(np.log(60), np.log(250 if kind == "sandwich" else 500)))
    cylinder = composites.Cylinder(radius, radius * rng.uniform(0.6, 2.2), wall)
    if seed % 2 == 0:
        return kind, cylinder, None
    # Near the classical half wave of 1.7 √(R t), where a flaw does most harm.
    half_waves = max(round(cylinder.length / np.sqrt(radius * thickness) / rng.uniform(1.6, 4)), 1)
    amplitude = thickness * rng.uniform(0.05, 0.5) * rng.choice([-1, 1])
    return kind, cylinder, lambda z: amplitude * np.sin(half_waves * np.pi * z / cylinder.length)


def axisymmetric(seed):
    kind, cylinder, flaw = generate(seed)
    reference = composites.nonlinear_buckling(cylinder, flaw)
    start = time.process_time()
    structure = shells.cylinder(cylinder, imperfection=flaw and (lambda z, theta: flaw(z)))
    found = shells.collapse(structure, until="first_instability")
    row = {
        "wall": kind,
        "imperfect": flaw is not None,
        "R/t": round(cylinder.radius / cylinder.laminate.total_thickness),
        "elements": structure.n_elements,
        "seconds": time.process_time() - start,
        "error %": 100 * (found.load / reference.load - 1),
        "unresolved": found.unresolved,
        "status": found.status,
        "waves": reference.waves,
        "reference notes": len(reference.notes),
    }
    # An unbalanced wall would twist, and the two linear analyses then differ by design.
    if flaw is None and np.abs(cylinder.laminate.A[:2, 2]).max() < 1e-9 * cylinder.laminate.A[0, 0]:
        linear = shells.linear_buckling(structure).load / composites.linear_buckling(cylinder).load
        row["linear %"] = 100 * (linear - 1)
    return row


def flawed(seed):
    """Return a small shell's arguments for `shells.cylinder` and for `shells.collapse`."""
    rng, wall = np.random.default_rng([seed, 1]), generate(seed)[1].laminate
    thickness = wall.total_thickness
    radius = thickness * rng.uniform(80, 160)
    cylinder, wave = composites.Cylinder(radius, radius, wall), np.sqrt(radius * thickness)
    terms = rng.normal(0, 0.03 * thickness, (2, 5, 9))
    terms[1, :, 0] = 0
    field = composites.ImperfectionField(cos=terms[0], sin=terms[1], length=radius)
    hole = shells.Hole(z=radius / 2, theta=0, diameter=wave * rng.uniform(1, 5))
    force = np.sqrt(wall.D[0, 0] * wall.D[1, 1]) / radius * rng.uniform(0.5, 3)
    return [
        ({"cylinder": cylinder, "imperfection": field}, {}),
        ({"cylinder": cylinder, "holes": [hole]}, {}),
        ({"cylinder": cylinder}, {"perturbation_load": force}),
    ][seed % 3]


def collapse(seed):
    shell, loads = flawed(seed)
    structure, start = shells.cylinder(**shell), time.process_time()
    found = shells.collapse(structure, **loads)
    row = {"flaw": list(shell | loads)[-1], "seconds": time.process_time() - start}
    row |= {"snaps": len(found.snaps), "status": found.status, "unresolved": found.unresolved}
    with mock.patch.multiple(path, _LONGEST_STEP=0.04, _APPROACH=0.3, _BUCKLED_STEP=4):
        careful = shells.collapse(structure, **loads)
    finer = shells.cylinder(**shell, element_size=np.divide(structure.element_size, 1.5))
    for name, other in (("steps", careful), ("mesh", shells.collapse(finer, **loads))):
        row[f"first, {name} %"] = 100 * (found.first_instability / other.first_instability - 1)
        row[f"load, {name} %"] = 100 * (found.load / other.load - 1)
    return row


if __name__ == "__main__":
    study = sys.argv[1] if sys.argv[1:] else "axisymmetric"
    first, last = map(int, sys.argv[2:] or (1000, 1059 if study == "axisymmetric" else 1017))
    rows = {seed: globals()[study](seed) for seed in range(first, last + 1)}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string())
    for column in table.filter(like="%"):
        size = table[column].dropna().abs()
        print(f"{column}: median {size.median():.2f}, {(size < 2).sum()} of {len(size)} within 2")
    print(f"seconds: median {table['seconds'].median():.1f}, most {table['seconds'].max():.1f}")
