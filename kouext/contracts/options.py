"""A payoff at maturity, and the right to take it earlier."""

from dataclasses import dataclass

from kouext.contracts.timeline import (
    After,
    Engine,
    Event,
    PathState,
    Period,
    StepCondition,
    Timeline,
    Value,
    Values,
    in_order,
)
from kouext.contracts.times import Schedule
from kouext.shapes import Shape


@dataclass(frozen=True)
class Pay:
    time: float
    payoff: Shape
    units: float = 1.0
    lag: float = 0.0

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return after(state) + on.deferred(self.units * on.amount(self.payoff), self.lag)


@dataclass(frozen=True)
class Cash:
    time: float
    amount: float
    lag: float = 0.0

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return after(state) + on.deferred(on.cash(self.amount), self.lag)


@dataclass(frozen=True)
class Exercise:
    time: float
    payoff: Shape

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return on.maximum(after(state), on.amount(self.payoff))


@dataclass(frozen=True)
class Exercisable(StepCondition):
    """The step condition of an American option."""

    payoff: Shape

    acts = True

    def around_ex_date(self, time: float) -> tuple[list[Event], list[Event]]:
        return [Exercise(time, self.payoff)], []

    def rollback(self, on: Engine, values: Values, period: Period) -> Values:
        return {
            state: on.rollback_exercisable(value, period, self.payoff)
            for state, value in values.items()
        }


def timeline(payoff: Shape, maturity: float, exercise: Schedule) -> Timeline:
    if exercise == "american":
        return in_order([Exercise(0.0, payoff), Pay(maturity, payoff)], Exercisable(payoff))
    return in_order(rights(payoff, maturity, exercise))


def rights(payoff: Shape, maturity: float, exercise: Schedule) -> list[Event]:
    """The events of a European or a Bermudan option."""
    return [*(Exercise(time, payoff) for time in dates(exercise)), Pay(maturity, payoff)]


def dates(exercise: Schedule) -> tuple[float, ...]:
    """A Bermudan's times before maturity."""
    return () if isinstance(exercise, str) else exercise
