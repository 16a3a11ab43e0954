"""The best leverage for one asset under given jumps, and how it follows the quotes.

The unknowns are the logs of the leverage's values. A quote's error z is its difference in implied
volatility over how far it is trusted. The objective is the sum of three parts:

- 8 (√(1 + z²/4) − 1), which is z² for a small error and grows only linearly for a large one. It is
  averaged within each expiry, so that an expiry with many strikes does not drown the others;
- the penalty for `roughness`;
- a steep penalty on a local volatility beyond the range in which the PIDE is quick.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kouext._checks import Array
from kouext.calibration.local.knots import roughness, sigmas_of_rows, with_logs
from kouext.calibration.local.surface import Surface
from kouext.calibration.quotes import LEAST_DOUBT
from kouext.calibration.search import LEAST_OUTLIER
from kouext.forward.derivatives import Block, Solver
from kouext.leverage import LEAST, MOST, Leverage
from kouext.model import KouModel

_TYPICAL = 3  # A quote without a spread is trusted to this many times the median error.
# The local volatility is held between these, or between these multiples of the market's lowest and
# highest volatilities at the money if that range is wider. The penalty has the last as its weight.
_RANGE, _OF_MARKET, _STIFFNESS = (0.05, 2.5), (1 / 3, 3), 100
# These are the level and the order of the forward solves. A search needs only rough derivatives.
_FOR_PRICES, _FOR_STEPS, _FOR_RISK = (6, 4), (3, 2), (5, 3)
_GAIN, _LEAST_GAIN = 3e-3, 1e-6  # A search ends once a step gains no more than this share, or this.
_MOST_STEPS, _MOST_ROUNDS, _LONGEST_STEP = 40, 6, 1.0
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-6, 1e3
_GROUP = 6  # The Gauss-Newton matrix takes so many expiries in one product.


class Solution(NamedTuple):
    leverage: Leverage
    residuals: Array
    weights: Array  # Those of the least-squares fit that follows the quotes alike. Outliers have 0.
    misfit: float  # It is the mean loss of the quotes, outliers too, at their least doubts.
    converged: bool


class Response(NamedTuple):
    """The derivatives of a fitted leverage's values in the quoted volatilities.

    The objective's gradient stays 0 as the quotes move. So they are H⁻¹ Jᵀ W², with the Jacobian J
    of the errors, their weights W, and the Gauss-Newton matrix H.
    """

    blocks: list[Block]
    pulls: Array  # These turn the derivatives of the time values into W² J.
    factors: Any  # They are those of H, by Cholesky.
    values: Array

    def risk(self, sensitivities: Array) -> Array:
        """From a trade's derivatives in the values to those in each quoted volatility."""
        moves = cho_solve(self.factors, self.values * sensitivities)
        risk = np.zeros(len(self.pulls))
        for own, reading, fields in self.blocks:
            risk[own] = self.pulls[own] * (reading @ (fields @ moves[: fields.shape[1]]))
        return risk

    def shifts(self) -> Array:
        """The derivatives of the values in all volatilities of a maturity, (maturities, values)."""
        pulls = np.zeros((len(self.blocks), len(self.values)))
        for row, (own, reading, fields) in zip(pulls, self.blocks, strict=True):
            row[: fields.shape[1]] = self.pulls[own] @ reading @ fields
        moves: Array = self.values * cho_solve(self.factors, pulls.T).T
        return moves


class _Point(NamedTuple):
    logs: Array
    time_values: Array
    errors: Array
    slopes: Array  # The derivatives of the errors in the time values.


