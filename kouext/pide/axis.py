"""The nodes of one asset's price, at every level."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array

UNIT = 16  # Every level is a multiple of this.
_FAR = 50.0  # Beyond this log price an axis goes on only linearly in xi, so that none overflows.
_LEAST_REACH = 3  # An axis reaches at least this many widths from its centre.
# Of every UNIT nodes, at least this many lie on each side of the centre, or between two barriers.
_LEAST_SIDE = 3
# The outermost nodes stop one step short of the span. With this share of a unit to spare they
# reach the ends from level 64 on. An anchor off the centre may shift them by half a unit more.
_SPARE, _SPARE_WITH_ANCHOR = 0.25, 0.75
# Staggered levels are shifted by multiples of the golden ratio, because those stay furthest from
# each other modulo 1.
_GOLDEN = (5**0.5 - 1) / 2
# A spot's neighbours lie this share of a unit away, which is one cell of level 32.
_NEIGHBOUR = 1 / 2
# The map to xi is inverted by interpolating between these samples around each concentration point,
# which are in widths. So many steps of Newton's method then take the error down to rounding.
_SAMPLES, _NEWTON_STEPS = np.sinh(np.linspace(-26, 26, 417)), 3


class Concentration(NamedTuple):
    """A concentration point, which is a price at which the nodes lie closest together."""

    price: float
    width: float  # The distance in log price at which the cells start to grow.
    weight: float = 1.0


class Extent(NamedTuple):
    """The main concentration point of an axis, and its reach from there in log price."""

    centre: float
    width: float
    down: float
    up: float

    def holds(self, price: float) -> bool:
        return -self.down < math.log(price) - math.log(self.centre) < self.up


class Barriers(NamedTuple):
    """The prices of continuous barriers, which are nodes at every level."""

    low: float | None = None
    high: float | None = None
    final: bool = False  # Whether nothing is needed beyond them, so that they end the axis.

    @property
    def prices(self) -> list[float]:
        return [price for price in (self.low, self.high) if price]


@dataclass(frozen=True)
class Stretching:
    """The coordinate xi, in which the nodes are evenly spaced.

    It is the sum of weight * asinh(log(price / point) / width) over the concentration points.
    """

    points: tuple[Concentration, ...]  # The first is the main one.

    def xi(self, prices: Any) -> Array:
        return self._xi(self._distance(prices))

    def prices(self, xi: Array) -> Array:
        centre, width, _ = self.points[0]
        distance = width * np.sinh(xi) if len(self.points) == 1 else self._inverse(xi)
        return centre * np.exp(_FAR * np.arcsinh(distance / _FAR))

    def xi_at(self, log: float) -> float:
        """The xi at this log price from the main point, or at `_LEAST_REACH` widths if further."""
        least = _LEAST_REACH * self.points[0].width
        return float(self._xi(math.copysign(max(_FAR * math.sinh(abs(log) / _FAR), least), log)))

    def _distance(self, prices: Any) -> Array:
        return _FAR * np.sinh(np.log(prices / self.points[0].price) / _FAR)

    def _xi(self, distance: Any) -> Any:
        if len(self.points) == 1:
            return np.arcsinh(distance / self.points[0].width)
        places, widths, weights = self._columns
        return np.arcsinh(np.subtract.outer(distance, places) / widths) @ weights

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array]:
        prices, widths, weights = np.array(self.points).T
        return self._distance(prices), widths, weights

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        places, widths, _ = self._columns
        distances = np.sort(places + np.outer(_SAMPLES, widths), axis=None)
        return self._xi(distances), distances

    def _inverse(self, xi: Array) -> Array:
        (places, widths, weights), distance = self._columns, np.interp(xi, *self._table)
        for _ in range(_NEWTON_STEPS):
            slope = 1 / np.hypot(np.subtract.outer(distance, places), widths) @ weights
            distance -= (self._xi(distance) - xi) / slope
        return distance


@dataclass(frozen=True)
class Axis:
    """A node at 0, and nodes that are evenly spaced in xi. A unit holds level / UNIT of them."""

    stretching: Stretching
    # This is the length of a unit in xi. It is 0 for an asset that is ignored, which has two nodes.
    unit: float = 0.0
    anchor: float = 0.0  # This xi is a node at every level, unless the levels are `staggered`.
    below: int = 0  # So many units lie below the anchor.
    above: int = 0  # So many lie above it.
    barriers: Barriers = Barriers()
    staggered: bool = False  # Whether each level is shifted by another share of its cell.

    @classmethod
    def unused(cls, extent: Extent) -> "Axis":
        """The axis of an asset on which the value does not depend."""
        return cls(Stretching((Concentration(extent.centre, extent.width),)))

    @classmethod
    def reaching(
        cls, extent: Extent, points: list[Concentration], node: float | None = None
    ) -> "Axis":
        """An axis with a node at the price `node`, or else at the centre."""
        stretching = Stretching((Concentration(extent.centre, extent.width), *points))
        middle = float(stretching.xi(extent.centre)) if points else 0.0
        down, up = middle - stretching.xi_at(-extent.down), stretching.xi_at(extent.up) - middle
        below = min(max(round(UNIT * down / (down + up)), _LEAST_SIDE), UNIT - _LEAST_SIDE)
        spare = _SPARE if node is None else _SPARE_WITH_ANCHOR
        unit = max(down / (below - spare), up / (UNIT - below - spare))
        shift = 0.0 if node is None else math.remainder(stretching.xi(node) - middle, unit)
        return cls(stretching, unit, middle + shift, below, UNIT - below)

    @classmethod
    def through(cls, extent: Extent, points: list[Concentration], barriers: Barriers) -> "Axis":
        """An axis with a node on each barrier. The first is its anchor."""
        stretching = Stretching((Concentration(extent.centre, extent.width), *points))
        places = stretching.xi(np.array(barriers.prices))
        first, last = float(places[0]), float(places[-1])
        down = (
            0 if barriers.low and barriers.final else max(first - stretching.xi_at(-extent.down), 0)
        )
        up = 0 if barriers.high and barriers.final else max(stretching.xi_at(extent.up) - last, 0)
        unit = (down + last - first + up) / (UNIT - 2 * _SPARE) * (1 + 1e-12)
        inner = max(round((last - first) / unit), _LEAST_SIDE) if last > first else 0
        unit = (last - first) / inner if inner else unit
        below, above = (math.ceil(side / unit + 2 * _SPARE) if side else 0 for side in (down, up))
        return cls(stretching, unit, first, below, inner + above, barriers)

    @property
    def centre(self) -> float:
        return self.stretching.points[0].price

    @property
    def width(self) -> float:
        return self.stretching.points[0].width

    def count(self, level: int) -> int:
        """The number of nodes. Between two final barriers it is three more than the cells."""
        closed = self.barriers.final and len(self.barriers.prices) == 2
        return (self.below + self.above) * level // UNIT + 3 * closed if self.unit else 2

    def nodes(self, level: int) -> Array:
        if not self.unit:
            return np.array([0, self.centre])
        steps = self._first(level) + np.arange(self.count(level), dtype=float)
        nodes = self.stretching.prices(self.anchor + steps * (self.unit * UNIT / level))
        nodes[0] = 0
        for barrier in self.barriers.prices:
            nodes[np.abs(nodes - barrier).argmin()] = barrier
        if self.barriers.final and self.barriers.high:
            # The last node lies so far out that no curvature is taken across the barrier.
            nodes[-1] = 2 * self.barriers.high
        return nodes

    def place(self, price: float, level: int) -> float:
        """Where a positive price lies, counted in nodes."""
        xi = float(self.stretching.xi(price))
        return (xi - self.anchor) / (self.unit * UNIT / level) - self._first(level)

    def around(self, prices: Array) -> Array:
        """Each price, and a neighbour on either side: shape (n, 3)."""
        xi, step = self.stretching.xi(prices), _NEIGHBOUR * self.unit
        return np.column_stack([prices, self.stretching.prices(xi[:, None] + (-step, step))])

    def _first(self, level: int) -> float:
        """The place of node 0, in cells from the anchor. One node lies beyond a final barrier."""
        if self.barriers.final and self.barriers.prices:
            return -1 if self.barriers.low else 2 - self.count(level)
        shift = math.remainder(2 * math.log2(level) * _GOLDEN, 1) if self.staggered else 0
        return -self.below * level // UNIT + shift
