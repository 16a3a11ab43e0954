"""Prices by exact simulation.

Let R1 and R2 be the prices at maturity over their forwards. A path is drawn with cash, asset 1 or
asset 2 as numeraire, each as likely, and weighted by w = 3 / (1 + R1 + R2). A weighted payoff that
grows at most linearly is then bounded, however heavy the tails, so its standard error can be
trusted. w (R1 - 1) and w (R2 - 1) have mean zero and serve as control variates, which takes every
parity into account.
"""

import itertools
import math
from bisect import bisect_right
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.contracts import market
from kouext.contracts.timeline import roll_back
from kouext.dynamics import Dynamics
from kouext.engines.growth import check_finite
from kouext.engines.paths import Paths
from kouext.engines.request import Request
from kouext.engines.results import COLUMNS, ERROR, VALUE
from kouext.lowering import discount, dynamics_of

_NUMERAIRES = (None, 0, 1)
_PILOT, _BATCH = 2**12, 2**14  # These count paths. A batch is small enough to stay in the cache.
_BATCH_PRICES = 2**21  # This caps paths times dates, so memory does not grow with the dates.
_BUDGET = 1_400_000_000  # Work is counted in evaluations of the payoff. This is about 30 s.
# In that unit, these are the costs of drawing a diffusion step or a count, and one jump's sizes.
_DRAW, _SIZES = 2, 8
_DEVIATIONS = 3  # The reported `error` is this many standard errors.
_MISSED = 6  # n paths miss an event of chance 6 / n as rarely as a mean is three errors off.
_LOWEST, _HIGHEST = -300, 100  # Within these bounds on log R, prices and products stay finite.
_HUGE = 1e200  # It stands for an infinite payoff, so that the error stays finite.
_RIDGE = 1e-10  # It keeps the fit of the controls defined where they do not vary.


