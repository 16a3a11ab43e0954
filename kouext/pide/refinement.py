"""Finer and finer levels for one leg and one group of spots, until the error is small enough."""

import math

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import roll_back
from kouext.engines.paths import Day, Today
from kouext.engines.request import Leg, Request
from kouext.engines.results import ERROR, GAMMAS, THETA, VALUE
from kouext.pide import cost, extrapolation, greeks
from kouext.pide.axis import UNIT
from kouext.pide.planner import Planner
from kouext.pide.reading import Points, Reading
from kouext.pide.regimes import regime_of

_TO_COMPARE = 3  # So many levels show whether the first is sound.
_ROUNDING = 1e-15  # The rounding of a value, as a share of the size, for each node of an axis.


class Refinement:
    """Solves one leg on finer and finer levels, and extrapolates their results.

    `asked` holds nearby spots. `centres` are the same, but with stand-ins for prices of zero.
    """

    def __init__(self, asked: Request, leg: Leg, centres: Array) -> None:
        self._asked, self._regime = asked, regime_of(leg.needs)
        self._today, self._later = leg.timeline.split()
        self._day = Day(asked.model)
        self._planner = self._new_planner()
        self._plan = plan = self._planner.plan(centres)
        self._safety, self._work = self._regime.safety_factors(plan), cost.Work(plan, self._regime)
        self._points = Points(plan, asked.spots, centres)
        self._next = plan.first_level
        self._levels: list[int] = []
        self._tables: list[Array] = []  # These are the results of each level.
        self._around: list[Array] = []  # These are each level's values around the spots.
        self._finest: Reading
        self._errors = np.full((len(self._later.starts), len(centres)), np.inf)
        self.done = False

    @property
    def started(self) -> bool:
        """Whether there are enough levels for an error."""
        return len(self._levels) >= self._safety.levels

    @property
    def next_work(self) -> float:
        return self._work.of(self._next)

    @property
    def error(self) -> Array:
        """The error of the value at each spot."""
        if not self._today.moments:
            return self._errors[0]
        return self._after_today(self._limits(self._levels, self._tables, self._finest))[:, ERROR]

    def refine(self) -> None:
        """Solve on the next level."""
        asked, level, fixed_error = self._asked, self._next, self._plan.fixed_error
        if self._levels:
            del self._finest  # The next level can then use its memory.
        self._finest = reading = self._solve(level)
        self._levels.append(level)
        self._tables.append(reading.tables)
        self._around.append(reading.around)
        self._next = extrapolation.following(level)
        comparable = self._regime.may_blow_up and len(self._levels) == _TO_COMPARE
        if comparable and extrapolation.unstable(self._around, asked.tol):
            del self._levels[0], self._tables[0], self._around[0]
        if not self.started:
            return
        powers = self._regime.powers
        estimate = extrapolation.error_estimate(self._levels, self._around, powers, self._safety)
        estimate += reading.subgrid_errors()
        rounding = _ROUNDING * level * np.maximum(asked.size, np.abs(reading.tables[..., VALUE]))
        self._errors = estimate + rounding + fixed_error
        # Finer levels reduce only the estimate, so they are of no use once the rest outweighs it.
        enough = np.maximum(asked.tol, fixed_error) / 2
        spent = (estimate <= np.maximum(enough, rounding)).all(axis=0)
        error = self.error
        self.done = bool(((error <= asked.tol) | spent).all())
        if self._safety.close and not self.done:
            close = bool((error <= self._safety.close * asked.tol).all())
            self._next = extrapolation.following(level, close)

    def bounded(self) -> Array:
        """The table of results with the bounds on its Greeks, from the levels solved so far."""
        return self._bounded(greeks.Standard(self._asked))

    def _new_planner(self) -> Planner:
        return Planner(self._asked, self._later, self._regime)

    def _solve(self, count: int) -> Reading:
        level = self._regime.level(self._plan, count)
        return self._regime.reading(level, level.solve(), self._points)

    def _limits(self, levels: list[int], tables: list[Array], finest: Reading) -> Array:
        """The table of each path state, extrapolated from those of some levels."""
        limits = extrapolation.extrapolate(levels, tables, self._regime.powers)
        finest.overrule(limits)
        limits[..., ERROR] = self._errors
        return limits

    def _bounded(self, standard: greeks.Standard) -> Array:
        regime, finest, points = self._regime, self._finest, self._points
        tables = self._limits(self._levels, self._tables, finest)
        bounds = greeks.of_limit(self._levels, self._tables, regime.powers)
        greeks.prefer_finest(tables, bounds, self._tables, finest.one_sided, standard)
        finest.widen(bounds, self._tables)
        settled, unsettled = finest.sides(tables, bounds)
        shares = [
            ax.width * ax.unit * UNIT / self._levels[-1] or 1.0 for ax in self._plan.layout.axes
        ]
        cells = points.centres * shares  # These are roughly the widths of the finest cells.
        greeks.widen_deltas(bounds, cells)
        if self._plan.needs.choices:
            greeks.allow_for_choices(tables, bounds, self._asked.size[:, None] / points.centres)
        if not self.done:
            greeks.widen_gammas(bounds, cells)
        if finest.hides_gamma():  # Only now, or delta would inherit the infinite bound.
            bounds[..., GAMMAS] = bounds[..., THETA] = np.inf
        greeks.allow_for_rounding(tables, bounds, regime, points.centres, cells)
        greeks.move_to_spots(tables, bounds, points.spots - points.centres, standard)
        engine = greeks.BoundedToday(points.spots, self._day, self._ceiling, settled, unsettled)
        return self._after_today(np.concatenate([tables, bounds], axis=-1), engine)

    @property
    def _ceiling(self) -> float:
        """An offer that is surely taken: the most that can be paid, unless a rate is negative."""
        return self._plan.needs.largest_payment if self._plan.market.least_rate >= 0 else math.inf

    def _after_today(self, tables: Array, engine: Today | None = None) -> Array:
        """The one table that today's events make of those of the path states."""
        if not self._today.moments:
            only: Array = tables[0]
            return only
        engine = engine or Today(self._asked.spots, self._day, self._ceiling)
        later = {state: table.T for state, table in zip(self._later.starts, tables, strict=True)}
        [table] = roll_back(self._today, engine, later).values()
        result: Array = table.T
        return result
