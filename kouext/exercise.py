"""Early exercise: when it is allowed, and the step conditions that enforce it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext import _kernels
from kouext.operators import Field, System, fields
from kouext.schemes import Scheme, State, Step, Workspace
from kouext.schemes.loop import Condition, Stretch
from kouext.schemes.protocol import bound

# "european", "american", or the increasing times from today, before maturity, of a Bermudan.
Exercise = str | tuple[float, ...]

Obstacle = Callable[[float], Field]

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
    given = exercise if isinstance(exercise, np.ndarray) else list(exercise)
    times = check.reals("exercise", given)
    if times.ndim != 1:
        raise ValueError(f"exercise must be a flat sequence of times, got shape {times.shape}")
    if len(times) > _MAX_TIMES:
        raise ValueError(
            f"exercise may hold at most {_MAX_TIMES:,} times, got {len(times):,}; use 'american'"
        )
    single = np.asarray(given).dtype == np.float32
    slack = 2e-7 * maturity if single else _ROUNDING * max(maturity, 1)
    outside = times[(times < -slack) | (times > maturity + slack)]
    if outside.size:
        raise ValueError(
            f"exercise times must lie between 0 and the maturity {maturity:g}, got "
            f"{outside[0]:.16g}; give them in years from today"
        )
    times = np.unique(np.where(times <= slack, 0.0, times)[times < maturity - slack])
    return tuple(times[np.diff(times, prepend=-1) > slack].tolist()) or "european"


def stretches(exercise: Exercise, maturity: float, steps: int) -> list[Stretch]:
    """The times between exercise dates, back from maturity, with their shares of the steps.

    No step is longer than ``maturity / steps``.
    """
    dates = [] if isinstance(exercise, str) else [time for time in exercise if time]
    lengths = np.diff([0, *dates, maturity])[::-1].tolist()
    return [(length, max(math.ceil(length / maturity * steps - 1e-9), 1)) for length in lengths]


def allowed_today(exercise: Exercise) -> bool:
    return exercise == "american" or exercise[0] == 0


def check_takes_source(scheme: Scheme) -> None:
    """Refuse a user's scheme that would give American values that are wrong in silence."""
    system = System(*[[[0.0]]] * 4)
    for part in filter(None, (scheme, scheme.starter)):
        out, state = np.zeros(1), State(*np.eye(5)[4, :, None])  # Only the source is 1.
        bound(part, system, 1.0, Workspace((1,), float))(state, out)
        if not abs(out[0] - 1) < 1e-6:
            raise ValueError(
                f"{part!r} cannot exercise early: its step must add state.source to the "
                "right-hand side"
            )


class _Constraint(Condition):
    """Keeps the values on or above an obstacle, which is a function of the time to maturity."""

    def __init__(self, obstacle: Obstacle, shape: tuple[int, int], threads: int) -> None:
        self._obstacle, self._threads = obstacle, threads
        self.multiplier = fields.empty(shape)  # Positive where the option was last exercised.
        self.multiplier.fill(0)

    def _project(self, values: Field, obstacle: Field, dt: float) -> None:
        _kernels.vectors.project(values, self.multiplier, obstacle, dt, self._threads)


class American(_Constraint):
    """Exercise at any time, by Ikonen-Toivanen splitting iterated twice.

    A step takes the Lagrange multiplier of the constraint as its source. A projection then gives
    the values and a new multiplier, with which the step is run once more.
    """

    _time = 0.0

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        self._time += dt
        state.source, obstacle = self.multiplier, self._obstacle(self._time)
        for _ in range(2):
            step(state, out)
            self._project(out, obstacle, dt)


class Bermudan(_Constraint):
    """Exercise at the ends of the first stretches, which lie `times` before maturity."""

    def __init__(
        self, obstacle: Obstacle, shape: tuple[int, int], threads: int, times: list[float]
    ) -> None:
        super().__init__(obstacle, shape, threads)
        self._times = times

    def stop(self, values: Field, stretch: int) -> None:
        if stretch < len(self._times):
            self.multiplier.fill(0)
            self._exercise(values, self._obstacle(self._times[stretch]))

    def _exercise(self, values: Field, obstacle: Field) -> None:
        self._project(values, obstacle, 1.0)
