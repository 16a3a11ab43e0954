"""The engine on which a value is a field on a grid. It serves `solve` and `price`."""

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from kouext.contracts import market
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.grid import Grid
from kouext.lowering import Rule, discount, dynamics_of
from kouext.model import KouModel
from kouext.operators import Field, System
from kouext.operators.fields import Dead
from kouext.pricing.engines import shift
from kouext.pricing.engines.american import Splitting
from kouext.pricing.engines.layers import Layer, Layers
from kouext.schemes.loop import March, Stretch
from kouext.shapes import Pieces, Shape

_WHOLE = 1e-9  # A count of steps that passes a whole number by this much is that number.

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


class Recent(dict[_Key, _Item]):
    """A few things that are dear to make. Time runs one way, so only the last few come again."""

    MOST = 16

    def made(self, key: _Key, make: Callable[[], _Item]) -> _Item:
        if (item := self.get(key)) is None:
            if len(self) == self.MOST:
                self.clear()
            item = self[key] = make()
        return item


class Mesh(ABC):
    """A subclass chooses the discretisation, by its abstract methods."""

    time = 0.0
    live: Shape | None = None  # The box inside the contract's continuous barriers.

    def __init__(self, model: KouModel, rule: Rule, grid: Grid, march: March, threads: int) -> None:
        self.model, self.rule = model, rule
        self.grid, self.march, self.threads = grid, march, threads
        self._systems: Recent[tuple[Dynamics, Dead], System] = Recent()
        self._means: Recent[Shape, Field] = Recent()
        self._values: Recent[Shape, Field] = Recent()

    @abstractmethod
    def assemble(self, dynamics: Dynamics, dead: Dead) -> System: ...

    @abstractmethod
    def walls(self, live: Shape) -> list[tuple[float | None, float | None]]:
        """The nodes of each axis at which a continuous barrier lies below and above."""

    @abstractmethod
    def stretches(self, period: Period) -> list[Stretch]: ...

    @abstractmethod
    def smoothed(self, shape: Shape) -> Field:
        """The numbers for a shape at `time`, from which a march starts."""

    @abstractmethod
    def on_nodes(self, shape: Shape, time: float) -> Field:
        """The shape's values at the prices that the nodes stand for at a time."""

    def under(self, model: KouModel) -> Self:
        """The same mesh, with its arrays and the numbers of its shapes, for another model."""
        mesh = copy.copy(self)
        mesh.model = model
        return mesh

    def dynamics(self, period: Period) -> Dynamics:
        return dynamics_of(self.model, *period, self.rule)

    def system(self, dynamics: Dynamics, dead: Dead = ()) -> System:
        return self._systems.made((dynamics, dead), lambda: self.assemble(dynamics, dead))

    def to_prices(self, time: float) -> tuple[float, float]:
        """The factors that turn the nodes of each axis into the prices at a time."""
        return 1.0, 1.0

    def field(self, value: Layers) -> Field:
        return value.flatten(self.grid.shape, self.smoothed)

    def cash(self, amount: float) -> Layers:
        return Layers(Layer(amount))

    def amount(self, shape: Shape) -> Layers:
        return Layers(Layer(1.0, shape))

    def deferred(self, value: Layers, lag: float) -> Layers:
        due = self.time + lag
        return value.discounted(discount(self.model, self.time, due), due) if lag else value

    def where(self, region: Shape, inside: Layers, outside: Layers) -> Layers:
        return outside + (inside - outside).within(region)

    def before_drop(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        if value.constant:
            return value
        cash, s = market.cash(self.model, asset, places), (self.grid.s1, self.grid.s2)[asset]
        nodes_cash = cash / self.to_prices(self.time)[asset]
        matrix = functools.cache(functools.partial(shift.matrix, s, nodes_cash))
        walls = self.walls(self.live)[asset] if self.live else (None, None)
        dropped, ruined = [], []
        for scale, shape, field, _, due in value.layers:
            moved = at_zero = None
            if field is not None:
                # A field that counts only inside continuous barriers has a kink at them.
                inside = shape and self.live and shape.within(self.live) is shape
                weights = matrix(*walls) if inside else matrix(None, None)
                moved = self.moved(weights, field, asset)
                at_zero = self.moved(shift.to_zero(len(s)), field, asset)
            dropped.append(Layer(scale, shape and shape.after(asset, 1.0, cash), moved, due=due))
            ruined.append(Layer(scale, shape and shape.after(asset, 0.0, 0.0), at_zero, due=due))
        survives = Pieces.beyond(
            ("asset1", "asset2")[asset], (1.0, 1.0), cash, sign=1, strictly=False
        )
        return self.where(survives, Layers(*dropped), Layers(*ruined))

    def moved(self, matrix: Any, field: Field, asset: int) -> Field:
        return shift.along(matrix, field, asset)

    def larger(self, held: Layers, offered: Layers) -> Layers:
        keep, take = (
            value.flatten(self.grid.shape, lambda shape: self.on_nodes(shape, self.time))
            for value in (held, offered)
        )
        return Layers.of(np.maximum(keep, take), (take > keep) | self.frozen(held))

    def smaller(self, held: Layers, offered: Layers) -> Layers:
        return -1.0 * self.larger(-1.0 * held, -1.0 * offered)

    def carry(self, value: Layers, period: Period) -> Layers:
        if value.constant:
            return value.discounted(discount(self.model, *period), period.end)
        return Layers.of(self.marched(value, period))

    def marched(self, value: Layers, period: Period) -> Field:
        """The value at the start of the period, as a fresh field."""
        system = self.system(self.dynamics(period))
        return self.march.run(system, self.field(value), self.stretches(period)).copy()

    def carry_exercisable(self, value: Layers, period: Period, payoff: Shape) -> Layers:
        splitting = Splitting(
            lambda marched: self.on_nodes(payoff, period.end - marched),
            self.grid.shape,
            self.threads,
        )
        system = self.system(self.dynamics(period))
        values = self.march.run(system, self.field(value), self.stretches(period), splitting)
        return Layers.of(values.copy(), splitting.multiplier > 0)

    def carry_within(self, value: Layers, period: Period, live: Shape, rebate: float) -> Layers:
        # The value less the rebate is 0 on and beyond the barrier, so the jump integral is exact.
        axes = zip((self.grid.s1, self.grid.s2), self.walls(live), strict=True)
        first, second = ((s <= (low or -1)) | (s >= (high or np.inf)) for s, (low, high) in axes)
        dead = tuple(tuple(np.flatnonzero(nodes).tolist()) for nodes in (first, second))
        knocked, dynamics = first[:, None] | second, self.dynamics(period)
        start = np.where(knocked, 0.0, self.field(value) - rebate)
        source = np.where(knocked, 0.0, -dynamics.rate * rebate) if rebate else None
        system = self.system(dynamics, dead)
        values = self.march.run(system, start, self.stretches(period), source=source)
        return Layers.of(values + rebate, knocked)

    def frozen(self, value: Layers) -> NDArray[np.bool_]:
        """The nodes at which the value has just been exercised or knocked."""
        masks = (
            Layer(x.scale, x.shape, 1.0 * x.frozen) for x in value.layers if x.frozen is not None
        )
        return Layers(*masks).flatten(self.grid.shape, lambda x: self.on_nodes(x, self.time)) > 0

    def change(self, value: Layers, system: System, rate: float = 0.0) -> Field:
        """How fast today's value grows with the time to maturity, if `rate` is also discounted."""
        layers = []
        for layer in value.layers:
            field = np.ones(self.grid.shape) if layer.field is None else layer.field
            change = system.jump.apply(field, out=np.empty(field.shape), add=((-rate, field),))
            system.diffusion.apply(field, out=change, add=change)
            if layer.frozen is not None:
                change[layer.frozen] = 0
            layers.append(Layer(layer.scale, layer.shape, change))
        return Layers(*layers).flatten(self.grid.shape, lambda shape: self.on_nodes(shape, 0))


def steps_in(period: Period, maturity: float, steps: float) -> int:
    """The fewest steps in a period that are no longer than ``maturity / steps``."""
    return max(math.ceil((period.end - period.start) / maturity * steps - _WHOLE), 1)
