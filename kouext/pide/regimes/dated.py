"""Events on dates: observations of levels, a holder's or an issuer's choices, and cash dividends.

Every date puts a new step or kink into the values. Nodes concentrate at the observed levels and
at a note's exercise boundary, and each period has enough steps to damp what its date has put in.
"""

import itertools
import math
import statistics

import numpy as np

from kouext._checks import Array
from kouext.engines import groups
from kouext.engines.survey import Needs
from kouext.pide.axis import Concentration, Extent
from kouext.pide.domain import Market
from kouext.pide.extrapolation import SafetyFactors
from kouext.pide.plan import Plan
from kouext.pide.regimes.regime import Monitoring, Regime

# The constants are empirical, unless their comments say otherwise. The widths and the weight of the
# concentration points were set on the barriers and notes of benchmarks/contracts.py.

# Nodes can concentrate at a level only on a fixed axis, which is worth a drift of so many standard
# deviations. For a choice, a fixed axis only saves sampling the payoff on every date.
_FIXED_IF_OBSERVED, _FIXED_IF_CHOSEN = 8, 2
# A period has two steps for every UNIT nodes. With one, a step in the values is not damped and
# leaves 2e-3 of itself, unless there are so many dates that each period is short beside the cells.
_STEPS_BETWEEN_OBSERVATIONS, _MANY_DATES = 2, 50

# The concentration at a level is as wide as so many standard deviations between two of its dates.
# The work hardly depends on it between 0.7 and 1.5, but daily dates gain from the lower end.
_DEVIATIONS = 0.7
# This is its weight, where the spot's is 1. Daily dates need more than 1, and others do not care.
_WEIGHT = 1.5
# Under many dates it is so narrow that it would draw nodes far into the tails. It therefore reaches
# only so many widths of the axis, which saves a quarter of the time.
_REACH_OF_MANY = 3
# A first date that is close to today gets a concentration of its own, with a weight of 1, if that
# would be narrower than this share of the usual one.
_SHARPER = 0.4
# An exercise boundary moves from date to date, so its concentration is wider and heavier.
_BOUNDARY_DEVIATIONS, _BOUNDARY_WEIGHT = 1.2, 3
# Levels that step down from date to date share about this many concentration points.
_MOST_CONCENTRATIONS = 3
_LEAST_VOLATILITY = 1e-6  # This arbitrary floor keeps a width positive without diffusion.
# The corner of two levels leaves ripples, and a new note's spot lies just there. Their filter spans
# this share of the time to the first observation. It is shorter if 1 - |rho| is below the second
# number, since the true values are then narrow across the diagonal too.
_FILTER_SPAN, _LEAST_ACROSS = 0.25, 0.1

# These serve if all steps in the values run along the axes, so that nodes concentrate at them. The
# first level is far off, so a limit that rests on it says little about a later one.
_ALONG_AXES = SafetyFactors(levels=4, last=1, earlier=0.04, raw=0)
# If the error is regular besides, that of the limit falls about eightfold from level to level, and
# half its last change bounds it. benchmarks/running.py tests these.
_REGULAR = SafetyFactors(3, 0.5, 0.02, 0, 0.1, close=10, first=SafetyFactors(3, 0.5, 0, 0, 0.1))
_UNDER_LEVERAGE = SafetyFactors(4, 0.7, 0.02, 0, 0.1)  # The first levels hardly resolve it.
# These are the same as for a European digital.
_OTHER_STEPS = SafetyFactors(levels=3, last=1.5, earlier=0.2, raw=0)
# A choice leaves a kink whose place must be found, and a function may hide a jump there.
_CHOICE = SafetyFactors(levels=4, last=1, earlier=0.5, raw=0)
_CHOICE_AT_NODES = SafetyFactors(levels=4, last=1.5, earlier=0.1, raw=0, earlier_if_slow=0.3)
_CHOICE_OF_FUNCTION = SafetyFactors(levels=4, last=2, earlier=1.25, raw=0.4)
# The rays' error is estimated as if the first choice came after this share of the maturity, at the
# latest. It is the same share as for an American.
_CHOICE_HORIZON = 1 / 16


