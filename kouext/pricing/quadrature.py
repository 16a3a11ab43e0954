"""Adaptive quadrature of a payoff that is known only as a function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kouext import payoffs
from kouext._checks import Array

_POINTS = np.linspace(0, 1, 5)  # With both ends, so that no jump can hide beside one.
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_MASS = np.array([[2, 1], [1, 2]]) / 6  # Of the two hats on [0, 1].
_MAX_DEPTH = 30
_CELLS_AT_ONCE = 2048


def cell_moments(
    payoff: payoffs.Payoff, edges1: Array, edges2: Array, size: float, rtol: float
) -> tuple[Array, NDArray[np.bool_]]:
    """Each cell's means of the payoff times the four bilinear hats, (cells1, cells2, 2, 2).

    Also tells in which cells the payoff is not bilinear. There the means are good to about `rtol`
    of `size`, or of the payoff where that is larger.
    """
    s1, s2 = (np.interp(np.arange(2 * len(e) - 1) / 2, range(len(e)), e) for e in (edges1, edges2))
    f = payoffs.evaluate(payoff, s1[:, None], s2)
    bent = _bent(f, size) | _bent(f.T, size).T
    corners = np.lib.stride_tricks.sliding_window_view(f[::2, ::2], (2, 2))
    moments = (corners.reshape(-1, 4) @ np.kron(_MASS, _MASS)).reshape(corners.shape)

    def integrate(i: NDArray[np.intp], j: NDArray[np.intp]) -> Array:
        low1, width1 = edges1[i], edges1[i + 1] - edges1[i]
        low2, width2 = edges2[j], edges2[j + 1] - edges2[j]

        def along_lines(cell: NDArray[np.intp], t: Array) -> Array:
            x, cell = (low1[cell] + width1[cell] * t).ravel(), np.repeat(cell, t.shape[1])

            def values(line: NDArray[np.intp], u: Array) -> Array:
                y = low2[cell[line]] + width2[cell[line]] * u
                return payoffs.evaluate(payoff, x[line], y)[:, None]

            lines = _bisect(values, len(x), size, rtol / 4)
            return lines.reshape(*t.shape, 2).swapaxes(1, 2)

        return _bisect(along_lines, len(i), size, rtol).swapaxes(1, 2)

    rows, columns = np.nonzero(bent)
    for start in range(0, len(rows), _CELLS_AT_ONCE):
        batch = rows[start : start + _CELLS_AT_ONCE], columns[start : start + _CELLS_AT_ONCE]
        moments[batch] = integrate(*batch)
    return moments, bent


def _bent(f: Array, size: float) -> NDArray[np.bool_]:
    """The cells in which one of the three sampled lines along the first axis is not straight."""
    low, middle, high = f[:-2:2], f[1::2], f[2::2]
    lines = np.abs(low - 2 * middle + high) > 1e-13 * (size + np.abs(low) + np.abs(high))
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