class Objective:
    """The fit of one asset's leverage, from that of the model. All else in the model is held."""

    def __init__(self, model: KouModel, surface: Surface) -> None:
        self._model, self._surface = model, surface
        self._leverage = leverage = model.leverage[surface.asset]
        self._logs, self._roughness = np.log(np.concatenate(leverage.values)), roughness(leverage)
        sigmas = sigmas_of_rows(model.sigma[surface.asset], leverage.times)
        sigmas = np.repeat(sigmas, [*map(len, leverage.values)])
        central = surface.at_the_money
        low = min(_RANGE[0], _OF_MARKET[0] * central.min())
        high = max(_RANGE[1], _OF_MARKET[1] * central.max())
        self._low, self._high = np.log(low / sigmas), np.log(high / sigmas)
        self._shares = np.zeros(len(surface.weights))
        for options in surface.smiles:
            self._shares[options] = surface.weights[options] ** 2 / len(options)
        self._prices = self._solver(_FOR_PRICES)

    def solve(self, report: Callable[[float], None]) -> Solution:
        """Fits, then judges the quotes by the errors, and fits again until the verdicts stand."""
        surface, self._report = self._surface, report
        self._for_steps, self._damping = self._solver(_FOR_STEPS), _FIRST_DAMPING
        point, kept = self._evaluate(self._logs), surface.used
        doubts = self._doubts(point.errors * 0)
        for _ in range(_MOST_ROUNDS):
            shares = self._shares * kept
            point, converged = self._descend(point, shares, doubts)
            inliers, new = self._inliers(point.errors, kept), self._doubts(point.errors)
            if (inliers == kept).all() and np.allclose(new, doubts, rtol=0.1, atol=0):
                break
            kept, doubts = inliers, new
        z = point.errors / doubts
        weights = np.sqrt(shares / _stretch(z) ** 3) / doubts
        residuals = surface.residuals(point.time_values)
        losses = _loss(point.errors / self._doubts(0 * z))
        misfit = float(np.average(losses, weights=self._shares))
        leverage = with_logs(self._leverage, point.logs)
        return Solution(leverage, residuals, weights, misfit, converged)

    def response(self, weights: Array) -> "Response":
        """How the model's leverage follows the quotes, if it is a `Solution` with these weights."""
        _, slopes = self._surface.errors(self._prices.time_values(self._logs))
        blocks = self._solver(_FOR_RISK).derivatives(self._logs)
        matrix = self._matrix(blocks, (weights * slopes) ** 2, self._logs)
        matrix += _LEAST_DAMPING * np.eye(len(matrix))
        return Response(blocks, weights**2 * slopes, cho_factor(matrix), np.exp(self._logs))

    def _solver(self, accuracy: tuple[int, int]) -> Solver:
        own = self._surface
        return Solver(self._model, own.asset, own.spot, own.strike, own.maturity, *accuracy)

    def _evaluate(self, logs: Array) -> _Point:
        values = self._prices.time_values(logs)
        point = _Point(logs, values, *self._surface.errors(values))
        self._report(float(np.sqrt(np.mean(point.errors[self._surface.used] ** 2))))
        return point

    def _doubts(self, errors: Array) -> Array:
        """How far each quote is trusted, in volatility."""
        surface = self._surface
        doubts = np.hypot((surface.ask - surface.bid) / 2, LEAST_DOUBT)
        plain = np.isnan(doubts)
        typical = (
            np.median(np.abs(errors[plain & surface.used])) if plain[surface.used].any() else 0
        )
        return np.where(plain, max(LEAST_DOUBT, _TYPICAL * typical), doubts)

    def _inliers(self, errors: Array, kept: np.ndarray) -> np.ndarray:
        """An outlier drags its neighbours along, so only the worst of an expiry go at one time."""
        surface = self._surface
        sizes = np.where(surface.inside(errors), 0, np.abs(errors))
        inliers = surface.used & (sizes <= LEAST_OUTLIER)
        for options in surface.smiles:
            own = options[kept[options]]
            inliers[own] |= sizes[own] < sizes[own].max(initial=0) / 2
        return inliers if inliers.any() else kept

    def _beyond(self, logs: Array) -> Array:
        excess: Array = logs - logs.clip(self._low, self._high)
        return excess

    def _cost(self, point: _Point, shares: Array, doubts: Array) -> float:
        logs, beyond = point.logs, self._beyond(point.logs)
        misfit = shares @ _loss(point.errors / doubts)
        return float(misfit + logs @ self._roughness @ logs + _STIFFNESS * beyond @ beyond)

    def _matrix(self, blocks: list[Block], weights: Array, logs: Array) -> Array:
        """The Gauss-Newton matrix, for these weights on the squares of the time values."""
        matrix = self._roughness + np.diag(_STIFFNESS * (self._beyond(logs) != 0))
        for start in range(0, len(blocks), _GROUP):
            group = blocks[start : start + _GROUP]
            size = group[-1].fields.shape[1]
            edges = np.cumsum([0, *(len(block.fields) for block in group)])
            plain, weighed = np.zeros((2, edges[-1], size))
            for (own, reading, fields), rows in zip(group, itertools.pairwise(edges), strict=True):
                cells = slice(*rows), slice(fields.shape[1])
                plain[cells], weighed[cells] = fields, (reading.T * weights[own]) @ reading @ fields
            matrix[:size, :size] += plain.T @ weighed
        return matrix

    def _descend(self, point: _Point, shares: Array, doubts: Array) -> tuple[_Point, bool]:
        """Levenberg and Marquardt's method, with each step reweighted for the robust loss."""
        cost, linear = self._cost(point, shares, doubts), None
        for _ in range(_MOST_STEPS):
            matrix, gradient = linear = linear or self._linearized(point, shares, doubts)
            damped = matrix + self._damping * np.eye(len(matrix))
            step = -cho_solve(cho_factor(damped, check_finite=False), gradient)
            if -step @ gradient < _GAIN * cost + _LEAST_GAIN or self._damping > _MOST_DAMPING:
                self._damping = min(self._damping, _FIRST_DAMPING)
                return point, True
            logs = point.logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            trial = self._evaluate(logs.clip(np.log(LEAST), np.log(MOST)))
            lower = self._cost(trial, shares, doubts)
            if lower < cost:
                point, cost, linear = trial, lower, None
                self._damping = max(self._damping / 5, _LEAST_DAMPING)
            elif self._for_steps is not self._prices:  # Far in the wings, rough ones can mislead.
                self._for_steps, linear = self._prices, None
            else:
                self._damping = max(10 * self._damping, _FIRST_DAMPING)
        return point, False

    def _linearized(self, point: _Point, shares: Array, doubts: Array) -> tuple[Array, Array]:
        """The Gauss-Newton matrix and the gradient, both of half the objective."""
        blocks, logs = self._for_steps.derivatives(point.logs), point.logs
        weights = shares / (doubts**2 * _stretch(point.errors / doubts))
        gradient = self._roughness @ logs + _STIFFNESS * self._beyond(logs)
        pulls = weights * point.errors * point.slopes
        for own, reading, fields in blocks:
            gradient[: fields.shape[1]] += pulls[own] @ reading @ fields
        return self._matrix(blocks, weights * point.slopes**2, logs), gradient


def _loss(z: Array) -> Array:
    return 8 * (_stretch(z) - 1)


def _stretch(z: Array) -> Array:
    return np.hypot(1, z / 2)
