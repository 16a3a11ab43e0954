"""Shapes that are linear on each of a few disjoint pieces of the plane, and 0 elsewhere."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kouext import _kernels
from kouext._checks import Array
from kouext.operators import fields
from kouext.shapes.shape import Growth, Shape, Terms, windows

# The weight of each fixed price in a named underlying.
WEIGHTS = {
    "average": (0.5, 0.5),
    "spread": (1.0, -1.0),
    "min": (1.0, 1.0),
    "max": (1.0, 1.0),
    "asset1": (1.0, 0.0),
    "asset2": (0.0, 1.0),
}
_INSIDE = 1e-12  # A relative step that rounding cannot undo.
_NUDGE = 1e-14  # A relative step that crosses only a kink on which the spot lies.
# A price counts as zero below this share of the contract's scale, or a hundredth of `tol`. Its
# Greeks are then read at the larger share, where differences of values still have their digits.
_NEGLIGIBLE, _STAND_IN = 1e-8, 1e-4


class Line(NamedTuple):
    """a x1 + b x2 + c. As a side of a piece it holds where that is >= 0, or > 0 if `open`."""

    a: float
    b: float
    c: float
    open: bool = False

    def holds(self, x1: Any, x2: Any) -> Any:
        level = self.a * x1 + self.b * x2 + self.c
        return level > 0 if self.open else level >= 0


ONE = Line(0.0, 0.0, 1.0)


class Piece(NamedTuple):
    value: Line
    sides: tuple[Line, ...]


class Pieces(Shape):
    """The lines are in the fixed prices x = s / fixings, in which ties are exact."""

    exact = True

    def __init__(self, pieces: Sequence[Piece], fixings: tuple[float, float] = (1.0, 1.0)) -> None:
        self.pieces, self.fixings = pieces, fixings
        lines = [line for piece in pieces for line in (piece.value, *piece.sides)]
        self.assets = any(line.a for line in lines), any(line.b for line in lines)
        self.is_region = all(piece.value == ONE for piece in pieces)

    @classmethod
    def option(cls, terms: Terms) -> "Pieces":
        sign, digital, strike, on, weights, fixings = terms
        legs: list[tuple[tuple[float, float], tuple[Line, ...]]] = [(weights, ())]
        if on in ("min", "max"):
            d = 1.0 if on == "max" else -1.0
            legs = [((1.0, 0.0), (Line(d, -d, 0),)), ((0.0, 1.0), (Line(-d, d, 0, True),))]
        pieces = []
        for (w1, w2), sides in legs:
            money = Line(sign * w1, sign * w2, -sign * strike, sign < 0)
            pieces.append(Piece(ONE if digital else money, (money, *sides)))
        shape = cls(pieces, fixings)
        shape.terms = terms
        shape.convex = not digital and on != ("min" if sign > 0 else "max")
        if digital and (on in ("min", "max") or 0 in weights):
            inside = strike + sign * _INSIDE * abs(strike)
            pairs = zip(fixings, weights, strict=True)
            first, second = (inside * f / w if inside * w > 0 else None for f, w in pairs)
            shape.edges = first, second
        return shape

    @cached_property
    def table(self) -> Array:
        """The pieces for the kernel `cells`: (pieces, value and sides, entries of a `Line`)."""
        most = max(len(piece.sides) for piece in self.pieces)
        rows = [[value, *sides, *[ONE] * (most - len(sides))] for value, sides in self.pieces]
        return np.array(rows, dtype=np.float64)

    def cover(self, x1: Any, x2: Any) -> Iterator[tuple[Any, Line]]:
        """For each piece: which of the fixed prices it holds, and its value."""
        for value, sides in self.pieces:
            inside: Any = True
            for side in sides:
                inside = inside & side.holds(x1, x2)
            yield inside, value

    def at(self, s1: ArrayLike, s2: ArrayLike, *, finite: bool = True) -> Any:
        x1, x2 = np.divide(s1, self.fixings[0]), np.divide(s2, self.fixings[1])
        return sum(inside * (a * x1 + b * x2 + c) for inside, (a, b, c, _) in self.cover(x1, x2))

    def slopes(self, spots: Array) -> tuple[Array, Array]:
        x, delta = spots / self.fixings, np.zeros(spots.shape)
        for k, along in enumerate(np.eye(2)):
            step = _NUDGE * x[:, k, None] * along
            for moved in (x - step, x + step + 1e-300 * along):
                for inside, value in self.cover(*moved.T):
                    delta[:, k] += inside * (value.b if k else value.a) / (2 * self.fixings[k])
        return delta, np.zeros((len(spots), 2, 2))

    def size(self, spots: Array) -> Array:
        a, b, c = _largest([piece.value for piece in self.pieces])
        return (spots / self.fixings * (a, b)).max(axis=1, initial=c)

    def growth(self, spot: list[float], size: float) -> Growth:
        # It is bounded in a price whose rise only lowers it. Below the spot, a kink can take it
        # from a line by no more than the price itself, but a jump by its whole size.
        values, down = [piece.value for piece in self.pieces], float(not self.is_region)
        first, second = any(line.a > 0 for line in values), any(line.b > 0 for line in values)
        return Growth(size, (down, float(first), down, float(second)))

    def seen_negative(self, spot: Array) -> bool:
        return False

    def stand_ins(self, spots: Array, size: Array, tol: Array) -> Array:
        a, b, c = _largest([side for piece in self.pieces for side in piece.sides[:1]] or [ONE])
        legs = np.array([a or 1.0, b or 1.0]) / self.fixings
        scale = (spots * legs).max(axis=1, keepdims=True, initial=c)
        scale = np.where(scale > 0, scale, 1) / legs
        negligible = 0 if self.is_region else np.minimum(tol / size / 100, _NEGLIGIBLE)[:, None]
        return np.where(spots > negligible * scale, spots, _STAND_IN * scale)

    def on_nodes(self, s1: Array, s2: Array) -> Array:
        return self._means(s1, s2, reach=0.0)

    def cell_means(self, s1: Array, s2: Array) -> Array:
        # The paper's first cell reaches below zero. That suits a kink that crosses the axes, but
        # not one that runs through the origin or along an axis.
        terms = self.terms
        crosses = terms and terms.on not in ("min", "max") and min(*terms.weights, terms.strike) > 0
        return self._means(s1, s2, reach=0.5, mirror=bool(crosses))

    def hat_means(self, s1: Array, s2: Array, size: float, rtol: float) -> Array:
        return self._means(s1, s2, reach=1.0, hat=True)

    def _means(
        self, s1: Array, s2: Array, reach: float, mirror: bool = False, hat: bool = False
    ) -> Array:
        out = fields.empty((len(s1), len(s2)))
        first = windows(s1 / self.fixings[0], reach, mirror)
        second = windows(s2 / self.fixings[1], reach, mirror)
        _kernels.cells.average(self.table, first, second, hat, out)
        return out


def _largest(lines: list[Line]) -> tuple[float, float, float]:
    """The largest size of each coefficient."""
    a, b, c, _ = (max(map(abs, column)) for column in zip(*lines, strict=True))
    return a, b, c
