"""The titles under which vendors deliver option chains, and which column holds what."""

import re
from typing import NamedTuple

from kouext.files.table import Titles, lacks, plain

# For each layout, the titles of each field as `plain` gives them. A header may mix the layouts. If
# it has several titles of one field, the one that comes first here is read.
LAYOUTS = {
    "plain": {
        "expiry": "expiry maturity expiration expirydate expirationdate",
        "strike": "strike strikeprice",
        "type": "type optiontype call/put put/call callput putcall c/p cp",
        "bid": "bid bidprice",
        "ask": "ask askprice offer",
        "price": "price",
        "implied_vol": "impliedvol impliedvolatility iv",
    },
    "Cboe": {"symbol": "calls puts", "last": "lastsale", "bid": "bid1545", "ask": "ask1545"},
    "NSE": {"last": "ltp", "expiry": "expirydt", "strike": "strikepr", "type": "optiontyp"},
    "yfinance": {"symbol": "contractsymbol", "asset": "ticker", "last": "lastprice"},
    "Alpha Vantage": {"symbol": "contractid", "day": "date", "last": "mark"},
    "OptionMetrics": {
        "expiry": "exdate",
        "type": "cpflag",
        "bid": "bestbid",
        "ask": "bestoffer",
        "implied_vol": "implvolatility",
        "exercise": "exercisestyle",
        "adjusted": "ssflag",
        "settles_at_open": "amsettlement",
        "asset": "secid",
    },
    "others": {
        "expiry": "maturitydate expiredate expdate",
        "type": "right",
        "ask": "bestask",
        "implied_vol": "markiv midiv",
        "last": "mid midprice markprice settle settlement settlementprice close closeprice last",
        "symbol": "optionsymbol occsymbol contractname symbol",
        "asset": "underlyingsymbol",
        "exercise": "exercise style",
        "day": "quotedate tradedate",
        "spot": "spot underlyingprice underlyinglast underlyingvalue",
    },
}
QUOTED = "bid", "ask", "price", "implied_vol", "last"
_FIELDS = {
    title: field
    for layout in LAYOUTS.values()
    for field, titles in layout.items()
    for title in titles.split()
}
_PLAIN = " ".join(LAYOUTS["plain"].values()).split()
_SIGNS = {"call": 1, "calls": 1, "c": 1, "put": -1, "puts": -1, "p": -1}
# The titles that name a side: "Put Bid", "c_iv" or "ask_call", and a bare "Call" over its prices.
_SIDED = {
    joined: (title, sign)
    for title, field in _FIELDS.items()
    for side, sign in _SIGNS.items()
    for joined in (side + title, title + side)
    if field in QUOTED
} | {"call": ("price", 1), "put": ("price", -1), "calls": ("calls", 1), "puts": ("puts", -1)}
_NEEDS = (
    "a chain needs the columns expiry and strike, or a symbol that states them, and then "
    "implied_vol, or type with price or with bid and ask"
)


def _either(*fields: str) -> str:
    return " or ".join(title for title, field in _FIELDS.items() if field in fields)


def _tried_in_turn(*choices: list[str]) -> Titles:
    first, *rest = choices
    return Titles(first, first, _tried_in_turn(*rest) if rest else None, _NEEDS)


_ANY_QUOTE = " or ".join([_either(*QUOTED), *(x for x in _SIDED if x not in _SIGNS)])
TITLES = _tried_in_turn(
    [_either("expiry"), _either("strike")],
    [_either("strike"), _ANY_QUOTE],
    [_either("symbol"), _ANY_QUOTE],
)


class Layout(NamedTuple):
    """Where a table has its fields. With calls and puts side by side, a row holds two options."""

    sides: list[dict[str, int]]  # Each has the places of one option's fields. Calls come first.
    labelled: bool  # Whether the titles say which side holds the calls.
    vendors: bool  # Whether a vendor made the table, so that further columns are no surprise.


def layout_of(header: list[str]) -> Layout:
    columns = _columns(header)
    titles = [title for title, _, _ in columns]
    repeated = {x for x in titles if titles.count(x) > 1 and _FIELDS[x] in QUOTED}
    named = {sign for title, sign, _ in columns if _FIELDS[title] in QUOTED} >= {1, -1}
    typed = any(_FIELDS[title] == "type" for title in titles)
    if named and not typed:
        sides = [[x for x in columns if x[1] in (0, sign)] for sign in (1, -1)]
    elif repeated and not typed:
        again = [x for k, x in enumerate(columns) if x[0] in repeated and x[0] in titles[:k]]
        left = [x for x in columns if x not in again and x[1] >= 0]
        sides = [left, [x for x in columns if x[0] not in repeated and x[1] <= 0] + again]
    else:
        sides = [[x for x in columns if not x[1]]]
    vendors = len(sides) > 1 or len({*titles} - {*_PLAIN}) > 1
    # People add their own maturities and volatilities to a download, which is read without them.
    complete = vendors and {"symbol", "bid", "ask"} <= {_FIELDS[title] for title in titles}
    spare = {"expiry", "implied_vol"} if complete else set()
    places = [_usable(header, _places(header, side, spare), len(sides) > 1) for side in sides]
    return Layout(places, named, vendors)


def _columns(header: list[str]) -> list[tuple[str, int, int]]:
    """The known columns. Each has its title, the sign of the side that it names, and its place."""
    columns = []
    for place, text in enumerate(header):
        title = re.sub(r"[(\[]?%[)\]]?", "", plain(text))
        if text.endswith(".1"):  # Pandas marks a title that comes a second time so.
            title = title[:-1]
        title, sign = _SIDED.get(title, (title, 0))
        if title in _FIELDS:
            columns.append((title, sign, place))
    return columns


def _places(
    header: list[str], columns: list[tuple[str, int, int]], spare: set[str]
) -> dict[str, int]:
    """Each field's place. Only the `spare` fields may have two plain titles."""
    order, chosen = list(_FIELDS), dict[str, int]()
    for title, _, place in sorted(columns, key=lambda column: order.index(column[0])):
        field = _FIELDS[title]
        if chosen.setdefault(field, place) != place and title in _PLAIN and field not in spare:
            first, second = (header[k] for k in sorted([chosen[field], place]))
            raise ValueError(
                f"the columns {first!r} and {second!r} both give the {field}; keep one"
            )
    return chosen


def _usable(header: list[str], places: dict[str, int], sided: bool) -> dict[str, int]:
    """The places without the quotes that cannot be used, or that better ones make needless."""
    unusable = set() if {"bid", "ask"} <= places.keys() else {"bid", "ask"}
    if not sided and not {"type", "symbol"} & places.keys():  # A price needs a type.
        unusable |= {"bid", "ask", "price", "last"}
    quoted = [field for field in QUOTED if field in places and field not in unusable]
    if not quoted:
        raise ValueError(f"{_NEEDS}, but the header {lacks(header, ['of such quotes'])}")
    usable = {field: k for field, k in places.items() if field not in {*unusable, "last"}}
    return usable | {"price": places["last"]} if quoted == ["last"] else usable
