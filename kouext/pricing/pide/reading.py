"""Values and Greeks at the spots, from today's field on one level."""

import numpy as np

from kouext import _kernels
from kouext._checks import ROUNDING, Array
from kouext.contracts.timeline import TODAY
from kouext.pricing import sides
from kouext.pricing.engines.layers import Layers
from kouext.pricing.groups import Rows
from kouext.pricing.pide import boundary
from kouext.pricing.pide.level import Level
from kouext.pricing.quote import COLUMNS, DELTAS, ERROR, IN_PRICES, THETA, VALUE, of_payoff

# Nodes along each axis from which a point is read. An American's gamma jumps, so it gets fewer.
_NODES, _NODES_WITH_OBSTACLE = 7, 5
_FIT_REACH = 5  # The fit beside an exercise boundary takes nodes this near.
BESIDE_BOUNDARY = ERROR  # A level has no error. Its column is 1 beside an exercise boundary.


def read(level: Level, value: Layers, points: Array, full: Rows) -> Array:
    """The table of results at points (n, 2), which are in the axes' moving prices.

    Only the rows `full` are sure to have their Greeks.
    """
    plan, values = level.plan, level.field(value)
    table = np.zeros((len(points), COLUMNS))
    table[:, IN_PRICES] = interpolate(level, values, points)

    # Theta comes from the equation itself.
    today = level.dynamics(TODAY)
    change = level.change(value, level.system(today.undiscounted), today.rate)
    table[full, THETA] = -interpolate(level, change, points[full])[:, VALUE]
    if plan.fitted_boundary:
        _read_beside_boundary(table, level, value, change, points)
    if plan.ridge:
        _read_on_ridge(table, level, value, points)
    if any(plan.motion):
        own, (a, b) = table[full], (1 / factor for factor in plan.to_prices(0))
        own[:, THETA] -= own[:, DELTAS] * points[full] @ plan.motion
        own[:, IN_PRICES] *= (1, a, b, a * a, a * b, b * b)
        table[full] = own
    return table


def _read_beside_boundary(
    table: Array, level: Level, value: Layers, change: Array, points: Array
) -> None:
    """Replace the rows of the points whose nodes lie on both sides of the exercise boundary."""
    [marched] = value.layers
    payoff, values, frozen = level.plan.needs.obstacle, marched.field, marched.frozen
    assert payoff and values is not None and frozen is not None
    obstacle, grid = level.on_nodes(payoff, 0), level.grid
    exercised = frozen & (obstacle > 0)
    pays = np.greater_equal if payoff.convex else np.less_equal
    clear = np.ones(len(points), bool)
    if not payoff.convex:
        smooth = boundary.off_ridge(payoff, grid)
        clear &= boundary.around(grid, smooth, points, _FIT_REACH).all(axis=(1, 2))
    # The payoff's kinks would spoil the fit, so the gain is over one linear piece at a time.
    for piece in payoff.planes():
        plane = piece.on_nodes(grid.s1, grid.s2)
        own = (exercised & pays(plane, obstacle)).view(np.uint8)
        gains = _kernels.boundary.gains(grid.s1, grid.s2, values - plane, change, own, points)
        gains[:, THETA] *= -1
        # Only a point at which this piece is paid can be exercised for it.
        rows = (gains[:, BESIDE_BOUNDARY] > 0) & pays(piece.at(*points.T), payoff.at(*points.T))
        rows &= clear
        if rows.any():
            table[rows] = gains[rows] + of_payoff(piece, points[rows])


def _read_on_ridge(table: Array, level: Level, value: Layers, points: Array) -> None:
    """A point between two exercised nodes of the ridge is exercised, whatever lies beside it."""
    [marched] = value.layers
    payoff, frozen = level.plan.needs.obstacle, marched.frozen
    assert payoff and frozen is not None
    s1, s2, along = level.grid.s1, level.grid.s2, frozen.diagonal()
    on_ridge = np.isclose(points[:, 0] / s1[-1], points[:, 1] / s2[-1], rtol=ROUNDING, atol=0)
    above, paid = s1.searchsorted(points[:, 0]).clip(1, len(s1) - 1), payoff.at(*points.T)
    rows = on_ridge & along[above - 1] & along[above] & (paid > 0)
    table[rows, VALUE], table[rows, THETA] = paid[rows], 0


def interpolate(level: Level, values: Array, points: Array) -> Array:
    """The columns IN_PRICES, from nodes on each point's side of a kink."""
    plan, s1, s2 = level.plan, level.grid.s1, level.grid.s2
    count = _NODES_WITH_OBSTACLE if plan.needs.obstacle else _NODES
    if not (any(plan.kinks) or plan.ridge):
        return _kernels.lagrange.interpolate(s1, s2, values, points, count)
    table = np.empty((len(points), IN_PRICES.stop))
    if plan.ridge:
        boxes = sides.beside_diagonal(level.grid, points)
    else:
        boxes = sides.boxes(level.grid, plan.kinks, points)
    for *parts, among in boxes:
        # The first node given to the interpolation serves only the cell above it.
        rows, columns = (slice(max(part.start - 1, 0), part.stop) for part in parts)
        table[among] = _kernels.lagrange.interpolate(
            s1[rows], s2[columns], values[rows, columns], points[among], count
        )
    return table


def weights(level: Level, point: Array) -> Array:
    """The weight of each node in the value that `interpolate` gives, if there are no kinks."""
    factors = []
    for s, x in zip((level.grid.s1, level.grid.s2), point, strict=True):
        # Column j of the identity is the function that is 1 at node j alone.
        places = np.arange(len(s), dtype=float)
        points = np.column_stack([np.full(len(s), x), places])
        factors.append(_kernels.lagrange.interpolate(s, places, np.eye(len(s)), points, _NODES))
    return np.outer(factors[0][:, VALUE], factors[1][:, VALUE])
