"""The result of a book as a workbook that both a trader and a program can read.

The first sheet has the same cells as the CSV result. All that helps the eye is formatting, or lies
on the second sheet, so a program that reads the first by its titles or adds up a column is right.
"""

import datetime
import io
import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from kouext.books.result_table import ResultTable
from kouext.files.cells import Day, Number

_CREATED = datetime.datetime(2000, 1, 1)  # A fixed date gives equal results equal bytes.
_HEADING = {"bold": True, "bottom": 1, "bg_color": "#EEEEEE"}
_LEAST_WIDTH, _MOST_WIDTH = 11, 60  # These count letters. The least is wide enough for a date.
_DIGITS = 4  # A typical number of a column shows at least so many digits.
_LEAST_DECIMALS, _MOST_DECIMALS, _MOST_WHOLE_DIGITS = 2, 9, 15
_SCIENTIFIC, _ROUGH = "0.000E+00", "0.0E+00"


def workbook(table: ResultTable) -> bytes:
    import xlsxwriter

    data = io.BytesIO()
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
    with xlsxwriter.Workbook(data, options) as book:
        book.set_properties({"created": _CREATED})
        _prices(book, table)
        _totals(book, table)
    return data.getvalue()


def _prices(book: Any, table: ResultTable) -> None:
    sheet, assets = book.add_worksheet("prices"), table.assets()
    sheet.freeze_panes(1, 1)
    formats = []
    for column, (title, look) in enumerate(zip(table.header, _looks(table), strict=True)):
        (code, width), shown = look, f" ({assets[title][:_MOST_WIDTH]})" if title in assets else ""
        formats.append(book.add_format({"num_format": code}) if code else None)
        sheet.set_column(column, column, _width(max(width, len(title + shown))))
        # The format shows the assets' names after the title, which itself stays as it is.
        named = {"num_format": "@" + "".join(f"\\{letter}" for letter in shown)} if shown else {}
        heading = book.add_format(_HEADING | named | {"align": "right" if code else "left"})
        _write(sheet, 0, column, title, heading)
    for row, cells in enumerate(table.rows(), 1):
        for column, cell in enumerate(cells):
            _write(sheet, row, column, cell, formats[column])


def _totals(book: Any, table: ResultTable) -> None:
    sheet, totals = book.add_worksheet("totals"), table.totals()
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, 0, _width(max((len(total.label) for total in totals), default=0)))
    sheet.set_column(1, 2, 2 * _LEAST_WIDTH)
    for column, title in enumerate(("result", "total", "rows left out")):
        heading = book.add_format(_HEADING | {"align": "right" if column else "left"})
        _write(sheet, 0, column, title, heading)
    largest: dict[str, float] = defaultdict(float)
    for label, number, _ in totals:
        largest[_family(label)] = max(largest[_family(label)], abs(number))
    for row, (label, number, missing) in enumerate(totals, 1):
        code, _ = _number_format(label, np.array([largest[_family(label)]]))
        _write(sheet, row, 0, label)
        _write(sheet, row, 1, number, book.add_format({"num_format": code}))
        if missing:
            _write(sheet, row, 2, float(missing), book.add_format({"font_color": "red"}))


def _looks(table: ResultTable) -> list[tuple[str, int]]:
    """Each column's number format, which is empty for text, and the letters that it needs."""
    first = len(table.header) - len(table.results)
    numeric = [k for k, title in enumerate(table.results, first) if title != "message"]
    letters = {k: 0 for k in range(len(table.header)) if k not in numeric}
    sizes = np.zeros((len(table), len(table.header)), float)
    for own, cells in zip(sizes, table.rows(), strict=True):
        own[numeric] = [cells[k] for k in numeric]
        letters = {k: max(most, len(str(cells[k]))) for k, most in letters.items()}
    sizes = np.abs(np.nan_to_num(sizes, posinf=0, neginf=0))
    families = defaultdict(list)
    for k in numeric:
        families[_family(table.header[k])].append(k)
    looks = {k: ("", most) for k, most in letters.items()}
    for family, columns in families.items():
        looks |= dict.fromkeys(columns, _number_format(family, sizes[:, columns].max(axis=1)))
    return [looks[k] for k in range(len(table.header))]


def _family(title: str) -> str:
    """The buckets of one risk share their format, so that they can be compared at a glance."""
    return title.rpartition(" ")[0] if title.startswith("vega ") else re.sub(r"\[\d+]$", "", title)


def _number_format(title: str, sizes: Any) -> tuple[str, int]:
    """A format that suits numbers of these sizes, and the letters that the largest takes in it."""
    if title == "error":
        return _ROUGH, len(_ROUGH)
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1
    decimals = max(_DIGITS - 1 - math.floor(math.log10(min(typical, 1e300))), _LEAST_DECIMALS)
    largest = sizes.max(initial=0)
    if decimals > _MOST_DECIMALS or largest >= 10**_MOST_WHOLE_DIGITS:
        return _SCIENTIFIC, 1 + len(_SCIENTIFIC)
    return "#,##0." + "0" * decimals, len(f"{-largest:,.{decimals}f}")


def _width(letters: int) -> int:
    return 2 + min(max(letters, _LEAST_WIDTH), _MOST_WIDTH)


def _write(sheet: Any, row: int, column: int, cell: str | float, style: Any = None) -> None:
    if isinstance(cell, float | Number):
        if math.isfinite(float(cell)):
            sheet.write_number(row, column, float(cell), style)
    elif isinstance(cell, Day):
        sheet.write_datetime(row, column, datetime.datetime.fromisoformat(cell))
    elif cell.startswith("<r>"):  # XlsxWriter would take it for its own XML, unless it is in parts.
        sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
    elif cell:
        sheet.write_string(row, column, cell, style)
