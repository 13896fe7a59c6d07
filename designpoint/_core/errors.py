"""The library's errors and warnings. Each also derives from the built-in that fits it."""

import sys
import warnings
from typing import Any


class DesignPointError(Exception):
    """Base of every error that designpoint raises on purpose."""


class InputError(DesignPointError, ValueError):
    """An argument or a datum cannot be used. The message names it."""


class UnknownNameError(InputError, KeyError):
    """A variable or output was looked up by a name that does not exist."""

    # KeyError would print the message in quotes.
    __str__ = Exception.__str__


class FileFormatError(DesignPointError, ValueError):
    """A table, model file or run store is damaged, ambiguous or from a newer release."""


class MissingExtraError(DesignPointError, ImportError):
    """An optional dependency is absent. The message says what to install."""


class ModelError(DesignPointError, RuntimeError):
    """A model failed, or its value is unusable. ``points`` holds the rows concerned, if known."""

    def __init__(self, message: str, points: Any = None) -> None:
        super().__init__(message)
        self.points = points


class ConvergenceError(DesignPointError, RuntimeError):
    """A search ended without an answer. ``state`` holds where it stood."""

    def __init__(self, message: str, state: Any = None) -> None:
        super().__init__(message)
        self.state = state


class RunsPending(DesignPointError):
    """A `solvers.ManualSolver` waits for results. Nothing has failed.

    Attributes
    ----------
    points : DataFrame
        The points that lack a result, indexed by their run numbers.
    path : Path
        The table in which to enter the results.

    Examples
    --------
    >>> solver = dp.solvers.ManualSolver("runs.csv", names=["t"], outputs=["load"])
    >>> try:
    ...     solver({"t": [1.0, 2.0]})
    ... except dp.RunsPending as pending:
    ...     print(len(pending.points), pending.path.name)
    2 runs.csv
    """

    def __init__(self, message: str, points: Any = None, path: Any = None) -> None:
        super().__init__(message)
        self.points, self.path = points, path


class DesignPointWarning(UserWarning):
    """Base of every warning that designpoint gives."""


class ExtrapolationWarning(DesignPointWarning):
    """A surrogate was asked far outside the range that it was trained on."""


def warn(message: str, category: type[DesignPointWarning] = DesignPointWarning) -> None:
    """Give a warning at the user's own line, however deep inside the package it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("designpoint."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
