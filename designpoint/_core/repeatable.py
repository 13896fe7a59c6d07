"""A fixed seed for an unseeded analysis whose solver needs the same points every time.

The solver may be hidden in a lambda, so the analysis learns of it only at its first call, and then
starts again. On any other model it stays random.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

Options = ParamSpec("Options")
Answer = TypeVar("Answer")

_unseeded = ContextVar("designpoint_unseeded", default=False)


class _SeedNeeded(BaseException):
    """No `Exception`, so that a model which catches those does not take it for a failed run."""


def require_seed() -> None:
    """Restart the calling analysis with a seed, if it has none."""
    if _unseeded.get():
        raise _SeedNeeded


def repeatable(analysis: Callable[Options, Answer]) -> Callable[Options, Answer]:
    """Mark an analysis whose ``rng`` is None by default."""

    @functools.wraps(analysis)
    def seeded_on_demand(*args: Options.args, **kwargs: Options.kwargs) -> Answer:
        if kwargs.get("rng") is None:
            token = _unseeded.set(True)
            try:
                return analysis(*args, **kwargs)
            except _SeedNeeded:
                kwargs["rng"] = 0
            finally:
                _unseeded.reset(token)
        return analysis(*args, **kwargs)

    vars(seeded_on_demand)["_fingerprint_as"] = analysis
    return seeded_on_demand
