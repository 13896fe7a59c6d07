"""Giving a released function a new option, without changing its fingerprint in run stores."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def added_options(*names: str) -> Callable[[F], F]:
    """Leave the defaults of these keyword-only options out of a function's fingerprint.

    A solver whose code calls the function is known by those defaults too, so a new one would make
    it repeat all its runs. Each default must keep the function's earlier behaviour.
    """

    def mark(function: F) -> F:
        own = vars(function).get("_fingerprint_as", function)
        before = FunctionType(
            own.__code__, own.__globals__, None, own.__defaults__, own.__closure__
        )
        before.__kwdefaults__ = {k: v for k, v in own.__kwdefaults__.items() if k not in names}
        vars(function)["_fingerprint_as"] = before
        return function

    return mark
