"""A file of quotes: one listed option a row."""

import datetime
import math
import re
import statistics
from pathlib import Path

from kouext import _checks as check
from kouext.calibration.listed import Listed
from kouext.files.cells import NOTHING, Row, calculated
from kouext.files.date_column import DateColumn, is_date
from kouext.files.numerals import Numerals, is_number
from kouext.files.sheet import UNCALCULATED
from kouext.files.table import Table, Titles, plain, read_table
from kouext.files.text import check_encoding
from kouext.files.toml_file import time_of
from kouext.inputs import typed

_TITLES = {  # Each column may have any of these titles, as `plain` gives them.
    "expiry": ("expiry", "maturity", "expiration", "expirydate", "expirationdate"),
    "strike": ("strike", "strikeprice"),
    "type": ("type", "optiontype", "call/put", "put/call", "callput", "putcall", "c/p", "cp"),
    "bid": ("bid", "bidprice"),
    "ask": ("ask", "askprice", "offer"),
    "price": ("price",),
    "implied_vol": ("impliedvol", "impliedvolatility", "iv"),
}
_NAMES = {title: name for name, titles in _TITLES.items() for title in titles}
_QUOTED = ("bid", "ask", "price", "implied_vol")
_SIDED = re.compile(  # Such as "Put Bid", "c_iv", "ask_call", or the "bid.1" that pandas makes.
    r"(calls?|puts?|c|p)(bid|ask|price|last|iv|implied)|(bid|ask|price|iv|impliedvol)(call|put|1$)"
)
_TENOR = re.compile(r"\d+ ?[dwmy]", re.IGNORECASE)
_SIGNS = {"call": 1, "put": -1}
_BLANK = (*NOTHING, "nan", "null", "--", "#n/a")
_ZERO = 1e-4  # Some vendors write a volatility that they could not find as 0.00001.
# Bare volatilities are fractions if their median and their largest are at most these, and in per
# cent if their median and their least are above those. Single ones of 260% do occur.
_FRACTIONS, _PER_CENT = (1.5, 5), (5, 1)


def read_quotes(
    path: Path,
    today: datetime.date | None,
    mark: str | None,
    order: str | None,
    sheet: str | None,
    encoding: str | None = None,
) -> tuple[list[Listed], list[str]]:
    """The options, and notices of how they were read. A fault is a ValueError with the row."""
    required = [" or ".join(_TITLES[name]) for name in ("expiry", "strike")]
    table = read_table(
        path, Titles(required, required), sheet, check_encoding("encoding", encoding)
    )
    reader = _Reader(table, mark, order, today)
    return [reader.option(row, today) for row in reader.rows], [*filter(None, reader.notices)]


def _places(table: Table) -> dict[str, int]:
    titles = [re.sub(r"[(\[]?%[)\]]?", "", plain(title)) for title in table.header]
    names = [_NAMES.get(title) for title in titles]
    twice = [name for name in _TITLES if names.count(name) > 1]
    if any(map(_SIDED.match, titles)) or {"call", "put"} <= {*titles} or {*twice} & {*_QUOTED}:
        raise ValueError(
            "the header has calls and puts side by side, or a column of quotes twice; write "
            "one option a row, with call or put in a column named type"
        )
    if twice:
        same = [repr(x) for x, name in zip(table.header, names, strict=True) if name == twice[0]]
        raise ValueError(f"the columns {' and '.join(same)} both give the {twice[0]}; keep one")
    places = {name: k for k, name in enumerate(names) if name}
    # A volatility needs no type, but a price does.
    unusable = {"bid", "ask"} if not {"bid", "ask"} <= places.keys() else set()
    unusable |= {"bid", "ask", "price"} if "type" not in places else set()
    if places.keys() & {*_QUOTED} <= unusable:
        raise ValueError(
            "the table needs the column implied_vol, or type with price or with bid and ask; its "
            f"columns are {', '.join(map(repr, table.header))[:300]}"
        )
    return {name: k for name, k in places.items() if name not in unusable}


