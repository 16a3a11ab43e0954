"""Pairs the values during a march with the adjoint's worth at the same times.

Where the generators do not commute, an exposure changes during a march, and must be integrated over
time. The midpoint rule does that without the two ends, at which the values may have a step and the
worth may sit on a few nodes.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext.contracts.timeline import Period
from kouext.operators import Field, System
from kouext.pide.ripples import RippleFilter
from kouext.schemes.steps import Tick

# The exposures to the diffusion are sampled once in so many steps, which keeps their error regular
# on every level. Those to the jumps cost an integral for each parameter and change more slowly.
_STEPS_FOR_DIFFUSION, _STEPS_FOR_JUMPS = 2, 4
# Two passes of the filter weigh a ripple as the derivative of a step does, if its line solves are
# the step's own. Those span about this share of a step.
_THETA = 1 / 3


class Weights(NamedTuple):
    """The share of a piece for which a sample stands. It is 0 where a part is not sampled."""

    diffusion: float
    jumps: float


class Trajectory:
    """It calls ``visit(piece, weights, worth, values)`` at the sampled times of a rollback.

    If a kink runs along the diagonal, the values must be `filtered`, since second differences would
    magnify their ripples.
    """

    def __init__(
        self, visit: Callable[[Period, Weights, Field, Field], None], filtered: bool
    ) -> None:
        self._visit, self._filtered = visit, filtered
        self._samples: dict[Period, dict[int, tuple[Weights, Field]]] = {}

    def recorder(self, piece: Period, system: System, sizes: Sequence[float]) -> Tick:
        """What to call after each step of the values, which are marched first."""
        fine, coarse = (_midpoints(sizes, n) for n in (_STEPS_FOR_DIFFUSION, _STEPS_FOR_JUMPS))
        samples = self._samples[piece] = {}
        steps = itertools.count(1)
        keep: Callable[[Field], Field] = np.copy
        if self._filtered:
            keep = RippleFilter(system, _THETA * sum(sizes) / len(sizes), order=1, passes=2)

        def record(values: Field) -> None:
            if (n := next(steps)) in fine or n in coarse:
                samples[len(sizes) - n] = Weights(fine.get(n, 0), coarse.get(n, 0)), keep(values)

        return record

    def visitor(self, piece: Period, factor: Any = 1.0, offset: float = 0.0) -> Tick:
        """What to call after each step of the worth, which goes through the steps in reverse.

        The true worth is `factor` times the marched one, and the true values are `offset` higher.
        """
        samples, steps = self._samples.pop(piece), itertools.count(1)

        def visit(worth: Field) -> None:
            if sample := samples.pop(next(steps), None):
                weights, values = sample
                self._visit(piece, weights, factor * worth, values + offset if offset else values)

        return visit


def _midpoints(sizes: Sequence[float], group: int) -> dict[int, float]:
    """The weight of the values after each number of steps, for groups of about so many steps."""
    count, total = max(len(sizes) // group, 1), sum(sizes)
    weights: dict[int, float] = defaultdict(float)
    for first, last in itertools.pairwise(len(sizes) * k // count for k in range(count + 1)):
        for middle in (first + last) // 2, (first + last + 1) // 2:
            weights[middle] += sum(sizes[first:last]) / total / 2
    return dict(weights)
