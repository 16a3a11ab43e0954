"""The model file: TOML with the names of the constructors."""

import dataclasses
import datetime
import inspect
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from kouext import _checks as check
from kouext.curves import Curve
from kouext.dates import day, years
from kouext.files.text import decode, output, read_bytes
from kouext.levy import CGMY, NormalInverseGaussian, VarianceGamma
from kouext.model import DoubleExponential, Jumps, KouModel

MOST_YEARS = 100  # Beyond this, a typed time is a date or a count of days.
_MEGABYTES = 50  # The largest model fits: 70 curves of 10,000 times, at 30 bytes a number.
_DATE = (datetime.date, str)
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
# What a copy from a document or a web page brings along.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u201c\u201d", '--  ""')


def load_model(path: str | os.PathLike[str], *, today: Any = None) -> KouModel:
    """The model in a TOML file. Every fault of the file is a ValueError that names it.

    With `today`, a date as `years` takes it, any time in the file may be a date. Dividends on or
    before that day are dropped.
    """
    path, today = Path(path), None if today is None else day("today", today)
    try:
        table = _parse(decode(read_bytes(path, _MEGABYTES)))
        model: KouModel = _build(KouModel, table, "", today)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path}: the brackets or keys are nested too deeply") from None
    return model


def save_model(model: KouModel, path: str | os.PathLike[str]) -> None:
    """Write a file that loads as an equal model. An old file is replaced only by a complete one."""
    text = tomli_w.dumps(_plain(check.instance("model", model, KouModel)))
    with output(Path(path)) as file:
        file.write(text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1 if at else -1].strip()[:100]
        raise ValueError(
            f"not valid TOML: {error}: {line!r}. Give each key once, and write numbers with a "
            "decimal point and no unit, as in rate = 0.05"
        ) from None


def _build(kind: Any, table: Any, path: str, today: datetime.date | None) -> Any:
    known = inspect.signature(kind).parameters
    needed = [key for key, parameter in known.items() if parameter.default is parameter.empty]
    _check_keys(table, path, list(known), needed)
    values = {}
    for key, value in table.items():
        below = f"{path}.{key}".lstrip(".")
        if key == "jumps":
            items = enumerate(value if isinstance(value, list) else [value])
            values[key] = [_jumps(item, f"jumps[{k}]", today) for k, item in items]
        elif key in ("asset1", "asset2"):
            values[key] = _build(DoubleExponential, value, below, today)
        elif key == "dividends" and isinstance(value, list):
            values[key] = [_dividends(x, f"{key}[{k}]", today) for k, x in enumerate(value)]
        elif kind is KouModel and key in ("sigma", "dividend_yield") and isinstance(value, list):
            values[key] = [_term(x, f"{key}[{k}]", today) for k, x in enumerate(value)]
        elif (kind is KouModel and key in ("rho", "rate")) or key == "intensity":
            values[key] = _term(value, below, today)
        else:
            values[key] = value
    try:
        return kind(**values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}.{error}".lstrip(".")) from None


def _check_keys(table: Any, path: str, known: list[str], needed: list[str]) -> None:
    where = f" in {path}" if path else ""
    if not isinstance(table, dict):
        raise ValueError(f"{path} must be a table with the keys {', '.join(known)}, got {table!r}")
    for key in table:
        if key not in known:
            if key in inspect.signature(KouModel).parameters:
                raise ValueError(
                    f"{key} stands{where}; move it above the first [[jumps]] or other heading"
                )
            raise ValueError(check.unknown(f"key{where}:" if path else "key", key, known))
    for key in needed:
        if key not in table:
            raise ValueError(f"the key {key} is missing{where}")


def _jumps(table: Any, path: str, today: datetime.date | None) -> Any:
    name = "kou"
    if isinstance(table, dict):
        if "kind" not in table and table.keys() & {"theta", "nu", "C", "Y"}:
            raise ValueError(f"the key kind is missing in {path}; choose from {', '.join(_KINDS)}")
        name = check.choice(f"kind in {path}:", table.pop("kind", name), _KINDS)
    return _build(_KINDS[name], table, path, today)


def _term(table: Any, path: str, today: datetime.date | None) -> Any:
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
    times = [_time(time, f"{path}.times[{k}]", today) for k, time in enumerate(given)]
    numbers = [check.number(f"{path}.{form}[{k}]", x) for k, x in enumerate(numbers)]
    for k in range(1, len(times)):
        if times[k] <= times[k - 1]:
            raise ValueError(
                f"{path}: times must increase, but {given[k - 1]} is followed by {given[k]}"
            )
    past = sum(map(_is_past, given, times))
    if past and form == "values":
        if past == len(times):
            return numbers[-1]  # The last holds on for ever.
        times, numbers = times[past:], numbers[past:]
    elif past and (form, times[0], numbers[0]) != ("discount_factors", 0, 1):
        raise ValueError(
            f"{path}: {form} count from today, {today}, so they cannot have the date {given[0]}; "
            "give today's curve"
        )
    try:
        return _CURVES[form](times, numbers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _dividends(pairs: Any, path: str, today: datetime.date | None) -> list[tuple[float, float]]:
    """Those of one asset, without the past ones."""
    if not isinstance(pairs, list) or any(not isinstance(x, list) or len(x) != 2 for x in pairs):
        raise ValueError(
            f"{path} must be a list of pairs [time, cash], as in dividends = [[], [[0.5, 2.8]]]"
        )
    kept = []
    for k, (given, cash) in enumerate(pairs):
        time = _time(given, f"the time of {path}[{k}]", today)
        cash = check.nonnegative(f"{path}[{k}]", cash)
        if not _is_past(given, time):
            kept.append((time, cash))
    return kept


def _time(given: Any, name: str, today: datetime.date | None) -> float:
    """In years, from a number or a date."""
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


def _is_past(given: Any, time: float) -> bool:
    return isinstance(given, _DATE) and time <= 0


def _plain(value: Any) -> Any:
    """A model or a part of it as tables and lists. What format version 1 lacks is only if used."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    name = next((name for name, kind in _KINDS.items() if isinstance(value, kind)), "kou")
    table: dict[str, Any] = {} if name == "kou" else {"kind": name}
    for field in dataclasses.fields(value):
        if (part := getattr(value, field.name)) != field.default:
            table[field.name] = _plain(part)
    return table
