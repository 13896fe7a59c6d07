"""What named modes cost `failure_probability`, beside the same system given as one output.

Run: python benchmarks/reliability_systems.py [--seeds 5] [--systems 0] [--problems "NAME;NAME"]

The systems are a frame and random ones, drawn from the seed ``--systems``. The methods were
developed on 0. The answers come from SciPy's SLSQP and plain importance sampling, to about 1%.
"""

import argparse

import numpy as np
import pandas as pd
from reliability_structures import FRAME_WORK, structures
from scipy import optimize, special

import designpoint as dp
from designpoint import reliability

# name: (modes, variables, range of the modes' distances, correlation, modes in a cut set)
RANDOM = {
    "2 in series": (2, 3, (3, 4), 0.3, 1),
    "3 in series, frequent": (3, 4, (0.8, 3), 0.3, 1),
    "5 in series, far apart": (5, 6, (3, 6), 0.3, 1),
    "8 in series, rare": (8, 10, (5, 6), 0.5, 1),
    "20 in series, alike": (20, 20, (3.9, 4.1), 0.0, 1),
    "20 in series, correlated": (20, 8, (3.3, 5), 0.7, 1),
    "10 in series, 100 variables": (10, 100, (3.5, 4.5), 0.3, 1),
    "2 in parallel": (2, 4, (2.5, 3), 0.4, 2),
    "6 in parallel": (6, 8, (1, 2.5), 0.6, 6),
    "20 in parallel": (20, 10, (0, 2), 0.8, 20),
    "3 cut sets of 2": (6, 6, (2, 3.2), 0.4, 2),
    "4 cut sets of 3": (12, 12, (1.5, 3), 0.5, 3),
}


def frame():
    """The eight plastic mechanisms of a frame of two storeys."""
    inputs = structures()["least mechanism"].inputs
    return lambda x: x @ FRAME_WORK.T, inputs, [[mode] for mode in range(8)]


def random_system(rng, m, d, distances, correlation, size):
    """Planes and paraboloids in various units. In series, every fourth mode fails on two sides."""

    def directions(n):
        vectors = rng.standard_normal((n, d))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    along = correlation**0.5 * directions(1) + (1 - correlation) ** 0.5 * directions(m)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across, betas = directions(m), rng.uniform(*distances, m)
    across -= along * (across * along).sum(axis=1, keepdims=True)
    curvatures, units = rng.choice([-0.1, 0, 0.05], m), 10 ** rng.uniform(-1, 1, m)
    both = (np.arange(m) % 4 == 1) & (size == 1)

    def modes(x):
        load = x @ along.T
        load = np.where(both, np.maximum(load, -0.95 * load), load)
        return units * (betas - load - curvatures * (x @ across.T) ** 2)

    inputs = dp.Inputs({f"u{i}": dp.Normal(0, 1) for i in range(d)})
    return modes, inputs, np.arange(m).reshape(-1, size).tolist()


def reference(modes, inputs, cuts, n=200_000):
    """Sample around every nearest point that SLSQP finds for a cut set, from two starts."""
    rng, d = np.random.default_rng(0), inputs.dimension

    def g(u):
        return modes(inputs.from_standard(u).to_numpy())

    def jacobian(u, cut):
        values = g(u + 1e-6 * np.eye(d + 1, d))[:, cut]
        return (values[-1] - values[:-1]).T / 1e-6

    centers = []
    for cut in cuts:
        slope = jacobian(np.zeros(d), cut).sum(axis=0)
        for start in np.outer([3, -3], slope / np.linalg.norm(slope)):
            failed = {"type": "ineq", "fun": lambda u, c: -g(u)[0, c], "jac": jacobian}
            found = optimize.minimize(
                lambda u: (u @ u / 2, u), start, jac=True, constraints=failed | {"args": (cut,)}
            )
            centers += [found.x] * found.success
    centers, pf = np.array(centers), 0.0
    squares = (centers**2).sum(axis=1)
    shares = 0.8 * special.softmax(-squares / 2) + 0.2 / len(centers)
    variances = np.array([1, 1 + 3 / d**0.5])  # The wider is for limit states that bend inwards.
    for _ in range(n // 20_000):
        scatter = rng.standard_normal((20_000, d)) * rng.choice(variances**0.5, (20_000, 1))
        u = rng.choice(centers, 20_000, p=shares) + scatter
        u = u[one_output(g(u), cuts) <= 0]
        own = (u**2).sum(axis=1, keepdims=True)
        distances = own - 2 * u @ centers.T + squares
        ratio = sum(np.exp((own - distances / v) / 2) @ shares / v ** (d / 2) for v in variances)
        pf += (2 / ratio).sum() / n
    return pf


def one_output(values, cuts):
    return np.min([values[:, cut].max(axis=1) for cut in cuts], axis=0)


def compare(modes, inputs, cuts, seeds):
    pf, m = reference(modes, inputs, cuts), max(map(max, cuts)) + 1
    own = [reference(modes, inputs, [[mode]], n=100_000) for mode in range(m)]
    system = [[f"m{mode}" for mode in cut] for cut in cuts]

    def named(x):
        return {f"m{mode}": values for mode, values in enumerate(modes(x.to_numpy()).T)}

    def joined(x):
        return one_output(modes(x.to_numpy()), cuts)

    runs, parts = [], []
    for seed in range(seeds):
        result = reliability.failure_probability(named, inputs, system=system, rng=seed)
        single = reliability.failure_probability(joined, inputs, rng=seed)
        covered = result.interval[0] <= pf <= result.interval[1]
        runs.append((result.n_calls, single.n_calls, abs(result.pf / pf - 1), covered))
        for true, (name, mode) in zip(own, result.modes.items(), strict=True):
            covered = mode.interval[0] <= true <= mode.interval[1]
            error = abs(mode.pf / true - 1)
            parts.append((mode.converged, covered, error, mode.cov, result.shares[name]))
    runs = pd.DataFrame(runs, columns=["named", "single", "error", "covered"])
    parts = pd.DataFrame(parts, columns=["converged", "covered", "error", "cov", "share"])
    return {
        "pf": pf,
        "named": runs.named.median(),
        "one output": runs.single.median(),
        "ratio": runs.named.median() / runs.single.median(),
        "worst ratio": (runs.named / runs.single).max(),
        "worst error": runs.error.max(),
        "runs": seeds,
        "covered": runs.covered.sum(),
        "modes": len(parts),
        "their covered": parts.covered.sum(),
        "converged": parts.converged.sum(),
        "its worst error": parts.error[parts.converged].max(),
        "median cov": parts["cov"].median(),
        "share over 10%": (parts.share > 0.1).sum(),
        "of them converged": (parts.converged & (parts.share > 0.1)).sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--systems", type=int, default=0)
    parser.add_argument("--problems", default=";".join(["frame", *RANDOM]))
    options = parser.parse_args()
    systems = {"frame": frame()} | {
        name: random_system(np.random.default_rng([options.systems, i]), *shape)
        for i, (name, shape) in enumerate(RANDOM.items())
    }
    rows = {name: compare(*systems[name], options.seeds) for name in options.problems.split(";")}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format=lambda v: f"{v:.0f}" if v >= 1000 else f"{v:.3g}"))
    print("totals:", table.select_dtypes("int").sum().to_dict())


if __name__ == "__main__":
    main()
