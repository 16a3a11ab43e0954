"""Local means of a shape that is known only by its values, by adaptive quadrature."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext._kernels.cells import windows
from kouext.operators import fields
from kouext.shapes.shape import Shape

# The samples include both ends, so that no jump can hide beside one.
_POINTS = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
# This is the mass matrix of the two hat functions on [0, 1].
_MASS = np.array([[2, 1], [1, 2]]) / 6
_MAX_DEPTH = 30
_CELLS_AT_ONCE, _NODES_AT_ONCE = 2048, 50_000  # They bound the memory.
_CELL_RTOL = 1e-6  # This relative tolerance is far below the error of any one solve.
_STRAIGHT = 1e-13  # A relative second difference that rounding explains.
_LOWER, _UPPER = 0, 1  # A cell's two hats along an axis.

# Takes the corners `low` and `high` (2, n) of rectangles, and gives for each side the price at
# which it must be cut before its samples can be trusted, or NaN.
Cuts = Callable[[Array, Array], Array]


def on_nodes(payoff: Shape, s1: Array, s2: Array) -> Array:
    values = fields.empty((len(s1), len(s2)))
    for rows in _blocks(*values.shape):
        values[rows] = payoff.at(s1[rows, None], s2)
    return values


def cell_means(payoff: Shape, s1: Array, s2: Array) -> Array:
    values = on_nodes(payoff, s1, s2)
    # A price of zero stays zero, so node 0 gets a cell of no width. The gap after it is dropped.
    edges1, edges2 = (np.r_[0, 0, (s[:-1] + s[1:]) / 2, s[-1]] for s in (s1, s2))
    (n1, n2), gap = values.shape, 1
    size = float(np.abs(values[: n1 // 2 + 1 : n1 // 64 + 1, : n2 // 2 + 1]).mean())
    for cells in _blocks(n1 + 1, n2):
        edges = edges1[cells.start : cells.stop + 1]
        moments, bent = _cell_moments(payoff, edges, edges2, size, _CELL_RTOL)
        bent[:, gap] = False
        i, j = np.nonzero(bent & (np.arange(cells.start, cells.stop) != gap)[:, None])
        nodes = np.maximum(cells.start + i - 1, 0), np.maximum(j - 1, 0)
        values[nodes] = moments[i, j].sum(axis=(1, 2))
    return values


def hat_means(
    payoff: Shape, s1: Array, s2: Array, size: float, rtol: float, cuts: Cuts | None = None
) -> Array:
    edges1, edges2 = np.r_[0, s1], np.r_[0, s2]  # Cell k ends at node k.
    below1, below2 = _shares_below(s1)[:, None], _shares_below(s2)
    means = fields.empty((len(s1), len(s2)))
    means.fill(0)
    for cells in _blocks(*means.shape):
        edges = edges1[cells.start : cells.stop + 1]
        moments, _ = _cell_moments(payoff, edges, edges2, size, rtol, cuts)
        lines = 4 * below2[:, None] * moments[..., _UPPER]
        lines[:, :-1] += 4 * (1 - below2[:-1, None]) * moments[:, 1:, :, _LOWER]
        means[cells] += below1[cells] * lines[..., _UPPER]
        before = slice(max(cells.start - 1, 0), cells.stop - 1)
        first = 0 if cells.start else 1  # No node lies before cell 0.
        means[before] += (1 - below1[before]) * lines[first:, :, _LOWER]
    for view, s in ((means, s1), (means.T, s2)):  # A lopsided hat's centroid is off its node.
        _, down, up = windows(s, 1.0).T
        shift = (down + up) / 3
        view -= shift[:, None] * np.gradient(view, s + shift, axis=0)
    return means


def _shares_below(s: Array) -> Array:
    """The share of each hat's weight that lies below its node."""
    _, down, up = windows(s, 1.0)[1:].T
    return np.r_[1, down / (down - up)]


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    step = max(_NODES_AT_ONCE // columns, 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def _cell_moments(
    payoff: Shape, edges1: Array, edges2: Array, size: float, rtol: float, cuts: Cuts | None = None
) -> tuple[Array, NDArray[np.bool_]]:
    """Each cell's means of the payoff times the four bilinear hats, (cells1, cells2, 2, 2).

    Also tells in which cells the payoff is not bilinear. There the means are good to about `rtol`
    of `size`, or of the payoff where that is larger.
    """
    s1, s2 = (np.interp(np.arange(2 * len(e) - 1) / 2, range(len(e)), e) for e in (edges1, edges2))
    f = payoff.at(s1[:, None], s2)
    bent = _bent(f, size) | _bent(f.T, size).T
    corners = np.lib.stride_tricks.sliding_window_view(f[::2, ::2], (2, 2))
    moments = (corners.reshape(-1, 4) @ np.kron(_MASS, _MASS)).reshape(corners.shape)

    cells = np.indices(bent.shape).reshape(2, -1) if cuts else np.array(np.nonzero(bent))
    low, high = (np.array([edges1[cells[0] + k], edges2[cells[1] + k]]) for k in (0, 1))
    owner, start, stop = np.arange(cells.shape[1]), low, high
    if cuts:
        owner, start, stop = _cut(low, high, cuts)
        bent |= (np.bincount(owner) > 1).reshape(bent.shape)
        wanted = bent.ravel()[owner]
        owner, start, stop = owner[wanted], start[:, wanted], stop[:, wanted]
    moments[bent] = 0
    for first in range(0, len(owner), _CELLS_AT_ONCE):
        batch = slice(first, first + _CELLS_AT_ONCE)
        of, ends = owner[batch], np.array([start[:, batch], stop[:, batch]])
        parts = _integrate(payoff, ends[0], ends[1] - ends[0], size, rtol)
        if cuts:  # The cell's hats are bilinear on each of its parts.
            width = (high - low)[:, of]
            t = np.where(width > 0, (ends - low[:, of]) / np.where(width, width, 1), [[[0]], [[1]]])
            hats = np.array([1 - t, t]) * (t[1] - t[0])  # (hat, end, axis, part)
            parts = np.einsum("aek,kef,bfk->kab", hats[:, :, 0], parts, hats[:, :, 1])
        np.add.at(moments, tuple(cells[:, of]), parts)
    return moments, bent


