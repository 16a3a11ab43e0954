"""Local means of a payoff, which keep the error regular wherever its kinks and jumps fall."""

from collections.abc import Iterator

import numpy as np

from kouext import _kernels, payoffs
from kouext._checks import Array
from kouext.grid import Grid
from kouext.operators import fields
from kouext.pricing.quadrature import cell_moments

_NODES_AT_ONCE = 50_000


def point_values(payoff: payoffs.Payoff, s1: Array, s2: Array) -> Array:
    """The payoff at the nodes."""
    if isinstance(payoff, payoffs._Option):
        return _exact_means(payoff, s1, s2, 0.0)
    values = fields.empty((len(s1), len(s2)))
    for rows in _blocks(*values.shape):
        values[rows] = payoffs.evaluate(payoff, s1[rows, None], s2)
    return values


def cell_means(payoff: payoffs.Payoff, grid: Grid) -> Array:
    """The paper's rule: the mean over a node's cell where the payoff bends, else its value."""
    if isinstance(payoff, payoffs._Option):
        # The paper's first cell reaches below zero. That suits a kink that crosses the axes, but
        # not one that runs through the origin or along an axis.
        mirror = payoff.on not in ("min", "max") and min(*payoff._weights, payoff.strike) > 0
        return _exact_means(payoff, grid.s1, grid.s2, 0.5, mirror)
    values = point_values(payoff, grid.s1, grid.s2)
    # A price of zero stays zero, so node 0 gets a cell of no width. The gap after it is dropped.
    edges1, edges2 = (np.r_[0, 0, (s[:-1] + s[1:]) / 2, s[-1]] for s in (grid.s1, grid.s2))
    n1, n2 = grid.shape
    size = float(np.abs(values[: n1 // 2 + 1 : n1 // 64 + 1, : n2 // 2 + 1]).mean())
    for cells in _blocks(n1 + 1, n2):
        edges = edges1[cells.start : cells.stop + 1]
        moments, bent = cell_moments(payoff, edges, edges2, size, 1e-6)
        bent[:, 1] = False
        i, j = np.nonzero(bent & (np.arange(cells.start, cells.stop) != 1)[:, None])
        nodes = np.maximum(cells.start + i - 1, 0), np.maximum(j - 1, 0)
        values[nodes] = moments[i, j].sum(axis=(1, 2))
    return values


def hat_means(payoff: payoffs.Payoff, s1: Array, s2: Array, size: float, rtol: float) -> Array:
    """Means under the grid's own hats, corrected so that linear functions stay as they are.

    `size` and `rtol` steer the quadrature of a function.
    """
    if isinstance(payoff, payoffs._Option):
        return _exact_means(payoff, s1, s2, 1.0, hat=True)
    edges1, edges2 = np.r_[0, s1], np.r_[0, s2]  # Cell k ends at node k.
    below1, below2 = _shares_below(s1)[:, None], _shares_below(s2)
    means = fields.empty((len(s1), len(s2)))
    means.fill(0)
    for cells in _blocks(*means.shape):
        moments, _ = cell_moments(payoff, edges1[cells.start : cells.stop + 1], edges2, size, rtol)
        lines = 4 * below2[:, None] * moments[..., 1]
        lines[:, :-1] += 4 * (1 - below2[:-1, None]) * moments[:, 1:, :, 0]
        means[cells] += below1[cells] * lines[..., 1]
        before = slice(max(cells.start - 1, 0), cells.stop - 1)
        means[before] += (1 - below1[before]) * lines[cells.start == 0 :, :, 0]
    for view, s in ((means, s1), (means.T, s2)):
        shift = _windows(s, 1.0)[:, 1:].sum(axis=1) / 3
        view -= shift[:, None] * np.gradient(view, s + shift, axis=0)
    return means


def _shares_below(s: Array) -> Array:
    """The share of each hat's weight that lies below its node."""
    _, down, up = _windows(s, 1.0)[1:].T
    return np.r_[1, down / (down - up)]


def _windows(s: Array, reach: float, mirror: bool = False) -> Array:
    """Rows (node, reach down, reach up), for windows that cover this share of the cells beside."""
    windows = np.zeros((len(s), 3))
    widths = reach * (s[1:] - s[:-1])
    windows[:, 0], windows[1:, 1], windows[1:-1, 2] = s, -widths, widths[1:]
    if mirror:
        windows[0, 1:] = -widths[0], widths[0]
    return windows


def _exact_means(
    payoff: payoffs._Option,
    s1: Array,
    s2: Array,
    reach: float,
    mirror: bool = False,
    hat: bool = False,
) -> Array:
    out = fields.empty((len(s1), len(s2)))
    first = _windows(s1 / payoff.fixings[0], reach, mirror)
    second = _windows(s2 / payoff.fixings[1], reach, mirror)
    _kernels.cells.average(payoff._pieces(), first, second, hat, out)
    return out


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    step = max(_NODES_AT_ONCE // columns, 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))
