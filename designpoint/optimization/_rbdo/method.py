"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from designpoint._core.types import Array

from .augmented_model import AugmentedModel
from .goal import Goal, Iterate


@dataclass
class Method(ABC):
    """Each method declares what it keeps between calls as fields with ``init=False``.

    So ``dataclasses.replace(method)`` starts it afresh, with the same history.
    """

    model: AugmentedModel
    rng: np.random.Generator
    history: list[tuple[int, Iterate]] = field(default_factory=list)
    """Each design on the way, with the calls spent until then."""
    surrogate: Any = field(init=False, default=None)
    notes: tuple[str, ...] = field(init=False, default=())

    @abstractmethod
    def solve(self, goal: Goal, z: Array) -> Iterate:
        """Search from the design ``z``."""

    def record(self, iterate: Iterate) -> Iterate:
        self.history.append((self.model.evaluator.n_calls, iterate))
        return iterate
