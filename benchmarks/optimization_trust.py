"""How often the optimiser signs a right design, a wrong one or none, and at what cost in runs.

Run: python benchmarks/optimization_trust.py generated|structures [--seeds 1000:1300]
[--batch-size 8] [--method sora] [--jobs 2]

Seeds below 1000 are for development. Report on others.
"""

import argparse
import time
from itertools import product

import pandas as pd
from design_generator import Case
from design_structures import KINDS, STRUCTURES, StructureCase
from joblib import Parallel, delayed
from optimization import show
from scipy import special

import designpoint as dp

UNSAFE, DEAR = 0.05, 0.03
NEAR, NEAR_UNDER_NOISE = 0.015, 0.025


def trial(case, options):
    """Optimise, and judge the answer by the separate, exact modes."""
    batches, solver, solving = [], case.solver, 0.0

    def counted(x):
        nonlocal solving
        batches.append(len(x))
        before = time.process_time()
        answer = solver(x)
        solving += time.process_time() - before
        return answer

    case.solver, start = counted, time.process_time()
    row = {"case": case.name, "kind": case.kind, "variables": case.k}
    try:
        found = dp.optimization.minimize_cost(case.problem(), **case.options(), **options)
    except dp.DesignPointError as error:
        return row | {
            "status": type(error).__name__,
            "signed": False,
            "good": False,
            "wrong": False,
        }
    seconds, d = time.process_time() - start - solving, case.scaled(found.design)
    short, excess = case.beta - case.true_beta(d), case.cost(d) / case.optimum(case.guess) - 1
    if excess > NEAR:  # It may have found another local optimum.
        excess = min(excess, case.cost(d) / case.optimum(d) - 1)
    signed, system = found.converged and found.feasible, case.true_beta(d, "probability")
    near = NEAR_UNDER_NOISE if "noisy" in case.kind or case.target != "form" else NEAR
    low, high = found.interval or (None, None)
    return row | {
        "status": found.status,
        "signed": signed,
        "good": signed and short <= UNSAFE and excess <= near,
        "wrong": (signed and short > UNSAFE) or (found.converged and excess > DEAR),
        "short": short,
        "excess %": 100 * excess,
        "system error": found.system_beta - system,
        "covered": found.interval and float(low <= special.ndtr(-system) <= high),
        "runs": found.n_calls,
        "batches": len(batches),
        "seconds": seconds,
    }


def summary(table):
    small, signed = table[table["variables"] <= 10], table[table["signed"]]
    return pd.Series(
        {
            "cases": len(table),
            "good": table["good"].sum(),
            "wrong": table["wrong"].sum(),
            "unsigned": len(table) - len(signed),
            "most short": signed["short"].max(),
            "most excess %": signed["excess %"].max(),
            "runs, to 10": small["runs"].median(),
            "runs, over 10": table["runs"].drop(small.index).median(),
            "batches, to 10": small["batches"].median(),
            "s, to 10": small["seconds"].median(),
            "over 20 s": (small["seconds"] > 20).sum(),
            "most s": small["seconds"].max(),
            "s a run": table["seconds"].sum() / table["runs"].sum(),
            "most s a run": (table["seconds"] / table["runs"]).max(),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["generated", "structures"])
    parser.add_argument(
        "--seeds", default="1000:1300", type=lambda s: range(*map(int, s.split(":")))
    )
    parser.add_argument("--batch-size", type=int)
    parser.add_argument("--method")
    parser.add_argument("--jobs", default=2, type=int)
    arguments = parser.parse_args()
    if arguments.part == "generated":
        cases = map(Case, arguments.seeds)
    else:
        cases = (StructureCase(*row) for row in product(STRUCTURES, KINDS, ("form", "probability")))
    options = {"batch_size": arguments.batch_size, "method": arguments.method}
    table = pd.DataFrame(Parallel(arguments.jobs)(delayed(trial)(case, options) for case in cases))
    kinds = {kind: summary(rows) for kind, rows in table.groupby("kind", sort=False)}
    show("By kind", pd.DataFrame(kinds | {"all": summary(table)}))
    show("Cases that are not good", table[~table["good"]])
    signed = table[table["signed"]]
    print(
        "\nsystem_beta less the true one",
        signed["system error"].quantile([0, 0.05, 0.95, 1]).round(3).tolist(),
    )
    print("Intervals that hold", signed["covered"].sum(), "of", signed["covered"].count())
