"""A table in delimited text, a workbook or a DataFrame: its header and its rows."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kouext.files import delimited, workbook
from kouext.files.cells import Row, cell, failure
from kouext.files.sheet import UNCALCULATED
from kouext.files.text import decode, read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_ROWS = 1_000_000
_MEGABYTES = 1000
_SEPARATORS = ",;\t|"
_TITLE_LINES = 100
_NO_PART_OF_A_NAME = re.compile(r"[\s_\-.\u200b]|\((optional|(in )?years)\)")
_ENCODING_ADVICE = "name its encoding, as in --encoding cp1251, or save it as UTF-8"


@dataclass
class Table:
    separator: str  # It is empty unless the table is text.
    header: list[str]
    rows: list[Row]
    notice: str = ""  # It says if the encoding is in doubt.
    above: list[Row] = field(default_factory=list)  # These rows precede the header.

    def column(self, place: int) -> list[str]:
        return [row.cell(place) for row in self.rows]

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max(k for k, name in enumerate(self.header, 1) if name)

    @property
    def nameless(self) -> dict[int, str]:
        """The columns that hold something, but have no name, by their places."""
        filled = {k for row in self.rows for k, text in enumerate(row.cells) if text}
        places = [k for k, name in enumerate(self.header) if k in filled and not name]
        return {k: f"number {k + 1}" for k in places}


def plain(name: str) -> str:
    """A name without letter case, spaces and joining marks: `Spot 1` is `spot1`."""
    return _NO_PART_OF_A_NAME.sub("", name.casefold())


@dataclass(frozen=True)
class Titles:
    """What a header is known by. A name such as "expiry or maturity" is met by either."""

    required: Sequence[str]
    usual: Sequence[str]  # The titles of a full table help to find a faulty header.
    otherwise: "Titles | None" = None  # These are tried if no row has the required titles.
    needs: str = ""  # It says what a table needs, where a list of titles would be too long.


def read_table(
    source: "Path | DataFrame", titles: Titles, sheet: str | None, encoding: str | None
) -> Table:
    """The table whose header has the required titles. Rows without content are left out.

    A workbook is known by its content, and its first sheet is read if none is named. Only text
    has an `encoding`. A fault is a ValueError, without the file's name.
    """
    data = read_bytes(source, _MEGABYTES) if isinstance(source, Path) else b""
    if workbook.is_workbook(data):
        if not (found := workbook.read_sheet(data, sheet, MAX_ROWS + 1)):  # One is the header.
            raise _too_long()
        which, values = found
        try:
            return _typed_table(values, titles)
        except ValueError as error:
            hint = f" (this is {which}; --sheet names another)" if which else ""
            raise ValueError(f"{error}{hint}") from None
    if sheet is not None:
        raise ValueError(f"there is no sheet {sheet!r}, since this is not a workbook")
    if isinstance(source, Path):
        text, notice = decode(data, encoding, _ENCODING_ADVICE)
        del data
        table = _text_table(text, titles)
        table.notice = notice
        return table
    if (
        len(source) > MAX_ROWS
        and (source.notna() & ~source.isin([""])).any(axis=1).sum() > MAX_ROWS
    ):
        raise _too_long()
    filled = source.astype(object).where(source.notna(), "")
    return _typed_table(enumerate([source.columns, *filled.to_numpy()], 1), titles)


def _too_long() -> ValueError:
    return ValueError(f"a table may have at most {MAX_ROWS:,} rows; split it")


def _typed_table(values: Iterable[tuple[int, Iterable[Any]]], titles: Titles) -> Table:
    rows = [Row(number, list(map(cell, row))) for number, row in values]
    header, _, titles = _find_header(lambda: ((row, "") for row in rows[:_TITLE_LINES]), titles)
    table = _table("", header.cells, rows[rows.index(header) + 1 :], titles)
    table.above = rows[: rows.index(header)]
    return table


def _text_table(text: str, titles: Titles) -> Table:
    lines = [*itertools.islice(delimited.lines_of(text), _TITLE_LINES + delimited.ROW_LINES)]

    def candidates() -> Iterator[tuple[Row, str]]:
        for start in range(min(len(lines), _TITLE_LINES)):
            for separator in _SEPARATORS:
                yield next(delimited.records(lines, start, separator, len(titles.usual))), separator

    header, separator, titles = _find_header(candidates, titles)
    if delimited.has_more_rows(text, header.number - 1, separator, MAX_ROWS):
        raise _too_long()
    least = min(len(titles.usual), len(header.cells))
    records = delimited.records([*delimited.lines_of(text)], header.number - 1, separator, least)
    table = _table(separator, next(records).cells, records, titles)
    table.above = [*delimited.records(lines[: header.number - 1], 0, separator, least)]
    last_is_filled = plain(table.header[table.width - 1]) in titles.usual[1:]
    delimited.mark_long_rows(table.rows, separator, len(table.header), table.width, last_is_filled)
    return table


def _table(separator: str, header: list[str], records: Iterable[Row], titles: Titles) -> Table:
    rows = []
    # Few rows but a header hold the first letters of a title, and looking for those is quick.
    starts = re.compile("|".join(re.escape(x[:3]) for x in titles.required[0].split(" or ")))
    for row in records:
        if starts.search("".join(row.cells).lower()) and not _missing(row.cells, titles.required):
            if _names(row.cells) != _names(header):
                raise ValueError(
                    f"row {row.number} is a second header, with other columns than the first; "
                    "put each table in a file of its own"
                )
        elif any(row.cells):
            rows.append(row)
            if len(rows) > MAX_ROWS:
                raise _too_long()
    return Table(separator, header, rows)


def _names(cells: list[str]) -> dict[int, str]:
    return {k: plain(text) for k, text in enumerate(cells) if text}


def _missing(cells: list[str], wanted: Sequence[str]) -> list[str]:
    names = {plain(text) for text in cells if text}
    return [name for name in wanted if names.isdisjoint(name.split(" or "))]


def _find_header(
    candidates: Callable[[], Iterable[tuple[Row, str]]], titles: Titles
) -> tuple[Row, str, Titles]:
    """The first of the rows that has the required titles, its separator, and those titles."""
    usual = titles.usual
    fault = f"no header found; the table needs the columns {', '.join(usual)}"
    fewest = max(len(usual) - 1, min(len(usual), 2))  # One match may be chance.
    failed = ""  # If no row has the titles, this one may have been meant to.
    for row, separator in candidates():
        missing = _missing(row.cells, titles.required)
        if not missing and not row.fault:
            if why := failure(row):  # Any column could be meant, such as the quantity.
                raise ValueError(f"the header in {why}")
            return row, separator, titles
        if missing and (count := len(_missing(row.cells, usual))) < fewest:
            fewest, why = count, failure(row)
            fault = f"the header in {why or f'row {row.number} {lacks(row.cells, missing)}'}"
        failed = failed or failure(row)
    if titles.otherwise:
        return _find_header(candidates, titles.otherwise)
    if titles.needs:
        rows = (row.cells for row, _ in candidates())
        found = max(rows, key=lambda cells: sum(x[:1].isalpha() for x in cells), default=[])
        shown = ", ".join(repr(text) for text in found if text != UNCALCULATED)[:300]
        fault = (
            f"no header of a known layout found; {titles.needs}; its columns are {shown or 'none'}"
        )
    if failed and fault.startswith("no header"):
        fault += f"; {failed}"
    raise ValueError(fault)


def lacks(header: list[str], names: Iterable[str]) -> str:
    return f"has no column {', '.join(names)}; its columns are {', '.join(map(repr, header))[:300]}"


def with_named_index(frame: "DataFrame") -> "DataFrame":
    """The frame with a column for each named level of its index, which may hold a row's terms."""
    names = [x for x in frame.index.names if isinstance(x, str) and x not in frame.columns]
    return frame.assign(**{name: frame.index.get_level_values(name) for name in names})
