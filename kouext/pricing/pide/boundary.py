"""What an American's exercise boundary does to the Greeks beside it, where gamma jumps."""

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.grid import Grid
from kouext.pricing.pide.greeks import Mask
from kouext.pricing.pide.plan import Plan
from kouext.pricing.quote import DELTAS, GAMMAS, THETA, of_payoff
from kouext.shapes import Shape

_NEAR = 2  # A point is read from so many nodes on each side of the nearest.
_NEAR_IF_FITTED = 1  # So many exercised ones settle its side, if the boundary is resolved.
_ON_PAYOFF = 1e-12  # Of the size.


class Boundary:
    """Where it lies among the nodes around each point, from one level's values and payoff today."""

    def __init__(
        self, plan: Plan, level: int, grid: Grid, values: Array, payoff: Array, points: Array
    ) -> None:
        self._plan, self._level = plan, level
        taken = (values <= payoff + _ON_PAYOFF * plan.size) & (payoff != 0)
        inside = _NEAR_IF_FITTED if plan.fitted_boundary else _NEAR
        self._exercised = around(grid, taken, points, inside).all(axis=(1, 2))
        # A kink that lies on nodes does no harm, since each point is read from its own side.
        if plan.ridge:
            np.fill_diagonal(taken, False)
        near = around(grid, taken, points, _NEAR).any(axis=(1, 2)) & (not any(plan.kinks))
        self._straddled = near & ~self._exercised

    def widen(self, bounds: Array, tables: list[Array], fitted: Mask) -> None:
        """A polynomial across the boundary gives any gamma up to that of the held side.

        `tables` are those of the last few levels. The `fitted` rows were read from one side.
        """
        largest, rows = np.abs(tables).max(axis=0), self._straddled & ~fitted
        for columns in GAMMAS, THETA:
            bounds[rows, columns] = np.maximum(bounds[rows, columns], largest[rows, columns])

    def sides(self, table: Array, bounds: Array, fitted: Mask, spots: Array) -> tuple[Mask, Mask]:
        """The spots whose side the nodes show, and those of them that are too close to tell.

        The fitted slope of the gain over the payoff passes through 0 on the boundary, so its sign
        tells the side. There is no slope at all if the fit has found no node that is held.
        """
        assert self._plan.needs.obstacle
        gain = table - of_payoff(self._plan.needs.obstacle, spots)
        slope, error = (np.abs(x[:, DELTAS] * spots).sum(axis=1) for x in (gain, bounds))
        return self._exercised | fitted, fitted & ~self._exercised & (slope > 0) & (slope < error)

    def steps_too_long(self) -> bool:
        """Whether the drift of one step carries a price further than it ever diffuses.

        Gamma then comes from how the best time to exercise moves with the spot, but all the nodes
        near a spot choose the same step, on every level.
        """
        plan = self._plan
        if not any(plan.motion):
            return False
        stretches = (
            x for period in plan.needs.marches for x in plan.stretches(period, self._level)
        )
        step = max(length / count for length, count in stretches)
        pairs = zip(plan.motion, plan.axes, strict=True)
        return any(abs(rate) * step > axis.width for rate, axis in pairs)


def around(grid: Grid, marked: Mask, points: Array, reach: int) -> Mask:
    """For each point, the marks of its nearest node and of `reach` more on each side."""
    steps = np.arange(-reach, reach + 1)
    first, second = (
        (((s[1:] + s[:-1]) / 2).searchsorted(x)[:, None] + steps).clip(0, len(s) - 1)
        for s, x in zip((grid.s1, grid.s2), points.T, strict=True)
    )
    return marked[first[:, :, None], second[:, None, :]]


def off_ridge(payoff: Shape, grid: Grid) -> Mask:
    """The nodes whose neighbours do not reach across a ridge of a put or a call.

    Only there is the gain over the payoff a parabola beside the boundary.
    """
    if payoff.convex:
        return np.ones(grid.shape, bool)
    assert payoff.terms
    first, second = (
        np.pad(s / fixing, 1, mode="edge")
        for s, fixing in zip((grid.s1, grid.s2), payoff.terms.fixings, strict=True)
    )
    margin = 1 + ROUNDING
    return (first[:-2, None] > margin * second[2:]) | (margin * first[2:, None] < second[:-2])
