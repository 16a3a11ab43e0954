"""What a contract's symbol says, and what Cboe writes above its header."""

import contextlib
import datetime
import re
from typing import NamedTuple

from kouext.files.cells import Row
from kouext.files.date_column import DateColumn
from kouext.files.numerals import Numerals

# The OCC's symbol has the root, the expiry, C or P, and the strike in thousandths, as in
# SPXW220207C02400000. Some vendors pad the root with spaces, or put "O:" or a point before it.
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z\d./]{0,6}?) *(\d{6})([CP])(\d{4,8})")
# Cboe's older files have "13 Dec 125.00 (IBM1327L125-E)": the root, the year, the day, a letter for
# the month and the type, the strike, and perhaps the exchange.
_OLD_CBOE = re.compile(r".*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])([\d.]+)(-\w+)?\)")
_STAMP = re.compile(  # As in "February 5 2022", "Dec 29 2013", "5 February 2022" or "2022-02-05".
    r"[A-Z][a-z]{2,8}\.? \d\d?,? \d{4}|\d\d?\.? [A-Z][a-z]{2,8},? \d{4}|\d{4}-\d\d-\d\d"
)


class Symbol(NamedTuple):
    root: str
    expiry: str  # It is year-month-day.
    sign: int
    strike: float


def symbol(text: str) -> Symbol | None:
    if found := _OCC.fullmatch(text):
        root, date, kind, strike = found.groups()
        return Symbol(root, "20" + date, 1 if kind == "C" else -1, int(strike) / 1000)
    if found := _OLD_CBOE.fullmatch(text):
        root, year, day, letter, strike, exchange = found.groups("")
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        return Symbol(
            root + exchange, f"20{year}{month + 1:02}{day}", 1 - 2 * is_put, float(strike)
        )
    return None


def stem(root: str) -> str:
    """The root without the digit of an adjusted contract, as in AAPL1, or an exchange's code."""
    return re.sub(r"(?<=[A-Z])\d?(-\w+)?$", "", root)


def heading(above: list[Row]) -> tuple[float | None, datetime.date | None]:
    """The underlying's last price and the day of the download, if the rows state them."""
    spot = date = None
    for row in above:
        line = ", ".join(row.cells)
        last = [x.removeprefix("Last:").strip() for x in row.cells if x.startswith("Last:")]
        last += re.findall(r"^\S+ \(.*\), ([\d.]+),", line)  # "SPX (S&P 500 INDEX),2750.79,-16.34"
        with contextlib.suppress(ValueError, IndexError):
            spot = spot or Numerals(".").read(last[0])
        if (line.startswith("Date:") or " @ " in line) and (stamp := _STAMP.search(line)):
            with contextlib.suppress(ValueError):  # The month may be in another language.
                date = DateColumn([], None, None).read(stamp[0])
    return spot, date
