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


def _parts(s: Array, kinks: Iterable[float | None], x: Array) -> list[tuple[slice, Among]]:
    places = [int(np.abs(s - kink).argmin()) for kink in kinks if kink and s[1] <= kink < s[-1]]
    part = s[places].searchsorted(x, "right")
    ends = itertools.pairwise([0, *places, len(s) - 1])
    return [(slice(low, high + 1), part == k) for k, (low, high) in enumerate(ends)]
