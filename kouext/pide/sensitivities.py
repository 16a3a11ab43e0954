"""A refinement that also gives the derivatives of its value in the model's parameters."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Timeline
from kouext.engines.paths import Day, Today
from kouext.engines.request import Leg, Request
from kouext.engines.results import THETA, VALUE
from kouext.engines.survey import Needs
from kouext.model import KouModel
from kouext.parameters import Bump, holds
from kouext.pide import extrapolation
from kouext.pide.chain_rule import ChainRule
from kouext.pide.exposures import Exposures, ProbingTracer, exposures
from kouext.pide.planner import Planner
from kouext.pide.reading import Reading
from kouext.pide.refinement import Refinement
from kouext.pide.regimes import Regime, regime_of

_SWEEP = 2  # If it must run the marches again, the adjoint costs about so many solves a spot.
_LEVELS = 3  # The derivatives are extrapolated from the last so many levels.
# They need fewer digits than the value, so a finest level of this size or more is left out.
_SPARED_FROM = 128
_MOST_KEPT = 2**26  # The nodes of all the fields of a level that the adjoint keeps: 540 MB.


def by_adjoint(needs: Needs, model: KouModel, spots: int, bumps: int) -> bool:
    """Whether the adjoint is quicker than bumps, which cost a solve each."""
    if regime_of(needs).commutes and not any(model.leverage):
        return needs.one_march or spots <= bumps
    return _SWEEP * spots <= bumps


class _Planner(Planner):
    """A planner whose grids and steps also serve every bumped model."""

    tracer, idle_knots = ProbingTracer, True

    def __init__(
        self, asked: Request, timeline: Timeline, regime: Regime, widest: KouModel
    ) -> None:
        super().__init__(asked, timeline, regime)
        self._widest = widest

    def widest_model(self) -> KouModel:
        return self._widest


class SensitiveRefinement(Refinement):
    """A refinement with sensitivities, whose axes are long enough for the model `widest`."""

    def __init__(
        self, asked: Request, leg: Leg, centres: Array, widest: KouModel, bumps: Sequence[Bump]
    ) -> None:
        self._widest, self._bumps = widest, bumps
        super().__init__(asked, leg, centres)
        self._by_adjoint = by_adjoint(leg.needs, asked.model, len(centres), len(bumps))
        self._kept: deque[Reading] = deque(maxlen=_LEVELS + 1)
        self._keeps = True

    @property
    def started(self) -> bool:
        # The first level has too few steps for exposures that are integrated along them.
        return super().started and (self._plan.commutes or len(self._levels) > _LEVELS)

    def sensitivities(self) -> Array:
        """The derivatives, of shape (bumps, spots)."""
        kept = list(self._kept)
        finest = len(kept) - (len(kept) > _LEVELS and kept[-1].level.level >= _SPARED_FROM)
        readings = kept[:finest][-_LEVELS:][:: self._regime.sensitivity_stride]
        later = self._from_adjoint(readings) if self._by_adjoint else self._from_bumps(readings)
        return later + self._of_fixed_payments() if self._today.moments else later

    def release(self) -> None:
        """Free what was kept for `sensitivities`. Further levels serve only the Greeks."""
        self._keeps, self._finest.level.fields = False, []
        self._kept.clear()

    def _of_fixed_payments(self) -> Array:
        """The part that comes from discounting what is fixed by today and paid later."""
        asked, limits = self._asked, self._limits(self._levels, self._tables, self._finest)
        own, found = self._after_today(limits), np.zeros((len(self._bumps), len(asked.spots)))
        for k, bump in enumerate(self._bumps):
            if holds("rate", bump.path):
                engine = Today(asked.spots, Day(bump.of(asked.model)), self._ceiling)
                found[k] = (self._after_today(limits, engine) - own)[:, VALUE] / bump.step
        return found

    def _new_planner(self) -> Planner:
        return _Planner(self._asked, self._later, self._regime, self._widest)

    def _solve(self, count: int) -> Reading:
        kept = self._by_adjoint * count**2 * len(self._plan.program.operations)
        if not self._keeps or (kept > _MOST_KEPT and len(self._kept) >= _LEVELS):
            return super()._solve(count)
        level = self._regime.level(self._plan, count)
        self._kept.append(self._regime.reading(level, level.solve(self._by_adjoint), self._points))
        return self._kept[-1]

    def _from_adjoint(self, readings: list[Reading]) -> Array:
        rule = ChainRule(self._asked.model, self._plan.levy_quadrature, self._bumps)
        weights = self._state_weights()
        found = [exposures(x, weights, rule.generators) for x in readings]
        levels = tuple(reading.level.level for reading in readings)
        limit = Exposures(*found[0].shape)
        for share, each in zip(
            extrapolation.weights(levels, self._regime.powers), found, strict=True
        ):
            limit.add(share, each)
        return rule.sensitivities(limit)

    def _state_weights(self) -> Array:
        """The share (path states, spots) of each later value that is left by today's events.

        They pass theta on as they would any derivative, apart from the interest that they add.
        """
        if not self._today.moments:
            return np.ones((1, len(self._asked.spots)))
        tables, weights = self._limits(self._levels, self._tables, self._finest), []
        tables[..., THETA] = 0
        interest = self._after_today(tables)[:, THETA]
        for state in range(len(tables)):
            tables[..., THETA] = np.eye(len(tables))[state, :, None]
            weights.append(self._after_today(tables)[:, THETA] - interest)
        return np.array(weights)

    def _from_bumps(self, own: list[Reading]) -> Array:
        """Difference quotients. Each bumped model runs on the same levels, so no noise enters."""
        counts = [reading.level.level for reading in own]

        def value(readings: list[Reading]) -> Array:
            limits = self._limits(counts, [each.tables for each in readings], readings[-1])
            return self._after_today(limits)[:, VALUE]

        def bumped(model: KouModel) -> list[Reading]:
            plan, readings = self._planner.under(self._plan, model), []
            for reading in own:
                level = reading.level.under(plan)
                readings.append(self._regime.reading(level, level.solve(), self._points))
            return readings

        model, base = self._asked.model, value(own)
        return np.array(
            [(value(bumped(bump.of(model))) - base) / bump.step for bump in self._bumps]
        )
