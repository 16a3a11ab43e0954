"""One member of a plan's family of solves."""

import math

import numpy as np

from kouext import _kernels
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.grid import unchecked
from kouext.model import KouModel, dynamics_of
from kouext.operators import Field, System
from kouext.operators.system import assemble
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.mesh import Mesh
from kouext.pricing.pide import kinks
from kouext.pricing.pide.plan import Plan
from kouext.schemes import MCS2
from kouext.schemes.loop import March, Stretch
from kouext.shapes import Shape

_SCHEME = MCS2()


class Level(Mesh):
    """The mesh of `price`. Its errors fall like h² and h⁴, wherever kinks and jumps lie."""

    def __init__(self, model: KouModel, plan: Plan, level: int) -> None:
        grid = unchecked(*(axis.nodes(level) for axis in plan.axes))
        threads = _kernels.choose_threads(plan.threads, math.prod(grid.shape))
        super().__init__(model, grid, March(_SCHEME, grid.shape), threads)
        self.plan, self.level = plan, level
        self._means: dict[Shape, Field] = {}
        self._values: dict[Shape, Field] = {}

    def assemble(self, dynamics: Dynamics) -> System:
        plan, reaction = self.plan, -dynamics.rate
        drift = [drift - motion for drift, motion in zip(dynamics.drifts, plan.motion, strict=True)]
        parts = assemble(
            dynamics, self.grid, drift, reaction, self.threads, precise=True, diagonal=plan.diagonal
        )
        return System(*parts)

    def stretches(self, period: Period) -> list[Stretch]:
        return self.plan.stretches(period, self.level)

    def finite(self, shape: Shape) -> Shape:
        return shape.finite_on(self.grid.s1, self.grid.s2)

    def smoothed(self, shape: Shape) -> Field:
        # At maturity, moving axes stand for their own prices too.
        still = self.time == self.plan.maturity or not any(self.plan.motion)
        if still and shape in self._means:
            return self._means[shape]
        s1, s2 = self._prices(self.time)
        means = self.finite(shape).hat_means(s1, s2, self.plan.size, self.plan.quadrature)
        return self._means.setdefault(shape, means) if still else means

    def on_nodes(self, shape: Shape, time: float) -> Field:
        if any(self.plan.motion) or shape not in self._values:
            self._values[shape] = self.finite(shape).on_nodes(*self._prices(time))
        return self._values[shape]

    def larger(self, held: Layers, offered: Layers) -> Layers:
        keep, take = self.field(held), self.field(offered)
        if offered.region:  # Only the share of a node's weight that is in the money is exercised.
            return Layers.of(keep + take * np.maximum(1 - keep, 0))
        return Layers.of(kinks.larger(keep, take))

    def carry(self, value: Layers, period: Period) -> Layers:
        # Discounting can wait until the end of the period, where it is exact.
        dynamics = dynamics_of(self.model, *period)
        discount = math.exp(-dynamics.rate * (period.end - period.start))
        return Layers.of(discount * self.marched(value, period, dynamics.undiscounted))

    def carry_exercisable(self, value: Layers, period: Period, payoff: Shape) -> Layers:
        start = np.maximum(self.field(value), self.on_nodes(payoff, period.end))
        return super().carry_exercisable(Layers.of(start), period, payoff)

    def _prices(self, time: float) -> tuple[Field, Field]:
        first, second = self.plan.to_prices(time)
        return first * self.grid.s1, second * self.grid.s2
