"""One grid of a plan's family, on which the plan's program is run."""

import math
from collections.abc import Sequence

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
from kouext.pide.plan import Plan
from kouext.schemes import Scheme
from kouext.schemes.loop import March
from kouext.shapes import Shape


class Level(Mesh):
    """The mesh of `price`. Its errors are regular in h, wherever kinks and jumps lie."""

    def __init__(self, plan: Plan, level: int, scheme: Scheme) -> None:
        grid = unchecked(*[axis.nodes(level) for axis in plan.layout.axes])
        super().__init__(grid, _kernels.choose_threads(plan.threads, math.prod(grid.shape)))
        self.plan, self.level, self.march = plan, level, March(scheme, grid.shape)
        self._samples: Recent[tuple[Shape, bool], Field] = Recent()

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
            dynamics, source = plan.pieces[period].dynamics, None
            if rebate is None:  # Discounting can wait until the end, where it is exact.
                exponent += dynamics.rate * (period.start - period.end)
                dynamics = dynamics.undiscounted
            else:
                source = -dynamics.rate * rebate
            system, sizes = self.system(dynamics, knocked_out), plan.step_sizes(period, self.level)
            values = self.march.advance(system, values, sizes, source)
        return np.exp(exponent) * values

    def _on_nodes(self, shape: Shape, time: float) -> Field:
        return self.finite(shape).on_nodes(*self.prices(time))
