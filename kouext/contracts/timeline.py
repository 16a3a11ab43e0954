"""Timelines of events, the operations that events use, and the loop that rolls them back."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from kouext._checks import ROUNDING
from kouext.shapes import Shape

# What a contract is worth at some time, as a function of the prices then. Each engine has its own
# type for that. Values can be added and subtracted, and multiplied by a number.
Value = Any


class PathState(NamedTuple):
    """What a contract remembers of the past. Each path state has a value of its own."""

    knocked: bool = False
    owed: float = 0.0  # These are the missed coupons, as a share of the notional.


START = PathState()
Values = Mapping[PathState, Value]
After = Callable[[PathState], Value]


class Period(NamedTuple):
    """Two times from today, with no event between them."""

    start: float
    end: float


TODAY = Period(0.0, 0.0)


class Engine(Protocol):
    """The operations in which events are written. They refer to `time`, which `roll_back` sets."""

    time: float

    def cash(self, amount: float) -> Value: ...

    def amount(self, shape: Shape) -> Value: ...

    def deferred(self, value: Value, lag: float) -> Value:
        """A payment that is fixed now, and made `lag` years later."""

    def accruing(self, value: Value, rate: float) -> Value:
        """The same value, which also earns this rate as time passes. Only its theta changes."""

    def probe(self, label: Hashable, value: Value) -> Value:
        """A payment that counts as 0, but whose worth today is reported under the label."""

    def where(self, region: Shape, inside: Value, outside: Value) -> Value: ...

    def before_dividend(self, value: Value, asset: int, places: tuple[int, ...]) -> Value:
        """The value before an asset's price falls by the dividends at these places in its list."""

    def minimum(self, held: Value, offered: Value) -> Value:
        """The issuer's choice."""

    def maximum(self, held: Value, offered: Value) -> Value:
        """The holder's choice."""

    def rollback(self, value: Value, period: Period) -> Value:
        """What a value at the end of the period is worth at its start."""

    def rollback_exercisable(self, value: Value, period: Period, payoff: Shape) -> Value:
        """The same, if the holder may take the payoff in its place at any time."""

    def rollback_within(
        self, value: Value, period: Period, survival: Shape, rebate: float
    ) -> Value:
        """The same, if it ends with the rebate as soon as the prices leave the box `survival`."""


class Event(Protocol):
    @property
    def time(self) -> float: ...

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        """The value just before the event. `after(state)` is the value just after it."""


@dataclass(frozen=True)
class Stop:
    """An event that changes nothing, but makes a time step end at its time."""

    time: float

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return after(state)


class StepCondition:
    """A condition that holds at every time step between events. This base class imposes none."""

    # If a condition acts, the value depends on the course of each curve and not only on its mean.
    acts = False

    def around_ex_date(self, time: float) -> tuple[list[Event], list[Event]]:
        """The events that it adds just before a dividend, and just after."""
        return [], []

    def reach(self, states: tuple[PathState, ...]) -> tuple[PathState, ...]:
        """The path states that can be reached from these between two events."""
        return states

    def rollback(self, on: Engine, values: Values, period: Period) -> Values:
        return {state: on.rollback(value, period) for state, value in values.items()}


NO_CONDITION = StepCondition()


class Moment(NamedTuple):
    """The events of one time, in the order in which they happen."""

    time: float
    events: tuple[Event, ...]


@dataclass(frozen=True, eq=False)
class Timeline:
    moments: tuple[Moment, ...]
    condition: StepCondition = NO_CONDITION
    starts: tuple[PathState, ...] = (START,)

    @cached_property
    def states(self) -> list[tuple[PathState, ...]]:
        """The path states that can be reached before each event, and after the last."""
        result = [self.starts]
        for time, events in self.moments:
            if time:
                result[-1] = self.condition.reach(result[-1])
            for event in events:
                result.append(_asked_for(event, result[-1]))
        return result

    def with_events(self, first: Iterable[Event]) -> "Timeline":
        """The same with more events, which come before its own of the same time."""
        own = (event for moment in self.moments for event in moment.events)
        return replace(in_order([*first, *own], self.condition), starts=self.starts)

    def split(self) -> tuple["Timeline", "Timeline"]:
        """Today's events, which need only the spots, and the later ones."""
        if self.moments[0].time:
            return Timeline((), starts=self.starts), self
        today = Timeline(self.moments[:1], starts=self.starts)
        return today, Timeline(self.moments[1:], self.condition, today.states[-1])


def in_order(events: Sequence[Event], condition: StepCondition = NO_CONDITION) -> Timeline:
    """The timeline of events. Those whose times coincide keep the order that they have here."""
    times = [event.time for event in events]
    moments: list[list[int]] = []
    for k in sorted(range(len(events)), key=times.__getitem__):
        if moments and times[k] - times[moments[-1][0]] <= ROUNDING:
            moments[-1] += [k]
        else:
            moments += [[k]]
    ordered = map(sorted, moments)
    return Timeline(
        tuple([Moment(times[ks[-1]], tuple([events[k] for k in ks])) for ks in ordered]), condition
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
    moments, states = timeline.moments, reversed(timeline.states)
    last = next(states)
    values = final or {state: on.cash(0.0) for state in last}
    for k in reversed(range(len(moments))):
        on.time, events = moments[k]
        for event in reversed(events):
            values = {s: event.value(on, s, values.__getitem__) for s in next(states)}
        if on.time:
            period = Period(moments[k - 1].time if k else 0.0, on.time)
            values = timeline.condition.rollback(on, values, period)
            if keep:
                keep(period.start, values)
    return {state: values[state] for state in timeline.starts}


class _Idle:
    """An engine whose operations all give 0."""

    def _nothing(self, *arguments: object) -> float:
        return 0.0

    cash = amount = deferred = accruing = probe = _nothing
    where = before_dividend = minimum = maximum = _nothing


def _asked_for(event: Event, states: tuple[PathState, ...]) -> tuple[PathState, ...]:
    """The path states whose values after the event are needed for these before it."""
    asked: dict[PathState, float] = {}
    idle: Any = _Idle()
    for state in states:
        event.value(idle, state, lambda later: asked.setdefault(later, 0.0))
    return tuple(asked)