class Dated(Regime):
    sums_jumps = True  # Short periods have many steps and few jumps.
    # The weights of an observed level overshoot 1 beside it. If a coarse level has too few steps to
    # damp that, it grows from date to date.
    may_blow_up = True

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        few_dates = bool(needs.observations) and len(set(needs.marches)) < _MANY_DATES
        # Many small steps add up, and a function may have steps that a coarse level misses.
        self._measures_steps = few_dates and needs.exact and not needs.survival
        if needs.choices:
            self.fixed_within, self.fineness = _FIXED_IF_CHOSEN, 2
            # A bump hardly moves the place of a choice, so a level's derivative is rough. Two
            # levels that are a doubling apart amplify that least.
            self.sensitivity_stride = 2
        if needs.observations:
            self.fixed_within = _FIXED_IF_OBSERVED
        if few_dates:
            self.least_steps_between_dates = _STEPS_BETWEEN_OBSERVATIONS

    def features(self, market: Market, k: int, extent: Extent) -> list[Concentration]:
        return self._at_levels(market, k, extent) + self._at_choices(market, k)

    def wants_preview(self, plan: Plan) -> bool:
        if self.needs.choices and self.needs.observations and not plan.layout.moves:
            return True
        return self._measures_steps and plan.market.exact.intensity == math.inf

    def filter_span(self, market: Market, spots: Array) -> float:
        if not (self.needs.observations and all(self.needs.assets)):
            return 0.0
        first = min(map(min, self.needs.observations.values()))
        return _FILTER_SPAN * first * math.sqrt(min((1 - market.strongest) / _LEAST_ACROSS, 1))

    def safety_factors(self, plan: Plan) -> SafetyFactors:
        needs = self.needs
        if needs.choices and not needs.exact:
            return _CHOICE_OF_FUNCTION
        regions = [*needs.observations, *filter(None, [needs.survival])]
        along_axes = needs.exact and regions and all(region.boxes for region in regions)
        # No nodes concentrate at a digital's strike, or where a dividend moves a level to. And on
        # one asset a further level costs next to nothing.
        digital = any(x.terms and x.is_region and x not in regions for x in needs.shapes)
        regular = along_axes and all(needs.assets) and not (digital or any(plan.market.dividends))
        if needs.choices:
            found = self.preview and any(map(len, self.preview.boundaries))
            return _CHOICE_AT_NODES if regular and found else _CHOICE
        if regular:
            return _UNDER_LEVERAGE if plan.market.local else _REGULAR
        return _ALONG_AXES if along_axes and not needs.survival else _OTHER_STEPS

    def first_kink(self, maturity: float) -> float:
        return (
            min(maturity * _CHOICE_HORIZON, *self.needs.choices) if self.needs.choices else maturity
        )

    def monitoring(self, maturity: float) -> Monitoring | None:
        observations = self.needs.observations
        dates = {time for times in observations.values() for time in times}
        if not dates:
            return None
        # Until they are measured the steps count for nothing, which keeps the preview cheap.
        steps = (self.preview.steps if self.preview else {}) if self._measures_steps else None
        return Monitoring([*observations], min(dates), maturity / len(dates), steps)

    def _at_choices(self, market: Market, asset: int) -> list[Concentration]:
        """A concentration point in the middle of the exercise boundaries of all dates."""
        if not self.preview or not len(logs := self.preview.boundaries[asset]):
            return []
        low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75]).tolist()
        spacing = max(self.needs.choices) / len(set(self.needs.choices))
        volatility = max(market.smoothing(asset, math.exp(middle)), _LEAST_VOLATILITY)
        width = math.hypot(_BOUNDARY_DEVIATIONS * volatility * math.sqrt(spacing), (high - low) / 2)
        return [Concentration(math.exp(middle), width, _BOUNDARY_WEIGHT)]

    def _at_levels(self, market: Market, asset: int, extent: Extent) -> list[Concentration]:
        """Concentration points at the observed levels. `volatility` smooths the steps there."""
        observed = [
            (log, time)
            for region, times in self.needs.observations.items()
            for log in map(math.log, filter(extent.holds, region.borders(asset)))
            for time in times
        ]
        if not observed:
            return []
        (logs, times), found = np.array(observed).T, []

        def volatility(log: float) -> float:
            return max(market.smoothing(asset, math.exp(log)), _LEAST_VOLATILITY)

        dates = set(times.tolist())
        first = min(dates)
        usual = volatility(logs[0]) * math.sqrt(max(dates) / len(dates))
        for rows in groups.nearby(logs[:, None], max(np.ptp(logs) / _MOST_CONCENTRATIONS, usual)):
            own = itertools.pairwise([0, *sorted(set(times[rows].tolist()))])
            middle, spacing = logs[rows].mean(), statistics.median(b - a for a, b in own)
            deviation = volatility(middle) * math.sqrt(spacing)
            width = math.hypot(_DEVIATIONS * deviation, logs[rows].std())
            few = len(set(times[rows].tolist())) < _MANY_DATES
            reach = math.inf if few else _REACH_OF_MANY * max(extent.width, width)
            found.append(Concentration(math.exp(middle), width, _WEIGHT, reach))
            # A date that is close to today leaves a sharper step, which matters beside the spot.
            # Under daily monitoring it is small, and tiny cells would make the dates unstable.
            near = np.abs(logs[rows] - math.log(extent.centre)) < extent.width
            for log in set(logs[rows][few & near & (times[rows] == first)].tolist()):
                sharp = _DEVIATIONS * volatility(log) * math.sqrt(first)
                if sharp < _SHARPER * width:
                    found.append(Concentration(math.exp(log), sharp, 1.0, width))
        return found
