"""A market in which everything is a curve, and both assets pay cash."""

import kouext as kx
from kouext import Curve

SPOT = 100.0, 90.0
CURVES = kx.KouModel(
    (Curve([0.3, 0.8, 2], [0.32, 0.2, 0.26]), Curve([0.45, 2], [0.22, 0.35])),
    Curve([0.6, 2], [0.6, -0.4]),
    Curve([0.2, 0.7, 1.1, 3], [0.01, 0.07, 0.04, 0.09]),
    dividend_yield=(Curve([0.4, 2], [0.03, 0.0]), 0.01),
    jumps=kx.Jumps(
        Curve([0.35, 0.65, 2], [1.5, 0, 0.6]),
        kx.DoubleExponential(0.3, 14, 9),
        kx.DoubleExponential(0.45, 11, 12),
    ),
)


def paying(first=(), second=(), model=CURVES):
    return model.replace({"dividends": (first, second)})


MARKET = paying([(0.25, 2), (0.75, 3)], [(0.5, 4)])


def agree(quote, right, slack=2e-5):
    """`slack` is for the error of the right value."""
    assert abs(quote.value - right) <= quote.error + slack, (quote.value, right, quote.error)


SKEW = kx.Leverage(
    [0.4, 1], [[60, 100, 140], [50, 80, 110, 150]], [[1.6, 1, 0.8], [1.8, 1.2, 0.9, 1]]
)
TILT = kx.Leverage([1], [[70, 120]], [[1.5, 0.9]])
