"""What a payoff does between the nodes and between the steps.

Levels that all overlook the same thing agree with each other, so their gaps cannot show it. These
measures sample the payoff densely near the spots instead.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.pricing.pide.axis import Axis
from kouext.pricing.pide.level import Level
from kouext.shapes import Shape
from kouext.shapes.features import FINEST

_LINES = np.array([-1.6, -0.8, 0, 0.8, 1.6])  # In widths from the centre of the other axis.
_SPIKE_SAMPLES = 8192  # Along a line, on any level.
_FOOT = 1e-6  # A spike's width is taken at this share of its height.
_RIDGE_SHARES = np.linspace(0, 1, 33)  # Of a cell.
_MOMENTS_IN_STEP = 8
_STRAIGHT = 1e-13  # A relative bulge that rounding explains.

_KINK_WINDOW = np.arange(-5, 6)  # Nodes around a point, which hold three eighth differences.
_SEVENTH_DIFFERENCES = np.diff(np.eye(len(_KINK_WINDOW) - 1), 7)
# A kink on a node has seventh differences of its slopes up to 20 times its own change of slope.
# This divisor makes the bound about that change times a cell, and is set by the tests of kinks that
# no diffusion smooths. Smoothing hides more of a step, so all but convex payoffs get a factor.
_KINK_DIVISOR, _STEP_FACTOR = 24, 4


def overlooked(level: Level, values: Array, points: Array) -> Array:
    """A bound at each point on the error from what the level has missed."""
    needs = level.plan.needs
    total = sum(_spikes(level, level.finite(shape)) for shape in needs.shapes if not shape.exact)
    if not needs.obstacle:
        factor = 1 if all(shape.convex for shape in needs.shapes) else _STEP_FACTOR
        return total + factor * _kinks(level, values, points)
    # An exercise boundary is always rough, but the levels see that.
    if not needs.obstacle.convex:
        ridges = _ridges(level, level.finite(needs.obstacle), values)
        total += max(ridges, _bumps(level, needs.obstacle, values))
    if any(level.plan.motion):
        total += _moments(level, level.finite(needs.obstacle))
    return np.full(len(points), total)


def _spikes(level: Level, payoff: Shape) -> float:
    """The worth of what a function does in cells whose three samples lie on a straight line.

    Only what is too narrow for the search of its features counts. The quadrature has the rest.
    """
    plan, total = level.plan, 0.0
    middle = max(_SPIKE_SAMPLES // 2 // level.level, 2)
    shares = np.linspace(0, 1, 2 * middle + 1)
    for k, _, f in _lines(level, payoff, plan.maturity, shares):
        bulge = np.abs(f - f[..., :1] * (1 - shares) - f[..., -1:] * shares)
        scale = plan.size + np.abs(f[..., 0]) + np.abs(f[..., -1])
        hidden = (bulge[..., middle] <= _STRAIGHT * scale) * bulge.mean(axis=-1) / scale
        off = bulge > bulge.max(axis=-1, keepdims=True) * _FOOT
        runs = np.maximum((off[..., 1:] > off[..., :-1]).sum(axis=-1), 1)
        widths = (off.sum(axis=-1) / runs + 2) * shares[1] * np.diff(np.log(_nodes(level)[k][1:]))
        hidden *= widths < FINEST
        chances = np.diff(_spread(plan.axes[k], _nodes(level)[k]))
        total += 2 * plan.size * float((hidden @ chances).max())
    return total


def _ridges(level: Level, payoff: Shape, values: Array) -> float:
    """How far an American payoff rises above the values where it jumps or peaks inside a cell.

    By the maximum principle, that is the most that the values can lack for it.
    """
    shares, worst = _RIDGE_SHARES, 0.0
    for k, across, f in _lines(level, payoff, 0.0, shares):
        v = (values.T if k == 0 else values)[across, 1:, None]
        excess = np.maximum(f - v[:, :-1] * (1 - shares) - v[:, 1:] * shares, 0).max(axis=-1)
        # A smooth concave payoff rises above its chords in every cell, which does no such harm.
        alone = excess[:, 1:-1] - excess[:, :-2] - excess[:, 2:]
        beyond = 1 - np.abs(_spread(level.plan.axes[k], _nodes(level)[k])[1:-2])
        worst = max(worst, float((alone * np.minimum(2 * beyond, 1) ** 2).max()))
    return worst


def _bumps(level: Level, payoff: Shape, values: Array) -> float:
    """The same on the bumps that the search of a function has found, which few lines cross."""
    *prices, heights = payoff.features.on_bumps
    if not len(heights):
        return 0.0
    reach, cells, shares = np.ones(len(heights)), [], []
    axes = zip(level.plan.axes, _nodes(level), prices, level.plan.to_prices(0), strict=True)
    for axis, s, price, to_price in axes:
        place = np.interp(price / to_price, s, range(len(s)))
        cells.append(np.minimum(place.astype(int), len(s) - 2))
        shares.append(place - cells[-1])
        beyond = 1 - np.abs(_spread(axis, np.r_[0, price / to_price]))
        reach = np.minimum(reach, (2 * beyond) ** 2)
    (i, j), (t, u) = cells, shares
    below, above = ((1 - u) * values[k, j] + u * values[k, j + 1] for k in (i, i + 1))
    return float(((heights - (1 - t) * below - t * above) * reach).max(initial=0))


def _moments(level: Level, payoff: Shape) -> float:
    """What is lost by exercising only at the steps, on the path that the axes' centres take.

    With next to no volatility there is one best moment, and nested steps all miss it alike.
    """
    plan = level.plan
    stretches = [stretch for period in plan.needs.marches for stretch in level.stretches(period)]
    steps = np.concatenate([np.full(count, length / count) for length, count in stretches])
    left = np.r_[0, np.cumsum(np.repeat(steps / _MOMENTS_IN_STEP, _MOMENTS_IN_STEP))]
    pairs = zip(plan.axes, plan.motion, strict=True)
    worth = payoff.at(*(axis.centre * np.exp(-rate * left) for axis, rate in pairs))
    worth *= np.exp(plan.dynamics.rate * (left - plan.maturity))
    return float(worth.max() - worth[::_MOMENTS_IN_STEP].max())


def _kinks(level: Level, values: Array, points: Array) -> Array:
    """For each point, the worth of a kink beside it that is sharper than the cells.

    Too little diffusion leaves one. It stands out in eighth differences, where smooth values fade.
    """
    nodes, margin = _nodes(level), _KINK_WINDOW[-1] + 1
    nearest = [s[:-1].searchsorted(x) for s, x in zip(nodes, points.T, strict=True)]
    worst = np.zeros(len(points))
    for k, v in enumerate((values, values.T)):
        if level.plan.axes[k].unit:
            low, high, _ = level.plan.axes[k].walls  # Their kinks are on nodes, and do no harm.
            first = margin - 1 + (nodes[k].searchsorted(low) if low else 1)
            last = 1 - margin + (nodes[k].searchsorted(high) if high else len(v) - 1)
            if first > last:
                continue
            at = np.minimum(np.maximum(nearest[k], first), last)[:, None] + _KINK_WINDOW
            s, line = nodes[k][at], v[at, nearest[1 - k][:, None]]
            cells = s[:, 1:] - s[:, :-1]
            slopes = (line[:, 1:] - line[:, :-1]) / cells
            own_cell = cells[:, margin - 2]
            rough = own_cell * np.abs(slopes @ _SEVENTH_DIFFERENCES).max(axis=1) / _KINK_DIVISOR
            worst = np.maximum(worst, rough * (points[:, k] > 0))
    return worst


def _lines(
    level: Level, payoff: Shape, time: float, shares: Array
) -> Iterator[tuple[int, NDArray[np.intp], Array]]:
    """For each axis: its index, the lines' places on the other, and samples (line, cell, share)."""
    axes, nodes, to_prices = level.plan.axes, _nodes(level), level.plan.to_prices(time)
    for k in (0, 1):
        if axes[k].unit:
            s, other = nodes[k][1:], axes[1 - k]
            wanted = other.centre * np.exp(other.width * _LINES)
            across = np.minimum(np.searchsorted(nodes[1 - k], wanted), len(nodes[1 - k]) - 1)
            along = to_prices[k] * (s[:-1, None] + np.diff(s)[:, None] * shares)
            fixed = to_prices[1 - k] * nodes[1 - k][across, None, None]
            yield k, across, payoff.at(fixed, along) if k else payoff.at(along, fixed)


def _nodes(level: Level) -> tuple[Array, Array]:
    return level.grid.s1, level.grid.s2


def _spread(axis: Axis, nodes: Array) -> Array:
    """Twice a generous distribution function of the price, less 1, at the positive nodes."""
    return np.tanh(np.log(nodes[1:] / axis.centre) / axis.width / 2)
