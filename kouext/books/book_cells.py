"""The cells of a book as numbers, names and times."""

import datetime
import re
from collections.abc import Iterable

from kouext.books.book_columns import Columns
from kouext.files.cells import NOTHING, Row, calculated
from kouext.files.date_column import DateColumn, is_date, split_dates
from kouext.files.numerals import Numerals
from kouext.files.table import Table
from kouext.inputs import typed

_MAY_BE_NOTHING = ("weight", "fixing", "spot", "barrier", "model.", "rtol")
_DATED = ("maturity", "exercise", "style", "barrier_monitoring")


class Cells:
    """Reads the cells of `row` by their columns' names, in the notation of the whole book."""

    def __init__(
        self,
        table: Table,
        columns: Columns,
        mark: str | None,
        order: str | None,
        today: datetime.date | None,
    ) -> None:
        self.row = Row(0, [])
        self.column = ""  # A message names this column, which was read last.
        self._columns = columns
        trades = [row for row in table.rows if not row.fault and columns.cell(row, "payoff")]
        numeric = columns.numeric  # Lists of times do not tell the mark, as they are left as typed.
        numbers = ([row.cell(k) for k in numeric] for row in trades)
        self._numerals = Numerals(mark) if mark else Numerals.learn(numbers, table.separator)
        self._dates = {}
        for name in _DATED:
            texts = dict.fromkeys(columns.cell(row, name) for row in trades)
            dates = (date for text in texts for date in split_dates(text))
            self._dates[name] = DateColumn(dates, order, today)
        notes = self._numerals.note, *(dates.note for dates in self._dates.values())
        self.notices = [note for note in notes if note]

    def text(self, column: str) -> str:
        self.column = column
        text = calculated(self._columns.cell(self.row, column))
        return "" if column.startswith(_MAY_BE_NOTHING) and text.lower() in NOTHING else text

    def number(self, column: str) -> float:
        return self._numerals.read(self.text(column))

    def share(self, column: str) -> float:
        """A number that may be written in per cent, in a column where its base is clear."""
        text = self.text(column)
        if text.endswith("%"):
            return self._numerals.read(text[:-1].rstrip()) / 100
        return self.number(column)

    def choice(self, column: str, names: Iterable[str]) -> str:
        return typed.choice(self.text(column), names)

    def number_or_date(self, column: str) -> float | datetime.date:
        text = self.text(column)
        return self._dates[column].read(text) if is_date(text) else self.number(column)

    def dates(self, column: str) -> list[datetime.date]:
        """The dates that a cell lists. There are none if it holds anything else."""
        return [self._dates[column].read(text) for text in split_dates(self.text(column))]

    def times(self, column: str) -> list[float]:
        text = self.text(column).rstrip(",; ")
        times = re.split(r"\s*,[;\s]+|\s+,|[;\s]+", text)
        if is_date(text) or any(map(is_date, times)):
            raise ValueError(
                f"{text[:60]!r} is not a list of days of the calendar; write only dates such as "
                "2027-05-20, or only years"
            )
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
