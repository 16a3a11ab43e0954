"""Lists of times from today, checked and in one normal form."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext._checks import ROUNDING

_SINGLE_ROUNDING = 2e-7  # Times in single precision coincide within this share of the maturity.
_DAYS = 252  # Daily monitoring has so many equal steps in a year.

# "european", "american", or the increasing times from today, before maturity, of a Bermudan.
Schedule = str | tuple[float, ...]
# One of MONITORING, or the increasing times from today at which a barrier is monitored.
Monitoring = str | tuple[float, ...]
MONITORING = "continuous", "daily", "maturity"
_OR_TIMES = "'continuous', 'daily', 'maturity' or "


def maturity(given: Any) -> float:
    if given is None:
        raise TypeError("maturity is needed, in years from today; only a note has its own")
    return check.nonnegative("maturity", given)


def monitoring(given: Any) -> Monitoring:
    if isinstance(given, str):
        return check.choice("monitoring", given, MONITORING)
    times = check.times("monitoring", given, _OR_TIMES)
    if (times < -ROUNDING).any():
        raise ValueError(f"monitoring times must not be negative, got {times.min():g}")
    return tuple(np.unique(np.abs(times)).tolist())


def monitoring_of_note(given: Any, last: float) -> Monitoring:
    """The same up to a note's last observation. Its times may lie before today."""
    if isinstance(given, str):
        return monitoring(given)
    times = np.unique(check.times("monitoring", given, _OR_TIMES))
    if last < 0 and (times > last + ROUNDING).any():
        raise ValueError(f"monitoring must end by the last of times, {last:g}, got {times[-1]:g}")
    past = times < -ROUNDING
    return *times[past].tolist(), *until("monitoring", times[~past], max(last, 0))


def daily(observations: Sequence[float]) -> tuple[float, ...]:
    """The times of daily monitoring, for increasing observations from today up to maturity."""
    end = observations[-1]
    if end * _DAYS > check.MAX_TIMES:
        raise ValueError(
            f"monitoring='daily' may have at most {check.MAX_TIMES:,} days, which is "
            f"{check.MAX_TIMES / _DAYS:.1f} years, got {end:g} years; monitor less often"
        )
    days = end - np.arange(math.ceil(end * _DAYS)) / _DAYS
    return until("monitoring", np.union1d(days[days > ROUNDING * max(end, 1)], observations), end)


def observations(given: Any) -> tuple[float, ...]:
    """A note's increasing times. They may start before today, and one within rounding is today."""
    times = check.times("times", given)
    if not len(times):
        raise ValueError("times must hold at least one observation, got none")
    times = np.where(np.abs(times) <= ROUNDING, 0.0, times)
    if (late := np.diff(times) <= ROUNDING).any():
        k = late.argmax()
        raise ValueError(f"times must increase, but {times[k]:g} is followed by {times[k + 1]:g}")
    return tuple(times.tolist())


def payments(given: Any, observed: tuple[float, ...]) -> tuple[float, ...]:
    """The time of payment for each observation. One within rounding of it becomes that."""
    times = check.times("payment_times", given)
    if len(times) != len(observed):
        raise ValueError(
            f"payment_times must hold one time for each of the {len(observed)} times, got "
            f"{len(times)}"
        )
    if (early := times < np.subtract(observed, ROUNDING)).any():
        k = int(early.argmax())
        raise ValueError(
            f"payment_times[{k}] is {times[k]:g}, before its observation at {observed[k]:g}; write "
            "the time of the payment in years from today, or give the delay as payment_lag"
        )
    return tuple(np.where(times - observed > ROUNDING, times, observed).tolist())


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
    if isinstance(given, Iterable) and not hasattr(given, "dtype"):
        given = check.members(name, given)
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
