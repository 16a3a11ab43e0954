"""One member of a plan's family of solves."""

import functools
import math

import numpy as np

from kouext import _kernels
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.grid import unchecked
from kouext.lowering import discount
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.operators.assembly import assemble
from kouext.operators.fields import Dead
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.mesh import Mesh
from kouext.pricing.pide import american, boundary, cubics
from kouext.pricing.pide.plan import Plan
from kouext.schemes.loop import March, Stretch
from kouext.shapes import Shape


class Level(Mesh):
    """The mesh of `price`. Its errors fall like h² and h⁴, wherever kinks and jumps lie."""

    def __init__(self, model: KouModel, plan: Plan, level: int) -> None:
        grid = unchecked(*(axis.nodes(level) for axis in plan.axes))
        threads = _kernels.choose_threads(plan.threads, math.prod(grid.shape))
        super().__init__(model, plan.rule, grid, March(plan.scheme, grid.shape), threads)
        self.plan, self.level, self.live = plan, level, plan.needs.live

    def assemble(self, dynamics: Dynamics, dead: Dead) -> System:
        plan, reaction = self.plan, -dynamics.rate
        own = zip(dynamics.drifts, plan.motion, plan.needs.assets, strict=True)
        drift = [drift - motion if matters else 0.0 for drift, motion, matters in own]
        parts = assemble(
            dynamics, self.grid, drift, reaction, self.threads, dead=dead, **plan.differences
        )
        return System(*parts)

    def walls(self, live: Shape) -> list[tuple[float | None, float | None]]:
        return [(axis.walls.low, axis.walls.high) for axis in self.plan.axes]

    def stretches(self, period: Period) -> list[Stretch]:
        return self.plan.stretches(period, self.level)

    def finite(self, shape: Shape) -> Shape:
        return shape.finite_on(self.grid.s1, self.grid.s2)

    def smoothed(self, shape: Shape) -> Field:
        plan = self.plan

        def means() -> Field:
            if shape.boxes and not plan.needs.obstacle:
                return cubics.weights(shape.boxes, plan.axes, self.level, plan.to_prices(self.time))
            s1, s2 = self._prices(self.time)
            return self.finite(shape).hat_means(s1, s2, plan.size, plan.quadrature)

        moved = self.time < plan.maturity and any(plan.motion)
        return means() if moved else self._means.made(shape, means)

    def on_nodes(self, shape: Shape, time: float) -> Field:
        def values() -> Field:
            return self.finite(shape).on_nodes(*self._prices(time))

        return values() if any(self.plan.motion) else self._values.made(shape, values)

    def to_prices(self, time: float) -> tuple[float, float]:
        return self.plan.to_prices(time)

    def larger(self, held: Layers, offered: Layers) -> Layers:
        keep, plan = self.field(held), self.plan
        if offered.shape and offered.shape.features.abrupt:  # The choice varies within a cell.
            s1, s2 = self._prices(self.time)
            gain = offered.shape.gain_over(s1, s2, keep)
            return Layers.of(keep + gain.hat_means(s1, s2, plan.size, plan.quadrature))
        payoff = plan.needs.obstacle
        if payoff and payoff.convex:  # Before an ex-date. Its own kink would spoil the smoothing.
            planes = (plane.on_nodes(*self._prices(self.time)) for plane in payoff.planes())
            return Layers.of(functools.reduce(_kernels.kinks.larger, planes, keep))
        take = self.field(offered)
        if offered.region:  # Only the share of a node's weight that is in the money is exercised.
            return Layers.of(keep + take * np.maximum(1 - keep, 0))
        return Layers.of(_kernels.kinks.larger(keep, take))

    def marched(self, value: Layers, period: Period) -> Field:
        system = self.system(self.dynamics(period).undiscounted)
        values = self.march.run(system, self.field(value), self.stretches(period))
        return discount(self.model, *period) * values  # That can wait until the end, and is exact.

    def carry_exercisable(self, value: Layers, period: Period, payoff: Shape) -> Layers:
        start = self.field(value)
        if period.end == self.plan.maturity or not payoff.convex:  # Else it would undo `larger`.
            start = np.maximum(start, self.on_nodes(payoff, period.end))
        values, multiplier = american.march(
            self.system(self.dynamics(period)),
            start,
            [length for length, _ in self.stretches(period)],
            lambda marched: self.on_nodes(payoff, period.end - marched),
            boundary.off_ridge(payoff, self.grid) if self.plan.fitted_boundary else None,
            self.threads,
        )
        # On moving axes, a node that is exercised changes with the price that it stands for.
        return Layers.of(values, None if any(self.plan.motion) else multiplier > 0)

    def _prices(self, time: float) -> tuple[Field, Field]:
        first, second = self.plan.to_prices(time)
        return first * self.grid.s1, second * self.grid.s2
