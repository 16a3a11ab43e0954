"""The scheme by which `price` exercises at any time: MCS2, with a projection after each stage.

The Lagrange multiplier of the constraint is a source, which is predicted from the last two steps.
Compared with splitting around whole steps, as in `solve`, that halves the work and removes the lag.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kouext import _kernels
from kouext.engines.mesh import Mask
from kouext.operators import Field, System, fields
from kouext.schemes import MCS2, State, Step, Workspace
from kouext.schemes.protocol import adams_bashforth, vouched

# The first projection takes out the multiplier over this empirical share of the step. With a whole
# step the multiplier is damped too much, and with half of one it oscillates.
_FIRST_SHARE = 1 / 1.7


class Projection:
    """The operator that lifts values onto a payoff, with the Lagrange multipliers that it keeps.

    Attributes
    ----------
    multiplier
        The rate at which the last step lifted each node. It is positive where the holder exercises.
    guess, midway
        The multiplier that is predicted for the next step, and that of a step's first stage.
    """

    def __init__(self, shape: tuple[int, int], threads: int) -> None:
        self._arrays, self._threads = fields.several(6, shape), threads
        self.multiplier, self.guess, self.midway = self._arrays[:3]
        self._payoff, self._growth, self._softness = self._arrays[3:]
        self._moving: Callable[[float], Field] | None = None
        self._marched, self._zeros = 0.0, fields.zeros(shape)

    def start(self, payoff: Field | Callable[[float], Field]) -> None:
        """Prepare for a march. On a moving grid, the payoff is a function of the time marched."""
        for array in self._arrays:
            array.fill(0)
        if callable(payoff):
            self._moving, self._marched = payoff, 0.0
        else:
            self._payoff[...] = payoff

    def resolve_boundary(self, nodes: Mask, system: System, duration: float) -> None:
        """At these nodes, let the gain over the payoff be a parabola within the boundary's cell."""
        system.diffusion.apply(self._payoff, out=self._growth)
        stiffness = np.abs(system.diffusion.diagonal()).reshape(nodes.shape)
        # A node that diffusion does not leave before the end has no parabola.
        self._softness.fill(0)
        np.divide(1, stiffness, out=self._softness, where=nodes & (stiffness * duration > 1))

    def absorption(self, values: Field) -> Field:
        """The rate at which each node absorbs the adjoint, after a step has given these values."""
        return _kernels.absorption.rates(values, self._payoff, self.multiplier, self._softness)

    def move(self, dt: float) -> None:
        """Go on to the payoff at the end of a step."""
        if self._moving:
            _kernels.replay.call(self._moved, dt)

    def of_stage(self, state: State, increment: Field, dt: float, out: Field) -> None:
        """Write the projected increment of the first stage."""
        self._project(state, increment, self.guess, _FIRST_SHARE * dt, out, self.midway, None)

    def of_step(self, state: State, increment: Field, dt: float, out: Field) -> None:
        """Write the projected values at the end of the step."""
        self._project(state, increment, self.midway, dt, out, self.multiplier, self.guess)

    def _project(
        self, state: State, increment: Field, source: Field, dt: float, *results: Field | None
    ) -> None:
        jump = self._zeros if state.jump is None else state.jump
        fixed = self._payoff, self._growth, jump, self._softness
        arguments = state.values, increment, source, dt, *fixed, *results, self._threads
        _kernels.replay.call(_kernels.projection.project, *arguments)

    def _moved(self, dt: float) -> bool:
        assert self._moving
        self._marched += float(dt)
        self._payoff[...] = self._moving(self._marched)
        return True


class Absorption:
    """The transpose of `Projection`, with its interface. The adjoint is 0 where it is exercised."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._arrays = fields.several(4, shape)
        self.multiplier, self.guess, self.midway, self._rate = self._arrays
        self._rates: list[Field] = []

    def start(self, rates: list[Field]) -> None:
        """Prepare for a march whose steps have these rates. It takes them from the last on."""
        for array in self._arrays:
            array.fill(0)
        self._rates = rates

    def move(self, dt: float) -> None:
        _kernels.replay.call(self._moved)

    def of_stage(self, state: State, increment: Field, dt: float, out: Field) -> None:
        arguments = self.guess, _FIRST_SHARE * dt, self._rate, out, self.midway, None
        _kernels.replay.call(_kernels.absorption.absorb, state.values, increment, *arguments)

    def of_step(self, state: State, increment: Field, dt: float, out: Field) -> None:
        arguments = self.midway, dt, self._rate, out, self.multiplier, self.guess
        _kernels.replay.call(_kernels.absorption.absorb, state.values, increment, *arguments)

    def _moved(self) -> bool:
        self._rate[...] = self._rates.pop()
        return True


@dataclass(frozen=True)
class ProjectedMCS2(MCS2):
    """It has no starter. The jumps of a first step go by Euler's rule, which keeps the order."""

    projection: Projection | Absorption = field(kw_only=True, repr=False)

    @property
    def starter(self) -> None:  # type: ignore[override]
        return None

    @vouched(out_may_be_old_jump=True, replayable=True, unequal_steps=True)
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        (y2, lifted), project = work.arrays(2), self.projection
        predict, refine = self._stages(system, dt, work)

        def step(state: State, out: Field) -> None:
            project.move(dt)
            explicit = *adams_bashforth(state, dt, work.ratio), (dt, project.guess)
            predict.apply(state.values, explicit, out=y2)
            project.of_stage(state, y2, dt, out=lifted)
            refine.apply(lifted, ((dt, project.midway), (-dt, project.guess)), out=y2, add=y2)
            project.of_step(state, y2, dt, out=out)

        return step
