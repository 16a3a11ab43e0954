"""A level that records its work, and runs the transposes of its verbs from a spot to maturity.

That gives p, the worth today of each node's value at a later time. A small change dA of the
generator during a march of the field v changes today's value by <p, dA v> a year, and that product
is the same at all times of the march. So one sweep serves every parameter, and every bucket.
"""

import functools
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
from kouext.pricing.pide.exposures import Basis, Dividends, Exposures
from kouext.pricing.pide.level import Level
from kouext.pricing.pide.plan import Plan
from kouext.pricing.quote import VALUE

_NUDGE = 1e-8  # Of the size. The smoothed larger of two fields is differentiated by this step.


class Taped(Level):
    """It takes timelines in which nothing happens between the events."""

    def __init__(self, model: KouModel, plan: Plan, level: int) -> None:
        super().__init__(model, plan, level)
        # Each field that was made, with what hands its worth on to those that it was made of.
        self._tape: list[tuple[Field, Callable[[Field], None]]] = []
        self._drops: dict[float, set[Dividends]] = defaultdict(set)
        self._transposes: Recent[Dynamics, System] = Recent()

    def carry(self, value: Layers, period: Period) -> Layers:
        result = super().carry(value, period)
        if not value.constant:
            field = self.field(result)
            self._tape.append((field, functools.partial(self._carry_on, value, period, field)))
        return result

    def larger(self, held: Layers, offered: Layers) -> Layers:
        result = super().larger(held, offered)
        field, time = self.field(result), self.time
        self._tape.append((field, functools.partial(self._choose, held, offered, time, field)))
        return result

    def before_drop(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        self._drops[self.time].add(Dividends(asset, places))
        return super().before_drop(value, asset, places)

    def moved(self, matrix: Any, field: Field, asset: int) -> Field:
        result = super().moved(matrix, field, asset)
        self._tape.append((result, lambda p: self._credit(field, shift.along(matrix.T, p, asset))))
        return result

    def exposures(
        self, values: list[Layers], weights: Array, points: Array, of: Basis
    ) -> Exposures:
        """Those of the sum of today's `values`, which has `weights` (statuses, spots)."""
        self._basis, self._found = of, Exposures(of.size, len(points))
        if self.plan.needs.one_march:  # Then p is only the interpolation, for all spots at once.
            [(field, _)], [period] = self._tape, self.plan.needs.marches
            products = [reading.interpolate(self, x, points)[:, VALUE] for x in of.times(field)]
            self._found.during[period] += weights[0] * products
            return self._found
        for self._spot, (point, own) in enumerate(zip(points, weights.T, strict=True)):
            self._worth: dict[int, Field] = {}
            start = reading.weights(self, point)
            for value, weight in zip(values, own, strict=True):
                self._hand_on(value, 0.0, weight * start)
            for field, transpose in reversed(self._tape):
                if (p := self._worth.pop(id(field), None)) is not None:
                    transpose(p)
        return self._found

    def _credit(self, field: Field, p: Field) -> None:
        earlier = self._worth.get(id(field))
        self._worth[id(field)] = p if earlier is None else earlier + p

    def _hand_on(self, value: Layers, time: float, p: Field) -> None:
        """The transpose of `field`, for a value at that time."""
        self.time = time
        for layer in (x for x in value.layers if x.field is not None or x.due):
            own = layer.scale * (p * self.smoothed(layer.shape) if layer.shape else p)
            if layer.field is not None:
                self._credit(layer.field, own)
            if layer.due:  # It is discounted by its scale, and by no march.
                worth = own.sum() if layer.field is None else np.vdot(own, layer.field)
                self._found.during[Period(time, layer.due)][VALUE, self._spot] += worth

    def _carry_on(self, value: Layers, period: Period, result: Field, p: Field) -> None:
        found, spot = self._found, self._spot
        found.during[period][:, spot] += [np.vdot(p, x) for x in self._basis.times(result)]
        drops = self._drops.get(period.end, ())
        if not drops and all(x.field is None and not x.due for x in value.layers):
            return
        dynamics = self.dynamics(period).undiscounted
        system = self._transposes.made(dynamics, lambda: _transposed(self.system(dynamics)))
        later = discount(self.model, *period) * self.march.run(system, p, self.stretches(period))
        self._hand_on(value, period.end, later)
        for drop in drops:  # A drop comes first, so more cash is the same as a lower price.
            slope = self._basis.slope(self.field(value), drop.asset)
            found.cash[drop][spot] -= np.vdot(later, slope) / self.to_prices(period.end)[drop.asset]

    def _choose(self, held: Layers, offered: Layers, time: float, result: Field, p: Field) -> None:
        self.time, step = time, _NUDGE * self.plan.size
        nudged = self.field(super().larger(held + self.cash(step), offered))
        kept = p * (nudged - result) / step
        self._hand_on(held, time, kept)
        self._hand_on(offered, time, p - kept)


def _transposed(system: System) -> System:
    return System(system.mixed.H, system.axis1.H, system.axis2.H, system.jump.H)
