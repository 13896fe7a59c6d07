"""What the solvers and the run store cost beyond the user's own model.

Run: python benchmarks/solvers.py [overhead] [speedup] [scale] [arrays] [nights]

Times are wall-clock, since waiting for the disk and for processes is the point, so the machine
should be idle. Stores are made in the system's temporary folder (set TMPDIR to try another disk).
"""

import argparse
import itertools
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import designpoint as dp
from designpoint import datasets, optimization, reliability, solvers

NAMES = [f"x{i}" for i in range(10)]
ECHO = shutil.which("echo")
PROGRAM = [ECHO] if ECHO else [sys.executable, "-S", "-c", "import sys; print(*sys.argv[1:])"]
_seeds = itertools.count()


def new_points(n):
    return pd.DataFrame(np.random.default_rng(next(_seeds)).random((n, len(NAMES))), columns=NAMES)


def total(**point):
    return sum(point.values())


def work(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def busy(**point):
    work(0.25)
    return total(**point)


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def command_solver(folder, argv, **options):
    template = folder / "input.tpl"
    template.write_text("".join(f"{name} = {{{{ {name} }}}}\n" for name in NAMES))
    read = solvers.read_number("y")
    return solvers.CommandSolver(argv, templates={"input.txt": template}, read=read, **options)


def overhead(folder):
    """Milliseconds a run, less the function's or the program's own time. The best of five."""

    def per_run(call, size, batches):
        def one_round():
            return sum(timed(call, new_points(size)) for _ in range(batches))

        return 1e3 * min(one_round() for _ in range(5)) / (size * batches)

    def call_function(points):
        return [total(**point) for point in points.to_dict("records")]

    def call_program(points):
        return [subprocess.run([*PROGRAM, "y", "1"], capture_output=True) for _ in points.index]

    def python(name, **options):
        return solvers.PythonSolver(total, cache=name and folder / name, **options)

    program = command_solver(folder, [*PROGRAM, "y", "1"], cache=folder / "c.db")
    cases = {
        "PythonSolver, no file": (python(None), call_function),
        "PythonSolver, store": (python("a.db"), call_function),
        "PythonSolver, store, n_jobs=2": (python("b.db", n_jobs=2), call_function),
        "CommandSolver, no file": (command_solver(folder, [*PROGRAM, "y", "1"]), call_program),
        "CommandSolver, store": (program, call_program),
    }
    rows = {
        name: {
            f"batches of {size}": per_run(solver, size, batches) - per_run(bare, size, batches)
            for size, batches in [(1, 20), (10, 5), (200, 1)]
        }
        for name, (solver, bare) in cases.items()
    }
    return pd.DataFrame(rows).T


def speedup(folder):
    """Seconds for 40 runs of 0.25 s of CPU time each, the workers' start included."""
    script = folder / "busy.py"
    script.write_text("import time\nwhile time.process_time() < 0.25: pass\nprint('y', 1)")
    makers = {
        "PythonSolver": lambda **options: solvers.PythonSolver(busy, **options),
        "CommandSolver": lambda **options: command_solver(
            folder, [sys.executable, "-S", script], **options
        ),
    }
    rows = {
        name: {
            f"n_jobs={n}": timed(make(cache=folder / f"{name}{n}.db", n_jobs=n), new_points(40))
            for n in (1, 2)
        }
        for name, make in makers.items()
    }
    table = pd.DataFrame(rows).T
    return table.assign(speedup=table["n_jobs=1"] / table["n_jobs=2"])


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scale(folder):
    """Time and peak Python memory against the number of stored runs."""

    def times(n):
        points, path = new_points(n), folder / f"{next(_seeds)}.db"
        solver = solvers.PythonSolver(total, cache=path)
        return {
            "run and store all, s": timed(solver.run, points),
            "serve all, s": timed(solver.run, points),
            "read_store, s": timed(solvers.read_store, path),
            "10 more runs, ms": 1e3 * timed(solver.run, new_points(10)),
        }

    def sizes(n):
        points, path = new_points(n), folder / f"{next(_seeds)}.db"
        solver = solvers.PythonSolver(total, cache=path)
        return {
            "run and store all, MB": peak_megabytes(solver.run, points),
            "serve all, MB": peak_megabytes(solver.run, points),
            "read_store, MB": peak_megabytes(solvers.read_store, path),
            "file, MB": path.stat().st_size / 1e6,
        }

    # The sizes take turns and do equal work, so that a disturbance favours neither.
    order = [*[10_000] * 10, 100_000] * 3
    means = pd.DataFrame(map(times, order), index=order).groupby(level=0).mean()
    table = means.join(pd.DataFrame(map(sizes, means.index), index=means.index)).T
    return table.assign(ratio=table[100_000] / table[10_000])


def arrays(folder):
    """Seconds and megabytes for 60 runs of 100,000 values each."""
    points, path = new_points(60), folder / "fields.db"
    solver = solvers.PythonSolver(lambda x0: np.sin(x0 + np.arange(100_000)), cache=path)
    return pd.Series(
        {
            "run and store all, s": timed(solver.run, points),
            "serve all, s": timed(solver.run, points),
            "read_store, s": timed(solvers.read_store, path),
            "file, MB": path.stat().st_size / 1e6,
        }
    )


def by_hand(analysis, model, names, path):
    """Run a script again and again. Each night its table is filled in, and rounded to 10 digits."""
    for night in itertools.count():
        try:
            return analysis(solvers.ManualSolver(path, names=names, outputs="y")), night
        except dp.RunsPending:
            table = datasets.read_table(path)
            table["y"] = table["y"].fillna(pd.Series(model(table)))
            table.to_csv(path, index=False, float_format="%.10g")


def nights(folder):
    """Nights through a ManualSolver with batch_size=8, and the largest gap to a linked solver."""
    branches = datasets.reliability_problems()["four-branch"]

    def scatter(design):
        return {
            "E": dp.LogNormal(mean=2.1e5, cov=0.05),
            "t": dp.Normal(mean=design["t"], cov=0.02),
            "P": dp.Gumbel(mean=5.0e5, cov=0.1),
        }

    def beta(solver, rng):
        return reliability.active_learning(solver, branches.inputs, batch_size=8, rng=rng).beta

    def cost(solver, rng, target):
        problem = optimization.Problem(
            design={"t": (0.5, 2.0)},
            inputs=scatter,
            cost=lambda design: design["t"],
            limit_state=lambda x: solver(x) - x["P"],
        )
        return optimization.minimize_cost(
            problem, beta=3.5, target=target, batch_size=8, rng=rng
        ).cost

    shell = (lambda x: 3.8 * x["E"] * x["t"] ** 2), ["E", "t"]
    cases = {
        "active_learning": (beta, branches.limit_state, branches.inputs),
        "minimize_cost, form": (partial(cost, target="form"), *shell),
        "minimize_cost, probability": (partial(cost, target="probability"), *shell),
    }
    rows = []
    for (name, (analysis, model, names)), seed in itertools.product(cases.items(), range(10)):
        seeded = partial(analysis, rng=seed)
        answer, count = by_hand(seeded, model, names, folder / f"{name} {seed}.csv")
        rows.append({"case": name, "nights": count, "gap %": 100 * abs(answer / seeded(model) - 1)})
    return pd.DataFrame(rows).groupby("case").agg({"nights": ["min", "max"], "gap %": "max"})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (overhead, speedup, scale, arrays, nights)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            table = parts[name](Path(scratch))
        print(parts[name].__doc__, table.to_string(float_format="{:.3g}".format), "", sep="\n")
