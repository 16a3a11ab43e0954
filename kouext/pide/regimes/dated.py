"""Events on dates: observations of levels, a holder's or an issuer's choices, and cash dividends.

Every date puts a new step or kink into the values. Nodes concentrate at the observed levels, and
each period has enough steps to damp what its date has put in.
"""

import itertools
import math
import statistics

import numpy as np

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
# Levels that step down from date to date share about this many concentration points.
_MOST_CONCENTRATIONS = 3
_LEAST_VOLATILITY = 1e-6  # This arbitrary floor keeps a width positive without diffusion.

# These serve if all steps in the values run along the axes, so that nodes concentrate at them. The
# first level is far off, so a limit that rests on it says little about a later one.
_ALONG_AXES = SafetyFactors(levels=4, last=1, earlier=0.04, raw=0)
# These are the same as for a European digital.
_OTHER_STEPS = SafetyFactors(levels=3, last=1.5, earlier=0.2, raw=0)
# A choice leaves a kink whose place must be found, and a function may hide a jump there.
_CHOICE = SafetyFactors(levels=4, last=1, earlier=0.5, raw=0)
_CHOICE_OF_FUNCTION = SafetyFactors(levels=4, last=2, earlier=1.25, raw=0.4)
# The rays' error is estimated as if the first choice came after this share of the maturity, at the
# latest. It is the same share as for an American.
_CHOICE_HORIZON = 1 / 16


class Dated(Regime):
    sums_jumps = True  # Short periods have many steps and few jumps.

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        if needs.choices:
            self.fixed_within, self.fineness = _FIXED_IF_CHOSEN, 2
            # A bump hardly moves the place of a choice, so a level's derivative is rough. Two
            # levels that are a doubling apart amplify that least.
            self.sensitivity_stride = 2
        if needs.observations:
            self.fixed_within = _FIXED_IF_OBSERVED
            if len(set(needs.marches)) < _MANY_DATES:
                self.least_steps_between_dates = _STEPS_BETWEEN_OBSERVATIONS

    def concentrations(
        self, market: Market, k: int, extent: Extent, drift: float
    ) -> list[Concentration]:
        at_levels = [] if drift else self._at_levels(market, k, extent)
        return at_levels + super().concentrations(market, k, extent, drift)

    def safety_factors(self, plan: Plan) -> SafetyFactors:
        needs = self.needs
        if needs.choices:
            return _CHOICE if needs.exact else _CHOICE_OF_FUNCTION
        along_axes = needs.exact and all(region.boxes for region in needs.observations)
        return _ALONG_AXES if needs.observations and along_axes else _OTHER_STEPS

    def first_kink(self, maturity: float) -> float:
        return (
            min(maturity * _CHOICE_HORIZON, *self.needs.choices) if self.needs.choices else maturity
        )

    def monitoring(self, maturity: float) -> Monitoring | None:
        observations = self.needs.observations
        dates = {time for times in observations.values() for time in times}
        return Monitoring([*observations], min(dates), maturity / len(dates)) if dates else None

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
        usual = volatility(logs[0]) * math.sqrt(max(dates) / len(dates))
        for rows in groups.nearby(logs[:, None], max(np.ptp(logs) / _MOST_CONCENTRATIONS, usual)):
            own = itertools.pairwise([0, *sorted(set(times[rows].tolist()))])
            spacings = [later - earlier for earlier, later in own]
            # The first date may be much closer to today than the dates are to each other.
            spacing, middle = min(statistics.median(spacings), spacings[0]), logs[rows].mean()
            deviation = volatility(middle) * math.sqrt(spacing)
            width = math.hypot(_DEVIATIONS * deviation, logs[rows].std())
            found.append(Concentration(math.exp(middle), width, _WEIGHT))
        return found
