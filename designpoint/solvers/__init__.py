"""Running a user's model: functions, programs and runs by hand, the run store and executors."""

from ._external.command import CommandSolver
from ._external.readers import read_csv, read_json, read_number
from ._manual.manual import ManualSolver
from ._python import PythonSolver
from ._store.runs import Runs, read_store

__all__ = [
    "CommandSolver",
    "ManualSolver",
    "PythonSolver",
    "Runs",
    "read_csv",
    "read_json",
    "read_number",
    "read_store",
]
