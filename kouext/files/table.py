"""A table in delimited text: its header, its separator, and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kouext.files.numerals import is_number

MAX_ROWS = 1_000_000
_SEPARATORS = ",;\t|"
_TITLE_LINES = 100
_ROW_LINES = 100  # For quoted cells with line breaks.


@dataclass(slots=True)
class Row:
    number: int  # As a spreadsheet shows it.
    cells: list[str]
    fault: str | None = None


@dataclass
class Table:
    separator: str
    header: list[str]
    rows: list[Row]

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max(k for k, name in enumerate(self.header, 1) if name)

    @property
    def nameless(self) -> list[str]:
        """The columns that hold something, but have no name."""
        return [
            f"number {k + 1}"
            for k, name in enumerate(self.header)
            if not name and any(any(row.cells[k : k + 1]) for row in self.rows)
        ]


def plain(name: str) -> str:
    """A name without letter case, spaces and joining marks: `Spot 1` is `spot1`."""
    return re.sub(r"[\s_\-.\u200b]|\((optional|(in )?years)\)", "", name.casefold())


def read_table(text: str, required: Sequence[str]) -> Table:
    """The table whose header has the `required` names. Rows without content are left out."""
    lines = text.split("\n")
    start, separator = _find_header(lines, required)
    records = _records(lines, start, separator, len(required))
    header, rows = next(records).cells, []
    for row in records:
        if not _missing(row.cells, required):
            if _names(row.cells) != _names(header):
                raise ValueError(
                    f"row {row.number} is a second header, with other columns than the first; "
                    "put each table in a file of its own"
                )
        elif any(row.cells):
            rows.append(row)
            if len(rows) > MAX_ROWS:
                raise ValueError(f"a book may have at most {MAX_ROWS:,} rows; split it")
    table = Table(separator, header, rows)
    _mark_long_rows(table, required)
    return table


def _names(cells: list[str]) -> dict[int, str]:
    return {k: plain(cell) for k, cell in enumerate(cells) if cell}


def _missing(cells: list[str], required: Sequence[str]) -> list[str]:
    names = set(map(plain, cells))
    return [name for name in required if name not in names]


def _find_header(lines: list[str], required: Sequence[str]) -> tuple[int, str]:
    fault = f"no header found; the table needs the columns {', '.join(required)}"
    fewest = len(required) - 1
    for start in range(min(len(lines), _TITLE_LINES)):
        for separator in _SEPARATORS:
            row = next(_records(lines, start, separator, len(required)))
            missing = _missing(row.cells, required)
            if not missing and not row.fault:
                return start, separator
            if missing and len(missing) < fewest:
                fewest = len(missing)
                fault = (
                    f"the header in row {row.number} has no column {', '.join(missing)}; "
                    f"its columns are {', '.join(map(repr, row.cells))[:300]}"
                )
    raise ValueError(fault)


def _records(lines: list[str], at: int, separator: str, least: int) -> Iterator[Row]:
    """The rows from line `at` on. A full one has at least `least` cells."""
    number = at
    while at < len(lines):
        number += 1
        cells, used, fault = lines[at].split(separator), 1, None
        if '"' in lines[at]:
            # The reader reaches the added line only if a quote is still open.
            window = [*lines[at : at + _ROW_LINES], ""]
            reader = csv.reader(
                (line + "\n" for line in window), delimiter=separator, skipinitialspace=True
            )
            try:
                quoted = next(reader)
                # An open quote must not swallow the rows up to the next quote.
                first, *more = (line.split(separator) for line in window[: reader.line_num])
                full = (len(first) >= least) + sum(
                    len(other) >= least and sum(is_number(x.strip('" ')) for x in other) > 1
                    for other in more
                )
                if reader.line_num == len(window) or full > 1:
                    fault = 'a quote (") is not closed on its line; close or remove it'
                else:
                    cells, used = quoted, reader.line_num
            except csv.Error as error:
                fault = f"a quoted cell cannot be read: {error}"
        yield Row(number, [cell.replace("\u200b", "").strip() for cell in cells], fault)
        at += used


def _mark_long_rows(table: Table, required: Sequence[str]) -> None:
    """Give a fault to each row whose cells may have been pushed into the wrong columns."""
    named = table.width
    counts = Counter(len(row.cells) for row in table.rows)
    usual = max(counts, key=counts.__getitem__, default=0)
    # In plain CSV an unquoted 0,5 makes two cells, and pushes an empty last cell over the edge.
    padding_is_safe = (
        table.separator != ","
        or plain(table.header[named - 1]) in required[1:]
        or (len(counts) == 1 and not all(_may_be_split(row.cells) for row in table.rows))
    )
    for row in table.rows:
        count = len(row.cells)
        if row.fault or count <= named:
            continue
        pushed = table.separator == "," and is_number(row.cells[named])
        if count == usual == len(table.header) and not pushed:
            continue
        if any(row.cells[named:]) or not padding_is_safe:
            row.fault = (
                f"it has {count} cells, but the header has {named}; remove the rest, or quote "
                f"each cell with a {table.separator!r}"
            )


def _may_be_split(cells: list[str]) -> bool:
    return bool(re.search(r"(^|,)[^\w,]?\d+,\d", ",".join(cells)))
