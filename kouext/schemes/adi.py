"""ADI schemes, which solve along one axis at a time. Stages are increments Y - V."""

from dataclasses import dataclass

from kouext import _checks as check
from kouext.operators import Field, Operator, System
from kouext.schemes.protocol import Scheme, State, Step, Workspace, adams_bashforth, euler


@dataclass(frozen=True)
class _ADI(Scheme):
    theta: float = 1 / 3

    order = 2

    def __post_init__(self) -> None:
        vars(self).update(theta=check.positive("theta", self.theta))

    def _correction(self, system: System, dt: float, work: Workspace) -> Operator:
        c = self.theta * dt
        return work.resolvent(system.axis2, c) @ work.resolvent(system.axis1, c)


class MCS(_ADI):
    """Modified Craig-Sneyd, with the jumps by the explicit trapezoidal rule."""

    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        theta, [y0] = self.theta, work.arrays(1)
        predict = dt * system.diffusion
        refine = theta * dt * system.mixed + (0.5 - theta) * dt * system.diffusion
        refine += dt / 2 * system.jump
        correct = self._correction(system, dt, work)

        def step(state: State, out: Field) -> None:
            predict.apply(state.values, out=y0, add=euler(state, dt))
            y2 = correct.apply(y0, out=out)
            refine.apply(y2, out=y0, add=y0)
            correct.apply(y0, out=out, add=state.values)

        return step


class MCS2(_ADI):
    """Modified Craig-Sneyd, with the jumps by Adams-Bashforth: one integral a step."""

    history = ("jump",)

    @property
    def starter(self) -> Scheme:
        return MCS(self.theta)

    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        theta, [y0] = self.theta, work.arrays(1)
        predict = dt * system.diffusion
        refine = theta * dt * system.mixed + (0.5 - theta) * dt * system.diffusion
        correct = self._correction(system, dt, work)

        def step(state: State, out: Field) -> None:
            predict.apply(state.values, out=y0, add=adams_bashforth(state, dt))
            y2 = correct.apply(y0, out=out)
            refine.apply(y2, out=y0, add=y0)
            correct.apply(y0, out=out, add=state.values)

        return step


@dataclass(frozen=True)
class SC2A(_ADI):
    """The stabilising correction two-step Adams-type scheme: two line solves a step."""

    theta: float = 3 / 4

    history = ("values", "jump")
    starter = MCS(1 / 3)

    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        theta, [y0], axes = self.theta, work.arrays(1), system.axis1 + system.axis2
        present = dt * (1.5 * system.mixed + (1.5 - theta) * axes)
        past = dt * (-0.5 * system.mixed + (theta - 0.5) * axes)
        correct = self._correction(system, dt, work)

        def step(state: State, out: Field) -> None:
            present.apply(state.values, out=y0, add=adams_bashforth(state, dt))
            past.apply(state.old_values, out=y0, add=y0)
            correct.apply(y0, out=out, add=state.values)

        return step
