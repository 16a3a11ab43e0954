"""The models of a book, and the one day on which they are all valued."""

import datetime
from collections.abc import Iterable
from pathlib import Path

from kouext.inputs.model_file import date_notice, on_day, read_model
from kouext.model import KouModel


class Models:
    """The default model and the model files that the rows name, each as it is seen `today`.

    `paths` has each row's file, or None for a row that takes the default. If no `today` is given,
    it is the date of the models that the rows use, and different dates are a ValueError.
    """

    def __init__(
        self, default: KouModel | None, paths: Iterable[Path | None], today: datetime.date | None
    ) -> None:
        self.default = default and on_day(default, today)
        used = dict.fromkeys(paths)
        self._files = {path: _read(path, today) for path in used if path}
        self.today, self.notice = today, ""
        if today is None:
            self._take_date({path: self._files[path] if path else default for path in used})

    def load(self, path: Path) -> KouModel:
        if isinstance(model := self._files[path], str):
            raise ValueError(model)
        return model

    def _take_date(self, models: dict[Path | None, KouModel | str | None]) -> None:
        owners: dict[datetime.date, str] = {}
        for path, model in models.items():
            if isinstance(model, KouModel) and model.date:
                owners.setdefault(model.date, str(path or "the default model"))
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
            failed = [path for path, model in self._files.items() if isinstance(model, str)]
            self._files |= {path: _read(path, self.today) for path in failed if path.is_file()}


def _read(path: Path, today: datetime.date | None) -> KouModel | str:
    """The model, or else the fault that each row which names it will get."""
    try:
        return read_model(path, today)
    except ValueError as error:
        return str(error)
