"""One grid of a plan's family, on which the plan's program is run."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from kouext import _kernels
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics, Source
from kouext.engines.mesh import Barriers, GridValue, Mesh, Recent
from kouext.engines.program import Rollback, RollbackWithin
from kouext.errors import ConvergenceError
from kouext.grid import unchecked
from kouext.leverage import Row
from kouext.operators import Field, Operator, System, fields
from kouext.operators.assembly import integral, stencils
from kouext.operators.fields import KnockedOut
from kouext.operators.system import of_stencils
from kouext.pide import cubics
from kouext.pide.axis import UNIT
from kouext.pide.jump_series import JumpSeries
from kouext.pide.plan import Piece, Plan
from kouext.pide.ripples import RippleFilter
from kouext.pide.trajectory import Trajectory
from kouext.schemes import Scheme
from kouext.schemes.loop import March
from kouext.shapes import Shape

_MOST_LOG = 709  # The exponential of a larger number overflows.
_MOST_KEPT = 128  # This limits the memory for the operators of a period's pieces.
_FILTER_ORDER, _FILTER_PASSES = 3, 4  # These are empirical, and go with the regime's span.


class _Prepared(NamedTuple):
    """What a level needs for a piece of time. Pieces that are alike share it."""

    system: System
    sizes: list[float]
    jumps: Callable[[Field], Field] | None  # The series, unless the steps take the jumps.
    rate: float


class Level(Mesh):
    """The mesh of `price`. Its errors are regular in h, wherever kinks and jumps lie."""

    def __init__(self, plan: Plan, level: int, scheme: Scheme) -> None:
        grid = unchecked(*[axis.nodes(level) for axis in plan.layout.axes])
        threads = _kernels.choose_threads(plan.threads, math.prod(grid.shape))
        # Each field of a period goes through all its pieces, so their operators are all kept.
        kept = min(plan.most_pieces + 1, _MOST_KEPT)
        super().__init__(grid, threads, kept)
        self.plan, self.level, self.march = plan, level, March(scheme, grid.shape)
        self._samples: Recent[tuple[Shape, bool], Field] = Recent()
        self._transposes: Recent[tuple[Dynamics, KnockedOut], System] = Recent(kept)
        self._jumps: Recent[tuple[tuple[Source, ...], KnockedOut], Operator] = Recent()
        self._transposed_jumps: Recent[Operator, Operator] = Recent()
        self._prepared: Recent[tuple[Period, KnockedOut, bool, bool], _Prepared] = Recent(2 * kept)
        self._leverages: Recent[tuple[Row | None, int], Field] = Recent(2 * kept)

    def under(self, plan: Plan) -> Self:
        """The same grid for the plan of a bumped model. It shares the arrays and the samples."""
        level = copy.copy(self)
        level.plan, level._prepared = plan, Recent(2 * _MOST_KEPT)
        return level

    def solve(self, keep: bool = False) -> list[GridValue]:
        """Today's value in each path state. `keep` is as in `run`."""
        values = self.run(self.plan.program, keep)
        if not all(fields.largest(value.values) < math.inf for value in values):
            raise ConvergenceError(
                "the values are not finite; scale the prices and the payoff down"
            )
        return values

    def assemble(self, dynamics: Dynamics, knocked_out: KnockedOut) -> System:
        plan = self.plan
        own = zip(dynamics.drifts, plan.layout.grid_drift, plan.needs.assets, strict=True)
        drift = [drift - of_grid if matters else 0.0 for drift, of_grid, matters in own]
        parts = stencils(
            dynamics,
            self.grid,
            drift,
            -dynamics.rate,
            self.threads,
            precise=True,
            diagonal=plan.diagonal,
            knocked_out=knocked_out,
        )
        key = dynamics.sources, knocked_out  # The rows of a leverage share their jump term.
        return of_stencils(*parts, self._jumps.made(key, self._integral, *key))

    def barriers(self, survival: Shape) -> Barriers:
        return [(axis.barriers.low, axis.barriers.high) for axis in self.plan.layout.axes]

    def to_prices(self, time: float) -> tuple[float, float]:
        return self.plan.to_prices(time)

    def prices(self, time: float) -> tuple[Field, Field]:
        """The prices for which the nodes of each axis stand at a time."""
        first, second = self.plan.to_prices(time)
        return first * self.grid.s1, second * self.grid.s2

    def finite(self, shape: Shape) -> Shape:
        return shape.finite_on(self.grid.s1, self.grid.s2)

    def sample(self, shape: Shape, time: float, averaged: bool) -> Field:
        make = self.averages if averaged else self._on_nodes
        if self.plan.layout.moves and time < self.plan.market.maturity:
            return make(shape, time)
        return self._samples.made((shape, averaged), make, shape, time)

    def averages(self, shape: Shape, time: float) -> Field:
        """The local averages of a shape, from which a march starts."""
        plan = self.plan
        if shape.boxes:
            return cubics.weights(shape.boxes, plan.layout.axes, self.level, plan.to_prices(time))
        return self.hat_means(self.finite(shape), time)

    def hat_means(self, shape: Shape, time: float) -> Field:
        return shape.hat_means(*self.prices(time), self.plan.size, self.plan.averaging_tol)

    def maximum(self, held: Field, offered: Field, payoff: Shape | None, time: float) -> Field:
        if payoff and payoff.features.abrupt:  # The choice varies within a cell.
            return held + self.hat_means(payoff.gain_over(*self.prices(time), held), time)
        if payoff and payoff.is_region:
            # Only the share of a node's weight that is in the money is exercised.
            return held + offered * np.maximum(1 - held, 0)
        return _kernels.kinks.maximum(held, offered)

    def rollback(
        self,
        values: Field,
        pieces: Sequence[Period],
        knocked_out: KnockedOut = (),
        rebate: Field | None = None,
        trajectory: Trajectory | None = None,
    ) -> Field:
        for piece in pieces:
            key = self.plan.alike[piece], knocked_out, rebate is not None, False
            system, sizes, jumps, rate = self._prepared.made(key, self._prepare, *key)
            source = None if rebate is None else -rate * rebate
            tick = trajectory.recorder(piece, system, sizes) if trajectory else None
            values = self.march.advance(system, values, sizes, source, tick)
            values = jumps(values) if jumps else values
        if self.plan.filter_span and not piece.start:
            span = self.plan.filter_span * UNIT / self.level
            values = RippleFilter(system, span, _FILTER_ORDER, _FILTER_PASSES)(values)
        result, factor = np.empty(self.shape), self._discount(pieces) if rebate is None else 1.0
        _kernels.vectors.combine(result, ((factor, values),), self.threads)
        return result

    def roll_forward(
        self, operation: Rollback, worth: Field, trajectory: Trajectory | None = None
    ) -> Field:
        """The transpose of a rollback of the last run, as a fresh field.

        For a `trajectory`, the rollback itself is first run again.
        """
        pieces, start = operation.pieces, self.fields[operation.field]
        knocked_out: KnockedOut = ()
        alive: Any = 1.0
        rebate, owed = 0.0, None
        if isinstance(operation, RollbackWithin):
            (knocked_out, out), rebate = self.knocked_out(operation.survival), operation.rebate
            alive = 1.0 - out
            start, owed = alive * (start - rebate), alive * rebate if rebate else None
        if trajectory:
            self.rollback(start, pieces, knocked_out, owed, trajectory)
        factor = alive if rebate else alive * self._discount(pieces)
        for piece in reversed(pieces):
            key = self.plan.alike[piece], knocked_out, bool(rebate), True
            system, sizes, jumps, _ = self._prepared.made(key, self._prepare, *key)
            tick = trajectory.visitor(piece, factor, rebate) if trajectory else None
            worth = jumps(worth) if jumps else worth
            worth = self.march.advance(system, worth, sizes[::-1], tick=tick)
        result: Field = factor * worth
        return result

    def transposed(self, dynamics: Dynamics, knocked_out: KnockedOut = ()) -> System:
        return self._transposes.made(
            (dynamics, knocked_out), self._transpose, dynamics, knocked_out
        )

    def leverages(self, dynamics: Dynamics) -> list[Field]:
        """The leverage at the nodes of each axis."""
        axes = zip(dynamics.leverage, (self.grid.s1, self.grid.s2), strict=True)
        return [self._leverages.made((row, k), _on_axis, row, s) for k, (row, s) in enumerate(axes)]

    def _discount(self, pieces: Sequence[Period]) -> float:
        exponent = 0.0
        for piece in pieces:
            exponent -= self.plan.pieces[piece].dynamics.rate * (piece.end - piece.start)
        return math.exp(exponent) if exponent < _MOST_LOG else math.inf

    def _prepare(
        self, piece: Period, knocked_out: KnockedOut, rebate: bool, transposed: bool
    ) -> _Prepared:
        own, jumps = self.plan.pieces[piece], None
        if own.series and own.dynamics.intensity:
            time = piece.end - piece.start
            jumps = self._series.recorded(own.dynamics, time, own.series, transposed)
        system_of = self.transposed if transposed else self.system
        system = system_of(_stepped(own, rebate), knocked_out)
        return _Prepared(system, self.plan.step_sizes(piece, self.level), jumps, own.dynamics.rate)

    @cached_property
    def _series(self) -> JumpSeries:
        return JumpSeries(self.grid, self.threads)

    def _integral(self, sources: tuple[Source, ...], knocked_out: KnockedOut) -> Operator:
        return integral(sources, self.grid, self.threads, precise=True, knocked_out=knocked_out)

    def _transpose(self, dynamics: Dynamics, knocked_out: KnockedOut) -> System:
        system = self.system(dynamics, knocked_out)
        jump = self._transposed_jumps.made(system.jump, system.jump._adjoint)
        return System(system.mixed.H, system.axis1.H, system.axis2.H, jump)

    def _on_nodes(self, shape: Shape, time: float) -> Field:
        return self.finite(shape).on_nodes(*self.prices(time))


def _stepped(piece: Piece, rebate: bool) -> Dynamics:
    """What the steps march. Discounting is exact afterwards, unless a rebate makes a source."""
    if rebate:
        return piece.dynamics
    return piece.dynamics.between_jumps if piece.series else piece.dynamics.undiscounted


def _on_axis(row: Row | None, nodes: Field) -> Field:
    return row(nodes) if row else np.ones(len(nodes))