class _Batch(NamedTuple):
    growth: dict[float, Array]  # Each time has the prices over the spots, (2, paths).
    dividends: list[tuple[float, int, float]]  # Each is (time, asset, cash), in time order.
    weights: Array
    controls: Array  # Its three rows are 1 and the two control variates.


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot and no Greeks."""
    spot, size = asked.spots.max(axis=0).tolist(), float(asked.size.max())
    check_finite(asked.dynamics, asked.contract.payoff.growth(spot, size))
    rng, count = np.random.default_rng(asked.seed), len(asked.spots)
    with np.errstate(over="ignore", invalid="ignore"):  # `price` refuses what is not finite.
        # A separate pilot sample fits the control variates, so that the fit adds no bias.
        sampler = _Sampler(asked)
        pilot = sampler.draw(_PILOT, rng)
        gram = pilot.controls @ pilot.controls.T + _RIDGE * np.eye(len(pilot.controls))
        fit = np.linalg.solve(gram, pilot.controls)
        betas = np.array([fit @ _payments(asked, k, pilot) for k in range(count)])

        rare, path_cost = _Tails(asked), sampler.cost
        table = np.full((count, COLUMNS), np.nan)
        sums, squares = np.zeros((2, count))
        active, n, work = list(range(count)), 0, 0.0
        while active and work < _BUDGET:
            batch = sampler.draw(_BATCH, rng)
            n += len(batch.weights)
            work += len(batch.weights) * (path_cost + len(active) * len(sampler.times))
            for k in active:
                residuals = _payments(asked, k, batch) - betas[k] @ batch.controls
                sums[k] += residuals.sum()
                squares[k] += residuals @ residuals
                variance = max(squares[k] - sums[k] ** 2 / n, 0) / (n * (n - 1))
                error, (fitted_mean, *_) = _DEVIATIONS * math.sqrt(variance), betas[k]
                if error * asked.size[k] <= asked.tol[k] or work >= _BUDGET:
                    error = math.hypot(
                        error, rare.truncation_error(asked.spots[k], asked.size[k], n)
                    )
                table[k, VALUE] = asked.size[k] * (fitted_mean + sums[k] / n)
                table[k, ERROR] = asked.size[k] * error
            active = [k for k in active if table[k, ERROR] > asked.tol[k]]
    return table


class _Sampler:
    """Draws the prices at the times of a request's events."""

    def __init__(self, asked: Request) -> None:
        moments = (moment.time for leg in asked.legs for moment in leg.timeline.moments)
        self._dividends = [
            (paid.time, paid.asset, market.cash(asked.model, paid.asset, paid.places))
            for paid in market.ex_dividends(asked.model, asked.maturity)
        ]
        self.times = sorted({*moments, *(time for time, _, _ in self._dividends)} - {0})
        # Periods that are alike are drawn at once.
        self._alike: dict[tuple[Dynamics, float], list[int]] = defaultdict(list)
        carries = []
        for k, (start, end) in enumerate(itertools.pairwise([0, *self.times])):
            dynamics = dynamics_of(asked.model, start, end)
            self._alike[dynamics, float(f"{end - start:.10g}")].append(k)
            carries.append(np.multiply(end - start, dynamics.carries))
        self._forwards = np.exp(np.cumsum(carries, axis=0)).T[:, :, None]
        arrivals = (source.intensity * asked.maturity for source in asked.dynamics.sources)
        dates = len(self.times)
        self.cost = _DRAW * dates + sum((_DRAW + _SIZES) * min(n, dates) for n in arrivals)

    def draw(self, paths: int, rng: np.random.Generator) -> _Batch:
        paths = min(paths, _BATCH_PRICES // len(self.times))
        counts = zip(_NUMERAIRES, rng.multinomial(paths, [1 / 3] * 3), strict=True)
        logs = np.concatenate([self._logs(n, numeraire, rng) for numeraire, n in counts], axis=2)
        if not _LOWEST < logs.min() <= logs.max() < _HIGHEST:
            # Far out only the ratio of the prices still matters, so both are moved back together.
            top = logs.max(axis=0)
            logs = np.maximum(logs - top + top.clip(_LOWEST, _HIGHEST), 2 * _LOWEST)
        returns = np.exp(logs, out=logs)
        weights = 3 / (1 + returns[:, -1].sum(axis=0))
        controls = np.vstack([np.ones(paths), weights * (returns[:, -1] - 1)])
        returns *= self._forwards
        growth = dict(zip(self.times, returns.swapaxes(0, 1), strict=True))
        return _Batch(growth | {0: np.ones((2, paths))}, self._dividends, weights, controls)

    def _logs(self, paths: int, numeraire: int | None, rng: np.random.Generator) -> Array:
        """The logs of the prices over their forwards, (2, times, paths)."""
        steps = np.empty((2, len(self.times), paths))
        for (dynamics, length), places in self._alike.items():
            drawn = dynamics.draw(length, len(places) * paths, numeraire, rng)
            steps[:, places] = drawn.reshape(2, len(places), paths)
        return np.cumsum(steps, axis=1, out=steps)


def _payments(asked: Request, k: int, batch: _Batch) -> Array:
    """What each path from spot k pays, discounted and weighted, as a share of the size."""
    # Between two dividends, a price is the path's growth times one number.
    times, levels = [0.0], [asked.spots[k, :, None] + np.zeros(len(batch.weights))]
    for time, asset, cash in batch.dividends:
        level = levels[-1].copy()
        level[asset] = np.maximum(level[asset] - cash / batch.growth[time][asset], 0)
        times.append(time)
        levels.append(level)

    def prices(time: float) -> Array:
        return levels[bisect_right(times, time + ROUNDING) - 1] * batch.growth[time]

    engine = Paths(prices, partial(discount, asked.model))
    paid = sum(value for leg in asked.legs for value in roll_back(leg.timeline, engine).values())
    result: Array = batch.weights * paid / asked.size[k]
    return result


class _Tails:
    """What outcomes too rare for the paths may be worth, from the claims on a wide mesh."""

    def __init__(self, asked: Request) -> None:
        dynamics, maturity, self._claims = asked.dynamics, asked.maturity, asked.contract.claims
        steps = np.geomspace(0.1, _HIGHEST, 16)
        logs = np.concatenate([[_LOWEST], -steps, [0], steps])
        self._growth = np.exp(logs + maturity * np.array(dynamics.carries)[:, None])
        self._discount = np.exp(-dynamics.rate * maturity)
        self._weights = 3 / (1 + np.exp(logs[:, None]) + np.exp(logs))
        self._chances = np.ones_like(self._weights)
        self._sampled = not all(claim.exact for claim in self._claims)
        if self._sampled:
            # A function may outgrow the weights. Chernoff's bound says how likely that region is.
            powers, (carry1, carry2) = np.geomspace(0.5, 200, 32), dynamics.carries
            z = np.concatenate([-powers[::3], [0], powers])
            exponent = dynamics.real_exponent(z[:, None], z) - carry1 * z[:, None] - carry2 * z
            tilts = np.outer(logs, z)
            inner = (maturity * exponent - tilts[:, None, :]).min(axis=2)
            self._chances = np.exp((inner - tilts[:, None, :]).min(axis=2))

    def truncation_error(self, spot: Array, size: float, paths: int) -> float:
        """What so many paths may miss in the tails, as a share of `size`."""
        s1, s2 = spot[:, None] * self._growth
        values = np.sum([np.abs(x.at(s1[:, None], s2, finite=False)) for x in self._claims], axis=0)
        for claim in self._claims:  # A narrow peak counts at the next point towards the forward.
            *place, heights = claim.features.on_bumps
            middle = len(s1) // 2
            i, j = (s.searchsorted(x) for s, x in zip((s1, s2), place, strict=True))
            np.maximum.at(values, (i - (i > middle), j - (j > middle)), np.abs(heights))
        values = np.minimum(np.nan_to_num(values / size), _HUGE)
        worth = (values * np.minimum(self._chances, _MISSED * self._weights / paths)).max()
        # A function may also pay between the points of the mesh.
        return float(self._discount * max(worth, self._sampled * _MISSED / paths))
