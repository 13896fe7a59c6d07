"""Accuracy and cost of the samplers on problems with known answers.

Run: python benchmarks/reliability.py auto|importance|subset [--seeds 10]
     [--problems dataset,challenge,further|NAME,NAME] [--output exact|noisy|rounded|...]
"""

import argparse
from dataclasses import replace
from functools import partial

import pandas as pd
from reliability_problems import problem_sets
from solver_outputs import OUTPUTS, as_solver

from designpoint import reliability


def repeat(method, problem, seeds):
    """Tabulate one run for each seed."""
    results = [method(problem.limit_state, problem.inputs, rng=seed) for seed in range(seeds)]
    return pd.DataFrame(
        {
            "error": abs(r.pf / problem.pf - 1),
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


STUDIES = {
    "auto": partial(sampler, reliability.failure_probability),
    "importance": partial(sampler, reliability.importance_sampling),
    "subset": partial(sampler, reliability.subset_simulation),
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
        table = pd.DataFrame.from_dict(rows, orient="index")
        print(table.to_string(float_format="{:.5g}".format, na_rep=""))
        totals = table.select_dtypes(["int", "bool"]).sum()
        print("totals:", totals.to_dict())
        print(f"median calls: {table.calls.median():g}")
        print(flush=True)


if __name__ == "__main__":
    main()
