"""Accuracy and solver runs of active learning, beside OpenTURNS's.

Run: python benchmarks/reliability_active.py generated|verdict|wide [--seeds 1000 1120] [--peer]
     python benchmarks/reliability_active.py structures|formulas [--seeds 0 5] [--peer]

For the first three a seed makes a problem; for the last two it seeds the analysis. With --peer,
OpenTURNS also gets each problem of up to 20 variables.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reliability_generator import Case
from reliability_problems import problem_sets
from reliability_structures import structures
from scipy import special
from solver_outputs import OUTPUTS, as_solver

from designpoint import reliability

PEER_RUNS = 100
"""OpenTURNS's default budget beyond its first design."""


def ours(problem, seed, verdict):
    budget = 250 if verdict else None
    r = reliability.active_learning(problem.limit_state, problem.inputs, max_calls=budget, rng=seed)
    return r.beta, r.converged, r.n_calls, r.interval[0] <= problem.pf <= r.interval[1]


def openturns(problem, seed, verdict):
    """Subset simulation on Kriging with the U function, stopped by the uncertainty of β.

    It works in standard normal space, from a first design as large and as wide as ours.
    """
    import openturns as ot
    from openturns import experimental

    ot.RandomGenerator.SetSeed(seed)
    ot.Log.Show(ot.Log.NONE)
    d, calls = problem.inputs.dimension, []

    def g(u):
        calls.append(len(u))
        answer = problem.limit_state(problem.inputs.from_standard(np.array(u)))
        return pd.DataFrame(answer).min(axis=1).to_numpy()[:, None]

    function = ot.PythonFunction(d, 1, func_sample=g)
    half = max(5 * (3 / d) ** 0.5, 2.6)
    box = ot.JointDistribution([ot.Uniform(-min(half, 5), min(half, 5))] * d)
    x = ot.LHSExperiment(box, max(12, 2 * d + 2)).generate()
    y = function(x)
    # Its fit is not free of units.
    unit = float(np.abs(y).mean())
    scaled = ot.ComposedFunction(ot.SymbolicFunction("y", f"y / {unit!r}"), function)
    kernel, trend = ot.MaternModel([3.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
    output = ot.CompositeRandomVector(scaled, ot.RandomVector(ot.Normal(d)))
    sampler = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
    sampler.setMaximumOuterSampling(4)
    sampler.setBlockSize(1000)
    try:
        fitter = ot.GaussianProcessFitter(x, y / unit, kernel, trend)
        learner = experimental.ActiveLearningReliabilityAlgorithm(
            fitter, sampler, experimental.ActiveLearningUFunction()
        )
        learner.setConvergenceCriterion(learner.RELIABILITY_INDEX_UNCERTAINTY)
        learner.setConvergenceCriterionThreshold(0.03)
        learner.setMaximumIterations(PEER_RUNS)
        learner.run()
    except (RuntimeError, TypeError):
        return np.nan, False, sum(calls), False
    result = learner.getResult()
    covered = result.getProbabilityConfidenceInterval().contains([problem.pf])
    return result.getReliabilityIndex(), result.getHasConverged(), sum(calls), covered


def cases(study, seeds, output):
    """Yield the group, the problem and the analysis's seed."""
    if study in ("generated", "verdict", "wide"):
        for seed in seeds:
            case = Case(seed, None if study == "generated" else study)
            yield case.kind, case, 0
        return
    sets = problem_sets() if study == "formulas" else {None: structures()}
    for group, problems in sets.items():
        for name, p in problems.items():
            solver = replace(p, limit_state=as_solver(p.limit_state, p.inputs, output))
            group_of = "over 10 variables" if group and p.inputs.dimension > 10 else group or name
            yield from ((group_of, solver, seed) for seed in seeds)


def row(method, group, problem, seed):
    verdict, start = group in ("verdict", "perforation"), time.process_time()
    beta, converged, runs, covered = method(problem, seed, verdict)
    error = abs(beta / -special.ndtri(problem.pf) - 1)
    within = error <= (0.03 if verdict else 0.02)
    return {
        "method": method.__name__,
        "group": group,
        "problem": problem.name,
        "seed": seed,
        "variables": problem.inputs.dimension,
        "runs": runs,
        "error": error,
        "converged": converged,
        "right": within and converged,
        "wrong": converged and not within,
        "covered": covered,
        "seconds": time.process_time() - start,
    }


def summary(rows):
    counts = rows[["right", "wrong", "covered"]].sum().to_dict()
    runs = {
        "median runs": rows.runs.median(),
        "mean runs": rows.runs.mean(),
        "most": rows.runs.max(),
    }
    few = (rows.right & (rows.runs <= 3 * rows.variables)).sum()
    others = {"in 3 a variable": few, "worst": rows.error.max(), "seconds": rows.seconds.median()}
    return pd.Series({"analyses": len(rows), **counts, **runs, **others})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["generated", "verdict", "wide", "structures", "formulas"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 5])
    parser.add_argument("--output", default="exact", choices=OUTPUTS)
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    jobs = [
        delayed(row)(method, group, problem, seed)
        for group, problem, seed in cases(options.study, range(*options.seeds), options.output)
        for method in [ours, openturns][: 1 + (options.peer and problem.inputs.dimension <= 20)]
    ]
    table = pd.DataFrame(Parallel(options.jobs)(jobs))
    print(table.to_string(float_format="{:.3g}".format))
    both = pd.concat([table, table.assign(group="all")])
    totals = both.groupby(["method", "group"], sort=False).apply(summary, include_groups=False)
    print(totals.sort_index(level=0, sort_remaining=False).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
