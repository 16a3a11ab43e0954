"""Makes the plan for a group of nearby spots, from what its regime answers.

The constants are empirical. The accuracy sweep, benchmarks/accuracy.py, is their test.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period, Timeline, roll_back
from kouext.dynamics import Dynamics
from kouext.engines.mesh import steps_in
from kouext.engines.program import Program
from kouext.engines.request import Request
from kouext.engines.trace import Tracer
from kouext.lowering import LevyQuadrature, dynamics_of
from kouext.model import KouModel
from kouext.pide import cost, jump_series, levy_quadrature
from kouext.pide.axis import UNIT
from kouext.pide.domain import Layout, Market
from kouext.pide.plan import Piece, Plan
from kouext.pide.regimes import Regime

# Many jumps need many steps on any grid. From each of these expected numbers on, the first level is
# therefore twice as fine, but only under two conditions. The tolerance must be below _TIGHT of the
# size, so that fine levels are needed anyway. And the level may cost a twelfth of the budget.
_MANY_JUMPS, _TIGHT, _MOST_FIRST_WORK = (16, 64), 3e-6, 4e8

# The steps until maturity, for every UNIT nodes of an axis. They balance the errors in time and in
# the prices.
_STEPS = 4
_STEPS_UNTIL_TODAY = 4  # With fewer, the last kink or step leaves ripples in gamma and theta.
_STEPS_PER_JUMP = 2  # Explicit jumps need so many on the first level, to be stable and regular.
_MOST_STEPS_FOR_DRIFT = 16
_SERIES_SHARE = 1 / 20  # Cutting off the series of jumps may cost this share of `tol`.

_STRONG = 0.65  # From this correlation on, nine points smear a kink that runs along it.
# A kink runs along the diagonal if it bends less than this share as much along it as across it.
_ALIGNED = 0.7
# The bends are measured at these multiples of an axis's width, or of _WIDEST_PROBE in log price.
_PROBES, _WIDEST_PROBE = np.linspace(-3, 3, 25), 0.3
_LEAST_ACROSS = 0.01  # The number of steps takes 1 - |rho| to be at least this.

# The quadrature of a function may err by this multiple of `tol`, since few cells hold a kink and
# their errors have either sign. Its relative tolerance stays within the two bounds.
_AVERAGING_SLACK, _FINEST_AVERAGING, _COARSEST_AVERAGING = 3, 1e-9, 1e-4


class Planner:
    """Plans a timeline that has no events today.

    A subclass may lay the axes out for a wider model, and may record more in the program.
    """

    tracer = Tracer

    def __init__(self, asked: Request, timeline: Timeline, regime: Regime) -> None:
        self._asked, self._timeline, self._regime = asked, timeline, regime

    def widest_model(self) -> KouModel:
        return self._asked.model

    def stops(self) -> list[float]:
        """The times at which every march stops, besides those of the events."""
        return self._regime.stops(self._asked.model, self._asked.maturity)

    def plan(self, spots: Array) -> Plan:
        """The plan for these positive spots."""
        asked, regime, model = self._asked, self._regime, self._asked.model
        size, tol = float(asked.size.max()), float(asked.tol.min())
        quadrature, levy_error = levy_quadrature.choose(asked, regime, spots, tol / size)
        market = Market.of(model, self.widest_model(), asked.maturity, quadrature)
        layout = regime.lay_out(market, spots, size, tol)
        program, diagonal = self._trace(model, layout), self._diagonal(market, layout)
        first_level = self._first_level(market, tight=tol < _TIGHT * size)
        pieces, series_error = self._pieces(program, market, quadrature, diagonal, first_level)
        # A delta at a price of zero is a very small difference of values.
        averaging = _AVERAGING_SLACK * tol / size if asked.spots.all() else 0.0
        noise = regime.needs.noise
        return Plan(
            model=model,
            needs=regime.needs,
            market=market,
            levy_quadrature=quadrature,
            layout=layout,
            program=program,
            pieces=pieces,
            graded=regime.step_sizes,
            first_level=first_level,
            diagonal=diagonal,
            size=size,
            averaging_tol=min(max(averaging, _FINEST_AVERAGING), _COARSEST_AVERAGING),
            fixed_error=layout.truncation_error + (levy_error + series_error) * size + noise,
            threads=asked.threads,
        )

    def under(self, plan: Plan, model: KouModel) -> Plan:
        """The same grids and steps for a bumped model."""
        pieces = {
            period: piece._replace(dynamics=dynamics_of(model, *period, plan.levy_quadrature))
            for period, piece in plan.pieces.items()
        }
        return replace(plan, model=model, program=self._trace(model, plan.layout), pieces=pieces)

    def _trace(self, model: KouModel, layout: Layout) -> Program:
        tracer = self.tracer(model, self.stops(), self._regime.needs.survival, layout.moves)
        return tracer.program([*roll_back(self._timeline, tracer).values()])

    def _first_level(self, market: Market, tight: bool) -> int:
        expected = market.maturity * market.dynamics.intensity
        level = self._regime.coarsest_level(expected)
        for many in _MANY_JUMPS:
            if tight and expected > many:
                steps = _STEPS_PER_JUMP * expected
                work = cost.guess(self._regime, market.dynamics, 2 * level, steps)
                level *= 2 if work <= _MOST_FIRST_WORK else 1
        return level

    def _steps_per_unit(self, market: Market, diagonal: int) -> float:
        """The steps until maturity, apart from what the stability of the jumps asks for."""
        dynamics = market.dynamics
        steps: float = _STEPS
        if market.follows_compensator(0) or market.follows_compensator(1):
            # On such a grid the jump term acts like a drift, which needs short steps.
            for_jumps = _STEPS_PER_JUMP * market.maturity * dynamics.intensity
            steps = max(steps, min(for_jumps, _MOST_STEPS_FOR_DRIFT))
        if diagonal:  # The splitting's error grows as the diffusion across the kink vanishes.
            steps = max(steps, _STEPS / math.sqrt(max(1 - abs(dynamics.rho), _LEAST_ACROSS)))
        # The longest of the graded steps is about `grading` times their mean.
        return max(self._regime.grading * steps, self._regime.least_steps)

    def _pieces(
        self,
        program: Program,
        market: Market,
        quadrature: LevyQuadrature,
        diagonal: int,
        first_level: int,
    ) -> tuple[dict[Period, Piece], float]:
        """How each period is marched, and the error of all series as a share of the size."""
        asked, regime = self._asked, self._regime
        per_unit = self._steps_per_unit(market, diagonal)
        allowance = _SERIES_SHARE * float((asked.tol / asked.size).min()) / asked.maturity

        @functools.cache
        def piece(dynamics: Dynamics, time: float, until_today: bool) -> tuple[Piece, float]:
            jumps, error, explicit = 0, 0.0, time * dynamics.intensity
            if regime.sums_jumps and jump_series.suits(dynamics, time):
                (jumps, error), explicit = (
                    jump_series.truncation(dynamics, time, allowance * time),
                    0,
                )
            steps = max(
                steps_in(Period(0, time), asked.maturity, per_unit),
                math.ceil(regime.grading * _STEPS_PER_JUMP * explicit * UNIT / first_level),
                regime.least_steps_between_dates,
                _STEPS_UNTIL_TODAY if until_today else 1,
            )
            steps += steps * first_level % UNIT > 0  # It must be a whole number on every level.
            return Piece(dynamics, steps, jumps), error

        pieces, total = {}, 0.0
        for period in dict.fromkeys(program.pieces):
            dynamics, time = (
                dynamics_of(asked.model, *period, quadrature),
                period.end - period.start,
            )
            pieces[period], error = piece(dynamics, time, not period.start)
            total += error
        return pieces, total

    def _diagonal(self, market: Market, layout: Layout) -> int:
        """The sign of a strong correlation, if kinks run along its diagonal, or else 0."""
        if layout.diagonal_kink:  # No difference may reach across it.
            return 1
        needs, rho = self._regime.needs, market.dynamics.rho
        if abs(rho) < _STRONG or not all(needs.assets):
            return 0
        sign = 1 if rho > 0 else -1
        s1, s2 = (ax.centre * np.exp(min(ax.width, _WIDEST_PROBE) * _PROBES) for ax in layout.axes)
        slanted = (shape for shape in needs.shapes if not shape.boxes)
        samples = (shape.at(s1[:, None], s2[::sign]) for shape in slanted)
        return sign * any(_bend(f) < _ALIGNED * _bend(f[:, ::-1]) for f in samples)


def _bend(f: Array) -> float:
    """The squares of the second differences along the main diagonal."""
    return float(np.square(f[2:, 2:] - 2 * f[1:-1, 1:-1] + f[:-2, :-2]).sum())
