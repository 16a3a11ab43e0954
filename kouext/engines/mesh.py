"""Runs a program on a grid. `solve` and `price` each have their own discretisation of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines import ex_dividend, program
from kouext.engines.program import Program
from kouext.grid import Grid
from kouext.operators import Field, System
from kouext.operators.fields import KnockedOut
from kouext.shapes import Shape

_WHOLE = 1e-9  # A count of steps that passes a whole number by this much is that number.
_RECENT = 16  # A cache keeps at least so many entries.

Mask = NDArray[np.bool_]
Barriers = list[tuple[float | None, float | None]]  # For each axis, the nodes below and above.

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


class Recent(dict[_Key, _Item]):
    """A small cache. Time runs one way, so only the last few entries are asked for again."""

    def __init__(self, most: int = _RECENT) -> None:
        self._most = max(most, _RECENT)

    def made(self, key: _Key, make: Callable[..., _Item], *arguments: Any) -> _Item:
        try:
            return self[key]
        except KeyError:
            pass
        if len(self) == self._most:
            del self[next(iter(self))]
        item = self[key] = make(*arguments)
        return item


class Part(NamedTuple):
    """A multiple of a marched field. Time does not change it where it is `frozen`.

    Those are the nodes at which the contract is exercised or knocked out.
    """

    amount: float
    field: Field
    frozen: Mask | None


def _total(shape: tuple[int, int], parts: list[Part]) -> Field:
    if len(parts) == 1 and parts[0].amount == 1:
        return parts[0].field
    return sum((amount * field for amount, field, _ in parts), np.zeros(shape))


class GridValue:
    """One of a program's outputs on a grid."""

    def __init__(self, shape: tuple[int, int], parts: list[Part]) -> None:
        self._shape, self.parts = shape, parts

    @cached_property
    def values(self) -> Field:
        """The field. It may be shared, so never write it."""
        return _total(self._shape, self.parts)

    @property
    def frozen(self) -> Mask:
        result = np.zeros(self._shape, bool)
        for part in self.parts:
            if part.frozen is not None:
                result |= part.frozen
        return result

    def change(self, system: System, rate: float = 0.0) -> Field:
        """How fast the value grows with the time to maturity, if `rate` is also discounted."""
        changes = []
        for amount, field, frozen in self.parts:
            change = system.jump.apply(field, out=np.empty(self._shape), add=((-rate, field),))
            system.diffusion.apply(field, out=change, add=change)
            if frozen is not None:
                change[frozen] = 0
            changes.append(Part(amount, change, None))
        return _total(self._shape, changes)


