"""A level that records its work, and runs the transposes of its verbs from a spot to maturity.

That gives p, the worth today of each node's value at a later time. A small change dA of the
generator during a march of the field v changes today's value by <p, dA v> a year, and that product
is the same at all times of the march. So one sweep serves every parameter, and every bucket.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.lowering import discount
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.pricing.engines import shift
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.mesh import Recent
from kouext.pricing.pide import reading
from kouext.pricing.pide.exposures import DISCOUNT, Basis, Dividends, Exposures
from kouext.pricing.pide.level import Level
from kouext.pricing.pide.plan import Plan
from kouext.pricing.quote import VALUE

_NUDGE = 1e-8  # Of the size. The smoothed larger of two fields is differentiated by this step.
_NUDGE_IN_QUADRATURE = 1e-4  # The same where a quadrature gives it, whose error is not smooth.


class Taped(Level):
    """It takes timelines in which nothing happens between the events."""

    def __init__(self, model: KouModel, plan: Plan, level: int) -> None:
        super().__init__(model, plan, level)
        # Each field that was made, with what hands its worth on to those that it was made of.
        self._tape: list[tuple[Field, Callable[[_Sweep, Field], None]]] = []
        self._drops: dict[float, set[Dividends]] = defaultdict(set)
        self._transposes: Recent[Dynamics, System] = Recent()

    def carry(self, value: Layers, period: Period) -> Layers:
        result = super().carry(value, period)
        if not value.constant:
            field, drops = self.field(result), self._drops[period.end]
            self._tape.append((field, lambda sweep, p: sweep.carry(value, period, drops, field, p)))
        return result

    def larger(self, held: Layers, offered: Layers) -> Layers:
        result = super().larger(held, offered)
        field, time = self.field(result), self.time
        self._tape.append((field, lambda sweep, p: sweep.larger(held, offered, time, field, p)))
        return result

    def before_drop(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        self._drops[self.time].add(Dividends(asset, places))
        return super().before_drop(value, asset, places)

    def moved(self, matrix: Any, field: Field, asset: int) -> Field:
        result = super().moved(matrix, field, asset)
        self._tape.append(
            (result, lambda sweep, p: sweep.credit(field, shift.along(matrix.T, p, asset)))
        )
        return result

    def exposures(
        self, values: list[Layers], weights: Array, points: Array, of: Basis
    ) -> Exposures:
        """Those of the sum of today's `values`, which has `weights` (statuses, spots)."""
        found = Exposures(of.size, len(points))
        if self.plan.needs.one_march:  # Then p is only the interpolation, for all spots at once.
            [(field, _)], [period] = self._tape, self.plan.needs.marches
            products = [reading.interpolate(self, x, points)[:, VALUE] for x in of.times(field)]
            found.during[period] += weights[0] * products
            return found
        for spot, point in enumerate(points):
            sweep, start = _Sweep(self, of, found, spot), reading.weights(self, point)
            for value, weight in zip(values, weights[:, spot], strict=True):
                sweep.hand_on(value, 0.0, weight * start)
            for field, transpose in reversed(self._tape):
                if (p := sweep.worth.pop(id(field), None)) is not None:
                    transpose(sweep, p)
        return found

    def marched_forward(self, p: Field, period: Period) -> Field:
        """The transpose of `marched`."""
        dynamics = self.dynamics(period).undiscounted
        system = self._transposes.made(dynamics, lambda: _transposed(self.system(dynamics)))
        return discount(self.model, *period) * self.march.run(system, p, self.stretches(period))


class _Sweep:
    """The transposes of the verbs. They add the exposures of one spot to `found`."""

    def __init__(self, level: Taped, basis: Basis, found: Exposures, spot: int) -> None:
        self._level, self._basis, self._found, self._spot = level, basis, found, spot
        self.worth: dict[int, Field] = {}  # The p of each field that is reached, by its id.

    def credit(self, field: Field, p: Field) -> None:
        earlier = self.worth.get(id(field))
        self.worth[id(field)] = p if earlier is None else earlier + p

    def hand_on(self, value: Layers, time: float, p: Field) -> None:
        """The transpose of `field`, for a value at that time."""
        self._level.time = time
        for layer in (x for x in value.layers if x.field is not None or x.due):
            own = layer.scale * (p * self._level.smoothed(layer.shape) if layer.shape else p)
            if layer.field is not None:
                self.credit(layer.field, own)
            if layer.due:  # It is discounted by its scale, and by no march.
                worth = own.sum() if layer.field is None else np.vdot(own, layer.field)
                self._found.during[Period(time, layer.due)][DISCOUNT, self._spot] += worth

    def carry(
        self, value: Layers, period: Period, drops: set[Dividends], result: Field, p: Field
    ) -> None:
        """`drops` are those at the end of the period."""
        level, found, spot = self._level, self._found, self._spot
        found.during[period][:, spot] += [np.vdot(p, x) for x in self._basis.times(result)]
        if not drops and all(x.field is None and not x.due for x in value.layers):
            return
        later, to_prices = level.marched_forward(p, period), level.to_prices(period.end)
        self.hand_on(value, period.end, later)
        for drop in drops:  # A drop comes first, so more cash is the same as a lower price.
            slope = self._basis.slope(level.field(value), drop.asset)
            found.cash[drop][spot] -= np.vdot(later, slope) / to_prices[drop.asset]

    def larger(self, held: Layers, offered: Layers, time: float, result: Field, p: Field) -> None:
        level = self._level
        step = (_NUDGE_IN_QUADRATURE if level.plan.needs.abrupt else _NUDGE) * level.plan.size
        level.time = time
        nudged = level.field(Level.larger(level, held + level.cash(step), offered))  # Not taped.
        kept = p * (nudged - result) / step
        self.hand_on(held, time, kept)
        self.hand_on(offered, time, p - kept)


def _transposed(system: System) -> System:
    return System(system.mixed.H, system.axis1.H, system.axis2.H, system.jump.H)
