"""Reading an American's values and Greeks, whose gamma jumps at the exercise boundary."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from kouext import _kernels
from kouext._checks import ROUNDING, Array
from kouext.engines.mesh import GridValue, Mask
from kouext.engines.results import DELTAS, GAMMAS, THETA, VALUE, of_payoff
from kouext.grid import Grid
from kouext.pide import subgrid as any_subgrid
from kouext.pide.reading import Reading
from kouext.pide.regimes.american import subgrid
from kouext.pide.regimes.american.level import AmericanLevel

_FIT_REACH = 5  # The fit of `boundary.pyx` takes nodes this near.
_NEAR = 2  # The interpolation takes so many nodes on each side of the nearest.
# If the boundary is resolved, so many exercised nodes on each side show that a spot is exercised.
# The number is empirical.
_NEAR_IF_FITTED = 1
_ON_PAYOFF = 1e-12  # A value within this share of the size is on the payoff, up to rounding.
# The bound on a gamma across the boundary looks at as many levels as the extrapolation does.
_LEVELS = 3


class AmericanReading(Reading):
    level: AmericanLevel
    nodes = 2 * _NEAR + 1  # Fewer than usual, so that fewer spots are read across the boundary.

    def table(self, value: GridValue) -> Array:
        change = self.change(value)
        table = self.interpolated(value.values, change)
        if self.level.parabolic is not None:
            fitted = self._fit_beside_boundary(table, value, change, self.level.parabolic)
            self.one_sided = fitted[self.points.of_centres]
        if self.level.plan.layout.diagonal_kink:
            self._read_on_ridge(table, value)
        return table

    def change(self, value: GridValue) -> Array:
        # An American is discounted as it is marched, so the last march has built this system.
        return value.change(self.level.system(self.level.plan.today))

    def smooth_parts(self, points: Array) -> Iterable[tuple[slice, slice, Mask]] | None:
        if self.level.plan.layout.diagonal_kink:
            return _beside_ridge(self.level.grid, points)
        return super().smooth_parts(points)

    def subgrid_errors(self) -> Array:
        # The exercise boundary is a kink in the slopes too, but the levels see that one.
        total = any_subgrid.spikes(self.level) + subgrid.exercise(self.level, self.values[0].values)
        return np.full(self.tables.shape[:2], total)

    def overrule(self, limits: Array) -> None:
        """Levels disagree on which side of the boundary a spot lies, so the finest decides."""
        [limit], [own], beside = limits, self.tables, self.one_sided
        value, paid = limit[:, VALUE].copy(), self.level.payoff.at(*self.points.spots.T)
        limit[beside] = own[beside]
        held = own[:, VALUE] > paid + _ON_PAYOFF * self.level.plan.size
        value = np.where(beside & (value <= paid), own[:, VALUE], value)
        limit[:, VALUE] = np.where(held, value, np.minimum(value, paid))

    def widen(self, bounds: Array, tables: Sequence[Array]) -> None:
        # A polynomial across the boundary gives any gamma up to that of the held side.
        largest, rows = np.abs(tables[-_LEVELS:]).max(axis=0), self._straddled & ~self.one_sided
        for columns in GAMMAS, THETA:
            own = np.maximum(bounds[..., columns], largest[..., columns])
            bounds[:, rows, columns] = own[:, rows]

    def sides(self, tables: Array, bounds: Array) -> tuple[Mask, Mask]:
        # The fitted slope of the gain over the payoff passes through 0 on the boundary, so its sign
        # tells the side. There is no slope at all if the fit has found no node that is held.
        spots, fitted, exercised = self.points.spots, self.one_sided, self._exercised
        gain = tables[0] - of_payoff(self.level.payoff, spots)
        slope, error = (np.abs(x[:, DELTAS] * spots).sum(axis=1) for x in (gain, bounds[0]))
        return exercised | fitted, fitted & ~exercised & (slope > 0) & (slope < error)

    @cached_property
    def _taken(self) -> Mask:
        """The nodes at which the value is a payoff other than 0."""
        paid = self.level.paid(0)
        return (self.values[0].values <= paid + _ON_PAYOFF * self.level.plan.size) & (paid != 0)

    @cached_property
    def _exercised(self) -> Mask:
        """The spots that have only exercised nodes around them."""
        reach = _NEAR if self.level.parabolic is None else _NEAR_IF_FITTED
        near = _around(self.level.grid, self._taken, self.points.at_spots, reach)
        return np.asarray(near.all(axis=(1, 2)))

    @property
    def _straddled(self) -> Mask:
        """The spots that are interpolated from both sides of the boundary."""
        # A kink that lies on nodes does no harm, since each spot is read from its own side.
        layout, taken = self.level.plan.layout, self._taken.copy()
        if layout.diagonal_kink:
            np.fill_diagonal(taken, False)
        near = _around(self.level.grid, taken, self.points.at_spots, _NEAR).any(axis=(1, 2))
        return near & ~self._exercised & (not any(layout.kinks))

    def hides_gamma(self) -> bool:
        """Whether the drift of one step moves a price further than it ever diffuses.

        Gamma then comes from how the best time to exercise moves with the spot, but all the nodes
        near a spot choose the same step, on every level.
        """
        plan, layout = self.level.plan, self.level.plan.layout
        if not layout.moves:
            return False
        step = max(max(plan.step_sizes(period, self.level.level)) for period in plan.pieces)
        pairs = zip(layout.grid_drift, layout.axes, strict=True)
        return any(abs(drift) * step > axis.width for drift, axis in pairs)

    def _fit_beside_boundary(
        self, table: Array, value: GridValue, change: Array, parabolic: Mask
    ) -> Mask:
        """Replace the rows of the points with nodes on both sides, and return which those are."""
        payoff, grid, points = self.level.payoff, self.level.grid, self.points.all
        paid, fitted = self.level.paid(0), np.zeros(len(points), bool)
        exercised = value.frozen & (paid > 0)
        pays = np.greater_equal if payoff.convex else np.less_equal
        clear = payoff.convex or _around(grid, parabolic, points, _FIT_REACH).all(axis=(1, 2))
        # The payoff's kinks would spoil the fit, so the gain is over one linear piece at a time.
        for piece in payoff.planes():
            plane = piece.on_nodes(grid.s1, grid.s2)
            own = (exercised & pays(plane, paid)).view(np.uint8)
            gains, beside = _kernels.boundary.gains(
                grid.s1, grid.s2, value.values - plane, change, own, points
            )
            if beside.any():
                # Only a point at which this piece is paid can be exercised for it.
                linear, whole = self.points.table_of(piece), self.points.table_of(payoff)
                rows = beside & clear & pays(linear[:, VALUE], whole[:, VALUE])
                gains[:, THETA] *= -1
                table[rows] = linear[rows]
                table[rows, : THETA + 1] += gains[rows]
                fitted |= rows
        return fitted

    def _read_on_ridge(self, table: Array, value: GridValue) -> None:
        """A point between two exercised nodes of the ridge is exercised, whatever is beside it."""
        s1, s2, points = self.level.grid.s1, self.level.grid.s2, self.points.all
        along, paid = value.frozen.diagonal(), self.level.payoff.at(*points.T)
        on_ridge = np.isclose(points[:, 0] / s1[-1], points[:, 1] / s2[-1], rtol=ROUNDING, atol=0)
        above = s1.searchsorted(points[:, 0]).clip(1, len(s1) - 1)
        rows = on_ridge & along[above - 1] & along[above] & (paid > 0)
        table[rows, VALUE], table[rows, THETA] = paid[rows], 0


def _around(grid: Grid, marked: Mask, points: Array, reach: int) -> Mask:
    """For each point, the marks of its nearest node and of `reach` more on each side."""
    steps = np.arange(-reach, reach + 1)
    first, second = (
        (((s[1:] + s[:-1]) / 2).searchsorted(x)[:, None] + steps).clip(0, len(s) - 1)
        for s, x in zip((grid.s1, grid.s2), points.T, strict=True)
    )
    return marked[first[:, :, None], second[:, None, :]]


def _beside_ridge(grid: Grid, points: Array) -> Iterable[tuple[slice, slice, Mask]]:
    """Boxes of nodes on each point's side of the diagonal. Each has a corner on it."""
    count = len(grid.s1)
    i, j = (
        np.interp(x, s, range(count)) for s, x in zip((grid.s1, grid.s2), points.T, strict=True)
    )
    corners = np.minimum(np.round((i + j) / 2), np.maximum(i, j) // 1).clip(2, count - 2)
    used = set(zip(corners.astype(int).tolist(), (i >= j).tolist(), strict=True))
    for corner, first_is_higher in used:
        above, below = slice(corner, count), slice(0, corner + 1)
        among = (corners == corner) & ((i >= j) == first_is_higher)
        yield (above, below, among) if first_is_higher else (below, above, among)
