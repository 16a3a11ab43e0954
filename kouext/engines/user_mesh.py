"""The meshes of `solve`, on the user's grid: for a model, and for a system of the user's."""

import math
from collections.abc import Sequence

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines.ikonen_toivanen import Splitting
from kouext.engines.layers import Layers
from kouext.engines.mesh import Barriers, Mask, Mesh, Recent, steps_in
from kouext.engines.trace import Tracer
from kouext.grid import Grid
from kouext.lowering import dynamics_of, fixed_quadrature
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.operators.base import grid_shape
from kouext.operators.fields import KnockedOut
from kouext.operators.system import on_other_nodes, paper_system
from kouext.schemes import Scheme
from kouext.schemes.loop import March
from kouext.schemes.steps import Tick
from kouext.shapes import Shape

_ON_NODE = 1e-9  # A relative distance that moves no value by more than a solve's own error.
# A system has no curves and no dividends, so its contracts are laid out as in this model.
NO_MARKET = KouModel(sigma=(0, 0), rho=0, rate=0)


class _PaperTracer(Tracer):
    averages_choices = False  # The paper compares holding and exercising on the nodes themselves.


class _SystemTracer(_PaperTracer):
    """Only the user's operators know the rate, so cash is marched too."""

    def __init__(self) -> None:
        super().__init__(NO_MARKET)
        self._bonds: dict[float, int] = {}  # The field of 1 that is paid after each lag.

    def rollback(self, value: Layers, period: Period) -> Layers:
        return self.marched(value, period) if value else value

    def deferred(self, value: Layers, lag: float) -> Layers:
        if not lag:
            return value
        if lag not in self._bonds:
            self._bonds[lag] = self.field(self.marched(self.cash(1.0), Period(0.0, lag)))
        payments = (Layers.of(self._bonds[lag], shape, x) for (shape, *_), x in value.items())
        return sum(payments, Layers())


class PaperMesh(Mesh):
    """The paper's discretisation: its operators, its cell means, and equal steps.

    `tick` is called after every step.
    """

    tick: Tick | None = None

    def __init__(
        self,
        model: KouModel,
        grid: Grid,
        scheme: Scheme,
        threads: int,
        maturity: float,
        steps: int,
        tail: bool = True,
    ) -> None:
        super().__init__(grid, threads)
        self._model, self._quadrature = model, fixed_quadrature(model)
        self._march = March(scheme, grid.shape)
        self._maturity, self._steps, self._tail = maturity, steps, tail
        self._on_nodes: Recent[Shape, Field] = Recent()

    def tracer(self, stops: Sequence[float], survival: Shape | None) -> Tracer:
        """The engine that records programs for this mesh."""
        return _PaperTracer(self._model, stops, survival)

    def dynamics(self, period: Period) -> Dynamics:
        return dynamics_of(self._model, *period, self._quadrature)

    def step_sizes(self, period: Period) -> list[float]:
        count = steps_in(period, self._maturity, self._steps)
        return [(period.end - period.start) / count] * count

    def assemble(self, dynamics: Dynamics, knocked_out: KnockedOut) -> System:
        return paper_system(dynamics, self.grid, self._tail, self.threads, knocked_out)

    def barriers(self, survival: Shape) -> Barriers:
        axes = zip(("s1", "s2"), (self.grid.s1, self.grid.s2), survival.boxes[0], strict=True)
        return [(_node(name, s, low), _node(name, s, high)) for name, s, (low, high) in axes]

    def sample(self, shape: Shape, time: float, averaged: bool) -> Field:
        s1, s2 = self.grid.s1, self.grid.s2
        if averaged:
            return shape.cell_means(s1, s2)
        return self._on_nodes.made(shape, shape.on_nodes, s1, s2)

    def maximum(self, held: Field, offered: Field, payoff: Shape | None, time: float) -> Field:
        return np.maximum(held, offered)

    def rollback(
        self,
        values: Field,
        pieces: tuple[Period, ...],
        knocked_out: KnockedOut = (),
        rebate: Field | None = None,
    ) -> Field:
        for piece in pieces:
            dynamics = self.dynamics(piece)
            system, sizes = self.system(dynamics, knocked_out), self.step_sizes(piece)
            source = None if rebate is None else -dynamics.rate * rebate
            values = self._march.run(system, values, sizes, source=source, tick=self.tick)
        return values.copy()

    def rollback_exercisable(
        self, values: Field, pieces: tuple[Period, ...], payoff: Shape
    ) -> tuple[Field, Mask]:
        for piece in pieces:
            splitting = Splitting(self.sample(payoff, piece.end, averaged=False), self.threads)
            system, sizes = self.system(self.dynamics(piece)), self.step_sizes(piece)
            values = self._march.run(system, values, sizes, splitting, tick=self.tick)
        return values.copy(), splitting.multiplier > 0


class SystemMesh(PaperMesh):
    """The same with the user's operators."""

    def __init__(
        self, system: System, grid: Grid, scheme: Scheme, threads: int, maturity: float, steps: int
    ) -> None:
        _check_on_grid(system, grid)
        super().__init__(NO_MARKET, grid, scheme, threads, maturity, steps)
        self._own = system

    def tracer(self, stops: Sequence[float], survival: Shape | None) -> Tracer:
        return _SystemTracer()

    def assemble(self, dynamics: Dynamics, knocked_out: KnockedOut) -> System:
        return self._own

    def barriers(self, survival: Shape) -> Barriers:
        raise ValueError(
            "solve cannot add continuous monitoring to a System, since the barrier changes its "
            "operators; monitor on dates, or build the barrier into them"
        )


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
