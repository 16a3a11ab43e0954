"""Lowers what is left of a note to timelines. It knows nothing of how the terms were stated."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from kouext.contracts.knocks import Barrier, If
from kouext.contracts.note_events import Autocall, Coupon, Funding, IssuerCall, Redeem, Unpaid
from kouext.contracts.note_probes import Label, Probe
from kouext.contracts.options import Cash
from kouext.contracts.redemption import Ending, Replication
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
    redemption: Ending  # This is paid in the path states that have not knocked in.
    knocked_in_redemption: Ending
    barrier: Barrier | None  # It is None if the note can no longer knock in, or need not.
    state: PathState
    unpaid: tuple[Unpaid, ...]
    spread_today: float

    @property
    def maturity(self) -> float:
        return self.observations[-1].time if self.observations else 0.0


Regions = Callable[[float], Pieces]


def legs(note: Remaining, probed: bool = False) -> tuple[Timeline, ...]:
    """The timelines whose values add up to the note's. If `probed`, they hold its `note_probes`.

    The funding spread is not random, so it only scales each payment by its `spread_factor`.
    """
    if not note.observations:
        return (in_order([Stop(0.0), *note.unpaid]),)
    reached, barrier = regions(note), note.barrier
    calls, issuer = _autocalls(note, reached), _issuer_calls(note)
    # The issuer's choice is not linear in what is owed.
    coupons = _coupons(note, reached, linear=not issuer)
    events: list[Event] = [*coupons, *calls, *issuer]
    if probed:
        paid = (Probe(Label("paid", x.time), replace(x, notional=1.0, lag=0.0)) for x in coupons)
        alive = (Probe(Label("alive", x.time), Cash(x.time, 1.0)) for x in coupons)
        events = [*paid, *events, *alive]
    safe, knocked = note.redemption, note.knocked_in_redemption

    def timeline(own: list[Event], state: PathState, barrier: Barrier | None = None) -> Timeline:
        leg = barrier.around(own, note.maturity) if barrier else in_order(own)
        return replace(leg, starts=(state,))

    def ending(*rules: Ending) -> list[Event]:
        """The note's events, with one redemption or with one for each side of the knock-in."""
        last = _redemptions(note, rules, reached, probed)
        if len(rules) > 1:
            last = [[If(bool(side), event) for event in own] for side, own in enumerate(last)]
        return [*note.unpaid, *_funded(note, [*events, *itertools.chain(*last)])]

    if barrier is None or safe == knocked:
        return (timeline(ending(knocked if note.state.knocked else safe), note.state),)
    if issuer or barrier.monitoring in ("maturity", (0.0,)):
        return (timeline(ending(safe, knocked), note.state, barrier),)
    # The note is one that has already knocked in, plus a knock-out option on the difference of the
    # redemptions, which also ends at an autocall. Only that option needs the barrier's nodes and
    # steps.
    protection: list[Event] = [replace(call, cash=0.0) for call in calls]
    protection += _redemptions(note, (safe.less(knocked),), reached, probed)[0]
    return (
        timeline(ending(knocked), note.state._replace(knocked=True)),
        timeline(_funded(note, [If(False, event) for event in protection]), PathState(), barrier),
    )


def regions(note: Remaining) -> Regions:
    """For a level, the region where the performance is at or above it. Equal levels share it."""
    return functools.cache(lambda level: Pieces.beyond(note.on, note.fixings, level, 1, False))


def never_negative(on: str | tuple[float, float]) -> bool:
    return min(weights_of(on)) >= 0


def _coupons(note: Remaining, reached: Regions, linear: bool) -> list[Coupon]:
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


def _redemptions(
    note: Remaining, rules: tuple[Ending, ...], reached: Regions, probed: bool
) -> list[list[Event]]:
    """The events of each rule: its payment, and if `probed` its two probes."""
    last = note.observations[-1]
    scale, constant = note.notional * last.spread_factor, all(x.amount.constant for x in rules)

    @functools.cache
    def option(kind: type[Put | Call], strike: float) -> Shape:
        return shape_of(kind(strike, note.on, fixings=note.fixings))

    def redeem(rule: Replication, scale: float, lag: float) -> Redeem:
        options = [(scale * units, option(Put, strike)) for strike, units in rule.puts]
        options += [(scale * units, option(Call, strike)) for strike, units in rule.calls]
        steps = [(scale * units, reached(level)) for level, units in rule.digital_calls]
        return Redeem(last.time, scale * rule.cash, tuple(options), tuple(steps), lag)

    def events(rule: Ending) -> list[Event]:
        paid = redeem(rule.amount, scale, last.lag)
        if constant:
            # A grid is laid out for a leg's shapes, so a leg without any pays cash as one.
            paid = replace(paid, cash=0.0, payoffs=((1.0, Pieces.cash(paid.cash)),))
        parts = zip(("paid", "loss"), rule, strict=True) if probed else ()
        return [paid, *(Probe(Label(kind, last.time), redeem(x, 1.0, 0.0)) for kind, x in parts)]

    return [*map(events, rules)]


def _funded(note: Remaining, events: list[Event]) -> list[Event]:
    """The events, with the spread accruing on all that they pay after today."""
    if not note.spread_today:
        return events
    first, funding = note.observations[0], Funding(0.0, note.spread_today)
    return [funding, *events] if first.time + first.lag else [*events, funding]
