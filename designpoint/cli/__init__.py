"""The command line, for those who run their solver by hand."""

from ._main import main

__all__ = ["main"]
