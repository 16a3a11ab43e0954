"""Autocallable notes."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.contracts import times as timing
from kouext.contracts.contract import Contract, lower
from kouext.contracts.knocks import Barrier, If
from kouext.contracts.note_events import Autocall, Coupon, IssuerCall
from kouext.contracts.options import Cash, Pay
from kouext.contracts.timeline import Event, PathState, Timeline, in_order
from kouext.payoffs import Put, checked_fixings, checked_underlying, shape_of
from kouext.shapes import Pieces, weights_of

_HIGHEST_LEVEL = 5  # Above this, a level is one in per cent.
_HIGHEST_COUPON = 1


@dataclass(frozen=True, init=False)
class Autocallable:
    """A note on the performance w, which is `on` of the prices over their `fixings`.

    On each of its times, in this order, and in shares of the notional:

    1. If w >= `coupon_barrier` it pays `coupon`, and with `memory` all missed since the last one.
    2. If w >= `autocall` it pays 1 and ends.
    3. On one of `issuer_calls` the issuer ends it for 1, where that lowers its value.
    4. On the last it pays 1, or w / `strike` if it has knocked in and w < `strike`.

    Parameters
    ----------
    times
        The observations, in years from today and increasing. The last is the `maturity`.
    autocall, coupon, coupon_barrier
        One number, or one for each time. An `autocall` of None or infinity never calls.
    knock_in, monitoring
        It knocks in if w <= `knock_in` at a monitored time: ``"maturity"``, ``"continuous"``, or
        times from today. With None the loss needs no barrier.
    payment_lag
        Each payment is made this many years late.
    knocked_in, missed_coupons
        The past of a running trade. Each missed coupon is worth the next one.

    Examples
    --------
    >>> from kouext import KouModel, price
    >>> model = KouModel(sigma=(0.2, 0.3), rho=0.6, rate=0.03)
    >>> note = Autocallable([0.5, 1], fixings=(4500, 82), coupon=0.04, knock_in=0.7, notional=100)
    >>> round(price(model, note, spot=(4500, 82)).value, 1)
    98.9
    """

    times: tuple[float, ...]
    fixings: tuple[float, float]
    on: str | tuple[float, float]
    autocall: float | tuple[float, ...]
    coupon: float | tuple[float, ...]
    coupon_barrier: float | tuple[float, ...]
    memory: bool
    strike: float
    knock_in: float | None
    monitoring: timing.Monitoring
    issuer_calls: tuple[float, ...]
    payment_lag: float
    notional: float
    knocked_in: bool
    missed_coupons: int

    def __init__(
        self,
        times: Sequence[float],
        *,
        fixings: Sequence[float],
        on: str | Sequence[float] = "min",
        autocall: float | None | Sequence[float | None] = 1.0,
        coupon: float | Sequence[float] = 0,
        coupon_barrier: float | Sequence[float] = 0,
        memory: bool = False,
        strike: float = 1.0,
        knock_in: float | None = None,
        monitoring: str | Sequence[float] = "maturity",
        issuer_calls: Sequence[float] = (),
        payment_lag: float = 0,
        notional: float = 1,
        knocked_in: bool = False,
        missed_coupons: int = 0,
    ) -> None:
        times = check.increasing("times", times)
        monitoring = timing.monitoring(monitoring)
        if not isinstance(monitoring, str):
            monitoring = timing.until("monitoring", monitoring, times[-1])
        vars(self).update(
            times=times,
            fixings=checked_fixings(fixings),
            on=checked_underlying(on),
            autocall=_for_each("autocall", autocall, len(times), _autocall_level),
            coupon=_for_each("coupon", coupon, len(times), _coupon),
            coupon_barrier=_for_each("coupon_barrier", coupon_barrier, len(times), _level),
            memory=check.flag("memory", memory),
            strike=check.positive("strike", _level("strike", strike)),
            knock_in=None if knock_in is None else _level("knock_in", knock_in),
            monitoring=monitoring,
            issuer_calls=timing.among("issuer_calls", issuer_calls, times),
            payment_lag=check.nonnegative("payment_lag", payment_lag),
            notional=check.positive("notional", notional),
            knocked_in=check.flag("knocked_in", knocked_in),
            missed_coupons=check.integer("missed_coupons", missed_coupons, 0, check.MAX_TIMES),
        )
        if self.missed_coupons and not self.memory:
            raise ValueError("missed_coupons needs memory=True; without it they are lost")
        if self.knock_in is not None:
            Barrier.of(self.on, self.fixings, self.knock_in, None, self.monitoring)

    @property
    def maturity(self) -> float:
        """The last of `times`."""
        return self.times[-1]


def _level(name: str, value: Any) -> float:
    if (level := check.nonnegative(name, value)) > _HIGHEST_LEVEL:
        raise ValueError(
            f"{name} is a share of the fixings and at most {_HIGHEST_LEVEL}, got {level:g}; "
            f"write {level:g}% as {level / 100:g}"
        )
    return level


def _autocall_level(name: str, value: Any) -> float:
    never = value is None or (isinstance(value, float | np.floating) and value == math.inf)
    return math.inf if never else _level(name, value)


def _coupon(name: str, value: Any) -> float:
    return check.fraction(name, value, 0, _HIGHEST_COUPON)


def _for_each(
    name: str, given: Any, count: int, read: Callable[[str, Any], float]
) -> float | tuple[float, ...]:
    if isinstance(given, str) or not np.iterable(given):
        return read(name, given)
    values = tuple(read(f"{name}[{k}]", value) for k, value in enumerate(given))
    if len(values) != count:
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} times, got {len(values)}"
        )
    return values


@lower.register
def _lower(note: Autocallable, maturity: Any, exercise: Any) -> Contract:
    end = note.maturity
    if np.ndim(maturity):
        raise TypeError(f"a note needs no maturity, so name the spot: write spot={maturity!r}")
    if maturity is not None and abs(check.number("maturity", maturity) - end) > check.ROUNDING:
        raise ValueError(
            f"a note's maturity is its last time, {end:.12g}, got {maturity:.12g}; leave it out"
        )
    if not (isinstance(exercise, str) and exercise.lower() == "european"):
        raise ValueError("a note takes no exercise; its own terms are autocall and issuer_calls")
    never_negative = min(weights_of(note.on)) >= 0
    # A performance below 0 can make the holder pay.
    amounts = [note.notional] if never_negative else [note.notional, -note.notional]
    claims = tuple(map(Pieces.cash, amounts))
    return Contract(end, "european", _legs(note, never_negative), claims)


def _legs(note: Autocallable, never_negative: bool) -> tuple[Timeline, ...]:
    notional, lag, end = note.notional, note.payment_lag, note.maturity

    @functools.cache
    def reached(level: float) -> Pieces:
        return Pieces.beyond(note.on, note.fixings, level, sign=1, strictly=False)

    # The issuer's choice is not linear in what is owed. On the last date it changes nothing.
    issuer = [IssuerCall(time, notional, lag) for time in note.issuer_calls if time < end]
    terms = np.broadcast_arrays(note.times, note.autocall, note.coupon, note.coupon_barrier)
    coupons, calls = [], []
    for time, autocall, coupon, barrier in np.transpose(terms).tolist():
        region = None if never_negative and not barrier else reached(barrier)
        coupons.append(Coupon(time, region, coupon, notional, lag, note.memory, not issuer))
        if autocall < math.inf:
            calls.append(Autocall(time, reached(autocall), notional, lag))
    put = shape_of(Put(note.strike, note.on, fixings=note.fixings))
    loss = Pay(end, put, -notional / note.strike, lag)
    events: list[Event] = [*coupons, *calls, *issuer, Cash(end, notional, lag), If(True, loss)]
    owed = note.missed_coupons * coupons[0].amount

    knocked_in = replace(in_order(events), starts=(PathState(True, owed),))
    if note.knock_in is None or note.knocked_in:
        return (knocked_in,)
    barrier = Barrier.of(note.on, note.fixings, note.knock_in, None, note.monitoring)
    if issuer or note.monitoring == "maturity":
        return (replace(barrier.around(events, end), starts=(PathState(False, owed),)),)
    # The note is one that has already knocked in, plus a knock-out put that also ends at an
    # autocall. Only that put needs the barrier's nodes and steps.
    protection: list[Event] = [replace(call, cash=0.0) for call in calls]
    protection.append(replace(loss, units=-loss.units))
    return knocked_in, barrier.around([If(False, event) for event in protection], end)
