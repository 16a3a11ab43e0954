"""The engine for the events of one day on the nodes of a grid, which `solve` needs at its end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.engines.paths import Day, Paths
from kouext.grid import Grid
from kouext.shapes import Shape


@dataclass(frozen=True)
class OnNodes:
    """Values, and the mask of the nodes at which they come from exercise. That may be False."""

    values: Array
    exercised: Any = False

    def __add__(self, other: "OnNodes") -> "OnNodes":
        return OnNodes(self.values + other.values, self.exercised | other.exercised)

    def __rmul__(self, factor: float) -> "OnNodes":
        return OnNodes(factor * self.values, self.exercised)


class Nodes(Paths):
    """A value is an `OnNodes`. Nothing is averaged, since no march follows."""

    def __init__(self, grid: Grid, day: Day) -> None:
        self._grid, self._day = grid, day

    def cash(self, amount: float) -> Any:
        return OnNodes(np.full(self._grid.shape, amount))

    def amount(self, shape: Shape) -> Any:
        return OnNodes(shape.on_nodes(self._grid.s1, self._grid.s2))

    def deferred(self, value: Any, lag: float) -> Any:
        return self._day.bond(lag)[0] * value if lag else value

    def minimum(self, held: Any, offered: Any) -> Any:
        return OnNodes(np.minimum(held.values, offered.values))

    def where(self, region: Shape, inside: Any, outside: Any) -> Any:
        within = self.amount(region).values > 0
        values = np.where(within, inside.values, outside.values)
        return OnNodes(values, np.where(within, inside.exercised, outside.exercised))

    def maximum(self, held: Any, offered: Any) -> Any:
        taken = offered.values > held.values
        return OnNodes(np.where(taken, offered.values, held.values), taken | held.exercised)
