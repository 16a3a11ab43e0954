"""The options that say how a table is written, and their names in messages."""

import re
from typing import NamedTuple, Self

from kouext import _checks as check
from kouext.files.date_column import ORDERS
from kouext.files.text import check_encoding

MARKS = {"point": ".", "comma": ","}


class Notation(NamedTuple):
    """What is None is found from the table itself."""

    mark: str | None
    order: str | None
    sheet: str | None
    encoding: str | None

    @classmethod
    def checked(
        cls, decimal: str | None, dates: str | None, sheet: str | None, encoding: str | None
    ) -> Self:
        return cls(
            None if decimal is None else MARKS[check.choice("decimal", decimal, MARKS)],
            None if dates is None else check.choice("dates", dates, ORDERS),
            None if sheet is None else check.instance("sheet", sheet, str),
            check_encoding("encoding", encoding),
        )


def naming_arguments(message: str) -> str:
    """The message with a function's arguments in place of the command's flags."""
    values = r"point|comma|\w+-first|cp\d+|american|european"
    message = re.sub(rf"--(decimal|dates|encoding|exercise) ({values})", r"\1='\2'", message)
    message = message.replace(" --yield", " dividend_yield=")
    message = re.sub(r"(?<!\S)--(vega|sensitivities)\b", r"\1=True", message)
    return re.sub(
        r"(?<= )--(decimal|exercise|expiry|model|r?tol|sheet|spot|today)\b", r"\1=", message
    )
