"""Bounds on the worth of exercise between the nodes and between the steps, which no level sees."""

import numpy as np

from kouext._checks import Array
from kouext.pide.level import Level
from kouext.pide.regimes.american.level import AmericanLevel
from kouext.pide.subgrid import lines, nodes_of, spread
from kouext.shapes import Shape

# The payoff is sampled at these shares of a cell. Both counts only need to be dense.
_RIDGE_SHARES = np.linspace(0, 1, 33)
_MOMENTS_IN_STEP = 8  # The payoff is sampled at so many times within a step.


def exercise(level: AmericanLevel, values: Array) -> float:
    """A bound on the worth of the exercise that a level misses, from its values today."""
    payoff, total = level.payoff, 0.0
    if not payoff.convex:
        total += max(_ridges(level, level.finite(payoff), values), _bumps(level, payoff, values))
    if level.plan.layout.moves:
        total += _moments(level, level.finite(payoff))
    return total


def _ridges(level: Level, payoff: Shape, values: Array) -> float:
    """How far an American payoff rises above the values where it jumps or peaks inside a cell.

    By the maximum principle, that is the most that the values can lack for it.
    """
    shares, worst = _RIDGE_SHARES, 0.0
    for k, across, f in lines(level, payoff, 0.0, shares):
        v = (values.T if k == 0 else values)[across, 1:, None]
        excess = np.maximum(f - v[:, :-1] * (1 - shares) - v[:, 1:] * shares, 0).max(axis=-1)
        # A smooth concave payoff rises above its chords in every cell, which does no such harm.
        alone = excess[:, 1:-1] - excess[:, :-2] - excess[:, 2:]
        beyond = 1 - np.abs(spread(level.plan.layout.axes[k], nodes_of(level)[k])[1:-2])
        worst = max(worst, float((alone * np.minimum(2 * beyond, 1) ** 2).max()))
    return worst


def _bumps(level: Level, payoff: Shape, values: Array) -> float:
    """The same on the bumps that the search of a function has found, which few lines cross."""
    *prices, heights = payoff.features.on_bumps
    if not len(heights):
        return 0.0
    reach, cells, shares = np.ones(len(heights)), [], []
    axes = zip(
        level.plan.layout.axes, nodes_of(level), prices, level.plan.to_prices(0), strict=True
    )
    for axis, s, price, to_price in axes:
        place = np.interp(price / to_price, s, range(len(s)))
        cells.append(np.minimum(place.astype(int), len(s) - 2))
        shares.append(place - cells[-1])
        beyond = 1 - np.abs(spread(axis, np.r_[0, price / to_price]))
        reach = np.minimum(reach, (2 * beyond) ** 2)
    (i, j), (t, u) = cells, shares
    below, above = ((1 - u) * values[k, j] + u * values[k, j + 1] for k in (i, i + 1))
    return float(((heights - (1 - t) * below - t * above) * reach).max(initial=0))


def _moments(level: Level, payoff: Shape) -> float:
    """What is lost by exercising only at the steps, on the path that the axes' centres take.

    With next to no volatility there is one best moment, and nested steps all miss it alike.
    """
    plan = level.plan
    steps = np.concatenate([plan.step_sizes(period, level.level) for period in plan.program.pieces])
    left = np.r_[0, np.cumsum(np.repeat(steps / _MOMENTS_IN_STEP, _MOMENTS_IN_STEP))]
    pairs = zip(plan.layout.axes, plan.layout.grid_drift, strict=True)
    worth = payoff.at(*(axis.centre * np.exp(-rate * left) for axis, rate in pairs))
    worth *= np.exp(plan.market.dynamics.rate * (left - plan.market.maturity))
    return float(worth.max() - worth[::_MOMENTS_IN_STEP].max())
