"""Lists of times from today, checked and in one normal form."""

from typing import Any

import numpy as np

from kouext import _checks as check

MAX_TIMES = 10_000
ROUNDING = 1e-12  # Times this close coincide.
_SINGLE_ROUNDING = 2e-7  # The same for times in single precision, as a share of the maturity.

# "european", "american", or the increasing times from today, before maturity, of a Bermudan.
Schedule = str | tuple[float, ...]


def schedule(exercise: Any, maturity: float) -> Schedule:
    if isinstance(exercise, str):
        return check.choice("exercise", exercise, ("european", "american"))
    check.refuse_dates("exercise", exercise)
    if not np.iterable(exercise):
        raise TypeError(
            f"exercise must be 'european', 'american' or a sequence of times, got {exercise!r}"
        )
    times = until("exercise", exercise, maturity)
    return tuple(time for time in times if time < maturity) or "european"


def until(name: str, given: Any, maturity: float) -> tuple[float, ...]:
    """Increasing times without repeats. One within rounding of 0 or of maturity becomes that."""
    given = given if isinstance(given, np.ndarray) else list(given)
    times = check.reals(name, given)
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of times, got shape {times.shape}")
    if len(times) > MAX_TIMES:
        raise ValueError(f"{name} may hold at most {MAX_TIMES:,} times, got {len(times):,}")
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
