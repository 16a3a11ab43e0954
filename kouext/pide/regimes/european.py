"""A payoff at maturity, and nothing before it.

The values are smooth at all earlier times, so the grid follows the drift, and three levels usually
give the limit and its error.
"""

from collections.abc import Sequence

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.pide.domain import Market
from kouext.pide.extrapolation import SafetyFactors
from kouext.pide.plan import Plan
from kouext.pide.regimes.regime import Regime

# The safety factors are empirical, and were set on the sweeps of benchmarks/accuracy.py. The first
# limit can only be compared with one of a lower order. That change can vanish by chance, so the
# change of the levels themselves counts a little too.
_KINK = SafetyFactors(
    levels=3,
    last=0.9,
    earlier=0,
    raw=0,
    close=5,
    first=SafetyFactors(levels=3, last=0.35, earlier=0, raw=0.02),
)
_STEP = SafetyFactors(levels=3, last=1.5, earlier=0.2, raw=0)  # For a digital or a function.
# Under a correlation below _OPPOSED, the values are narrow across the corner in which the kinks of
# a minimum or a maximum meet. The error from there settles later than the rest, and may hide in it.
# These numbers are empirical too, and the rainbow sweep tests them.
_OPPOSED, _CORNER = -0.65, _KINK._replace(last=1, earlier=0.1, close=0)
# The first levels hardly resolve a leverage. The factors come from the cases of local.json.
_UNDER_LEVERAGE = SafetyFactors(levels=4, last=1, earlier=0.04, raw=0)

# With more jumps expected than this, their stability would more than double the steps, so a series
# takes them. Fewer are quicker within the steps, where the diffusion also smooths their errors.
_SUMMED_FROM = 8

# A spot feels a kink within so many widths of an axis. The number is empirical, and is chosen for
# speed on chains like that of benchmarks/waits.py.
_KINK_WIDTHS = 2
# The nodes for a spot move by at most this much log price. It is a guess that covers the strikes of
# such a chain.
_FURTHEST_MOVE = 0.5


class European(Regime):
    def centres(self, spots: Array, market_widths: Sequence[float]) -> Array:
        """Spots that are far from a kink move towards those that are not.

        The values are smooth around them, so the nodes at the kink serve them too.
        """
        if len(spots) == 1 or len(self.needs.shapes) > 1 or not self.needs.exact:
            return spots
        [payoff] = self.needs.shapes
        steps = np.diag(np.minimum(_KINK_WIDTHS * np.array(market_widths), 1))
        factors = 1 + np.multiply.outer((-1, 0, 1), steps)  # (sample, direction, asset)
        lower, middle, upper = payoff.at(*np.moveaxis(factors[:, :, None] * spots, -1, 0))
        bent = (np.abs(lower + upper - 2 * middle) > ROUNDING * payoff.size(spots)).any(axis=0)
        if not bent.any():
            return spots
        moved = np.clip(spots, spots[bent].min(axis=0), spots[bent].max(axis=0))
        near = np.abs(np.log(moved / spots)).max(axis=1, keepdims=True) < _FURTHEST_MOVE
        return np.where(near, moved, spots)

    def sums_jumps_in(self, market: Market) -> bool:
        expected = market.maturity * market.dynamics.intensity
        return expected > _SUMMED_FROM and self.commutes_in(market)

    def safety_factors(self, plan: Plan) -> SafetyFactors:
        shapes = self.needs.shapes
        if not plan.commutes:
            return _UNDER_LEVERAGE
        if any(shape.is_region or not shape.exact for shape in shapes):
            return _STEP
        corner = any(shape.terms and shape.terms.on in ("min", "max") for shape in shapes)
        return _CORNER if corner and plan.market.dynamics.rho < _OPPOSED else _KINK
