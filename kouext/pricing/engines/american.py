"""Exercise at any time, around the steps of any scheme."""

from collections.abc import Callable

from kouext import _kernels
from kouext.operators import Field, fields
from kouext.schemes import State, Step
from kouext.schemes.loop import Condition

_ITERATIONS = 2  # The second run of a step makes up for most of the lag of the multiplier.


class Splitting(Condition):
    """Ikonen-Toivanen splitting, which keeps the values on or above `obstacle(time marched)`.

    A step takes the Lagrange multiplier of the constraint as its source. A projection then gives
    the values and a new multiplier, with which the step is run once more.
    """

    def __init__(
        self, obstacle: Callable[[float], Field], shape: tuple[int, int], threads: int
    ) -> None:
        self._obstacle, self._threads, self._time = obstacle, threads, 0.0
        self.multiplier = fields.empty(shape)  # Positive where the option was last exercised.
        self.multiplier.fill(0)

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        self._time += dt
        state.source, obstacle = self.multiplier, self._obstacle(self._time)
        for _ in range(_ITERATIONS):
            step(state, out)
            _kernels.vectors.project(out, self.multiplier, obstacle, dt, self._threads)
