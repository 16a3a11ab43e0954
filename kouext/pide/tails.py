"""How far the axes must reach, by Chernoff bounds on what their ends cut off."""

import math
from typing import NamedTuple

import numpy as np

from kouext import _kernels
from kouext.dynamics import UP, Dynamics
from kouext.engines.growth import ENDS
from kouext.shapes import Growth

_SIDES = np.array([[float(side)] for _, side in ENDS])
_OF_FIRST_ASSET = np.array([[asset == 0] for asset, _ in ENDS])
# These are the exponents to try, as shares of the room up to the pole of the moment function.
# Without a pole, the best exponent is near the number of standard deviations to the end, divided by
# one standard deviation.
_TRIALS = 1 / (1 + np.exp(-np.linspace(-7, 6, 27)))
_MOST_DEVIATIONS = 30
_LEAST_DEVIATION = 1e-7  # This keeps the exponents finite without diffusion.
# An axis reaches at most this far in log price, so that the product of two prices fits a double.
_MOST_REACH = 200.0
_LEAST_DEPTH, _MOST_DEPTH = 8, 39  # An end cuts off between e^-8 and the rounding of the size.


class End(NamedTuple):
    distance: float  # This is the distance from the spot, in log price.
    error: float  # A bound on the error that the end causes.


def ends(
    dynamics: Dynamics,
    maturity: float,
    grid_drift: tuple[float, float],
    growth: Growth,
    allowance: float,
) -> list[tuple[End, End]]:
    """The lower and upper end of each axis. Each errs by `allowance`, unless that is too far."""
    rows = [
        (*_excesses(dynamics, maturity, asset, side, power), power, partner, grid_drift[asset])
        for (asset, side), power, partner in zip(ENDS, growth.power, growth.partner, strict=True)
    ]
    low, high, power, partner, speed = np.array(rows).T[:, :, None]
    # The chance of reaching an end is bounded by a moment whose power exceeds the payoff's own.
    excess = np.zeros((len(ENDS), 1 + len(_TRIALS)))
    excess[:, 1:] = low + (high - low) * _TRIALS
    tilt = _SIDES * excess
    own = power + tilt
    z1, z2 = np.where(_OF_FIRST_ASSET, own, partner), np.where(_OF_FIRST_ASSET, partner, own)
    moments = dynamics.real_exponent if any(growth.partner) else dynamics.exponent
    exponent = maturity * (moments(z1, z2) - tilt * speed - dynamics.rate)
    depth = math.log(growth.amplitude) - math.log(max(allowance, math.ulp(0)))
    depth = min(max(depth, _LEAST_DEPTH), _MOST_DEPTH)
    # The end may be reached at any time before maturity, so each moment counts as at least the
    # payoff's own, which is in the first column.
    down1, up1, down2, up2 = (
        End(distance, growth.amplitude * math.exp(min(log_error, 3 * _MOST_REACH)))
        for distance, log_error in _kernels.estimates.chernoff(exponent, excess, depth, _MOST_REACH)
    )
    return [(down1, up1), (down2, up2)]


def _excesses(
    dynamics: Dynamics, maturity: float, asset: int, side: int, power: float
) -> tuple[float, float]:
    """The least and the most by which a moment that bounds an end may exceed `power`."""
    room = dynamics.pole(asset, side) - side * power
    deviation = dynamics.sigma[asset] * math.sqrt(maturity) + _LEAST_DEVIATION
    # The linear tail grows like the price, even where the payoff does not.
    return max(1 - power, 0) if side == UP else 0, min(room, 2 + _MOST_DEVIATIONS / deviation)
