"""A trade's terms as people type them, in a book or on the command line."""

import datetime
from collections.abc import Iterable
from typing import Any

from kouext import _checks as check
from kouext import payoffs
from kouext.contracts import KnockIn, KnockOut
from kouext.files.table import plain
from kouext.files.toml_file import MOST_YEARS, time_of
from kouext.model import KouModel

PAYOFFS = {
    "put": payoffs.Put,
    "call": payoffs.Call,
    "digital_put": payoffs.DigitalPut,
    "digital_call": payoffs.DigitalCall,
}
BARRIERS = {
    "down-and-out": (KnockOut, "below"),
    "down-and-in": (KnockIn, "below"),
    "up-and-out": (KnockOut, "above"),
    "up-and-in": (KnockIn, "above"),
}
SYNONYMS = {"p": "put", "c": "call", "worstof": "min", "bestof": "max"}
SYNONYMS |= {"autocall": "note", "autocallable": "note"}
PAST_MONITORING = "dropping past dates of monitoring, and taking the barrier as not hit on them"
_HALF_A_DAY = 0.5 / 365  # A smaller excess over maturity is left to the contract's own check.
# Beyond these, a number is more often in days or in per cent than meant as it stands.
_USUAL_YEARS = 20
_USUAL = {"sigma": 3, "rate": 0.3, "dividend_yield": 0.3}


def choice(text: str, names: Iterable[str]) -> str:
    """The name that the text stands for, whatever its letter case and joining marks."""
    # A leading minus may mean a short position, so it is not dropped as a joining mark.
    wanted = plain(text.replace("&", "and")) if text[:1].isalpha() and text[-1].isalnum() else ""
    for name in names:
        if plain(name) == SYNONYMS.get(wanted, wanted):
            return name
    if not text:
        raise ValueError(f"a name is needed, but there is none; choose from {', '.join(names)}")
    raise ValueError(check.unknown("name", text[:60], names))


def barrier(payoff: payoffs.Payoff, name: str, level: float, **terms: Any) -> KnockIn | KnockOut:
    kind, side = BARRIERS[name]
    option: KnockIn | KnockOut = kind(payoff, **{side: level}, **terms)
    return option


def maturity(
    given: float | datetime.date, today: datetime.date | None, past: bool = False
) -> float:
    """The maturity in years. A trade that matures today is worth its payoff.

    With `past` its date may lie before today, as that of a note which may still owe a payment.
    """
    if isinstance(given, datetime.date):
        years = time_of(given, "the maturity", today)
        if years < 0 and not past:
            raise ValueError(f"the trade expired on {given}, before today, {today}")
        if years > MOST_YEARS:
            raise ValueError(f"{given} is more than {MOST_YEARS} years from today")
        return years
    if check.nonnegative("maturity", given) > MOST_YEARS:
        raise ValueError(
            f"{given:.10g} looks like a date or a count of days; write the maturity in years "
            f"from today, at most {MOST_YEARS}, or as a date such as 2027-05-20"
        )
    return given


def times_left(
    dates: list[datetime.date], today: datetime.date | None, maturity: float
) -> list[float]:
    """Dates of exercise or monitoring in years, without those before today."""
    times = [time_of(date, "a time", today) for date in dates]
    if max(times) > maturity + _HALF_A_DAY:
        raise ValueError(f"{max(dates)} is after the maturity")
    return [time for time in times if time >= 0]


def doubtful_maturity(given: float | datetime.date) -> str:
    """A notice that says how an implausible maturity was read, or nothing."""
    if isinstance(given, datetime.date) or given <= _USUAL_YEARS:
        return ""
    return f"reading the maturity {given:g} as years; if it counts days, write {given / 365:.4g}"


def doubtful_model(model: KouModel) -> str:
    """A notice that says how an implausible volatility, rate or yield was read, or nothing."""
    found: dict[str, str] = {}
    for path, value in model.parameters().items():
        name = path.split("[")[0]
        if name in _USUAL and abs(value) > _USUAL[name]:
            found.setdefault(name, f"{path} = {value:g} as {100 * value:.4g}% a year")
    return f"reading {' and '.join(found.values())}; write 5% as 0.05" if found else ""
