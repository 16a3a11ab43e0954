"""Timelines of events, the verbs in which they are written, and the one loop that runs them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from kouext._checks import ROUNDING
from kouext.shapes import Shape

# What a contract is worth at some time, as a function of the prices then. Each engine has its own
# type for that. Values can be added and subtracted, and multiplied by a number.
Value = Any


class Status(NamedTuple):
    """What a contract remembers of the past. Each status has a value of its own."""

    knocked: bool = False
    owed: float = 0.0  # Missed coupons, as a share of the notional.


START = Status()
Values = Mapping[Status, Value]
After = Callable[[Status], Value]


class Period(NamedTuple):
    """Two times from today, with no event between them."""

    start: float
    end: float


TODAY = Period(0.0, 0.0)


class Engine(Protocol):
    """The verbs of events. They refer to `time`, which `roll_back` sets."""

    time: float

    def cash(self, amount: float) -> Value: ...

    def amount(self, shape: Shape) -> Value: ...

    def deferred(self, value: Value, lag: float) -> Value:
        """A payment that is fixed now, and made `lag` years later."""

    def where(self, region: Shape, inside: Value, outside: Value) -> Value: ...

    def before_drop(self, value: Value, asset: int, places: tuple[int, ...]) -> Value:
        """The value before an asset's price falls by the dividends at these places in its list."""

    def smaller(self, held: Value, offered: Value) -> Value:
        """The issuer's choice."""

    def larger(self, held: Value, offered: Value) -> Value:
        """The holder's choice."""

    def carry(self, value: Value, period: Period) -> Value:
        """What a value at the end of the period is worth at its start."""

    def carry_exercisable(self, value: Value, period: Period, payoff: Shape) -> Value:
        """The same, if the holder may take the payoff in its place at any time."""

    def carry_within(self, value: Value, period: Period, live: Shape, rebate: float) -> Value:
        """The same, if it ends with the rebate as soon as the prices leave the box `live`."""


class Event(Protocol):
    @property
    def time(self) -> float: ...

    def value(self, on: Engine, status: Status, after: After) -> Value:
        """The value just before the event. `after(status)` is the value just after it."""


class Free:
    """The rule for the time between events, under which nothing happens then."""

    acts = False  # If it does, it matters when a parameter has which value, and not only its mean.

    def around_drop(self, time: float) -> tuple[list[Event], list[Event]]:
        """The events that it adds just before a dividend, and just after."""
        return [], []

    def reach(self, statuses: tuple[Status, ...]) -> tuple[Status, ...]:
        """Those that can be reached from these, between two events."""
        return statuses

    def carry(self, on: Engine, values: Values, period: Period) -> Values:
        return {status: on.carry(value, period) for status, value in values.items()}


FREE = Free()


class Moment(NamedTuple):
    """The events of one time, in the order in which they happen."""

    time: float
    events: tuple[Event, ...]


@dataclass(frozen=True, eq=False)
class Timeline:
    moments: tuple[Moment, ...]
    between: Free = FREE
    starts: tuple[Status, ...] = (START,)

    @cached_property
    def statuses(self) -> list[tuple[Status, ...]]:
        """Those that can be reached before each event, and after the last."""
        result = [self.starts]
        for time, events in self.moments:
            if time:
                result[-1] = self.between.reach(result[-1])
            for event in events:
                result.append(_asked_for(event, result[-1]))
        return result

    def with_events(self, first: Iterable[Event]) -> "Timeline":
        """The same with more events, which come before its own of the same time."""
        own = (event for moment in self.moments for event in moment.events)
        return replace(in_order([*first, *own], self.between), starts=self.starts)

    def split(self) -> tuple["Timeline", "Timeline"]:
        """Today's events, which need only the spots, and the later ones."""
        count = int(self.moments[0].time == 0)
        today = Timeline(self.moments[:count], starts=self.starts)
        return today, Timeline(self.moments[count:], self.between, today.statuses[-1])


def in_order(events: Sequence[Event], between: Free = FREE) -> Timeline:
    """The timeline of events. Those whose times coincide keep the order that they have here."""
    moments: list[list[int]] = []
    for k in sorted(range(len(events)), key=lambda k: events[k].time):
        if not moments or events[k].time - events[moments[-1][0]].time > ROUNDING:
            moments.append([])
        moments[-1].append(k)
    return Timeline(
        tuple(Moment(events[max(ks)].time, tuple(events[k] for k in sorted(ks))) for ks in moments),
        between,
    )


def roll_back(
    timeline: Timeline,
    on: Engine,
    final: Values | None = None,
    keep: Callable[[float, Values], None] | None = None,
) -> Values:
    """Today's value in each of the timeline's `starts`. After it they are `final`, or else 0.

    `keep` is given the start of each period, and the values just after that time's events.
    """
    moments, statuses = timeline.moments, reversed(timeline.statuses)
    last = next(statuses)
    values = final or {status: on.cash(0.0) for status in last}
    for k in reversed(range(len(moments))):
        on.time, events = moments[k]
        for event in reversed(events):
            values = {s: event.value(on, s, values.__getitem__) for s in next(statuses)}
        if on.time:
            period = Period(moments[k - 1].time if k else 0.0, on.time)
            values = timeline.between.carry(on, values, period)
            if keep:
                keep(period.start, values)
    return {status: values[status] for status in timeline.starts}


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
