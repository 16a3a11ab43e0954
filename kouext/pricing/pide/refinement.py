"""Finer and finer levels for one leg and one group of spots, until the error is small enough."""

import math

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import roll_back
from kouext.model import KouModel
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.paths import Today
from kouext.pricing.pide import between, extrapolation, greeks, reading
from kouext.pricing.pide.axis import UNIT
from kouext.pricing.pide.boundary import Boundary
from kouext.pricing.pide.extrapolation import COMBINED, extrapolate
from kouext.pricing.pide.level import Level
from kouext.pricing.pide.plan import Plan
from kouext.pricing.quote import (
    ERROR,
    GAMMAS,
    THETA,
    VALUE,
)
from kouext.pricing.request import Leg, Request

# Each spot is read at these (asset 1, asset 2) of `Axis.around`. The first reading is at its centre
# and gives the Greeks. The others surround the spot itself, starting there, and give the gap.
_READINGS = np.array([(0, 0), *np.ndindex(3, 3)]).T
_AT_CENTRE, AT_SPOT, _AROUND_SPOT = 0, 1, slice(1, None)
_WITH_GREEKS = 2  # Only the first two readings need more than their values.
_LEVELS_FOR_GREEKS = 3
_ROUNDING = 1e-15  # Of the size, for each node of an axis.


