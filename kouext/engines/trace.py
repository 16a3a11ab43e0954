"""The engine that computes nothing itself, but records a timeline as a program."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Sequence

from kouext._checks import ROUNDING
from kouext.contracts import market
from kouext.contracts.timeline import Period
from kouext.engines import program
from kouext.engines.layers import Layers
from kouext.engines.program import Operation, Program, Term
from kouext.lowering import discount
from kouext.model import KouModel
from kouext.shapes import Pieces, Shape


class Tracer:
    """A value is `Layers`. Events only rearrange those, and operations are recorded when needed.

    Every march stops at those of the increasing times `stops` that it passes. `survival` is the
    box inside the contract's continuous barriers, if it has any. On a `moving` grid the nodes stand
    for other prices at every time, so a shape must be sampled anew each time.
    """

    time = 0.0
    averages_choices = True  # Whether a choice compares local averages, or values on the nodes.

    def __init__(
        self,
        model: KouModel,
        stops: Sequence[float] = (),
        survival: Shape | None = None,
        moving: bool = False,
    ) -> None:
        self._model, self._stops, self._survival, self._moving = model, stops, survival, moving
        self._operations: list[Operation] = []
        self._last_reader: list[int] = []  # For each field, the last operation that reads it.
        self._samples: dict[tuple[Shape, float, bool], int] = {}

    def program(self, outputs: Sequence[Layers]) -> Program:
        """All that has been recorded, with the values that a run is to give."""
        wanted = {field for value in outputs for _, field, _, _ in value}
        expired: list[list[int]] = [[] for _ in self._operations]
        for field, reader in enumerate(self._last_reader):
            if field not in wanted:
                expired[reader] += [field]
        return Program(self._operations, expired, outputs)

    def cash(self, amount: float) -> Layers:
        return Layers.of(None, None, amount)

    def amount(self, shape: Shape) -> Layers:
        return Layers.of(None, shape)

    def deferred(self, value: Layers, lag: float) -> Layers:
        due = self.time + lag
        return value.discounted(discount(self._model, self.time, due), due) if lag else value

    def probe(self, label: Hashable, value: Layers) -> Layers:
        return Layers({(shape, field, 0.0, label): x for (shape, field, _, _), x in value.items()})

    def accruing(self, value: Layers, rate: float) -> Layers:
        return value

    def where(self, region: Shape, inside: Layers, outside: Layers) -> Layers:
        return outside.plus(inside.plus(outside, -1.0), region=region)

    def before_dividend(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        if value.constant:
            return value
        cash = market.cash(self._model, asset, places)
        solvent = Pieces.beyond(("asset1", "asset2")[asset], (1.0, 1.0), cash, 1, strictly=False)
        # A dividend that exceeds the price leaves a price of 0.
        paid, ruined = (self._shifted(value, asset, amount) for amount in (cash, math.inf))
        return self.where(solvent, paid, ruined)

    def maximum(self, held: Layers, offered: Layers) -> Layers:
        keep, take = (self.field(value, self.averages_choices) for value in (held, offered))
        operation = program.Maximum(keep, take, offered.shape, self.time)
        return Layers.of(self.record(operation, keep, take))

    def minimum(self, held: Layers, offered: Layers) -> Layers:
        return -1.0 * self.maximum(-1.0 * held, -1.0 * offered)

    def rollback(self, value: Layers, period: Period) -> Layers:
        if value and value.constant:
            return value.discounted(discount(self._model, *period), period.end)
        return self.marched(value, period) if value else value

    def marched(self, value: Layers, period: Period) -> Layers:
        start = self.field(value)
        return Layers.of(self.record(program.Rollback(start, self._pieces(period)), start))

    def rollback_exercisable(self, value: Layers, period: Period, payoff: Shape) -> Layers:
        start = self.field(value)
        operation = program.RollbackExercisable(start, self._pieces(period), payoff)
        return Layers.of(self.record(operation, start))

    def rollback_within(
        self, value: Layers, period: Period, survival: Shape, rebate: float
    ) -> Layers:
        start = self.field(value)
        operation = program.RollbackWithin(start, self._pieces(period), survival, rebate)
        return Layers.of(self.record(operation, start))

    def record(self, operation: Operation, *reads: int | None) -> int:
        """Add an operation that reads these fields, and return the number of its result."""
        number = len(self._operations)
        self._operations += [operation]
        self._last_reader += [number]
        for field in reads:
            if field is not None:
                self._last_reader[field] = number
        return number

    def field(self, value: Layers, averaged: bool = True) -> int:
        """The number of a field that holds the value, with its shapes averaged or on the nodes."""
        amounts: dict[tuple[int | None, int | None], float] = {}
        probes: list[tuple[Hashable, Term]] = []
        reads: list[int | None] = []
        for (shape, field, due, label), amount in value.items():
            factors = None if shape is None else self._sample(shape, averaged), field
            reads += factors
            if label is not None:
                probes += [(label, (amount, *factors))]
                continue
            if due:  # Its worth tells how the value depends on the rate until then.
                probes += [(Period(self.time, due), (amount, *factors))]
            amounts[factors] = amount + amounts[factors] if factors in amounts else amount
        terms = tuple([(amount, *factors) for factors, amount in amounts.items()])
        match terms:
            case [(1.0, int(number), None) | (1.0, None, int(number))] if not probes:
                return number
        return self.record(program.Blend(terms, probes), *reads)

    def _sample(self, shape: Shape, averaged: bool) -> int:
        key = shape, self.time * self._moving, averaged
        if key not in self._samples:
            self._samples[key] = self.record(program.Sample(shape, self.time, averaged))
        return self._samples[key]

    def _shifted(self, value: Layers, asset: int, cash: float) -> Layers:
        """The value at the prices that are left after a dividend. Shapes move exactly."""
        kept, fall = (1.0, cash) if cash < math.inf else (0.0, 0.0)
        fields: dict[tuple[int | None, Shape | None], int] = {}
        result = Layers()
        for (shape, field, due, label), amount in value.items():
            if field is not None:
                box = self._survival if kept else None
                inside = box if shape and box and shape.within(box) is shape else None
                if (field, inside) not in fields:
                    shift = program.Shift(field, asset, cash, self.time, inside)
                    fields[field, inside] = self.record(shift, field)
                field = fields[field, inside]
            shape = shape and shape.after(asset, kept, fall)
            if not (shape and shape.is_empty):
                result[shape, field, due, label] = amount
        return result

    def _pieces(self, period: Period) -> tuple[Period, ...]:
        return split(period, self._stops) if self._stops else (period,)


def split(period: Period, stops: Sequence[float]) -> tuple[Period, ...]:
    """The parts of a period between the increasing times `stops`, with the latest first."""
    start, end = period
    inner = stops[bisect_right(stops, start + ROUNDING) : bisect_left(stops, end - ROUNDING)]
    return tuple(itertools.starmap(Period, itertools.pairwise([start, *_apart(inner), end])))[::-1]


def _apart(times: Iterable[float]) -> list[float]:
    """Of times that differ only by rounding, the last."""
    pairs = itertools.pairwise([*times, math.inf])
    return [time for time, following in pairs if following - time > ROUNDING]
