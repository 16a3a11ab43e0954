"""Runs a level's program backwards, from a spot today to maturity.

That gives p, the worth today of each node's value at a later time. Whatever is added to a value
then is worth its product with p, so one sweep prices every probe of the program.
"""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.engines import ex_dividend, program
from kouext.engines.program import Operation, Term
from kouext.operators import Field
from kouext.pide.reading import Reading

# The smoothed maximum of two fields is differentiated by a step of this share of the size. Where a
# quadrature gives it, whose error is not smooth, the step is larger.
_NUDGE, _NUDGE_IN_QUADRATURE = 1e-8, 1e-4


class Sweep:
    """The transposes of the operations, on the level of a reading, which has kept its fields."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._level = reading, reading.level
        self._program, self._fields = self._level.plan.program, self._level.fields
        self._worth: dict[int, Field] = {}  # This is p for each field that has been reached.
        self._probes: dict[Hashable, float] = {}
        self._matters = [_matters(operation) for operation in self._program.operations]

    def run(self, spot: int, weights: Array) -> dict[Hashable, float]:
        """The worth of the probes by label, in a sum of today's values with these weights."""
        self._probes, start = defaultdict(float), self._reading.weights(spot)
        for value, weight in zip(self._program.outputs, weights, strict=True):
            for (_, field, due, label), amount in value.items() if weight else ():
                if field is not None:
                    self._credit(field, weight * amount * start)
                elif label is not None or due:
                    self._probes[Period(0.0, due) if label is None else label] += weight * amount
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
        return self._probes

    def _credit(self, field: int, p: Field) -> None:
        if self._matters[field]:
            self._worth[field] = self._worth[field] + p if field in self._worth else p

    def _blend(
        self, terms: tuple[Term, ...], probes: list[tuple[Hashable, Term]], p: Field
    ) -> None:
        fields = self._fields
        within = {None: p} | {
            sample: p * fields[sample]
            for sample in {term[1] for term in terms} | {term[1] for _, term in probes}
            if sample is not None
        }
        for amount, sample, field in terms:
            if field is not None:
                self._credit(field, amount * within[sample])
        for label, (amount, sample, field) in probes:
            worth = (
                within[sample].sum() if field is None else np.vdot(within[sample], fields[field])
            )
            self._probes[label] += amount * float(worth)

    def _rollback(self, operation: program.Rollback, result: Field, p: Field) -> None:
        if self._matters[operation.field]:
            self._credit(operation.field, self._level.roll_forward(operation, p))

    def _maximum(self, operation: program.Maximum, result: Field, p: Field) -> None:
        level, payoff = self._level, operation.payoff
        step = level.plan.size * (_NUDGE_IN_QUADRATURE if level.plan.needs.abrupt else _NUDGE)
        held, offered = self._fields[operation.held], self._fields[operation.offered]
        kept = p * (level.maximum(held + step, offered, payoff, operation.time) - result) / step
        self._credit(operation.held, kept)
        self._credit(operation.offered, p - kept)


def _matters(operation: Operation) -> bool:
    """Whether the operation's field may rest on a march or hold a probe, unlike a mere payoff."""
    match operation:
        case program.Sample():
            return False
        case program.Blend(terms, probes):
            return bool(probes) or any(field is not None for _, _, field in terms)
    return True
