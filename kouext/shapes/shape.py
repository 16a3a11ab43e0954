"""All that a pricer may ask of a payoff or a region."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from kouext._checks import Array
from kouext.shapes.features import Features, Patch

# For each asset, the prices from `low` up to but without `high`. Either may be infinite.
Box = tuple[tuple[float, float], tuple[float, float]]


class Terms(NamedTuple):
    """The terms of a built-in payoff."""

    sign: int  # 1 for a call, -1 for a put.
    digital: bool
    strike: float
    on: str | tuple[float, float]
    weights: tuple[float, float]  # Of the fixed prices; (1, 1) for the minimum and the maximum.
    fixings: tuple[float, float]


class Growth(NamedTuple):
    """Beyond an end of an axis, a shape leaves a straight line by at most this much:

    ``amplitude * (price / spot)**power * (other price / its spot)**partner``.

    The ends are in the order: asset 1 down, asset 1 up, asset 2 down, asset 2 up.
    `corners` are the powers with which it grows where both prices go to an end at the same pace, if
    that is faster than the rest explains: down and down, down and up, up and down, up and up.
    """

    amplitude: float
    power: tuple[float, ...]
    partner: tuple[float, ...] = (0.0,) * 4
    corners: tuple[float, ...] = (0.0,) * 4


class Shape(ABC):
    """A payoff, or a region, which is 1 inside and 0 outside. The defaults claim nothing."""

    exact = False  # Whether its kinks and jumps are known, and need not be found by sampling.
    assets = (True, True)  # Which prices it depends on.
    is_region = False
    is_empty = False  # Whether it is known to be 0 everywhere.
    convex = False
    terms: Terms | None = None
    features = Features()  # What `search` has found.
    # For each asset, a price just inside the region, if it has no borders but these.
    edges: tuple[float | None, float | None] = (None, None)

    @abstractmethod
    def at(self, s1: ArrayLike, s2: ArrayLike, *, finite: bool = True) -> Array:
        """The values, as a fresh array of the prices' broadcast shape."""

    @abstractmethod
    def within(self, region: "Shape") -> "Shape":
        """The same inside the region, and 0 outside."""

    @abstractmethod
    def after(self, asset: int, kept: float, cash: float) -> "Shape":
        """The same at ``kept * price - cash`` of one asset, wherever that is not negative."""

    @property
    def boxes(self) -> list[Box]:
        """The disjoint boxes of a region whose borders all run along the axes, or else none."""
        return []

    def planes(self) -> list["Shape"]:
        """The linear functions that it is made of, if they are known."""
        return []

    def borders(self, asset: int) -> list[float]:
        """The positive prices of this asset at which its `boxes` end."""
        return sorted({price for box in self.boxes for price in box[asset] if 0 < price < math.inf})

    @abstractmethod
    def slopes(self, spots: Array) -> tuple[Array, Array]:
        """Its own delta (n, 2) and gamma (n, 2, 2) at the spots (n, 2).

        On a kink, delta is the mean of the two slopes. Kinks and jumps add nothing to gamma.
        """

    @abstractmethod
    def size(self, spots: Array) -> Array:
        """Its size at each spot, which may be 0. Default tolerances are shares of it."""

    @abstractmethod
    def growth(self, spot: list[float], size: float) -> Growth: ...

    @abstractmethod
    def seen_negative(self, spot: Array) -> bool:
        """Whether it is negative anywhere within reach of the spot, as far as can be told."""

    @abstractmethod
    def stand_ins(self, spots: Array, size: Array, tol: Array) -> Array:
        """The spots, with a small positive price in place of one that is as good as zero."""

    @abstractmethod
    def on_nodes(self, s1: Array, s2: Array) -> Array:
        """The field of its values at the nodes of two axes."""

    @abstractmethod
    def cell_means(self, s1: Array, s2: Array) -> Array:
        """The paper's rule: the mean over a node's cell where it bends, and else its value."""

    @abstractmethod
    def hat_means(self, s1: Array, s2: Array, size: float, rtol: float) -> Array:
        """Means under the grid's own hats, corrected so that linear functions stay as they are.

        They keep the error regular wherever kinks and jumps fall. `size` and `rtol` steer the
        quadrature of a shape that is not `exact`.
        """

    def finite_on(self, s1: Array, s2: Array) -> "Shape":
        """Itself, or a stand-in that is finite also where these axes are 0."""
        return self

    def only_in(self, region: "Shape") -> "Shape":
        """The same for a contract that pays it only in the region, so that it grows only there."""
        return self

    def hull(self, asset: int) -> tuple[float, float]:
        """Two prices of this asset between which a region lies."""
        return 0.0, math.inf

    def gain_over(self, s1: Array, s2: Array, held: Array) -> "Shape":
        """By how much it exceeds the values `held` on these axes, or 0. Only a function has it."""
        raise NotImplementedError

    def search(self, patches: Sequence[Patch], spots: Array) -> None:  # noqa: B027
        """Look for its `features` on these lattices, if it is not `exact`."""

    def check_near(self, spots: Array) -> None:  # noqa: B027
        """Refuse it, if it cannot be a function of the two prices."""
