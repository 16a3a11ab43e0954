"""The engines on which a value is a row of numbers: for simulated paths, and for today's spots."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.contracts import Contract
from kouext.contracts.timeline import Period, roll_back
from kouext.engines import results
from kouext.engines.results import COLUMNS, ERROR, THETA, VALUE
from kouext.lowering import discount, dynamics_of
from kouext.model import KouModel
from kouext.shapes import Shape


class Paths:
    """A value is what each path goes on to pay, discounted. `prices(time)` is (2, paths)."""

    time = 0.0

    def __init__(
        self, prices: Callable[[float], Array], discount: Callable[[float, float], float]
    ) -> None:
        self._prices, self._discount = prices, discount

    def cash(self, amount: float) -> Array | float:
        return amount

    def amount(self, shape: Shape) -> Array:
        return shape.at(*self._prices(self.time))

    def deferred(self, value: Array, lag: float) -> Array:
        return self.rollback(value, Period(self.time, self.time + lag)) if lag else value

    def probe(self, label: Hashable, value: Array) -> Array:
        return 0.0 * value

    def accruing(self, value: Array, rate: float) -> Array:
        return value

    def where(self, region: Shape, inside: Array, outside: Array) -> Array:
        return np.where(region.at(*self._prices(self.time)), inside, outside)

    def before_dividend(self, value: Array, asset: int, places: tuple[int, ...]) -> Array:
        return value  # The simulated prices are already ex-dividend.

    def rollback(self, value: Array, period: Period) -> Array:
        return value * self._discount(*period)

    def maximum(self, held: Array, offered: Array) -> Array:
        raise NotImplementedError("a simulated path cannot value a choice, such as exercise")

    minimum = maximum

    def rollback_exercisable(self, *terms: object) -> Array:
        raise NotImplementedError("a simulated path has no prices between its dates")

    rollback_within = rollback_exercisable


class Day(NamedTuple):
    """The day of a valuation in a model's calendar. It discounts what is fixed and not yet paid."""

    model: KouModel | None = None  # It is None if no one rate discounts all prices alike.
    time: float = 0.0

    def bond(self, lag: float) -> tuple[float, float]:
        """The worth of 1 that is paid `lag` years later, and the rate at which that grows now."""
        if self.model is None:
            raise ValueError(
                "this System does not discount at one rate for all prices, so solve cannot value a "
                "payment that is fixed by today and made later; give it a KouModel"
            )
        rate = dynamics_of(self.model, self.time, self.time).rate
        return discount(self.model, self.time, self.time + lag), rate


class Today(Paths):
    """For the events of today. A value is a transposed table of results, (COLUMNS, spots).

    Errors add up with the values, so no event of today may subtract. What is offered is surely
    taken if it reaches `ceiling`.
    """

    def __init__(self, spots: Array, day: Day, ceiling: float = math.inf) -> None:
        super().__init__(lambda time: spots.T, discount=lambda start, end: 1.0)
        self._spots, self._day, self._ceiling = spots, day, ceiling

    def cash(self, amount: float) -> Array:
        table = np.zeros((COLUMNS, len(self._spots)))
        table[VALUE] = amount
        return table

    def amount(self, shape: Shape) -> Array:
        return results.of_payoff(shape, self._spots).T

    def deferred(self, value: Array, lag: float) -> Array:
        if not lag:
            return value
        worth, rate = self._day.bond(lag)
        return self.accruing(worth * value, rate)

    def accruing(self, value: Array, rate: float) -> Array:
        table = value.copy()
        table[THETA] += rate * value[VALUE]
        return table

    def minimum(self, held: Array, offered: Array) -> Array:
        table = np.where(offered[VALUE] < held[VALUE], offered, held)
        table[ERROR] = np.where(offered[VALUE] < held[VALUE] - held[ERROR], 0, held[ERROR])
        return table

    def maximum(self, held: Array, offered: Array) -> Array:
        # Far out of the money, its error alone can take a value below a payoff of zero.
        worthless = (offered[VALUE] == 0) & (held[VALUE] >= -held[ERROR])
        sure = offered[VALUE] >= self._ceiling
        table = np.where(sure | (held[VALUE] <= offered[VALUE]) & ~worthless, offered, held)
        table[ERROR] = np.where(sure, 0, held[ERROR])
        return table


def at_maturity(contract: Contract, spots: Array, model: KouModel | None = None) -> Array:
    """The table of results of a contract whose events are all today."""
    engine = Today(spots, Day(model))
    values = (value for leg in contract.legs for value in roll_back(leg, engine).values())
    return np.transpose(sum(values))
