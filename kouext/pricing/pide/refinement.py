"""Finer and finer levels for one leg and one group of spots, until the error is small enough."""

import math

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import roll_back
from kouext.model import KouModel
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.paths import Today
from kouext.pricing.pide import between, extrapolation, reading
from kouext.pricing.pide.axis import UNIT
from kouext.pricing.pide.extrapolation import COMBINED, extrapolate
from kouext.pricing.pide.level import Level
from kouext.pricing.pide.plan import Plan
from kouext.pricing.quote import DELTAS, ERROR, GAMMA_ASSETS, GAMMA_MATRIX, GAMMAS, THETA, VALUE
from kouext.pricing.request import Leg, Request

# Each spot is read at these (asset 1, asset 2) of `Axis.around`. The first reading is at its centre
# and gives the Greeks. The others surround the spot itself, starting there, and give the gap.
_READINGS = np.array([(0, 0), *np.ndindex(3, 3)]).T
_AT_CENTRE, AT_SPOT, _AROUND_SPOT = 0, 1, slice(1, None)
_WITH_GREEKS = 2  # Only the first two readings need more than their values.
_ROUNDING = 1e-15  # Of the size, for each node of an axis.
_NOISE = 1e-13  # The relative rounding of a marched value.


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
        self._caution = extrapolation.CAUTION[plan.roughness]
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
        """The best results so far, with a row for each spot."""
        return self._after_today(self._limits(self._levels[-COMBINED:], self._readings[-COMBINED:]))

    def refine(self) -> None:
        asked = self._asked
        level, values = self._roll_back(self._next)
        readings = self._read(level, values)
        self._levels.append(self._next)
        self._readings.append(readings)
        self._next = extrapolation.following(self._next)
        if not self.started:
            return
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
        limit = extrapolate(levels, readings)
        tables = limit[:, :, _AT_CENTRE]
        for column in VALUE, THETA:
            tables[..., column] = limit[:, :, AT_SPOT, column]
        if needs.obstacle:
            self._beside_boundary(tables, readings[-1], needs.obstacle.at(*asked.spots.T))
        tables[..., ERROR] = self._errors
        self._drop_noise(tables)
        back = asked.spots - self._centres
        tables[..., DELTAS] += (tables[..., GAMMA_MATRIX] * back[:, None]).sum(axis=-1)
        return tables

    def _after_today(self, tables: Array) -> Array:
        """The one table that today's events make of them."""
        # Nothing beats the most that can be paid, unless money loses by being kept.
        ceiling = self._plan.needs.most_paid if self._plan.market.least_rate >= 0 else math.inf
        later = {status: table.T for status, table in zip(self._later.starts, tables, strict=True)}
        [table] = roll_back(self._today, Today(self._asked.spots, ceiling), later).values()
        result: Array = table.T
        return result

    def _beside_boundary(self, tables: Array, finest: Array, payoff: Array) -> None:
        """Levels disagree on which side of an exercise boundary a spot lies. The finest decides."""
        beside = finest[:, :, _AT_CENTRE, reading.BESIDE_BOUNDARY] > 0
        value, own = tables[..., VALUE].copy(), finest[:, :, AT_SPOT, VALUE]
        tables[beside] = finest[:, :, _AT_CENTRE][beside]
        held = own > payoff + 10 * _NOISE * self._asked.size
        value = np.where(beside & (value <= payoff), own, value)
        tables[..., VALUE] = np.where(held, value, np.minimum(value, payoff))

    def _drop_noise(self, tables: Array) -> None:
        """Set to zero the Greeks that rounding alone would explain, as on a very narrow axis."""
        shares = [
            axis.width * axis.unit * UNIT / self._levels[-1] or 1.0 for axis in self._plan.axes
        ]
        cells, deltas, gammas = self._centres * shares, tables[..., DELTAS], tables[..., GAMMAS]
        size = np.abs(tables[..., VALUE]) + np.abs(deltas * self._centres).sum(axis=-1)
        noise = _NOISE * size[..., None]
        deltas[np.abs(deltas) < noise / cells] = 0
        first, second = GAMMA_ASSETS
        gammas[np.abs(gammas) < noise / cells[:, first] / cells[:, second]] = 0
