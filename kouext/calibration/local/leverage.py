"""The search for one asset's leverage under given jumps, and how the result follows the quotes.

The unknowns are the logs of the leverage's values. The search is Levenberg and Marquardt's. Its
forward solves cost far more than its algebra, so each step minimises the whole objective for errors
that are linear in the step, and not only its quadratic approximation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf

from kouext._checks import Array
from kouext.calibration.local.knots import with_logs
from kouext.calibration.local.objective import Misfit, Penalty
from kouext.calibration.local.surface import Surface
from kouext.calibration.quotes import LEAST_DOUBT
from kouext.calibration.search import LEAST_OUTLIER
from kouext.forward.derivatives import Jacobian, Solver
from kouext.leverage import LEAST, MOST, Leverage
from kouext.model import KouModel

# A quote without a spread is trusted to this many times the median error, and at least to this.
_TYPICAL, _LEAST_PLAIN = 3, 5e-4
# These are the level and the order of the forward solves. A search needs only rough derivatives.
_FOR_PRICES, _FOR_STEPS, _FOR_RISK = (6, 4), (3, 2), (5, 3)
_GAIN, _LEAST_GAIN = 1e-3, 1e-6  # A search ends once a step gains no more than this share, or this.
# The derivatives serve again if a step's cost is within _GAIN of its promise. The factors only
# precondition the step, so they serve within the first share, as long as each step gains less
# than the second share of the one before.
_SURPRISE, _SLOW = 0.05, 1 / 3
_MOST_STEPS, _MOST_ROUNDS, _LONGEST_STEP = 60, 6, 1.0
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 1e-6, 1e3
# A step tries so many conjugate directions, with so many secants each.
_DIRECTIONS, _SECANTS = 4, 3
# An error is about linear in this power of the values: between the volatility and the variance.
# A lower one is taken unless the Hessian stays positive definite for the power times the margin.
_POWERS, _MARGIN = (1.25, 0.9, 0.5), 1.2


class Solution(NamedTuple):
    leverage: Leverage
    residuals: Array
    weights: Array  # Those of the least-squares fit that follows the quotes alike. Outliers have 0.
    misfit: float  # It is the mean loss of all quotes, each with an error of at most two points.
    converged: bool


class Response(NamedTuple):
    """The derivatives of a fitted leverage's values in the quoted volatilities.

    The objective's gradient stays 0 as the quotes move. So they are H⁻¹ Jᵀ W², with the Jacobian J
    of the errors, their weights W, and the objective's Hessian H.
    """

    jacobian: Jacobian
    pulls: Array  # These turn the derivatives of the time values into W² J.
    factors: Any  # They are those of H, by Cholesky.
    values: Array

    def risk(self, sensitivities: Array) -> Array:
        """From a trade's derivatives in the values to those in each quoted volatility."""
        moves = cho_solve(self.factors, self.values * sensitivities)
        return self.pulls * self.jacobian.times(moves)

    def shifts(self) -> Array:
        """The derivatives of the values in all volatilities of a maturity, (maturities, values)."""
        moves: Array = self.values * cho_solve(self.factors, self.jacobian.sums(self.pulls).T).T
        return moves


class _Point(NamedTuple):
    logs: Array
    time_values: Array
    errors: Array
    slopes: Array  # The derivatives of the errors in the time values.


