"""The book: which columns it has, and the trade that each row stands for."""

import datetime
import difflib
import math
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path

from kouext import _checks as check
from kouext import payoffs
from kouext.files.model_file import MOST_YEARS, load_model
from kouext.files.numerals import Numerals, is_number
from kouext.files.table import Row, Table, plain, read_table
from kouext.model import KouModel
from kouext.pricing.book import Trade
from kouext.pricing.book.batches import Result
from kouext.pricing.quote import VALUE
from kouext.shapes import WEIGHTS

PAYOFFS = {
    "put": payoffs.Put,
    "call": payoffs.Call,
    "digital_put": payoffs.DigitalPut,
    "digital_call": payoffs.DigitalCall,
}
MARKS = {"point": ".", "comma": ","}
REQUIRED = ("id", "payoff", "on", "strike", "maturity", "spot1", "spot2")
OPTIONAL = ("exercise", "weight1", "weight2", "fixing1", "fixing2", "quantity", "model")
_NUMERIC = [name for name in REQUIRED[3:] + OPTIONAL if name not in ("exercise", "model")]
_OTHER_NAMES = {
    "exercise": ("exercisestyle", "exercisetype"),
    "quantity": ("qty", "quantities"),
    "model": ("modelfile",),
}
_NO_TYPOS = ("mode", "modelid", "exercised")
_SCHEDULES = ("exercisetimes", "exercisedates")
_NOTHING = ("na", "n/a", "-", "\u2013")  # What stands for an empty weight or fixing.


@dataclass(slots=True)
class Line:
    """A row of the book: a trade, or else a message that says why there is none."""

    row: int
    id: str
    cells: list[str]
    trade: Trade | None = None
    quantity: float = 1.0
    message: str = ""
    result: Result | None = None  # For one unit.

    def settle(self, outcome: Result | BaseException) -> None:
        """Take the trade's outcome. A failure or a warning becomes the message."""
        if isinstance(outcome, CancelledError):
            self.message = f"row {self.row}: the cluster was lost, or cancelled the work"
        elif not isinstance(outcome, Result):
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
    titles: dict[int, str]  # Of the columns beside the id, by their places among a line's cells.
    files: list[Path]  # The book and the files that it names.
    notices: list[str]  # What was passed over, and how doubtful cells were read.


def read_book(
    path: Path,
    model: KouModel | None,
    *,
    today: datetime.date | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    tol: float | None = None,
    method: str = "pide",
) -> Book:
    """A fault of the whole file is a ValueError. The options are those of `price_book`."""
    mark = MARKS.get(decimal or "")
    try:
        table = read_table(path, REQUIRED, sheet)
        columns, ignored = _columns(table.header)
        if model is None and "model" not in columns:
            raise ValueError("there is no model; pass --model, or add a column named model")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    _mark_short_rows(table, columns)
    numerals = Numerals(mark) if mark else Numerals.learn(_numbers(table, columns), table.separator)
    reader = _Reader(columns, numerals, model, path.parent, today, {"tol": tol, "method": method})
    lines = [reader.line(row) for row in table.rows]
    ignored += table.nameless
    notices = [f"ignoring the columns {', '.join(map(repr, ignored))}"] if ignored else []
    titles = {k: title for k, title in enumerate(table.header) if title and k != columns["id"]}
    return Book(lines, titles, [path, *reader.models], [*notices, *filter(None, [numerals.note])])


def typed_maturity(maturity: float) -> float:
    """A maturity as a person has typed it, checked."""
    if check.nonnegative("maturity", maturity) > MOST_YEARS:
        raise ValueError(
            f"{maturity:.10g} looks like a date or a count of days; write the maturity in years "
            f"from today, at most {MOST_YEARS}"
        )
    return maturity


