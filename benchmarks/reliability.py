"""Accuracy and cost of the reliability methods on problems with known answers.

Run: python benchmarks/reliability.py form|sorm|auto|active|importance|subset [--seeds 10]
     [--problems dataset,challenge,further|NAME,NAME] [--output exact|noisy|rounded|...]
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from reliability_problems import problem_sets
from scipy import special
from solver_outputs import OUTPUTS, as_solver

import designpoint as dp
from designpoint import reliability

# The points that OpenTURNS 1.28 and Pystra 1.6 evaluate by default, on the smooth problems.
PEER_CALLS = {
    "RP8": (93, 98),
    "RP22": (13, 12),
    "RP31": (13, 12),
    "RP38": (78, 64),
    "RP54": (166, 102),
    "RP107": (23, 28),
    "R-S": (7, 12),
    "oscillator": (88, 59),
    "oscillator-F0.6": (188, 98),
}


def form(problem, seeds):
    try:
        result = reliability.form(problem.limit_state, problem.inputs)
    except (dp.ConvergenceError, dp.ModelError):
        return {"distance": problem.distance, "nearest": False, "within 0.05": False}
    openturns, pystra = PEER_CALLS.get(problem.name, (np.nan, np.nan))
    return {
        "distance": problem.distance,
        "beta": result.beta,
        "nearest": abs(result.beta - problem.distance) < 0.005,
        "within 0.05": abs(result.beta - problem.distance) < 0.05,
        "search": result.n_calls - result.n_check_calls,
        "checks": result.n_check_calls,
        "OpenTURNS": openturns,
        "Pystra": pystra,
        "pf / true": result.pf / problem.pf,
        "warned": bool(result.notes),
    }


def sorm(problem, seeds):
    try:
        result = reliability.sorm(problem.limit_state, problem.inputs)
    except dp.ConvergenceError:
        return {"verdict": "refused"}
    verdict = "converged" if result.converged else "doubted"
    return {"verdict": verdict, "pf / true": result.pf / problem.pf, "calls": result.n_calls}


def repeat(method, problem, seeds):
    """Tabulate one run for each seed."""
    results = [method(problem.limit_state, problem.inputs, rng=seed) for seed in range(seeds)]
    return pd.DataFrame(
        {
            "error": abs(r.pf / problem.pf - 1),
            "beta_error": abs(r.beta / -special.ndtri(problem.pf) - 1),
            "covered": r.interval[0] <= problem.pf <= r.interval[1],
            "converged": r.converged,
            "calls": r.n_calls,
        }
        for r in results
    )


def sampler(method, problem, seeds):
    runs = repeat(method, problem, seeds)
    return {
        "runs": seeds,
        "within 15%": (runs.error <= 0.15).sum(),
        "covered": runs.covered.sum(),
        "converged": runs.converged.sum(),
        "worst": runs.error.max(),
        "calls": runs.calls.median(),
    }


def active(problem, seeds):
    if problem.inputs.dimension > 10:
        return None
    runs = repeat(reliability.active_learning, problem, seeds)
    missed = ~(runs.beta_error <= 0.02)
    return {
        "runs": seeds,
        "within 2%": (~missed).sum(),
        "silent misses": (missed & runs.converged & ~runs.covered).sum(),
        "covered": runs.covered.sum(),
        "converged": runs.converged.sum(),
        "worst": runs.beta_error.max(),
        "calls": runs.calls.median(),
        "most calls": runs.calls.max(),
    }


STUDIES = {
    "form": form,
    "sorm": sorm,
    "auto": partial(sampler, reliability.failure_probability),
    "importance": partial(sampler, reliability.importance_sampling),
    "subset": partial(sampler, reliability.subset_simulation),
    "active": active,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", default="dataset,challenge,further")
    parser.add_argument("--output", default="exact", choices=OUTPUTS)
    options = parser.parse_args()
    groups = problem_sets()
    every = {
        name: replace(p, limit_state=as_solver(p.limit_state, p.inputs, options.output))
        for group in groups.values()
        for name, p in group.items()
    }
    chosen = options.problems.split(",")
    for problems in [groups[name] for name in chosen if name in groups] or [chosen]:
        rows = {name: STUDIES[options.study](every[name], options.seeds) for name in problems}
        table = pd.DataFrame.from_dict({k: row for k, row in rows.items() if row}, orient="index")
        print(table.to_string(float_format="{:.5g}".format, na_rep=""))
        totals = table.select_dtypes(["int", "bool"]).sum().drop("most calls", errors="ignore")
        print("totals:", totals.to_dict())
        if "calls" in table:
            print(f"median calls: {table.calls.median():g}")
        if "Pystra" in table and len(smooth := table.dropna(subset="Pystra")):
            print("smooth:", smooth[["search", "OpenTURNS", "Pystra"]].sum().to_dict())
        print(flush=True)


if __name__ == "__main__":
    main()
