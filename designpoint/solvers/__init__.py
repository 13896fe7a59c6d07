"""Running a user's model: adapters for functions and programs, the run store and executors."""

from ._external.command import CommandSolver
from ._external.readers import read_csv, read_json, read_number
from ._python import PythonSolver
from ._store.runs import Runs, read_store

__all__ = [
    "CommandSolver",
    "PythonSolver",
    "Runs",
    "read_csv",
    "read_json",
    "read_number",
    "read_store",
]
