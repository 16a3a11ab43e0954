"""The grids, steps and safety factors of an American option."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.engines.mesh import GridValue
from kouext.engines.survey import Needs
from kouext.pide.axis import Extent
from kouext.pide.domain import Domain, Layout, Market, Pair
from kouext.pide.extrapolation import SafetyFactors
from kouext.pide.level import Level
from kouext.pide.plan import Plan
from kouext.pide.reading import Points, Reading
from kouext.pide.regimes.american.level import AmericanLevel
from kouext.pide.regimes.american.reading import AmericanReading
from kouext.pide.regimes.regime import Regime

# The constants are empirical, unless their comments say otherwise. The American, long-dated and
# dividend sweeps of benchmarks/accuracy.py test those for convex payoffs.

# A fixed axis saves sampling the payoff at every step, and only on a fixed axis is the boundary of
# a convex payoff resolved within its cells. That is worth a drift of so many standard deviations.
_FIXED_WITHIN, _FIXED_IF_CONVEX = 2, 4
_TWINS_APART = 2  # Spots that are more widths than this from a ridge do not feel it.

# The exercise boundary sets off like the root of the time, and a digital's values start with a step
# at its strike. Steps that end at these powers of k / n make up for that.
_GRADING, _GRADING_AT_STRIKE = 1.5, 2
# A moving boundary leaves ripples that spoil gamma and theta. Steps that shrink to 0 again towards
# today, as 1 - (k / n) to this power, damp them.
_CLOSING = 3

# A boundary that is resolved within its cells needs four levels for its error, and so gains from a
# coarser first one. With more jumps than _FEW_JUMPS, that one's steps would cost every level.
_COARSEST_IF_RESOLVED, _FEW_JUMPS = 24, 6
_RESOLVED = SafetyFactors(levels=4, last=1.4, earlier=0.3, raw=0, earlier_if_slow=0.3)
_UNRESOLVED = SafetyFactors(levels=4, last=2, earlier=1.25, raw=0.4)
# The choice before an ex-date within this share of maturity meets the kink of the strike while that
# is still sharper than the cells.
_LATE, _WITH_LATE_CHOICE = 1 / 16, _RESOLVED._replace(raw=0.3)

# For the error of the Lévy quadrature, the kinks are taken to lie after this share of the maturity.
# It is early enough for the estimate to hold beside the boundary, even without diffusion.
_HORIZON = 1 / 16
# These are ratios of times, in the unit of `cost.py`. A step pays for its projections, and on a
# moving grid for the values of an exact payoff (True) or of a function (False).
_PROJECTIONS, _VALUES = 0.5, {True: 3, False: 10}


class American(Regime):
    grading, least_steps = _GRADING, 8
    commutes = False
    # A bump hardly moves the exercise boundary, so a level's derivative is rough. Two levels that
    # are a doubling apart amplify that least.
    sensitivity_stride = 2
    fineness = 2

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        assert needs.exercisable
        self._payoff, self.gamma_from_kinks = needs.exercisable, False
        self.fixed_within = _FIXED_IF_CONVEX if self._payoff.convex else _FIXED_WITHIN
        self._resolved = False  # Whether the whole boundary is resolved within its cells.

    def lay_out(self, market: Market, spots: Array, size: float, tol: float) -> Layout:
        payoff, domain = self._payoff, Domain(self.needs, market, spots, spots, size, tol)
        drift = domain.grid_drift(0, self.fixed_within), domain.grid_drift(1, self.fixed_within)
        extents, truncation = domain.extents(drift)
        # The values keep a kink where the payoff jumps or has a ridge. Only if that runs through
        # nodes does the error fall like h², and not like h.
        strikes: tuple[float | None, ...] = (None, None)
        twins = None
        if payoff.terms and not any(drift):
            strikes = payoff.edges
            if not (payoff.convex or payoff.is_region):
                twins = _twins(extents, payoff.terms.fixings)
        axes = [self.axis(market, k, (twins or extents)[k], drift[k], strikes[k]) for k in (0, 1)]
        ridge = bool(twins) and all(len(axis.stretching.points) == 1 for axis in axes)
        self._resolved = payoff.convex and not any(drift)
        if not (self._resolved or any(strikes) or ridge):
            # Levels with a node in common would all hold a slow exercise boundary at that node, and
            # their agreement would hide the error. They are therefore staggered, except on a ridge,
            # where values between the nodes would be read badly.
            axes = [replace(axis, staggered=True) for axis in axes]
        self.grading = _GRADING_AT_STRIKE if any(strikes) else _GRADING
        return Layout(axes, drift, truncation, [[x] if x else [] for x in strikes], ridge)

    def coarsest_level(self, expected_jumps: float) -> int:
        if self._resolved and expected_jumps <= _FEW_JUMPS:
            return _COARSEST_IF_RESOLVED
        return super().coarsest_level(expected_jumps)

    def elapsed(self, period: Period, shares: Array) -> Array:
        if not period.start:
            shares = shares * (_CLOSING + 1 - shares**_CLOSING) / _CLOSING
        return super().elapsed(period, shares)

    def level(self, plan: Plan, level: int) -> Level:
        return AmericanLevel(plan, level, self._payoff)

    def step_cost(self, moving: bool) -> float:
        return _PROJECTIONS + moving * _VALUES[self.needs.exact]

    def reading(self, level: Level, values: Sequence[GridValue], points: Points) -> Reading:
        return AmericanReading(level, values, points)

    def safety_factors(self, plan: Plan) -> SafetyFactors:
        if not self._resolved:
            return _UNRESOLVED
        late = max(self.needs.choices, default=0) > (1 - _LATE) * plan.market.maturity
        return _WITH_LATE_CHOICE if late else _RESOLVED

    def first_kink(self, maturity: float) -> float:
        return min([maturity * _HORIZON, *self.needs.choices])


def _twins(extents: list[Extent], fixings: Pair) -> list[Extent] | None:
    """Extents that give both axes the same nodes in units of their fixings.

    A ridge, the kink along which a minimum or a maximum changes its asset, then runs through nodes.
    There are none if the spots are too far from the ridge.
    """
    one, two = extents
    half = math.log(two.centre / fixings[1] * fixings[0] / one.centre) / 2
    if abs(half) > _TWINS_APART * math.hypot(one.width, two.width):
        return None
    centre = one.centre / fixings[0] * math.exp(half)
    width = math.hypot(math.sqrt(one.width * two.width), half)
    down, up = max(one.down + half, two.down - half), max(one.up - half, two.up + half)
    return [Extent(centre * fixing, width, down, up) for fixing in fixings]
