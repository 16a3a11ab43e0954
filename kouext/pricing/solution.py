"""Values on a grid, and the Greeks and quotes that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kouext import _checks as check
from kouext import _drawing as drawing
from kouext._checks import Array
from kouext.contracts import Claim, lower
from kouext.engines import results
from kouext.engines.paths import at_maturity
from kouext.grid import Grid
from kouext.operators import System
from kouext.pricing import quote, surface
from kouext.pricing.quote import Quote

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The value and the five Greeks of a `Solution`, by name.
SURFACES: dict[str, Callable[["Solution"], Array]] = {
    "value": lambda solution: solution.values,
    "delta1": lambda solution: solution.delta[..., 0],
    "delta2": lambda solution: solution.delta[..., 1],
    "gamma11": lambda solution: solution.gamma[..., 0, 0],
    "gamma22": lambda solution: solution.gamma[..., 1, 1],
    "gamma12": lambda solution: solution.gamma[..., 0, 1],
}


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
    _system: System | None = field(repr=False)  # It is None at maturity.
    _exercisable: bool = field(default=False, repr=False)
    # Only a barrier option or a note has parts.
    _parts: tuple[surface.Part, ...] = field(default=(), repr=False)
    _later: tuple[tuple[float, "Solution"], ...] = field(default=(), repr=False)

    @property
    def later(self) -> Mapping[float, "Solution"]:
        """The solution at each of the times that `solve` was asked to `keep`."""
        return _ByTime(self._later)

    @cached_property
    def delta(self) -> Array:
        """The first derivatives in the two prices, of shape (n1, n2, 2)."""
        if self._parts:
            return self._on_nodes.delta
        return np.stack(surface.deltas(self.values, self.grid.s1, self.grid.s2), axis=-1)

    @cached_property
    def gamma(self) -> Array:
        """The second derivatives, of shape (n1, n2, 2, 2)."""
        if self._parts:
            return self._on_nodes.gamma
        first, cross, second = surface.gammas(self.values, self.grid.s1, self.grid.s2)
        return np.stack([first, cross, cross, second], axis=-1).reshape(*first.shape, 2, 2)

    @cached_property
    def theta(self) -> Array:
        """The change of value per year that passes, of shape (n1, n2)."""
        if self._parts:
            return np.asarray(self._on_nodes.theta)
        theta = np.zeros(self.grid.shape)
        if self._system:
            (-self._system.full).apply(self.values, out=theta)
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
        table = self._table(spots) if len(spots) else np.empty((0, results.COLUMNS))
        table[:, results.ERROR] = np.nan
        return quote.from_table(table.reshape(*spot.shape[:-1], results.COLUMNS), "pide")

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
            ``"value"``, ``"delta1"``, ``"delta2"``, ``"gamma11"``, ``"gamma22"``, ``"gamma12"``,
            ``"theta"`` or ``"exercise_region"``. Or ``"exercise_boundary"``, which has a line for
            today and for each time in `later`.
        s_max
            The largest price shown, or one for each asset. None leaves out the far cells that are
            over ten times as wide as the median.
        """
        names = *SURFACES, "theta", "exercise_region", "exercise_boundary"
        what = check.choice("plot", what, names)
        if what == "exercise_boundary":
            days = {0.0: self, **self.later}
            regions = {time: day.exercise_region for time, day in days.items()}
            return drawing.draw_boundaries(self.grid, regions, ax, s_max)
        values = SURFACES[what](self) if what in SURFACES else getattr(self, what)
        return drawing.draw_surface(self.grid, values, what.replace("_", " "), ax, s_max)

    @cached_property
    def _on_nodes(self) -> Quote:
        """The quote at every node. Plain differences of `values` would reach across a barrier."""
        return self.at(np.stack(np.meshgrid(self.grid.s1, self.grid.s2, indexing="ij"), axis=-1))

    def _table(self, spots: Array) -> Array:
        if self._parts:
            return np.sum([part.at(spots) for part in self._parts], axis=0)
        if self._system is None:
            return self._paid_now(spots)
        table = surface.Surface(self.grid, self.values, self.theta).at(spots)
        if self._exercisable:
            region, exercised = self.exercise_region, self._paid_now(spots)
            i, j = surface.cells(self.grid, spots)
            inside = region[i, j] & region[i + 1, j] & region[i, j + 1] & region[i + 1, j + 1]
            table[inside] = exercised[inside]
            table[:, results.VALUE] = np.maximum(
                table[:, results.VALUE], exercised[:, results.VALUE]
            )
        return table

    def _paid_now(self, spots: Array) -> Array:
        return at_maturity(lower(self._payoff, 0, "european"), spots)


class _ByTime(dict[float, Solution]):
    """Times within rounding coincide, so 0.3 finds 0.1 * 3."""

    def __missing__(self, time: float) -> Solution:
        for kept, solution in self.items():
            if abs(kept - check.number("time", time)) <= check.ROUNDING:
                return solution
        raise KeyError(f"the time {time} was not kept; give it to solve, as in keep=[{time}]")
