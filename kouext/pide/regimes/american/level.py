"""The mesh on which an American option is solved."""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from kouext import _kernels
from kouext._checks import ROUNDING
from kouext.contracts.timeline import Period
from kouext.engines.mesh import Mask
from kouext.engines.program import Rollback
from kouext.operators import Field, System
from kouext.pide.level import Level
from kouext.pide.plan import Plan
from kouext.pide.regimes.american.scheme import Absorption, ProjectedMCS2, Projection
from kouext.pide.trajectory import Trajectory
from kouext.schemes.loop import March
from kouext.schemes.steps import Tick
from kouext.shapes import Shape


class AmericanLevel(Level):
    def __init__(self, plan: Plan, level: int, payoff: Shape) -> None:
        first, second = (axis.count(level) for axis in plan.layout.axes)
        threads = _kernels.choose_threads(plan.threads, first * second)
        self.payoff, self._projection = payoff, Projection((first, second), threads)
        super().__init__(plan, level, ProjectedMCS2(projection=self._projection))

    @cached_property
    def parabolic(self) -> Mask | None:
        """The nodes at which the gain over the payoff is a parabola beside the boundary, if any.

        That holds for a put or a call on a fixed grid, wherever no neighbour lies across a ridge.
        """
        payoff, grid = self.payoff, self.grid
        if self.plan.layout.moves or not payoff.terms or payoff.is_region:
            return None
        if payoff.convex:
            return np.ones(self.shape, bool)
        first, second = (
            np.pad(s / fixing, 1, mode="edge")
            for s, fixing in zip((grid.s1, grid.s2), payoff.terms.fixings, strict=True)
        )
        margin = 1 + ROUNDING
        return (first[:-2, None] > margin * second[2:]) | (margin * first[2:, None] < second[:-2])

    def paid(self, time: float) -> Field:
        """The payoff on the nodes."""
        return self.sample(self.payoff, time, averaged=False)

    def averages(self, shape: Shape, time: float) -> Field:
        # Cubic weights overshoot beside a step, and the holder would exercise on the overshoot.
        return self.hat_means(self.finite(shape), time)

    def maximum(self, held: Field, offered: Field, payoff: Shape | None, time: float) -> Field:
        """The choice just before an ex-date."""
        if not self.payoff.convex:
            return super().maximum(held, offered, payoff, time)
        # The payoff's own kink would spoil the smoothing, so its planes are offered one by one.
        planes = (plane.on_nodes(*self.prices(time)) for plane in self.payoff.planes())
        return functools.reduce(_kernels.kinks.maximum, planes, held)

    def rollback_exercisable(
        self,
        values: Field,
        pieces: Sequence[Period],
        payoff: Shape,
        recorder: Callable[[Period, System, list[float]], Tick] | None = None,
    ) -> tuple[Field, Mask | None]:
        plan, projection, end = self.plan, self._projection, pieces[0].end
        if end == plan.market.maturity or not payoff.convex:  # Otherwise it would undo `maximum`.
            values = np.maximum(values, self.paid(end))
        moves = plan.layout.moves
        projection.start(functools.partial(self._paid_before, end) if moves else self.paid(end))
        for piece in pieces:
            system, sizes = (
                self.system(plan.pieces[piece].dynamics),
                plan.step_sizes(piece, self.level),
            )
            if self.parabolic is not None:
                projection.resolve_boundary(self.parabolic, system, end - pieces[-1].start)
            values = self.march.advance(
                system, values, sizes, tick=recorder and recorder(piece, system, sizes)
            )
        # On a moving grid, a node that is exercised changes with the price that it stands for.
        return values.copy(), None if moves else projection.multiplier > 0

    def roll_forward(
        self, operation: Rollback, worth: Field, trajectory: Trajectory | None = None
    ) -> Field:
        plan = self.plan
        rates: list[Field] = []

        def recorder(piece: Period, system: System, sizes: list[float]) -> Tick:
            record = trajectory.recorder(piece, system, sizes) if trajectory else None

            def tick(values: Field) -> None:
                # Two steps share the rates between them, which is the midpoint rule in time.
                rates.append(rates[-1] if len(rates) % 2 else self._projection.absorption(values))
                if record:
                    record(values)

            return tick

        self.rollback_exercisable(
            self.fields[operation.field], operation.pieces, self.payoff, recorder
        )
        absorption = Absorption(self.shape)
        absorption.start(rates)
        march = March(ProjectedMCS2(projection=absorption), self.shape)
        for piece in reversed(operation.pieces):
            system, tick = (
                self.transposed(plan.pieces[piece].dynamics),
                trajectory.visitor(piece) if trajectory else None,
            )
            worth = march.advance(
                system, worth, plan.step_sizes(piece, self.level)[::-1], tick=tick
            )
        return worth.copy()

    def _paid_before(self, end: float, marched: float) -> Field:
        return self.paid(end - marched)
