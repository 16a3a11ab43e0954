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
from kouext.schemes.steps import Tick

# The exposures to the diffusion are sampled once in so many steps, which keeps their error regular
# on every level. Those to the jumps cost an integral for each parameter and change more slowly.
_STEPS_FOR_DIFFUSION, _STEPS_FOR_JUMPS = 2, 4
_PASSES = 2  # So many passes of the filter weigh a ripple as the derivative of a step does.


class Weights(NamedTuple):
    """The share of a piece for which a sample stands. It is 0 where a part is not sampled."""

    diffusion: float
    jumps: float


class Trajectory:
    """It calls ``visit(piece, weights, worth, values)`` at the sampled times of a rollback."""

    def __init__(self, visit: Callable[[Period, Weights, Field, Field], None]) -> None:
        self._visit = visit
        self._samples: dict[Period, dict[int, tuple[Weights, Field]]] = {}

    def recorder(
        self, piece: Period, sizes: Sequence[float], split: tuple[System, float] | None = None
    ) -> Tick:
        """What to call after each step of the values, which are marched first.

        `split` has the system and the θ of ADI steps, whose samples are kept without ripples.
        """
        fine, coarse = (_midpoints(sizes, n) for n in (_STEPS_FOR_DIFFUSION, _STEPS_FOR_JUMPS))
        samples = self._samples[piece] = {}
        steps = itertools.count(1)

        def record(values: Field) -> None:
            if (n := next(steps)) in fine or n in coarse:
                if split:
                    sample = _without_ripples(values, split[0], split[1] * sizes[n - 1])
                else:
                    sample = values.copy()
                samples[len(sizes) - n] = Weights(fine.get(n, 0), coarse.get(n, 0)), sample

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


def _without_ripples(values: Field, system: System, c: float) -> Field:
    """The values without the ripples that are stiff along both axes, for ADI steps with c = θ dt.

    An ADI step hardly changes such a ripple, whatever the parameters are. But a second derivative
    magnifies it, and would give it a large exposure. Each pass applies I - (I - S₁)(I - S₂), with
    the line solves S. That changes smooth values only by O(dt²), as the splitting itself does.
    """
    first, second = (axis.resolvent(c) for axis in (system.axis1, system.axis2))
    for _ in range(_PASSES):
        along = second.apply(values, out=np.empty_like(values))
        values = first.apply(values - along, out=np.empty_like(values), add=along)
    return values