class Mesh(ABC):
    """A grid that runs programs. A subclass chooses the discretisation, by its abstract methods."""

    def __init__(self, grid: Grid, threads: int, systems: int = 0) -> None:
        """The operators of at least so many `systems` are kept."""
        self.grid, self.shape, self.threads = grid, grid.shape, threads
        self.fields: list[Any] = []  # Those of the last run, or None where they have expired.
        self._systems: Recent[tuple[Dynamics, KnockedOut], System] = Recent(systems)
        self._shifts: Recent[tuple[Any, ...], Any] = Recent()
        self._knocked_out: Recent[Shape, tuple[KnockedOut, Mask]] = Recent()

    @abstractmethod
    def assemble(self, dynamics: Dynamics, knocked_out: KnockedOut) -> System: ...

    @abstractmethod
    def barriers(self, survival: Shape) -> Barriers:
        """The nodes on which the continuous barriers around this box lie."""

    @abstractmethod
    def sample(self, shape: Shape, time: float, averaged: bool) -> Field:
        """The field of a `program.Sample`. It may be shared, so never write it."""

    @abstractmethod
    def maximum(self, held: Field, offered: Field, payoff: Shape | None, time: float) -> Field:
        """The field of a `program.Maximum`."""

    @abstractmethod
    def rollback(
        self,
        values: Field,
        pieces: tuple[Period, ...],
        knocked_out: KnockedOut = (),
        rebate: Field | None = None,
    ) -> Field:
        """The values at the start of the pieces, as a fresh field.

        They stay 0 on the `knocked_out` lines. `rebate` is an amount on which they pay interest.
        """

    def rollback_exercisable(
        self, values: Field, pieces: tuple[Period, ...], payoff: Shape
    ) -> tuple[Field, Mask | None]:
        """The same above a payoff, and the nodes at which that is taken at the start."""
        raise NotImplementedError(f"{type(self).__name__} has no American exercise")

    def to_prices(self, time: float) -> tuple[float, float]:
        """The factors that turn the nodes of each axis into the prices at a time."""
        return 1.0, 1.0

    def system(self, dynamics: Dynamics, knocked_out: KnockedOut = ()) -> System:
        return self._systems.made((dynamics, knocked_out), self.assemble, dynamics, knocked_out)

    def run(self, recorded: Program, keep: bool = False) -> list[GridValue]:
        """The program's outputs. With `keep`, no field expires, as the adjoint needs them all."""
        fields: list[Any] = [None] * len(recorded.operations)
        frozen: list[Mask | None] = [*fields]
        for k, operation in enumerate(recorded.operations):
            match operation:
                case program.Blend(terms):
                    fields[k] = np.empty(self.shape)
                    _kernels.events.blend(fields[k], terms, fields, self.threads)
                case program.RollbackWithin(field, pieces, survival, rebate):
                    fields[k], frozen[k] = self._within(fields[field], pieces, survival, rebate)
                case program.RollbackExercisable(field, pieces, payoff):
                    fields[k], frozen[k] = self.rollback_exercisable(fields[field], pieces, payoff)
                case program.Rollback(field, pieces):
                    fields[k] = self.rollback(fields[field], pieces)
                case program.Sample(shape, time, averaged):
                    fields[k] = self.sample(shape, time, averaged)
                case program.Maximum(held, offered, payoff, time):
                    fields[k] = self.maximum(fields[held], fields[offered], payoff, time)
                case program.Shift(field, asset):
                    fields[k] = ex_dividend.along(self.shift(operation), fields[field], asset)
                case program.Slope(field, asset, time):
                    fields[k] = self._slope(fields[field], asset, time)
            for expired in () if keep else recorded.expired[k]:
                fields[expired] = frozen[expired] = None
        self.fields, outputs = fields, []
        for value in recorded.outputs:
            parts = [
                Part(amount, np.ones(self.shape), None)
                if field is None
                else Part(amount, fields[field], frozen[field])
                for (_, field, _, label), amount in value.items()
                if label is None
            ]
            outputs.append(GridValue(self.shape, parts))
        return outputs

    def shift(self, operation: program.Shift) -> Any:
        """The sparse matrix that acts along the asset's axis."""
        asset, nodes = operation.asset, (self.grid.s1, self.grid.s2)[operation.asset]
        if operation.cash == math.inf:
            return ex_dividend.to_zero(len(nodes))
        cash = operation.cash / self.to_prices(operation.time)[asset]
        ends = self.barriers(operation.survival)[asset] if operation.survival else (None, None)
        return self._shifts.made((asset, cash, ends), ex_dividend.matrix, nodes, cash, *ends)

    def knocked_out(self, survival: Shape) -> tuple[KnockedOut, Mask]:
        """The lines on and beyond the barriers around this box, and the nodes on those lines."""
        axes = zip((self.grid.s1, self.grid.s2), self.barriers(survival), strict=True)
        first, second = ((s <= (low or -1)) | (s >= (high or np.inf)) for s, (low, high) in axes)
        lines = tuple(tuple(np.flatnonzero(nodes).tolist()) for nodes in (first, second))
        return lines, first[:, None] | second

    def _within(
        self, values: Field, pieces: tuple[Period, ...], survival: Shape, rebate: float
    ) -> tuple[Field, Mask]:
        # The value less the rebate is 0 on and beyond the barrier, so the jump integral is exact.
        lines, out = self._knocked_out.made(survival, self.knocked_out, survival)
        owed = np.where(out, 0.0, rebate) if rebate else None
        return self.rollback(np.where(out, 0.0, values - rebate), pieces, lines, owed) + rebate, out

    def _slope(self, values: Field, asset: int, time: float) -> Field:
        nodes = (self.grid.s1, self.grid.s2)[asset] * self.to_prices(time)[asset]
        slope: Field = np.gradient(values, nodes, axis=asset)
        np.moveaxis(slope, asset, 0)[0] = 0  # A price of 0 cannot fall.
        return slope


def steps_in(period: Period, maturity: float, steps: float) -> int:
    """The fewest steps in a period that are no longer than ``maturity / steps``."""
    return max(math.ceil((period.end - period.start) / maturity * steps - _WHOLE), 1)
