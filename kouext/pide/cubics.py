"""The weight of each node in a region that is made of boxes.

It is the integral over the region of the node's cubic Lagrange cardinal function in xi. Its error
hardly depends on where in a cell a border falls. On notes it varies a tenth as much as that of
piecewise linear hat functions.
"""

import math

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.pide.axis import Axis
from kouext.shapes import Box


def weights(
    boxes: list[Box], axes: list[Axis], level: int, to_prices: tuple[float, float]
) -> Array:
    total = np.zeros([axis.count(level) for axis in axes])
    for box in boxes:
        first, second = (
            _shares(axis, level, low / factor, high / factor)
            for axis, factor, (low, high) in zip(axes, to_prices, box, strict=True)
        )
        total += first[:, None] * second
    return total


def _shares(axis: Axis, level: int, low: float, high: float) -> Array:
    """Each node's share of the prices from `low` up to but without `high`."""
    places = _place(axis, level, low), _place(axis, level, high)
    shares = _kernels.stretching.shares_between(*places, axis.count(level))
    shares[0] = low <= 0 < high  # A price of 0 stays there.
    return shares


def _place(axis: Axis, level: int, price: float) -> float:
    if 0 < price < math.inf:
        return axis.place(max(price, axis.centre * 1e-200), level)
    return -math.inf if price <= 0 else math.inf
