"""Interpolation along one axis, to the prices after a dividend."""

import functools

import numpy as np
import scipy.sparse as sp

from kouext._checks import Array

# Values are interpolated from this many nodes, since the errors of many dividends add up. After
# twenty, they come to about 1e-7 of the size, where linear interpolation gives 4e-4.
_NODES = 7
# If the last of those nodes exceeds the first by this factor, their polynomial would swing, and the
# interpolation is linear.
_MOST_RATIO = 400
# Below a price of 0, values follow a chord over this share of the cell that holds the cash amount.
# A longer chord would miss the curvature of the values near 0.
_CHORD = 1 / 8
# Values are continued for this many cells past a continuous barrier, because the weights of its
# region reach beyond it.
_BEYOND = 3


def along(weights: sp.sparray, field: Array, axis: int) -> Array:
    return np.ascontiguousarray((weights @ field.T).T if axis else weights @ field)


@functools.lru_cache
def to_zero(count: int) -> sp.csr_array:
    """The matrix that gives each of so many nodes the value at the price 0."""
    rows = np.arange(count + 1)
    return sp.csr_array((np.ones(count), np.zeros(count, int), rows), shape=(count, count))


def matrix(s: Array, cash: float, low: float | None, high: float | None) -> sp.csr_array:
    """The matrix from values at the nodes `s` to those at ``s - cash``, also below 0.

    With continuous barriers at `low` or `high`, it uses only the nodes between them, and continues
    the values beyond them.
    """
    first = int(s.searchsorted(low)) if low else 1
    last = int(s.searchsorted(high)) if high else len(s) - 1
    x, count = s - cash, min(_NODES, last - first + 1)
    if low:
        x = np.maximum(x, low - _BEYOND * (s[first + 1] - low))
    if high:
        x = np.minimum(x, high + _BEYOND * (high - s[last - 1]))
    # Below 0 the values go on along a chord, since the tangent may be as steep as a root's.
    chord = _CHORD * np.interp(cash, s[1:], np.diff(s))
    chords = np.where((x < 0) & (not low), x / chord, 1.0)
    x = np.where(chords < 0, chord, x)
    cell = np.clip(s.searchsorted(x, "right") - 1, first if low else 0, last - 1)
    nearest = cell + (x - s[cell] > s[cell + 1] - x)
    columns = np.clip(nearest - count // 2, first, last - count + 1)[:, None] + np.arange(count)
    nodes, own = s[columns], np.eye(count, dtype=bool)
    with np.errstate(all="ignore"):
        factors = (x[:, None] - nodes)[:, None, :] / (nodes[:, :, None] - nodes[:, None, :])
        weights = np.where(own, 1, factors).prod(axis=2)

    # Node 0 may lie far off, so it serves only its own cell.
    linear = (cell == 0) | (nodes[:, -1] > _MOST_RATIO * nodes[:, 0])
    share = (x - s[cell]) / (s[cell + 1] - s[cell])
    weights = np.column_stack(
        [np.where(linear[:, None], 0, weights), linear * (1 - share), linear * share]
    )
    weights = np.column_stack([chords[:, None] * weights, 1 - chords])
    columns = np.column_stack([columns, cell, cell + 1, np.zeros_like(cell)])
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(s), len(s)))
