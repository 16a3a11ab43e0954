"""The cells of a chain's table as arrays, with an entry for each option."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.chains.layouts import QUOTED, layout_of
from kouext.chains.symbols import symbol
from kouext.files.cells import NOTHING, Row, calculated
from kouext.files.numerals import Numerals, is_number
from kouext.files.sheet import UNCALCULATED
from kouext.files.table import Table

_BLANK = frozenset([*NOTHING, "nan", "null", "--", "#n/a"])
_NUMERIC = "expiry", "strike", "spot", *QUOTED
_NOT_PLAIN = re.compile(r"[^0-9.\n]")


class Columns:
    """With calls and puts side by side, the entries of all calls precede those of the puts."""

    def __init__(self, table: Table, mark: str | None) -> None:
        self.layout, self._header = layout_of(table.header), table.header
        self._places = self.layout.sides[0]
        remarks = {row.number for row in table.rows if self._is_remark(row)}
        self._rows = [row for row in table.rows if row.number not in remarks]
        for row in self._rows:
            if row.fault:
                raise ValueError(f"row {row.number}: {row.fault}")
        self.rows = np.tile(np.array([x.number for x in self._rows], int), len(self.layout.sides))
        self._texts: dict[str, list[str]] = {}
        self.symbols = [*map(symbol, self.texts("symbol"))]
        numbers = [self.texts(field) for field in _NUMERIC if field in self]
        if table.separator == "," and not any("," in "".join(texts) for texts in numbers):
            mark = mark or "."  # This is what `learn` would find, in a small part of the time.
        by_row = map(list, zip(*numbers, strict=True))
        self.numerals = Numerals(mark) if mark else Numerals.learn(by_row, table.separator)
        self.notices = [table.notice, self.numerals.note]
        used = self._places.values()
        others = [repr(x) for k, x in enumerate(table.header) if x and k not in used]
        if others and not self.layout.vendors:
            self.notices.append(f"ignoring the columns {', '.join(others)}")
        if remarks:
            shown = ", ".join(map(str, sorted(remarks)))
            self.notices.append(f"skipping the rows {shown:.60}, which hold no options")

    def __contains__(self, field: str) -> bool:
        return field in self._places

    def title(self, field: str) -> str:
        return self._header[self._places[field]] if field in self else ""

    def texts(self, field: str) -> list[str]:
        """The cells, which are empty where they hold no value or the column is missing."""
        if field not in self._texts:
            texts: list[str] = []
            for side in self.layout.sides:
                k = side.get(field)
                texts += [""] * len(self._rows) if k is None else self._cells(k)
            blank = {text for text in set(texts) if text and text.lower() in _BLANK}
            self._texts[field] = ["" if x in blank else x for x in texts] if blank else texts
        return self._texts[field]

    def filled(self, field: str) -> Any:
        return np.fromiter(map(bool, self.texts(field)), bool, len(self.rows))

    def numbers(self, field: str, where: Any) -> Array:
        """The numbers at those entries. The others, and empty cells, are NaN."""
        values = np.full(len(self.rows), math.nan)
        entries = np.flatnonzero(where & self.filled(field))
        every = self.texts(field)
        texts = [every[k] for k in entries.tolist()]
        try:
            if self.numerals.mark != "." or _NOT_PLAIN.search("\n".join(texts)):
                raise ValueError
            values[entries] = [*map(float, texts)]
        except ValueError:
            values[entries] = self.each(field, self.numerals.read, entries.tolist())
        return values

    def each(
        self, field: str, read: Callable[[str], Any], entries: Sequence[int] | None = None
    ) -> list[Any]:
        """What `read` makes of the cells. It sees each text once, and its faults get their row."""
        texts, known, values = self.texts(field), dict[tuple[type, str], Any](), []
        for k in range(len(texts)) if entries is None else entries:
            key = type(texts[k]), texts[k]  # A workbook's number 1.234 differs from that text.
            if key not in known:
                try:
                    known[key] = read(calculated(texts[k]))
                except ValueError as error:
                    raise self.fault(k, field, str(error)) from None
            values.append(known[key])
        return values

    def from_symbols(self, field: str) -> list[Any]:
        """What the symbols state in place of a column that is missing."""
        if None in self.symbols:
            k = self.symbols.index(None)
            why = f"{self.texts('symbol')[k]!r:.60} is no symbol such as SPX270319C04500000"
            raise self.fault(k, "symbol", f"{why}, and there is no column {field}")
        return [getattr(found, field) for found in self.symbols]

    def fault(self, entry: int, field: str, why: str) -> ValueError:
        place = self.layout.sides[entry // len(self._rows)].get(field)
        column = "" if place is None else f", column {self._header[place]}"
        return ValueError(f"row {self.rows[entry]}{column}: {why}")

    def _cells(self, place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in self._rows]

    def _is_remark(self, row: Row) -> bool:
        """Whether the row is no option, as one that names the source, or is a total."""
        if row.fault:
            return False
        if "total" in row.cell(self._places.get("expiry", 0)).lower():
            return True
        strike = row.cell(self._places["strike"]) if "strike" in self else ""
        if strike.replace(".", "").isdigit() or strike == UNCALCULATED:
            return False
        if "strike" in self and len(self.layout.sides) > 1:  # NSE's totals have only volumes.
            places = [side[x] for side in self.layout.sides for x in _NUMERIC if x in side]
            return not any(is_number(row.cell(k)) for k in places)
        return not any(map(is_number, row.cells))
