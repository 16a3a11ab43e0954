"""Each option's maturity in years: from its column, from its symbol, or as the user gives it."""

import contextlib
import datetime
import re

import numpy as np

from kouext._checks import Array
from kouext.chains.columns import Columns
from kouext.files.date_column import DateColumn, is_date
from kouext.files.toml_file import time_of
from kouext.inputs import typed

_TENOR = re.compile(r"\d+ ?[dwmy]", re.IGNORECASE)
# A column may count trading days, or end on the last day of trading, and still agree with a symbol.
_SHARE_APART, _YEARS_APART = 0.02, 7 / 365

Day = datetime.date | None


def maturities(
    columns: Columns, order: str | None, today: Day, expiry: datetime.date | float | None
) -> Array:
    if "expiry" in columns and today and all(columns.symbols):
        found = _checked(columns, order, today)
    elif "expiry" in columns:
        found = _of_column(columns, order, today)
    elif "strike" in columns and not any(columns.symbols):
        if expiry is None:
            raise ValueError("the table has no column expiry; if all share one, pass --expiry")
        found = [_years(columns, expiry, today)] * len(columns.rows)
    else:
        found = _of_symbols(columns, today)
    if expiry is not None and set(found) - {_years(columns, expiry, today)}:
        raise ValueError("the table states its expiries itself; leave out --expiry")
    return np.array(found, float)


def _of_column(columns: Columns, order: str | None, today: Day) -> list[float]:
    dates = DateColumn(columns.texts("expiry"), order, today)
    columns.notices.append(dates.note)

    def years(text: str) -> float:
        if _TENOR.fullmatch(text):
            raise ValueError(f"{text!r} is a tenor; write a date, or years such as 0.25 for 3M")
        given = dates.read(text) if is_date(text) else columns.numerals.read(text)
        return _years(columns, given, today)

    return columns.each("expiry", years)


def _of_symbols(columns: Columns, today: Day) -> list[float]:
    texts, dates = columns.from_symbols("expiry"), DateColumn([], None, None)
    known = {text: _years(columns, dates.read(text), today) for text in dict.fromkeys(texts)}
    return [known[text] for text in texts]


def _checked(columns: Columns, order: str | None, today: Day) -> list[float]:
    """The column's maturities if they agree with the symbols', which no spreadsheet rewrites."""
    sure, count = _of_symbols(columns, today), len(columns.notices)
    with contextlib.suppress(ValueError):
        stated = _of_column(columns, order, today)
        if np.allclose(stated, sure, _SHARE_APART, _YEARS_APART):
            return stated
    columns.notices[count:] = [
        f"taking the expiries from the symbols, since the column {columns.title('expiry')!r} is "
        "unclear or differs from them"
    ]
    return sure


def _years(columns: Columns, given: datetime.date | float, today: Day) -> float:
    if isinstance(given, datetime.date) and not today:
        raise ValueError(
            f"the expiry is the date {given}, but the table does not state the day of its quotes; "
            "pass --today"
        )
    years = time_of(given, "the expiry", today) if isinstance(given, datetime.date) else given
    if (notice := typed.doubtful_maturity(given)) not in columns.notices:
        columns.notices.append(notice)
    return typed.maturity(given, today) if years > 0 else years
