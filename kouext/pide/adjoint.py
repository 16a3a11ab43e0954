"""Runs a level's program backwards, from a spot today to maturity.

That gives p, the worth today of each node's value at a later time. A small change dA of the
generator during a march of the field v changes today's value by <p, dA v> a year. While all
generators commute, that product is the same at all times of the march. One sweep therefore serves
every parameter, and every bucket of a curve.
"""

from collections.abc import Hashable

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.engines import ex_dividend, program
from kouext.engines.layers import Layers
from kouext.engines.program import Operation, Term
from kouext.engines.results import VALUE
from kouext.engines.trace import Tracer
from kouext.operators import Field
from kouext.pide.exposures import Basis, Dividends, Exposures
from kouext.pide.reading import Reading

# The smoothed maximum of two fields is differentiated by a step of this share of the size. Where a
# quadrature gives it, whose error is not smooth, the step is larger.
_NUDGE, _NUDGE_IN_QUADRATURE = 1e-8, 1e-4


class ProbingTracer(Tracer):
    """A tracer that adds a probe for each dividend, since more cash acts like a lower price."""

    def before_dividend(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        result = super().before_dividend(value, asset, places)
        if result.constant:
            return result
        field = self.field(result)
        slope = self.record(program.Slope(field, asset, self.time), field)
        return result + Layers({(None, slope, 0.0, Dividends(asset, places)): -1.0})


def exposures(reading: Reading, weights: Array, basis: Basis) -> Exposures:
    """The exposures of a sum of today's values, whose `weights` are (path states, spots).

    The reading's level must have kept its fields.
    """
    level, spots = reading.level, weights.shape[1]
    found, recorded = Exposures(basis.size, spots), level.plan.program
    match recorded.operations:
        case [program.Sample(), program.Rollback(_, [period])] if len(recorded.outputs) == 1:
            # For a lone payoff, p is only the interpolation, which serves all spots at once.
            points, products = reading.points.at_spots, basis.times(level.fields[-1])
            rows = [reading.interpolate(product, points)[:, VALUE] for product in products]
            found.during[period] += weights[0] * rows
            return found
    sweep = _Sweep(reading, basis, found)
    for spot in range(spots):
        sweep.run(spot, weights[:, spot])
    return found


class _Sweep:
    """The transposes of the operations. They add the exposures of one spot at a time to `found`."""

    def __init__(self, reading: Reading, basis: Basis, found: Exposures) -> None:
        self._reading, self._level, self._basis, self._found = reading, reading.level, basis, found
        self._program, self._fields = self._level.plan.program, self._level.fields
        self._worth: dict[int, Field] = {}  # This is p for each field that has been reached.
        self._spot = 0
        self._varies: list[bool] = []  # Whether each field depends on the model.
        for operation in self._program.operations:
            self._varies.append(self._depends_on_model(operation))

    def run(self, spot: int, weights: Array) -> None:
        self._spot, start = spot, self._reading.weights(spot)
        for value, weight in zip(self._program.outputs, weights, strict=True):
            for (_, field, due, label), amount in value.items():
                if field is not None:
                    self._credit(field, weight * amount * start)
                elif label is not None or due:
                    self._found.add_probe(label or Period(0.0, due), spot, weight * amount)
        for k in reversed(range(len(self._fields))):
            if (p := self._worth.pop(k, None)) is None:
                continue
            match operation := self._program.operations[k]:
                case program.Blend(terms, probes):
                    self._blend(terms, probes, p)
                case program.Rollback():
                    self._rollback(operation, self._fields[k], p)
                case program.Maximum():
                    self._maximum(operation, self._fields[k], p)
                case program.Shift(field, asset):
                    self._credit(field, ex_dividend.along(self._level.shift(operation).T, p, asset))

    def _depends_on_model(self, operation: Operation) -> bool:
        match operation:
            case program.Sample():
                return False
            case program.Blend(terms, probes):
                return bool(probes) or any(field is not None for _, _, field in terms)
        return True

    def _credit(self, field: int, p: Field) -> None:
        if self._varies[field]:
            self._worth[field] = self._worth[field] + p if field in self._worth else p

    def _blend(
        self, terms: tuple[Term, ...], probes: list[tuple[Hashable, Term]], p: Field
    ) -> None:
        fields = self._fields
        for amount, sample, field in terms:
            if field is not None:
                self._credit(field, amount * (p if sample is None else p * fields[sample]))
        for label, (amount, sample, field) in probes:
            own = p if sample is None else p * fields[sample]
            worth = own.sum() if field is None else np.vdot(own, fields[field])
            self._found.add_probe(label, self._spot, amount * worth)

    def _rollback(self, operation: program.Rollback, result: Field, p: Field) -> None:
        level, [period] = self._level, operation.pieces
        products = [np.vdot(p, product) for product in self._basis.times(result)]
        self._found.during[period][:, self._spot] += products
        if self._varies[operation.field]:
            self._credit(operation.field, level.roll_forward(p, period))

    def _maximum(self, operation: program.Maximum, result: Field, p: Field) -> None:
        level, payoff = self._level, operation.payoff
        step = level.plan.size * (_NUDGE_IN_QUADRATURE if level.plan.needs.abrupt else _NUDGE)
        held, offered = self._fields[operation.held], self._fields[operation.offered]
        kept = p * (level.maximum(held + step, offered, payoff, operation.time) - result) / step
        self._credit(operation.held, kept)
        self._credit(operation.offered, p - kept)
