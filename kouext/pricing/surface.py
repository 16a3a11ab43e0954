"""The value and Greeks at any spots, from values on the user's grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.contracts.timeline import PathState, Timeline, roll_back
from kouext.engines import sides
from kouext.engines.paths import Day, Today
from kouext.engines.results import COLUMNS, ERROR
from kouext.grid import Grid

# A cubic spline forgets a node by a factor of 3.7 for each node in between.
_SPLINE_MARGIN = 24


class Surface(NamedTuple):
    """Values on a grid, which are smooth except at continuous barriers."""

    grid: Grid
    values: Array
    theta: Array
    # For each axis, the nodes of continuous barriers below and above, at which the values kink.
    barriers: tuple[tuple[float | None, ...], ...] = ((), ())

    def at(self, spots: Array) -> Array:
        """The table of results, by cubic splines through the nodes on each spot's side."""
        table = np.zeros((len(spots), COLUMNS))
        for rows, columns, among in sides.boxes(self.grid, self.barriers, spots):
            table[among, :ERROR] = self._interpolate(rows, columns, spots[among])
        return table

    def _interpolate(self, rows: slice, columns: slice, spots: Array) -> Array:
        from scipy.interpolate import RectBivariateSpline  # It is slow to import.

        near = tuple(
            slice(max(k.min() - _SPLINE_MARGIN, own.start), min(k.max() + _SPLINE_MARGIN, own.stop))
            for k, own in zip(cells(self.grid, spots), (rows, columns), strict=True)
        )
        values, s1, s2 = self.values[near], self.grid.s1[near[0]], self.grid.s2[near[1]]
        surfaces = values, *deltas(values, s1, s2), *gammas(values, s1, s2), self.theta[near]
        degrees = {"kx": min(len(s1) - 1, 3), "ky": min(len(s2) - 1, 3)}
        splines = (RectBivariateSpline(s1, s2, surface, **degrees) for surface in surfaces)
        return np.column_stack([spline.ev(*spots.T) for spline in splines])


class Part(NamedTuple):
    """A leg of a barrier option or a note. Today's events may make its value jump between nodes.

    So the value just after them is interpolated, and the events are then applied at each spot.
    """

    today: Timeline
    after: Mapping[PathState, Surface]  # It is empty at maturity.
    day: Day = Day()

    def at(self, spots: Array) -> Array:
        tables = {state: surface.at(spots).T for state, surface in self.after.items()}
        [table] = roll_back(self.today, Today(spots, self.day), tables).values()
        return np.transpose(table)


def cells(grid: Grid, spots: Array) -> list[NDArray[np.intp]]:
    """For each axis, the index of the node below each spot."""
    return [np.searchsorted(s[1:], x) for s, x in zip((grid.s1, grid.s2), spots.T, strict=True)]


def deltas(values: Array, s1: Array, s2: Array) -> tuple[Array, Array]:
    return _slope(values, s1, 0), _slope(values, s2, 1)


def gammas(values: Array, s1: Array, s2: Array) -> tuple[Array, Array, Array]:
    def curvature(v: Array, s: Array) -> Array:
        if len(s) < 3:
            return np.zeros(v.shape)
        inner = 2 * np.diff(np.diff(v) / np.diff(s)) / (s[2:] - s[:-2])
        return np.pad(inner, ((0, 0), (1, 1)), mode="edge")

    return curvature(values.T, s1).T, _slope(_slope(values, s1, 0), s2, 1), curvature(values, s2)


def _slope(values: Array, s: Array, axis: int) -> Array:
    return np.gradient(values, s, axis=axis, edge_order=2 if len(s) > 2 else 1)
