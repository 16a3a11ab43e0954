"""How many steps each period of a program gets, and how they are spread over its pieces.

The constants are empirical. The accuracy sweep, benchmarks/accuracy.py, is their test.
"""

import math
from collections.abc import Sequence

import numpy as np

from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines.mesh import steps_in
from kouext.pide.axis import UNIT
from kouext.pide.domain import Market
from kouext.pide.jump_series import Truncation
from kouext.pide.plan import Piece
from kouext.pide.regimes import Regime

# The steps until maturity, for every UNIT nodes of an axis. They balance the errors in time and in
# the prices.
_STEPS = 4
_STEPS_UNTIL_TODAY = 4  # With fewer, the last kink or step leaves ripples in gamma and theta.
# The first row of a leverage acts while the prices spread out from the spot, which these resolve.
_STEPS_FROM_SPOT = 3
STEPS_PER_JUMP = 2  # Explicit jumps need so many on the first level, to be stable and regular.
_MOST_STEPS_FOR_DRIFT = 16
_LEAST_ACROSS = 0.01  # The number of steps takes 1 - |rho| to be at least this.
_SERIES_SHARE = 1 / 20  # Cutting off the series of jumps may cost this share of `tol`.
_SHARES = np.linspace(0, 1, 513)  # A grading is inverted on these shares of its steps.
_WHOLE = 0.1  # A piece may have this much less of a step than its share asks for.


class TimeSteps:
    """The steps of one plan. `tol` is a share of the contract's size.

    Attributes
    ----------
    truncation
        It chooses the series of jumps, and knows their error.
    """

    def __init__(
        self, regime: Regime, market: Market, diagonal: int, first_level: int, tol: float
    ) -> None:
        self._regime, self._market, self._first_level = regime, market, first_level
        self._until_maturity = _steps_until_maturity(regime, market, diagonal)
        self._sums_jumps = regime.sums_jumps_in(market)
        self.truncation = Truncation(_SERIES_SHARE * tol, market.maturity)

    def of(self, pieces: Sequence[Period], dynamics: Sequence[Dynamics]) -> list[Piece]:
        """The steps of a rollback over these pieces, of which the latest comes first."""
        regime, period = self._regime, Period(pieces[-1].start, pieces[0].end)
        steps = max(
            steps_in(period, self._market.maturity, self._until_maturity),
            regime.least_steps_between_dates,
            1 if period.start else _STEPS_UNTIL_TODAY,
        )
        if len(pieces) == 1:
            time = period.end - period.start
            series = self.truncation.following(dynamics[0], time) if self._sums_jumps else None
            if not series:
                steps = max(steps, math.ceil(self._for_stability(dynamics[0], period)))
            steps += steps * self._first_level % UNIT > 0  # It is then whole on every level.
            return [Piece(dynamics[0], steps, series, period, 0.0, 1.0)]
        # A knot is no event, so the grading runs through it.
        elapsed = [(period.end - piece.start) / (period.end - period.start) for piece in pieces]
        shares = [0.0, *np.interp(elapsed, regime.elapsed(period, _SHARES), _SHARES).tolist()]
        # A fitted leverage has many rows that last for days, and half a step for each is enough.
        parts = 2 if self._market.local and self._first_level % (2 * UNIT) == 0 else 1
        found = []
        for piece, own, first, last in zip(pieces, dynamics, shares, shares[1:], strict=False):
            least = max(steps * (last - first) - _WHOLE, self._for_stability(own, piece))
            if self._market.local and not piece.start:
                least = max(least, _STEPS_FROM_SPOT)
            count = max(math.ceil(least * parts), 1) / parts
            found.append(
                Piece(own, count if count < 1 else math.ceil(count), None, period, first, last)
            )
        return found

    def _for_stability(self, dynamics: Dynamics, piece: Period) -> float:
        expected = (piece.end - piece.start) * dynamics.intensity
        return self._regime.grading * STEPS_PER_JUMP * expected * UNIT / self._first_level


def _steps_until_maturity(regime: Regime, market: Market, diagonal: int) -> float:
    """For every UNIT nodes, apart from what the stability of the jumps asks for."""
    dynamics = market.dynamics
    steps: float = _STEPS
    if market.follows_compensator(0) or market.follows_compensator(1):
        # On such a grid the jump term acts like a drift, which needs short steps.
        for_jumps = STEPS_PER_JUMP * market.maturity * dynamics.intensity
        steps = max(steps, min(for_jumps, _MOST_STEPS_FOR_DRIFT))
    if diagonal:  # The splitting's error grows as the diffusion across the kink vanishes.
        steps = max(steps, _STEPS / math.sqrt(max(1 - abs(dynamics.rho), _LEAST_ACROSS)))
    # The longest of the graded steps is about `grading` times their mean.
    return max(regime.grading * steps, regime.least_steps)
