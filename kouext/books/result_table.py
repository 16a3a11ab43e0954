"""The result of a book as a table: its columns, its rows and their totals."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from kouext.books.book_file import Book, Line
from kouext.books.risk import CEGA
from kouext.engines import results
from kouext.files.numerals import is_number

NUMBERS = {
    "value": results.VALUE,
    "error": results.ERROR,
    "delta1": results.DELTA1,
    "delta2": results.DELTA2,
    "gamma11": results.GAMMA11,
    "gamma22": results.GAMMA22,
    "gamma12": results.GAMMA12,
    "theta": results.THETA,
}
# These columns are derivatives in the prices of these assets, or in their correlation.
_ASSETS = {
    "delta1": (0,),
    "delta2": (1,),
    "gamma11": (0,),
    "gamma22": (1,),
    "gamma12": (0, 1),
    CEGA: (0, 1),
}
_OF_ANY_MODEL = "value", "error", "theta"
_NAMED_VEGA = re.compile(r"vega (?!asset[12] )")

Cells = list[str | float]  # NaN stands for a number that is not there.


class Total(NamedTuple):
    label: str
    sum: float
    missing: int  # So many rows have no such number, and are left out of the sum.


class ResultTable:
    """The columns of a priced book, with the book's own if `keep`."""

    def __init__(self, book: Book, keep: bool) -> None:
        self._lines = book.lines
        columns = dict.fromkeys(line.risk for line in book.lines if line.risk)
        risk = _in_order([*dict.fromkeys(title for own in columns for title in own.titles)])
        self.results = [*NUMBERS, "message", *risk]
        self._kept: dict[str, int] = {}
        for k, title in [*book.titles.items()][: None if keep else 1]:
            while title in self._kept or title in self.results:
                title = f"book.{title}"
            self._kept[title] = k
        self.header = [*self._kept, *self.results]

    def __len__(self) -> int:
        return len(self._lines)

    def rows(self) -> Iterator[Cells]:
        for line in self._lines:
            cells: dict[str, str | float] = {"message": line.message, **self._numbers(line)}
            own = [line.cells[k] if k < len(line.cells) else "" for k in self._kept.values()]
            yield [*own, *(cells.get(name, math.nan) for name in self.results)]

    def _numbers(self, line: Line) -> dict[str, float]:
        """The results for the line's quantity, by their titles."""
        if not (line.trade and line.result):
            return {}
        unit = {name: line.result.row[k] for name, k in NUMBERS.items()}
        if line.risk and line.result.sensitivities is not None:
            unit |= zip(line.risk.titles, line.result.sensitivities, strict=True)
        numbers = {name: float(x) * line.quantity + 0.0 for name, x in unit.items()}  # No -0.0.
        return numbers | {"error": abs(numbers["error"])}

    def assets(self) -> dict[str, str]:
        """For each column in which all rows speak of the same named assets, their names."""
        pairs = {line.trade.model.names for line in self._lines if line.trade} or {None}
        found = {title: {_named(title, names) for names in pairs} for title in _ASSETS}
        return {title: own for title, (own, *others) in found.items() if own and not others}

    def totals(self) -> list[Total]:
        """The sums that make sense. Across model files, only assets of the same name are added."""
        sums: dict[str, float] = defaultdict(float)
        missing: Counter[str] = Counter()
        priced = [(line, line.trade.model) for line in self._lines if line.trade and line.result]
        one_file = len({line.model_file for line, _ in priced}) == 1
        for line, model in priced:
            for title, number in self._numbers(line).items():
                if assets := _named(title, model.names):
                    label = f"{title.rstrip('12')} {assets}"
                elif one_file or title in _OF_ANY_MODEL or _NAMED_VEGA.match(title):
                    label = title
                else:
                    continue
                sums[label] += 0 if math.isnan(number) else number
                missing[label] += math.isnan(number)
        failed = len(self._lines) - len(priced)
        totals = [Total(label, x, failed + missing[label]) for label, x in sums.items()]
        return totals + _over_expiries(totals)


def _over_expiries(totals: list[Total]) -> list[Total]:
    """Each asset's vega for a rise of all its quoted volatilities."""
    by_asset = defaultdict(list)
    for total in totals:
        if total.label.startswith("vega "):
            by_asset[total.label.rpartition(" ")[0]].append(total)
    return [
        Total(f"{vega} total", sum(x for _, x, _ in own), max(missing for _, _, missing in own))
        for vega, own in by_asset.items()
    ]


def _in_order(titles: list[str]) -> list[str]:
    """The vegas by asset and expiry, then cega, and then the sensitivities."""
    vegas = defaultdict(list)
    for asset, _, expiry in (title.rpartition(" ") for title in titles):
        if asset:
            vegas[asset].append(expiry)
    first = [
        f"{asset} {expiry}"
        for asset, expiries in vegas.items()
        for expiry in sorted(expiries, key=lambda x: (float(x) if is_number(x) else math.inf, x))
    ]
    return [*dict.fromkeys([*first, *[CEGA] * (CEGA in titles), *titles])]


def _named(title: str, names: tuple[str | None, str | None] | None) -> str:
    """The names of a column's assets, if they have names that tell them apart."""
    if not names or names[0] == names[1]:
        return ""
    own = [names[k] or "" for k in _ASSETS.get(title, ())]
    return " / ".join(sorted(own)) if all(own) else ""
