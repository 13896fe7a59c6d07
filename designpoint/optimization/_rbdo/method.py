"""What the outer loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from designpoint._core.types import Array

from .augmented_model import AugmentedModel
from .goal import Goal, Iterate


@dataclass
class Method(ABC):
    """A search for the best design. The stages of one optimisation share their ``history``."""

    model: AugmentedModel
    rng: np.random.Generator
    history: list[tuple[int, Iterate]] = field(default_factory=list)
    """Each design on the way, with the calls spent until then."""
    surrogate: Any = field(init=False, default=None)

    @abstractmethod
    def solve(self, goal: Goal, z: Array) -> Iterate:
        """Search from the design ``z``."""

    def record(self, iterate: Iterate) -> Iterate:
        if np.isnan(iterate.cost):
            iterate = replace(iterate, cost=self.model.space.cost(iterate.z))
        self.history.append((self.model.evaluator.n_calls, iterate))
        return iterate
