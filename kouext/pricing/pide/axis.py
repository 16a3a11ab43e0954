"""The nodes of one asset's price, at every level."""

import math
from dataclasses import dataclass

import numpy as np

from kouext._checks import Array

# Level n has n nodes on each axis, and n is a multiple of this.
UNIT = 16
_FAR = 50.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Axis:
    """Nodes 0 and ``centre * exp(width * sinh(xi))`` for uniform xi.

    Where the log price passes `_FAR` it goes on only linearly in xi, so that no node overflows.
    """

    centre: float
    width: float
    span: float = 0.0  # The range of xi. With 0, for an asset that is ignored, there are two nodes.
    below: int = 0  # Of every UNIT nodes, this many lie below `anchor`.
    anchor: float = 0.0  # This xi is a node at every level, unless the levels are `staggered`.
    staggered: bool = False  # Whether each level is shifted by another share of its cell.

    @classmethod
    def reaching(
        cls, centre: float, width: float, down: float, up: float, through: float | None = None
    ) -> "Axis":
        """An axis that reaches this far in log price, with a node at `through` or at the centre."""
        down, up = (math.asinh(max(_FAR / width * math.sinh(x / _FAR), 3)) for x in (down, up))
        below = min(max(round(UNIT * down / (down + up)), 3), UNIT - 3)
        # The outermost nodes stop one step short of the span. From level 64 on they reach the ends.
        spare = 0.25 if through is None else 0.75
        unit = max(down / (below - spare), up / (UNIT - below - spare))
        anchor = 0.0 if through is None else math.remainder(cls(centre, width)._xi(through), unit)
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
        result = self._price(self._xi(prices)[:, None] + (0, -self.span / 32, self.span / 32))
        result[:, 0] = prices
        return result

    def _price(self, xi: Array) -> Array:
        return self.centre * np.exp(_FAR * np.arcsinh(self.width / _FAR * np.sinh(xi)))

    def _xi(self, price: Array | float) -> Array:
        return np.arcsinh(_FAR / self.width * np.sinh(np.log(price / self.centre) / _FAR))
