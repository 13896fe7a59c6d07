"""Cost, β and runs of the optimisers.

Run: python benchmarks/optimization.py methods|starts|su|kriegesmann [--methods A,B] [--starts 5]
"""

import argparse

import numpy as np
import pandas as pd
from optimization_problems import other_problems
from scipy import special

import designpoint as dp
from designpoint import composites, datasets, doe, optimization, reliability, solvers

METHODS = "local_surface,kriging,global_surface,sora,double_loop,double_loop_index"


def solve(case, method, start):
    """Optimise, and judge the answer by a FORM of its own."""

    def limit_state(x):
        fixed = {name: value for name, value in found.design.items() if name not in x}
        return case.problem.limit_state(x.assign(**fixed))

    found = optimization.minimize_cost(case.problem, beta=case.beta, method=method, start=start)
    try:
        form = reliability.form(limit_state, case.problem.inputs_at(found.design))
        beta = min(mode.beta for mode in form.modes.values() or [form])
    except dp.ConvergenceError:
        beta = np.nan
    return {
        "cost": found.cost,
        "excess %": 100 * (found.cost - case.cost) / abs(case.cost),
        "beta": beta,
        "target": case.beta,
        "runs": found.n_calls,
        "signed": found.converged and found.feasible,
    }


def methods(options):
    for name, case in (datasets.design_problems() | other_problems()).items():
        rows = {method: solve(case, method, case.start) for method in options.methods}
        show(f"{name}, optimum {case.cost:.6g}", pd.DataFrame(rows).T)


def starts(options):
    """Start anywhere within the bounds, feasible or not."""
    for name, case in (datasets.design_problems() | other_problems()).items():
        points = doe.latin_hypercube(case.problem.design, options.starts, rng=0)
        rows = {
            (method, i): solve(case, method, start.to_dict())
            for method in options.methods
            for i, start in points.iterrows()
        }
        show(name, pd.DataFrame(rows).T)


def sampled_beta(problem, design):
    """Sample the solver with E11 shifted low. The load is normal, so a run gives a probability."""
    inputs = problem.inputs_at(design)
    u = np.random.default_rng(0).normal(size=(2000, inputs.dimension))
    u[:, column := inputs.names.index("E11")] -= 2
    loads = problem.limit_state(inputs.from_standard(u).assign(P=0.0))
    chances = special.ndtr((inputs["P"].mean - loads) / inputs["P"].std)
    return -special.ndtri(np.mean(chances * np.exp(2 * u[:, column] + 2)))


def su(options):
    cylinder = datasets.su_cylinder()

    def row(case, optimise, start=0.005, **goal):
        problem = cylinder.design_problem(diameter=case.diameter, length=case.length)
        found = optimise(problem, start=dict.fromkeys(problem.design, start), **goal)
        return case.add_prefix("Su ").to_dict() | {
            "start": start,
            "volume": found.cost,
            "beta": found.beta,
            "sampled": sampled_beta(problem, found.design),
            "runs": found.n_calls,
            "signed": found.converged and found.feasible,
        }

    cases = [case for _, case in cylinder.least_volumes.iterrows()]
    rows = [row(case, optimization.minimize_cost, beta=case.beta) for case in cases]
    main = next(c for c in cases if c.diameter == 15 and abs(c.beta - 3.09) < 0.01)
    rows += [row(main, optimization.minimize_cost, t, beta=3.09) for t in (0.0026, 0.007)]
    show("Least volume", pd.DataFrame(rows))
    system = row(main, optimization.minimize_cost, beta=3.09, target="probability")
    show("Least volume for a failure probability", pd.DataFrame([system]))
    cases = [case for _, case in cylinder.greatest_betas.iterrows()]
    rows = [row(case, optimization.maximize_reliability, max_cost=case.volume) for case in cases]
    show("Greatest beta", pd.DataFrame(rows))


def kriegesmann(options):
    """Compare [±α/±β] layups, in steps of 11.25°, with a made-up axisymmetric imperfection."""
    material = datasets.z_cylinders().cylinders["Z15"].laminate.materials[0]
    inputs = dp.Inputs({f"w{k}": dp.Normal(0.03, 0.01) for k in (10, 20, 30)})

    def load(a, b, w10, w20, w30):
        def shape(z):
            terms = {10: w10, 20: w20, 30: w30}
            return sum(w * np.cos(k * np.pi * z / 500) for k, w in terms.items())

        shell = composites.Cylinder(250, 500, composites.Laminate([a, -a, b, -b], 0.125, material))
        return composites.nonlinear_buckling(shell, shape).load / 1000

    solver, angles = solvers.PythonSolver(load), set(np.linspace(0, 90, 9).tolist())
    grid = doe.full_factorial({"a": (0, 90), "b": (0, 90)}, 9)
    table = grid.assign(perfect=solver(grid.assign(w10=0.0, w20=0.0, w30=0.0)))
    moments = [reliability.moments(solver, inputs | row.to_dict()) for _, row in grid.iterrows()]
    table = table.assign(mean=[m.mean for m in moments], std=[m.std for m in moments])
    table["design load"] = table["mean"] - 3 * table["std"]
    for column in ("perfect", "design load"):
        show(f"Best of all layups by {column}, kN", table.nlargest(3, column))
    problem = optimization.Problem(
        design={"a": angles, "b": angles}, inputs=inputs, limit_state=solver
    )
    print(optimization.robust_design(problem, b=3))


def show(title, table):
    print(f"\n{title}\n{table.infer_objects().to_string(float_format='{:.6g}'.format)}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, starts, su, kriegesmann)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--methods", default=METHODS, type=lambda text: text.split(","))
    parser.add_argument("--starts", default=5, type=int)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
