"""Choosing the command, and turning a mistake into one line and an exit status."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import designpoint as dp
from designpoint._core.errors import DesignPointError

from . import _design, _inspect, _models
from ._common import UsageError, say


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A mistake gets one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows would write a redirected table in its code page, and lose a name such as σ.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", dp.DesignPointWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            arguments = _parser().parse_args(argv)
            arguments.run(arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as head, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (DesignPointError, OSError, MemoryError) as error:
            say("error", str(error) or "Out of memory.")
            return 2 if isinstance(error, UsageError) else 1
        except KeyboardInterrupt:
            say("error", "Interrupted.")
            return 130
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="designpoint", description=dp.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"designpoint {dp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, run, add_options in (
        ("design", _design.design, _design.design_options),
        ("fit", _models.fit, _models.fit_options),
        ("predict", _models.predict, _models.predict_options),
        ("inspect", _inspect.inspect, _inspect.inspect_options),
        ("demo", _demo, _demo_options),
    ):
        # An abbreviation in a user's script would break as soon as an option is added.
        sub = commands.add_parser(
            name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        add_options(sub)
    return parser


def _demo_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the folder for its files"
    )


def _demo(arguments: Any) -> None:
    """Run a whole study of a composite cylinder, from the design of experiments on."""
    importlib.import_module("designpoint._demo").run(arguments.out)
