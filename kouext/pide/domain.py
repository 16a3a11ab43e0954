"""Where the two axes lie, how far they reach, and whether they move with the drift.

The constants are empirical. The accuracy sweep, benchmarks/accuracy.py, is their test.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.dynamics import DOWN, Dynamics
from kouext.engines.growth import ENDS, check_finite, with_corners, worst
from kouext.engines.survey import Needs
from kouext.lowering import LevyQuadrature, at_spots, dynamics_of, frozen, knots
from kouext.model import KouModel
from kouext.pide import tails
from kouext.pide.axis import Axis, Extent

# This is the least width of an axis in log price. Narrower cells would lose all digits of a
# difference.
_LEAST_WIDTH = 1e-7
# The diffusion counts as at least this share of the total volatility, since a smaller one cannot be
# resolved anyway.
_LEAST_DIFFUSION = 1 / 30
_SMALL_JUMPS = 1 / 3  # About this share of infinite activity becomes a diffusion on the grid.
_TAIL_SHARE = 1 / 40  # Each of the four ends may cost this share of `tol`. A long axis is cheap.
_MOST_DRIFT = 100  # A grid moves by at most this much log price, so that no node overflows.
# If the jumps' compensator covers more standard deviations than this, it sweeps a kink far from
# where the diffusion would leave it.
_SWEPT = 4
# With up to so many jumps expected, the paths without any still matter, and the grid follows them.
_FEW_JUMPS, _FEW_JUMPS_IF_SWEPT = 2, 8

Pair = tuple[float, float]


class Market(NamedTuple):
    """What the grids must know of a model until maturity."""

    maturity: float
    dynamics: Dynamics  # The means over time, with the rays that stand in for infinite activity.
    exact: Dynamics  # These are the same means without that approximation.
    widest: Dynamics  # The axes are long enough for these, so that bumps of the model fit on them.
    tails: list[Dynamics]  # They bound the lower ends and then the upper, or one bounds all four.
    local: (
        Callable[[int, float], Dynamics] | None
    )  # With leverage, the dynamics at an asset's price.
    fixed: list[bool]  # Whether a leverage acts on each asset, whose axis then cannot move.
    details: list[float]  # The least distance in log price between its knots beside the spots.
    least_rate: float
    strongest: float  # The largest size of the correlation.
    detours: list[float]  # How far each log price's drift strays from that of the means.
    dividends: list[float]  # The cash that each asset pays.

    @classmethod
    def of(
        cls,
        model: KouModel,
        widest: KouModel,
        maturity: float,
        spots: Array,
        quadrature: LevyQuadrature,
    ) -> "Market":
        mean, strayed, detours = (
            at_spots(model, maturity, spots, quadrature),
            [0.0, 0.0],
            [0.0, 0.0],
        )
        least_rate, strongest = math.inf, 0.0
        for start, end in itertools.pairwise([0, *knots(model, 0, maturity), maturity]):
            part = dynamics_of(model, start, end, quadrature)
            least_rate, strongest = min(least_rate, part.rate), max(strongest, abs(part.rho))
            for k in (0, 1):
                strayed[k] += (end - start) * (part.carries[k] - mean.carries[k])
                detours[k] = max(detours[k], abs(strayed[k]))
        paid = [
            sum(cash for time, cash in own if 0 < time <= maturity + ROUNDING)
            for own in model.dividends
        ]
        wide = mean if widest is model else at_spots(widest, maturity, spots, quadrature)
        tails, local = [wide], None
        if any(itertools.compress(model.leverage, quadrature.assets)):
            low, high = spots.min(axis=0), spots.max(axis=0)
            stand_in = functools.partial(frozen, widest, maturity, quadrature=quadrature)
            tails = [
                stand_in(lambda k, row: row.highest(0, high[k])),
                stand_in(lambda k, row: row.highest(low[k], math.inf)),
            ]

            @functools.cache
            def local(asset: int, price: float) -> Dynamics:
                return stand_in(lambda k, row: float(row(price)) if k == asset else 1.0)

        exact = at_spots(model, maturity, spots)
        fixed = [bool(own) and any(mean.sigma) for own in model.leverage]
        details = [
            own._finest(maturity, spots[:, k].min(), spots[:, k].max()) if own else math.inf
            for k, own in enumerate(model.leverage)
        ]
        of_leverage = tails, local, fixed, details
        return cls(maturity, mean, exact, wide, *of_leverage, least_rate, strongest, detours, paid)

    def smoothing(self, k: int, price: float) -> float:
        """The volatility that smooths a kink at this price of asset k."""
        return smoothing(self.local(k, price) if self.local else self.widest, k)

    @property
    def widths(self) -> list[float]:
        return widths(self.dynamics, self.maturity)

    def follows_compensator(self, k: int) -> bool:
        """Whether a moving axis follows the jumps' compensator as well as the forward.

        It should not if many jumps are expected, since they cancel the compensator on average.
        """
        dynamics, maturity = self.dynamics, self.maturity
        swept = abs(dynamics.compensators[k]) * math.sqrt(maturity) > _SWEPT * dynamics.sigma[k]
        expected = maturity * dynamics.intensity_of(k)
        return 0 < expected <= (_FEW_JUMPS_IF_SWEPT if swept else _FEW_JUMPS)


class Layout(NamedTuple):
    """The axes that a regime has chosen."""

    axes: list[Axis]
    grid_drift: Pair  # A node y stands for the price y exp(-grid_drift * time to maturity).
    truncation_error: float  # A bound on the error from the ends of the axes.
    # The prices of each asset at which the values keep a kink. Each lies on a node.
    kinks: Sequence[Sequence[float]] = ((), ())
    diagonal_kink: bool = False  # Whether the values keep one along the diagonal of the nodes.

    @property
    def moves(self) -> bool:
        return self.grid_drift != (0, 0)


class Domain:
    """The prices that matter for some positive spots, to a tolerance.

    The nodes concentrate at `centres`, which may be other places than the spots themselves.
    """

    def __init__(
        self, needs: Needs, market: Market, spots: Array, centres: Array, size: float, tol: float
    ) -> None:
        self.market, self._assets, self._size, self._tol = market, needs.assets, size, tol
        lowest, highest = centres.min(axis=0).tolist(), centres.max(axis=0).tolist()
        self._middle = [a * math.sqrt(b / a) for a, b in zip(lowest, highest, strict=True)]
        self._spreads = [math.log(b / a) for a, b in zip(self._middle, highest, strict=True)]
        self._beyond = [0.0, 0.0]
        if centres is not spots:
            self._beyond = np.abs(np.log(spots / centres)).max(axis=0).tolist()
        growth = worst([shape.growth(self._middle, size) for shape in needs.shapes])
        check_finite(market.exact, growth)
        self._growth = with_corners(market.exact, growth)

    def grid_drift(self, k: int, fixed_within: float) -> float:
        """An axis that follows the drift removes it, which is what makes low volatilities work.

        It stays fixed while the drift covers fewer than `fixed_within` standard deviations.
        """
        dynamics, maturity = self.market.dynamics, self.market.maturity
        drift = (dynamics.drifts if self.market.follows_compensator(k) else dynamics.carries)[k]
        small = abs(drift) * math.sqrt(maturity) < fixed_within * dynamics.sigma[k]
        # A leverage belongs to the prices, and on a moving axis it would change with every step.
        if small or self.market.fixed[k] or not self._assets[k]:
            return 0.0
        return max(-_MOST_DRIFT / maturity, min(drift, _MOST_DRIFT / maturity))

    def extents(self, grid_drift: Pair) -> tuple[list[Extent], float]:
        """The extents of the two axes, and a bound on the error that their ends cause."""
        market, growth, allowance = self.market, self._growth, _TAIL_SHARE * self._tol
        found = [
            tails.ends(x, market.maturity, grid_drift, growth, allowance) for x in market.tails
        ]
        ends = [(found[0][k][0], found[-1][k][1]) for k in (0, 1)]
        extents = []
        for k, width in enumerate(widths(market.widest, market.maturity)):
            middle, spread = self._middle[k], self._spreads[k]
            centre = middle * math.exp(grid_drift[k] * market.maturity)
            margin = spread + self._beyond[k] + market.detours[k]
            down, up = (end.distance + margin for end in ends[k])
            if market.dividends[k]:
                # Where the price may be wiped out, the first cell must be too small to matter.
                power = max(growth.power[ENDS.index((k, DOWN))], 0)
                least = (allowance / self._size) ** (1 / (1 + power))
                left = math.exp(-down) - market.dividends[k] / min(centre, middle)
                down = max(down, -math.log(max(left, least * math.exp(-spread))))
            extents.append(Extent(centre, math.hypot(width, spread), down, up))
        return extents, sum(end.error for k in (0, 1) if self._assets[k] for end in ends[k])


def widths(dynamics: Dynamics, maturity: float) -> list[float]:
    """The distance in log price at which each axis starts to stretch.

    It lies between the diffusion's standard deviation, which must be resolved, and the total one.
    """
    return [
        max(math.sqrt(maturity * smoothing(dynamics, k) * total), _LEAST_WIDTH)
        for k, total in enumerate(dynamics.total_volatility)
    ]


def smoothing(dynamics: Dynamics, k: int) -> float:
    """The volatility that smooths a kink in the price of asset k."""
    share = _LEAST_DIFFUSION if dynamics.intensity < math.inf else _SMALL_JUMPS
    return max(dynamics.sigma[k], share * dynamics.total_volatility[k])
