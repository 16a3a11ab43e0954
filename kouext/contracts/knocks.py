"""The events and the step condition of a barrier, for options and notes alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kouext._checks import ROUNDING
from kouext.contracts import times
from kouext.contracts.timeline import (
    NO_CONDITION,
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
from kouext.shapes import Pieces, Shape


@dataclass(frozen=True)
class Knock:
    """One observation of a barrier."""

    time: float
    survival: Shape  # In this region the barrier is not hit.
    rebate: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        if state.knocked:
            return after(state)
        hit = after(PathState(True, state.owed)) + on.cash(self.rebate)
        return on.where(self.survival, after(state), hit)


@dataclass(frozen=True)
class If:
    """An event that happens only if the barrier has been hit, or only if it has not."""

    knocked: bool
    event: Event

    @property
    def time(self) -> float:
        return self.event.time

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        if state.knocked != self.knocked:
            return after(state)
        return self.event.value(on, state, after)


@dataclass(frozen=True)
class Monitored(StepCondition):
    """The step condition of a continuously monitored barrier."""

    survival: Shape
    rebate: float

    acts = True

    def around_ex_date(self, time: float) -> tuple[list[Event], list[Event]]:
        return [], [Knock(time, self.survival, self.rebate)]

    def reach(self, states: tuple[PathState, ...]) -> tuple[PathState, ...]:
        knocked = (PathState(True, state.owed) for state in states)
        return tuple(dict.fromkeys((*states, *knocked)))

    def rollback(self, on: Engine, values: Values, period: Period) -> Values:
        result = {s: on.rollback(value, period) for s, value in values.items() if s.knocked}
        for state in (s for s in values if not s.knocked):
            # The difference between the two path states equals the rebate on the barrier, so it
            # solves a boundary value problem in the survival region.
            hit = PathState(True, state.owed)
            gain = on.rollback_within(
                values[state] - values[hit], period, self.survival, self.rebate
            )
            result[state] = result[hit] + gain
        return result


class Barrier(NamedTuple):
    survival: Shape
    monitoring: times.Monitoring
    rebate: float = 0.0  # It is paid when the barrier is hit.

    @classmethod
    def of(
        cls,
        on: str | tuple[float, float],
        fixings: tuple[float, float],
        below: float | None,
        above: float | None,
        monitoring: times.Monitoring,
    ) -> "Barrier":
        levels = (1, below), (-1, above)
        sides = [
            Pieces.beyond(on, fixings, level, sign, strictly=True)
            for sign, level in levels
            if level is not None
        ]
        survival = sides[0].within(sides[-1])
        if monitoring == "continuous" and len(survival.boxes) != 1:
            raise ValueError(
                f"this barrier on {on!r} cannot be monitored continuously. That needs a barrier on "
                "one asset, a lower one on the minimum or an upper one on the maximum; for any "
                "other, give monitoring='daily' or a list of times"
            )
        return cls(survival, monitoring)

    def around(self, events: Iterable[Event], maturity: float) -> Timeline:
        """The timeline of these events under the barrier, which is observed before them."""
        condition = (
            Monitored(self.survival, self.rebate)
            if self.monitoring == "continuous"
            else NO_CONDITION
        )
        knocks = [Knock(time, self.survival, self.rebate) for time in self._dates(maturity)]
        return in_order([*knocks, *events], condition)

    def monitored_at(self, moments: Iterable[float], maturity: float) -> bool:
        """Whether it is monitored at each of these times."""
        if self.monitoring == "continuous":
            return True
        observations = np.array(self._dates(maturity))
        return all((np.abs(observations - time) <= ROUNDING).any() for time in moments)

    def monitored_only_at(self, maturity: float) -> bool:
        """Whether it is monitored at maturity, and at no other time."""
        return self.monitoring != "continuous" and self._dates(maturity) == [maturity]

    def _dates(self, maturity: float) -> list[float]:
        if self.monitoring == "daily":
            return [*times.daily([maturity])]
        if isinstance(self.monitoring, str):
            return [0.0 if self.monitoring == "continuous" else maturity]
        return [*times.until("monitoring", self.monitoring, maturity)]
