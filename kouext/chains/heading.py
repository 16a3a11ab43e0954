"""The lines above Cboe's header, which state the underlying's price and the time of the download.

The time is New York's, but it is written in the language of the browser that made the download.
"""

import contextlib
import datetime
import re
from typing import NamedTuple

from kouext.files.cells import Row
from kouext.files.date_column import DateColumn
from kouext.files.numerals import Numerals

# How each month's name begins in English, French, German, Dutch, Italian, Spanish, Portuguese, the
# Scandinavian languages and Russian.
_MONTHS = (
    *("jan jän gen ene янв", "feb fév fev фев", "mar mär maa мар", "apr avr abr апр"),
    *("may mai mei mag maj мая", "jun juin giu июн", "jul juil lug июл", "aug aoû ago авг"),
    *("sep set сен", "oct okt ott out окт", "nov ноя", "dec déc dez dic des дек"),
)
_DAY, _NAME, _YEAR = r"(?P<day>\b\d\d?)", r"(?P<month>[^\W\d]{3,})\.?", r"(?P<year>\d{4})"
_FORMS = (
    rf"{_NAME} {_DAY},? {_YEAR}",  # February 5, 2022
    rf"{_DAY}\.? (?:de )?{_NAME},? (?:de )?{_YEAR}",  # 5. Februar 2022, 5 de febrero de 2022
    rf"{_YEAR}[-年년] ?(?P<month>\d\d?)[-月월] ?(?P<day>\d\d?)",  # 2022-02-05, 2022年2月5日
)
_FRIDAY = 4


class Heading(NamedTuple):
    spot: float | None
    stamp: str  # The line with the time of the download, if there is one.

    @classmethod
    def of(cls, above: list[Row]) -> "Heading":
        spot, stamp = None, ""
        for row in above:
            line = ", ".join(row.cells)
            last = [x.removeprefix("Last:").strip() for x in row.cells if x.startswith("Last:")]
            last += re.findall(r"^\S+ \(.*\), ([\d.]+),", line)  # "SPX (S&P 500),2750.79,-16.34"
            with contextlib.suppress(ValueError, IndexError):
                spot = spot or Numerals(".").read(last[0])
            if re.match(r"Date:.*\d{4}|.*\d{4} @ ", text := line.split(", Bid")[0]):
                stamp = text.rstrip(", ")
        return cls(spot, stamp)

    def trading_day(self, order: str | None) -> tuple[datetime.date | None, str]:
        """The day of the quotes, and a notice if that is not the day of the download."""
        saved = self._saved(order)
        if not saved or (past := saved.weekday() - _FRIDAY) <= 0:
            return saved, ""
        friday = saved - datetime.timedelta(past)
        return friday, (
            f"the file was saved on a weekend, {saved}, so its quotes are taken as those of "
            f"Friday, {friday}"
        )

    def _saved(self, order: str | None) -> datetime.date | None:
        for found in filter(None, (re.search(form, self.stamp.lower()) for form in _FORMS)):
            year, month, day = found.group("year", "month", "day")
            named = (k for k, x in enumerate(_MONTHS, 1) if month.startswith(tuple(x.split())))
            with contextlib.suppress(ValueError):
                return datetime.date(int(year), int(next(named, month)), int(day))
        for text in re.findall(r"\d\d?[-/.]\d\d?[-/.]\d{4}", self.stamp):
            with contextlib.suppress(ValueError):
                return DateColumn([text], order, None).read(text)
        if self.stamp and self.spot:  # Without a price, the line may be any title.
            raise ValueError(f"the day in {self.stamp!r:.80} cannot be read; pass --today")
        return None
