"""One grid of a plan's family, on which the plan's program is run."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kouext import _kernels
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines.mesh import Barriers, GridValue, Mesh, Recent
from kouext.errors import ConvergenceError
from kouext.grid import unchecked
from kouext.operators import Field, System, fields
from kouext.operators.assembly import assemble
from kouext.operators.fields import KnockedOut
from kouext.pide import cubics
from kouext.pide.axis import UNIT
from kouext.pide.jump_series import JumpSeries
from kouext.pide.plan import Plan
from kouext.schemes import Scheme
from kouext.schemes.loop import March
from kouext.shapes import Shape

_MOST_LOG = 709  # The exponential of a larger number overflows.


class Level(Mesh):
    """The mesh of `price`. Its errors are regular in h, wherever kinks and jumps lie."""

    def __init__(self, plan: Plan, level: int, scheme: Scheme) -> None:
        grid = unchecked(*[axis.nodes(level) for axis in plan.layout.axes])
        super().__init__(grid, _kernels.choose_threads(plan.threads, math.prod(grid.shape)))
        self.plan, self.level, self.march = plan, level, March(scheme, grid.shape)
        self._samples: Recent[tuple[Shape, bool], Field] = Recent()
        self._transposes: Recent[Dynamics, System] = Recent()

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
        parts = assemble(
            dynamics,
            self.grid,
            drift,
            -dynamics.rate,
            self.threads,
            precise=True,
            diagonal=plan.diagonal,
            knocked_out=knocked_out,
        )
        return System(*parts)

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
    ) -> Field:
        plan, exponent = self.plan, 0.0
        for period in pieces:
            dynamics, steps, jumps = plan.pieces[period]
            time, sizes = period.end - period.start, plan.graded(period, steps * self.level // UNIT)
            if rebate is not None:
                system, source = self.system(dynamics, knocked_out), -dynamics.rate * rebate
                values = self.march.advance(system, values, sizes, source)
                continue
            exponent -= dynamics.rate * time  # Discounting can wait, and is then exact.
            stepped = dynamics.between_jumps if jumps else dynamics.undiscounted
            values = self.march.advance(self.system(stepped, knocked_out), values, sizes)
            if jumps and dynamics.intensity:
                values = self._series.apply(values, dynamics, time, jumps)
        result = np.empty(self.shape)
        _kernels.vectors.combine(
            result, ((math.exp(min(exponent, _MOST_LOG)), values),), self.threads
        )
        return result

    def roll_forward(self, worth: Field, period: Period) -> Field:
        """The transpose of `rollback` over one piece, as a fresh field."""
        (dynamics, _, jumps), time = self.plan.pieces[period], period.end - period.start
        if jumps and dynamics.intensity:
            worth = self._series.apply(worth, dynamics, time, jumps, transposed=True)
        stepped = dynamics.between_jumps if jumps else dynamics.undiscounted
        system = self._transposes.made(stepped, self._transposed, stepped)
        worth = self.march.advance(system, worth, self.plan.step_sizes(period, self.level))
        return np.exp(-dynamics.rate * time) * worth

    @cached_property
    def _series(self) -> JumpSeries:
        return JumpSeries(self.grid, self.threads)

    def _transposed(self, dynamics: Dynamics) -> System:
        system = self.system(dynamics)
        return System(system.mixed.H, system.axis1.H, system.axis2.H, system.jump.H)

    def _on_nodes(self, shape: Shape, time: float) -> Field:
        return self.finite(shape).on_nodes(*self.prices(time))
