"""The nodes of one asset's price, at every level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kouext._checks import Array

UNIT = 16  # Every level is a multiple of this.
_FAR = 50.0  # Beyond this log price an axis goes on only linearly in xi, so that none overflows.
_LEAST_REACH = 3  # In widths.
_LEAST_SIDE = 3  # Of every UNIT nodes, so many lie on each side of the centre.
# The outermost nodes stop one step short of the span. With this share of a unit to spare they
# reach the ends from level 64 on. An anchor off the centre may shift them by half a unit more.
_SPARE, _SPARE_WITH_ANCHOR = 0.25, 0.75
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples keep furthest from each other.
_NEIGHBOUR = 1 / 32  # Of the span: one cell of the coarsest level.


class Extent(NamedTuple):
    """The price around which an axis is finest, and three distances from it in log price."""

    centre: float
    width: float  # Where the cells start to grow.
    down: float
    up: float


@dataclass(frozen=True)
class Axis:
    """Nodes 0 and ``centre * exp(width * sinh(xi))`` for uniform xi."""

    centre: float
    width: float
    span: float = 0.0  # The range of xi. With 0, for an asset that is ignored, there are two nodes.
    below: int = 0  # Of every UNIT nodes, this many lie below `anchor`.
    anchor: float = 0.0  # This xi is a node at every level, unless the levels are `staggered`.
    staggered: bool = False  # Whether each level is shifted by another share of its cell.

    @classmethod
    def reaching(cls, extent: Extent, through: float | None = None) -> "Axis":
        """An axis with a node at the price `through`, or else at the centre."""
        centre, width, *reaches = extent
        down, up = (
            math.asinh(max(_FAR / width * math.sinh(reach / _FAR), _LEAST_REACH))
            for reach in reaches
        )
        below = min(max(round(UNIT * down / (down + up)), _LEAST_SIDE), UNIT - _LEAST_SIDE)
        spare = _SPARE if through is None else _SPARE_WITH_ANCHOR
        unit = max(down / (below - spare), up / (UNIT - below - spare))
        anchor = 0.0 if through is None else math.remainder(_xi(through, centre, width), unit)
        return cls(centre, width, UNIT * unit, below, anchor)

    def nodes(self, level: int) -> Array:
        if not self.span:
            return np.array([0, self.centre])
        first: float = -self.below * level // UNIT
        if self.staggered:
            first += math.remainder(2 * math.log2(level) * _GOLDEN, 1)
        nodes = self._price(
            self.anchor + (first + np.arange(level, dtype=float)) * (self.span / level)
        )
        nodes[0] = 0
        return nodes

    def around(self, prices: Array) -> Array:
        """Each price, and a neighbour on either side: shape (n, 3)."""
        xi, step = _xi(prices, self.centre, self.width), _NEIGHBOUR * self.span
        return np.column_stack([prices, self._price(xi[:, None] + (-step, step))])

    def _price(self, xi: Array) -> Array:
        return self.centre * np.exp(_FAR * np.arcsinh(self.width / _FAR * np.sinh(xi)))


def _xi(price: Array | float, centre: float, width: float) -> Array:
    return np.arcsinh(_FAR / width * np.sinh(np.log(price / centre) / _FAR))
