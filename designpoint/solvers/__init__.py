"""Running a user's model: adapters for functions and programs, the run store and executors."""

from designpoint.solvers._external.command import CommandSolver
from designpoint.solvers._external.readers import read_csv, read_json, read_number
from designpoint.solvers._python import PythonSolver
from designpoint.solvers._store.runs import Runs, read_store

__all__ = [
    "CommandSolver",
    "PythonSolver",
    "Runs",
    "read_csv",
    "read_json",
    "read_number",
    "read_store",
]