def _cut(low: Array, high: Array, cuts: Cuts) -> tuple[NDArray[np.intp], Array, Array]:
    """The rectangles in parts that need no cuts: the owner of each, and its corners."""
    owner, done = np.arange(low.shape[1]), []
    while len(owner):
        at = cuts(low, high)
        whole = np.isnan(at).all(axis=0)
        done.append((owner[whole], low[:, whole], high[:, whole]))
        owner, low, high, at = owner[~whole], low[:, ~whole], high[:, ~whole], at[:, ~whole]
        for k in (0, 1):
            two = np.flatnonzero(~np.isnan(at[k]))
            both = np.r_[: len(owner), two]
            owner, low, high, at = owner[both], low[:, both], high[:, both], at[:, both]
            high[k, two] = low[k, len(owner) - len(two) :] = at[k, two]
    owner, low, high = (np.concatenate(each, axis=-1) for each in zip(*done, strict=True))
    return owner, low, high


def _integrate(payoff: Shape, low: Array, width: Array, size: float, rtol: float) -> Array:
    """Each rectangle's means of the payoff times its four bilinear hats, (rectangles, 2, 2)."""
    (low1, low2), (width1, width2) = low, width

    def along_lines(cell: NDArray[np.intp], t: Array) -> Array:
        x, cell = (low1[cell] + width1[cell] * t).ravel(), np.repeat(cell, t.shape[1])

        def values(line: NDArray[np.intp], u: Array) -> Array:
            y = low2[cell[line]] + width2[cell[line]] * u
            return payoff.at(x[line], y)[:, None]

        lines = _bisect(values, len(x), size, rtol / 4)
        return lines.reshape(*t.shape, 2).swapaxes(1, 2)

    return _bisect(along_lines, len(low1), size, rtol).swapaxes(1, 2)


def _bent(f: Array, size: float) -> NDArray[np.bool_]:
    """The cells in which one of the three sampled lines along the first axis is not straight."""
    low, middle, high = f[:-2:2], f[1::2], f[2::2]
    lines = np.abs(low - 2 * middle + high) > _STRAIGHT * (size + np.abs(low) + np.abs(high))
    return lines[:, :-2:2] | lines[:, 1::2] | lines[:, 2::2]


def _bisect(
    f: Callable[[NDArray[np.intp], Array], Array], count: int, size: float, rtol: float
) -> Array:
    """The integrals over [0, 1] of `count` functions times 1 - t and times t, (count, parts, 2).

    ``f(which, t)`` takes arrays (k, 1) and (k, points), and returns (k, parts, points).
    """
    which, start, width = np.arange(count), np.zeros(count), 1.0
    y = f(which[:, None], start[:, None] + _POINTS)
    result = np.zeros((count, y.shape[1], 2))
    tol = 10 * rtol * np.maximum(size, np.abs(y).max(axis=(1, 2)))
    for depth in range(_MAX_DEPTH + 1):
        rough = width * np.abs(y @ _FOURTH_DIFFERENCE).max(axis=1) > tol[which]
        if depth == _MAX_DEPTH or rough.sum() > 4 * count + 1000:  # Noise would never end.
            rough[:] = False
        done = y[~rough]
        mean = width * done @ _BOOLE
        upper = start[~rough, None] * mean + width**2 * done @ (_BOOLE * _POINTS)
        np.add.at(result, which[~rough], np.stack([mean - upper, upper], axis=-1))
        if not rough.any():
            break
        which, start, width = which[rough], start[rough], width / 2
        finer = np.empty((len(which), y.shape[1], 9))
        finer[..., ::2] = y[rough]
        finer[..., 1::2] = f(which[:, None], start[:, None] + width * np.arange(1, 8, 2) / 4)
        y = np.concatenate([finer[..., :5], finer[..., 4:]])
        which, start = np.tile(which, 2), np.concatenate([start, start + width])
    return result
