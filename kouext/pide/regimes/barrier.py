"""A barrier that is monitored continuously, with any events on dates besides.

The barrier lies on a node of every level, on an axis that stays fixed. The values have a kink
there, and after each date they start with a step there.
"""

import math

import numpy as np

from kouext._checks import Array
from kouext.engines.survey import Needs
from kouext.pide.axis import Axis, Barriers, Concentration, Extent
from kouext.pide.domain import Domain, Layout, Market
from kouext.pide.regimes.dated import Dated
from kouext.pide.regimes.regime import Monitoring

# The payoff need not vanish at the barrier, and the step that this leaves spreads like the root of
# the time. Steps that end at the squares of k / n make up for that.
_GRADING = 2
# A drift confines the rise of the values to a layer of the width σ² / drift beside the barrier. The
# concentration there is as wide as this empirical share of it, but keeps a share of the axis's.
_LAYER, _THINNEST = 0.2, 1 / 30
# The values are not smooth in a corner of the barrier, and the filter of ripples would spoil them.
# It is left out if a spot is within this empirical number of its standard deviations of a barrier.
_FILTER_REACH = 3
# The error of the Lévy quadrature is estimated as if the barrier were observed on dates. These are
# the first date and the time between two, as shares of the maturity. They are small stand-ins for
# 0, and the tests compare the estimate with Fourier time stepping.
_FIRST_OBSERVATION, _SPACING = 1e-3, 1e-9


class ContinuousBarrier(Dated):
    # Knocking out does not commute with the generators, so they must all act in every step.
    commutes = False
    effort = 4  # It needs twice the steps of a European, and a level more.

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        assert needs.survival
        self._survival, self.gamma_from_kinks = needs.survival, False
        self.least_steps_between_dates = 2  # Fewer do not damp the step at the barrier.

    def lay_out(self, market: Market, spots: Array, size: float, tol: float) -> Layout:
        # If every field ends at the barrier, the axes may end there too. A spot beyond it has hit
        # it, and then needs no nodes of its own.
        final, (lows, highs) = not self.needs.unmonitored, np.transpose(self._survival.boxes[0])
        if final and (highs > np.maximum(lows, 0)).all():
            spots = np.clip(spots, lows, highs)
        domain = Domain(self.needs, market, spots, spots, size, tol)
        fixed, _ = domain.extents((0.0, 0.0))
        barriers = [_within_reach(*own, final) for own in zip(fixed, lows, highs, strict=True)]
        first, second = (
            0.0 if barriers[k].prices else domain.grid_drift(k, self.fixed_within) for k in (0, 1)
        )
        extents, truncation = domain.extents((first, second))
        axes = [
            self._through(market, k, extent, barriers[k])
            if barriers[k].prices
            else self.axis(market, k, extent, drift)
            for k, (extent, drift) in enumerate(zip(extents, (first, second), strict=True))
        ]
        kinks = [each.prices for each in barriers]
        self.grading = _GRADING if any(kinks) else 1
        return Layout(axes, (first, second), truncation, kinks)

    def filter_span(self, market: Market, spots: Array) -> float:
        span = super().filter_span(market, spots)
        for k, sides in enumerate(self._survival.boxes[0]):
            for price in (side for side in sides if 0 < side < math.inf):
                reach = _FILTER_REACH * market.smoothing(k, price) * math.sqrt(span)
                if np.abs(np.log(spots[:, k] / price)).min() < reach:
                    return 0.0
        return span

    def monitoring(self, maturity: float) -> Monitoring:
        regions = [*self.needs.observations, self._survival]
        return Monitoring(regions, _FIRST_OBSERVATION * maturity, _SPACING * maturity)

    def _through(self, market: Market, k: int, extent: Extent, barriers: Barriers) -> Axis:
        """The axis of asset k, with nodes on these barriers and concentrated at them."""
        width = extent.width
        if barriers.low and barriers.high:
            width = min(width, math.log(barriers.high / barriers.low))
        drift = abs(market.dynamics.drifts[k]) or math.ulp(0)
        layers = (_LAYER * market.smoothing(k, price) ** 2 / drift for price in barriers.prices)
        own = [
            Concentration(price, min(max(layer, _THINNEST * width), width))
            for price, layer in zip(barriers.prices, layers, strict=True)
        ]
        return Axis.through(extent, self.concentrations(market, k, extent, 0.0) + own, barriers)


def _within_reach(extent: Extent, low: float, high: float, final: bool) -> Barriers:
    """A barrier beyond the end of an axis is left out, since the bound for that end covers it."""
    below, above = (float(x) if x > 0 and extent.holds(x) else None for x in (low, high))
    return Barriers(below, above, final)
