"""The model of what solves cost. It limits the work, so that no result depends on timing.

The unit is one node and step of a European option with one source of jumps. The weights are ratios
of times on one core.
"""

import math

from kouext.dynamics import Dynamics, Rays, Source
from kouext.engines import program
from kouext.engines.survey import Needs
from kouext.pide.axis import UNIT
from kouext.pide.plan import Plan
from kouext.pide.regimes import Regime, regime_of

BUDGET = 5e9  # The work of one call, which is about half a minute.

_CALLS = 5000  # A step has an overhead that is worth this many nodes.
# These are the costs of the parts of a step.
_DIFFUSION, _SOURCE, _RAY, _SEVEN_POINTS = 0.75, 0.25, 0.15, 0.5
_DATE = 3  # This is the cost of one date's events on one field, with the restart that follows.
# Local averages cost this much for an exact shape (True) and for a function (False).
_AVERAGES = {True: 5, False: 300}
# So many Fourier nodes take as long as a plain European by the PIDE, to 1e-6 of its size.
_FOURIER_NODES = 100_000
_TYPICAL_LEVEL, _TYPICAL_STEPS, _TYPICAL_RAYS = 64, 16, 40


class Work:
    """The cost of each level of a plan."""

    def __init__(self, plan: Plan, regime: Regime) -> None:
        pieces, self._axes = plan.program.pieces, plan.layout.axes
        jumps = _step(plan.market.dynamics) - _DIFFUSION
        rest = _DIFFUSION + _SEVEN_POINTS * abs(plan.diagonal) + regime.step_cost(plan.layout.moves)
        self._steps, self._events = 0.0, float(_DATE * max(len(pieces) - 1, 0))
        for period in pieces:
            _, steps, series, _, _, _ = plan.pieces[period]
            self._steps += steps * (rest if series else rest + jumps) / UNIT
            self._events += series.jumps * jumps if series else 0
        for operation in plan.program.operations:
            match operation:
                case program.Sample(shape):
                    self._events += _AVERAGES[shape.exact]
                case program.Maximum(payoff=payoff) if payoff and payoff.features.abrupt:
                    self._events += _AVERAGES[False]

    def of(self, level: int) -> float:
        nodes = math.prod([max(axis.count(level), UNIT) for axis in self._axes])
        return (nodes + _CALLS) * (self._steps * level + self._events)


def guess(regime: Regime, dynamics: Dynamics, level: float, steps: float) -> float:
    """The cost of one solve on a fixed grid, before there is a plan."""
    events = _DATE * max(len(regime.needs.marches) - 1, 0) + _AVERAGES[regime.needs.exact]
    return (level**2 + _CALLS) * (steps * (_step(dynamics) + regime.step_cost(False)) + events)


def typical(needs: Needs, dynamics: Dynamics) -> float:
    """The cost of a price before it is planned, in plain European prices. It is a rough guess."""
    regime = regime_of(needs)
    steps = max(_TYPICAL_STEPS, 2 * len(needs.marches)) * regime.fineness
    plain = (_TYPICAL_LEVEL**2 + _CALLS) * (_TYPICAL_STEPS + _AVERAGES[True])
    return guess(regime, dynamics, _TYPICAL_LEVEL * regime.fineness, steps) / plain


def fourier_nodes(needs: Needs, dynamics: Dynamics, share: float) -> float:
    """How many Fourier nodes take as long as the PIDE does to reach this share of the size."""
    finer = max(needs.tolerance / share, 1) ** 0.5  # Errors go as h**6, and work as h**-3.
    # Diffusion hardly smooths a kink along a strong correlation, so the PIDE needs more work.
    kinked = 1 / max(1 - dynamics.rho**2, 1e-6) if all(needs.assets) else 1
    return float(_FOURIER_NODES * typical(needs, dynamics) * finer * kinked)


def _step(dynamics: Dynamics) -> float:
    return _DIFFUSION + sum(map(_of_source, dynamics.sources))


def _of_source(source: Source) -> float:
    if source.intensity == math.inf:
        return _RAY * _TYPICAL_RAYS
    return _SOURCE + (_RAY * len(source.rays) if isinstance(source, Rays) else 0)
