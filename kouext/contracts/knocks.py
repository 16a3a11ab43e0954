"""The events and the rule of a barrier, for options and notes alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kouext._checks import ROUNDING
from kouext.contracts import times
from kouext.contracts.timeline import (
    FREE,
    After,
    Engine,
    Event,
    Free,
    Period,
    Status,
    Timeline,
    Value,
    Values,
    in_order,
)
from kouext.shapes import Pieces, Shape


@dataclass(frozen=True)
class Knock:
    time: float
    live: Shape  # Where the barrier is not hit.
    rebate: float

    def value(self, on: Engine, status: Status, after: After) -> Value:
        if status.knocked:
            return after(status)
        hit = after(status._replace(knocked=True)) + on.cash(self.rebate)
        return on.where(self.live, after(status), hit)


@dataclass(frozen=True)
class If:
    """An event that happens only if the barrier has been hit, or only if it has not."""

    knocked: bool
    event: Event

    @property
    def time(self) -> float:
        return self.event.time

    def value(self, on: Engine, status: Status, after: After) -> Value:
        if status.knocked != self.knocked:
            return after(status)
        return self.event.value(on, status, after)


@dataclass(frozen=True)
class Watched(Free):
    """The rule of a continuous barrier."""

    live: Shape
    rebate: float

    acts = True

    def around_drop(self, time: float) -> tuple[list[Event], list[Event]]:
        return [], [Knock(time, self.live, self.rebate)]

    def reach(self, statuses: tuple[Status, ...]) -> tuple[Status, ...]:
        knocked = (status._replace(knocked=True) for status in statuses)
        return tuple(dict.fromkeys((*statuses, *knocked)))

    def carry(self, on: Engine, values: Values, period: Period) -> Values:
        result = {s: on.carry(value, period) for s, value in values.items() if s.knocked}
        for status in (s for s in values if not s.knocked):
            # What is gained by not having hit is the rebate wherever the barrier is hit.
            hit = status._replace(knocked=True)
            gain = on.carry_within(values[status] - values[hit], period, self.live, self.rebate)
            result[status] = result[hit] + gain
        return result


class Barrier(NamedTuple):
    live: Shape
    monitoring: times.Monitoring
    rebate: float = 0.0  # Paid at the hit.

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
        live = sides[0].within(sides[-1])
        if monitoring == "continuous" and len(live.boxes) != 1:
            raise ValueError(
                f"monitoring='continuous' cannot watch this barrier on {on!r}. It takes one asset, "
                "the minimum from below or the maximum from above; monitor any other on dates"
            )
        return cls(live, monitoring)

    def around(self, events: Iterable[Event], maturity: float) -> Timeline:
        """The timeline of these events under the barrier, which is tested first."""
        rule = Watched(self.live, self.rebate) if self.monitoring == "continuous" else FREE
        knocks = [Knock(time, self.live, self.rebate) for time in self._dates(maturity)]
        return in_order([*knocks, *events], rule)

    def tests(self, moments: Iterable[float], maturity: float) -> bool:
        """Whether it is tested at each of these times."""
        if self.monitoring == "continuous":
            return True
        tested = np.array(self._dates(maturity))
        return all((np.abs(tested - time) <= ROUNDING).any() for time in moments)

    def tests_only(self, maturity: float) -> bool:
        """Whether it is tested at maturity, and at no other time."""
        return self.monitoring != "continuous" and self._dates(maturity) == [maturity]

    def _dates(self, maturity: float) -> list[float]:
        if isinstance(self.monitoring, str):
            return [0.0 if self.monitoring == "continuous" else maturity]
        return [*times.until("monitoring", self.monitoring, maturity)]
