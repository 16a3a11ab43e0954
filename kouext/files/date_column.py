"""Dates as people and spreadsheets write them."""

import datetime
import functools
import re
from collections.abc import Iterable

from dateutil import parser

ORDERS = DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
_TIME = r"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[-+][\d:]{2,5}))?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}}([-/.])\d\d?\2\d\d?|(?:19|20)\d{{6}}){_TIME}", re.ASCII)
_YEAR_LAST = re.compile(rf"((\d\d?)([-/.]) ?(\d\d?)\3 ?(\d{{4}}|\d\d)){_TIME}", re.ASCII)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED = re.compile(rf"(?=.*\d)([^:]{{0,20}}(?:{_MONTH})[^:]{{0,20}}?){_TIME}", re.IGNORECASE)
# The parser fills in what a text lacks. With two defaults, that shows.
_DEFAULTS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3)


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, even if the calendar has no such day."""
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _NAMED))


def split_dates(text: str) -> list[str]:
    """The dates of a cell that holds one or several and nothing else. Otherwise it is empty."""
    for separator in r"[;\n]", r"[;\n,]", r"[;,\s]":  # A date may hold a comma or a space itself.
        parts = [part.strip(", ") for part in re.split(separator, text) if part.strip(", ")]
        if all(map(_readings, parts)):
            return parts
    return []


class DateColumn:
    """Reads the dates of one column, whose cells are `texts`. A time of day is ignored.

    `order` is one of `ORDERS`. Without it, the dates that have only one reading decide, if they
    agree. `note` is for the user, and says if a year has been taken from two digits.
    """

    def __init__(self, texts: Iterable[str], order: str | None = None) -> None:
        doubtful = [text for text in dict.fromkeys(texts) if _YEAR_LAST.fullmatch(text)]
        shown = {next(iter(found)) for found in map(_readings, doubtful) if len(found) == 1}
        self.order = order or (shown.pop() if len(shown) == 1 else None)
        self.note = ""
        for text in doubtful:
            if self.order in _readings(text) and not re.search(r"\d{4}", text):
                self.note = f"reading {text!r} as {self.read(text)}, with the year last"
                break

    def read(self, text: str) -> datetime.date:
        readings = _readings(text)
        if not readings:
            raise ValueError(
                f"{text[:60]!r} is not a day of the calendar; write one such as 2027-05-20"
            )
        if self.order and self.order not in readings:
            raise ValueError(f"{text!r} is not a date that is {self.order}")
        if not self.order and len(set(readings.values())) > 1:
            raise ValueError(
                f"{text!r} may be {readings[DAY_FIRST]} or {readings[MONTH_FIRST]}, and the column "
                "does not settle it; pass --dates day-first or --dates month-first"
            )
        return readings[self.order or next(iter(readings))]


@functools.lru_cache(maxsize=2**14)
def _readings(text: str) -> dict[str, datetime.date]:
    """The day for each order in which the text is a date."""
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found[2], found[4], found[5]
        readings = {}
        for order, month, day in (DAY_FIRST, second, first), (MONTH_FIRST, first, second):
            # The parser would swap what does not fit.
            if (date := _parse(f"{month}/{day}/{year}")) and date.month == int(month):
                readings[order] = date
        return readings
    found = _YEAR_FIRST.fullmatch(text) or _NAMED.fullmatch(text)
    date = _parse(found[1]) if found else None
    return dict.fromkeys(ORDERS, date) if date else {}


def _parse(text: str) -> datetime.date | None:
    try:
        one, other = (parser.parse(text, default=day, ignoretz=True) for day in _DEFAULTS)
    except (ValueError, OverflowError):
        return None
    return one.date() if one == other else None
