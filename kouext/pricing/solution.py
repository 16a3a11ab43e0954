"""Values on a grid, and the Greeks and quotes that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kouext import _checks as check
from kouext import _drawing as drawing
from kouext._checks import Array
from kouext.contracts import Claim, lower
from kouext.grid import Grid
from kouext.operators import System
from kouext.pricing import quote, sides
from kouext.pricing.engines.paths import at_maturity
from kouext.pricing.quote import Quote

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A cubic spline forgets a node by a factor of 3.7 for each node in between.
_SPLINE_MARGIN = 24


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    grid, values
        ``values[i, j]`` is today's value at ``(grid.s1[i], grid.s2[j])``.
    exercise_region
        True where it is best to exercise today. All False if that is not allowed today.
    """

    grid: Grid
    values: Array = field(repr=False)
    exercise_region: NDArray[np.bool_] = field(repr=False)
    _payoff: Claim = field(repr=False)
    _system: System | None = field(repr=False)  # None at maturity.
    _exercisable: bool = field(default=False, repr=False)
    # For each axis, the nodes of continuous barriers below and above, at which the values kink.
    _walls: tuple[tuple[float | None, ...], ...] = field(default=(), repr=False)

    @cached_property
    def delta(self) -> Array:
        """The first derivatives in the two prices, of shape (n1, n2, 2)."""
        return np.stack(_deltas(self.values, self.grid.s1, self.grid.s2), axis=-1)

    @cached_property
    def gamma(self) -> Array:
        """The second derivatives, of shape (n1, n2, 2, 2)."""
        first, cross, second = _gammas(self.values, self.grid.s1, self.grid.s2)
        return np.stack([first, cross, cross, second], axis=-1).reshape(*first.shape, 2, 2)

    @cached_property
    def _theta(self) -> Array:
        assert self._system
        theta = (-self._system.full).apply(self.values, out=np.empty(self.grid.shape))
        theta[self.exercise_region] = 0
        return theta

    def at(self, spot: ArrayLike) -> Quote:
        """The value and Greeks at a spot, or at spots of shape (..., 2), by cubic splines.

        One solve says nothing of its own error, so `error` is NaN.
        """
        spot = check.spots(spot)
        spots, s1, s2 = spot.reshape(-1, 2), self.grid.s1, self.grid.s2
        outside = (spots > (s1[-1], s2[-1])).any(axis=1)
        if outside.any():
            raise ValueError(
                f"spot {tuple(spots[outside][0].tolist())} lies outside the grid, which ends at "
                f"({s1[-1]:g}, {s2[-1]:g}); solve on a larger one"
            )
        table = np.empty((len(spots), quote.COLUMNS))
        if self._system is None and len(spots):
            table = self._paid_now(spots)
        elif len(spots):
            walls = self._walls or ((), ())
            for rows, columns, among in sides.boxes(self.grid, walls, spots):
                table[among] = self._interpolate(rows, columns, spots[among])
        table[:, quote.ERROR] = np.nan
        return quote.from_table(table.reshape(*spot.shape[:-1], quote.COLUMNS), "pide")

    def plot(
        self,
        what: str = "value",
        *,
        ax: "Axes | None" = None,
        s_max: float | tuple[float, float] | None = None,
    ) -> "Axes":
        """Draw a colour map on `ax` or on a new figure, or a surface if `ax` is three-dimensional.

        Parameters
        ----------
        what
            ``"value"``, ``"delta1"``, ``"delta2"``, ``"gamma11"``, ``"gamma22"``, ``"gamma12"`` or
            ``"exercise_region"``.
        s_max
            The largest price shown, or one for each asset. None leaves out the far cells that are
            over ten times as wide as the median.
        """
        return drawing.draw_solution(self, what, ax, s_max)

    def _paid_now(self, spots: Array) -> Array:
        return at_maturity(lower(self._payoff, 0, "european"), spots)

    def _interpolate(self, rows: slice, columns: slice, spots: Array) -> Array:
        """The table at spots that lie among these rows and columns."""
        from scipy.interpolate import RectBivariateSpline  # It is slow to import.

        axes = self.grid.s1, self.grid.s2
        i, j = (np.searchsorted(s[1:], x) for s, x in zip(axes, spots.T, strict=True))
        near = tuple(
            slice(max(k.min() - _SPLINE_MARGIN, own.start), min(k.max() + _SPLINE_MARGIN, own.stop))
            for k, own in ((i, rows), (j, columns))
        )
        values, s1, s2 = self.values[near], axes[0][near[0]], axes[1][near[1]]
        surfaces = values, *_deltas(values, s1, s2), *_gammas(values, s1, s2), self._theta[near]
        table = np.empty((len(spots), quote.COLUMNS))
        degrees = {"kx": min(len(s1) - 1, 3), "ky": min(len(s2) - 1, 3)}
        for column, surface in enumerate(surfaces):
            table[:, column] = RectBivariateSpline(s1, s2, surface, **degrees).ev(*spots.T)
        if self._exercisable:
            region, exercised = self.exercise_region, self._paid_now(spots)
            inside = region[i, j] & region[i + 1, j] & region[i, j + 1] & region[i + 1, j + 1]
            table[inside] = exercised[inside]
            table[:, quote.VALUE] = np.maximum(table[:, quote.VALUE], exercised[:, quote.VALUE])
        return table


def _slope(values: Array, s: Array, axis: int) -> Array:
    return np.gradient(values, s, axis=axis, edge_order=2 if len(s) > 2 else 1)


def _deltas(values: Array, s1: Array, s2: Array) -> tuple[Array, Array]:
    return _slope(values, s1, 0), _slope(values, s2, 1)


def _gammas(values: Array, s1: Array, s2: Array) -> tuple[Array, Array, Array]:
    def curvature(v: Array, s: Array) -> Array:
        if len(s) < 3:
            return np.zeros(v.shape)
        inner = 2 * np.diff(np.diff(v) / np.diff(s)) / (s[2:] - s[:-2])
        return np.pad(inner, ((0, 0), (1, 1)), mode="edge")

    return curvature(values.T, s1).T, _slope(_slope(values, s1, 0), s2, 1), curvature(values, s2)
