"""The model and the valuation day of a command that takes one model."""

import datetime
from pathlib import Path

from kouext.cli.notices import say
from kouext.dates import day
from kouext.inputs.model_file import date_notice, read_model
from kouext.model import KouModel


def model_and_day(path: Path, today: str | None) -> tuple[KouModel, datetime.date | None]:
    """The model as it is seen on `--today`, and the day from which all other dates must count."""
    model = read_model(path, None if today is None else day("--today", today))
    if today is None and model.date:
        say(date_notice(model.date))
    return model, model.date
