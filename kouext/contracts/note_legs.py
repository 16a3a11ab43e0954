"""Lowers what is left of a note to timelines. It knows nothing of how the terms were stated."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from kouext.contracts.knocks import Barrier, If
from kouext.contracts.note_events import Autocall, Coupon, Funding, IssuerCall, Redeem, Unpaid
from kouext.contracts.redemption import Replication
from kouext.contracts.timeline import Event, PathState, Stop, Timeline, in_order
from kouext.payoffs import Call, Put, shape_of
from kouext.shapes import Pieces, Shape, weights_of


class Observation(NamedTuple):
    """The terms of one date. Amounts are shares of the notional."""

    time: float
    lag: float  # What is fixed on this date is paid so many years later.
    spread_factor: float  # The discount for the funding spread, from today until that payment.
    coupon: float
    coupon_barrier: float
    autocall: float  # It is infinite if the date has no autocall.
    call_amount: float  # An autocall or an issuer's call pays this, beside the coupon.
    issuer_call: bool


class Remaining(NamedTuple):
    """A note from today on. Its past is summed up in `state` and `unpaid`."""

    on: str | tuple[float, float]
    fixings: tuple[float, float]
    notional: float
    memory: bool
    observations: tuple[Observation, ...]  # A note that has ended has none.
    redemption: Replication  # This is paid in the path states that have not knocked in.
    knocked_in_redemption: Replication
    barrier: Barrier | None  # It is None if the note can no longer knock in, or need not.
    state: PathState
    unpaid: tuple[Unpaid, ...]
    spread_today: float

    @property
    def maturity(self) -> float:
        return self.observations[-1].time if self.observations else 0.0


Regions = Callable[[float], Pieces]


def legs(note: Remaining) -> tuple[Timeline, ...]:
    """The timelines whose values add up to the note's.

    The funding spread is not random, so it only scales each payment by its `spread_factor`.
    """
    if not note.observations:
        return (in_order([Stop(0.0), *note.unpaid]),)
    reached = regions(note)
    calls, issuer = _autocalls(note, reached), _issuer_calls(note)
    # The issuer's choice is not linear in what is owed.
    events = [*_coupons(note, reached, linear=not issuer), *calls, *issuer]
    safe, knocked, barrier, end = (
        note.redemption,
        note.knocked_in_redemption,
        note.barrier,
        note.maturity,
    )

    def timeline(own: list[Event], state: PathState, barrier: Barrier | None = None) -> Timeline:
        leg = barrier.around(own, end) if barrier else in_order(own)
        return replace(leg, starts=(state,))

    def ending(*rules: Replication) -> list[Event]:
        """The note's events, with one redemption or with one for each side of the knock-in."""
        last: list[Event] = [*_redemptions(note, rules, reached)]
        if len(rules) > 1:
            last = [If(False, last[0]), If(True, last[1])]
        return [*note.unpaid, *_funded(note, [*events, *last])]

    if barrier is None or safe == knocked:
        return (timeline(ending(knocked if note.state.knocked else safe), note.state),)
    if issuer or barrier.monitoring in ("maturity", (0.0,)):
        return (timeline(ending(safe, knocked), note.state, barrier),)
    # The note is one that has already knocked in, plus a knock-out option on the difference of the
    # redemptions, which also ends at an autocall. Only that option needs the barrier's nodes and
    # steps.
    protection: list[Event] = [replace(call, cash=0.0) for call in calls]
    protection += _redemptions(note, (safe.less(knocked),), reached)
    return (
        timeline(ending(knocked), note.state._replace(knocked=True)),
        timeline(_funded(note, [If(False, event) for event in protection]), PathState(), barrier),
    )


def regions(note: Remaining) -> Regions:
    """For a level, the region where the performance is at or above it. Equal levels share it."""
    return functools.cache(lambda level: Pieces.beyond(note.on, note.fixings, level, 1, False))


def never_negative(on: str | tuple[float, float]) -> bool:
    return min(weights_of(on)) >= 0


def _coupons(note: Remaining, reached: Regions, linear: bool) -> list[Event]:
    always = never_negative(note.on)
    return [
        Coupon(
            date.time,
            None if always and not date.coupon_barrier else reached(date.coupon_barrier),
            date.coupon,
            note.notional * date.spread_factor,
            date.lag,
            note.memory,
            linear and date.time > 0,  # The linear form may subtract, which today's events may not.
        )
        for date in note.observations
    ]


def _autocalls(note: Remaining, reached: Regions) -> list[Autocall]:
    return [
        Autocall(date.time, reached(date.autocall), _call_cash(note, date), date.lag)
        for date in note.observations
        if date.autocall < math.inf
    ]


def _issuer_calls(note: Remaining) -> list[Event]:
    """On the last date a call changes nothing, since no redemption may then pay more."""
    dates = (date for date in note.observations[:-1] if date.issuer_call)
    return [IssuerCall(date.time, _call_cash(note, date), date.lag) for date in dates]


def _call_cash(note: Remaining, date: Observation) -> float:
    return note.notional * date.spread_factor * date.call_amount


def _redemptions(note: Remaining, rules: tuple[Replication, ...], reached: Regions) -> list[Redeem]:
    last = note.observations[-1]
    scale = note.notional * last.spread_factor

    @functools.cache
    def option(kind: type[Put | Call], strike: float) -> Shape:
        return shape_of(kind(strike, note.on, fixings=note.fixings))

    def redeem(rule: Replication) -> Redeem:
        options = [(scale * units, option(Put, strike)) for strike, units in rule.puts]
        options += [(scale * units, option(Call, strike)) for strike, units in rule.calls]
        steps = [(scale * units, reached(level)) for level, units in rule.digital_calls]
        return Redeem(last.time, scale * rule.cash, tuple(options), tuple(steps), last.lag)

    if all(rule.constant for rule in rules):
        # A grid is laid out for a leg's shapes, so a leg that may have no other pays cash as one.
        paid = [((1.0, Pieces.cash(scale * rule.cash)),) for rule in rules]
        return [Redeem(last.time, 0.0, cash, (), last.lag) for cash in paid]
    return [*map(redeem, rules)]


def _funded(note: Remaining, events: list[Event]) -> list[Event]:
    """The events, with the spread accruing on all that they pay after today."""
    if not note.spread_today:
        return events
    first, funding = note.observations[0], Funding(0.0, note.spread_today)
    return [funding, *events] if first.time + first.lag else [*events, funding]