def _columns(header: list[str]) -> tuple[dict[str, int], list[str]]:
    """The place of each known column, and the names of the others."""
    columns, ignored = {}, []
    for k, title in enumerate(header):
        name = plain(title)
        if name in columns:
            raise ValueError(f"the column {name} is there twice; remove or rename one")
        if "barrier" in name:
            raise ValueError(
                f"the column {title!r} is refused: barriers are not priced, and a price without "
                "them would mislead; remove the column and the rows that have a barrier"
            )
        if name in REQUIRED + OPTIONAL:
            columns[name] = k
        elif title:
            ignored.append(title)
    # Without these columns a row still gets a price, but a wrong one.
    for name in ("exercise", "fixing1", "fixing2", "quantity", "model"):
        for title in ignored:
            second = name == "exercise" and plain(title) in _SCHEDULES
            if second or (name not in columns and _resembles(title, name)):
                raise ValueError(
                    f"the column {title!r} looks like {name}; make it the column {name}, or rename "
                    "it to something unlike that if it is to be ignored"
                )
    return columns, list(dict.fromkeys(ignored))


def _resembles(title: str, name: str) -> bool:
    """Whether the title, or one of its words, is the name with a slip or in another form."""
    words = [plain(re.split(r"[(\[]", title)[0])]
    if name != "model":  # Many other columns have that word in their title.
        found = re.findall(r"[A-Z]?[a-z]+(?:[ _]?\d)?|[A-Z]+(?:[ _]?\d)?", title)
        words += {*map(plain, found)} - {"fixing", "fixings"}
    return any(
        word in _OTHER_NAMES.get(name, ())
        or sorted(word) == sorted(name)
        or difflib.get_close_matches(word, [name], cutoff=0.82)
        for word in words
        if word not in _NO_TYPOS
    )


def _mark_short_rows(table: Table, columns: dict[str, int]) -> None:
    """Give a fault to each short row, unless it has surely lost only empty cells at its end.

    Had it lost one further left, its last cell would belong to the next column.
    """
    width, least = table.width, 1 + max(columns[name] for name in REQUIRED)
    short = [row for row in table.rows if len(row.cells) < width and not row.fault]
    checked = {k for name, k in columns.items() if name != "id"}
    wordy = {columns[name] for name in ("exercise", "model") if name in columns}
    if len(short) > 1:  # Then it is the file's habit, and the other rows show what a column holds.
        for k in {len(row.cells) for row in short} - checked:
            texts = {row.cells[k] for row in table.rows if k < len(row.cells)} - {""}
            if texts and not any(map(is_number, texts)):
                wordy.add(k)
    for row in short:
        count, last = len(row.cells), row.cells[-1]
        slip_would_show = count - 1 in checked and (count in wordy or not is_number(last))
        if not (count >= least and last and slip_would_show):
            row.fault = (
                f"it has {count} cells, but the header has {width}; give every column a cell, "
                "even an empty one"
            )


def _numbers(table: Table, columns: dict[str, int]) -> Iterator[list[str]]:
    """Each trade's texts that may tell the decimal mark. Exercise times are left as typed."""
    places = [columns[name] for name in _NUMERIC if name in columns]
    for row in table.rows:
        if not row.fault and row.cells[columns["payoff"]]:
            yield [row.cells[k].rstrip("% ") for k in places if k < len(row.cells)]


