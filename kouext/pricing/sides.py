"""The parts of a grid between its kinks, so that each spot is read from its own side."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.grid import Grid

Among = NDArray[np.bool_]


def boxes(
    grid: Grid, kinks: Sequence[Iterable[float | None]], points: Array
) -> Iterator[tuple[slice, slice, Among]]:
    """The rows and columns of each part that holds points, and which points those are.

    `kinks` has prices for each axis, which lie on nodes. Such a node belongs to both sides.
    """
    parts = map(_parts, (grid.s1, grid.s2), kinks, points.T)
    for (rows, first), (columns, second) in itertools.product(*parts):
        if (among := first & second).any():
            yield rows, columns, among


def beside_diagonal(grid: Grid, points: Array) -> Iterator[tuple[slice, slice, Among]]:
    """The same for a kink along the diagonal of the nodes. Each part has a corner on it."""
    count = len(grid.s1)
    i, j = (
        np.interp(x, s, range(count)) for s, x in zip((grid.s1, grid.s2), points.T, strict=True)
    )
    corners = np.minimum(np.round((i + j) / 2), np.maximum(i, j) // 1).clip(2, count - 2)
    used = set(zip(corners.astype(int).tolist(), (i >= j).tolist(), strict=True))
    for corner, first_larger in used:
        above, below = slice(corner, count), slice(0, corner + 1)
        among = (corners == corner) & ((i >= j) == first_larger)
        yield (above, below, among) if first_larger else (below, above, among)


def _parts(s: Array, kinks: Iterable[float | None], x: Array) -> list[tuple[slice, Among]]:
    places = [int(np.abs(s - kink).argmin()) for kink in kinks if kink and s[1] <= kink < s[-1]]
    part = s[places].searchsorted(x, "right")
    ends = itertools.pairwise([0, *places, len(s) - 1])
    return [(slice(low, high + 1), part == k) for k, (low, high) in enumerate(ends)]
