"""The note file: TOML with the arguments of `Autocallable`."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any

import numpy as np

from kouext._checks import ROUNDING
from kouext.contracts import Autocallable
from kouext.files import toml_file as toml
from kouext.inputs.model_file import read_term

_TIMES = ("issuer_calls", "monitoring", "payment_times")
_FOR_EACH_TIME = ("times", "autocall", "coupon", "coupon_barrier", "call_premium", "payment_times")
_CURVE_KEYS = ["times", "values", "zero_rates", "discount_factors"]


def load_note(path: Path, today: datetime.date | None) -> Autocallable:
    """The note as it stands today. Every fault is a ValueError that names the file."""
    with toml.reading(path) as stated:
        toml.check_keys(stated, "", *toml.arguments(Autocallable))
        terms, dates = _in_years(stated, today), _listed(stated["times"])
        _check_payments(stated, terms)
        _check_calls_and_monitoring(stated, terms)
        before = [x for x, time in zip(dates, terms["times"], strict=True) if time < -ROUNDING]
        if "past" not in terms:
            # Any prices let the terms of all the dates be checked. None of them is used.
            stand_ins: dict[str, Any] = {"past": [(1, 1)] * len(before), "missed_coupons": 0}
            whole = Autocallable(**terms | stand_ins)
            _check_needs_no_prices(whole, stated, before)
            return _without_past(whole, terms.get("missed_coupons", 0))
        if not isinstance(past := terms["past"], list):
            raise ValueError(f"past must be a list of pairs, such as [[4400, 85]], got {past!r}")
        if not all(isinstance(pair, list) for pair in past):
            raise ValueError(
                "past must hold a pair for each date, such as [[4400, 85], [4350, 80]]"
            )
        if len(past) < len(before):
            raise ValueError(
                f"past has {len(past)} of the {len(before)} pairs of prices that it needs, one for "
                f"each date before today; add those of {_named(before[len(past) :])}"
            )
        terms["past"] = past[: len(before)]
        note = Autocallable(**terms)
        if "knocked_in" not in stated and _monitored_between(note):
            raise ValueError(
                "the knock-in was monitored between past observations, which past does not show, "
                "so the file must state knocked_in; write knocked_in = false if it was not hit"
            )
        return note


def _in_years(stated: dict[str, Any], today: datetime.date | None) -> dict[str, Any]:
    """The terms with all their dates as years from today."""
    terms, dates = dict(stated), _listed(stated["times"])
    terms["times"] = times = _times(dates, "times", today)
    for k in range(1, len(times)):
        if times[k] <= times[k - 1]:
            raise ValueError(f"times must increase, but {dates[k - 1]} is followed by {dates[k]}")
    for key in _TIMES:
        if key in stated and not (key == "monitoring" and isinstance(stated[key], str)):
            terms[key] = _times(_listed(stated[key]), key, today)
    if isinstance(spread := stated.get("funding_spread"), dict):
        toml.check_keys(spread, "funding_spread", _CURVE_KEYS, ["times"])
        terms["funding_spread"] = read_term(spread, "funding_spread", today)
    return terms


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _times(given: list[Any], key: str, today: datetime.date | None) -> list[float]:
    """A note's times in years, which are negative before today."""
    return [
        x if _is_recent_past(x) else toml.time_of(x, f"{key}[{k}]", today)
        for k, x in enumerate(given)
    ]


def _is_recent_past(given: Any) -> bool:
    return isinstance(given, int | float) and -toml.MOST_YEARS <= given < 0


def _named(dates: list[Any]) -> str:
    return ", ".join(map(str, dates))


def _check_payments(stated: dict[str, Any], terms: dict[str, Any]) -> None:
    """Refuses a payment before its observation in the file's own dates, and not in years."""
    paid, observed = terms.get("payment_times", []), terms["times"]
    for k in range(len(paid)) if len(paid) == len(observed) else ():
        if paid[k] < observed[k] - ROUNDING:
            payment, date = (_listed(stated[key])[k] for key in ("payment_times", "times"))
            raise ValueError(
                f"payment_times[{k}] is {payment}, before its observation on {date}; write the "
                "date of the payment, or give the delay in years as payment_lag"
            )


