"""Dates as people and spreadsheets write them. Only the forms that the manual lists are read."""

import datetime
import functools
import re
from collections.abc import Iterable

ORDERS = DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_LAST_SHORT_YEAR = 68  # As in strptime, 68 is 2068 and 69 is 1969.
_OLDEST = 10  # No date of a live trade lies more than so many years back.

_TIME = r"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|[-+][\d:]{2,5}))?)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"'?(?P<year>\d{4}|\d\d)"
_NAME, _GAP = r"(?P<month>[a-z]{3,9})", r"[-/., ]"
_WEEKDAY = r"(?:(?P<weekday>[a-z]{3,9})[., ]+)?"


def _form(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", " \u00a0") + _TIME, re.ASCII | re.IGNORECASE)


_SURE = (  # The forms that show which part is which.
    _form(r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)"),
    _form(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    _form(rf"{_WEEKDAY}{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}"),
    _form(rf"{_WEEKDAY}{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}"),
    _form(rf"(?P<year>\d{{4}}){_GAP}*{_NAME}{_GAP}*{_DAY}"),
)
_SHORT_YEAR_FIRST = _form(rf"(?P<year>\d\d){_GAP}*{_NAME}{_GAP}*{_DAY}")  # Only on request.
_DIGITS = _form(r"(\d\d?)([-/.])[ ]?(\d\d?)\2[ ]?(\d{4}|\d\d?)")  # These need an order.
_SPEAKS_OF_A_MONTH = re.compile(
    rf"(?=.*\d)[^:]{{0,20}}(?:{'|'.join(name[:3] for name in _MONTHS)})[^:]{{0,20}}?{_TIME}",
    re.IGNORECASE,
)


def is_date(text: str) -> bool:
    """Whether the text is meant as a date, even if it cannot be read as one."""
    return any(form.fullmatch(text) for form in (*_SURE[:2], _DIGITS, _SPEAKS_OF_A_MONTH))


def split_dates(text: str) -> list[str]:
    """The dates of a cell that holds one or several and nothing else. Otherwise it is empty."""
    for separator in r"[;\n]", r"[;\n,]", r"[;,\s]":  # A date may hold a comma or a space itself.
        parts = [part.strip(", ") for part in re.split(separator, text) if part.strip(", ")]
        if all(map(_readings, parts)):
            return parts
    return []


class DateColumn:
    """Reads the dates of one column, whose cells are `texts`. A time of day is ignored.

    `order` is one of `ORDERS`. Without it, the dates that have only one reading with the year last
    decide between day and month, if they agree. The year is never taken to be first, since one
    mistyped day, as in 31/06/27, would then turn the whole column round. `note` is for the user,
    and says if a year has been taken from two digits.
    """

    def __init__(
        self, texts: Iterable[str], order: str | None, today: datetime.date | None
    ) -> None:
        digits = [x for x in map(_DIGITS.fullmatch, dict.fromkeys(texts)) if x and _readings(x[0])]
        sides = (_readings(found[0]).keys() - {YEAR_FIRST} for found in digits)
        shown = {side.pop() for side in sides if len(side) == 1}
        self._order = order or (shown.pop() if len(shown) == 1 else None)
        short = [found for found in digits if len(found[4]) < 4]
        self._unsettled = set() if order else _perhaps_year_first(digits, today)
        self.note = ""
        for text in () if order else (found[0] for found in short):
            if self._order in _readings(text) and text not in self._unsettled:
                self.note = f"reading {text!r} as {self.read(text)}, with the year last"
                break

    def read(self, text: str) -> datetime.date:
        readings = _readings(text)
        possible = {
            order: date
            for order, date in readings.items()
            if order == self._order or (not self._order and order != YEAR_FIRST)
        }
        if text in self._unsettled:
            possible[YEAR_FIRST] = readings[YEAR_FIRST]
            if len(possible) > 1 and len({*possible.values()}) == 1:  # As for 27/06/27.
                return readings[YEAR_FIRST]
        elif len({*possible.values()}) == 1:
            return next(iter(possible.values()))
        elif self._order and readings:
            raise ValueError(f"{text!r} is not a valid date in the order {self._order}")
        if not possible:
            raise ValueError(
                f"{text[:60]!r} is not a day of the calendar; write one such as 2027-05-20"
            )
        raise ValueError(
            f"{text!r} may be {' or '.join(map(str, possible.values()))}, and the column does not "
            f"settle it; pass {' or '.join(f'--dates {order}' for order in possible)}"
        )


def _perhaps_year_first(dates: list[re.Match[str]], today: datetime.date | None) -> set[str]:
    """Of the dates in digits, those that may start with their year.

    The dates with one separator are judged together. Their year is last only if one of them shows
    it: it is a date that way, while with the year first it is none, or one of the distant past.
    """
    oldest = (today.year - _OLDEST, today.month, today.day) if today else ()

    def shows_year_last(text: str) -> bool:
        readings = _readings(text)
        date = readings.get(YEAR_FIRST)
        return not date or (len(readings) > 1 and (date.year, date.month, date.day) < oldest)

    settled = {found[2] for found in dates if shows_year_last(found[0])}
    return {found[0] for found in dates if found[2] not in settled}


@functools.lru_cache(maxsize=2**14)
def _readings(text: str) -> dict[str, datetime.date]:
    """The day for each order in which the text is a date."""
    if found := _DIGITS.fullmatch(text):
        first, second, third = found[1], found[3], found[4]
        parts = {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}
        parts[YEAR_FIRST] = first, second, third
        return {order: date for order in ORDERS if (date := _date(*parts[order]))}
    readings = {}
    for form in _SURE:
        if (found := form.fullmatch(text)) and (
            date := _date(*found.group("year", "month", "day"))
        ):
            weekday = (found.groupdict().get("weekday") or "").lower()
            if _WEEKDAYS[date.weekday()].startswith(weekday):
                readings = dict.fromkeys(ORDERS if len(found["year"]) == 4 else ORDERS[:2], date)
            break
    if (found := _SHORT_YEAR_FIRST.fullmatch(text)) and (
        date := _date(*found.group("year", "month", "day"))
    ):
        readings[YEAR_FIRST] = date
    return readings


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)


def _date(year: str, month: str, day: str) -> datetime.date | None:
    named = (k for k, name in enumerate(_MONTHS, 1) if name.startswith(month.lower()))
    if len(year) < 2 or len(day) > 2:
        return None
    try:
        return datetime.date(
            _year(year), int(month) if month.isdigit() else next(named, 0), int(day)
        )
    except ValueError:
        return None
