"""The family of grids and time steps for a group of nearby spots.

The accuracy sweep, benchmarks/accuracy.py, is the test of every number here.
"""

import math
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.lowering import dynamics_of
from kouext.model import KouModel
from kouext.pricing import cost
from kouext.pricing.engines.mesh import steps_in
from kouext.pricing.engines.survey import Needs, Roughness
from kouext.pricing.pide import law
from kouext.pricing.pide.axis import UNIT
from kouext.pricing.pide.layout import Market, follows_compensator, lay_out
from kouext.pricing.request import Request
from kouext.schemes import MCS2
from kouext.schemes.loop import Stretch

# Coarser levels are too far from their limit to extrapolate. A smoothed exercise boundary needs
# four levels for its error, and gains from an earlier start.
_COARSEST_IF_SMOOTH, _COARSEST = 24, 32
_FEW_JUMPS = 6  # With more, the steps that the first level needs would cost every level.
# Many jumps need many steps on any grid, so from so many expected the first level is twice as fine,
_MANY_JUMPS = (16, 64)
_TIGHT = 3e-6  # if the tolerance is below this share of the size, and will need fine levels anyway,
_MOST_FIRST_WORK = 4e8  # unless it would cost more than this: a twelfth of the budget.

# Steps until maturity, for every UNIT nodes of an axis. They balance the errors in time and price.
_STEPS, _STEPS_WITH_OBSTACLE = 4, 8
_STEPS_UNTIL_TODAY = 4  # With fewer, the last kink or step leaves ripples in gamma and theta.
_STEPS_BETWEEN_TESTS = 2  # With one, a step in the values is not damped, and leaves 2e-3,
_MANY_DATES = 50  # unless there are so many periods that each is short beside the cells.
_STEPS_PER_JUMP = 2  # On the first level. Explicit jumps need that to be stable and regular.
_MOST_STEPS_FOR_DRIFT = 16
# Steps end at these powers of k / n of a period. Values start with a step at a barrier, or at an
# American digital's strike, and an exercise boundary sets off like the root of the time. Steps that
# grow from 0 make up for both.
_GRADING_AT_WALLS, _GRADING_WITH_OBSTACLE = 2, 1.5
# A moving exercise boundary leaves ripples that spoil gamma and theta. Steps that shrink to 0 again
# towards today, as 1 - (k / n) to this power, damp them.
_CLOSING = 3

# With this theta, MCS damps the finest ripples along an axis at once, where 1/3 only halves them.
# But it is stable only from (1 + |rho|) / 6 on, to which a margin is added.
_DAMPING_THETA, _THETA_MARGIN = 1 - math.sqrt(0.5), 0.15

_STRONG = 0.65  # From this correlation on, nine points smear a kink that runs along it.
_ALIGNED = 0.7  # A kink does so if it bends this much less along the diagonal than across.
_PROBES = np.linspace(-3, 3, 25)  # Where that is measured, in widths of the axes,
_WIDEST_PROBE = 0.3  # or in this much log price.
_LEAST_ACROSS = 0.01  # Of 1 - |rho|, for the number of steps.

# The quadrature of a function may err by this multiple of `tol`, since few cells hold a kink and
# their errors have either sign. Its relative tolerance stays within the two bounds.
_QUADRATURE_SLACK, _FINEST_QUADRATURE, _COARSEST_QUADRATURE = 3, 1e-9, 1e-4


