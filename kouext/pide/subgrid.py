"""Bounds on the error from what lies between the nodes.

A feature narrower than the finest cell is missed by every grid, so comparing grids cannot reveal
it. These bounds look at dense samples of the payoff, and at the roughness of the values, instead.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels
from kouext._checks import Array
from kouext.pide.axis import Axis
from kouext.pide.level import Level
from kouext.shapes import Shape
from kouext.shapes.features import FINEST

# A payoff is sampled along lines that lie so many widths from the centre of the other axis.
_LINES = np.array([-1.6, -0.8, 0, 0.8, 1.6])
_SPIKE_SAMPLES = 8192  # Each line has about this many samples, on any level.
_FOOT = 1e-6  # A spike's width is taken at this share of its height.
_STRAIGHT = 1e-13  # Rounding explains a relative bulge of up to this size.

# A kink on a node has seventh differences of its slopes up to 20 times its own change of slope.
# This divisor makes the bound about that change times a cell, and is set by the tests of kinks that
# no diffusion smooths. Smoothing hides more of a step, so all but convex payoffs get a factor.
_KINK_DIVISOR, _STEP_FACTOR = 24, 4


def spikes(level: Level) -> float:
    """A bound on the worth of the spikes in the contract's functions."""
    shapes = level.plan.needs.shapes
    return sum([_spikes(level, level.finite(shape)) for shape in shapes if not shape.exact])


def _spikes(level: Level, payoff: Shape) -> float:
    """The worth of what a function does in cells whose three samples lie on a straight line.

    Only what is too narrow for the search of its features counts. The quadrature has the rest.
    """
    plan, total = level.plan, 0.0
    middle = max(_SPIKE_SAMPLES // 2 // level.level, 2)
    shares = np.linspace(0, 1, 2 * middle + 1)
    for k, _, f in lines(level, payoff, plan.market.maturity, shares):
        bulge = np.abs(f - f[..., :1] * (1 - shares) - f[..., -1:] * shares)
        scale = plan.size + np.abs(f[..., 0]) + np.abs(f[..., -1])
        hidden = (bulge[..., middle] <= _STRAIGHT * scale) * bulge.mean(axis=-1) / scale
        off = bulge > bulge.max(axis=-1, keepdims=True) * _FOOT
        runs = np.maximum((off[..., 1:] > off[..., :-1]).sum(axis=-1), 1)
        widths = (off.sum(axis=-1) / runs + 2) * shares[1] * np.diff(np.log(nodes_of(level)[k][1:]))
        hidden *= widths < FINEST
        chances = np.diff(spread(plan.layout.axes[k], nodes_of(level)[k]))
        total += 2 * plan.size * float((hidden @ chances).max())
    return total


def kinks(level: Level, values: Array, points: Array) -> Array:
    """For each point, the worth of a kink beside it that is sharper than the cells.

    Too little diffusion leaves one. It stands out in eighth differences, where smooth values fade.
    """
    nodes, worst = nodes_of(level), np.zeros(len(points))
    for k, (field, at) in enumerate([(values, points), (values.T, points[:, ::-1])]):
        # The kinks at continuous barriers lie on nodes, and do no harm.
        (low, high, _), s = level.plan.layout.axes[k].barriers, nodes[k]
        first = int(s.searchsorted(low)) if low else 1
        last = int(s.searchsorted(high)) if high else len(s) - 1
        rough = _kernels.estimates.roughness(s, nodes[1 - k], field, at, first, last)
        worst = np.maximum(worst, rough)
    convex = all(shape.convex for shape in level.plan.needs.shapes)
    return worst * ((1 if convex else _STEP_FACTOR) / _KINK_DIVISOR)


def lines(
    level: Level, payoff: Shape, time: float, shares: Array
) -> Iterator[tuple[int, NDArray[np.intp], Array]]:
    """For each axis: its index, the lines' places on the other, and samples (line, cell, share)."""
    axes, nodes, to_prices = level.plan.layout.axes, nodes_of(level), level.plan.to_prices(time)
    for k in (0, 1):
        if axes[k].unit:
            s, other = nodes[k][1:], axes[1 - k]
            wanted = other.centre * np.exp(other.width * _LINES)
            across = np.minimum(np.searchsorted(nodes[1 - k], wanted), len(nodes[1 - k]) - 1)
            along = to_prices[k] * (s[:-1, None] + np.diff(s)[:, None] * shares)
            fixed = to_prices[1 - k] * nodes[1 - k][across, None, None]
            yield k, across, payoff.at(fixed, along) if k else payoff.at(along, fixed)


def nodes_of(level: Level) -> tuple[Array, Array]:
    return level.grid.s1, level.grid.s2


def spread(axis: Axis, nodes: Array) -> Array:
    """Twice a generous distribution function of the price, less 1, at the positive nodes."""
    return np.tanh(np.log(nodes[1:] / axis.centre) / axis.width / 2)
