"""Monte Carlo's points: drawn and evaluated in batches, on several threads if there are many."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from designpoint import doe
from designpoint._core.evaluator import Repeat
from designpoint._core.threads import map_on_threads
from designpoint._core.types import Array
from designpoint.doe._space import to_scores
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.systems import System, cut_sets

_ROWS, _MIN_CELLS, _MAX_CELLS = 100_000, 500_000, 2**21
"""The points in a full batch, within bounds on its numbers. With fewer, threads wait on each other
for the interpreter; the upper one bounds the memory."""
SHARED = 2**15
"""More points than this at once are split into batches with a random stream each. A solver's
samples are smaller, and come from the analysis's own generator."""
_PILOT = 1024
"""A first batch this small shows whether the model calls a solver, before threads are started."""


class Batch(NamedTuple):
    points: pd.DataFrame
    modes: Array
    outside: Array


class Sampler(NamedTuple):
    """Draws and evaluates points. Neither they nor their order depend on ``n_threads``."""

    g: StandardLimitState
    system: System
    sampling: str
    repeat: Repeat
    rng: np.random.Generator
    n_threads: int

    @property
    def largest(self) -> int:
        """The most points in one batch."""
        columns = len(self.g.inputs)
        return max(min(max(_ROWS * columns, _MIN_CELLS), _MAX_CELLS) // columns, 256)

    def batches(self, n: int, size: int) -> Generator[Batch, None, None]:
        """Yield ``n`` points in independent batches of ``size``."""
        g = self.g
        if n <= SHARED:
            for rows in _sizes(n, size):
                if rows := int(min(rows, g.calls_left)):
                    yield self._evaluate(_draw(g.inputs, rows, self.sampling, self.rng))
            return
        _keep_freed_memory(8 * size * len(g.inputs))
        root = np.random.SeedSequence(self.rng.integers(2**63, size=2).tolist())

        def drawn(job: tuple[int, np.random.SeedSequence]) -> pd.DataFrame:
            return _draw(g.inputs, job[0], self.sampling, _Stream(np.random.PCG64DXSM(job[1])))

        def run(job: tuple[int, np.random.SeedSequence]) -> pd.DataFrame:
            g.evaluator.run_ahead(points := drawn(job))
            return points

        def evaluated(points: pd.DataFrame) -> Batch:
            nonlocal n
            n -= len(points)
            # The check of rows may take only the calls that the later batches leave.
            with g.evaluator.stage(g.calls_left - n):
                return self._evaluate(points)

        if not g.outputs:
            pilot = min(_PILOT, size) if self.sampling == "random" else size
            yield evaluated(drawn((pilot, root.spawn(1)[0])))
        jobs = ((rows, root.spawn(1)[0]) for rows in _sizes(n, size))
        # A solver has workers of its own, and a queue that takes one batch at a time.
        task = drawn if g.evaluator.solver_called or self.n_threads == 1 else run
        try:
            with closing(map_on_threads(task, jobs, self.n_threads if task is run else 1)) as done:
                yield from map(evaluated, done)
        finally:
            g.evaluator.forget_ahead()

    def _evaluate(self, points: pd.DataFrame) -> Batch:
        """Let one point go ahead to tell the outputs, so that a misspelt mode wastes no batch."""
        g = self.g
        if g.outputs or isinstance(self.system, str) or len(points) == 1:
            return Batch(points, *g.sample(points, self.repeat))
        first = g.sample(points.iloc[:1])
        cut_sets(self.system, g.outputs)
        rest = g.sample(points.iloc[1:], self.repeat)
        return Batch(points, *map(np.concatenate, zip(first, rest, strict=True)))


def _keep_freed_memory(batch_bytes: int) -> None:
    """Stop glibc from returning each batch's memory to the system, only to fault it in again.

    It keeps up to twice the largest block that was freed, if that was under 32 MB. This block is
    never touched, so it costs nothing.
    """
    np.empty(min(4 * batch_bytes, 30 * 2**20), dtype=np.uint8)


def _sizes(n: int, size: int) -> Iterator[int]:
    return itertools.chain(itertools.repeat(size, n // size), [n % size] if n % size else [])


def _draw(inputs: Inputs, n: int, sampling: str, rng: np.random.Generator) -> pd.DataFrame:
    if sampling == "random":
        return inputs.sample(n, rng=rng)
    if sampling == "sobol":
        return doe.sobol(inputs, n, rng=rng)
    # Stratified in standard space: matching ranks, as a design does, would bias the estimate.
    unit = stats.qmc.LatinHypercube(inputs.dimension, rng=rng).random(n)
    return inputs.from_standard(to_scores(unit))


class _Stream(np.random.Generator):
    """A generator whose normal values come from Box and Muller's transform.

    It runs on vector instructions, which NumPy's ziggurat cannot. The radius decides the tails, and
    has double precision. The angle has single precision, whose sine is many times faster, and so
    moves a value by under a millionth of the radius.
    """

    def standard_normal(self, size: Any) -> Any:  # type: ignore[override]
        n = int(np.prod(size))
        pairs = np.empty((2, (n + 1) // 2))
        radius = self.random(out=pairs[1])
        np.log(np.subtract(1.0, radius, out=radius), out=radius)
        np.sqrt(np.multiply(radius, -2.0, out=radius), out=radius)
        angle = self.random(len(radius), dtype=np.float32)
        angle += np.float32(2.0**-25 - 0.5)  # The middles of the steps, so that no sine is 0.
        angle *= np.float32(2 * np.pi)
        np.multiply(radius, np.cos(angle), out=pairs[0])
        radius *= np.sin(angle, out=angle)
        return pairs.reshape(-1)[:n].reshape(size)
