"""One member of a plan's family of solves."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels, exercise, payoffs
from kouext._checks import Array
from kouext.grid import Grid
from kouext.model import KouModel
from kouext.operators import System, fields
from kouext.operators.system import assemble
from kouext.pricing import quote, smoothing
from kouext.pricing.pide import bermudan, between
from kouext.pricing.pide.axis import UNIT
from kouext.pricing.pide.plan import Plan, convex
from kouext.pricing.request import Request
from kouext.schemes import MCS2, loop

_SCHEME = MCS2()


def work(asked: Request, plan: Plan, level: int) -> float:
    """The cost of a level, in nodes times steps of a European option with one `Jumps`."""
    nodes = math.prod(level if axis.span else UNIT for axis in plan.axes)
    steps = sum(count for _, count in plan.stretches) * level // UNIT
    built_in, moving = isinstance(asked.payoff, payoffs._Option), any(plan.motion)
    step, smoothings = 0.75 + 0.25 * len(asked.model.jumps) + 0.5 * abs(plan.diagonal), 1
    extra = 0
    if asked.exercise == "american":
        step = 2 * step + moving * (3 if built_in else 10)
    elif asked.exercise != "european":
        smoothings, extra = 1 + moving * len(asked.exercise), 5 * len(asked.exercise)
    return (nodes + 5000) * (steps * step + extra + smoothings * (5 if built_in else 300))


class Level:
    """The grid of one level and the smoothed payoff on it. It can be solved for several models."""

    def __init__(self, asked: Request, plan: Plan, level: int) -> None:
        self._asked, self._plan = asked, plan
        self._stretches = [(length, steps * level // UNIT) for length, steps in plan.stretches]
        self._grid = Grid(*(axis.nodes(level) for axis in plan.axes))
        self._payoff = asked.payoff
        if not isinstance(asked.payoff, payoffs._Option):
            self._payoff = _finite_at_zero(asked.payoff, self._grid)
        self._start = self._smoothed(0.0)
        if asked.exercise == "american":
            self._still = self._exact(0.0)
            np.maximum(self._start, self._still, out=self._start)

    def overlooked(self, points: Array) -> Array:
        """A bound at each point on the error from what the last solve missed between its nodes."""
        payoff, plan, nodes = self._payoff, self._plan, [self._grid.s1, self._grid.s2]
        built_in = isinstance(payoff, payoffs._Option)
        total = 0.0 if built_in else between.spikes(payoff, plan.axes, nodes, plan.size)
        if self._asked.exercise == "american" and not convex(payoff):
            to_prices = [math.exp(-rate * self._asked.maturity) for rate in plan.motion]
            total += between.ridges(payoff, plan.axes, nodes, to_prices, self._values)
        if self._asked.exercise == "american" and any(plan.motion):
            total += between.moments(self._discounted_at_centre, self._stretches)
        if self._asked.exercise == "american":  # Its boundary is always rough, but levels see that.
            return np.full(len(points), total)
        weight = 1 if convex(payoff) else 4  # Smoothing hides more of a step than of a kink.
        return total + weight * self._discount * between.kinks(nodes, self._values, points)

    def _discounted_at_centre(self, times: Array) -> Array:
        pairs = zip(self._plan.axes, self._plan.motion, strict=True)
        prices = (axis.centre * np.exp(-rate * times) for axis, rate in pairs)
        discount = np.exp(self._asked.model.rate * (times - self._asked.maturity))
        return discount * payoffs.evaluate(self._payoff, *prices)

    def solve(self, model: KouModel, points: Array) -> Array:
        """The table of results at points, which are in the axes' moving prices. ERROR is 0."""
        asked, plan, grid = self._asked, self._plan, self._grid
        drift = [model._drift(k) - plan.motion[k] for k in (0, 1)]
        # Without an obstacle, discounting can wait until the end, where it is exact.
        deferred = model.rate if asked.exercise == "european" else 0.0
        reaction, threads = deferred - model.rate, asked.threads
        system = System(
            *assemble(model, grid, drift, reaction, threads, precise=True, diagonal=plan.diagonal)
        )
        condition = self._condition(system.axis1._threads)
        self._values = values = loop.advance(
            system, self._start, self._stretches, _SCHEME, condition
        )

        table = np.zeros((len(points), quote.COLUMNS))
        table[:, :6] = self._read(values, points)
        change = system.full.apply(values, out=fields.empty(grid.shape))
        if isinstance(condition, exercise.American) and not any(plan.motion):
            change[condition.multiplier > 0] = 0  # Time does not touch what is exercised.
        change = self._read(change, points)[:, 0]
        carried = (points * table[:, quote.DELTA1 : quote.DELTA2 + 1]) @ plan.motion
        table[:, quote.THETA] = deferred * table[:, quote.VALUE] - change - carried
        a, b = (math.exp(rate * asked.maturity) for rate in plan.motion)
        self._discount = math.exp(-deferred * asked.maturity)
        table *= self._discount * np.array([1, a, b, a * a, a * b, b * b, 1, 0])
        return table

    def _read(self, values: Array, points: Array) -> Array:
        """Values and their derivatives at points, from nodes on each point's side of a kink."""
        count = 5 if self._asked.exercise == "american" else 7  # An American's gamma jumps.
        s1, s2 = self._grid.s1, self._grid.s2
        table = _kernels.lagrange.interpolate(s1, s2, values, points, count)
        if self._plan.kinks != [None, None]:
            sides = map(_sides, (s1, s2), self._plan.kinks, points.T)
            for (rows, first), (columns, second) in itertools.product(*sides):
                both = first & second
                table[both] = _kernels.lagrange.interpolate(
                    s1[rows], s2[columns], values[rows, columns], points[both], count
                )
        return table

    def _prices(self, time: float) -> tuple[Array, Array]:
        first, second = (math.exp(-rate * time) for rate in self._plan.motion)
        return first * self._grid.s1, second * self._grid.s2

    def _exact(self, time: float) -> Array:
        return smoothing.point_values(self._payoff, *self._prices(time))

    def _smoothed(self, time: float) -> Array:
        # Few cells hold a kink, and their errors have either sign.
        size, rtol = self._plan.size, min(max(3 * self._plan.tol / self._plan.size, 1e-9), 1e-4)
        if not self._asked.spots.all():  # A delta at zero is a very small difference of values.
            rtol = 1e-9
        return smoothing.hat_means(self._payoff, *self._prices(time), size, rtol)

    def _condition(self, threads: int) -> loop.Condition | None:
        asked, shape, moving = self._asked, self._grid.shape, any(self._plan.motion)
        if asked.exercise == "european":
            return None
        if isinstance(asked.exercise, str):
            return exercise.American(
                self._exact if moving else lambda _: self._still, shape, threads
            )
        times = [asked.maturity - time for time in reversed(asked.exercise)]
        digital = isinstance(asked.payoff, payoffs._Option) and asked.payoff._digital
        kind = bermudan.Digital if digital else bermudan.Continuous
        return kind(self._smoothed if moving else lambda _: self._start, shape, threads, times)


