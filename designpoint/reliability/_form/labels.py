"""Labels for the tables of a result."""

import functools
from collections.abc import Iterable

import pandas as pd


def labels(names: Iterable[str]) -> pd.Index:
    """Return an index of names. Making one anew takes as long as a step of a formula's search."""
    return _index(tuple(names)).view()


@functools.lru_cache(maxsize=32)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)
