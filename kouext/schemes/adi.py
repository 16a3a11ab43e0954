"""ADI schemes, which solve along one axis at a time.

Stages are increments Y - V. Both Craig-Sneyd schemes correct twice, and corrections are linear, so
the second acts on the refinement alone and is added to the first.
"""

from dataclasses import dataclass
from functools import cached_property

from kouext import _checks as check
from kouext.operators import Field, System
from kouext.operators.stage import Stage
from kouext.schemes.protocol import Scheme, State, Step, Workspace, adams_bashforth, euler, vouched


@dataclass(frozen=True)
class _ADI(Scheme):
    theta: float = 1 / 3

    order = 2

    def __post_init__(self) -> None:
        vars(self).update(theta=check.positive("theta", self.theta))

    def _stages(self, system: System, dt: float, work: Workspace) -> tuple[Stage, Stage]:
        return work._shared(_craig_sneyd, system, dt, self.theta)


def _craig_sneyd(system: System, dt: float, theta: float, work: Workspace) -> tuple[Stage, Stage]:
    """The stages that predict and refine, without the jumps. MCS2 and its starter share them."""
    correct = work.along_axes(system, theta * dt)
    refinement = theta * dt * system.mixed + (0.5 - theta) * dt * system.diffusion
    return work.stage(correct, dt * system.diffusion), work.stage(correct, refinement)


class MCS(_ADI):
    """Modified Craig-Sneyd, with the jumps by the explicit trapezoidal rule."""

    @vouched(replayable=True)
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        predict, refine = self._stages(system, dt, work)
        refine = refine.plus(dt / 2 * system.jump)

        def step(state: State, out: Field) -> None:
            y2 = predict.apply(state.values, euler(state, dt), out=out)
            refine.apply(y2, out=out, add=((1.0, y2), (1.0, state.values)))

        return step


class MCS2(_ADI):
    """Modified Craig-Sneyd, with the jumps by Adams-Bashforth: one integral a step."""

    history = ("jump",)

    @cached_property
    def starter(self) -> Scheme:
        return MCS(self.theta)

    @vouched(out_may_be_old_jump=True, replayable=True, unequal_steps=True)
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        predict, refine = self._stages(system, dt, work)

        def step(state: State, out: Field) -> None:
            y2 = predict.apply(state.values, adams_bashforth(state, dt, work.ratio), out=out)
            refine.apply(y2, out=out, add=((1.0, y2), (1.0, state.values)))

        return step


@dataclass(frozen=True)
class SC2A(_ADI):
    """The stabilising correction two-step Adams-type scheme: two line solves a step."""

    theta: float = 3 / 4

    history = ("values", "jump")
    starter = MCS(1 / 3)

    @vouched(replayable=True)
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        theta, axes = self.theta, system.axis1 + system.axis2
        present = dt * (1.5 * system.mixed + (1.5 - theta) * axes)
        past = dt * (-0.5 * system.mixed + (theta - 0.5) * axes)
        correct = work.stage(work.along_axes(system, theta * dt), past)

        def step(state: State, out: Field) -> None:
            assert state.old_values is not None
            y0 = present.apply(state.values, out=out, add=adams_bashforth(state, dt))
            correct.apply(state.old_values, y0, out=out, add=state.values)

        return step
