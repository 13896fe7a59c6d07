"""Accuracy, calls and speed of FORM and SORM on problems with known answers.

Run: python benchmarks/reliability_form.py form|sorm
     [--problems dataset,challenge,further|NAME,NAME] [--output exact|noisy|rounded|...]
     python benchmarks/reliability_form.py form|sorm --generated 100 160
     python benchmarks/reliability_form.py speed

For the speed, both libraries take turns on the same Python formula, and times are CPU times.
OpenTURNS gets the faster of its two solvers that find the design point.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from reliability_problems import problem_sets
from reliability_shapes import FAMILIES, generate
from solver_outputs import OUTPUTS, as_solver
from threadpoolctl import threadpool_limits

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
BEAM = [("LogNormal", 40, 4), ("Normal", 50, 2.5), ("Gumbel", 1000, 150)]
# A formula, its variables as (family, mean, std), and the correlation of the first two.
TIMED = {
    "R - S": (lambda r, s: r - s, [("Normal", 200, 12), ("Normal", 140, 16)], 0),
    "R - S, lognormal": (lambda r, s: r - s, [("LogNormal", 300, 30), ("LogNormal", 150, 30)], 0),
    "beam": (lambda f, z, m: f * z - m, BEAM, 0),
    "beam, correlated": (lambda f, z, m: f * z - m, BEAM, 0.3),
    "6 lognormals": (
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        [*[("LogNormal", 120, 12)] * 4, ("LogNormal", 50, 10), ("LogNormal", 40, 8)],
        0,
    ),
    "20 lognormals": (lambda *x: 23 - sum(x), [("LogNormal", 1, 0.2)] * 20, 0),
}


def form(problem):
    try:
        result = reliability.form(problem.limit_state, problem.inputs)
    except (dp.ConvergenceError, dp.ModelError):
        return {"distance": problem.distance, "nearest": False, "within 0.05": False}
    openturns, pystra = PEER_CALLS.get(problem.name, (np.nan, np.nan))
    ratio = result.pf / problem.pf
    return {
        "distance": problem.distance,
        "beta": result.beta,
        "nearest": abs(result.beta - problem.distance) < 0.005,
        "within 0.05": abs(result.beta - problem.distance) < 0.05,
        "calls": result.n_calls,
        "checks": result.n_check_calls,
        "6n + 20": 6 * problem.inputs.dimension + 20 if problem.smooth else np.nan,
        "OpenTURNS": openturns,
        "Pystra": pystra,
        "pf / true": ratio,
        "warned": bool(result.notes),
        "silent miss": not result.notes and not 1 / 1.25 < ratio < 1.25,
        "converged": result.converged,
    }


def sorm(problem):
    try:
        result = reliability.sorm(problem.limit_state, problem.inputs)
    except (dp.ConvergenceError, dp.ModelError):
        return {"verdict": "refused", "silent miss": False}
    ratio = result.pf / problem.pf
    return {
        "verdict": "converged" if result.converged else "doubted",
        "pf / true": ratio,
        "calls": result.n_calls,
        "silent miss": result.converged and not 0.75 < ratio < 1.25,
    }


def generated(study, seeds):
    """Sum up a study for each family of generated problems."""
    rows = {}
    for family in FAMILIES:
        table = pd.DataFrame(study(generate(family, seed)) for seed in seeds)
        row = table.filter(["within 0.05", "silent miss"]).sum().to_dict()
        if study is form:
            row["smooth"] = table["6n + 20"].count()
            row["within 6n + 20"] = (table.checks <= table["6n + 20"]).sum()
        else:
            row |= table.verdict.value_counts().to_dict()
        rows[family] = row | {"median calls": table.get("calls", pd.Series([0])).median()}
    return pd.DataFrame(rows).T.fillna(0).astype(int)


def ours(formula, variables, rho):
    """Return the analysis as a function. As for the peer, the inputs are made beforehand."""
    marginals = {f"x{i}": getattr(dp, f)(mean, std) for i, (f, mean, std) in enumerate(variables)}
    inputs = dp.Inputs(marginals, {("x0", "x1"): rho} if rho else None)

    def limit_state(x):
        return formula(*(x[name] for name in marginals))

    return lambda: reliability.form(limit_state, inputs, check=False).beta


def openturns(formula, variables, rho, solver):
    import openturns as ot

    families = {
        "Normal": ot.Normal,
        "LogNormal": lambda *moments: ot.LogNormalMuSigma(*moments).getDistribution(),
        "Gumbel": lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
    }
    n = len(variables)
    # At a c.o.v. of 0.1 the copula's correlation is within 0.001 of Pearson's.
    matrix = ot.CorrelationMatrix(n)
    matrix[0, 1] = rho
    copula = ot.NormalCopula(matrix) if rho else ot.IndependentCopula(n)
    inputs = ot.JointDistribution([families[f](*moments) for f, *moments in variables], copula)

    def analysis():
        function = ot.PythonFunction(n, 1, lambda x: [formula(*x)])
        output = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
        optimizer = getattr(ot, solver)()
        optimizer.setStartingPoint(inputs.getMean())
        algorithm = ot.FORM(optimizer, ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
        algorithm.run()
        return algorithm.getResult().getHasoferReliabilityIndex()

    return analysis


def milliseconds(analysis, repeats=5):
    start = time.process_time()
    for _ in range(repeats):
        analysis()
    return (time.process_time() - start) / repeats * 1e3


def agrees(analysis, beta):
    try:
        return abs(analysis() - beta) < 0.01
    except (RuntimeError, TypeError):  # How OpenTURNS reports a search that failed.
        return False


def speed():
    """Tabulate the milliseconds of one analysis without checks, the best of seven rounds."""
    rows = {}
    for name, case in TIMED.items():
        own = ours(*case)
        peers = [openturns(*case, solver) for solver in ("AbdoRackwitz", "Cobyla")]
        peer = min(filter(partial(agrees, beta=own()), peers), key=milliseconds)
        times = np.min([(milliseconds(own), milliseconds(peer)) for _ in range(7)], axis=0)
        rows[name] = {"designpoint": times[0], "OpenTURNS": times[1], "ratio": times[0] / times[1]}
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["form", "sorm", "speed"])
    parser.add_argument("--problems", default="dataset,challenge,further")
    parser.add_argument("--output", default="exact", choices=OUTPUTS)
    parser.add_argument("--generated", nargs=2, type=int, metavar=("FIRST_SEED", "END"))
    options = parser.parse_args()
    if options.study == "speed":
        with threadpool_limits(1):
            print(speed().to_string(float_format="{:.2f}".format))
        return
    groups, study = problem_sets(), {"form": form, "sorm": sorm}[options.study]
    if options.generated:
        print(generated(study, range(*options.generated)).to_string())
        return
    every = {name: problem for group in groups.values() for name, problem in group.items()}
    rows = {}
    for chosen in options.problems.split(","):
        for name in groups.get(chosen, [chosen]):
            solver = as_solver(every[name].limit_state, every[name].inputs, options.output)
            rows[name] = study(replace(every[name], limit_state=solver))
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.5g}".format, na_rep=""))
    counted = table.filter(["nearest", "within 0.05", "calls", "checks", "warned", "silent miss"])
    print("totals:", counted.sum().astype(int).to_dict())
    if "verdict" in table:
        print(table.verdict.value_counts().to_dict(), f"median calls: {table.calls.median():g}")
    if "checks" in table:
        smooth = table.dropna(subset="6n + 20")
        within = (smooth.checks <= smooth["6n + 20"]).sum()
        print(f"checks within 6n + 20 on {within} of {len(smooth)} smooth problems")
        compared = table.dropna(subset="Pystra")[["calls", "checks", "OpenTURNS", "Pystra"]]
        print("beside the peers:", compared.sum().astype(int).to_dict())


if __name__ == "__main__":
    main()
