"""Every cell of a table is text. One that came with a type keeps it, and needs no guessing."""

import datetime
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from kouext.files.sheet import UNCALCULATED

# People write these in a cell that has no value.
NOTHING = ("", "na", "n/a", "-", "\u2013", "none")
# What stands in a cell whose formula has no result: a spreadsheet's errors, and our own marks.
_FAILED = re.compile(
    rf"#[A-Z][A-Z/0_]+[!?]|#N/A|#GETTING_DATA|#ERROR|#NV|Err:\d{{3}}|{UNCALCULATED}"
)


class Number(str):
    """A number as Python writes it."""

    __slots__ = ()


class Day(str):
    """A date in ISO's form, with its time of day if it has one."""

    __slots__ = ()


@dataclass(slots=True)
class Row:
    number: int  # Rows are numbered as a spreadsheet shows them.
    cells: list[str]
    fault: str | None = None

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def calculated(text: str) -> str:
    """The cell, unless it is a formula without a result."""
    if text == UNCALCULATED:
        raise ValueError(
            "this formula was never calculated; write its value, or recalculate the workbook in a "
            "spreadsheet and save it"
        )
    return text


def failure(row: Row) -> str:
    """Why a row cannot be a header, if one of its cells is an error or an uncalculated formula."""
    for k, text in enumerate(row.cells, 1):
        if _FAILED.fullmatch(text):
            what = f"the error {text}"
            if text == UNCALCULATED:
                what = "a formula that was never calculated"
            return f"row {row.number}, column number {k}, holds {what}; write the title as text"
    return ""


def cell(value: Any) -> str:
    """The cell for a value from a text file, a workbook or a DataFrame."""
    if isinstance(value, str):
        return value.replace("\u200b", "").strip()
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64):
        return Number(str(value).removesuffix(".0")) if value == value else "#ERROR"
    if isinstance(value, datetime.date):
        return Day(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, list | tuple | np.ndarray):
        return "; ".join(map(cell, value))
    return str(value)
