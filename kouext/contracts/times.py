"""Lists of times from today, checked and in one normal form."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext._checks import ROUNDING

_SINGLE_ROUNDING = 2e-7  # Times in single precision coincide within this share of the maturity.

# "european", "american", or the increasing times from today, before maturity, of a Bermudan.
Schedule = str | tuple[float, ...]
# "continuous", "maturity", or the increasing times from today at which a barrier is monitored.
Monitoring = str | tuple[float, ...]


def maturity(given: Any) -> float:
    if given is None:
        raise TypeError("maturity is needed, in years from today; only a note has its own")
    return check.nonnegative("maturity", given)


def monitoring(given: Any) -> Monitoring:
    if isinstance(given, str):
        return check.choice("monitoring", given, ("continuous", "maturity"))
    times = check.times("monitoring", given, "'continuous', 'maturity' or ")
    if (times < -ROUNDING).any():
        raise ValueError(f"monitoring times must not be negative, got {times.min():g}")
    return tuple(np.unique(np.abs(times)).tolist())


def among(name: str, given: Any, known: tuple[float, ...]) -> tuple[float, ...]:
    """Those of the `known` times that are given."""
    times = check.times(name, given)
    places = np.searchsorted(known[:-1], times - ROUNDING)
    if (off := np.abs(np.take(known, places) - times) > ROUNDING).any():
        raise ValueError(f"{name} must be among the note's times, but {times[off][0]:.12g} is not")
    return tuple(known[k] for k in np.unique(places))


def schedule(exercise: Any, maturity: float) -> Schedule:
    if isinstance(exercise, str):
        return check.choice("exercise", exercise, ("european", "american"))
    times = until("exercise", exercise, maturity, "'european', 'american' or ")
    return tuple(time for time in times if time < maturity) or "european"


def until(name: str, given: Any, maturity: float, names: str = "") -> tuple[float, ...]:
    """Increasing times without repeats. One within rounding of 0 or of maturity becomes that."""
    given = list(given) if isinstance(given, Iterable) and not hasattr(given, "dtype") else given
    times = check.times(name, given, names)
    single = np.asarray(given).dtype == np.float32
    slack = _SINGLE_ROUNDING * maturity if single else ROUNDING * max(maturity, 1)
    outside = times[(times < -slack) | (times > maturity + slack)]
    if outside.size:
        raise ValueError(
            f"{name} times must lie between 0 and the maturity {maturity:g}, got "
            f"{outside[0]:.16g}; give them in years from today"
        )
    times = np.unique(np.where(times < maturity - slack, times * (times > slack), maturity)) + 0.0
    return tuple(times[np.diff(times, prepend=-1) > slack].tolist())
