"""The models of a book, and the one day on which they are all valued."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kouext.inputs.model_file import date_notice, read_fitted, read_model
from kouext.model import KouModel
from kouext.pricing.vegas import Fitted, VegaMap


class Market(NamedTuple):
    """A model and, if it was fitted and vegas are wanted, how it follows its quotes."""

    model: KouModel
    vega_map: VegaMap | None

    def on_day(self, today: datetime.date | None) -> "Market":
        """A model without a date already counts from that day."""
        if not (today and self.model.date):
            return self
        days = (today - self.model.date).days
        return Market(self.model.rolled(today), self.vega_map and self.vega_map.rolled(days))


def market(source: KouModel | Fitted | Path, today: datetime.date | None, vega: bool) -> Market:
    """The market of a model, a fit or a model file. Only a file needs `today` to be read."""
    if isinstance(source, Fitted):
        return Market(source.model, source.vega_map if vega else None)
    if isinstance(source, KouModel):
        return Market(source, None)
    return Market(*read_fitted(source, today)) if vega else Market(read_model(source, today), None)


class Models:
    """The default model and the model files that the rows name, each as it is seen `today`.

    `paths` has each row's file, or None for a row that takes the default. If no `today` is given,
    it is the date of the models that the rows use, and different dates are a ValueError.
    """

    def __init__(
        self,
        default: Market | None,
        paths: Iterable[Path | None],
        today: datetime.date | None,
        vega: bool,
    ) -> None:
        default = default and default.on_day(today)
        self.default = default.model if default else None
        self.today, self.notice, self._vega = today, "", vega
        # Each has its market, or else the fault that each row which uses it will get.
        self._markets = {
            path: self._read(path) if path else default or "there is no default model"
            for path in dict.fromkeys(paths)
        }
        if today is None:
            self._take_date()

    def load(self, path: Path) -> KouModel:
        return self.market(path).model

    def market(self, path: Path | None) -> Market:
        if isinstance(found := self._markets[path], str):
            raise ValueError(found)
        return found

    def _take_date(self) -> None:
        owners: dict[datetime.date, str] = {}
        for path, found in self._markets.items():
            if isinstance(found, Market) and found.model.date:
                owners.setdefault(found.model.date, str(path or "the default model"))
        if len(owners) > 1:
            first, last = min(owners), max(owners)
            raise ValueError(
                f"its models have different dates: {owners[first]} is of {first}, and "
                f"{owners[last]} of {last}; pass --today with {last} or a later day"
            )
        if owners:
            [self.today] = owners
            self.notice = date_notice(self.today)
            # A file without a date of its own may have failed only for want of a day.
            for path, found in self._markets.items():
                if isinstance(found, str) and path and path.is_file():
                    self._markets[path] = self._read(path)

    def _read(self, path: Path) -> Market | str:
        try:
            return market(path, self.today, self._vega)
        except ValueError as error:
            return str(error)
