"""Monte Carlo's samples a second beside OpenTURNS's, and its memory against the sample size.

Run: python benchmarks/reliability_monte_carlo.py [speed] [memory]

Each library runs on one thread and on two, in turns. Times are by the clock, so it needs two idle
cores, for about a minute. OpenTURNS gets its best of two ways to state the limit state and of three
block sizes. The ratios set our two threads against its one, and against its two.
"""

import argparse
import itertools
import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import designpoint as dp
from designpoint import reliability

N = 2_000_000
BLOCKS = (1_000, 10_000, 100_000)
# Each formula is valid in Python and in OpenTURNS. A variable is (family, mean, std).
CASES = {
    "2 normals": ("x0 - x1", [("Normal", 4, 1), ("Normal", 2, 1)], 0),
    "beam, 3 families": (
        "x0 * x1 - x2",
        [("LogNormal", 40, 4), ("Normal", 50, 2.5), ("Gumbel", 1200, 180)],
        0,
    ),
    "beam, correlated": (
        "x0 * x1 - x2",
        [("LogNormal", 40, 4), ("Normal", 50, 2.5), ("Gumbel", 1200, 180)],
        0.3,
    ),
    "6 lognormals": (
        "x0 + 2 * x1 + 2 * x2 + x3 - 5 * x4 - 5 * x5",
        [*[("LogNormal", 120, 12)] * 4, ("LogNormal", 50, 10), ("LogNormal", 40, 8)],
        0,
    ),
    "10 mixed": (
        "x0 * x1 + x2 * x3 + x4 + x5 + x6 - x7 - x8 - x9",
        [*[("LogNormal", 2, 0.2)] * 4, *[("Normal", 1, 0.1)] * 3, *[("Gumbel", 3, 0.3)] * 3],
        0,
    ),
    "20 normals": (" + ".join(["10", *(f"x{i}" for i in range(20))]), [("Normal", 0, 1)] * 20, 0),
}


def ours(formula, variables, rho, n=N, n_jobs=1):
    marginals = {f"x{i}": getattr(dp, f)(mean, std) for i, (f, mean, std) in enumerate(variables)}
    inputs = dp.Inputs(marginals, {("x0", "x1"): rho} if rho else None)
    options = {"n": n, "n_jobs": n_jobs, "rng": 0}
    return reliability.monte_carlo(lambda x: eval(formula, dict(x)), inputs, **options).pf


def openturns(formula, variables, rho, *, symbolic, block, threads, n=N):
    import openturns as ot

    ot.TBB.SetThreadsNumber(threads)
    families = {
        "Normal": ot.Normal,
        "LogNormal": lambda *moments: ot.LogNormalMuSigma(*moments).getDistribution(),
        "Gumbel": lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
    }
    names = [f"x{i}" for i in range(len(variables))]
    # At a c.o.v. of 0.1 the copula's correlation is within 0.001 of Pearson's.
    matrix = ot.CorrelationMatrix(len(names))
    matrix[0, 1] = rho
    copula = ot.NormalCopula(matrix) if rho else ot.IndependentCopula(len(names))
    inputs = ot.JointDistribution([families[f](*moments) for f, *moments in variables], copula)

    def vectorised(sample):
        return eval(formula, dict(zip(names, np.asarray(sample).T, strict=True)))[:, None]

    if symbolic:
        function = ot.SymbolicFunction(names, [formula])
    else:
        function = ot.PythonFunction(len(names), 1, func_sample=vectorised)
    output = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(n // block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def timed(function):
    start = time.perf_counter()
    pf = function()
    return time.perf_counter() - start, pf


def speed():
    """Millions of samples a second by the clock, the best of three, on one thread and on two."""
    rows = {}
    for name, case in CASES.items():
        runs = {}
        for threads in (1, 2):
            settings = itertools.product((True, False), BLOCKS)
            peers = [
                partial(openturns, *case, symbolic=s, block=b, threads=threads) for s, b in settings
            ]
            runs[f"ours {threads}"] = partial(ours, *case, n_jobs=threads)
            runs[f"OpenTURNS {threads}"] = min(peers, key=lambda f: timed(partial(f, n=BLOCKS[-1])))
        rounds = [{label: timed(run) for label, run in runs.items()} for _ in range(3)]
        best = {label: min(times[label] for times in rounds) for label in runs}
        rates = {label: N / best[label][0] / 1e6 for label in runs}
        rows[name] = rates | {
            "ratio to 1": rates["ours 2"] / rates["OpenTURNS 1"],
            "ratio to 2": rates["ours 2"] / rates["OpenTURNS 2"],
            "same pf": best["ours 1"][1] == best["ours 2"][1],
            "pf": best["ours 2"][1],
            "their pf": best["OpenTURNS 2"][1],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def memory():
    """Peak of traced memory for the beam, by threads and samples."""
    case, rows = CASES["beam, 3 families"], {}
    ours(*case, n=1000)  # Imports and caches are no part of the sample's cost.
    for n_jobs, n in itertools.product((1, 2), (10**6, 10**8)):
        tracemalloc.start()
        pf = ours(*case, n=n, n_jobs=n_jobs)
        rows[n_jobs, n] = {"MB": tracemalloc.get_traced_memory()[1] / 1e6, "pf": pf}
        tracemalloc.stop()
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    for name in parser.parse_args().parts or parts:
        with threadpool_limits(1, user_api="blas"):
            table = parts[name]()
        print(parts[name].__doc__, table.to_string(float_format="{:.4g}".format), "", sep="\n")
