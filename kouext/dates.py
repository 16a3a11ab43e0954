"""From dates to times in years."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from kouext import _checks as check

DAYS_A_YEAR = {"act/365": 365, "act/360": 360}


def years(today: Any, when: Any, day_count: str = "act/365") -> Any:
    """The years from today to one date, or an array of them for many. The past is negative.

    Parameters
    ----------
    today, when
        Dates of `datetime`, NumPy or pandas, or ISO text. Only whole calendar days count: a time
        of day and a time zone are ignored.
    day_count
        ``"act/365"`` or ``"act/360"``: the days over that number.

    Examples
    --------
    >>> years("2026-12-28", ["2027-03-11", "2027-12-28"]).tolist()
    [0.2, 1.0]
    """
    year = DAYS_A_YEAR[check.choice("day_count", day_count, DAYS_A_YEAR)]
    start = day("today", today)
    # As objects, NumPy's nanoseconds would become integers.
    dates = np.asarray(when, dtype=None if hasattr(when, "dtype") else object)
    days = [
        (day(f"when{list(index) or ''}", date) - start).days
        for index, date in np.ndenumerate(dates)
    ]
    return np.reshape(days, dates.shape) / year if dates.ndim else days[0] / year


def times_after(times: Iterable[float], days: int) -> list[float]:
    """The same times as they are counted so many days later, as act/365. The past is not positive.

    A whole number of days stays exactly what `years` gives for its date, however often it is moved.
    """
    year = DAYS_A_YEAR["act/365"]

    def moved(time: float) -> float:
        whole = round(time * year, 0)
        is_date = abs(time - whole / year) <= check.ROUNDING
        return (whole - days) / year if is_date else time - days / year

    return [*map(moved, times)]


def day(name: str, value: Any) -> datetime.date:
    """The calendar day of one date."""
    if isinstance(value, np.datetime64 | datetime.date | float) and value != value:
        raise ValueError(f"{name} is missing ({value}); fill or remove it")
    if isinstance(value, np.datetime64):
        coarse = np.datetime_data(value.dtype)[0] in ("Y", "M")
        value = str(value if coarse else value.astype("datetime64[D]"))
    if isinstance(value, str):
        try:
            if re.match(r"\s*\d{4}-?W\d\d(?!-?\d)", value):  # Python takes a week for its Monday.
                raise ValueError
            value = datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(
                f"{name} must be a day of the calendar as year-month-day, such as 2027-05-20, got "
                f"{str(value)!r}"
            ) from None
    if not isinstance(value, datetime.date):
        raise TypeError(f"{name} must be a date, or ISO text such as '2027-05-20', got {value!r}")
    return datetime.date(value.year, value.month, value.day)
