"""The listed options of one asset on one day, from the columns of its table."""

import contextlib
import datetime
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext.chains import symbols
from kouext.chains.columns import Columns
from kouext.chains.expiries import maturities
from kouext.chains.heading import Heading
from kouext.chains.layouts import TITLES
from kouext.chains.market import OPTION, drop, is_kept
from kouext.chains.quoted import read_quotes
from kouext.files.date_column import DateColumn, is_date
from kouext.files.notation import Notation
from kouext.files.numerals import is_number
from kouext.files.table import plain, read_table
from kouext.inputs import typed

if TYPE_CHECKING:
    from pandas import DataFrame

_FLAGS = "1", "1.0", "E"  # OptionMetrics marks a special settlement or expiry so.
_SIGNS = {"call": 1, "put": -1}
_TYPES = {"ce": 1, "pe": -1, "ca": 1, "pa": -1, "calls": 1, "puts": -1}  # The first four are NSE's.
_STYLES = {"a": "american", "american": "american", "e": "european", "european": "european"}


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
        heading = Heading.of(table.above)
        self.name = self._choose_asset(name)
        self._read_signs()
        self.stated_day = self._choose_day(today, heading)
        self.today = self.stated_day or usual_day
        self.spot = spot or self._stated_spot(heading.spot)
        self.options["maturity"] = maturities(columns, self._order, self.today, expiry)
        drop(self.options, self.options["maturity"] <= 0, "expired")
        if heading.stamp and self.stated_day and not today:
            self._note_old_download()
        self._read_strikes()
        read_quotes(columns, self.options)
        texts = np.array(columns.texts("exercise"), object)[is_kept(self.options)]
        styles = {_STYLES.get(text.lower()) for text in set(texts)} - {None}
        self.styles = sorted(map(str, styles))  # The kinds of exercise that the rows state.

    def _choose_asset(self, name: str | None) -> str | None:
        """Keep the standard contracts on one asset, and return its name."""
        options = self.options
        roots = [x.root if x else "" for x in self._columns.symbols]
        distinct = sorted(set(roots), key=lambda root: (len(root), root))
        places = {root: k for k, root in enumerate(distinct)}
        numbers = np.array([places[root] for root in roots], int)
        # The roots are numbered from the shortest on, and one that settles at the open comes first.
        options["root"] = 2 * numbers + ~self._flagged("settles_at_open")
        changed = symbols.adjusted({*distinct} - {""})
        assets = self._assets(roots, changed)
        found = sorted(set(assets) - {""})
        if len(found) > 1:
            if name not in found:
                raise ValueError(
                    f"the table holds options on {', '.join(found):.100}; keep the rows of one "
                    "asset, or choose it with read_chain(..., name=)"
                )
            drop(options, np.array(assets) != name, "another asset")
        adjusted = np.array([root in changed for root in distinct], bool)[numbers]
        drop(options, adjusted | self._flagged("adjusted"), "adjusted contract")
        names = [*(symbols.stem(x) for x in distinct if x not in changed), *found]
        return name or next((x for x in names if x and not is_number(x)), None)

    def _flagged(self, field: str) -> Any:
        return np.isin(np.array(self._columns.texts(field), object), _FLAGS)

    def _assets(self, roots: list[str], adjusted: set[str]) -> list[str]:
        """What tells each option's asset from the others, as far as the table has it."""
        if "asset" in self._columns:
            return self._columns.texts("asset")
        if any(roots):
            owners = symbols.owners({*roots} - {"", *adjusted})
            return [owners.get(root, "") for root in roots]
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
            options["sign"] = [found.sign if found else 0 for found in self._columns.symbols]

    def _choose_day(self, today: datetime.date | None, heading: Heading) -> datetime.date | None:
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
        if not today:
            today, notice = heading.trading_day(self._order)
            self.notices.append(notice)
        with contextlib.suppress(ValueError):  # If the day is needed, the user is asked for it.
            (stated,) = {*map(dates.read, distinct)}
            return today or stated
        return today

    def _stated_spot(self, last: float | None) -> float:
        stated = self._columns.numbers("spot", is_kept(self.options))
        if (stated > 0).any():
            return float(np.median(stated[stated > 0]))
        if not last or last < 0:
            raise ValueError("the table does not state the price of the underlying; pass --spot")
        return last

    def _note_old_download(self) -> None:
        """A download before the open, or on a holiday, may still hold the last session's chain."""
        past = self.options["maturity"][self.options["maturity"] < 0]
        if self.today and len(past):
            last = self.today + datetime.timedelta(round(365 * past.max()))
            self.notices.append(
                f"the file still lists options that expired on {last}; if it was saved before the "
                f"market opened on {self.today}, pass the last trading day as --today"
            )

    def _read_strikes(self) -> None:
        columns = self._columns
        if "strike" in columns:
            strikes = columns.numbers("strike", True)
        else:
            strikes = np.array(columns.from_symbols("strike"))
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
