"""Run the notebooks, and fail on the first error. With --save, keep their new outputs.

python notebooks/run.py [--save] [--solve] [NOTEBOOK ...]

The slow runs come from the tables in runs/. With --solve, those that a table lacks are made on
every core and added; to make all of a table's again, first delete it and its store (*.db).
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path, save):
    notebook = nbformat.read(path, as_version=4)
    where = {"metadata": {"path": path.parent}}
    limit = None if "NOTEBOOK_JOBS" in os.environ else 900
    NotebookClient(notebook, timeout=limit, record_timing=False, resources=where).execute()
    if save:
        # Progress bars and the log lines of libraries would only be noise on the page.
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, path)
    return path.name


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--solve", action="store_true")
    options = parser.parse_args()
    if options.solve:
        os.environ.setdefault("NOTEBOOK_JOBS", "-1")
    # The two kernels share the cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    paths = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ProcessPoolExecutor(1 if options.solve else 2) as pool:
        for name in pool.map(partial(run, save=options.save), paths):
            print(f"{name} ran.")
