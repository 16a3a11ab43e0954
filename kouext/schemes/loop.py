"""The time loop."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kouext import _checks as check
from kouext._kernels import replay
from kouext.errors import ConvergenceError
from kouext.operators import Field, System, fields
from kouext.operators.base import grid_shape
from kouext.operators.fields import largest
from kouext.operators.system import replayable
from kouext.schemes.names import resolve
from kouext.schemes.protocol import Scheme, State, Step, Workspace, bound, promises

# A length of time, and its number of equal steps. A scheme restarts at each.
Stretch = tuple[float, int]

# Steps this close, relatively, are one size. Differences of dates carry the dates' rounding.
_SAME_STEP = 1e-11
# A march keeps the steps of at most this many sizes, and of as many as have this many nodes in all.
# An IMEX step holds seven fields, so that is 15 MB. Two are always kept, for sizes that alternate.
_KEPT_SIZES, _KEPT_NODES = 64, 2**18
# Rare enough to cost nothing, and often enough to end a hopeless march early.
_STEPS_BETWEEN_CHECKS = 128
# Up to this many nodes, a copy of the values (64 kB) costs far less than their ceiling.
_FEW_NODES = 2**13


class Condition:
    """What the loop does around a scheme's step. This one does nothing.

    `state.source` arrives as the run's source. A condition with a source of its own adds the two.
    """

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        step(state, out)


def march(
    system: System,
    v0: ArrayLike,
    maturity: float,
    steps: int,
    *,
    scheme: Scheme | str = "mcs2",
    callback: Callable[[float, Field], object] | None = None,
) -> Field:
    """Solve ``v' = system.full @ v`` from `v0` to the time `maturity`, in equal steps.

    `scheme` is an instance or a name. The result has the shape of `v0`, which is left as it was.
    ``callback(time, values)`` is called after each step, with the time marched so far and a copy
    of the values in that shape.

    Examples
    --------
    >>> system = System(mixed=[[0.1]], axis1=[[-0.5]], axis2=[[-0.8]], jump=[[0.2]])
    >>> march(system, [1.0], maturity=1, steps=100).round(4)  # exp(-1)
    array([0.3679])
    """
    full = check.instance("system", system, System).full
    maturity = check.nonnegative("maturity", maturity)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    scheme = resolve(scheme)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of (time, values), got {callback!r}")
    start = np.asarray(v0)
    if start.dtype.kind not in "fiubc":
        check.refuse_dates("v0", v0)
        raise TypeError(f"v0 must hold numbers, got {start.dtype} values")
    size, on_grid = full.shape[0], grid_shape(full)
    shape = on_grid or (size,)
    if start.size != size or (on_grid and start.shape not in (shape, (size,), (size, 1))):
        raise ValueError(f"v0 must have the shape {shape}, or {size} values, got {start.shape}")
    values = np.asarray(start, complex if start.dtype.kind == "c" else full.dtype).reshape(shape)
    if not largest(values) < math.inf:
        raise ValueError("v0 must be finite")

    def like_v0(values: Field) -> Field:
        return np.array(values, order="C").reshape(start.shape)

    if maturity:
        times = (maturity * (n / steps) for n in range(1, steps + 1))
        tick = None if callback is None else lambda now: callback(next(times), like_v0(now))
        values = March(scheme, shape, values.dtype, tick).run(system, values, [(maturity, steps)])
    return like_v0(values)


class March:
    """Runs of one scheme on fields of one shape, which share their arrays and their bound steps.

    `tick` is called after every step, with the march's own array of values.
    """

    def __init__(
        self,
        scheme: Scheme,
        shape: tuple[int, ...],
        dtype: DTypeLike = np.float64,
        tick: Callable[[Field], object] | None = None,
    ) -> None:
        self._scheme, self._shape, self._dtype, self._tick = scheme, shape, dtype, tick
        self._history = scheme.history
        starter, promised = scheme.starter, promises(scheme)
        self._starting_steps = scheme.starting_steps if starter else 0
        self._may_share = promised.out_may_be_old_jump and self._history == ("jump",)
        # Without a starter, Python makes up the history.
        starts = (
            promises(starter).replayable if starter and self._starting_steps else not self._history
        )
        self._replayable = promised.replayable and starts and tick is None
        self._arrays: list[Field] = []
        self._work: Workspace  # Made with the arrays, by the first run.
        self._kept: list[_Steps] = []  # The last used comes first.
        self._most_kept = min(max(_KEPT_NODES // math.prod(shape), 2), _KEPT_SIZES)

    def run(
        self,
        system: System,
        values: Field,
        stretches: Sequence[Stretch],
        condition: Condition | None = None,
        source: Field | None = None,
    ) -> Field:
        """Solve ``v' = system.full @ v + source`` from `values`, through the stretches.

        The result is the march's own array. The next run overwrites it, and may start from it.
        """
        for name, field in ("values", values), ("source", source):
            if field is not None and field.shape != self._shape:
                raise ValueError(f"{name} must have the shape {self._shape}, got {field.shape}")
        jumps = not system.jump._is_zero
        # A condition might run the step again, and then needs the old jump term again.
        state, out = self._lay_out(jumps, shared=jumps and self._may_share and condition is None)
        np.copyto(state.values, values)
        guard = _Guard(self._scheme, system, state.values, source, stretches)
        replays = self._replayable and condition is None and replayable(system)
        taken, dt, state.source = 0, 0.0, source
        with np.errstate(over="ignore", invalid="ignore"):
            for length, count in stretches:
                steps, n = self._steps(system, length / count), 0
                dt = steps.dt
                while n < count:
                    starts = n < self._starting_steps
                    step = steps.starting if starts else steps.regular
                    if replays:
                        end = min(count, self._starting_steps) if starts else count
                        batch = min(end - n, _STEPS_BETWEEN_CHECKS - taken % _STEPS_BETWEEN_CHECKS)
                        out = step.repeat(state, out, batch)
                    else:
                        step.take(state, out, condition, no_past=n == 0 and not starts)
                        batch, out = 1, _rotate(state, out)
                        state.source = source  # A condition may have put its own there.
                    n, taken = n + batch, taken + batch
                    if taken % _STEPS_BETWEEN_CHECKS == 0:
                        guard.check(state.values, dt)
                    if self._tick:
                        self._tick(state.values)
            guard.check(state.values, dt)
        return state.values

    def _lay_out(self, jumps: bool, shared: bool) -> tuple[State, Field]:
        """A state and an `out`, which is also the old jump term if they are `shared`."""
        old_values, old_jump = "values" in self._history, "jump" in self._history
        count = 2 + old_values + jumps * (1 + old_jump) - shared
        if not self._arrays:
            # Every scheme needs a scratch array, which is best placed in the same block.
            scratch, *self._arrays = fields.several(1 + count, self._shape, self._dtype)
            self._work = Workspace(self._shape, self._dtype, [scratch])
        elif count > len(self._arrays):
            self._arrays += fields.several(count - len(self._arrays), self._shape, self._dtype)
        take = self._arrays[:count].pop
        state = State(take(), take() if jumps else self._zeros)
        if old_values:
            state.old_values = take()
        out = take()
        if old_jump:
            state.old_jump = out if shared else take() if jumps else self._zeros
        return state, out

    @cached_property
    def _zeros(self) -> Field:
        """The jump term without jumps. Every row is the same row, which stays in the cache."""
        return np.broadcast_to(np.zeros(self._shape[-1], self._dtype), self._shape)

    def _steps(self, system: System, dt: float) -> "_Steps":
        kept = self._kept
        for k, steps in enumerate(kept):
            if steps.system is system and abs(steps.dt - dt) <= _SAME_STEP * dt:
                kept.insert(0, kept.pop(k))
                return steps
        del kept[self._most_kept - 1 :]
        kept.insert(0, _Steps(self._scheme, system, dt, self._work.without_solvers()))
        return kept[0]


class _Step:
    """A bound step with the jump integral before it. Once recorded, it needs no Python."""

    def __init__(self, scheme: Scheme, system: System, dt: float, work: Workspace) -> None:
        self._step, self._jump, self._dt = bound(scheme, system, dt, work), system.jump, dt
        self._tape: replay.Tape | None = None
        self._source: Field | None = None  # That of the tape.

    def take(
        self, state: State, out: Field, condition: Condition | None = None, no_past: bool = False
    ) -> None:
        if not self._jump._is_zero:
            self._jump.apply(state.values, out=state.jump)
        if no_past:
            _repeat_present(state)
        if condition is None:
            self._step(state, out)
        else:
            condition.step(self._step, state, out, self._dt)

    def repeat(self, state: State, out: Field, count: int) -> Field:
        """Take `count` steps, and return the array for the next."""
        while count and (self._tape is None or self._source is not state.source):
            before, calls = _roles(state, out), replay.record(self.take, state, out)
            out, count, self._source = _rotate(state, out), count - 1, state.source
            self._tape = replay.Tape(calls, before, _roles(state, out)) if calls else None
        if count and self._tape:
            roles = self._tape.play(_roles(state, out), count)
            state.values, state.jump, state.old_values, state.old_jump, out = roles
        return out


class _Steps:
    """A scheme's and its starter's steps for one system and size, each bound at its first use."""

    def __init__(self, scheme: Scheme, system: System, dt: float, work: Workspace) -> None:
        self._scheme, self.system, self.dt, self._work = scheme, system, dt, work

    @cached_property
    def starting(self) -> _Step:
        return _Step(self._scheme.starter or self._scheme, self.system, self.dt, self._work)

    @cached_property
    def regular(self) -> _Step:
        return _Step(self._scheme, self.system, self.dt, self._work)


class _Guard:
    """Raises if the values of a run pass the size that only an unstable one reaches."""

    def __init__(
        self,
        scheme: Scheme,
        system: System,
        start: Field,
        source: Field | None,
        stretches: Sequence[Stretch],
    ) -> None:
        self._scheme, self._system = scheme, system
        self._source, self._stretches = source, stretches
        self._start: Field | None = None
        if start.size <= _FEW_NODES:
            # Values that have not doubled are below any ceiling, so few runs need to ask for it.
            self._start, self._limit = start.copy(), 2 * largest(start)
        else:
            self._limit = self._ceiling(start)

    def _ceiling(self, start: Field) -> float:
        ceiling, time = self._system._ceiling, sum(length for length, _ in self._stretches)
        forced = 0.0 if self._source is None else time * ceiling(self._source, time)
        return ceiling(start, time) + forced

    def check(self, values: Field, dt: float) -> None:
        size = largest(values)
        if size > self._limit and self._start is not None:
            self._limit, self._start = self._ceiling(self._start), None
        if not (size <= self._limit and size < math.inf):
            raise ConvergenceError(
                f"the time march blew up: {self._scheme!r} is unstable here with steps of {dt:g}. "
                "Take more steps, or another scheme or theta. If that does not help, the grid is "
                "too coarse or too narrow for this model and maturity"
            )


def _roles(state: State, out: Field) -> tuple[Field | None, ...]:
    return state.values, state.jump, state.old_values, state.old_jump, out


def _rotate(state: State, new: Field) -> Field:
    """Make `new` the values and the present the past, and return the array for the next step."""
    if state.old_jump is new:
        state.values, state.jump, state.old_jump = new, state.values, state.jump
        return state.old_jump
    if state.old_jump is not None:
        state.old_jump, state.jump = state.jump, state.old_jump
    if state.old_values is not None:
        state.old_values, state.values = state.values, state.old_values
    state.values, free = new, state.values
    return free


def _repeat_present(state: State) -> None:
    for old, present in ((state.old_values, state.values), (state.old_jump, state.jump)):
        if old is not None and old is not present:
            old[...] = present
