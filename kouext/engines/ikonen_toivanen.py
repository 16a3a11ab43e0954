"""American exercise in `solve`, which wraps around the steps of any scheme."""

from kouext import _kernels
from kouext.operators import Field, fields
from kouext.schemes import State, Step
from kouext.schemes.steps import Condition

_ITERATIONS = 2  # The second run of a step makes up for most of the lag of the multiplier.


class Splitting(Condition):
    """Ikonen-Toivanen splitting, which keeps the values on or above a payoff.

    A step takes the Lagrange multiplier of the constraint as its source. A projection then gives
    the values and a new multiplier, with which the step is run once more.
    """

    def __init__(self, payoff: Field, threads: int) -> None:
        self._payoff, self._threads = payoff, threads
        self.multiplier = fields.empty(payoff.shape)  # It is positive where the holder exercises.
        self.multiplier.fill(0)

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        state.source = self.multiplier
        for _ in range(_ITERATIONS):
            step(state, out)
            _kernels.vectors.project(out, self.multiplier, self._payoff, dt, self._threads)
