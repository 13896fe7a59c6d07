"""Seeded cylinders for the shell solver, against the axisymmetric solver.

    python benchmarks/shell_cylinders.py [first seed] [last seed]

The default mesh was sized on seeds below 100, and the docs report 1000 to 1059.
"""

import sys
import time

import numpy as np
import pandas as pd

from designpoint import composites, shells


def generate(seed):
    """Return the kind of wall, a cylinder, and for odd seeds an axisymmetric imperfection."""
    rng = np.random.default_rng(seed)
    kind = ["laminate", "laminate", "sandwich", "laminate", "metal"][seed // 2 % 5]
    moduli = rng.uniform([40e3, 7e3, 3.5e3, 0.25], [180e3, 12e3, 7e3, 0.35])
    ply = composites.Material(*moduli, *([moduli[2], 3400] if rng.random() < 0.5 else []))
    angles = rng.uniform(-90, 90, rng.integers(2, 9)).round()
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


def compare(seed):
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
    if flaw is None:
        linear = shells.linear_buckling(structure).load / composites.linear_buckling(cylinder).load
        row["linear %"] = 100 * (linear - 1)
    return row


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:]) if len(sys.argv) > 1 else (1000, 1059)
    table = pd.DataFrame.from_dict({s: compare(s) for s in range(first, last + 1)}, orient="index")
    print(table.round(3).to_string())
    for column in ("error %", "linear %"):
        size = table[column].dropna().abs()
        print(f"{column}: median {size.median():.2f}, {(size < 2).sum()} of {len(size)} within 2")
    print(f"seconds: median {table['seconds'].median():.1f}, most {table['seconds'].max():.1f}")
