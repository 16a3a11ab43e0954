"""Solves the forward equation on finer and finer levels, until every option meets its tolerance."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.engines.results import COLUMNS, DELTA1, DELTA2, ERROR, GAMMA11, GAMMA22, THETA, VALUE
from kouext.forward.equation import ORDER, calls, periods
from kouext.forward.scales import SPAN, STEP, scales
from kouext.forward.strikes import Strikes
from kouext.model import KouModel

Mask = NDArray[np.bool_]

_LEVELS = 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192
_FOR_GREEKS = 32  # The Greeks alone drive the refinement no further than this level.
_BUDGET = 3e7  # A level has at most so many nodes times steps, which take about ten seconds.
_FARTHEST = 8.0  # Strikes lie within this distance of the spot in log price, far from the ends.
# The change between two levels passes through zero at some strikes. So an option's error is judged
# by the largest change at these distances from its strike, in u.
_PROBE_STEP, _PROBES = 0.1, np.arange(-3, 5)
# The error is the larger of these multiples of the last change and of the one before. They are
# generous, since the ends of a row of leverage leave an irregular error of third order.
_OF_LAST, _OF_EARLIER = 2.0, 0.8
_ROUNDING, _OF_DIGITAL = 1e-11, 3e-10  # Rounding leaves these shares of the size.
_DEPTH = 20  # Once so many jumps are expected, nothing is left of the payoff's kink.
_FLAT = 1e-6  # A cell may skip two knots if the log of the leverage changes less between them.


class Options(NamedTuple):
    """European options on one unit of an asset, as arrays with an entry for each."""

    sign: Array  # It is 1 for a call, and -1 for a put.
    digital: Mask
    strike: Array
    maturity: Array


def evaluate(
    model: KouModel,
    asset: int,
    spot: float,
    options: Options,
    tol: Array,
    missed: Callable[[Array, Array], Mask],
) -> Array:
    """The table of results. An option that the equation cannot serve has an infinite error.

    ``missed(table, bounds)`` says which Greeks are not known well enough. They become NaN.
    """
    table, bounds = np.zeros((2, len(tol), COLUMNS))
    bounds[:, VALUE] = np.inf
    low, high = spot * math.exp(-_FARTHEST), spot * math.exp(_FARTHEST)
    left = (options.maturity > 0) & (options.strike > low) & (options.strike < high)
    left &= 1e-100 < spot < 1e100
    columns = np.array([VALUE, (DELTA1, DELTA2)[asset], (GAMMA11, GAMMA22)[asset], THETA])
    while left.any():
        rows = np.flatnonzero(left & (options.maturity <= SPAN * options.maturity[left].min()))
        left[rows], cells = False, np.ix_(rows, columns)
        ladder = _Ladder(model, asset, spot, Options._make(x[rows] for x in options))
        for level in ladder.levels():
            if found := ladder.climb(level):
                table[cells], bounds[cells] = found
                known = level >= _FOR_GREEKS or not missed(table, bounds)[rows].any()
                if known and (bounds[rows, VALUE] <= tol[rows]).all():
                    break
    table[missed(table, bounds)] = np.nan
    table[:, VALUE] = np.maximum(table[:, VALUE], 0)
    table[:, ERROR] = np.where(np.isnan(bounds[:, VALUE]), np.inf, bounds[:, VALUE])
    return table


class _Ladder:
    """The levels of options that share an axis."""

    def __init__(self, model: KouModel, asset: int, spot: float, options: Options) -> None:
        self._spot, self._options = spot, options
        self._periods = periods(model, asset, options.maturity.tolist())
        self._deviations, self._width, self._efforts = scales(
            self._periods, spot, options.maturity.min()
        )

        self._logs = np.log(options.strike / spot)
        places = np.floor(np.arcsinh(self._logs / self._width) / _PROBE_STEP)
        self._groups: dict[float, list[tuple[NDArray[np.intp], bool, Array, NDArray[np.intp]]]] = {}
        order = np.lexsort((options.digital, options.maturity))
        breaks = (np.diff(options.maturity[order]) != 0) | np.diff(options.digital[order])
        for rows in np.split(order, np.flatnonzero(breaks) + 1):
            probes, which = np.unique(places[rows, None] + _PROBES, return_inverse=True)
            logs = np.r_[self._logs[rows], self._width * np.sinh(_PROBE_STEP * probes)]
            near = np.column_stack([np.arange(len(rows)), len(rows) + which.reshape(len(rows), -1)])
            group = rows, bool(options.digital[rows[0]]), logs, near
            self._groups.setdefault(options.maturity[rows[0]], []).append(group)
        self._last: tuple[int, list[Array]] | None = None
        self._changes: Array | None = None

    def levels(self) -> list[int]:
        """Those within the budget, from two before the first that sees every knot and the kink."""
        widest, travelled, jumps = math.inf, 0.0, 0.0
        for period, deviation in zip(self._periods, self._deviations, strict=True):
            travelled += period.drift * period.length
            jumps += sum(period.jumps.values()) * period.length
            if jumps < _DEPTH:
                widest = min(widest, deviation / math.hypot(self._width, travelled))
        for row in {period.row for period in self._periods if period.row}:
            knots, changes = row.intervals()
            gaps = np.diff(np.arcsinh((knots - math.log(self._spot)) / self._width))
            widest = min(widest, gaps[changes > _FLAT].min(initial=math.inf))
        first = max(sum(STEP / level > widest / 2 for level in _LEVELS) - 2, 0)
        work = len(Strikes(self._width, STEP).nodes) * sum(self._efforts)
        work *= max(1, max(len(period.jumps) for period in self._periods) / 2)
        levels = [level for level in _LEVELS[first:] if work * level**2 <= _BUDGET]
        return levels if len(levels) > 2 else []

    def climb(self, level: int) -> tuple[Array, Array] | None:
        """From the third level on: value, delta, gamma and theta, and bounds on their errors."""
        with np.errstate(all="ignore"):
            readings = self._solve(level)
        last, self._last = self._last, (level, readings)
        if last is None:
            return None
        gain = (level / last[0]) ** ORDER - 1
        limits, changes = np.empty((2, len(self._logs), 4))
        groups = (group for time in sorted(self._groups) for group in self._groups[time])
        for (rows, _, _, near), fine, coarse in zip(groups, readings, last[1], strict=True):
            own = (fine + (fine - coarse) / gain)[: len(rows)]
            limits[rows] = np.where(self._options.sign[rows, None] > 0, own[:, 0], own[:, 1])
            change = np.abs(fine - coarse)[near].max(axis=1)
            changes[rows] = np.where(self._options.sign[rows, None] > 0, change[:, 0], change[:, 1])
        earlier, self._changes = self._changes, changes
        if earlier is None:
            return None
        bounds = np.maximum(_OF_LAST * changes, _OF_EARLIER * earlier)
        digital, strike = self._options.digital[:, None], np.exp(self._logs[:, None])
        bounds += np.where(digital, _OF_DIGITAL / strike.clip(max=1), _ROUNDING * strike.clip(1))
        units = np.where(digital, 1, self._spot) / self._spot ** np.array([0, 1, 2, 0])
        return limits * units, bounds * units

    def _solve(self, level: int) -> list[Array]:
        """For each group, an array (strikes, call or put, 4) in units of the spot."""
        strikes, readings = Strikes(self._width, STEP / level), []
        steps = [round(effort * level) for effort in self._efforts]
        for time, discount, fields in calls(self._periods, steps, strikes, self._spot):
            cash = discount * np.array([1, 0, 0, self._periods[0].rate])
            for _, digital, logs, _ in self._groups.get(time, ()):
                if digital:
                    call = -strikes.read(fields, logs, slopes=True)
                    put = cash - call
                else:  # The call at the lowest node is worth the asset itself.
                    call = strikes.read(fields, logs)
                    put = call - fields[0] + np.exp(logs)[:, None] * cash
                readings.append(np.stack([call, put], axis=1))
        return readings
