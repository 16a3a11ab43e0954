"""Early exercise: when it is allowed, and the step conditions that enforce it."""

from typing import Any

import numpy as np

from kouext import _checks as check

# "european", "american", or the increasing times from today, before maturity, of a Bermudan.
Exercise = str | tuple[float, ...]

_MAX_TIMES = 10_000
_ROUNDING = 1e-12


def schedule(exercise: Any, maturity: float) -> Exercise:
    """Check `exercise`, and bring it into its one normal form."""
    if isinstance(exercise, str):
        return check.choice("exercise", exercise, ("european", "american"))
    if not np.iterable(exercise):
        raise TypeError(
            f"exercise must be 'european', 'american' or a sequence of times, got {exercise!r}"
        )
    times = check.reals("exercise", exercise if np.ndim(exercise) else list(exercise))
    if times.ndim != 1:
        raise ValueError(f"exercise must be a flat sequence of times, got shape {times.shape}")
    if len(times) > _MAX_TIMES:
        raise ValueError(
            f"exercise may hold at most {_MAX_TIMES:,} times, got {len(times):,}; use 'american'"
        )
    slack = _ROUNDING * max(maturity, 1)
    outside = times[(times < -slack) | (times > maturity + slack)]
    if outside.size:
        raise ValueError(
            f"exercise times must lie between 0 and the maturity {maturity:g}, got "
            f"{outside[0]:.16g}; give them in years from today"
        )
    times = np.unique(np.where(times <= slack, 0.0, times)[times < maturity - slack])
    return tuple(times[np.diff(times, prepend=-1) > slack].tolist()) or "european"