class Refinement:
    """`asked` holds nearby spots. `centres` are the same, but with stand-ins for prices of zero.

    `roomy` is as in `Plan`.
    """

    def __init__(
        self, asked: Request, leg: Leg, centres: Array, roomy: KouModel | None = None
    ) -> None:
        self._asked, self._centres = asked, centres
        self._today, self._later = leg.timeline.split()
        self._plan = plan = Plan(asked, leg.needs, centres, roomy)
        self._caution = extrapolation.caution_for(plan.roughness, leg.needs, plan.dynamics.rho)
        self._points = np.empty((len(centres), _READINGS.shape[1], 2))
        for k, (axis, to_price) in enumerate(zip(plan.axes, plan.to_prices(0), strict=True)):
            self._points[..., k] = axis.around(centres[:, k] / to_price)[:, _READINGS[k]]
        self._points[:, _AROUND_SPOT] *= (asked.spots / centres)[:, None]
        places = np.arange(self._points.size // 2).reshape(len(centres), -1)
        self._full = places[:, :_WITH_GREEKS].ravel()
        self._next = plan.first_level
        self._levels: list[int] = []
        self._readings: list[Array] = []  # Each is (statuses, spots, readings, COLUMNS).
        self._errors = np.full((len(self._later.starts), len(centres)), np.inf)
        self._boundary: Boundary | None = None  # An American's, on the finest level.
        self.done = False

    @property
    def started(self) -> bool:
        """Whether there are enough levels for an error."""
        return len(self._levels) >= self._caution.levels

    @property
    def next_work(self) -> float:
        return self._plan.work(self._next)

    @property
    def error(self) -> Array:
        return self.table()[:, ERROR] if self._today.moments else self._errors.sum(axis=0)

    def table(self) -> Array:
        """The best values and errors so far, with a row for each spot."""
        return self._after_today(self._limits(self._levels[-COMBINED:], self._readings[-COMBINED:]))

    def with_greeks(self, budget: float) -> Array:
        """The bounded table. Up to `budget` is spent on further levels, for its Greeks alone."""
        standard = greeks.Standard(self._asked)
        bounded = self._bounded(standard)
        for _ in range(_LEVELS_FOR_GREEKS):
            budget -= self.next_work
            if budget < 0 or not standard.nearly_met(bounded):
                break
            self.refine()
            kept, bounded = bounded[:, [VALUE, ERROR]], self._bounded(standard)
            bounded[:, [VALUE, ERROR]] = kept
        return bounded

    def _bounded(self, standard: greeks.Standard) -> Array:
        asked, plan = self._asked, self._plan
        tables = self._limits(self._levels[-COMBINED:], self._readings[-COMBINED:])
        own = [_at_spots(each) for each in self._readings]
        bounds = greeks.of_limit(self._levels, own)
        fitted = self._readings[-1][:, :, _AT_CENTRE, reading.BESIDE_BOUNDARY] > 0
        if (unsteady := standard.missed(tables, bounds)).any() or fitted.any():
            plain = greeks.of_finest(own)
            finest = fitted[..., None] | (unsteady & (plain < bounds))
            finest[..., [VALUE, ERROR]] = False
            tables[finest], bounds[finest] = own[-1][finest], plain[finest]
        settled: greeks.Mask | bool = False
        unsettled: greeks.Mask | bool = False
        if self._boundary:  # An American has one status.
            last = [each[0] for each in own[-COMBINED:]]
            self._boundary.widen(bounds[0], last, fitted[0])
            settled, unsettled = self._boundary.sides(tables[0], bounds[0], fitted[0], asked.spots)
        elif unsteady.any():
            deviations = self._centres * plan.dynamics.sigma
            greeks.widen_theta(bounds, standard.missed(tables, bounds), deviations)
        cells = self._centres * [
            axis.width * axis.unit * UNIT / self._levels[-1] or 1.0 for axis in plan.axes
        ]
        greeks.widen_deltas(bounds, cells)
        if plan.needs.choices:
            greeks.allow_for_choices(tables, bounds, asked.size[:, None] / self._centres)
        if not self.done:
            greeks.widen_gammas(bounds, cells)
        if self._boundary and self._boundary.steps_too_long():
            bounds[..., GAMMAS] = bounds[..., THETA] = np.inf
        greeks.allow_for_rounding(tables, bounds, plan.needs, self._centres, cells)
        greeks.move_to_spots(tables, bounds, asked.spots - self._centres, standard)
        engine = greeks.BoundedToday(asked.spots, self._ceiling, settled, unsettled)
        return self._after_today(np.concatenate([tables, bounds], axis=-1), engine)

    def refine(self) -> None:
        asked = self._asked
        level, values = self._roll_back(self._next)
        readings = self._read(level, values)
        self._levels.append(self._next)
        self._readings.append(readings)
        self._next = extrapolation.following(self._next)
        if not self.started:
            return
        if payoff := self._plan.needs.obstacle:
            fields = level.field(values[0]), level.on_nodes(payoff, 0)
            spots = self._points[:, AT_SPOT]
            self._boundary = Boundary(self._plan, level.level, level.grid, *fields, spots)
        around = [each[..., _AROUND_SPOT, VALUE] for each in self._readings]
        gap = extrapolation.gap(self._levels, around, self._caution)
        gap += [between.overlooked(level, level.field(x), self._points[:, AT_SPOT]) for x in values]
        largest = np.maximum(asked.size, np.abs(readings[..., AT_SPOT, VALUE]))
        rounding = _ROUNDING * level.level * largest
        self._errors = gap + rounding + self._plan.unseen
        # Finer levels reduce only the gap.
        enough = np.maximum(asked.tol, self._plan.unseen) / 2
        spent = (gap <= np.maximum(enough, rounding)).all(axis=0)
        self.done = bool(((self.error <= asked.tol) | spent).all())

    def _roll_back(self, count: int) -> tuple[Level, list[Layers]]:
        """A level, and today's value on it in each status."""
        level = Level(self._asked.model, self._plan, count)
        return level, [*roll_back(self._later, level).values()]

    def _read(self, level: Level, values: list[Layers]) -> Array:
        points = self._points.reshape(-1, 2)
        tables = np.array([reading.read(level, value, points, self._full) for value in values])
        return tables.reshape(len(values), *self._points.shape[:2], -1)

    def _limits(self, levels: list[int], readings: list[Array]) -> Array:
        """The table of each status, from the levels' readings."""
        asked, needs = self._asked, self._plan.needs
        tables = extrapolate(levels, [_at_spots(each) for each in readings])
        if needs.obstacle:
            self._beside_boundary(tables, readings[-1], needs.obstacle.at(*asked.spots.T))
        tables[..., ERROR] = self._errors
        return tables

    @property
    def _ceiling(self) -> float:
        """Nothing beats the most that can be paid, unless money loses by being kept."""
        return self._plan.needs.most_paid if self._plan.market.least_rate >= 0 else math.inf

    def _after_today(self, tables: Array, engine: Today | None = None) -> Array:
        """The one table that today's events make of them."""
        engine = engine or Today(self._asked.spots, self._ceiling)
        later = {status: table.T for status, table in zip(self._later.starts, tables, strict=True)}
        [table] = roll_back(self._today, engine, later).values()
        result: Array = table.T
        return result

    def _beside_boundary(self, tables: Array, finest: Array, payoff: Array) -> None:
        """Levels disagree on which side of an exercise boundary a spot lies. The finest decides."""
        beside = finest[:, :, _AT_CENTRE, reading.BESIDE_BOUNDARY] > 0
        value, own = tables[..., VALUE].copy(), finest[:, :, AT_SPOT, VALUE]
        tables[beside] = finest[:, :, _AT_CENTRE][beside]
        held = own > payoff + 10 * greeks.NOISE * self._asked.size
        value = np.where(beside & (value <= payoff), own, value)
        tables[..., VALUE] = np.where(held, value, np.minimum(value, payoff))


def _at_spots(readings: Array) -> Array:
    """One level's table for each status. The derivatives in the prices are those of the centre."""
    tables = readings[:, :, _AT_CENTRE].copy()
    for column in VALUE, THETA:
        tables[..., column] = readings[:, :, AT_SPOT, column]
    return tables
