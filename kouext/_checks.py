"""Checks of input, with messages that name the field, the value and the remedy."""

import datetime
import difflib
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
T = TypeVar("T")

MAX_NODES = 25_000_000
MAX_STEPS = 1_000_000
MAX_THREADS = 1024
MAX_TIMES = 10_000
ROUNDING = 1e-12  # Times this close coincide.

_MOST_LISTED = 6  # A message gives a longer run of indexed names by its first and its last.
_DATES = (datetime.date, datetime.time, datetime.timedelta)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def refuse_dates(name: str, value: Any) -> None:
    """Raise if `value` is or holds a date or duration, which NumPy would count in its unit."""
    if type(value) in (float, int):
        return
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    written = isinstance(value, str) and _ISO_DATE.match(value)
    if kind in ("m", "M") or isinstance(value, _DATES) or written:
        raise TypeError(
            f"{name} takes numbers, not a date or duration (times are years from today, such as "
            f"0.5 for six months; kouext.years(today, when) gives them), got {value!r}"
        )
    if kind == "O" and isinstance(value, np.ndarray):
        value = list(value.flat)
    if isinstance(value, list | tuple):
        for item in value:
            refuse_dates(name, item)


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if type(value) is float and math.isfinite(value):
        return value
    refuse_dates(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real | Decimal):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def nonnegative(name: str, value: Any) -> float:
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} must not be negative, got {result:g}")
    return result


def fraction(name: str, value: Any, low: float, high: float) -> float:
    """A number in [low, high] that people often write in per cent."""
    result = number(name, value)
    if not low <= result <= high:
        in_per_cent = abs(result) >= 1.5 and low <= result / 100 <= high
        hint = f"; write {result:g}% as {result / 100:g}" if in_per_cent else ""
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}], got {result:.16g}{hint}")
    return result


def integer(name: str, value: Any, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    refuse_dates(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must lie between {low:,} and {high:,}, got {int(value):,}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def pair(name: str, value: Any, read: Callable[[str, Any], Any] = number) -> tuple[Any, Any]:
    """One value for each asset: a finite number, or what `read` makes of it."""
    refuse_dates(name, value)
    message = f"{name} must be a pair of numbers, one for each asset, got "
    try:
        if isinstance(value, str | bytes | Mapping | Set) or hasattr(value, "columns"):
            raise TypeError
        first, second = value
    except (TypeError, ValueError) as error:
        raise type(error)(message + repr(value)) from None
    return read(f"{name}[0]", first), read(f"{name}[1]", second)


def one_or_pair(name: str, value: Any, read: Callable[[str, Any], Any] = number) -> tuple[Any, Any]:
    """The same, or one value for both assets."""
    if np.iterable(value) and not isinstance(value, str):
        return pair(name, value, read)
    return read(name, value), read(name, value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOUaeiou" else "a"
        holds_it = isinstance(getattr(value, name, None), kind)  # A fit holds its model.
        hint = f"; pass its attribute .{name}" if holds_it else ""
        raise TypeError(f"{name} must be {article} {kind.__name__}, got {value!r}{hint}")
    return value


def unknown(name: str, value: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`."""
    names = list(known)
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    listed = []
    for _, group in itertools.groupby(names, lambda x: re.sub(r"(\[\d+])+$", "", x)):
        run = [*map(repr, group)]
        listed += run if len(run) <= _MOST_LISTED else [f"{run[0]} to {run[-1]}"]
    return f"unknown {name} {value!r}; {hint}choose from {', '.join(listed)}"


def entries(name: str, given: Iterable[Any]) -> list[Any]:
    """The entries of a list whose order matters. Those of a DataFrame are its rows.

    A loop over a dict or a DataFrame would give its keys, and these can pass for numbers.
    """
    if isinstance(given, Mapping | set | frozenset):
        raise TypeError(
            f"{name} must be a list with its entries in order, and not a {type(given).__name__}, "
            f"got {given!r}"
        )
    return list(np.asarray(given) if hasattr(given, "columns") else given)


def members(name: str, given: Iterable[Any]) -> list[Any]:
    """The same as `entries`, but a set will do, as it does for monitoring times."""
    return list(given) if isinstance(given, Set) else entries(name, given)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of the lower-case names in `known`, given in any letter case."""
    if not isinstance(value, str):
        raise TypeError(unknown(name, value, known))
    if value.lower() not in known:
        raise ValueError(unknown(name, value, known))
    return value.lower()


def reals(name: str, value: Any) -> Array:
    """A fresh array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array of numbers, got {value!r}") from None
    if array.dtype.kind not in "fiu":
        # Among floats, NumPy turns nanoseconds into integer objects, so look at what was given.
        refuse_dates(name, value if array.dtype.kind in "OU" else array)
    if array.dtype.kind == "O":
        return np.array([number(name, item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {value!r}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return np.array(array, dtype=np.float64, order="C")


def spots(value: Any) -> Array:
    """Prices of the two assets, of shape (..., 2)."""
    array = reals("spot", value)
    if array.shape[-1:] != (2,):
        raise ValueError(
            f"spot must be a pair (s1, s2) or an array of shape (..., 2), got shape {array.shape}"
        )
    if (array < 0).any():
        raise ValueError(f"spot must not be negative, got {array.min():g}")
    return array


def times(name: str, given: Any, names: str = "") -> Array:
    """A list of times as an array. `names` tell the message what else the argument may be."""
    refuse_dates(name, given)
    if not np.iterable(given):
        raise TypeError(f"{name} must be {names}a sequence of times, got {given!r}")
    array = reals(name, given if isinstance(given, np.ndarray) else members(name, given))
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of times, got shape {array.shape}")
    if len(array) > MAX_TIMES:
        raise ValueError(f"{name} may hold at most {MAX_TIMES:,} times, got {len(array):,}")
    return array


def increasing(name: str, given: Any) -> tuple[float, ...]:
    """One or more times after today, each of which comes with terms of its own."""
    array = times(name, given)
    if not len(array) or array[0] <= ROUNDING:
        got = f"{array[0]:g}" if len(array) else "none"
        raise ValueError(f"{name} must start after today, got {got}; leave out what is past")
    if (late := np.diff(array) <= ROUNDING).any():
        k = late.argmax()
        raise ValueError(f"{name} must increase, but {array[k]:g} is followed by {array[k + 1]:g}")
    return tuple(array.tolist())
