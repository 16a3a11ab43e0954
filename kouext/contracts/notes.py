"""The terms of an autocallable note, and their checks. `running.py` lowers them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.contracts import redemption as redeeming
from kouext.contracts import times as timing
from kouext.contracts.knocks import Barrier
from kouext.contracts.redemption import Redemption
from kouext.curves import Curve
from kouext.payoffs import checked_fixings, checked_underlying

# Above these, a term is in per cent. A premium of 15% a year reaches its limit after twenty years.
_HIGHEST_LEVEL, _HIGHEST_COUPON, _HIGHEST_PREMIUM, _HIGHEST_SPREAD = 5, 1, 3, 0.5
_SAME_AMOUNT = 1e-9  # Shares of the notional that are this close differ only by rounding.
_LONGEST_LAG = 2  # A payment_lag of this many years or more was surely meant as days.


@dataclass(frozen=True, init=False)
class Autocallable:
    """A note on the performance w, which is `on` of the prices over their `fixings`.

    On each of its times, in this order, and in shares of the notional:

    1. If w >= `coupon_barrier` it pays `coupon`, and with `memory` all missed since the last one.
    2. If w >= `autocall` it pays 1 plus `call_premium` and ends.
    3. On one of `issuer_calls` the issuer ends it for the same, where that lowers its value.
    4. On the last it pays `redemption`, or `knocked_in_redemption` if it has knocked in.

    Parameters
    ----------
    times
        The observations, in years from today and increasing. The last is the `maturity`. One of
        today uses the spot, and those before today need `past`.
    autocall, coupon, coupon_barrier, call_premium
        One number, or one for each time. An `autocall` of None or infinity never calls.
    knock_in, monitoring
        It knocks in if w <= `knock_in` at a monitored time: ``"maturity"``, ``"daily"``,
        ``"continuous"``, or times from today. With None the loss needs no barrier.
    redemption, knocked_in_redemption
        A number, or points (w, amount) from w = 0 that are joined by straight lines. A repeated w
        is a jump. By default a note pays min(1, w / `strike`), but 1 if it has a `knock_in` and
        never knocked in.
    payment_lag, payment_times
        Each payment is made so many years late, or at the time that is given for its observation.
    funding_spread
        The issuer's spread, as a number or a `Curve`. It is added to the rate that discounts.
    past
        The two prices on each observation before today, in order.
    knocked_in
        Whether it has knocked in before today, where `past` does not show that.
    missed_coupons
        In place of `past`, for a note whose past times are left out. Each is worth the next coupon.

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
    # Stored pickles lack the following fields, and so take these defaults.
    call_premium: float | tuple[float, ...] = 0.0
    redemption: Redemption | None = None
    knocked_in_redemption: Redemption | None = None
    payment_times: tuple[float, ...] | None = None
    funding_spread: float | Curve = 0.0
    past: tuple[tuple[float, float], ...] | None = None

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
        call_premium: float | Sequence[float] = 0,
        redemption: float | Sequence[Sequence[float]] | None = None,
        knocked_in_redemption: float | Sequence[Sequence[float]] | None = None,
        payment_times: Sequence[float] | None = None,
        funding_spread: float | Curve = 0,
        past: Sequence[Sequence[float]] | None = None,
    ) -> None:
        times = timing.observations(times)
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
            monitoring=timing.monitoring_of_note(monitoring, times[-1]),
            issuer_calls=timing.among("issuer_calls", issuer_calls, times),
            payment_lag=check.nonnegative("payment_lag", payment_lag),
            notional=check.positive("notional", notional),
            knocked_in=check.flag("knocked_in", knocked_in),
            missed_coupons=check.integer("missed_coupons", missed_coupons, 0, check.MAX_TIMES),
            call_premium=_for_each("call_premium", call_premium, len(times), _premium),
            redemption=_redemption("redemption", redemption),
            knocked_in_redemption=_redemption("knocked_in_redemption", knocked_in_redemption),
            payment_times=None if payment_times is None else timing.payments(payment_times, times),
            funding_spread=_funding_spread(funding_spread),
            past=_past(past, times),
        )
        _check_together(self)
        _check_last_date(self)
        if self.knock_in is not None:
            Barrier.of(self.on, self.fixings, self.knock_in, None, self.monitoring)

    @property
    def maturity(self) -> float:
        """The last of `times`."""
        return self.times[-1]


def redemptions(note: Autocallable) -> tuple[Redemption, Redemption]:
    """What the last date pays without a knock-in, and after one, with the defaults filled in."""
    safe, knocked = note.redemption, note.knocked_in_redemption
    loss = redeeming.loss_below(note.strike)
    if note.knock_in is None:
        return (loss, loss) if safe is None else (safe, safe)
    return 1.0 if safe is None else safe, loss if knocked is None else knocked


