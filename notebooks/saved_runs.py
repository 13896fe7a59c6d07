"""Serve the notebooks' slow runs from the tables in runs/.

`python notebooks/run.py --solve NOTEBOOK` makes the runs that its tables lack, and adds them.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from designpoint import datasets, solvers

FOLDER = Path(__file__).parent / "runs"


class SavedRuns:
    """A model that looks up `function(**point)` in runs/<name>.csv.

    `columns` names every input of the table, each with the value that it has in a point
    without it.
    """

    def __init__(self, name, function, columns):
        self.path, self.columns = FOLDER / f"{name}.csv", dict(columns)
        self.jobs = int(os.environ.get("NOTEBOOK_JOBS", "0"))
        options = {"cache": self.path.with_suffix(".db"), "n_jobs": self.jobs} if self.jobs else {}
        self.solver = solvers.PythonSolver(
            function if self.jobs else _missing, names=list(columns), version=name, **options
        )
        if self.path.exists():
            self.solver.import_runs(self.path)

    def __call__(self, points):
        points = pd.DataFrame(points)
        if unknown := set(points) - set(self.columns):
            raise KeyError(f"{self.path.name} has no column for {sorted(unknown)}.")
        absent = {name: value for name, value in self.columns.items() if name not in points}
        try:
            return self.solver(points.assign(**absent).map(_rounded))
        finally:
            if self.jobs and len(self.solver.stored().X):
                datasets.write_table(self.table.map(_rounded, digits=7), self.path)

    @property
    def table(self):
        """Every run of the table."""
        runs = self.solver.stored()
        return runs.X.join(runs.y)


def _missing(**point):
    raise LookupError("The table lacks this run. Use `python notebooks/run.py --solve`.")


def _rounded(value, digits=5):
    """A store matches points exactly, and their last bits differ from machine to machine."""
    if not isinstance(value, float):
        return value
    # In two steps, so that those bits cannot decide a tie either.
    return float(f"{float(f'{np.round(value, 12):.10g}'):.{digits}g}") + 0.0
