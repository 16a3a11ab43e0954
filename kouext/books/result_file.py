"""Writes the result of a book, as CSV or as a workbook."""

import csv
import math
from pathlib import Path
from types import SimpleNamespace

from kouext.books.result_table import ResultTable
from kouext.books.result_workbook import workbook
from kouext.files.numerals import is_number
from kouext.files.text import output


def write_result(path: Path | None, table: ResultTable) -> None:
    """Writes a workbook if the name ends in .xlsx, and else CSV. None is standard output."""
    with output(path) as file:
        if path and path.suffix.lower() == ".xlsx":
            file.buffer.write(workbook(table))
        else:
            # The writer quotes a carriage return only if its own line end has one.
            lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
            writer = csv.writer(lines, lineterminator="\r\n")
            writer.writerow(map(_csv_cell, table.header))
            for name, *cells in table.rows():
                writer.writerow([_as_text(str(name)), *map(_csv_cell, cells)])


def _csv_cell(cell: str | float) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(cell)
    return cell if cell.startswith(("+", "-")) and is_number(cell) else _as_text(cell)


def _as_text(cell: str) -> str:
    """A cell that no spreadsheet runs as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell
