"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from kouext.files.cells import Number
from kouext.files.date_column import is_date

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups have three digits, or two before the last as in India.
    groups = r"(?:\d{0,2}(?P<a>[O '])(?:\d{3}(?P=a))*|\d?,(?:\d\d,)+)\d{3}".replace("O", other)
    whole = rf"(?:\d+|[1-9]{groups})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(text: str) -> dict[str, float]:
    """The value for each decimal mark with which the text is a number."""
    if isinstance(text, Number):
        return dict.fromkeys(_PATTERNS, float(text))
    text = text.translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):  # Accountants write negatives so.
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1].rstrip()
    elif text.startswith("- "):
        text = "-" + text[1:].lstrip()
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text) and not (mark == "," and text.count(",") > 1)
    }


def is_number(text: str) -> bool:
    return bool(_readings(text.removesuffix("%").rstrip()))


class Numerals:
    """Reads the numbers of one file. `mark` is its decimal mark, or None if that is not known."""

    def __init__(self, mark: str | None, note: str = "") -> None:
        self.mark, self.note = mark, note  # The note says if some numbers rest on an inference.

    @classmethod
    def learn(cls, rows: Iterable[list[str]], separator: str) -> "Numerals":
        """Take the mark from the numbers that can be read in only one way, if they agree."""
        sure: dict[str, str] = {}  # It holds an example for each mark.
        doubtful: dict[str, str] = {}  # It holds an ambiguous number for each mark.
        votes, doubts, together = 0, 0, False
        for row in rows:
            before = votes, doubts
            for text in row:
                if isinstance(text, Number):
                    continue
                text = text.rstrip("% ")
                readings = _readings(text) if "." in text or "," in text else {}
                if len(readings) == 1:
                    votes, sure[next(iter(readings))] = votes + 1, text
                elif readings:
                    doubts, doubtful["." if "." in text else ","] = doubts + 1, text
            together |= votes > before[0] and doubts > before[1]
        # In plain CSV, 1.234 counts for a decimal point, so a stray "0,5" cannot make it 1234.
        if separator == "," and "." in doubtful:
            if "," in sure:
                return cls(None)
            if "," not in doubtful:
                return cls(".")
        # A lone cell in a row of its own may have been typed into a book of the other kind.
        if len(sure) != 1 or (votes == 1 < doubts and not together):
            return cls(None)
        [(mark, example)] = sure.items()
        text = doubtful.get("." if mark == "," else ",", "")
        if not text:
            return cls(mark)
        note = f"reading {text!r} as {_readings(text)[mark]:g} because of {example!r}"
        return cls(mark, f"{note}; if that is wrong, correct that number or pass --decimal")

    def read(self, text: str) -> float:
        readings = _readings(text)
        if not readings:
            raise ValueError(_fault(text))
        if self.mark and self.mark not in readings:
            raise ValueError(f"{text!r} is not a number with {self.mark!r} as the decimal mark")
        if not self.mark and len(set(readings.values())) > 1:
            raise ValueError(
                f"{text!r} may be {readings['.']:g} or {readings[',']:g}, and the other numbers "
                "do not settle it; pass --decimal point or --decimal comma"
            )
        value = readings[self.mark or next(iter(readings))]
        if math.isinf(value):
            raise ValueError(f"{text!r} is too large")
        return value


def _fault(text: str) -> str:
    if not text:
        return "a number is needed, but there is none"
    shown = repr(text[:60])
    if "%" in text:
        return f"{shown} does not say what it is a share of; write a plain number, 0.95 for 95%"
    if is_date(text[:60]):
        return f"{shown} looks like a date; write a number, or a maturity such as 2027-05-20"
    if text.startswith("#"):
        return f"{shown} is a formula that failed; correct it and save again"
    return f"{shown} is not a number; write one such as 1234.5, with no unit or currency"