def _check_calls_and_monitoring(stated: dict[str, Any], terms: dict[str, Any]) -> None:
    """Refuses a time that does not fit the observations, and names it as the file does."""
    observed, dates = np.array(terms["times"]), _listed(stated["times"])
    if not dates:
        return
    for k, time in enumerate(terms.get("issuer_calls", [])):
        if (distances := np.abs(observed - time)).min() > ROUNDING:
            raise ValueError(
                "issuer_calls must be among the note's times, but "
                f"{_listed(stated['issuer_calls'])[k]} is not; the nearest is "
                f"{dates[distances.argmin()]}"
            )
    monitoring = terms.get("monitoring")
    for k, time in enumerate(monitoring) if isinstance(monitoring, list) else ():
        if time > observed[-1] + ROUNDING * max(observed[-1], 1):
            raise ValueError(
                f"monitoring must end by the last of times, {dates[-1]}, got "
                f"{_listed(stated['monitoring'])[k]}"
            )


def _monitored_between(note: Autocallable) -> bool:
    """Whether the knock-in was monitored before today at a time that is no observation."""
    if note.knock_in is None:
        return False
    if isinstance(note.monitoring, str):
        return note.monitoring != "maturity" and bool(note.past)
    past = (time for time in note.monitoring if time < 0)
    return any(np.abs(np.subtract(note.times, time)).min() > ROUNDING for time in past)


def _check_needs_no_prices(note: Autocallable, stated: dict[str, Any], before: list[Any]) -> None:
    """Refuses a running note whose past is neither given by prices nor summed up."""
    each = "each of " if len(before) > 1 else ""
    prices = f"past, with the two prices on {each}{_named(before)}, as past = [[s1, s2], ...]"
    paid = note.payment_times or np.add(note.times, note.payment_lag)
    if unpaid := [date for date, time in zip(before, paid, strict=False) if time > ROUNDING]:
        raise ValueError(
            f"what was fixed on {_named(unpaid)} is not yet paid, so the note needs {prices}"
        )
    if note.maturity < 0:
        return  # It has ended and paid everything, so nothing in its past matters any more.
    monitored = note.knock_in is not None and note.monitoring != "maturity"
    applies = {
        "knocked_in": (monitored and bool(before)) or _monitored_between(note),
        "missed_coupons": note.memory and bool(before),
    }
    if missing := [key for key in applies if applies[key] and key not in stated]:
        raise ValueError(
            f"the note has past observations, so it must state {' and '.join(missing)}; a note to "
            "which nothing has happened has knocked_in = false and missed_coupons = 0"
            + (f". Or give {prices}" if before else "")
        )


def _without_past(whole: Autocallable, missed_coupons: Any) -> Autocallable:
    """The note from today on, if it was not called and has paid all that it fixed."""
    count = len(whole.past or ())
    if count == len(whole.times):
        return whole  # It has ended and owes nothing, whatever the prices were.
    left: dict[str, Any] = {
        key: values[count:]
        for key in _FOR_EACH_TIME
        if isinstance(values := getattr(whole, key), tuple)
    }
    for key in "issuer_calls", "monitoring":
        if isinstance(times := getattr(whole, key), tuple):
            left[key] = [time for time in times if time >= 0]
    note = dataclasses.replace(whole, **left, past=None, missed_coupons=missed_coupons)
    if not (count and isinstance(whole.coupon, tuple)):
        return note
    # The missed coupons are the last ones. Any that precede the file's dates count as its first.
    missed = [whole.coupon[max(count - k, 0)] for k in range(1, note.missed_coupons + 1)]
    following, *later = left["coupon"]
    if all(coupon == following for coupon in missed):
        return note
    # With memory, what is owed is paid just when the next coupon is.
    return dataclasses.replace(note, coupon=(following + sum(missed), *later), missed_coupons=0)
