"""A scheme's steps on one system, taken in Python or recorded for the compiled loop."""

import math
import operator
from collections.abc import Callable, Sequence

from kouext._kernels import replay
from kouext.operators import Field, System, fields
from kouext.schemes.protocol import Scheme, State, Step, Workspace, bound

Tick = Callable[[Field], object]


class Condition:
    """A step condition: what the loop does around each of a scheme's steps. This one does nothing.

    `state.source` arrives as the run's source. A condition with a source of its own adds the two.
    """

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        step(state, out)


class BoundSteps:
    """The steps of a scheme and of its starter for one system and size, each bound at first use."""

    def __init__(self, scheme: Scheme, system: System, dt: float, work: Workspace) -> None:
        self._scheme, self._system, self._dt, self._work = scheme, system, dt, work
        self.starting_steps = scheme.starting_steps if scheme.starter else 0
        self._steps: dict[bool, Step] = {}  # The starter's is under True.

    def serves(self, system: System, dt: float, ratio: float) -> bool:
        return system is self._system and _same(dt, self._dt) and _same(ratio, self._work.ratio)

    def take(self, n: int, state: State, out: Field, condition: Condition | None = None) -> None:
        """Take step number `n` of a run, counted from 0, with the jump integral before it."""
        if not self._system.jump._is_zero:
            self._system.jump.apply(state.values, out=state.jump)
        starting = n < self.starting_steps
        if (step := self._steps.get(starting)) is None:
            scheme = (starting and self._scheme.starter) or self._scheme
            step = self._steps[starting] = bound(scheme, self._system, self._dt, self._work)
        if n == self.starting_steps == 0:  # Without a starter, the past is a copy of the present.
            for old, present in ((state.old_values, state.values), (state.old_jump, state.jump)):
                if old is not None and old is not present:
                    fields.combine(old, present)
        if condition is None:
            step(state, out)
        else:
            condition.step(step, state, out, self._dt)


class PythonLoop:
    """One run that takes its steps in Python. It has the interface of `replay.Loop`.

    `steps` gives the bound steps for a size, and for its ratio to the size before.
    """

    def __init__(
        self,
        state: State,
        out: Field,
        condition: Condition | None,
        steps: Callable[[float, float], BoundSteps],
    ) -> None:
        self._state, self._out, self._condition, self._steps = state, out, condition, steps
        self.start, self._size = state.values, math.nan

    def play(self, sizes: Sequence[float], taken: int, tick: Tick | None) -> Field:
        state, source = self._state, self._state.source
        for n, size in enumerate(sizes, taken):
            steps = self._steps(size, size / self._size if n else 1.0)
            steps.take(n, state, self._out, self._condition)
            self._out, self._size = _rotate(state, self._out), size
            state.source = source  # A condition may have put its own there.
            if tick:
                tick(state.values)
        return state.values


def recorded_loop(
    scheme: Scheme, system: System, size: float, work: Workspace, state: State, out: Field
) -> replay.Loop:
    """The compiled loop, for a scheme and a system that do all their work in kernels.

    The scheme is bound once, to a variable in place of the step size. `size` is its first value.
    """
    dt, ratio, start = replay.Variable(size), replay.Variable(1.0), state.values
    work = work.without_solvers(ratio)
    if system.jump._is_zero:  # The kernels skip a term that is None, and would read one of zeros.
        state.jump = state.old_jump = None  # type: ignore[assignment]
    steps, recorded = BoundSteps(scheme, system, dt, work), []
    lead = steps.starting_steps or int(bool(scheme.history))
    for n in range(lead + 1):
        first = _roles(state, out)
        recorded.append((replay.record(steps.take, n, state, out), out))
        out = _rotate(state, out)
    # The later steps differ from the last recorded one only in which array has which role.
    while any(map(operator.is_not, roles := _roles(state, out), first)):
        recorded.append(replay.exchanged(recorded[lead], first, roles))
        out = _rotate(state, out)
    return replay.Loop(start, recorded, lead, dt, ratio, tuple(work._refactoring))


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= replay.SAME_STEP * a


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
