"""What a contract's symbol says, and which roots belong to one asset."""

import re
from typing import NamedTuple

# The OCC's symbol has the root, the expiry, C or P, and the strike in thousandths, as in
# SPXW220207C02400000. Some vendors pad the root with spaces, or put "O:" or a point before it.
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z\d./]{0,6}?) *(\d{6})([CP])(\d{4,8})")
# Cboe's older files have "13 Dec 125.00 (IBM1327L125-E)": the root, the year, the day, a letter for
# the month and the type, the strike, and perhaps the exchange.
_OLD_CBOE = re.compile(r".*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])([\d.]+)(-\w+)?\)")
# An index's weekly, quarterly and evening series add letters to its root, as in SPXW and NDXP.
_SERIES = re.compile(r"(?<=[A-Z]{3})(?:W|Q|PM?)$")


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


def owners(roots: set[str]) -> dict[str, str]:
    """Each root's asset, which goes by the shortest of its roots. SPXW is SPX; GOOGL is no GOOG."""
    stems = sorted(map(stem, roots), key=lambda x: (len(x), x))
    bare = {x: _SERIES.sub("", x) for x in stems}
    return {root: next(x for x in stems if bare[x] == bare[stem(root)]) for root in roots}


def adjusted(roots: set[str]) -> set[str]:
    """The roots of contracts that a split or a merger has changed, if there are standard ones too.

    After a merger, such a root may be that of the company that was bought.
    """
    changed = {root for root in roots if stem(root) != root}
    return changed if roots - changed else set()
