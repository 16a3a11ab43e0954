"""The weight of each node in a region that is made of boxes.

It is the integral over the region of the node's cubic Lagrange cardinal function in xi. Its error
hardly depends on where in a cell a border falls. On notes it varies a tenth as much as that of
piecewise linear hat functions.
"""

import math

import numpy as np

from kouext._checks import Array
from kouext.pide.axis import Axis
from kouext.shapes import Box


def weights(
    boxes: list[Box], axes: list[Axis], level: int, to_prices: tuple[float, float]
) -> Array:
    total = np.zeros([axis.count(level) for axis in axes])
    for box in boxes:
        first, second = (
            _above(axis, level, low / factor) - _above(axis, level, high / factor)
            for axis, factor, (low, high) in zip(axes, to_prices, box, strict=True)
        )
        total += np.outer(first, second)
    return total


def _above(axis: Axis, level: int, price: float) -> Array:
    """Each node's share at or above a price."""
    count = axis.count(level)
    if not 0 < price < math.inf:
        return np.full(count, float(price <= 0))
    offset = np.arange(count) - axis.place(max(price, axis.centre * 1e-200), level)
    t = np.minimum(np.abs(offset), 2)
    own_cell = t * (1 + t * (-1 / 4 + t * (-1 / 3 + t / 8)))
    next_cell = 1 / 6 + t * (1 + t * (-11 / 12 + t * (1 / 3 - t / 24)))
    shares: Array = 0.5 + np.sign(offset) * np.where(t < 1, own_cell, next_cell)
    shares[0] = 0  # A price of 0 stays there.
    return shares
