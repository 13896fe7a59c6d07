"""How likely is a laminated plate to buckle? From CalculiX runs to a surrogate and FORM.

    python examples/calculix/study.py [FOLDER]

A second call is served from the run store in FOLDER (by default `study`), and runs nothing.
"""

import re
import sys
from pathlib import Path

import numpy as np

import designpoint as dp
from designpoint import doe, reliability, solvers, surrogates

SIDE = 200.0
NU12 = 0.3
FIRST_FACTOR = solvers.read_number(re.compile(r"FACTOR\s+1\s+(\S+)"), file="plate.dat")
PLY = ["E1", "E2", "G12", "t"]
INPUTS = dp.Inputs(
    {
        "E1": dp.LogNormal(mean=1.4e5, cov=0.05),
        "E2": dp.LogNormal(mean=1.0e4, cov=0.08),
        "G12": dp.LogNormal(mean=5.0e3, cov=0.08),
        "t": dp.Normal(mean=0.25, cov=0.03),
        "P": dp.Gumbel(mean=400.0, cov=0.12),
    }
)


def write_mesh(folder, force, n=8):
    """Write n x n eight-node shells, and a force spread over the edge x = SIDE."""
    last = 2 * n
    grid = [(i, j) for j in range(last + 1) for i in range(last + 1) if i % 2 == 0 or j % 2 == 0]
    node = {place: number for number, place in enumerate(grid, 1)}
    lines = ["*NODE", *(f"{node[i, j]}, {SIDE * i / last:g}, {SIDE * j / last:g}" for i, j in grid)]
    lines.append("*ELEMENT, TYPE=S8R, ELSET=PLATE")
    around = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    for number, (row, column) in enumerate(np.ndindex(n, n), 1):
        nodes = [node[2 * column + i, 2 * row + j] for i, j in around]
        lines.append(", ".join(map(str, [number, *nodes])))
    sets = {
        "EDGES": [(i, j) for i, j in grid if i in (0, last) or j in (0, last)],
        "HELD": [(i, j) for i, j in grid if i == 0],
        "PIN": [(0, n)],
    }
    for name, places in sets.items():
        lines += [f"*NSET, NSET={name}", *(f"{node[place]}," for place in places)]
    # A quadratic edge shares an even load among its nodes as Simpson's rule does.
    weights = [1, *[4, 2] * (n - 1), 4, 1]
    forces = [
        f"{node[last, j]}, 1, {-force * w / sum(weights):.12e}" for j, w in enumerate(weights)
    ]
    (folder / "mesh.inp").write_text("\n".join(lines) + "\n")
    (folder / "load.inp").write_text("\n".join(["*CLOAD", *forces]) + "\n")
    return [folder / "mesh.inp", folder / "load.inp"]


def trusted_factor(run):
    """Return the first buckling factor, if CalculiX can be trusted for it.

    It lists the factors nearest 1, so under too high a load it passes over the lowest modes. Under
    a tiny load its factors lose their accuracy.
    """
    factor = FIRST_FACTOR(run)
    if not 10 <= factor <= 1e5:
        raise ValueError(
            f"The buckling factor {factor:g} is outside 10 to 1e5. "
            "Choose a reference load of about a thousandth of the buckling load"
        )
    return factor


def plate_solver(folder, reference_load=1.0):
    """Return CalculiX as a model of the buckling load."""
    folder.mkdir(parents=True, exist_ok=True)
    return solvers.CommandSolver(
        ["ccx", "-i", "plate"],
        templates={"plate.inp": Path(__file__).with_name("plate.inp")},
        files=write_mesh(folder, reference_load),
        read={"load": lambda run: reference_load * trusted_factor(run)},
        # CalculiX can exit with status 0 after an error.
        fail_on="*ERROR",
        expect="Job finished",
        cache=folder / "runs.db",
        timeout=120,
        n_jobs=2,
    )


def closed_form(x):
    """Return the buckling load of a thin, square, cross-ply plate, in one half-wave each way."""
    shrink = 1 - NU12**2 * x["E2"] / x["E1"]
    q11, q22, q12 = x["E1"] / shrink, x["E2"] / shrink, NU12 * x["E2"] / shrink
    # D11 + 2 (D12 + 2 D66) + D22, in which the order of the 0° and 90° plies cancels out.
    stiffness = (q11 + 2 * (q12 + 2 * x["G12"]) + q22) * (4 * x["t"]) ** 3 / 12
    return np.pi**2 * stiffness / SIDE


def study(folder):
    """Return the runs, the surrogate and FORM's result on it."""
    solver = plate_solver(folder)
    # The design spans a box, so that it reaches the tails in which the design point lies.
    mean, std = INPUTS.mean, INPUTS.std
    box = {name: (mean[name] - 3.5 * std[name], mean[name] + 3.5 * std[name]) for name in PLY}
    runs = solver.run(doe.latin_hypercube(box, 24, rng=0))
    model = surrogates.Kriging().fit(runs.X, runs.y)
    surrogates.save(model, folder / "plate.dpm")
    return runs, model, reliability.form(lambda x: model(x) - x["P"], INPUTS)


if __name__ == "__main__":
    runs, model, result = study(Path(sys.argv[1] if len(sys.argv) > 1 else "study"))
    print(runs, surrogates.validate(model), result, sep="\n")
    exact = reliability.form(lambda x: closed_form(x) - x["P"], INPUTS)
    print(f"Largest gap to the closed form: {abs(runs.y / closed_form(runs.X) - 1).max():.2%}")
    print(f"beta: {result.beta:.3f} from CalculiX, {exact.beta:.3f} from the closed form")
