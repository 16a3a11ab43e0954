"""The time loop."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kouext import _checks as check
from kouext._kernels import replay
from kouext.operators import Field, System, fields
from kouext.operators.base import grid_shape
from kouext.operators.fields import largest
from kouext.operators.system import replayable
from kouext.schemes.guard import Guard
from kouext.schemes.names import resolve
from kouext.schemes.protocol import Scheme, State, Workspace, promises
from kouext.schemes.steps import BoundSteps, Condition, PythonLoop, Tick, recorded_loop

# A march keeps the bound steps of at most this many systems and step sizes, and of as many as have
# this many nodes in all. An IMEX step holds seven fields, so that is 15 MB. Two are always kept,
# for systems that alternate.
_KEPT_BINDINGS, _KEPT_NODES = 64, 2**18
_LIGHTER = 4  # A recorded loop holds no field of its own, so that many times more are kept.
# Checks for a blow-up are rare enough to cost nothing, and still end a hopeless march early.
_STEPS_BETWEEN_CHECKS = 128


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
        sizes = [maturity / steps] * steps
        values = March(scheme, shape, values.dtype).run(system, values, sizes, tick=tick)
    return like_v0(values)


class March:
    """Runs of one scheme on fields of one shape, which share their arrays and their bound steps.

    A run takes a list of step sizes. The scheme starts once, and keeps its history when the size
    changes. If the scheme and the system do all their work in kernels, a step is recorded once for
    each system, and is then replayed in compiled code for every size.
    """

    def __init__(
        self, scheme: Scheme, shape: tuple[int, ...], dtype: DTypeLike = np.float64
    ) -> None:
        self.scheme, self._shape, self._dtype = scheme, shape, dtype
        self._history, starter, promised = scheme.history, scheme.starter, promises(scheme)
        self._may_share = promised.out_may_be_old_jump and self._history == ("jump",)
        self._takes_unequal_steps = promised.unequal_steps or not self._history
        self._replayable = (
            promised.replayable
            and (starter is None or promises(starter).replayable)
            and len(shape) == 2
            and dtype == np.float64
        )
        self._arrays: list[Field] = []
        self._work: Workspace  # It is made with the arrays, by the first run.
        self._loops: dict[tuple[System, bool], replay.Loop] = {}
        self._bound: list[BoundSteps] = []  # The one that was used last comes first.
        self._most_kept = min(max(_KEPT_NODES // math.prod(shape), 2), _KEPT_BINDINGS)

    def run(
        self,
        system: System,
        values: Field,
        sizes: Sequence[float],
        condition: Condition | None = None,
        source: Field | None = None,
        tick: Tick | None = None,
    ) -> Field:
        """Solve ``v' = system.full @ v + source`` from `values`, in steps of these sizes.

        `tick` is called with the values after every step. Those and the result are the march's own
        arrays. The next run overwrites them, and may start from them. A march that blows up raises
        `ConvergenceError`.
        """
        for name, field in ("values", values), ("source", source):
            if field is not None and field.shape != self._shape:
                raise ValueError(f"{name} must have the shape {self._shape}, got {field.shape}")
        if not self._takes_unequal_steps and min(sizes) < max(sizes):
            raise ValueError(f"{self.scheme!r} needs steps of one size")
        loop = self._started(system, values, sizes[0], condition, source)
        guard = Guard(self.scheme, system, loop.start, source, sum(sizes))
        with np.errstate(over="ignore", invalid="ignore"):
            for taken in range(0, len(sizes), _STEPS_BETWEEN_CHECKS):
                batch = sizes[taken : taken + _STEPS_BETWEEN_CHECKS]
                values = loop.play(batch, taken, tick)
                guard.check(values, max(batch))
        return values

    def advance(
        self,
        system: System,
        values: Field,
        sizes: Sequence[float],
        source: Field | None = None,
        tick: Tick | None = None,
    ) -> Field:
        """`run` without its checks, for a caller that takes many short runs and checks the last."""
        return self._started(system, values, sizes[0], None, source).play(sizes, 0, tick)

    def _started(
        self,
        system: System,
        values: Field,
        size: float,
        condition: Condition | None,
        source: Field | None,
    ) -> replay.Loop | PythonLoop:
        """The loop for a system, with the values in place for its first step."""
        loop: replay.Loop | PythonLoop | None = None
        if condition is None:
            loop = self._loops.get((system, source is None))
        if loop is None:
            loop = self._new_loop(system, size, condition, source is not None)
        loop.start[...] = values
        if source is not None:
            self._source[...] = source
        return loop

    def _new_loop(
        self, system: System, size: float, condition: Condition | None, has_source: bool
    ) -> replay.Loop | PythonLoop:
        jumps = not system.jump._is_zero
        # A condition might run the step again, and then needs the old jump term again.
        state, out = self._lay_out(jumps, shared=jumps and self._may_share and condition is None)
        state.source = self._source if has_source else None
        if condition or not (self._replayable and replayable(system)):
            return PythonLoop(state, out, condition, lambda *size: self._bound_steps(system, *size))
        if len(self._loops) == _LIGHTER * self._most_kept:
            del self._loops[next(iter(self._loops))]
        loop = recorded_loop(self.scheme, system, size, self._work, state, out)
        self._loops[system, not has_source] = loop
        return loop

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
    def _source(self) -> Field:
        """A run's source is copied here, where a recorded step finds it."""
        return fields.empty(self._shape, self._dtype)

    @cached_property
    def _zeros(self) -> Field:
        """The jump term without jumps."""
        return fields.zeros(self._shape, self._dtype)

    def _bound_steps(self, system: System, dt: float, ratio: float) -> BoundSteps:
        kept = self._bound
        for k, steps in enumerate(kept):
            if steps.serves(system, dt, ratio):
                kept.insert(0, kept.pop(k))
                return steps
        del kept[self._most_kept - 1 :]
        kept.insert(0, BoundSteps(self.scheme, system, dt, self._work.without_solvers(ratio)))
        return kept[0]