def _sides(s: Array, kink: float | None, x: Array) -> list[tuple[slice, NDArray[np.bool_]]]:
    """The nodes for each side of a kink, and which of the prices x lie there."""
    if kink is None or not s[3] < kink < s[-3]:
        return [(slice(None), np.ones(len(x), bool))]
    k = int(np.abs(s - kink).argmin())
    # The first node given to the interpolation serves only the cell above it.
    return [(slice(k + 1), x < s[k]), (slice(k - 1, None), x >= s[k])]


def _finite_at_zero(payoff: payoffs.Payoff, grid: Grid) -> payoffs.Payoff:
    """Hold a function such as s1 / s2 constant below the first positive node, if it needs that."""
    s1, s2 = grid.s1, grid.s2
    edges = (
        payoffs.evaluate(payoff, *at, finite=False) for at in ((0, s2[1:]), (s1[1:], 0), (0, 0))
    )
    first, second, origin = (not np.isfinite(edge).all() for edge in edges)
    if not (first or second or origin):
        return payoff
    low1, low2 = s1[1] * first, s2[1] * second

    def held(x1: Array, x2: Array) -> Array:
        x1, x2 = np.maximum(x1, low1), np.maximum(x2, low2)
        return payoffs.evaluate(payoff, x1, np.where(x1 + x2 > 0, x2, s2[1]), finite=False)

    return held
