"""The engines on which a value is a row of numbers: for simulated paths, and for today's spots."""

import math
from collections.abc import Callable

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.model import KouModel, dynamics_of
from kouext.pricing import quote
from kouext.pricing.quote import COLUMNS, ERROR, VALUE
from kouext.shapes import Shape


class Paths:
    """A value is what each path goes on to pay, discounted. `prices(time)` is (2, paths)."""

    time = 0.0

    def __init__(self, model: KouModel, prices: Callable[[float], Array]) -> None:
        self._model, self._prices = model, prices

    def cash(self, amount: float) -> Array | float:
        return amount

    def amount(self, shape: Shape) -> Array:
        return shape.at(*self._prices(self.time))

    def larger(self, held: Array, offered: Array) -> Array:
        raise NotImplementedError("a path knows its future, so it cannot choose")

    def carry(self, value: Array, period: Period) -> Array:
        rate = dynamics_of(self._model, *period).rate
        return value * np.exp(-rate * (period.end - period.start))

    def carry_exercisable(self, value: Array, period: Period, payoff: Shape) -> Array:
        return self.larger(value, self.amount(payoff))


class Today(Paths):
    """For the events of today. A value is a transposed table of results, (COLUMNS, spots).

    Errors add up with the values, so no event of today may subtract. What is offered is surely
    taken if it reaches `ceiling`.
    """

    def __init__(self, model: KouModel, spots: Array, ceiling: float = math.inf) -> None:
        super().__init__(model, lambda time: spots.T)
        self._spots, self._ceiling = spots, ceiling

    def cash(self, amount: float) -> Array:
        table = np.zeros((COLUMNS, len(self._spots)))
        table[VALUE] = amount
        return table

    def amount(self, shape: Shape) -> Array:
        return quote.of_payoff(shape, self._spots).T

    def larger(self, held: Array, offered: Array) -> Array:
        # Far out of the money, its error alone can take a value below a payoff of zero.
        worthless = (offered[VALUE] == 0) & (held[VALUE] >= -held[ERROR])
        sure = offered[VALUE] >= self._ceiling
        table = np.where(sure | (held[VALUE] <= offered[VALUE]) & ~worthless, offered, held)
        table[ERROR] = np.where(sure, 0, held[ERROR])
        return table
