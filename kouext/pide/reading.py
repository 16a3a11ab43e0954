"""Values and Greeks at the spots, from today's fields on one level."""

from collections.abc import Iterable, Sequence

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.engines import sides
from kouext.engines.mesh import GridValue, Mask, Recent
from kouext.engines.results import COLUMNS, DELTAS, IN_PRICES, THETA, VALUE, of_payoff
from kouext.pide import subgrid
from kouext.pide.level import Level
from kouext.pide.plan import Plan
from kouext.shapes import Shape

# Each spot is read at ten points, which are these (asset 1, asset 2) of `Axis.around`. The first is
# the spot's centre, and gives the derivatives in the prices. The second is the spot itself. That
# and the eight around it give the values from which the error is estimated.
_LATTICE = np.array([(0, 0), *np.ndindex(3, 3)]).T
_AT_CENTRE, _AT_SPOT, _AROUND_SPOT = 0, 1, slice(1, None)


class Points:
    """Where a group of spots is read, in the prices of the nodes.

    `centres` are the spots, with a small positive stand-in for each price of zero.
    """

    def __init__(self, plan: Plan, spots: Array, centres: Array) -> None:
        self.spots, self.centres = spots, centres
        self._payoffs: Recent[Shape, Array] = Recent()
        points = np.empty((len(spots), _LATTICE.shape[1], 2))
        for k, (axis, to_price) in enumerate(zip(plan.layout.axes, plan.to_prices(0), strict=True)):
            points[..., k] = axis.around(centres[:, k] / to_price)[:, _LATTICE[k]]
        points[:, _AROUND_SPOT] *= (spots / centres)[:, None]
        self.all, self.at_spots = points.reshape(-1, 2), points[:, _AT_SPOT].copy()
        # These are the rows of the centres in `all`, and those of the spots.
        self.of_centres = slice(_AT_CENTRE, None, _LATTICE.shape[1])
        self.of_spots = slice(_AT_SPOT, None, _LATTICE.shape[1])
        # A moving grid passes the spots at these speeds, which adds to theta. And each column of a
        # table needs a factor to become a derivative in today's prices, and not in the nodes'.
        self.speeds = self.at_spots * plan.layout.grid_drift
        a, b = (1 / factor for factor in plan.to_prices(0))
        self.to_todays_prices = np.ones(COLUMNS)
        self.to_todays_prices[IN_PRICES] = 1, a, b, a * a, a * b, b * b

    def table_of(self, payoff: Shape) -> Array:
        """A payoff's own results at all the points. The levels share it, so never write it."""
        return self._payoffs.made(payoff, of_payoff, payoff, self.all)


class Reading:
    """What a level gives at the spots, for values that are smooth between the layout's kinks.

    Attributes
    ----------
    tables
        The results, of shape (path states, spots, COLUMNS).
    around
        The values at each spot and at its neighbours, of shape (path states, spots, 9).
    one_sided
        The spots whose Greeks only this level knows, since it read them from one side of a kink
        that the other levels place differently.
    """

    nodes = 7  # A point is interpolated from so many nodes along each axis.

    def __init__(self, level: Level, values: Sequence[GridValue], points: Points) -> None:
        self.level, self.values, self.points = level, values, points
        self.one_sided = np.zeros(len(points.spots), bool)
        tables = np.array([self.table(value) for value in values])
        tables = tables.reshape(len(values), len(points.spots), -1, COLUMNS)
        self.around, self.tables = tables[:, :, _AROUND_SPOT, VALUE], tables[:, :, _AT_CENTRE]
        at_spots = tables[:, :, _AT_SPOT]
        theta = at_spots[..., THETA]
        if level.plan.layout.moves:
            drifts = at_spots[..., DELTAS] * points.speeds
            theta = theta - drifts[..., 0] - drifts[..., 1]
            self.tables = self.tables * points.to_todays_prices
        self.tables[..., VALUE], self.tables[..., THETA] = at_spots[..., VALUE], theta

    def table(self, value: GridValue) -> Array:
        """The results at all the points, as derivatives in the prices of the nodes."""
        return self.interpolated(value.values, self.change(value))

    def change(self, value: GridValue) -> Array:
        """The field of minus theta, which comes from the equation itself."""
        today = self.level.plan.today
        return value.change(self.level.system(today.undiscounted), today.rate)

    def interpolated(self, values: Array, change: Array) -> Array:
        points = self.points
        table = np.zeros((len(points.all), COLUMNS))
        table[:, IN_PRICES] = self.interpolate(values, points.all)
        table[points.of_spots, THETA] = -self.interpolate(change, points.at_spots)[:, VALUE]
        return table

    def interpolate(self, values: Array, points: Array) -> Array:
        """The columns IN_PRICES of a field, from nodes on each point's own side of a kink."""
        s1, s2 = self.level.grid.s1, self.level.grid.s2
        if (parts := self.smooth_parts(points)) is None:
            return _kernels.lagrange.interpolate(s1, s2, values, points, self.nodes)
        table = np.empty((len(points), IN_PRICES.stop))
        for *box, among in parts:
            # The first node given to the interpolation serves only the cell above it.
            rows, columns = (slice(max(part.start - 1, 0), part.stop) for part in box)
            table[among] = _kernels.lagrange.interpolate(
                s1[rows], s2[columns], values[rows, columns], points[among], self.nodes
            )
        return table

    def smooth_parts(self, points: Array) -> Iterable[tuple[slice, slice, Mask]] | None:
        """The parts of the grid between its kinks, with their points, or None if it has none."""
        kinks = self.level.plan.layout.kinks
        return sides.boxes(self.level.grid, kinks, points) if any(kinks) else None

    def weights(self, spot: int) -> Array:
        """The weight of each node in the value that `interpolate` gives at a spot."""
        grid, point = self.level.grid, self.points.at_spots[spot : spot + 1]
        parts = self.smooth_parts(point)
        box = (slice(0, None),) * 2 if parts is None else next(iter(parts))[:2]
        factors = []
        for s, x, part in zip((grid.s1, grid.s2), point[0], box, strict=True):
            # Column j of the identity is the function that is 1 at node j alone.
            places, own = np.arange(len(s), dtype=float), slice(max(part.start - 1, 0), part.stop)
            points = np.column_stack([np.full(len(s), x), places])
            units = np.eye(len(s))[own]
            table = _kernels.lagrange.interpolate(s[own], places, units, points, self.nodes)
            factors.append(table[:, VALUE])
        return np.outer(*factors)

    def subgrid_errors(self) -> Array:
        """Bounds (path states, spots) on the error from what lies between the nodes."""
        kinks = [subgrid.kinks(self.level, x.values, self.points.at_spots) for x in self.values]
        return np.array(kinks) + subgrid.spikes(self.level)

    def overrule(self, limits: Array) -> None:
        """Correct the limits of the levels' tables, where only this finest level can be trusted."""

    def widen(self, bounds: Array, tables: Sequence[Array]) -> None:
        """Widen the bounds on the Greeks by what the last levels' `tables` may all have missed."""

    def hides_gamma(self) -> bool:
        """Whether no level can show gamma and theta, though delta is sound."""
        return False

    def sides(self, tables: Array, bounds: Array) -> tuple[Mask | bool, Mask | bool]:
        """The spots at which the grid settles today's exercise, and those at which it cannot."""
        return False, False
