"""Shapes that are linear on each of a few disjoint pieces of the plane, and 0 elsewhere."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kouext import _kernels
from kouext._checks import Array
from kouext.operators import fields
from kouext.shapes.shape import Box, Growth, Shape, Terms

# The weight of each fixed price in a named underlying.
WEIGHTS = {
    "average": (0.5, 0.5),
    "spread": (1.0, -1.0),
    "min": (1.0, 1.0),
    "max": (1.0, 1.0),
    "asset1": (1.0, 0.0),
    "asset2": (0.0, 1.0),
}
_TIE = 2e-15  # A price is on a level if rounding each term by this share could put it there.
_INSIDE = 1e-12  # A relative step that rounding cannot undo.
_NUDGE = 1e-13  # A relative step that crosses only a kink on which the spot lies.
_SIDEWAYS = np.multiply.outer((-1, 1), np.eye(2))[:, :, None]  # (side, direction, spot, asset)
# A price counts as zero below this share of the contract's scale, or a hundredth of `tol`. Its
# Greeks are then read at the larger share, where differences of values still have their digits.
_NEGLIGIBLE, _STAND_IN = 1e-8, 1e-4


def weights_of(on: str | tuple[float, float]) -> tuple[float, float]:
    return WEIGHTS[on] if isinstance(on, str) else on


class Line(NamedTuple):
    """a x1 + b x2 + c. As a side of a piece it holds where that is >= 0, or > 0 if `open`."""

    a: float
    b: float
    c: float
    open: bool = False

    def holds(self, x1: Any, x2: Any) -> Any:
        level = self.a * x1 + self.b * x2 + self.c
        return level > 0 if self.open else level >= 0

    def with_ties(self) -> "Line":
        """The side moved so that prices within rounding of it count as lying on it."""
        share = -_TIE if self.open else _TIE
        a, b, c = (term + share * abs(term) for term in (self.a, self.b, self.c))
        return Line(a, b, c, self.open)


ONE = Line(0.0, 0.0, 1.0)


class Piece(NamedTuple):
    value: Line
    sides: tuple[Line, ...]


class Pieces(Shape):
    """The lines are in the fixed prices x = s / fixings."""

    exact = True

    def __init__(self, pieces: Sequence[Piece], fixings: tuple[float, float] = (1.0, 1.0)) -> None:
        self.pieces, self.fixings = pieces, fixings
        lines = [line for piece in pieces for line in (piece.value, *piece.sides)]
        self.assets = any(line.a for line in lines), any(line.b for line in lines)
        self.is_region = all(piece.value == ONE for piece in pieces)
        self.is_empty = not pieces
        self._products: dict[Shape, Pieces] = {}

    @classmethod
    def cash(cls, amount: float) -> "Pieces":
        return cls([Piece(Line(0.0, 0.0, amount), ())])

    @classmethod
    def beyond(
        cls,
        on: str | tuple[float, float],
        fixings: tuple[float, float],
        level: float,
        sign: int,
        strictly: bool,
    ) -> "Pieces":
        """The region where an underlying is above a level, or below it if `sign` is -1."""

        def side(w1: float, w2: float) -> Line:
            return Line(sign * w1, sign * w2, -sign * level, strictly)

        first, second = side(1.0, 0.0), side(0.0, 1.0)
        parts: list[tuple[Line, ...]] = [(first, second)]
        if on not in ("min", "max"):
            parts = [(side(*weights_of(on)),)]
        elif (on == "max") == (sign > 0):  # One of the two prices is enough.
            parts = [(first,), (Line(-first.a, 0.0, -first.c, not strictly), second)]
        return cls([Piece(ONE, sides) for sides in parts], fixings)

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
        return _table(self.pieces)

    @cached_property
    def _at_points(self) -> list[Piece]:
        """The pieces that decide ties. A side on which the value is 0 has none to decide."""
        return [
            Piece(value, tuple(side if side == value else side.with_ties() for side in sides))
            for value, sides in self.pieces
        ]

    @cached_property
    def _table_at_points(self) -> Array:
        return _table(self._at_points)

    def cover(self, x1: Any, x2: Any) -> Iterator[tuple[Any, Line]]:
        """For each piece: which of the fixed prices it holds, and its value."""
        for value, sides in self._at_points:
            inside: Any = True
            for side in sides:
                inside = inside & side.holds(x1, x2)
            yield inside, value

    def at(self, s1: ArrayLike, s2: ArrayLike, *, finite: bool = True) -> Any:
        x1, x2 = np.divide(s1, self.fixings[0]), np.divide(s2, self.fixings[1])
        return sum(inside * (a * x1 + b * x2 + c) for inside, (a, b, c, _) in self.cover(x1, x2))

    def within(self, region: Shape) -> "Pieces":
        if region not in self._products:
            assert isinstance(region, Pieces)
            f1, f2 = (own / other for own, other in zip(self.fixings, region.fixings, strict=True))
            pieces = [
                Piece(value, (*sides, *(Line(a * f1, b * f2, c, o) for a, b, c, o in more)))
                for value, sides in self.pieces
                for _, more in region.pieces
            ]
            product = Pieces([Piece(v, tuple(dict.fromkeys(s))) for v, s in pieces], self.fixings)
            # One region of a note often lies within another. Reusing its shape saves passes over
            # memory.
            same = (shape for shape in (self, region) if shape.boxes == product.boxes != [])
            self._products[region] = next(same, product)
        return self._products[region]

    def after(self, asset: int, kept: float, cash: float) -> "Pieces":
        fall = cash / self.fixings[asset]

        def moved(line: Line) -> Line:
            a, b, c, is_open = line
            if asset:
                return Line(a, kept * b, c - b * fall, is_open)
            return Line(kept * a, b, c - a * fall, is_open)

        pieces = [Piece(moved(value), tuple(map(moved, sides))) for value, sides in self.pieces]
        possible = (x for x in pieces if all(s.a or s.b or s.holds(0, 0) for s in x.sides))
        return Pieces(list(possible), self.fixings)

    @cached_property
    def boxes(self) -> list[Box]:
        slanted = any(side.a and side.b for piece in self.pieces for side in piece.sides)
        if slanted or not self.is_region:
            return []
        return [(self._range(sides, 0), self._range(sides, 1)) for _, sides in self.pieces]

    def hull(self, asset: int) -> tuple[float, float]:
        lows, highs = [], []
        for _, sides in self.pieces:
            # A side that the other price only tightens holds best where that price is 0.
            own = (Line(x.a * (1 - asset), x.b * asset, x.c) for x in sides if x[1 - asset] <= 0)
            low, high = self._range(tuple(own), asset)
            lows.append(max(low, 0.0))
            highs.append(max(high, 0.0))
        return min(lows), max(highs)

    def planes(self) -> list[Shape]:
        return self._planes

    @cached_property
    def _planes(self) -> list[Shape]:
        return [Pieces([Piece(value, ())], self.fixings) for value, _ in self.pieces]

    def _range(self, sides: tuple[Line, ...], asset: int) -> tuple[float, float]:
        low, high = -math.inf, math.inf
        for side in sides:
            if slope := side.b if asset else side.a:
                price = -side.c / slope * self.fixings[asset]
                if not price and side.open == (slope > 0):  # Only at 0 is a tie not rare.
                    price = math.ulp(0)
                low, high = (max(low, price), high) if slope > 0 else (low, min(high, price))
            elif not (side.a or side.b or side.holds(0, 0)):
                return 0, 0
        return low, max(low, high)

    def slopes(self, spots: Array) -> tuple[Array, Array]:
        # The slope along each price is the mean of those just below the spot and just above it.
        x, delta = spots / self.fixings, np.zeros(spots.shape)
        moved = x * (1 + _NUDGE * _SIDEWAYS) + 1e-300 * (_SIDEWAYS > 0)
        halves = np.full(moved.shape[:-1], 0.5)
        for inside, (a, b, _, _) in self.cover(moved[..., 0], moved[..., 1]):
            below, above = halves * inside
            delta += (below + above).T * (a / self.fixings[0], b / self.fixings[1])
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
        return any(value.c < 0 for value, sides in self.pieces if not sides)  # Only cash can be.

    def stand_ins(self, spots: Array, size: Array, tol: Array) -> Array:
        a, b, c = _largest([side for piece in self.pieces for side in piece.sides] or [ONE])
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
        first = _kernels.cells.windows(s1, reach, mirror, self.fixings[0])
        second = _kernels.cells.windows(s2, reach, mirror, self.fixings[1])
        table = self.table if reach else self._table_at_points
        _kernels.cells.average(table, first, second, hat, out)
        return out


def _table(pieces: Sequence[Piece]) -> Array:
    most = max(len(piece.sides) for piece in pieces)
    rows = [[value, *sides, *[ONE] * (most - len(sides))] for value, sides in pieces]
    return np.array(rows, dtype=np.float64)


def _largest(lines: list[Line]) -> tuple[float, float, float]:
    """The largest size of each coefficient."""
    a, b, c, _ = (max(map(abs, column)) for column in zip(*lines, strict=True))
    return a, b, c
