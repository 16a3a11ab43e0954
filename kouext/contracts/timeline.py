"""Timelines of events, the verbs in which they are written, and the one loop that runs them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from kouext.shapes import Shape

# What a contract is worth at some time, as a function of the prices then. Each engine has its own
# type for that. Values can be added and subtracted, and multiplied by a number.
Value = Any


class Status(NamedTuple):
    """What a contract remembers of the past. Each status has a value of its own."""


START = Status()
Values = Mapping[Status, Value]
After = Callable[[Status], Value]


class Period(NamedTuple):
    """Two times from today, with no event between them."""

    start: float
    end: float


class Engine(Protocol):
    """The verbs of events. They refer to `time`, which `roll_back` sets."""

    time: float

    def cash(self, amount: float) -> Value: ...

    def amount(self, shape: Shape) -> Value: ...

    def larger(self, held: Value, offered: Value) -> Value:
        """The holder's choice."""

    def carry(self, value: Value, period: Period) -> Value:
        """What a value at the end of the period is worth at its start."""

    def carry_exercisable(self, value: Value, period: Period, payoff: Shape) -> Value:
        """The same, if the holder may take the payoff in its place at any time."""


class Event(Protocol):
    @property
    def time(self) -> float: ...

    def value(self, on: Engine, status: Status, after: After) -> Value:
        """The value just before the event. `after(status)` is the value just after it."""


class Free:
    """The rule for the time between events, under which nothing happens then."""

    def carry(self, on: Engine, values: Values, period: Period) -> Values:
        return {status: on.carry(value, period) for status, value in values.items()}


@dataclass(frozen=True, eq=False)
class Timeline:
    events: tuple[Event, ...]  # In the order in which they happen.
    between: Free = Free()
    starts: tuple[Status, ...] = (START,)

    @cached_property
    def statuses(self) -> list[tuple[Status, ...]]:
        """Those that can be reached before each event, and after the last."""
        result = [self.starts]
        for event in self.events:
            result.append(_asked_for(event, result[-1]))
        return result

    def split(self) -> tuple["Timeline", "Timeline"]:
        """Today's events, which need only the spots, and the later ones."""
        count = sum(event.time == 0 for event in self.events)
        today = replace(self, events=self.events[:count])
        return today, replace(self, events=self.events[count:], starts=today.statuses[-1])


def roll_back(timeline: Timeline, on: Engine, final: Values | None = None) -> Values:
    """Today's value in each of the timeline's `starts`. After it they are `final`, or else 0."""
    events, statuses = timeline.events, timeline.statuses
    values = final or {status: on.cash(0.0) for status in statuses[-1]}
    for k in reversed(range(len(events))):
        event, before = events[k], events[k - 1].time if k else 0.0
        on.time = event.time
        values = {status: event.value(on, status, values.__getitem__) for status in statuses[k]}
        if before < event.time:
            values = timeline.between.carry(on, values, Period(before, event.time))
    return values


class _Idle:
    """An engine whose verbs all give 0."""

    def __getattr__(self, verb: str) -> Callable[..., float]:
        return lambda *arguments: 0.0


def _asked_for(event: Event, statuses: tuple[Status, ...]) -> tuple[Status, ...]:
    """The statuses whose values after the event are needed for these before it."""
    asked: dict[Status, float] = {}
    idle: Any = _Idle()
    for status in statuses:
        event.value(idle, status, lambda later: asked.setdefault(later, 0.0))
    return tuple(asked)
