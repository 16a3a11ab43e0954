"""The forward equation of one asset's calls, in their strike K and their maturity.

With D = K d/dK, the local volatility v, and the drift b of the price between its jumps, it is

    dC/dT = v² K² C'' / 2 - b D C - q C + Σ rate (M C - C).

Each side of each law of jumps gives one term of the sum. For upward jumps, M is the mean over the
log strikes below K, with the exponential weight of rate eta_up - 1. For downward jumps it is that
over those above, with the rate eta_down + 1. The `rate` is the intensity of such jumps when the
asset is the numeraire. On an ex-date, C(K) becomes C(K + cash).
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kouext import _kernels
from kouext._checks import ROUNDING, Array
from kouext.dynamics import DOWN, UP, CompoundPoisson
from kouext.forward.strikes import Strikes
from kouext.leverage import Row
from kouext.lowering import LevyQuadrature, dynamics_of, stops
from kouext.model import KouModel

ORDER = 4  # This is the order of the time steps, and that of the tables of `Strikes`.


class Period(NamedTuple):
    """A time in which the equation is constant."""

    start: float
    end: float
    sigma: float
    row: Row | None
    drift: float
    rate: float
    dividend_yield: float
    jumps: dict[tuple[int, float], float]  # The rate for each side and decay of M.
    cash: float  # This dividend is paid at the end.

    @property
    def length(self) -> float:
        return self.end - self.start

    def volatility(self, prices: Array) -> Array:
        return self.sigma * (self.row(prices) if self.row else np.ones_like(prices))


def periods(model: KouModel, asset: int, maturities: Iterable[float]) -> list[Period]:
    """The periods up to the last of these positive maturities. Each of those ends one."""
    ends, assets = sorted(set(maturities)), (asset == 0, asset == 1)
    paid: dict[float, float] = defaultdict(float)
    for time, cash in model.dividends[asset]:
        if cash and ROUNDING < time <= ends[-1] + ROUNDING:
            # A dividend at a maturity counts, also if rounding has put it just after.
            paid[min(time, ends[np.searchsorted(ends, time - ROUNDING)])] += cash
    found = []
    for start, end in itertools.pairwise(
        sorted({0, *ends, *paid, *stops(model, ends[-1], assets)})
    ):
        now = dynamics_of(model, start, start, LevyQuadrature(assets))
        jumps: dict[tuple[int, float], float] = defaultdict(float)
        for source in now.sources:
            assert isinstance(source, CompoundPoisson)  # One asset's jumps are never coupled.
            if law := source.laws[asset]:
                intensity, tilted = source.intensity * (1 + law.kappa), law.tilted()
                jumps[UP, tilted.eta_up] += intensity * tilted.p_up
                jumps[DOWN, tilted.eta_down] += intensity * (1 - tilted.p_up)
        terms = now.sigma[asset], now.leverage[asset], now.drifts[asset], now.rate
        acting = {side: rate for side, rate in jumps.items() if rate > 0}
        found.append(Period(start, end, *terms, now.yields[asset], acting, paid.get(end, 0.0)))
    return found


class Generator:
    """The right-hand side of the equation in one period, with this volatility at each node."""

    def __init__(self, period: Period, strikes: Strikes, volatility: Array) -> None:
        self._diffusion = volatility[:, None] ** 2 * strikes.curvature
        self._bands = self._diffusion / 2 - period.drift * strikes.slope
        self._bands[:, 2] -= period.dividend_yield
        self._jumps = (
            np.array([*period.jumps.values()], float),
            np.array([side for side, _ in period.jumps], np.intc),
            np.reshape([strikes.mean(x) for _, x in period.jumps], (-1, len(volatility), 5)),
        )

    def __call__(self, fields: Array) -> Array:
        around = np.lib.stride_tricks.sliding_window_view(np.pad(fields, ((2, 2), (0, 0))), 5, 0)
        local: Array = np.einsum("nmk,nk->nm", around, self._bands)
        return local + _kernels.dupire.jumps(*self._jumps, np.ascontiguousarray(fields))

    def march(
        self,
        fields: Array,
        length: float,
        steps: int,
        order: int = ORDER,
        basis: Array | None = None,
    ) -> Array:
        """The fields after this time.

        With a `basis`, the last fields are the derivatives of the first in parameters of the log
        of the volatility, whose own derivatives at the nodes are the columns of `basis`.
        """
        terms = self._bands, *self._jumps, fields, length, steps, order
        if basis is None:
            return _kernels.dupire.march(*terms)
        return _kernels.dupire.march(*terms, self._diffusion, basis)


def calls(
    schedule: list[Period], steps: Iterable[int], strikes: Strikes, spot: float
) -> Iterator[tuple[float, float, Array]]:
    """The end of each period, its discount factor, and the calls' value, delta, gamma and theta.

    The equation does not depend on the spot or on today's date. So the Greeks solve it too, each
    from the same derivative of the payoff.
    """
    fields, discount = strikes.payoffs(), 1.0
    for period, count in zip(schedule, steps, strict=True):
        generator = Generator(period, strikes, period.volatility(spot * strikes.nodes))
        if not period.start:
            fields = np.hstack([fields, -generator(fields[:, :1])])
        fields = generator.march(fields, period.length, count)
        if period.cash:
            fields = strikes.read(fields, np.log(strikes.nodes + period.cash / spot))
        discount *= math.exp(-period.rate * period.length)
        yield period.end, discount, fields
