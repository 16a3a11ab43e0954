"""Reads and writes TOML, checks its keys, and turns times that may be dates into years."""

import contextlib
import datetime
import inspect
import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from kouext import _checks as check
from kouext.dates import day, years
from kouext.files.text import decode, read_bytes

MOST_YEARS = 100  # Beyond this, a typed time is a date or a count of days.
_MEGABYTES = 50  # The largest model fits: 70 curves of 10,000 times, at 30 bytes a number.
_DATE = (datetime.date, str)
# Text that is copied from a document or a web page brings these characters along.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u201c\u201d", '--  ""')
_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")  # It is written on one line.
_QUOTED_NUMBER = re.compile(r"[-+]?(\d{1,7}|\d*\.\d+)([eE][-+]?\d+)?")  # Eight digits are a date.


@contextlib.contextmanager
def reading(path: Path, texts: Collection[str] = ()) -> Iterator[dict[str, Any]]:
    """The file's table. A fault in it, or in what is made of it, is a ValueError that names it.

    The keys `texts` hold the user's own words, which may look like numbers, as the ticker "7203".
    """
    try:
        # Only comments and names go beyond ASCII, so a doubt about the encoding changes no price.
        text, _ = decode(read_bytes(path, _MEGABYTES), None, "save it as UTF-8")
        table = _parse(re.sub("\r\n?", "\n", text))
        _refuse_quoted_numbers({key: x for key, x in table.items() if key not in texts}, "")
        yield table
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path}: the brackets or keys are nested too deeply") from None


def dumps(table: dict[str, Any]) -> str:
    """The table as TOML. It escapes the characters that `reading` would replace in a text."""
    text = _LIST_OF_NUMBERS.sub(lambda x: f"[{' '.join(x[1].split())[:-1]}]", tomli_w.dumps(table))
    return text.translate({code: f"\\u{code:04x}" for code in _TYPOGRAPHY})


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1 if at else -1].strip()[:100]
        raise ValueError(f"not valid TOML: {error}: {line!r}. {_advice(line)}") from None


def _advice(line: str) -> str:
    line = line.split("#")[0]
    if found := re.search(r"(?<![\w.])\.\d+", line):
        return f"A number starts with a digit; write 0{found[0]}"
    if found := re.search(r"\b(True|False|TRUE|FALSE)\b", line):
        return f"Write {found[0].lower()} in lower case"
    if re.search(r"\bNone\b", line):
        return "TOML has no None; leave the key out, or write inf for an autocall that never calls"
    if re.search(r"\d([-/.])\w+\1\d", line):
        return "Write dates as 2027-05-20, and numbers as 0.05"
    if found := re.search(r"= *([A-Za-z]\w+) *$", line):
        return f'Give each key once, and put a word in quotes, as in "{found[1]}"'
    return (
        "Give each key once, and write numbers with a decimal point and no unit, as in rate = 0.05"
    )


def _refuse_quoted_numbers(value: Any, path: str) -> None:
    if isinstance(value, dict):
        for key, part in value.items():
            _refuse_quoted_numbers(part, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for k, part in enumerate(value):
            _refuse_quoted_numbers(part, f"{path}[{k}]")
    elif isinstance(value, str) and _QUOTED_NUMBER.fullmatch(value.strip()):
        raise ValueError(f"{path} must be a real number, got the text {value!r}; drop the quotes")


def arguments(kind: Any) -> tuple[list[str], list[str]]:
    """The names that a constructor takes, and those that it needs."""
    known = inspect.signature(kind).parameters
    return list(known), [key for key, one in known.items() if one.default is one.empty]


def check_keys(table: Any, path: str, known: list[str], needed: list[str]) -> None:
    where = f" in {path}" if path else ""
    if not isinstance(table, dict):
        raise ValueError(f"{path} must be a table with the keys {', '.join(known)}, got {table!r}")
    for key in table:
        if key not in known:
            raise ValueError(check.unknown(f"key{where}:" if path else "key", key, known))
    for key in needed:
        if key not in table:
            raise ValueError(f"the key {key} is missing{where}")


def increasing_times(given: list[Any], name: str, today: datetime.date | None) -> list[float]:
    times = [time_of(time, f"{name}[{k}]", today) for k, time in enumerate(given)]
    for k in range(1, len(times)):
        if times[k] <= times[k - 1]:
            raise ValueError(f"{name} must increase, but {given[k - 1]} is followed by {given[k]}")
    return times


def time_of(given: Any, name: str, today: datetime.date | None) -> float:
    """The time in years that a number or a date stands for."""
    if isinstance(given, _DATE):
        date = day(name, given)
        if today is None:
            raise ValueError(
                f"{name} is the date {date}; pass today (--today on the command line), or write "
                "it in years"
            )
        return float(years(today, date))
    if isinstance(given, int) and given > MOST_YEARS:
        raise ValueError(
            f"{name} is {given}, which looks like a date or a count of days; write years from "
            "today, or a date such as 2027-05-20"
        )
    return check.nonnegative(name, given)


def is_past(given: Any, time: float) -> bool:
    return isinstance(given, _DATE) and time <= 0
