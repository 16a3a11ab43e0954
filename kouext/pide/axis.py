"""The nodes of one asset's price, at every level.

They are evenly spaced in the coordinate xi of a `Stretching`. That is the sum of
weight * asinh(log(price / point) / width) over the concentration points.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext._kernels.stretching import Stretching

UNIT = 16  # Every level is a multiple of this, but for a first one of 24.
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


class Concentration(NamedTuple):
    """A concentration point, which is a price at which the nodes lie closest together."""

    price: float
    width: float  # The distance in log price at which the cells start to grow.
    weight: float = 1.0
    reach: float = math.inf  # Beyond this distance it draws hardly any more nodes.


class Extent(NamedTuple):
    """The main concentration point of an axis, and its reach from there in log price."""

    centre: float
    width: float
    down: float
    up: float

    def holds(self, price: float) -> bool:
        return -self.down < math.log(price) - math.log(self.centre) < self.up

    def stretching(self, others: Iterable[Concentration] = ()) -> Stretching:
        return Stretching([Concentration(self.centre, self.width), *others])

    def ends(self, stretching: Stretching) -> tuple[float, float]:
        """The lowest and the highest xi that the axis must reach."""
        least = _LEAST_REACH * self.width
        return stretching.xi_at(-self.down, least), stretching.xi_at(self.up, least)


class Barriers(NamedTuple):
    """The prices of continuous barriers, which are nodes at every level."""

    low: float | None = None
    high: float | None = None
    final: bool = False  # Whether nothing is needed beyond them, so that they end the axis.

    @property
    def prices(self) -> list[float]:
        return [price for price in (self.low, self.high) if price]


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
        return cls(extent.stretching())

    @classmethod
    def reaching(
        cls, extent: Extent, points: list[Concentration], node: float | None = None
    ) -> "Axis":
        """An axis with a node at the price `node`, or else at the centre."""
        stretching = extent.stretching(points)
        (lowest, highest), middle = extent.ends(stretching), stretching.xi(extent.centre)
        down, up = middle - lowest, highest - middle
        below = min(max(round(UNIT * down / (down + up)), _LEAST_SIDE), UNIT - _LEAST_SIDE)
        spare = _SPARE if node is None else _SPARE_WITH_ANCHOR
        unit = max(down / (below - spare), up / (UNIT - below - spare))
        shift = 0.0 if node is None else math.remainder(stretching.xi(node) - middle, unit)
        return cls(stretching, unit, middle + shift, below, UNIT - below)

    @classmethod
    def through(cls, extent: Extent, points: list[Concentration], barriers: Barriers) -> "Axis":
        """An axis with a node on each barrier. The first is its anchor."""
        stretching = extent.stretching(points)
        first, last = stretching.xi(barriers.prices[0]), stretching.xi(barriers.prices[-1])
        lowest, highest = extent.ends(stretching)
        down = 0 if barriers.low and barriers.final else max(first - lowest, 0)
        up = 0 if barriers.high and barriers.final else max(highest - last, 0)
        unit = (down + last - first + up) / (UNIT - 2 * _SPARE) * (1 + 1e-12)
        inner = max(round((last - first) / unit), _LEAST_SIDE) if last > first else 0
        unit = (last - first) / inner if inner else unit
        below, above = (math.ceil(side / unit + 2 * _SPARE) if side else 0 for side in (down, up))
        return cls(stretching, unit, first, below, inner + above, barriers)

    @property
    def centre(self) -> float:
        price, *_ = self.stretching.points[0]
        return price

    @property
    def width(self) -> float:
        _, width, *_ = self.stretching.points[0]
        return width

    def count(self, level: int) -> int:
        """The number of nodes. Between two final barriers it is three more than the cells."""
        closed = self.barriers.final and len(self.barriers.prices) == 2
        return (self.below + self.above) * level // UNIT + 3 * closed if self.unit else 2

    def nodes(self, level: int) -> Array:
        if not self.unit:
            return np.array([0, self.centre])
        step = self.unit * UNIT / level
        nodes = self.stretching.nodes(self.anchor, self._first(level), step, self.count(level))
        nodes[0] = 0
        for barrier in self.barriers.prices:
            nodes[np.abs(nodes - barrier).argmin()] = barrier
        if self.barriers.final and self.barriers.high:
            # The last node lies so far out that no curvature is taken across the barrier.
            nodes[-1] = 2 * self.barriers.high
        return nodes

    def place(self, price: float, level: int) -> float:
        """Where a positive price lies, counted in nodes."""
        xi = self.stretching.xi(price)
        return (xi - self.anchor) / (self.unit * UNIT / level) - self._first(level)

    def around(self, prices: Array) -> Array:
        """Each price, and a neighbour on either side: shape (n, 3)."""
        return self.stretching.around(prices, _NEIGHBOUR * self.unit)

    def _first(self, level: int) -> float:
        """The place of node 0, in cells from the anchor. One node lies beyond a final barrier."""
        if self.barriers.final and self.barriers.prices:
            return -1 if self.barriers.low else 2 - self.count(level)
        shift = math.remainder(2 * math.log2(level) * _GOLDEN, 1) if self.staggered else 0
        return -self.below * level // UNIT + shift
