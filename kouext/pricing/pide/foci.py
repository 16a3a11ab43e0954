"""Where nodes gather besides the spot: at barriers, at tested levels, and after dividends.

The weights and widths come from the sweep of barriers and notes, benchmarks/contracts.py.
"""

import math

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.pricing import groups
from kouext.pricing.engines.survey import Needs
from kouext.pricing.pide.axis import Extent, Focus, Walls

# A tested level's width, in standard deviations between two of its dates. From 0.7 to 1.5 the
# work for a tolerance hardly changes, but for daily dates, which gain from the lower end.
_DEVIATIONS = 0.7
_LEAST_VOLATILITY = 1e-6
_LEAST_LEFT = 0.25  # Of the price after dividends. Below it, the value is nearly linear.
_MOST_FOCI = 3  # Levels that step down share them.
_WEIGHT = 1.5  # Against the spot's 1. Daily dates need over 1, and others do not care.
# A spot feels a kink within so many widths: of 1, 2 and 3, the quickest on chains like that of
# benchmarks/waits.py. Others move by up to so much log price, which is a guess that covers it.
_KINK_WIDTHS, _FURTHEST_MOVE = 2, 0.5


def beside_kinks(needs: Needs, spots: Array, widths: list[float]) -> Array:
    """The spots, with those that are far from a kink moved towards those that are not.

    A European's values are smooth there, so the nodes at the kink serve them too.
    """
    if len(spots) == 1 or not (needs.one_march and needs.exact):
        return spots
    [payoff], steps = needs.shapes, np.diag(np.minimum(_KINK_WIDTHS * np.array(widths), 1))
    factors = 1 + np.multiply.outer((-1, 0, 1), steps)  # (sample, direction, asset)
    lower, middle, upper = payoff.at(*np.moveaxis(factors[:, :, None] * spots, -1, 0))
    bent = (np.abs(lower + upper - 2 * middle) > ROUNDING * payoff.size(spots)).any(axis=0)
    if not bent.any():
        return spots
    moved = np.clip(spots, spots[bent].min(axis=0), spots[bent].max(axis=0))
    near = np.abs(np.log(moved / spots)).max(axis=1, keepdims=True) < _FURTHEST_MOVE
    return np.where(near, moved, spots)


def at_walls(walls: Walls, extent: Extent) -> list[Focus]:
    width = extent.width
    if walls.low and walls.high:
        width = min(width, math.log(walls.high / walls.low))
    return [Focus(price, width) for price in walls.prices]


def at_tests(needs: Needs, asset: int, volatility: float, extent: Extent) -> list[Focus]:
    """Those within the extent. `volatility` is what smooths the steps."""
    tests = [
        (math.log(border), time)
        for region, times in needs.tests.items()
        for border in region.borders(asset)
        if extent.holds(border)
        for time in times
    ]
    if not tests:
        return []
    (logs, times), foci = np.array(tests).T, []
    volatility = max(volatility, _LEAST_VOLATILITY)
    usual = volatility * math.sqrt(times.max() / len(set(times)))
    for rows in groups.nearby(logs[:, None], max(np.ptp(logs) / _MOST_FOCI, usual)):
        gaps = np.diff(np.unique(times[rows]), prepend=0)
        # The first date may be much closer to today than the dates are to each other.
        width = _DEVIATIONS * volatility * math.sqrt(min(np.median(gaps), gaps[0]))
        width = math.hypot(width, logs[rows].std())
        foci.append(Focus(math.exp(logs[rows].mean()), width, _WEIGHT))
    return foci


def after_dividends(cash: float, extent: Extent) -> list[Focus]:
    """One at the price that is left, if the nodes around the spot do not serve there."""
    left = max(1 - cash / extent.centre, _LEAST_LEFT)
    if -math.log(left) < extent.width:
        return []
    return [Focus(left * extent.centre, min(extent.width / left, 1.0))]
