"""Finer and finer levels for one group of spots, their extrapolation, and its error."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from kouext import exercise, payoffs
from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing import quote
from kouext.pricing.pide import level
from kouext.pricing.pide.plan import plan
from kouext.pricing.quote import ERROR, VALUE
from kouext.pricing.request import Request

_LEVELS_COMBINED = 3
# The weights in the error of a limit's changes from one and from two levels back, and of the last
# change of the levels themselves. The accuracy sweep set them, by how regular convergence is.
_SMOOTH, _STEP, _BERMUDAN, _AMERICAN = (1, 0, 0), (1.5, 0.2, 0), (1, 0.5, 0), (2, 1.25, 0.4)
# Each spot is read at these (asset 1, asset 2) of `Axis.around`. The first reading gives the
# Greeks and the second the value. The rest watch the gap, which can vanish at a point by chance.
_READINGS = np.array([(0, 0), *np.ndindex(3, 3)]).T


def extrapolate(levels: Sequence[int], results: Sequence[Array]) -> Array:
    """The limit of results that err by a h² + b h⁴ + ..., where h = 1 / level."""
    total = np.zeros(results[0].shape)
    for n, result in zip(levels, results, strict=True):
        total += math.prod(n * n / (n * n - m * m) for m in levels if m != n) * result
    return total


def _caution(asked: Request) -> tuple[float, float, float]:
    payoff, european = asked.payoff, asked.exercise == "european"
    if not isinstance(payoff, payoffs._Option):  # A function may have a step.
        return _STEP if european else _AMERICAN
    if european:
        return _STEP if payoff._digital else _SMOOTH
    return _AMERICAN if asked.exercise == "american" else _BERMUDAN


class Refinement:
    """`asked` holds nearby spots. `centres` are the same, but with stand-ins for prices of zero."""

    def __init__(self, asked: Request, centres: Array, roomy: KouModel) -> None:
        self._today = exercise.allowed_today(asked.exercise)
        if self._today and asked.exercise != "american":  # Today's choice needs no grid.
            asked = dataclasses.replace(asked, exercise=asked.exercise[1:] or "european")
        self._asked, self._centres = asked, centres
        self.plan = plan(asked, centres, float(asked.size.max()), float(asked.tol.min()), roomy)
        self._points = np.empty((len(centres), _READINGS.shape[1], 2))
        for k, axis in enumerate(self.plan.axes):
            moved = math.exp(self.plan.motion[k] * asked.maturity)
            self._points[..., k] = axis.around(moved * centres[:, k])[:, _READINGS[k]]
            self._points[:, 1:, k] *= (asked.spots[:, k] / centres[:, k])[:, None]
        self._levels: list[int] = []
        self._tables: list[Array] = []  # Of the last levels.
        self._limits: list[Array] = []  # Of the values, as each level came in.
        self._next = self.plan.first_level
        # Nothing beats a digital's payment today, unless money loses by being kept.
        digital = isinstance(asked.payoff, payoffs._Option) and asked.payoff._digital
        self._certain = np.zeros(len(centres), bool)
        if digital and self._today and asked.model.rate >= 0:
            self._certain = asked.payoff(*asked.spots.T) == 1
        self.error = np.full(len(centres), np.inf)
        self.done = False

    @property
    def started(self) -> bool:
        """Whether there are enough levels for an error."""
        return len(self._levels) >= _LEVELS_COMBINED + (self._asked.exercise != "european")

    @property
    def next_work(self) -> float:
        return level.work(self._asked, self.plan, self._next)

    def refine(self) -> None:
        one = level.Level(self._asked, self.plan, self._next)
        table = self._solve(one, self._asked.model)
        self._levels.append(self._next)
        self._tables = [*self._tables[1 - _LEVELS_COMBINED :], table]
        self._next = self._next * 3 // 2 if self._next.bit_count() == 1 else self._next * 4 // 3
        levels = self._levels[-_LEVELS_COMBINED:]
        self._limits.append(extrapolate(levels, [table[:, 1:, VALUE] for table in self._tables]))
        if self.started:
            gap = self._gap() + one.overlooked(self._points[:, 1])
            rounding = (
                1e-15 * self._levels[-1] * np.maximum(self._asked.size, np.abs(table[:, 1, VALUE]))
            )
            self.error, tol = gap + rounding + self.plan.truncation, self._asked.tol
            self.error[self._certain] = 0
            self.done = bool(((self.error <= tol) | (gap <= np.maximum(tol / 2, rounding))).all())

    def table(self) -> Array:
        """The extrapolated results, with a row for each spot."""
        table = self._combine(self._levels[-_LEVELS_COMBINED:], self._tables)
        table[:, ERROR] = self.error
        return table

    def values(self, models: Sequence[KouModel]) -> Array:
        """The values (models, spots) under slightly different models, on the very same levels."""
        # A bump hardly moves an American's boundary, so a level's slope is rough. Combining only
        # two levels, a doubling apart, amplifies that least.
        chosen = self._levels[-_LEVELS_COMBINED :: 1 + (self._asked.exercise == "american")]
        levels = [level.Level(self._asked, self.plan, n) for n in chosen]
        tables = (self._combine(chosen, [self._solve(one, m) for one in levels]) for m in models)
        return np.array([table[:, VALUE] for table in tables])

    def _solve(self, one: level.Level, model: KouModel) -> Array:
        return one.solve(model, self._points.reshape(-1, 2)).reshape(*self._points.shape[:2], -1)

    def _gap(self) -> Array:
        """The error of the last limit, from how it differs from what came before."""
        before, previous, limit = self._limits[-3:]
        coarse, fine = (table[:, 1:, VALUE] for table in self._tables[-2:])
        simpler = extrapolate(self._levels[-2:], [coarse, fine])
        last, earlier, raw, order = np.abs(
            [limit - previous, limit - before, fine - coarse, limit - simpler]
        ).max(axis=2)
        # Limits that move nearly as much as the levels themselves show an error that falls more
        # slowly than h². The way from two levels back then tells more, as it does with exercise.
        of_last, of_earlier, of_raw = _caution(self._asked)
        earlier *= np.where(last > raw / 4, 1.25, of_earlier)
        gap: Array = np.max([of_last * last, order / 2, earlier, of_raw * raw], axis=0)
        return gap

    def _combine(self, levels: list[int], tables: list[Array]) -> Array:
        asked = self._asked
        readings = extrapolate(levels, tables)
        table = readings[:, 0]
        table[:, [VALUE, quote.THETA]] = readings[:, 1, [VALUE, quote.THETA]]
        self._drop_rounding(table)
        back = asked.spots - self._centres
        table[:, 1:3] += back[:, :1] * table[:, 3:5] + back[:, 1:] * table[:, 4:6]
        if self._today:
            payoff = payoffs.evaluate(asked.payoff, *asked.spots.T)
            now = (table[:, VALUE] <= payoff) | self._certain
            if asked.exercise == "american":
                now |= tables[-1][:, 1, VALUE] <= payoff + 1e-12 * asked.size
            now &= (payoff != 0) | (table[:, VALUE] < -self.error)
            table[now] = quote.of_payoff(asked.payoff, asked.spots[now])
        return table

    def _drop_rounding(self, table: Array) -> None:
        """Set to zero the Greeks that rounding alone would explain, as on a very narrow axis."""
        steps = [axis.width * axis.span / self._levels[-1] or 1.0 for axis in self.plan.axes]
        inverse = 1 / (self._centres * steps)
        noise = 1e-13 * (
            np.abs(table[:, :1]) + np.abs(table[:, 1:3] * self._centres).sum(axis=1, keepdims=True)
        )
        bound = noise * np.hstack([inverse, inverse[:, :1] * inverse, inverse[:, 1:] ** 2])
        table[:, 1:6][np.abs(table[:, 1:6]) < bound] = 0
