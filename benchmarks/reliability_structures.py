"""Structures whose response spans decades, jumps, is a verdict, or hides several modes.

Run this file to recompute their answers by plain sampling, without any method of the library.
"""

import numpy as np
import pandas as pd
from reliability_problems import brute_force
from scipy import special, stats

from designpoint import Gumbel, Inputs, LogNormal, Normal, datasets

# Plastic work of the hinges less that of the loads, for each mechanism of a two-storey frame.
# The columns are the lower and upper columns' and beams' moments, and the wind and weight loads.
FRAME_WORK = np.array(
    [
        [0, 0, 4, 0, 0, 0, -3, 0],
        [0, 0, 0, 4, 0, 0, 0, -3],
        [4, 0, 0, 0, -4, -4, 0, 0],
        [0, 4, 0, 0, 0, -4, 0, 0],
        [2, 0, 2, 2, -4, -8, 0, 0],
        [2, 0, 4, 2, -4, -8, -3, 0],
        [2, 0, 4, 4, -4, -8, -3, -3],
        [0, 2, 0, 4, 0, -4, 0, -3],
    ]
)
_STATIONS = (np.arange(200) + 0.5) / 200


def crack_life(x):
    """The cycles for an edge crack to grow to its critical length by Paris's law, less 150,000."""
    severity = 1.12 * x["range"] * np.sqrt(np.pi)
    critical, power = (x["toughness"] / (2 * severity)) ** 2, 1 - x["m"] / 2
    growth = (critical**power - x["flaw"] ** power) / power
    return growth / (x["C"] * severity ** x["m"]) - 150_000


def snap_through(x):
    """60 mm less the sag of a shallow two-bar truss, which snaps through at its limit load."""
    sine = x["rise"] / np.hypot(x["rise"], 1000)
    load = x["P"] * np.sqrt(27) / (2 * x["E"] * x["area"] * sine**3)
    # The roots of the cubic of equilibrium: the upper branch, and the one beyond the snap.
    standing = np.cos(np.arccos(-load.clip(-1, 1)) / 3)
    hanging = -np.cosh(np.arccosh(load.clip(1)) / 3)
    return 60 - x["rise"] * (1 - np.sqrt(4 / 3) * np.where(load < 1, standing, hanging))


def perforation(x):
    """1 if a plate stops a fragment, and else -1."""
    return np.sign(0.24 * x["strength"] * x["t"] ** 1.5 - x["mass"] * x["speed"] ** 2)


def least_mechanism(x):
    return (x.to_numpy() @ FRAME_WORK.T).min(axis=1)


def cantilever_field(n):
    """Return the margin on a tip's deflection, for a lognormal stiffness field of n terms."""
    variances, shapes = np.linalg.eigh(np.exp(-np.abs(_STATIONS[:, None] - _STATIONS) / 0.3))
    terms = (shapes * np.sqrt(variances))[:, ::-1][:, :n]
    return lambda x: 1.6 - 3 * (np.exp(0.2 * x.to_numpy() @ terms.T) * (1 - _STATIONS) ** 2).mean(1)


def _table():
    crack = {"flaw": LogNormal(5e-4, cov=0.6), "C": LogNormal(5e-12, cov=0.5)}
    crack |= {"m": Normal(3, 0.09), "range": LogNormal(70, 14), "toughness": Normal(80, 8)}
    yield "crack life", crack_life, crack, 3.416e-6
    truss = {"E": LogNormal(7e4, 3500), "area": Normal(100, 4), "rise": Normal(80, 3.2)}
    yield "snap-through", snap_through, truss | {"P": Gumbel(650, cov=0.15)}, 4.559e-4
    plate = {"speed": Normal(150, 15), "mass": LogNormal(0.06, cov=0.2), "t": Normal(10, 0.4)}
    yield "perforation", perforation, plate | {"strength": LogNormal(450, 36)}, 4.818e-4
    frame = {f"M{i}": LogNormal(mean, cov=0.12) for i, mean in enumerate((175, 85, 190, 125))}
    frame |= {"H1": Gumbel(40, 12), "H2": Gumbel(25, 7.5)}
    frame |= {"V1": Gumbel(105, 21), "V2": Gumbel(68, 13.6)}
    yield "least mechanism", least_mechanism, frame, 6.544e-4
    for n, pf in ((50, 1.101e-3), (200, 1.109e-3)):
        yield f"field of {n}", cantilever_field(n), {f"x{i}": Normal(0, 1) for i in range(n)}, pf


def structures():
    """Return the problems by name."""
    return {
        name: datasets.ReliabilityProblem(
            name=name,
            limit_state=limit_state,
            inputs=Inputs(variables),
            pf=pf,
            distance=np.nan,
            smooth=False,
            source="benchmarks/reliability_structures.py",
        )
        for name, limit_state, variables, pf in _table()
    }


def line_sampling(problem, n=8000):
    """Return pf and its c.o.v. from bisection along the gradient, for standard normal inputs."""

    def g(u):
        return problem.limit_state(pd.DataFrame(u))

    u = np.random.default_rng(0).standard_normal((n, problem.inputs.dimension))
    direction = g(0 * u[:1]) - g(1e-4 * np.eye(u.shape[1]))
    direction /= np.linalg.norm(direction)
    u, roots = u - np.outer(u @ direction, direction), np.zeros(n)
    for step in 4 * 0.5 ** np.arange(16):
        roots += step * (g(u + np.outer(roots + step, direction)) > 0)
    tails = special.ndtr(-roots)
    return tails.mean(), stats.sem(tails) / tails.mean()


if __name__ == "__main__":
    for name, problem in structures().items():
        pf, cov, *_ = line_sampling(problem) if "field" in name else brute_force(problem)
        print(f"{name:16} pf {pf:.4e} (c.o.v. {cov:.2%})", flush=True)
