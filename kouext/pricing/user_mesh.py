"""The engines of `solve`, on the user's grid: for a model, and for a system of the user's."""

import math

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.grid import Grid
from kouext.lowering import fixed_rule
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.operators.base import grid_shape
from kouext.operators.fields import Dead
from kouext.operators.system import on_other_nodes, paper_system
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.mesh import Mesh, steps_in
from kouext.schemes.loop import March, Stretch
from kouext.shapes import Shape

_ON_NODE = 1e-9  # A relative distance that moves no value by more than a solve's own error.
# A system has no curves and no dividends, so its contracts are laid out as in this model.
NO_MARKET = KouModel(sigma=(0, 0), rho=0, rate=0)


class PaperMesh(Mesh):
    """The paper's discretisation: its operators, its cell means, and equal steps."""

    def __init__(
        self,
        model: KouModel,
        grid: Grid,
        march: March,
        threads: int,
        maturity: float,
        steps: int,
        tail: bool = True,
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


class SystemMesh(PaperMesh):
    """The same with the user's operators. Only they know the rate, so cash is marched too."""

    def __init__(
        self, system: System, grid: Grid, march: March, threads: int, maturity: float, steps: int
    ) -> None:
        _check_on_grid(system, grid)
        super().__init__(NO_MARKET, grid, march, threads, maturity, steps)
        self._own = system
        self._bonds: dict[float, Field] = {}  # The value of 1 that is paid after each lag.

    def assemble(self, dynamics: Dynamics, dead: Dead) -> System:
        return self._own

    def walls(self, live: Shape) -> list[tuple[float | None, float | None]]:
        raise ValueError(
            "solve cannot add continuous monitoring to a System, since the barrier changes its "
            "operators; monitor on dates, or build the barrier into them"
        )

    def carry(self, value: Layers, period: Period) -> Layers:
        return Layers.of(self.marched(value, period)) if value.layers else value

    def deferred(self, value: Layers, lag: float) -> Layers:
        if not lag:
            return value
        if lag not in self._bonds:
            self._bonds[lag] = self.field(self.carry(self.cash(1.0), Period(0.0, lag)))
        return Layers(*(payment._replace(field=self._bonds[lag]) for payment in value.layers))


def _check_on_grid(system: System, grid: Grid) -> None:
    full = system.full
    if full.shape[0] != math.prod(grid.shape) or grid_shape(full) not in (None, grid.shape):
        raise ValueError(
            f"the System must be on the grid, which has {grid.shape} nodes, but it works on "
            f"{grid_shape(full) or full.shape[0]}"
        )
    if on_other_nodes(system, grid):
        raise ValueError("the System was discretized on other nodes; give solve that same grid")
    if full.dtype.kind == "c":
        raise TypeError("solve needs a real System; march takes a complex one")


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
