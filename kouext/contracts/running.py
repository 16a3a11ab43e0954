"""Works out what is left of a note today, from its terms and the prices of its past."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext._checks import ROUNDING
from kouext.contracts import note_legs, redemption, times
from kouext.contracts.contract import Contract, lower
from kouext.contracts.knocks import Barrier
from kouext.contracts.note_events import Unpaid
from kouext.contracts.note_legs import Observation, Remaining
from kouext.contracts.notes import Autocallable, redemptions
from kouext.contracts.timeline import PathState
from kouext.curves import integral, just_after
from kouext.shapes import Pieces, weights_of


@lower.register
def _lower(note: Autocallable, maturity: Any, exercise: Any) -> Contract:
    left = remaining(note)
    if np.ndim(maturity):
        raise TypeError(f"a note needs no maturity, so name the spot: write spot={maturity!r}")
    if maturity is not None:
        given = check.number("maturity", maturity)
        # A `Trade` keeps the time that is left, which is 0 for a note that has ended.
        if min(abs(given - note.maturity), abs(given - left.maturity)) > ROUNDING:
            raise ValueError(
                f"a note's maturity is its last time, {note.maturity:.12g}, got {given:.12g}; "
                "leave it out"
            )
    if not (isinstance(exercise, str) and exercise.lower() == "european"):
        raise ValueError(
            "a note takes no exercise argument; state its early redemption with autocall and "
            "issuer_calls"
        )
    # A performance below 0 can make the holder pay, and so can a redemption that falls for ever.
    rules = left.redemption.amount, left.knocked_in_redemption.amount
    falls = any(units < 0 for rule in rules for _, units in rule.calls)
    signs = (1,) if note_legs.never_negative(note.on) and not falls else (1, -1)
    claims = tuple(Pieces.cash(sign * note.notional) for sign in signs)
    legs = note_legs.legs(left)
    return Contract(left.maturity, "european", legs, claims, spread=note.funding_spread)


def remaining(note: Autocallable) -> Remaining:
    """The note from today on, with every term worked out for each date."""
    dates, past = _observations(note), note.past or ()
    ahead, spread = dates[len(past) :], just_after(note.funding_spread, 0)
    never_negative = note_legs.never_negative(note.on)
    safe, knocked = (redemption.Ending.of(rule, never_negative) for rule in redemptions(note))
    state = PathState(note.knock_in is None or note.knocked_in, 0.0)
    unpaid = []
    for date, prices in zip(dates, past, strict=False):
        amount, state, called = _observe(note, date, prices, state)
        if date is dates[-1] and not called:
            amount += _redeemed(note, (knocked if state.knocked else safe).amount, prices)
        if amount and (due := date.time + date.lag) > ROUNDING:
            unpaid.append(Unpaid(0.0, note.notional * date.spread_factor * amount, due, spread))
        if called:
            ahead = []
            break
    if note.missed_coupons:
        state = state._replace(owed=note.missed_coupons * dates[0].coupon)
    return Remaining(
        on=note.on,
        fixings=note.fixings,
        notional=note.notional,
        memory=note.memory,
        observations=tuple(ahead),
        redemption=safe,
        knocked_in_redemption=knocked,
        barrier=None if state.knocked or not ahead else _barrier(note, ahead),
        state=state,
        unpaid=tuple(unpaid),
        spread_today=spread,
    )


def _observations(note: Autocallable) -> list[Observation]:
    """All the dates, those before today too."""
    when, by_issuer = np.array(note.times), set(note.issuer_calls)
    lags = note.payment_lag if note.payment_times is None else note.payment_times - when
    factors = np.exp(-integral(note.funding_spread, np.maximum(when + lags, 0)))
    call_amounts = np.add(1, note.call_premium)
    terms = when, lags, factors, note.coupon, note.coupon_barrier, note.autocall, call_amounts
    rows = np.transpose(np.broadcast_arrays(*terms)).tolist()
    return [Observation._make([*row, row[0] in by_issuer]) for row in rows]


def _observe(
    note: Autocallable, date: Observation, prices: Sequence[float], state: PathState
) -> tuple[float, PathState, bool]:
    """What a past date fixed, the path state after it, and whether it called the note.

    Prices cannot show an issuer's call, so the issuer is taken not to have called.
    """
    knocked, due = state.knocked, state.owed + date.coupon
    if note.knock_in is not None and _monitored(note, date.time):
        knocked = knocked or not _reaches(note, prices, note.knock_in, strictly=True)
    earned = _reaches(note, prices, date.coupon_barrier)
    called = date.autocall < math.inf and _reaches(note, prices, date.autocall)
    owed = due if note.memory and not earned else 0.0
    return earned * due + called * date.call_amount, PathState(knocked, owed), called


def _reaches(
    note: Autocallable, prices: Sequence[float], level: float, strictly: bool = False
) -> bool:
    """Whether the performance is at or above a level, with ties as on every other date."""
    return bool(Pieces.beyond(note.on, note.fixings, level, 1, strictly).at(*prices))


def _redeemed(note: Autocallable, rule: redemption.Replication, prices: Sequence[float]) -> float:
    fixed = np.divide(prices, note.fixings)
    if note.on in ("min", "max"):
        w = fixed.min() if note.on == "min" else fixed.max()
    else:
        w = fixed @ weights_of(note.on)
    return float(
        rule.cash
        + sum(units * max(strike - w, 0) for strike, units in rule.puts)
        + sum(units * max(w - strike, 0) for strike, units in rule.calls)
        + sum(units * _reaches(note, prices, level) for level, units in rule.digital_calls)
    )


def _monitored(note: Autocallable, time: float) -> bool:
    """Whether the knock-in is tested on the observation at this time."""
    if isinstance(note.monitoring, str):
        return note.monitoring != "maturity" or time == note.maturity
    return any(abs(time - monitored) <= ROUNDING for monitored in note.monitoring)


def _barrier(note: Autocallable, ahead: list[Observation]) -> Barrier | None:
    """The knock-in from today on, unless its monitoring is over."""
    monitoring = note.monitoring
    if monitoring == "daily":
        monitoring = times.daily([date.time for date in ahead])
    elif not isinstance(monitoring, str):
        monitoring = tuple(time for time in monitoring if time >= 0)
    return (
        Barrier.of(note.on, note.fixings, note.knock_in, None, monitoring) if monitoring else None
    )