def _check_together(note: Autocallable) -> None:
    if note.missed_coupons and note.past is not None:
        raise ValueError(
            "missed_coupons cannot be combined with past, whose prices show which coupons were "
            "missed; leave missed_coupons out"
        )
    if note.missed_coupons and not note.memory:
        raise ValueError(
            "missed_coupons needs memory=True, because a note without memory never pays a missed "
            "coupon"
        )
    if note.payment_lag >= _LONGEST_LAG:
        raise ValueError(
            f"payment_lag is in years, so {note.payment_lag:g} days are "
            f"{note.payment_lag / 365:.4f}; if the note really pays years late, give payment_times"
        )
    if note.payment_lag and note.payment_times is not None:
        raise ValueError("payment_times and payment_lag both say when the note pays; give only one")
    if note.knocked_in_redemption is not None and note.knock_in is None:
        raise ValueError(
            "knocked_in_redemption needs a knock_in; give its level, or write what the last date "
            "pays as redemption"
        )


def _check_last_date(note: Autocallable) -> None:
    """Refuses a call on the last date that would cut off what a redemption promises."""
    level, call = float(np.ravel(note.autocall)[-1]), 1 + float(np.ravel(note.call_premium)[-1])
    # If maturity is monitored, a note that never knocked in ends above the barrier. If nothing
    # else is, a note that knocks in ends at or below it.
    barrier, named = note.knock_in or 0.0, isinstance(note.monitoring, str)
    only_at_end = note.monitoring in ("maturity", (note.maturity,)) and not note.knocked_in
    ranges = {
        "redemption": (barrier if named else 0.0, math.inf),
        "knocked_in_redemption": (0.0, barrier if only_at_end else math.inf),
    }
    for name, (low, high) in ranges.items():
        if (rule := getattr(note, name)) is None:
            continue
        if redeeming.most_paid(rule, max(low, level), high) > call + _SAME_AMOUNT:
            raise ValueError(
                f"{name} pays more than the call's {call:g} at or above the last autocall level, "
                f"{level:g}, but the autocall is tested first. A note with upside should have no "
                "autocall on its last date: end the list of levels with None (inf in a file), or "
                "raise the last call_premium. A call_premium is the whole amount for its date, so "
                "a rate for a year needs a list that grows with the time"
            )
        by_issuer = note.maturity in note.issuer_calls
        if by_issuer and redeeming.most_paid(rule, low, high) > call + _SAME_AMOUNT:
            raise ValueError(
                f"{name} can pay more than the {call:g} of an issuer's call on the last date, so "
                "the issuer would never pay it; leave the last time out of issuer_calls"
            )


def _past(given: Any, times: tuple[float, ...]) -> tuple[tuple[float, float], ...] | None:
    count = sum(time < 0 for time in times)
    if given is None:
        if count:
            raise ValueError(
                f"times starts before today, at {times[0]:g}, so the note needs past; give the two "
                f"prices on each such observation, of which it has {count}, as past=[(s1, s2), ...]"
            )
        return None
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"past must be a list of pairs of prices, [(s1, s2), ...], got {given!r}")
    rows = check.entries("past", given)
    pairs = tuple(check.pair(f"past[{k}]", row, check.nonnegative) for k, row in enumerate(rows))
    if len(pairs) != count:
        raise ValueError(
            f"past must hold one pair of prices for each time before today, so {count} in all, "
            f"got {len(pairs)}; an observation today takes the spot, and has no pair"
        )
    return pairs


def _funding_spread(given: Any) -> float | Curve:
    spread = given if isinstance(given, Curve) else check.number("funding_spread", given)
    for value in spread.values if isinstance(spread, Curve) else [spread]:
        if abs(value) > _HIGHEST_SPREAD:
            raise ValueError(
                f"funding_spread must lie in [-{_HIGHEST_SPREAD}, {_HIGHEST_SPREAD}], got "
                f"{value:g}; write {value:g}% as {value / 100:g}, and {value:g} basis points as "
                f"{value / 1e4:g}"
            )
    return spread


def _redemption(name: str, given: Any) -> Redemption | None:
    return None if given is None else redeeming.checked(name, given)


def _premium(name: str, value: Any) -> float:
    return redeeming.share(name, value, _HIGHEST_PREMIUM)


def _level(name: str, value: Any) -> float:
    return redeeming.share(name, value, _HIGHEST_LEVEL, "the fixings")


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
    values = tuple(read(f"{name}[{k}]", x) for k, x in enumerate(check.entries(name, given)))
    if len(values) != count:
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} times, got {len(values)}"
        )
    return values