class Plan:
    """Level n has n nodes on each axis, and steps in proportion. `spots` are positive.

    The axes are long enough for the model `roomy`, if there is one.
    """

    def __init__(self, asked: Request, needs: Needs, spots: Array, roomy: KouModel | None) -> None:
        self.needs, self.maturity = needs, asked.maturity
        self.size, tol = float(asked.size.max()), float(asked.tol.min())
        self.threads, self._model = asked.threads, asked.model
        self.rule, law_error = law.choose(asked, needs, spots, tol / self.size)
        self.market = Market.of(asked.model, asked.maturity, self.rule)
        self.dynamics = self.market.dynamics
        widest = dynamics_of(roomy or asked.model, 0, self.maturity, self.rule)
        layout = lay_out(needs, self.market, widest, spots, self.size, tol)
        self.axes, self.motion, self.kinks, self.ridge, truncation = layout
        self.unseen = truncation + law_error * self.size + needs.noise  # No level can show it.
        # A delta at zero is a very small difference of values.
        wanted = _QUADRATURE_SLACK * tol / self.size if asked.spots.all() else 0.0
        self.quadrature = min(max(wanted, _FINEST_QUADRATURE), _COARSEST_QUADRATURE)
        self.diagonal = self._diagonal()
        self.differences: dict[str, Any] = {"precise": True, "diagonal": self.diagonal}
        theta = (1 + _THETA_MARGIN + self.market.strongest * all(needs.assets)) / 6
        self.scheme = MCS2(min(max(theta, _DAMPING_THETA), 1 / 3))
        payoff = None if any(self.motion) else needs.obstacle
        self.smooth_boundary = bool(payoff and payoff.convex)
        # A put or call with a ridge has such a boundary too, away from the ridge.
        self.fitted_boundary = bool(payoff and payoff.terms and not payoff.is_region)
        self._grading = _GRADING_WITH_OBSTACLE if needs.obstacle else 1
        if any(self.kinks):
            self._grading = _GRADING_AT_WALLS
        self.roughness = Roughness.SMOOTHED_BOUNDARY if self.smooth_boundary else needs.roughness
        self.first_level = self._first_level(tight=tol < _TIGHT * self.size)
        self._few_tests = needs.live or (needs.tests and len(set(needs.marches)) < _MANY_DATES)
        self._per_unit = self._steps_per_unit()
        self._steps = {period: self._steps_in(period) for period in needs.marches}
        self._all_steps = sum(self._steps[period] for period in needs.marches)

    def stretches(self, period: Period, level: int) -> list[Stretch]:
        length = period.end - period.start
        count = (self._steps.get(period) or self._steps_in(period)) * level // UNIT
        if self._grading == 1:
            return [(length, count)]
        shares = np.arange(count + 1) / count
        if self.needs.obstacle and not period.start:
            shares = shares * (_CLOSING + 1 - shares**_CLOSING) / _CLOSING
        return [(step, 1) for step in np.diff(length * shares**self._grading).tolist()]

    def work(self, level: int) -> float:
        return cost.work(
            self.needs,
            self.dynamics,
            math.prod(max(axis.count(level), UNIT) for axis in self.axes),
            self._all_steps * level // UNIT,
            moving=any(self.motion),
            seven_points=bool(self.diagonal),
        )

    def to_prices(self, time: float) -> tuple[float, float]:
        """The factors that turn the nodes of each axis into the prices at a time."""
        first, second = (math.exp(-rate * (self.maturity - time)) for rate in self.motion)
        return first, second

    def _first_level(self, tight: bool) -> int:
        expected, level = self.maturity * self.dynamics.intensity, _COARSEST
        for many in _MANY_JUMPS:
            if tight and expected > many:
                work = cost.work(
                    self.needs, self.dynamics, 4 * level**2, _STEPS_PER_JUMP * expected
                )
                level *= 2 if work <= _MOST_FIRST_WORK else 1
        return _COARSEST_IF_SMOOTH if self.smooth_boundary and expected <= _FEW_JUMPS else level

    def _steps_per_unit(self) -> float:
        """Until maturity, apart from what the stability of the jumps asks for."""
        dynamics, maturity = self.dynamics, self.maturity
        steps: float = _STEPS
        if any(follows_compensator(dynamics, maturity, k) for k in (0, 1)):
            for_jumps = _STEPS_PER_JUMP * maturity * dynamics.intensity
            steps = max(steps, min(for_jumps, _MOST_STEPS_FOR_DRIFT))  # The jumps carry a drift.
        if self.diagonal:  # The splitting's error grows as the diffusion across the kink vanishes.
            steps = max(steps, _STEPS / math.sqrt(max(1 - abs(dynamics.rho), _LEAST_ACROSS)))
        # The longest of the steps that grow from 0 is that power times their mean.
        return max(self._grading * steps, _STEPS_WITH_OBSTACLE if self.needs.obstacle else 0)

    def _steps_in(self, period: Period) -> int:
        """For every UNIT nodes."""
        jumps = (period.end - period.start) * dynamics_of(self._model, *period, self.rule).intensity
        steps = max(
            steps_in(period, self.maturity, self._per_unit),
            math.ceil(self._grading * _STEPS_PER_JUMP * jumps * UNIT / self.first_level),
            _STEPS_BETWEEN_TESTS if self._few_tests else 1,
            1 if period.start else _STEPS_UNTIL_TODAY,
        )
        return steps + (steps * self.first_level % UNIT > 0)  # A whole number on every level.

    def _diagonal(self) -> int:
        """The sign of a strong correlation, if kinks run along its diagonal, or else 0."""
        if self.ridge:  # Then no difference reaches across it.
            return 1
        rho = self.dynamics.rho
        if abs(rho) < _STRONG or not all(self.needs.assets):
            return 0
        sign = 1 if rho > 0 else -1
        s1, s2 = (ax.centre * np.exp(min(ax.width, _WIDEST_PROBE) * _PROBES) for ax in self.axes)
        slanted = (shape for shape in self.needs.shapes if not shape.boxes)
        samples = (shape.at(s1[:, None], s2[::sign]) for shape in slanted)
        return sign * any(_bend(f) < _ALIGNED * _bend(f[:, ::-1]) for f in samples)


def _bend(f: Array) -> float:
    """The squares of the second differences along the main diagonal."""
    return float(np.square(f[2:, 2:] - 2 * f[1:-1, 1:-1] + f[:-2, :-2]).sum())
