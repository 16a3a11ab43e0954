"""The listed options of one asset on one day, from the columns of its table."""

import contextlib
import datetime
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext.chains import symbols
from kouext.chains.columns import Columns
from kouext.chains.layouts import TITLES
from kouext.chains.market import OPTION, drop, is_kept
from kouext.chains.quoted import read_quotes
from kouext.files.date_column import DateColumn, is_date
from kouext.files.notation import Notation
from kouext.files.table import plain, read_table
from kouext.files.toml_file import time_of
from kouext.inputs import typed

if TYPE_CHECKING:
    from pandas import DataFrame

_TENOR = re.compile(r"\d+ ?[dwmy]", re.IGNORECASE)
_NOT_STANDARD = "1", "E"  # OptionMetrics flags special settlements and expiries so.
_SIGNS = {"call": 1, "put": -1}
_TYPES = {"ce": 1, "pe": -1, "ca": 1, "pa": -1, "calls": 1, "puts": -1}  # The first four are NSE's.
_STYLES = {"a": "american", "american": "american", "e": "european", "european": "european"}
_FRIDAY = 4


class Listing:
    """The `options`, and the `spot`, `today` and `name` that are given or stated.

    `usual_day` serves if the day is neither. Messages and `notices` name the command's flags.
    """

    def __init__(
        self,
        source: "Path | DataFrame",
        notation: Notation,
        *,
        spot: float | None,
        today: datetime.date | None,
        expiry: datetime.date | float | None,
        name: str | None = None,
        usual_day: datetime.date | None = None,
    ) -> None:
        table = read_table(source, TITLES, notation.sheet, notation.encoding)
        self._columns = columns = Columns(table, notation.mark)
        self._order, self.notices = notation.order, columns.notices
        self.options = np.zeros(len(columns.rows), OPTION)
        self.options["row"] = columns.rows
        self._symbols = [*map(symbols.symbol, columns.texts("symbol"))]
        last, stamp = symbols.heading(table.above)
        self.name = self._choose_asset(name)
        self._read_signs()
        self.stated_day = self._choose_day(today, stamp)
        self.today = self.stated_day or usual_day
        self.spot = spot or self._stated_spot(last)
        self._read_maturities(expiry)
        self._read_strikes()
        read_quotes(columns, self.options)
        texts = np.array(columns.texts("exercise"), object)[is_kept(self.options)]
        styles = {_STYLES.get(text.lower()) for text in set(texts)} - {None}
        self.styles = sorted(map(str, styles))  # The kinds of exercise that the rows state.

    def _choose_asset(self, name: str | None) -> str | None:
        """Keep the standard contracts on one asset, and return its name."""
        options, assets = self.options, self._assets()
        found = sorted(set(assets) - {""})
        if len(found) > 1:
            if name not in found:
                raise ValueError(
                    f"the table holds options on {', '.join(found):.100}; keep the rows of one "
                    "asset, or choose it with read_chain(..., name=)"
                )
            drop(options, np.array(assets) != name, "another asset")
        # The roots are numbered from the shortest on.
        roots = [x.root if x else "" for x in self._symbols]
        distinct = sorted(set(roots), key=lambda root: (len(root), root))
        places = {root: k for k, root in enumerate(distinct)}
        options["root"] = [places[root] for root in roots]
        adjusted = np.array([symbols.stem(x) in places.keys() - {x} for x in distinct], bool)
        flagged = np.isin(np.array(self._columns.texts("adjusted"), object), _NOT_STANDARD)
        drop(options, adjusted[options["root"]] | flagged, "adjusted contract")
        names = [*map(symbols.stem, distinct), *found]
        return name or next((x for x in names if x and not x.isdigit()), None)

    def _assets(self) -> list[str]:
        """What tells each option's asset from the others, as far as the table has it."""
        if "asset" in self._columns:
            return self._columns.texts("asset")
        if any(self._symbols):
            # A root belongs to the shortest one with which it begins, as SPXW does to SPX.
            roots = {x.root for x in self._symbols if x}
            stems = sorted(map(symbols.stem, roots), key=len)
            owners = {root: next(filter(root.startswith, stems)) for root in roots}
            return [owners[x.root] if x else "" for x in self._symbols]
        # Symbols that hardly repeat name the contracts, in a form that is not known.
        texts = self._columns.texts("symbol")
        return texts if 2 * len(set(texts)) <= len(texts) else []

    def _read_signs(self) -> None:
        columns, options = self._columns, self.options
        if len(columns.layout.sides) > 1:
            options["sign"] = np.repeat([1, -1], len(options) // 2)
        elif "type" in columns:
            options["sign"] = columns.each("type", _sign)
        else:
            options["sign"] = [found.sign if found else 0 for found in self._symbols]

    def _choose_day(
        self, today: datetime.date | None, stamp: datetime.date | None
    ) -> datetime.date | None:
        """Keep the rows of one day, and return it if it is known."""
        columns, texts = self._columns, self._columns.texts("day")
        dates, distinct = DateColumn(texts, self._order, today), {*filter(is_date, set(texts))}
        if len(distinct) > 1:
            terms = [*zip(*map(columns.texts, ("expiry", "strike", "type", "symbol")), strict=True)]
            # Unless an option comes at several times, the dates may be those of the last trades.
            if len(set(terms)) < len(set(zip(terms, texts, strict=True))):
                days = columns.each("day", dates.read)
                if len(set(days)) > 1:
                    if today not in days:
                        raise ValueError(
                            f"the table holds the days from {min(days)} to {max(days)}; choose "
                            "one of them with --today"
                        )
                    drop(self.options, np.array(days) != today, "another day")
        if today or not stamp:
            with contextlib.suppress(ValueError):  # If the day is needed, the user is asked for it.
                (stated,) = {*map(dates.read, distinct)}
                return today or stated
            return today
        if (past := stamp.weekday() - _FRIDAY) > 0:
            friday = stamp - datetime.timedelta(past)
            self.notices.append(
                f"the file was saved on a weekend, {stamp}, so its quotes are taken as those of "
                f"Friday, {friday}"
            )
            return friday
        return stamp

    def _stated_spot(self, last: float | None) -> float:
        stated = self._columns.numbers("spot", is_kept(self.options))
        if (stated > 0).any():
            return float(np.median(stated[stated > 0]))
        if not last or last < 0:
            raise ValueError("the table does not state the price of the underlying; pass --spot")
        return last

    def _read_maturities(self, expiry: datetime.date | float | None) -> None:
        columns, options = self._columns, self.options
        dates = DateColumn(columns.texts("expiry"), self._order, self.today)
        self.notices.append(dates.note)

        def years(text: str) -> float:
            if _TENOR.fullmatch(text):
                raise ValueError(f"{text!r} is a tenor; write a date, or years such as 0.25 for 3M")
            return self._years(dates.read(text) if is_date(text) else columns.numerals.read(text))

        if "expiry" in columns:
            options["maturity"] = columns.each("expiry", years)
        elif "strike" in columns and not any(self._symbols):
            if expiry is None:
                raise ValueError("the table has no column expiry; if all share one, pass --expiry")
            options["maturity"] = self._years(expiry)
        else:
            texts = self._from_symbols("expiry")
            known = {text: years(text) for text in set(texts)}
            options["maturity"] = [known[text] for text in texts]
        if expiry is not None and (options["maturity"] != self._years(expiry)).any():
            raise ValueError("the table states its expiries itself; leave out --expiry")
        drop(options, options["maturity"] <= 0, "expired")

    def _years(self, given: datetime.date | float) -> float:
        today = self.today
        years = time_of(given, "the expiry", today) if isinstance(given, datetime.date) else given
        if (notice := typed.doubtful_maturity(given)) not in self.notices:
            self.notices.append(notice)
        return typed.maturity(given, today) if years > 0 else years

    def _from_symbols(self, field: str) -> list[Any]:
        if None in self._symbols:
            k = self._symbols.index(None)
            text = self._columns.texts("symbol")[k]
            why = f"{text!r:.60} is no symbol such as SPX270319C04500000"
            raise self._columns.fault(k, "symbol", f"{why}, and there is no column {field}")
        return [getattr(found, field) for found in self._symbols]

    def _read_strikes(self) -> None:
        columns = self._columns
        if "strike" in columns:
            strikes = columns.numbers("strike", True)
        else:
            strikes = np.array(self._from_symbols("strike"))
        for k in np.flatnonzero(~((strikes > 0) & (strikes < math.inf)))[:1].tolist():
            columns.each(
                "strike", lambda x: check.positive("strike", columns.numerals.read(x)), [k]
            )
        # OptionMetrics counts in thousandths, but extracts with its titles may not.
        kept = strikes[is_kept(self.options)]
        middle = np.median(kept) if len(kept) else 0
        if plain(columns.title("strike")) == "strikeprice" and middle > math.sqrt(1000) * self.spot:
            self.notices.append(
                f"reading the strikes in thousandths, {middle:.10g} as {middle / 1000:.10g}"
            )
            strikes = strikes / 1000
        self.options["strike"] = strikes


def _sign(text: str) -> int:
    return _TYPES.get(text.lower()) or (_SIGNS[typed.choice(text, _SIGNS)] if text else 0)
