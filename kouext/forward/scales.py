"""The scales of a solve: how narrow its axis is, and how its time steps are shared out."""

import math
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.forward.equation import Period

STEP = 0.4  # Level m has cells of STEP / m in u, and m time steps for each unit of effort.
SPAN = 1e4  # Maturities share an axis if they are within this factor of each other.
_LEAST_WIDTH, _MOST_EFFORT = 1e-9, 3e7


class Scales(NamedTuple):
    deviations: Array  # The diffusion's standard deviation from the spot, at each period's end.
    width: float  # This is the `width` of the axis.
    efforts: list[float]  # There is one for each period.


def scales(periods: list[Period], spot: float, shortest: float) -> Scales:
    """The scales for options of which the first matures at the time `shortest`."""
    at_spot = np.array([period.volatility(np.array(spot)) for period in periods])
    lengths = np.array([period.length for period in periods])
    deviations = np.maximum(np.sqrt(np.cumsum(at_spot**2 * lengths)), _LEAST_WIDTH)
    # The kink must be resolved when it is first read, or moved by a dividend.
    first = next(k for k, x in enumerate(periods) if x.cash or x.end == shortest)
    efforts = list(map(_effort, periods, [0, *deviations], deviations))
    return Scales(deviations, max(deviations[first], deviations[-1] / SPAN**0.5), efforts)


def _effort(period: Period, before: float, after: float) -> float:
    """Steps must be short beside the age of the kink, the jumps' pace, and the drift's."""
    new = 1 - (before / after) ** 2
    pace = sum(period.jumps.values()) / 2 + abs(period.rate) + abs(period.dividend_yield)
    drift = min(abs(period.drift) * period.length / after, 20)
    return math.ceil(2 * min(max(1.5 * new, pace * period.length, drift, 0.5), _MOST_EFFORT)) / 2
