"""The result of a book: its columns, and how it is written as CSV or as a workbook."""

import csv
import datetime
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from kouext.books.batches import Result
from kouext.books.book_file import Book, Line
from kouext.engines import results
from kouext.files.cells import Day, Number
from kouext.files.numerals import is_number
from kouext.files.text import output
from kouext.pricing.sensitivities import tabulated

NUMBERS = {
    "value": results.VALUE,
    "error": results.ERROR,
    "delta1": results.DELTA1,
    "delta2": results.DELTA2,
    "gamma11": results.GAMMA11,
    "gamma22": results.GAMMA22,
    "gamma12": results.GAMMA12,
    "theta": results.THETA,
}
_CREATED = datetime.datetime(2000, 1, 1)  # A fixed date gives equal results equal bytes.

Cells = list[str | float]  # NaN stands for a number that is not there.


def result_table(book: Book, risk: bool, keep: bool) -> tuple[list[str], Iterator[Cells]]:
    """The header and the rows, with sensitivities if `risk`, and the book's columns if `keep`."""
    models = dict.fromkeys(line.trade.model for line in book.lines if line.trade and risk)
    paths = {model: tabulated(model) for model in models}
    every_path = list(dict.fromkeys(path for own in paths.values() for path in own))
    results = [*NUMBERS, "message", *every_path]
    kept: dict[str, int] = {}
    for k, title in [*book.titles.items()][: None if keep else 1]:
        while title in kept or title in results:
            title = f"book.{title}"
        kept[title] = k

    def row(line: Line) -> Cells:
        cells: dict[str, str | float] = {"message": line.message}
        if line.trade and line.result:
            cells |= _numbers(line.result, line.quantity, paths.get(line.trade.model, []))
        own = [line.cells[k] if k < len(line.cells) else "" for k in kept.values()]
        return [*own, *(cells.get(name, math.nan) for name in results)]

    return [*kept, *results], map(row, book.lines)


def _numbers(result: Result, quantity: float, paths: list[str]) -> dict[str, float]:
    unit = {name: result.row[k] for name, k in NUMBERS.items()}
    if result.sensitivities is not None:
        unit |= zip(paths, result.sensitivities, strict=True)
    numbers = {name: float(x) * quantity + 0.0 for name, x in unit.items()}  # No -0.0.
    return numbers | {"error": abs(numbers["error"])}


def write_result(path: Path | None, header: list[str], rows: Iterable[Cells]) -> None:
    """Writes a workbook if the name ends in .xlsx, and else CSV. None is standard output."""
    with output(path) as file:
        if path and path.suffix.lower() == ".xlsx":
            file.buffer.write(_workbook(header, rows))
        else:
            # The writer quotes a carriage return only if its own line end has one.
            lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
            writer = csv.writer(lines, lineterminator="\r\n")
            writer.writerow(map(_csv_cell, header))
            for name, *cells in rows:
                writer.writerow([_as_text(str(name)), *map(_csv_cell, cells)])


def _csv_cell(cell: str | float) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(cell)
    return cell if cell.startswith(("+", "-")) and is_number(cell) else _as_text(cell)


def _as_text(cell: str) -> str:
    """A cell that no spreadsheet runs as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell


def _workbook(header: list[str], rows: Iterable[Cells]) -> bytes:
    import xlsxwriter

    data = io.BytesIO()
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
    with xlsxwriter.Workbook(data, options) as book:
        book.set_properties({"created": _CREATED})
        sheet = book.add_worksheet("prices")
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, len(header) - 1, 13)  # This is wide enough for a date.
        for column, title in enumerate(header):
            _write(sheet, 0, column, title)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells):
                _write(sheet, row, column, cell)
    return data.getvalue()


def _write(sheet: Any, row: int, column: int, cell: str | float) -> None:
    if isinstance(cell, float | Number):
        if math.isfinite(float(cell)):
            sheet.write_number(row, column, float(cell))
    elif isinstance(cell, Day):
        sheet.write_datetime(row, column, datetime.datetime.fromisoformat(cell))
    elif cell.startswith("<r>"):  # XlsxWriter would take it for its own XML, unless it is in parts.
        sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
    elif cell:
        sheet.write_string(row, column, cell)
