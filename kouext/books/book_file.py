"""The book: a line for each of its rows, with a trade or a message."""

import datetime
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kouext import _checks as check
from kouext.books.batches import Result
from kouext.books.book_cells import Cells
from kouext.books.book_columns import (
    FILE_TITLES,
    FRAME_TITLES,
    USUAL,
    Columns,
    find_columns,
    is_total,
    mark_short_rows,
)
from kouext.books.book_models import Models, market
from kouext.books.book_trades import Trades, named_file
from kouext.books.risk import RiskColumns
from kouext.books.trade import Trade
from kouext.dates import day
from kouext.engines.results import VALUE
from kouext.files.cells import Row
from kouext.files.notation import Notation
from kouext.files.sheet import UNCALCULATED
from kouext.files.table import Table, lacks, read_table
from kouext.model import KouModel
from kouext.pricing.request import METHODS, tolerances
from kouext.pricing.vegas import Fitted

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(slots=True)
class Line:
    """A row of the book: a trade, or else a message that says why there is none."""

    row: int
    id: str
    cells: list[str]
    trade: Trade | None = None
    model_file: Path | None = None  # It is None for the default model.
    quantity: float = 1.0
    message: str = ""
    risk: RiskColumns | None = None
    result: Result | None = None  # It is the result for a quantity of 1.

    def settle(self, outcome: Result | BaseException) -> None:
        """Take the trade's outcome. A failure or a warning becomes the message."""
        if not isinstance(outcome, Result):
            self.message = f"row {self.row}: {str(outcome) or type(outcome).__name__}"
        elif math.isinf(self.quantity * float(outcome.row[VALUE])):
            self.message = f"row {self.row}, column quantity: the value overflows"
        else:
            self.result = outcome
            if outcome.warning:
                self.message = f"row {self.row}, for one unit: {outcome.warning}"


@dataclass
class Book:
    lines: list[Line]
    titles: dict[int, str]  # The keys are places among a line's cells. The id is first.
    files: list[Path]  # These are the book and the files that it names.
    notices: list[str]  # They say what was passed over, and how doubtful cells were read.
    models: Models

    @property
    def today(self) -> datetime.date | None:
        """The day that was given, or else the date of the models."""
        return self.models.today


def read_book(
    source: "Path | DataFrame",
    model: KouModel | Fitted | Path | None,
    *,
    today: Any = None,
    vega: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    method: str = "pide",
) -> Book:
    """A fault of the whole file is a ValueError. The options are those of `price_book`."""
    today = None if today is None else day("today", today)
    mark, order, sheet, encoding = Notation.checked(decimal, dates, sheet, encoding)
    tol, rtol = tolerances(tol, rtol)
    method = check.choice("method", method, METHODS)
    default = None if model is None else market(model, today, vega)
    paths = [source] if isinstance(source, Path) else []
    name = source if paths else "the DataFrame"
    try:
        table = read_table(source, FILE_TITLES if paths else FRAME_TITLES, sheet, encoding)
        columns = find_columns(table)
        if model is None and "model" not in columns.places:
            raise ValueError("there is no model; pass --model, or add a column named model")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    totals = {row.number for row in table.rows if is_total(row, columns)}
    table.rows = [row for row in table.rows if row.number not in totals]
    mark_short_rows(table, columns)
    folder = paths[0].parent if paths else Path()
    named = dict.fromkeys(columns.cell(row, "model") for row in table.rows if not row.fault)
    try:
        used = (named_file(folder, x) if x else None for x in named)
        models = Models(default, used, today, vega)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    cells = Cells(table, columns, mark, order, models.today)
    trades = Trades(cells, columns, models, folder)
    lacking: dict[str, None] = {}  # The usual columns that some row needs, but the book has not.

    def line(row: Row) -> Line:
        cells.row, cells.column = row, ""
        shown = row
        if UNCALCULATED in row.cells:  # Such a formula has no value to copy to the results.
            shown = Row(row.number, ["" if text == UNCALCULATED else text for text in row.cells])
        line = Line(row.number, columns.cell(shown, "id"), shown.cells)
        try:
            if row.fault:
                raise ValueError(row.fault)
            cells.text("id")  # It fails for a formula without a result.
            cells.column = ""
            line.quantity, line.trade = trades.quantity(), trades.trade(tol, rtol, method)
            if own_model := columns.cell(row, "model"):
                line.model_file = named_file(folder, own_model)
        except (TypeError, ValueError) as error:
            column = f", column {cells.column}" if cells.column else ""
            line.message = f"row {row.number}{column}: {error}"
            if cells.column in USUAL and cells.column not in columns.places:
                line.message = f"row {row.number} needs the column {cells.column}; add it"
                lacking[cells.column] = None
        return line

    lines = [*map(line, table.rows)]
    if lacking and not any(line.trade for line in lines):
        raise ValueError(f"{name}: the header {lacks(table.header, lacking)}")
    notices = [
        models.notice,
        table.notice,
        *_passed_over(table, columns, sorted(totals)),
        _empty_quantities(table, columns, lines),
        *cells.notices,
        *trades.notices.values(),
    ]
    files = [*paths, *trades.files]
    return Book(lines, _titles(table, columns), files, [*filter(None, notices)], models)


def _titles(table: Table, columns: Columns) -> dict[int, str]:
    titles = {k: title for k, title in enumerate(table.header) if title} | table.nameless
    place = columns.places.get("id", len(table.header))
    return {place: "id"} | {k: titles[k] for k in sorted(titles) if k != place}


def _passed_over(table: Table, columns: Columns, totals: list[int]) -> list[str]:
    notices = []
    if ignored := dict.fromkeys((columns.ignored | table.nameless).values()):
        notices.append(f"ignoring the columns {', '.join(map(repr, ignored))}")
        if columns.speaking_of("notional|nominal"):
            notices[0] += "; the values are for one unit, and only the column quantity scales them"
        if "side" not in columns.places and columns.speaking_of(r"\b(side|sell|short|direction)\b"):
            notices[0] += "; a sale needs a negative quantity, or sell in a column named side"
    if totals:
        notices.append(f"skipping the totals in {_rows(totals)}")
    return notices


def _empty_quantities(table: Table, columns: Columns, lines: list[Line]) -> str:
    """A notice of the trades without a quantity, if others have one."""
    given = {row.number for row in table.rows if columns.cell(row, "quantity")}
    empty = [line.row for line in lines if line.trade and line.row not in given]
    return f"taking the empty quantity as 1 in {_rows(empty)}" if given and empty else ""


def _rows(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:10])) + ", ..." * (len(numbers) > 10)
    return f"row{'s' * (len(numbers) > 1)} {shown}"
