"""Which spots lie close enough together to share their work."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kouext._checks import Array

Rows = NDArray[np.intp]


def nearby(logs: Array, sides: ArrayLike) -> list[Rows]:
    """The rows of `logs` (n, d) in each of the fewest equal boxes that are at most `sides` wide."""
    if len(logs) == 1:
        return [np.zeros(1, np.intp)]
    logs = logs - logs.min(axis=0)
    extent = np.maximum(logs.max(axis=0), 1e-300)
    boxes = np.maximum(np.ceil(extent / sides), 1)
    if boxes.max() == 1:
        return [np.arange(len(logs))]
    keys = np.minimum(logs / extent * boxes // 1, boxes - 1)
    order = np.lexsort(keys.T[::-1])
    changes = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    edges = [0, *(changes.nonzero()[0] + 1), len(logs)]
    return [order[start:stop] for start, stop in itertools.pairwise(edges)]
