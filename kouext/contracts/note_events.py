"""What happens on a note's observation dates. Each payment is made `lag` years late."""

from dataclasses import dataclass

from kouext.contracts.timeline import After, Engine, PathState, Value
from kouext.shapes import Shape


@dataclass(frozen=True)
class Coupon:
    time: float
    region: Shape | None  # The coupon is paid in this region, or everywhere if it is None.
    amount: float  # It is a share of the notional, as is `PathState.owed`.
    notional: float
    lag: float
    memory: bool
    linear: bool  # If the value is linear in what is owed, two path states give all the others.

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        due, settled = state.owed + self.amount, after(PathState(state.knocked, 0.0))
        paid = settled + on.deferred(on.cash(due * self.notional), self.lag)
        if self.region is None:
            return paid
        if not self.memory:
            missed = settled
        elif self.linear:
            missed = (1 - due) * settled + due * after(PathState(state.knocked, 1.0))
        else:
            missed = after(PathState(state.knocked, due))
        return on.where(self.region, paid, missed)


@dataclass(frozen=True)
class Autocall:
    time: float
    region: Shape
    cash: float
    lag: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return on.where(self.region, on.deferred(on.cash(self.cash), self.lag), after(state))


@dataclass(frozen=True)
class IssuerCall:
    time: float
    cash: float
    lag: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return on.minimum(after(state), on.deferred(on.cash(self.cash), self.lag))


@dataclass(frozen=True)
class Redeem:
    """The last payment: cash, units of some payoffs, and cash that is paid only in some regions."""

    time: float
    cash: float
    payoffs: tuple[tuple[float, Shape], ...]
    steps: tuple[tuple[float, Shape], ...]
    lag: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        paid = on.cash(self.cash)
        for units, payoff in self.payoffs:
            paid = paid + units * on.amount(payoff)
        for cash, region in self.steps:
            paid = paid + on.where(region, on.cash(cash), on.cash(0.0))
        return after(state) + on.deferred(paid, self.lag)


@dataclass(frozen=True)
class Unpaid:
    """Cash that was fixed before today. It is already discounted for the funding `spread`."""

    time: float
    cash: float
    lag: float
    spread: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return after(state) + on.accruing(on.deferred(on.cash(self.cash), self.lag), self.spread)


@dataclass(frozen=True)
class Funding:
    """The funding spread on the day of valuation, for all that the following events pay.

    Their amounts are already discounted for the spread until today. That discount unwinds as time
    passes, which adds to theta, and by a later day it has unwound by the factor `growth`.
    """

    time: float
    spread: float
    growth: float = 1.0

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return on.accruing(self.growth * after(state), self.spread)
