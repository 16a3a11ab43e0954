"""The engine on which a value is a field on a grid. It serves `solve` and `price`."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.grid import Grid
from kouext.model import KouModel, dynamics_of
from kouext.operators import Field, System
from kouext.pricing.engines.american import Splitting
from kouext.pricing.engines.layers import Layer, Layers
from kouext.schemes.loop import March, Stretch
from kouext.shapes import Shape

_SYSTEMS_KEPT = 8  # Time runs one way, so only the last few come again.


class Mesh(ABC):
    """A subclass chooses the discretisation, by its four abstract methods."""

    time = 0.0

    def __init__(self, model: KouModel, grid: Grid, march: March, threads: int) -> None:
        self.model, self.grid, self.march, self.threads = model, grid, march, threads
        self._systems: dict[Dynamics, System] = {}

    @abstractmethod
    def assemble(self, dynamics: Dynamics) -> System: ...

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

    def system(self, dynamics: Dynamics) -> System:
        if dynamics not in self._systems:
            if len(self._systems) == _SYSTEMS_KEPT:
                self._systems.clear()
            self._systems[dynamics] = self.assemble(dynamics)
        return self._systems[dynamics]

    def field(self, value: Layers) -> Field:
        return value.flatten(self.grid.shape, self.smoothed)

    def cash(self, amount: float) -> Layers:
        return Layers(Layer(amount))

    def amount(self, shape: Shape) -> Layers:
        return Layers(Layer(1.0, shape))

    def larger(self, held: Layers, offered: Layers) -> Layers:
        keep, take = (
            value.flatten(self.grid.shape, lambda shape: self.on_nodes(shape, self.time))
            for value in (held, offered)
        )
        exercised = take > keep if held.exercised is None else (take > keep) | held.exercised
        return Layers.of(np.maximum(keep, take), exercised)

    def carry(self, value: Layers, period: Period) -> Layers:
        return Layers.of(self.marched(value, period, dynamics_of(self.model, *period)).copy())

    def marched(self, value: Layers, period: Period, dynamics: Dynamics) -> Field:
        """The march's own array, which the next march overwrites."""
        return self.march.run(self.system(dynamics), self.field(value), self.stretches(period))

    def carry_exercisable(self, value: Layers, period: Period, payoff: Shape) -> Layers:
        splitting = Splitting(
            lambda marched: self.on_nodes(payoff, period.end - marched),
            self.grid.shape,
            self.threads,
        )
        system = self.system(dynamics_of(self.model, *period))
        values = self.march.run(system, self.field(value), self.stretches(period), splitting)
        return Layers.of(values.copy(), splitting.multiplier > 0)


def steps_in(period: Period, maturity: float, steps: int) -> int:
    """The fewest steps in a period that are no longer than ``maturity / steps``."""
    return max(math.ceil((period.end - period.start) / maturity * steps - 1e-9), 1)
