"""One solve on the user's grid."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from kouext import _checks as check
from kouext import _kernels
from kouext._checks import Array
from kouext.contracts import Claim, lower
from kouext.contracts.timeline import TODAY, Period, roll_back
from kouext.dynamics import Dynamics
from kouext.grid import Grid
from kouext.lowering import fixed_rule
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.operators.fields import Dead
from kouext.operators.system import linear_tail, paper_system
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.mesh import Mesh, steps_in
from kouext.pricing.engines.survey import CONTINUOUS, LEVELS
from kouext.pricing.request import surveyed
from kouext.pricing.solution import Solution
from kouext.schemes import Scheme, names
from kouext.schemes.loop import March, Stretch
from kouext.schemes.protocol import check_takes_source
from kouext.shapes import Shape

_ON_NODE = 1e-9  # A relative distance that moves no value by more than a solve's own error.


def solve(
    model: KouModel,
    payoff: Claim,
    maturity: float | None = None,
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
        Or a barrier option or a note. A continuous barrier must lie on a node.
    steps
        The number of time steps. A contract's dates may add some, so that each falls on a step.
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
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> grid = Grid.around_strike(200, strike=100, s_max=500)
    >>> solution = solve(model, Put(100), 1.0, grid=grid, steps=50)
    >>> round(solution.at((100, 100)).value, 2)
    2.25
    """
    contract = lower(payoff, maturity, exercise)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    scheme = names.resolve(scheme)
    check.instance("model", model, KouModel)
    check.instance("grid", grid, Grid)
    threads = _kernels.choose_threads(threads, math.prod(grid.shape))
    linear, maturity, legs = linear_tail(tail), contract.maturity, surveyed(contract, model)
    for claim in contract.claims:
        claim.check_near(np.array([[np.median(grid.s1), np.median(grid.s2)]]))
    if any(leg.needs.obstacle or leg.needs.sources for leg in legs):
        check_takes_source(scheme)

    if maturity and any(leg.needs.tested_today and not leg.needs.live for leg in legs):
        raise ValueError(
            "solve cannot monitor a barrier on today's date, since the values would jump between "
            "nodes; leave out the time 0, or use price"
        )

    total = sum(steps_in(period, maturity, steps) for leg in legs for period in leg.needs.marches)
    with tqdm(total=total, unit="step") if progress and total else contextlib.nullcontext() as bar:
        march = March(scheme, grid.shape, tick=None if bar is None else bar.update)
        mesh = _PaperMesh(model, grid, march, threads, maturity, steps, linear)
        mesh.live = next((leg.needs.live for leg in legs if leg.needs.live), None)
        walls = tuple(mesh.walls(mesh.live)) if mesh.live else ()
        parts = (part for leg in legs for part in roll_back(leg.timeline, mesh).values())
        value = sum(parts, Layers())
    mesh.time = 0.0
    values = np.ascontiguousarray(mesh.field(value))
    region, today = np.zeros(grid.shape, bool), any(leg.needs.exercisable_today for leg in legs)
    if today:
        # Far out of the money, rounding alone lifts values onto a payoff of zero.
        region = (mesh.frozen(value) | (maturity == 0)) & (values != 0)
    system = mesh.system(mesh.dynamics(TODAY)) if maturity else None
    if not any(leg.needs.features & {LEVELS, CONTINUOUS} for leg in legs):
        return Solution(grid, values, region, payoff, system, today)
    solution = Solution(grid, values, region, payoff, system, False, walls)
    if system:
        vars(solution).update(_theta=-mesh.change(value, system))
    return solution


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
        super().__init__(model, fixed_rule(model), grid, march, threads)
        self._maturity, self._steps, self._tail = maturity, steps, tail

    def assemble(self, dynamics: Dynamics, dead: Dead) -> System:
        return paper_system(dynamics, self.grid, self._tail, self.threads, dead)

    def walls(self, live: Shape) -> list[tuple[float | None, float | None]]:
        axes = zip(("s1", "s2"), (self.grid.s1, self.grid.s2), live.boxes[0], strict=True)
        return [(_node(name, s, low), _node(name, s, high)) for name, s, (low, high) in axes]

    def stretches(self, period: Period) -> list[Stretch]:
        return [(period.end - period.start, steps_in(period, self._maturity, self._steps))]

    def smoothed(self, shape: Shape) -> Field:
        if not self.time:  # No march follows.
            return self.on_nodes(shape, 0)
        return self._means.made(shape, lambda: shape.cell_means(self.grid.s1, self.grid.s2))

    def on_nodes(self, shape: Shape, time: float) -> Field:
        return self._values.made(shape, lambda: shape.on_nodes(self.grid.s1, self.grid.s2))


def _node(name: str, s: Array, barrier: float) -> float | None:
    if not 0 < barrier < math.inf:
        return None
    node = float(s[np.abs(s[:-1] - barrier).argmin()])
    if not math.isclose(node, barrier, rel_tol=_ON_NODE, abs_tol=_ON_NODE * s[1]):
        raise ValueError(
            f"the continuous barrier at {name} = {barrier:.12g} is not on a node before the grid's "
            f"last; the nearest is {node:.12g}. Put a node there, or use price"
        )
    return node
