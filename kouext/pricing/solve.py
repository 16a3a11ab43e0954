"""One solve on the user's grid."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from kouext import _checks as check
from kouext import _kernels, payoffs
from kouext.contracts import lower
from kouext.contracts.timeline import Period, roll_back
from kouext.dynamics import Dynamics
from kouext.grid import Grid
from kouext.model import KouModel, dynamics_of
from kouext.operators import Field, System
from kouext.operators.system import linear_tail, paper_system
from kouext.pricing.engines.mesh import Mesh, steps_in
from kouext.pricing.request import surveyed
from kouext.pricing.solution import Solution
from kouext.schemes import Scheme, names
from kouext.schemes.loop import March, Stretch
from kouext.schemes.protocol import check_takes_source
from kouext.shapes import Shape


def solve(
    model: KouModel,
    payoff: payoffs.Payoff,
    maturity: float,
    *,
    grid: Grid,
    steps: int,
    scheme: Scheme | str = "mcs2",
    tail: str = "linear",
    exercise: str | Sequence[float] = "european",
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Today's values on a grid, by the paper's method. `price` chooses the grid for you.

    Parameters
    ----------
    payoff
        A built-in payoff or a function ``f(s1, s2)``. It is averaged over the cells where it bends.
    steps
        The number of time steps. Exercise dates may add some, so that each falls on a step.
    scheme
        An instance from `kouext.schemes`, or its name.
    tail, threads
        As in `discretize`.
    exercise
        ``"european"``, ``"american"``, or times from today. Maturity is always one of them.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> grid = Grid.around_strike(200, strike=100, s_max=500)
    >>> solution = solve(model, payoffs.Put(100), 1.0, grid=grid, steps=50)
    >>> round(solution.at((100, 100)).value, 2)
    2.25
    """
    contract = lower(payoff, maturity, exercise)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    scheme = names.resolve(scheme)
    check.instance("model", model, KouModel)
    check.instance("grid", grid, Grid)
    threads = _kernels.choose_threads(threads, math.prod(grid.shape))
    linear, maturity, legs = linear_tail(tail), contract.maturity, surveyed(contract)
    for claim in contract.claims:
        claim.check_near(np.array([[np.median(grid.s1), np.median(grid.s2)]]))
    if any(leg.needs.obstacle for leg in legs):
        check_takes_source(scheme)

    total = sum(steps_in(period, maturity, steps) for leg in legs for period in leg.needs.marches)
    with tqdm(total=total, unit="step") if progress and total else contextlib.nullcontext() as bar:
        march = March(scheme, grid.shape, tick=None if bar is None else bar.update)
        mesh = _PaperMesh(model, grid, march, threads, maturity, steps, linear)
        first, *others = (part for leg in legs for part in roll_back(leg.timeline, mesh).values())
    values = np.ascontiguousarray(mesh.field(sum(others, first)))
    region, exercisable = np.zeros(grid.shape, bool), first.exercised is not None
    if exercisable:
        # Far out of the money, rounding alone lifts values onto a payoff of zero.
        region = (first.exercised | (maturity == 0)) & (values != 0)
    system = mesh.system(dynamics_of(model, 0, 0)) if maturity else None
    return Solution(grid, values, region, payoff, system, exercisable)


class _PaperMesh(Mesh):
    """The paper's discretisation: its operators, its cell means, and equal steps."""

    def __init__(
        self,
        model: KouModel,
        grid: Grid,
        march: March,
        threads: int,
        maturity: float,
        steps: int,
        tail: bool,
    ) -> None:
        super().__init__(model, grid, march, threads)
        self._maturity, self._steps, self._tail = maturity, steps, tail
        self._values: dict[Shape, Field] = {}

    def assemble(self, dynamics: Dynamics) -> System:
        return paper_system(dynamics, self.grid, self._tail, self.threads)

    def stretches(self, period: Period) -> list[Stretch]:
        return [(period.end - period.start, steps_in(period, self._maturity, self._steps))]

    def smoothed(self, shape: Shape) -> Field:
        if not self.time:  # No march follows.
            return self.on_nodes(shape, 0)
        return shape.cell_means(self.grid.s1, self.grid.s2)

    def on_nodes(self, shape: Shape, time: float) -> Field:
        if shape not in self._values:
            self._values[shape] = shape.on_nodes(self.grid.s1, self.grid.s2)
        return self._values[shape]
