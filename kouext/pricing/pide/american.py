"""The scheme by which `price` exercises at any time: MCS2, with a projection after each stage.

The Lagrange multiplier of the constraint is a source, which is predicted from the last two steps.
Against splitting around whole steps, as in `solve`, that halves the work and removes the lag.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels
from kouext.errors import ConvergenceError
from kouext.operators import Field, System, fields
from kouext.operators.splitting import Stages

_THETA = 1 / 3
# The first projection takes out the multiplier over this share of the step. With a whole step the
# multiplier is damped too much, and with half of one it swings.
_FIRST_SHARE = 1 / 1.7


def march(
    system: System,
    start: Field,
    steps: list[float],
    obstacle: Callable[[float], Field],
    smooth: NDArray[np.bool_] | None,
    threads: int,
) -> tuple[Field, Field]:
    """The last values and multiplier. `obstacle` takes the time marched.

    At the nodes `smooth` the boundary is resolved within its cell. The obstacle must stand still.
    """
    arrays = fields.several(10, start.shape)
    values, trial, increment, jump, old_jump, multiplier, guess, midway, growth, softness = arrays
    for array in arrays:
        array.fill(0)
    values[...] = start
    if smooth is not None:
        system.diffusion.apply(obstacle(0), out=growth)
        stiffness = np.abs(system.diffusion.diagonal()).reshape(start.shape)
        # A node that diffusion does not leave before the end has no parabola.
        np.divide(1, stiffness, out=softness, where=smooth & (stiffness * sum(steps) > 1))
    stages, project = Stages(system), _kernels.projection.project
    time, old_dt = 0.0, np.inf
    for dt in steps:
        time, lean, old_dt = time + dt, dt / (2 * old_dt), dt
        system.jump.apply(values, out=jump)
        fixed = obstacle(time), growth, jump, softness
        stages.factor(_THETA * dt)
        explicit = ((1 + lean) * dt, jump), (-lean * dt, old_jump), (dt, guess)
        stages.apply(dt, dt, values, explicit, trial, None)
        project(values, trial, guess, _FIRST_SHARE * dt, *fixed, increment, midway, None, threads)
        correction = (dt, midway), (-dt, guess)
        stages.apply(dt / 2, (0.5 - _THETA) * dt, increment, correction, trial, trial)
        project(values, trial, midway, dt, *fixed, values, multiplier, guess, threads)
        jump, old_jump = old_jump, jump
    if not fields.largest(values) < np.inf:
        raise ConvergenceError("the values are not finite; scale the prices and the payoff down")
    return values, multiplier
