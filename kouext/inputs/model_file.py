"""The model file: TOML with the names of the constructors."""

import dataclasses
import datetime
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kouext import _checks as check
from kouext.curves import Curve
from kouext.dates import day
from kouext.files import toml_file as toml
from kouext.files.text import output
from kouext.inputs import vega_table
from kouext.leverage import Leverage
from kouext.levy import CGMY, NormalInverseGaussian, VarianceGamma
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.parameters import declared
from kouext.pricing.vegas import Fitted, VegaMap

_TEXTS = "names", "vegas"  # These hold text that may look like a number.
_KINDS = {
    "kou": Jumps,
    "variance_gamma": VarianceGamma,
    "normal_inverse_gaussian": NormalInverseGaussian,
    "cgmy": CGMY,
}
_CURVES: dict[str, Callable[[Any, Any], Curve]] = {
    "values": Curve,
    "zero_rates": Curve.from_zero_rates,
    "discount_factors": Curve.from_discount_factors,
    "volatilities": Curve.from_volatilities,
}


def load_model(path: str | os.PathLike[str], *, today: Any = None) -> KouModel:
    """The model in a TOML file. Every fault of the file is a ValueError that names it.

    A file that has a `date` is rolled to `today`, a date as `years` takes it. Without `today` it
    stays on its own date, and a warning names that. A file that has no date counts from `today`.
    Any time in the file may be a date if either day is known.
    """
    model = read_model(Path(path), None if today is None else day("today", today))
    if today is None and model.date:
        warnings.warn(f"{path}: {date_notice(model.date, 'today=')}", stacklevel=2)
    return model


def read_model(path: Path, today: datetime.date | None) -> KouModel:
    """What `load_model` gives, for a caller that issues the `date_notice` itself."""
    with toml.reading(path, texts=_TEXTS) as table:
        return on_day(_model(table, today), today)


def read_fitted(path: Path, today: datetime.date | None) -> tuple[KouModel, VegaMap | None]:
    """What `read_model` gives, and the file's `VegaMap` for the same day if it has one."""
    with toml.reading(path, texts=_TEXTS) as table:
        model = _model(table, today)
        rolled = on_day(model, today)
        if "vegas" not in table:
            return rolled, None
        days = (today - model.date).days if today and model.date else 0
        return rolled, vega_table.vega_map_of(table["vegas"], model).rolled(days)


def _model(table: dict[str, Any], today: datetime.date | None) -> KouModel:
    date = day("date", table["date"]) if "date" in table else today
    terms = {key: value for key, value in table.items() if key != "vegas"}
    model: KouModel = _build(KouModel, terms | {"date": date}, "", date)
    return model


def on_day(model: KouModel, today: datetime.date | None) -> KouModel:
    """The model for a valuation day, if one is given. One without a date already counts from it."""
    return model.rolled(today) if today and model.date else model


def date_notice(date: datetime.date, option: str = "--today") -> str:
    return f"taking the model's date, {date}, as today; pass {option} for a later day"


def save_model(model: KouModel | Fitted, path: str | os.PathLike[str]) -> None:
    """Write a file that loads as an equal model. An old file is replaced only by a complete one.

    Given a `Fit`, it writes the fit's model, and what a book needs for its vegas.
    """
    vegas = {}
    if isinstance(model, Fitted):
        vegas["vegas"] = vega_table.table_of(model.vega_map)
        model = model.model
    table = _plain(check.instance("model", model, KouModel))
    if leverage := [own or {} for own in table.pop("leverage") if any(model.leverage)]:
        table["leverage"] = leverage
    labels = {key: table[key] for key in ("date", "names") if key in table}
    text = toml.dumps(labels | table | vegas)
    with output(Path(path)) as file:
        file.write(text)


def _build(kind: Any, table: Any, path: str, today: datetime.date | None) -> Any:
    _check_keys(table, path, *toml.arguments(kind))
    values, curves, pairs = {}, declared(kind, "curve"), declared(kind, "pair")
    for key, value in table.items():
        below = f"{path}.{key}".lstrip(".")
        if key == "jumps":
            items = enumerate(value if isinstance(value, list) else [value])
            values[key] = [_jumps(item, f"jumps[{k}]", today) for k, item in items]
        elif key in ("asset1", "asset2"):
            values[key] = _build(DoubleExponential, value, below, today)
        elif key == "dividends" and isinstance(value, list):
            values[key] = [_dividends(x, f"{key}[{k}]", today) for k, x in enumerate(value)]
        elif key == "leverage":
            if not isinstance(value, list) or len(value) != 2:
                raise ValueError(
                    "leverage needs two tables, each under the heading [[leverage]]: the first for "
                    "asset 1 and the second for asset 2. Leave one empty if its asset has none"
                )
            values[key] = [_leverage(x, f"{key}[{k}]", today) for k, x in enumerate(value)]
        elif key in curves and key not in pairs:
            values[key] = read_term(value, below, today)
        elif key in curves and isinstance(value, list):
            values[key] = [read_term(x, f"{below}[{k}]", today) for k, x in enumerate(value)]
        else:
            values[key] = value
    try:
        return kind(**values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}.{error}".lstrip(".")) from None


