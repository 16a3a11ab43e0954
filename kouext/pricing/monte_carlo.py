"""Prices by exact simulation of the terminal prices.

Let R1 and R2 be the prices at maturity over their forwards. A path is drawn with cash, asset 1 or
asset 2 as numeraire, each as likely, and weighted by w = 3 / (1 + R1 + R2). A weighted payoff that
grows at most linearly is then bounded, however heavy the tails, so its standard error can be
trusted. w (R1 - 1) and w (R2 - 1) have mean zero and serve as control variates, which takes every
parity into account.
"""

import math

import numpy as np

from kouext import payoffs
from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.fourier.moments import real_exponent
from kouext.pricing.quote import COLUMNS, ERROR, VALUE
from kouext.pricing.request import Request

_PILOT, _BATCH = 2**12, 2**14  # Paths.
_BUDGET = 1_400_000_000  # Values of the payoff, or work that costs as much: about 30 s.
_UNSEEN = 6  # n paths miss an event of chance 6 / n as rarely as a mean is three errors off.
_LOWEST, _HIGHEST = -300, 100  # For log R, so that prices and their products stay finite.


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot and no Greeks."""
    model, maturity, rng = asked.model, asked.maturity, np.random.default_rng(asked.seed)
    with np.errstate(over="ignore", invalid="ignore"):  # `price` refuses what is not finite.
        forwards = asked.spots * np.exp((model.rate - np.array(model.dividend_yield)) * maturity)
        scales = asked.size * np.exp(-model.rate * maturity)

        def sample(k: int, returns: Array) -> Array:
            return payoffs.evaluate(asked.payoff, *forwards[k, :, None] * returns) / asked.size[k]

        # Paths of their own fit the controls, so that the fit adds no bias.
        returns, weights, controls = _paths(model, maturity, _PILOT, rng)
        fit = np.linalg.solve(controls @ controls.T + 1e-10 * np.eye(3), controls)
        slopes = np.array([fit @ (weights * sample(k, returns)) for k in range(len(forwards))])

        tails = _Tails(asked)
        path_cost = 2 + sum(2 + int(8 * min(j.intensity * maturity, 2)) for j in model.jumps)
        table = np.full((len(forwards), COLUMNS), np.nan)
        sums, squares = np.zeros((2, len(forwards)))
        active, n, work = list(range(len(forwards))), 0, 0
        while active and work < _BUDGET:
            returns, weights, controls = _paths(model, maturity, _BATCH, rng)
            n, work = n + _BATCH, work + _BATCH * (path_cost + len(active))
            for k in active:
                residuals = weights * sample(k, returns) - slopes[k] @ controls
                sums[k] += residuals.sum()
                squares[k] += residuals @ residuals
                deviation = math.sqrt(max(squares[k] - sums[k] ** 2 / n, 0) / (n * (n - 1)))
                table[k, VALUE] = scales[k] * (slopes[k, 0] + sums[k] / n)
                table[k, ERROR] = 3 * deviation * scales[k]
                if table[k, ERROR] <= asked.tol[k] or work >= _BUDGET:
                    unseen = tails.unseen(forwards[k], asked.size[k], n)
                    table[k, ERROR] = scales[k] * math.hypot(3 * deviation, unseen)
            active = [k for k in active if table[k, ERROR] > asked.tol[k]]
    return table


def _paths(
    model: KouModel, maturity: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The returns R (2, count), the weights, and 1 with the two controls (3, count)."""
    counts = zip((None, 0, 1), rng.multinomial(count, [1 / 3] * 3), strict=True)
    logs = np.hstack([_log_returns(model, maturity, numeraire, n, rng) for numeraire, n in counts])
    # Far out only the ratio of the prices still matters, so both are moved back together.
    top = logs.max(axis=0)
    returns = np.exp(np.maximum(logs - top + top.clip(_LOWEST, _HIGHEST), 2 * _LOWEST))
    weights = 3 / (1 + returns.sum(axis=0))
    return returns, weights, np.vstack([np.ones(count), weights * (returns - 1)])


def _log_returns(
    model: KouModel, maturity: float, numeraire: int | None, count: int, rng: np.random.Generator
) -> Array:
    """Draws of log R, (2, count). Under an asset's measure the model is again Kou's."""
    (sigma1, sigma2), rho = model.sigma, model.rho
    root = np.array([[sigma1, 0], [rho * sigma2, math.sqrt(1 - rho * rho) * sigma2]])
    drift = -np.square(model.sigma) / 2 - [model._compensator(k) for k in (0, 1)]
    if numeraire is not None:
        drift += root @ root[numeraire]
    logs: Array = math.sqrt(maturity) * root @ rng.standard_normal((2, count))
    logs += maturity * drift[:, None]
    for jumps in model.jumps:
        tilted = None if numeraire is None else jumps.laws[numeraire]
        expected = jumps.intensity * maturity * (1 + tilted.kappa if tilted else 1)
        # NumPy has a limit, which is met if eta_up is all but 1.
        rings = rng.poisson(min(expected, 1e18), count)
        hit = np.flatnonzero(rings)
        rings = rings[hit]
        for k, law in enumerate(jumps.laws):
            if law:
                tilt = int(k == numeraire)
                eta_up, eta_down = law.eta_up - tilt, law.eta_down + tilt
                up, down = law.p_up * law.eta_up / eta_up, (1 - law.p_up) * law.eta_down / eta_down
                ups = rng.binomial(rings, up / (up + down))
                # A sum of exponentials is one Gamma variate.
                logs[k, hit] += rng.gamma(ups) / eta_up - rng.gamma(rings - ups) / eta_down
    return logs


class _Tails:
    """What outcomes too rare for the paths may be worth, from the payoff on a wide mesh."""

    def __init__(self, asked: Request) -> None:
        steps = np.geomspace(0.1, _HIGHEST, 16)
        logs = np.concatenate([[_LOWEST], -steps, [0], steps])
        self._payoff, self._returns = asked.payoff, np.exp(logs)
        self._weights = 3 / (1 + self._returns[:, None] + self._returns)
        self._chances = np.ones_like(self._weights)
        self._function = not isinstance(asked.payoff, payoffs._Option)
        if self._function:
            # It may outgrow the weights. Chernoff's bound tells whether the tails reach that far.
            model, powers = asked.model, np.geomspace(0.5, 200, 32)
            z = np.concatenate([-powers[::3], [0], powers])
            carry = model.rate - np.array(model.dividend_yield)
            growth = real_exponent(model, z[:, None], z) - carry[0] * z[:, None] - carry[1] * z
            tilts = np.outer(logs, z)
            inner = (asked.maturity * growth - tilts[:, None, :]).min(axis=2)
            self._chances = np.exp((inner - tilts[:, None, :]).min(axis=2))

    def unseen(self, forward: Array, size: float, paths: int) -> float:
        """As a share of `size`."""
        s1, s2 = forward[0] * self._returns[:, None], forward[1] * self._returns
        values = np.abs(payoffs.evaluate(self._payoff, s1, s2, finite=False)) / size
        values = np.minimum(np.nan_to_num(values), 1e200)  # Huge, but the error stays finite.
        worth = (values * np.minimum(self._chances, _UNSEEN * self._weights / paths)).max()
        # A function may also pay between the points of the mesh.
        return max(float(worth), self._function * _UNSEEN / paths)
