"""Recording a study in MLflow: its designs, runs, surrogates and results.

It needs the ``tracking`` extra. A failure to record is a warning, never an error.
"""

from ._run import Run, log, run
from ._store import load_surrogate, past_runs

__all__ = ["Run", "load_surrogate", "log", "past_runs", "run"]