def _check_keys(table: Any, path: str, known: list[str], needed: list[str]) -> None:
    for key in toml.arguments(KouModel)[0] if isinstance(table, dict) else ():
        if key in table and key not in known:
            raise ValueError(
                f"{key} is inside {path}, because it follows that heading; move it above the first "
                "[[jumps]] or other heading"
            )
    toml.check_keys(table, path, known, needed)


def _jumps(table: Any, path: str, today: datetime.date | None) -> Any:
    name = "kou"
    if isinstance(table, dict):
        if "kind" not in table and table.keys() & {"theta", "nu", "C", "Y"}:
            raise ValueError(f"the key kind is missing in {path}; choose from {', '.join(_KINDS)}")
        name = check.choice(f"kind in {path}:", table.pop("kind", name), _KINDS)
    return _build(_KINDS[name], table, path, today)


def read_term(table: Any, path: str, today: datetime.date | None) -> Any:
    """The curve of a table. Anything else is left to the model's checks."""
    if not isinstance(table, dict):
        return table
    _check_keys(table, path, ["times", *_CURVES], ["times"])
    forms = [key for key in table if key in _CURVES]
    if len(forms) != 1:
        raise ValueError(f"{path} must have times and just one of {', '.join(_CURVES)}")
    form, given, numbers = forms[0], table["times"], table[forms[0]]
    if not (isinstance(given, list) and isinstance(numbers, list) and len(given) == len(numbers)):
        raise ValueError(f"{path}: times and {form} must be lists of the same length")
    times = toml.increasing_times(given, f"{path}.times", today)
    numbers = [check.number(f"{path}.{form}[{k}]", x) for k, x in enumerate(numbers)]
    past = sum(map(toml.is_past, given, times))
    if past and form == "values":
        if past == len(times):
            return numbers[-1]  # The last holds on for ever.
        times, numbers = times[past:], numbers[past:]
    elif past and (form, times[0], numbers[0]) != ("discount_factors", 0, 1):
        raise ValueError(
            f"{path}: {form} count from today, {today}, so they cannot have the date {given[0]}; "
            "give today's curve, or write this one as values. A model file may instead state the "
            "curve's day as its date"
        )
    try:
        return _CURVES[form](times, numbers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _leverage(table: Any, path: str, today: datetime.date | None) -> Leverage | None:
    """The leverage of one asset, without the rows that are past. An empty table is none."""
    if table in ({}, ""):
        return None
    _check_keys(table, path, *toml.arguments(Leverage))
    given, prices, values = table["times"], table["prices"], table["values"]
    if not all(isinstance(x, list) and len(x) == len(given) for x in (given, prices, values)):
        raise ValueError(f"{path}: times, prices and values must be lists of the same length")
    times = toml.increasing_times(given, f"{path}.times", today)
    past = sum(map(toml.is_past, given, times))
    rest = slice(min(past, len(times) - 1), None)  # The last row holds on for ever.
    try:
        return Leverage(times[past:] or [1], prices[rest], values[rest])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _dividends(pairs: Any, path: str, today: datetime.date | None) -> list[tuple[float, float]]:
    """The dividends of one asset, without the past ones."""
    if not isinstance(pairs, list) or any(not isinstance(x, list) or len(x) != 2 for x in pairs):
        raise ValueError(
            f"{path} must be a list of pairs [time, cash], as in dividends = [[], [[0.5, 2.8]]]"
        )
    kept = []
    for k, (given, cash) in enumerate(pairs):
        time = toml.time_of(given, f"the time of {path}[{k}]", today)
        cash = check.nonnegative(f"{path}[{k}]", cash)
        if not toml.is_past(given, time):
            kept.append((time, cash))
    return kept


def _plain(value: Any) -> Any:
    """A model or a part of it as tables and lists.

    TOML has no None. A field that is None is left out, and in a pair it is written as "".
    """
    if isinstance(value, tuple):
        return [_plain("" if item is None else item) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    name = next((name for name, kind in _KINDS.items() if isinstance(value, kind)), None)
    table: dict[str, Any] = {"kind": name} if name else {}
    for field in dataclasses.fields(value):
        if (part := getattr(value, field.name)) is not None:
            table[field.name] = _plain(part)
    return table