class _Reader:
    def __init__(
        self, table: Table, mark: str | None, order: str | None, today: datetime.date | None
    ) -> None:
        self._header, self._places = table.header, _places(table)
        self._column = ""  # A message names this column, which was read last.
        remarks = {row.number for row in table.rows if not row.fault and self._is_remark(row)}
        self.rows = [row for row in table.rows if row.number not in remarks]
        numbers = ([self._text(row, name) for name in self._places] for row in self.rows)
        self._numerals = Numerals(mark) if mark else Numerals.learn(numbers, table.separator)
        self._dates = DateColumn((self._text(row, "expiry") for row in self.rows), order, today)
        self.notices = [table.notice, self._numerals.note, self._dates.note]
        used = self._places.values()
        if others := [repr(x) for k, x in enumerate(table.header) if x and k not in used]:
            self.notices.append(f"ignoring the columns {', '.join(others)}")
        if remarks:
            shown = ", ".join(map(str, sorted(remarks)))
            self.notices.append(f"passing over the rows {shown:.60}, which are no options")
        if any(text.lower() == "american" for row in self.rows for text in row.cells):
            self.notices.append("reading all options as European, though some are American")
        self._unit = self._volatility_unit()

    def option(self, row: Row, today: datetime.date | None) -> Listed:
        self._column = ""
        try:
            if row.fault:
                raise ValueError(row.fault)
            for name in "expiry", "strike", "type":
                calculated(self._text(row, name))
            maturity = self._maturity(row, today)
            strike = check.positive("strike", self._numerals.read(self._text(row, "strike")))
            option = Listed(row.number, *maturity, strike, self._sign(row))
            if option.maturity <= 0:
                return option._replace(dropped="expired")
            return self._quoted(row, option)
        except ValueError as error:
            raise self._fault(row, error) from None

    def _is_remark(self, row: Row) -> bool:
        """Whether the row has no number, as one that names the source, or is a total."""
        total = "total" in self._text(row, "expiry").lower()
        formula = self._text(row, "strike") == UNCALCULATED
        return total or not (formula or any(map(is_number, row.cells)))

    def _is_priced(self, row: Row) -> bool:
        return any(self._text(row, name) for name in ("bid", "ask", "price"))

    def _sign(self, row: Row) -> int:
        priced, kind = self._is_priced(row), self._text(row, "type")
        return _SIGNS[typed.choice(kind, _SIGNS)] if kind or priced else 0

    def _maturity(self, row: Row, today: datetime.date | None) -> tuple[str, float]:
        text = self._text(row, "expiry")
        if _TENOR.fullmatch(text):
            raise ValueError(f"{text!r} is a tenor; write a date, or years such as 0.25 for 3M")
        given = self._dates.read(text) if is_date(text) else self._numerals.read(text)
        years = time_of(given, "the expiry", today) if isinstance(given, datetime.date) else given
        if (notice := typed.doubtful_maturity(given)) and notice not in self.notices:
            self.notices.append(notice)
        label = str(given) if isinstance(given, datetime.date) else f"{given:.6g}"
        return label, typed.maturity(given, today) if years > 0 else years

    def _quoted(self, row: Row, option: Listed) -> Listed:
        """The option with the row's bid and ask, or else its price, or else its volatility."""
        if self._text(row, "bid") or self._text(row, "ask"):
            bid, ask = self._number(row, "bid"), self._number(row, "ask")
            why = "no bid" if not bid > 0 else "" if ask >= bid else "no ask, or one below the bid"
            return option._replace(price=(bid + ask) / 2, dropped=why)
        if self._text(row, "price"):
            return option._replace(price=self._number(row, "price"))
        if not (text := self._text(row, "implied_vol")):
            return option._replace(dropped="no bid" if "bid" in self._places else "no quote")
        value = self._numerals.read(text.removesuffix("%").rstrip())
        value = check.nonnegative("the volatility", value) / (100 if "%" in text else self._unit)
        return option._replace(
            volatility=value, dropped="" if value > _ZERO else "a volatility of 0"
        )

    def _volatility_unit(self) -> int:
        """100 if the volatilities without a per cent sign are plainly in per cent, or else 1."""
        bare = []
        for row in self.rows:
            if row.fault or "%" in self._text(row, "implied_vol"):
                continue
            try:
                if not self._is_priced(row):
                    bare.append((self._number(row, "implied_vol"), row.number))
            except ValueError as error:
                raise self._fault(row, error) from None
        bare = sorted(entry for entry in bare if entry[0] > _ZERO)
        if not bare:
            return 1
        middle = statistics.median(value for value, _ in bare)
        if middle <= _FRACTIONS[0] and bare[-1][0] <= _FRACTIONS[1]:
            return 1
        titled = "%" in self._header[self._places["implied_vol"]] and middle > _FRACTIONS[0]
        if (titled or middle > _PER_CENT[0]) and bare[0][0] > _PER_CENT[1]:
            self.notices.append(f"reading the volatilities in per cent, {middle:g} as {middle:g}%")
            return 100
        value, number = bare[0] if middle > _PER_CENT[0] else bare[-1]
        raise ValueError(
            f"row {number}, column implied_vol: {value:g} may be {value:g}% or {100 * value:g}%, "
            f"where the column's median is {middle:g}; write it with a per cent sign"
        )

    def _text(self, row: Row, name: str) -> str:
        if name not in self._places:
            return ""
        self._column, text = name, row.cell(self._places[name])
        return "" if text.lower() in _BLANK else text

    def _number(self, row: Row, name: str) -> float:
        text = calculated(self._text(row, name))
        return self._numerals.read(text) if text else math.nan

    def _fault(self, row: Row, error: ValueError) -> ValueError:
        column = f", column {self._header[self._places[self._column]]}" if self._column else ""
        return ValueError(f"row {row.number}{column}: {error}")
