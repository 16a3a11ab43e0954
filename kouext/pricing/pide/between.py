"""What a payoff does between the nodes and between the steps.

Levels that all overlook the same thing agree with each other, so their gaps cannot show it. These
measures sample the payoff densely near the spots instead.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from kouext import payoffs
from kouext._checks import Array
from kouext.pricing.pide.axis import Axis
from kouext.schemes.loop import Stretch

_LINES = np.array([-1.6, -0.8, 0, 0.8, 1.6])  # In widths from the centre of the other axis.
_SEVENTH_DIFFERENCES = np.diff(np.eye(10), 7)


def spikes(payoff: payoffs.Payoff, axes: list[Axis], nodes: list[Array], size: float) -> float:
    """The worth of what a function does in cells whose three samples lie on a straight line."""
    half = max(4096 // len(nodes[0]), 2)
    shares, total = np.linspace(0, 1, 2 * half + 1), 0.0
    for k, _, f in _lines(payoff, axes, nodes, [1, 1], shares):
        bulge = np.abs(f - f[..., :1] * (1 - shares) - f[..., -1:] * shares)
        scale = size + np.abs(f[..., 0]) + np.abs(f[..., -1])
        hidden = (bulge[..., half] <= 1e-13 * scale) * bulge.mean(axis=-1) / scale
        total += 2 * size * float((hidden @ np.diff(_spread(axes[k], nodes[k]))).max())
    return total


def ridges(
    payoff: payoffs.Payoff,
    axes: list[Axis],
    nodes: list[Array],
    to_prices: list[float],
    values: Array,
) -> float:
    """How far an American payoff rises above the values where it jumps or peaks inside a cell.

    By the maximum principle, that is the most that the values can lack for it.
    """
    shares, worst = np.linspace(0, 1, 33), 0.0
    for k, across, f in _lines(payoff, axes, nodes, to_prices, shares):
        v = (values.T if k == 0 else values)[across, 1:, None]
        excess = np.maximum(f - v[:, :-1] * (1 - shares) - v[:, 1:] * shares, 0).max(axis=-1)
        # A smooth concave payoff rises above its chords in every cell, which does no such harm.
        alone = excess[:, 1:-1] - excess[:, :-2] - excess[:, 2:]
        reached = np.minimum(2 * (1 - np.abs(_spread(axes[k], nodes[k])[1:-2])), 1) ** 2
        worst = max(worst, float((alone * reached).max()))
    return worst


def moments(path: Callable[[Array], Array], stretches: list[Stretch]) -> float:
    """What is lost by exercising only at the steps, if the discounted payoff follows `path`.

    With next to no volatility there is one best moment, and nested steps all miss it alike.
    """
    sizes = np.concatenate([np.full(steps, length / steps) for length, steps in stretches])
    worth = path(np.r_[0, np.cumsum(np.repeat(sizes / 8, 8))])
    return float(worth.max() - worth[::8].max())


def kinks(nodes: list[Array], values: Array, points: Array) -> Array:
    """For each point, the worth of a kink beside it that is sharper than the cells.

    Too little diffusion leaves one. It stands out in eighth differences, where smooth values fade.
    """
    nearest = [np.searchsorted(s[:-1], x) for s, x in zip(nodes, points.T, strict=True)]
    worst = np.zeros(len(points))
    for k, v in enumerate((values, values.T)):
        if len(nodes[k]) > 2:
            at = np.minimum(np.maximum(nearest[k], 6), len(v) - 6)[:, None] + np.arange(-5, 6)
            cells = np.diff(nodes[k][at])
            slopes = np.diff(v[at, nearest[1 - k][:, None]]) / cells
            rough = cells[:, 4] * np.abs(slopes @ _SEVENTH_DIFFERENCES).max(axis=1) / 24
            worst = np.maximum(worst, rough * (points[:, k] > 0))
    return worst


def _lines(
    payoff: payoffs.Payoff,
    axes: list[Axis],
    nodes: list[Array],
    to_prices: list[float],
    shares: Array,
) -> Iterator[tuple[int, NDArray[np.intp], Array]]:
    """For each axis: its index, the lines' places on the other, and samples (line, cell, share)."""
    for k in (0, 1):
        if axes[k].span:
            s, other = nodes[k][1:], axes[1 - k]
            wanted = other.centre * np.exp(other.width * _LINES)
            across = np.minimum(np.searchsorted(nodes[1 - k], wanted), len(nodes[1 - k]) - 1)
            along = to_prices[k] * (s[:-1, None] + np.diff(s)[:, None] * shares)
            prices = along, to_prices[1 - k] * nodes[1 - k][across, None, None]
            yield k, across, payoffs.evaluate(payoff, prices[k], prices[1 - k])


def _spread(axis: Axis, nodes: Array) -> Array:
    """Twice a generous distribution function of the price, less 1, at the positive nodes."""
    return np.tanh(np.log(nodes[1:] / axis.centre) / axis.width / 2)
