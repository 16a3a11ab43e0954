"""The rows of delimited text, where a stray quote or separator must spoil only its own row."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from kouext.files.cells import Row, cell
from kouext.files.numerals import is_number

ROW_LINES = 100  # A row may span this many lines, since quoted cells can hold line breaks.


def lines_of(text: str) -> Iterator[str]:
    """Each keeps its own line end, which within quotes is part of a cell's text."""
    return (found[0] for found in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))


def has_more_rows(text: str, at: int, separator: str, most: int) -> bool:
    """Whether more than `most` rows with content follow the header in line `at`.

    It keeps no row, so it is quick and needs no memory. A stray quote may hide rows from it.
    """
    if max(text.count("\n"), text.count("\r")) <= most:
        return False
    lines = itertools.islice(lines_of(text), at, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        header = next(reader)
        filled = (cells for cells in reader if cells != header and "".join(cells).strip())
        return any(itertools.islice(filled, most, None))
    except csv.Error:
        return False


def records(lines: list[str], at: int, separator: str, least: int) -> Iterator[Row]:
    """The rows from line `at` on. A full one has at least `least` cells."""
    number = at
    while at < len(lines):
        number += 1
        cells, used, fault = lines[at].split(separator), 1, None
        if '"' in lines[at]:
            # The reader reaches the added line only if a quote is still open.
            window = [*lines[at : at + ROW_LINES], "\n"]
            reader = csv.reader(window, delimiter=separator, skipinitialspace=True)
            try:
                quoted = next(reader)
                # An open quote must not swallow the rows up to the next quote.
                first, *more = (line.split(separator) for line in window[: reader.line_num])
                full = (len(first) >= least) + sum(
                    len(other) >= least and sum(is_number(x.strip('" \r\n')) for x in other) > 1
                    for other in more
                )
                if reader.line_num == len(window) or full > 1:
                    fault = "a quotation mark is not closed on its line; close or remove it"
                else:
                    cells, used = quoted, reader.line_num
            except csv.Error as error:
                fault = f"a quoted cell cannot be read: {error}"
        tidy: Any = cell if used > 1 or "\u200b" in lines[at] else str.strip  # That is faster.
        yield Row(number, list(map(tidy, cells)), fault)
        at += used


def mark_long_rows(
    rows: list[Row], separator: str, columns: int, named: int, last_is_filled: bool
) -> None:
    """Give a fault to each row whose cells may have been pushed into the wrong columns.

    The header has `columns` cells, and names only in the first `named`. `last_is_filled` says that
    the last of those is a column that trades seldom leave empty.
    """
    counts = Counter(len(row.cells) for row in rows)
    if max(counts, default=0) <= named:
        return
    usual = max(counts, key=counts.__getitem__)
    # In plain CSV an unquoted 0,5 makes two cells, and pushes an empty last cell over the edge.
    padding_is_safe = (
        separator != ","
        or last_is_filled
        or (len(counts) == 1 and not all(_may_be_split(row.cells) for row in rows))
    )
    for row in rows:
        count = len(row.cells)
        if row.fault or count <= named:
            continue
        pushed = separator == "," and is_number(row.cells[named])
        if count == usual == columns and not pushed:
            continue
        if any(row.cells[named:]) or not padding_is_safe:
            row.fault = (
                f"it has {count} cells, but the header has {named}; remove the rest, or quote "
                f"each cell with a {separator!r}"
            )


def _may_be_split(cells: list[str]) -> bool:
    return bool(re.search(r"(^|,)[^\w,]?\d+,\d", ",".join(cells)))
