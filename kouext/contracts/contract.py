"""From what a user gives as payoff, maturity and exercise to what the pricers work with."""

import functools
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.contracts import options, times
from kouext.contracts.timeline import Timeline
from kouext.curves import Curve
from kouext.payoffs import shape_of
from kouext.shapes import Shape


class Contract(NamedTuple):
    maturity: float
    exercise: times.Schedule
    legs: tuple[Timeline, ...]  # Their values add up. Each may get a grid of its own.
    claims: tuple[Shape, ...]  # These are the amounts that it may pay.
    # Whether it is one payoff with its rights of exercise, and no more. Only such a contract can be
    # priced from its payoff alone, as the Fourier method does.
    plain: bool = False
    # The legs' amounts are discounted for this funding spread, from their payment until today.
    spread: float | Curve = 0.0

    @property
    def payoff(self) -> Shape:
        return self.claims[0]

    def size(self, spots: Array) -> Array:
        """Its size at each of the spots (n, 2). Default tolerances are shares of it."""
        sizes = functools.reduce(np.maximum, (claim.size(spots) for claim in self.claims))
        return np.where(sizes > 0, sizes, 1.0)


@functools.singledispatch
def lower(payoff: Any, maturity: Any, exercise: Any) -> Contract:
    """Check the three arguments. A new kind of contract registers its own version of this."""
    shape, maturity = shape_of(payoff), times.maturity(maturity)
    exercise = times.schedule(exercise, maturity)
    legs = (options.timeline(shape, maturity, exercise),)
    return Contract(maturity, exercise, legs, (shape,), plain=True)
