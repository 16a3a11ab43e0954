"""A scheme of your own, run through `solve`, the convergence study and the stability plot."""

from dataclasses import dataclass

import kouext as kx
from kouext.schemes import Scheme, State, Step, Workspace


@dataclass(frozen=True)
class HundsdorferVerwer(Scheme):
    """The ADI scheme of Hundsdorfer and Verwer, with explicit jumps. Stages are increments."""

    theta: float = 0.5 + 3**0.5 / 6

    order = 2

    def bind(self, system: kx.System, dt: float, work: Workspace) -> Step:
        (y0, y2), c = work.arrays(2), self.theta * dt
        predict, refine = dt * system.diffusion, dt / 2 * system.full
        correct = work.resolvent(system.axis2, c) @ work.resolvent(system.axis1, c)

        def step(state: State, out: kx.operators.Field) -> None:
            # Early exercise acts through the source, so a scheme must not leave it out.
            predict.apply(state.values, out=y0, add=((dt, state.jump), (dt, state.source)))
            correct.apply(y0, out=y2)
            refine.apply(y2, out=y0, add=((1.0, y0), (-1.0, y2)))
            correct.apply(y0, out=out, add=((1.0, state.values), (1.0, y2)))

        return step


if __name__ == "__main__":
    scheme, problem = HundsdorferVerwer(), kx.paper.SET1

    grid = kx.Grid.around_strike(400, strike=100, s_max=2000)
    solution = kx.solve(problem.model, kx.Put(100), 1.0, grid=grid, steps=100, scheme=scheme)
    print(f"value {solution.at((100, 100)).value:.4f}")

    for curve in kx.paper.convergence(problem, [scheme, "mcs2"], m=100, n=[20, 40, 80, 160]):
        print(f"{curve.scheme}: order {curve.order:.2f}, last error {curve.errors[-1]:.1e}")

    ax = kx.plotting.stability_region(scheme, gamma=1)
    ax.figure.savefig("custom_scheme.png")
    print("wrote custom_scheme.png")
