"""How fast payoffs grow, and whether a model's jumps leave them a finite value."""

import itertools
import math

import numpy as np

from kouext.dynamics import DOWN, UP, Dynamics
from kouext.shapes import Growth

ENDS = ((0, DOWN), (0, UP), (1, DOWN), (1, UP))  # Asset and side, in the order of `Growth`.
_LINEAR = 1.01  # The ends of the axes allow for growth up to this power anyway.
_SHARES = np.linspace(0, 1, 201)  # A power is split between the two prices in each of these shares.


def worst(growths: list[Growth]) -> Growth:
    """A growth that bounds all of these."""
    if len(growths) == 1:
        return growths[0]
    powers = zip(ENDS, zip(*(growth.power for growth in growths), strict=True), strict=True)
    partners = zip(*(growth.partner for growth in growths), strict=True)
    return Growth(
        max(growth.amplitude for growth in growths),
        tuple(max(each) if side == UP else min(each) for (_, side), each in powers),
        tuple(max(each, key=abs) for each in partners),
        tuple(map(max, zip(*(growth.corners for growth in growths), strict=True))),
    )


def check_finite(dynamics: Dynamics, growth: Growth) -> None:
    for (asset, side), power, partner in zip(ENDS, growth.power, growth.partner, strict=True):
        if side * power >= (pole := dynamics.pole(asset, side)):
            way = "up" if side == UP else "down"
            raise ValueError(
                f"payoff has no finite value: it grows like s{asset + 1}**{power:.3g}, but jumps "
                f"whose {way}ward tail decays at the rate {pole:g} have no such moment "
                f"(in a DoubleExponential, that rate is eta_{way} = {pole:g})"
            )
        z = np.array([[partner], [power]] if asset else [[power], [partner]])
        if partner and dynamics.real_exponent(*z) == math.inf:
            raise ValueError(
                "payoff has no finite value: it grows like s1**{:.3g} * s2**{:.3g}, but these "
                "jumps have no such moment".format(*z.flat)
            )
    with_corners(dynamics, growth)


def with_corners(dynamics: Dynamics, growth: Growth) -> Growth:
    """The same with its fast growth towards corners shared out between the two prices.

    Any product of powers of that degree bounds it there, so the one with the least moment serves.
    """
    power, partner = list(growth.power), list(growth.partner)
    corners = zip(itertools.product((0, 1), (2, 3)), growth.corners, strict=True)
    for (first, second), degree in corners:
        if degree <= _LINEAR:
            continue
        z = degree * np.array([ENDS[first][1] * _SHARES, ENDS[second][1] * (1 - _SHARES)])
        if np.isinf(moments := dynamics.real_exponent(*z)).all():
            raise ValueError(
                f"payoff has no finite value: it grows like a power of {degree:.3g} where both "
                "prices move far together, but these jumps have no such moment"
            )
        one, other = z[:, moments.argmin()].tolist()
        for end, own, beside in (first, one, other), (second, other, one):
            if abs(own) > abs(power[end]):
                power[end], partner[end] = own, beside
    return growth._replace(power=tuple(power), partner=tuple(partner))
