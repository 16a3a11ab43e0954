"""IMEX schemes: Crank-Nicolson for the diffusion, explicit jumps. Stages are increments Y - V."""

from dataclasses import dataclass

from kouext import _checks as check
from kouext.operators import Field, Operator, System, solvers
from kouext.schemes.protocol import Scheme, State, Step, Workspace, adams_bashforth, euler, vouched


@dataclass(frozen=True, kw_only=True)
class _IMEX(Scheme):
    half_steps: int = 2
    solver: str = "bicgstab"

    def __post_init__(self) -> None:
        half_steps = check.integer("half_steps", self.half_steps, 0, 2 * check.MAX_STEPS)
        if half_steps % 2:
            raise ValueError(
                "half_steps must be even, because two half steps replace one step, got "
                f"{half_steps}"
            )
        solver = check.choice("solver", self.solver, solvers.NAMES)
        vars(self).update(half_steps=half_steps, solver=solver)

    @property
    def starter(self) -> Scheme | None:
        return _EulerHalfSteps(half_steps=0, solver=self.solver) if self.half_steps else None

    @property
    def starting_steps(self) -> int:
        return self.half_steps // 2

    def _implicit(self, system: System, dt: float, work: Workspace) -> Operator:
        return work.resolvent(system.diffusion, dt / 2, self.solver)


class _EulerHalfSteps(_IMEX):
    """Two half steps of IMEX Euler, which damp what a kink in the payoff excites."""

    order = 1

    @vouched()
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        (y0, middle), implicit = work.arrays(2), self._implicit(system, dt, work)
        first, second = dt / 2 * system.diffusion, dt / 2 * system.full

        def step(state: State, out: Field) -> None:
            first.apply(state.values, out=y0, add=euler(state, dt / 2))
            implicit.apply(y0, out=middle, add=state.values)
            second.apply(middle, out=y0, add=((dt / 2, state.source),))
            implicit.apply(y0, out=out, add=middle)

        return step


class CNFE(_IMEX):
    """Crank-Nicolson, with the jumps by forward Euler.

    Parameters
    ----------
    half_steps
        The march starts with this many half steps of IMEX Euler. It is even, and may be 0.
    solver
        ``"bicgstab"`` (preconditioned with the line solves), ``"ilu"`` (BiCGSTAB with an incomplete
        LU factorisation, as in the paper) or ``"direct"``.
    """

    order = 1

    @vouched()
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        [y0], implicit = work.arrays(1), self._implicit(system, dt, work)
        predict = dt * system.diffusion

        def step(state: State, out: Field) -> None:
            predict.apply(state.values, out=y0, add=euler(state, dt))
            implicit.apply(y0, out=out, add=state.values)

        return step


@dataclass(frozen=True)
class CNFI(_IMEX):
    """Crank-Nicolson, with `iterations` fixed-point iterations on the jumps. See `CNFE`."""

    iterations: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(iterations=check.integer("iterations", self.iterations, 1, 1000))

    @property
    def order(self) -> int:
        return min(self.iterations, 2)

    @vouched()
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        (y0, y1), implicit = work.arrays(2), self._implicit(system, dt, work)
        predict, refine = dt * system.diffusion, dt / 2 * system.jump

        def step(state: State, out: Field) -> None:
            y = predict.apply(state.values, out=y0, add=euler(state, dt))
            for _ in range(self.iterations - 1):
                y = refine.apply(implicit.apply(y, out=out), out=y1, add=y0)
            implicit.apply(y, out=out, add=state.values)

        return step


class IETR(_IMEX):
    """The implicit trapezoidal rule, with the jumps by the explicit one. See `CNFE`."""

    order = 2

    @vouched()
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        (y0, y1), implicit = work.arrays(2), self._implicit(system, dt, work)
        predict, refine = dt * system.diffusion, dt / 2 * system.jump

        def step(state: State, out: Field) -> None:
            predict.apply(state.values, out=y0, add=euler(state, dt))
            refine.apply(y0, out=y1, add=y0)
            implicit.apply(y1, out=out, add=state.values)

        return step


class CNAB(_IMEX):
    """Crank-Nicolson, with the jumps by Adams-Bashforth. See `CNFE`."""

    order = 2
    history = ("jump",)

    @vouched()
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        [y0], implicit = work.arrays(1), self._implicit(system, dt, work)
        predict = dt * system.diffusion

        def step(state: State, out: Field) -> None:
            predict.apply(state.values, out=y0, add=adams_bashforth(state, dt))
            implicit.apply(y0, out=out, add=state.values)

        return step
