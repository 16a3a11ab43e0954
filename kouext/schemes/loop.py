"""The time loop."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext.errors import ConvergenceError
from kouext.operators import Field, System, fields
from kouext.operators.base import Zero
from kouext.operators.system import largest
from kouext.schemes.adi import MCS2
from kouext.schemes.names import resolve
from kouext.schemes.protocol import Scheme, State, Step, Workspace, bound

# A length of time, and its number of equal steps. A scheme restarts at each.
Stretch = tuple[float, int]

_STEPS_BETWEEN_CHECKS = 128


class Condition:
    """What the loop does around a scheme's steps. This one does nothing."""

    def step(self, step: Step, state: State, out: Field, dt: float) -> None:
        step(state, out)

    def stop(self, values: Field, stretch: int) -> None:
        """Change the values in place at the end of a stretch."""


def march(
    system: System, v0: ArrayLike, maturity: float, steps: int, *, scheme: Scheme | str = "mcs2"
) -> Field:
    """Solve ``v' = system.full @ v`` from `v0` to the time `maturity`, in equal steps.

    `scheme` is an instance or a name. The result has the shape of `v0`, which is left as it was.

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
    start = np.asarray(v0)
    if start.dtype.kind not in "fiubc":
        raise TypeError(f"v0 must hold numbers, got {start.dtype} values")
    size, shape = full.shape[0], full._field or (full.shape[0],)
    if start.size != size or (full._field and start.shape not in (shape, (size,), (size, 1))):
        raise ValueError(f"v0 must have the shape {shape}, or {size} values, got {start.shape}")
    values = np.asarray(start, complex if start.dtype.kind == "c" else full.dtype).reshape(shape)
    if not largest(values) < math.inf:
        raise ValueError("v0 must be finite")
    if maturity:
        values = advance(system, values, [(maturity, steps)], scheme)
    return np.array(values, order="C").reshape(start.shape)


def advance(
    system: System,
    values: Field,
    stretches: Sequence[Stretch],
    scheme: Scheme,
    condition: Condition | None = None,
    tick: Callable[[], object] | None = None,
) -> Field:
    """March through the stretches, and return the last values."""
    shape, dtype, history, starter = values.shape, values.dtype, scheme.history, scheme.starter
    starting_steps = scheme.starting_steps if starter else 0
    ceiling = system._ceiling(values, sum(length for length, _ in stretches))

    def check_size() -> None:
        if not largest(state.values) <= min(ceiling, 1e308):
            raise ConvergenceError(
                f"the time march blew up: {scheme!r} is unstable here with steps of {dt:g}. "
                "Take more steps, or another scheme or theta. If that does not help, the grid is "
                "too coarse or too narrow for this model and maturity"
            )

    # Without jumps every row of the jump term is the same row of zeros, which stays in the cache.
    jumps = not isinstance(system.jump, Zero)
    # MCS2 is done with a node's old jump term when it first writes `out` there, so one array can be
    # both. A condition might run the step again.
    shared = jumps and type(scheme) is MCS2 and condition is None
    condition = condition or Condition()
    count = 3 + ("values" in history) + jumps * (1 + ("jump" in history)) - shared
    spare = fields.several(count, shape, dtype)
    new = spare.pop
    state = State(new(), new() if jumps else np.broadcast_to(np.zeros(shape[-1], dtype), shape))
    if "values" in history:
        state.old_values = new()
    out = new()
    if "jump" in history:
        state.old_jump = out if shared else new() if jumps else state.jump
    state.values[...] = values
    work, dt, taken = Workspace(shape, dtype, spare), math.nan, 0
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (length, steps) in enumerate(stretches):
            if not math.isclose(length / steps, dt, rel_tol=1e-13):
                dt = length / steps
                step = bound(scheme, system, dt, work)
                start = bound(starter, system, dt, work) if starter else step
            for n in range(steps):
                if jumps:
                    system.jump.apply(state.values, out=state.jump)
                if n == starting_steps == 0:
                    _repeat_present(state)
                condition.step(start if n < starting_steps else step, state, out, dt)
                out = _rotate(state, out)
                if (taken := taken + 1) % _STEPS_BETWEEN_CHECKS == 0:
                    check_size()
                if tick:
                    tick()
            condition.stop(state.values, k)
        check_size()
    return state.values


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
