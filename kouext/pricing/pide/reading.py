"""Values and Greeks at the spots, from today's field on one level."""

import itertools

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels
from kouext._checks import Array
from kouext.model import dynamics_of
from kouext.operators import fields
from kouext.pricing.engines.layers import Layers
from kouext.pricing.pide.level import Level
from kouext.pricing.quote import COLUMNS, DELTAS, IN_PRICES, THETA, VALUE

# Nodes along each axis from which a point is read. An American's gamma jumps, so it gets fewer.
_NODES, _NODES_WITH_OBSTACLE = 7, 5
_LEAST_NODES = 3  # On each side of a kink, for it to be read from one side.


def read(level: Level, value: Layers, points: Array) -> Array:
    """The table of results at points (n, 2), which are in the axes' moving prices. ERROR is 0."""
    plan, values = level.plan, level.field(value)
    table = np.zeros((len(points), COLUMNS))
    table[:, IN_PRICES] = _interpolate(level, values, points)

    # Theta comes from the equation itself.
    today, change = dynamics_of(level.model, 0, 0), fields.empty(values.shape)
    level.system(today.undiscounted).full.apply(values, out=change, add=((-today.rate, values),))
    if value.exercised is not None and not any(plan.motion):
        change[value.exercised] = 0  # Time does not touch what is exercised.
    carried = (points * table[:, DELTAS]) @ plan.motion
    table[:, THETA] = -_interpolate(level, change, points)[:, VALUE] - carried

    a, b = (1 / factor for factor in plan.to_prices(0))
    table[:, IN_PRICES] *= (1, a, b, a * a, a * b, b * b)
    return table


def _interpolate(level: Level, values: Array, points: Array) -> Array:
    """The columns IN_PRICES, from nodes on each point's side of a kink."""
    plan, s1, s2 = level.plan, level.grid.s1, level.grid.s2
    count = _NODES_WITH_OBSTACLE if plan.needs.obstacle else _NODES
    table = _kernels.lagrange.interpolate(s1, s2, values, points, count)
    if any(plan.kinks):
        sides = map(_sides, (s1, s2), plan.kinks, points.T)
        for (rows, first), (columns, second) in itertools.product(*sides):
            both = first & second
            table[both] = _kernels.lagrange.interpolate(
                s1[rows], s2[columns], values[rows, columns], points[both], count
            )
    return table


def _sides(s: Array, kink: float | None, x: Array) -> list[tuple[slice, NDArray[np.bool_]]]:
    """The nodes for each side of a kink, and which of the prices x lie there."""
    if kink is None or not s[_LEAST_NODES] < kink < s[-_LEAST_NODES]:
        return [(slice(None), np.ones(len(x), bool))]
    k = int(np.abs(s - kink).argmin())
    # The first node given to the interpolation serves only the cell above it.
    return [(slice(k + 1), x < s[k]), (slice(k - 1, None), x >= s[k])]