class _Reader:
    """Makes lines of the rows of one book."""

    def __init__(
        self,
        columns: dict[str, int],
        numerals: Numerals,
        model: KouModel | None,
        folder: Path,
        today: datetime.date | None,
        how: dict,
    ) -> None:
        self._how = how
        self._columns, self._numerals, self._default = columns, numerals, model
        self._folder, self._today = folder, today
        self._cells: dict[str, str] = {}
        self._column = ""  # The one last read, which a message then names.
        self.models: dict[Path, KouModel | str] = {}

    def line(self, row: Row) -> Line:
        self._cells = {
            name: row.cells[k] for name, k in self._columns.items() if k < len(row.cells)
        }
        line = Line(row.number, self._cells.get("id", ""), row.cells)
        if row.fault:
            line.message = f"row {row.number}: {row.fault}"
            return line
        try:
            line.quantity = self._number("quantity") if self._text("quantity") else 1.0
            line.trade = self._trade()
        except ValueError as error:
            column = f", column {self._column}" if self._column else ""
            line.message = f"row {row.number}{column}: {error}"
        return line

    def _trade(self) -> Trade:
        model, payoff = self._model(), self._payoff()
        spot = [check.nonnegative(name, self._number(name)) for name in ("spot1", "spot2")]
        maturity = typed_maturity(self._number("maturity"))
        exercise = self._exercise()
        self._column = ""
        return Trade(model, payoff, maturity, spot, exercise=exercise, **self._how)

    def _model(self) -> KouModel:
        if not (name := self._text("model")):
            if self._default is None:
                raise ValueError("the cell is empty; name a model file, or pass --model")
            return self._default
        path = self._folder / name.replace("\\", "/")
        if path not in self.models:
            try:
                self.models[path] = load_model(path, today=self._today)
            except ValueError as error:
                self.models[path] = str(error)
        model = self.models[path]
        if isinstance(model, str):
            raise ValueError(model)
        return model

    def _payoff(self) -> payoffs.Payoff:
        kind = PAYOFFS[self._choice("payoff", PAYOFFS)]
        strike, fixings = self._number("strike"), [1.0, 1.0]
        if self._text("fixing1") or self._text("fixing2"):
            fixings = [check.positive(name, self._number(name)) for name in ("fixing1", "fixing2")]
        on = self._choice("on", [*WEIGHTS, "weights"])
        if on == "weights":
            return kind(strike, (self._weight("weight1"), self._weight("weight2")), fixings=fixings)
        for name, own in zip(("weight1", "weight2"), WEIGHTS[on], strict=True):
            if self._text(name) and self._weight(name) != own:
                raise ValueError(f"{on!r} takes no weights; empty the cell, or set on to 'weights'")
        return kind(strike, on, fixings=fixings)

    def _exercise(self) -> str | list[float]:
        text = self._text("exercise")
        if not text:
            return "european"
        if text[0].isalpha():
            if plain(text) == "bermudan":
                raise ValueError("give a Bermudan's times in years, separated by spaces")
            return self._choice("exercise", ["european", "american"])
        text = text.rstrip(",; ")
        times = re.split(r"\s*,[;\s]+|\s+,|[;\s]+", text)
        if len(times) == 1 and "." in text:  # Beside a decimal point, a comma can only separate.
            times = text.split(",")
        if (commas := "".join(times).count(",")) and (
            "." in text
            or not (
                self._numerals.mark == ","
                or any(time.startswith("0,") for time in times)
                or (len(times) > 1 and commas == text.count(","))
            )
        ):
            raise ValueError(
                f"a comma in {text[:60]!r} may be in one time or between two; separate times by "
                "spaces, and pass --decimal comma if that is the decimal mark"
            )
        # No time has thousands, so either mark is a decimal one.
        return [Numerals("," if "," in time else ".").read(time) for time in times]

    def _text(self, column: str) -> str:
        self._column = column
        text = self._cells.get(column, "")
        return "" if column[:-1] in ("weight", "fixing") and text.lower() in _NOTHING else text

    def _number(self, column: str) -> float:
        return self._numerals.read(self._text(column))

    def _weight(self, column: str) -> float:
        text = self._text(column)
        if text.endswith("%"):  # Only of a weight is it clear what the share refers to.
            return self._numerals.read(text[:-1].rstrip()) / 100
        return self._number(column)

    def _choice(self, column: str, names: Iterable[str]) -> str:
        text = self._text(column)
        # A leading minus may mean a short position, so it is not dropped as a joining mark.
        wanted = plain(text) if text[:1].isalpha() and text[-1].isalnum() else None
        for name in names:
            if name.replace("_", "") == wanted:
                return name
        raise ValueError(check.unknown("name", text[:60], names))