class LeverageFit:
    """The fit of one asset's leverage, from that of the model. All else in the model is held."""

    def __init__(self, model: KouModel, surface: Surface) -> None:
        self._model, self._surface = model, surface
        self._leverage, self._penalty = model.leverage[surface.asset], Penalty(model, surface)
        self._prices, self._damping = self._solver(_FOR_PRICES), _FIRST_DAMPING
        self._first = self._at(np.log(np.concatenate(self._leverage.values)))

    def solve(self, report: Callable[[float], None]) -> Solution:
        """Fits, then judges the quotes by their errors, and fits again until the verdicts stand."""
        self._for_steps, self._report = self._solver(_FOR_STEPS), report
        surface, point = self._surface, self._first
        kept, doubt = surface.used & ~surface.spikes(), LEAST_DOUBT
        plain = surface.used & np.isnan(surface.bid)
        for rounds in range(1, _MOST_ROUNDS + 1):
            point, converged = self._descend(point, misfit := Misfit(surface, kept, doubt))
            inliers, new = self._inliers(point.errors, kept), doubt
            if plain.any():
                new = max(_LEAST_PLAIN, _TYPICAL * float(np.median(np.abs(point.errors[plain]))))
            if rounds == _MOST_ROUNDS or ((inliers == kept).all() and abs(new / doubt - 1) < 0.1):
                break
            if (kept & ~inliers).any():  # The way back from chasing an outlier can be slow.
                point, self._damping = self._first, _FIRST_DAMPING
            kept, doubt = inliers, new
        whole = Misfit(surface, surface.used, LEAST_DOUBT)
        return Solution(
            with_logs(self._leverage, point.logs),
            surface.residuals(point.time_values),
            np.sqrt(misfit.weights(point.errors, exact=True)),
            whole(point.errors.clip(-LEAST_OUTLIER, LEAST_OUTLIER)) / whole.shares.sum(),
            converged,
        )

    def response(self, weights: Array) -> Response:
        """How the model's leverage follows the quotes, if it is a `Solution` with these weights."""
        logs, _, _, slopes = self._first
        jacobian = self._solver(_FOR_RISK).jacobian(logs)
        matrix = self._gauss_newton(jacobian, (weights * slopes) ** 2, logs, _LEAST_DAMPING)
        # Gauss-Newton leaves out the errors' own curvature. If they are linear in a power of the
        # values, that is the power times the misfit's gradient, which balances the penalty's.
        curvature = np.diag(-self._penalty.gradient(logs))
        power = next((x for x in _POWERS if _is_definite(matrix + _MARGIN * x * curvature)), 0)
        factors = cho_factor(matrix + power * curvature)
        return Response(jacobian, weights**2 * slopes, factors, np.exp(logs))

    def _solver(self, accuracy: tuple[int, int]) -> Solver:
        own = self._surface
        return Solver(self._model, own.asset, own.spot, own.strike, own.maturity, *accuracy)

    def _at(self, logs: Array) -> _Point:
        values = self._prices.time_values(logs)
        return _Point(logs, values, *self._surface.errors(values))

    def _inliers(self, errors: Array, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """An outlier drags its neighbours along, so only the worst of an expiry go at one time."""
        surface = self._surface
        sizes = np.where(surface.inside(errors), 0, np.abs(errors))
        inliers = surface.used & (sizes <= LEAST_OUTLIER)
        for options in surface.smiles:
            own = options[kept[options]]
            inliers[own] |= sizes[own] < sizes[own].max(initial=0) / 2
        return inliers if inliers.any() else kept

    def _descend(self, point: _Point, misfit: Misfit) -> tuple[_Point, bool]:
        cost, jacobian = misfit(point.errors) + self._penalty(point.logs), None
        factors, gain = None, np.inf
        for _ in range(_MOST_STEPS):
            jacobian = jacobian or self._for_steps.jacobian(point.logs)
            if factors is None:
                weights = misfit.weights(point.errors) * point.slopes**2
                matrix = self._gauss_newton(jacobian, weights, point.logs, self._damping)
                factors = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            step, promised = self._step(point, jacobian, factors, misfit)
            # Errors are more nearly linear in the values than in their logs, which matters upwards.
            step[step > 0] = np.log1p(step[step > 0])
            logs = point.logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            trial = self._at(logs.clip(np.log(LEAST), np.log(MOST)))
            self._report(float(np.sqrt(np.mean(trial.errors[self._surface.used] ** 2))))
            lower = misfit(trial.errors) + self._penalty(trial.logs)
            done = cost - promised < _GAIN * cost + _LEAST_GAIN or self._damping > _MOST_DAMPING
            if lower < cost:
                surprise, slow = abs(lower - promised), cost - lower > _SLOW * gain
                point, cost, gain = trial, lower, cost - lower
                jacobian = jacobian if surprise <= _GAIN * cost else None
                factors = None if slow or surprise > _SURPRISE * cost else factors
                self._damping = max(self._damping / 10, _LEAST_DAMPING)
            elif self._for_steps is not self._prices and not done:
                # Rough derivatives can mislead far in the wings.
                self._for_steps, jacobian, factors = self._prices, None, None
            else:
                self._damping, factors = max(10 * self._damping, _FIRST_DAMPING), None
            if done:
                self._damping = min(self._damping, _FIRST_DAMPING)
                return point, True
        return point, False

    def _gauss_newton(
        self, jacobian: Jacobian, weights: Array, logs: Array, damping: float
    ) -> Array:
        """The damped Gauss-Newton matrix, for these weights on the time values."""
        matrix = jacobian.gram(weights)
        self._penalty.add_weights(matrix, logs)
        matrix.flat[:: len(logs) + 1] += damping
        return matrix

    def _step(
        self, point: _Point, jacobian: Jacobian, factors: Any, misfit: Misfit
    ) -> tuple[Array, float]:
        """The step and the cost that it promises, by conjugate gradients with these `factors`."""
        (logs, _, errors, slopes), penalty, damping = point, self._penalty, self._damping
        step, direction, before = 0 * logs, 0 * logs, None
        for _ in range(_DIRECTIONS):
            gradient = jacobian.sums(misfit.gradient(errors) * slopes).sum(axis=0)
            gradient += penalty.gradient(logs + step) + damping * step
            newton = cho_solve(factors, gradient, check_finite=False)
            if before is not None:
                direction *= max(newton @ (gradient - before[0]) / before[1], 0)
            direction, before = direction - newton, (gradient, newton @ gradient)
            if (first := float(gradient @ direction)) > -(_LEAST_GAIN**2):
                break
            change = slopes * jacobian.times(direction)
            # The slope along the direction rises, so secants find where it is 0.
            (low, falling), (high, rising), length = (0.0, first), (None, 0.0), 1.0
            for _ in range(_SECANTS):
                moved = step + length * direction
                slope = float(misfit.gradient(errors + length * change) @ change)
                slope += float((penalty.gradient(logs + moved) + damping * moved) @ direction)
                if slope < 0:
                    low, falling = length, slope
                else:
                    high, rising = length, slope
                if high is None:
                    length /= max(1 - slope / first, 1 / 3)
                else:
                    length = low + (high - low) * falling / (falling - rising)
            step, errors = step + length * direction, errors + length * change
        return step, misfit(errors) + penalty(logs + step)


def _is_definite(matrix: Array) -> bool:
    return not dpotrf(matrix)[1]
