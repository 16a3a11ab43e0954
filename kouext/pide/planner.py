"""Makes the plan for a group of nearby spots, from what its regime answers.

The constants are empirical. The accuracy sweep, benchmarks/accuracy.py, is their test.
"""

from dataclasses import replace

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period, Timeline, roll_back
from kouext.engines.program import Program, Rollback
from kouext.engines.request import Request
from kouext.engines.trace import Tracer
from kouext.lowering import LevyQuadrature, dynamics_of, stops
from kouext.model import KouModel
from kouext.pide import cost, levy_quadrature
from kouext.pide.domain import Layout, Market
from kouext.pide.jump_series import suits
from kouext.pide.plan import Piece, Plan
from kouext.pide.preview import preview
from kouext.pide.regimes import Regime
from kouext.pide.time_steps import STEPS_PER_JUMP, TimeSteps

# Many jumps need many steps on any grid. From each of these expected numbers on, the first level is
# therefore twice as fine, but only under two conditions. The tolerance must be below _TIGHT of the
# size, so that fine levels are needed anyway. And the level may cost a twelfth of the budget.
_MANY_JUMPS, _TIGHT, _MOST_FIRST_WORK = (16, 64), 3e-6, 4e8

_STRONG = 0.65  # From this correlation on, nine points smear a kink that runs along it.
# A kink runs along the diagonal if it bends less than this share as much along it as across it.
_ALIGNED = 0.7
# The bends are measured at these multiples of an axis's width, or of _WIDEST_PROBE in log price.
_PROBES, _WIDEST_PROBE = np.linspace(-3, 3, 25), 0.3

# The quadrature of a function may err by this multiple of `tol`, since few cells hold a kink and
# their errors have either sign. Its relative tolerance stays within the two bounds.
_AVERAGING_SLACK, _FINEST_AVERAGING, _COARSEST_AVERAGING = 3, 1e-9, 1e-4


class Planner:
    """Plans a timeline that has no events today.

    A subclass may lay the axes out for a wider model, and may record more in the program.
    """

    tracer = Tracer
    idle_knots = False  # Whether marches also stop at knots at which nothing changes.

    def __init__(self, asked: Request, timeline: Timeline, regime: Regime) -> None:
        self._asked, self._timeline, self._regime = asked, timeline, regime

    def widest_model(self) -> KouModel:
        return self._asked.model

    def plan(self, spots: Array) -> Plan:
        """The plan for these positive spots."""
        first = self._plan(spots)
        if not self._regime.wants_preview(first):
            return first
        self._regime.preview = preview(first, self._regime, spots)
        return self._plan(spots)

    def _plan(self, spots: Array) -> Plan:
        asked, regime, model = self._asked, self._regime, self._asked.model
        size, tol = float(asked.size.max()), float(asked.tol.min())
        quadrature, levy_error = levy_quadrature.choose(asked, regime, spots, tol / size)
        market = Market.of(model, self.widest_model(), asked.maturity, spots, quadrature)
        layout = regime.lay_out(market, spots, size, tol)
        program, diagonal = self._trace(model, market, layout), self._diagonal(market, layout)
        first_level = self._first_level(market, tight=tol < _TIGHT * size)
        steps = TimeSteps(regime, market, diagonal, first_level, tol / size)
        pieces = self._pieces(program, steps, quadrature)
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
            elapsed=None if regime.grading == 1 else regime.elapsed,
            commutes=regime.commutes_in(market),
            filter_span=regime.filter_span(market, spots),
            first_level=first_level,
            diagonal=diagonal,
            size=size,
            averaging_tol=min(max(averaging, _FINEST_AVERAGING), _COARSEST_AVERAGING),
            fixed_error=layout.truncation_error
            + (levy_error + steps.truncation.error) * size
            + noise,
            threads=asked.threads,
        )

    def under(self, plan: Plan, model: KouModel) -> Plan:
        """The same grids and steps for a bumped model."""
        pieces = {
            period: piece._replace(dynamics=dynamics_of(model, *period, plan.levy_quadrature))
            for period, piece in plan.pieces.items()
        }
        return replace(
            plan, model=model, program=self._trace(model, plan.market, plan.layout), pieces=pieces
        )

    def _trace(self, model: KouModel, market: Market, layout: Layout) -> Program:
        needs, knots = self._regime.needs, []
        if not self._regime.commutes_in(market):
            knots = stops(model, market.maturity, needs.assets, idle=self.idle_knots)
        tracer = self.tracer(model, knots, needs.survival, layout.moves)
        return tracer.program([*roll_back(self._timeline, tracer).values()])

    def _first_level(self, market: Market, tight: bool) -> int:
        expected = market.maturity * market.dynamics.intensity
        level = self._regime.coarsest_level(expected)
        if self._regime.sums_jumps_in(market) and suits(market.dynamics, market.maturity):
            return level
        for many in _MANY_JUMPS:
            if tight and expected > many:
                steps = STEPS_PER_JUMP * expected
                work = cost.guess(self._regime, market.dynamics, 2 * level, steps)
                level *= 2 if work <= _MOST_FIRST_WORK else 1
        return level

    def _pieces(
        self, program: Program, steps: TimeSteps, quadrature: LevyQuadrature
    ) -> dict[Period, Piece]:
        model = self._asked.model
        found: dict[Period, Piece] = {}
        for operation in program.operations:
            if isinstance(operation, Rollback) and operation.pieces[0] not in found:
                dynamics = [dynamics_of(model, *piece, quadrature) for piece in operation.pieces]
                found.update(
                    zip(operation.pieces, steps.of(operation.pieces, dynamics), strict=True)
                )
        return found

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
