"""Bounded least squares: SciPy's trust region, and full Gauss-Newton steps where it is slow."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array

ROUGH = 0.03  # A rough search ends once a step gains less than this share of the cost.
_LEAST_STEP = 0.01  # A search ends at a step of this times √tol, as gains go with its square.
_EVALUATIONS, _LEAPS, _ROUNDS = 25, 12, 12  # The trust region and Gauss-Newton take turns.
_FLAT = 1e-4  # If a whole turn gains less than this share of the cost, the valley is level.
_LONGEST_LEAP = 0.5
_STEADY = 1e-3  # Once a step promises less than this share of the cost, the steps shrink steadily.
_NEAR = 1e-3  # SciPy stays strictly inside the bounds, and may stop so far short of one.


class Descent(NamedTuple):
    """A least-squares problem. The residuals are infinite where there is no model."""

    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    low: Array
    high: Array

    def run(self, u: Array, tol: float, leap: bool) -> tuple[Array, Array, bool]:
        """The best point, its Jacobian, and whether the gains died down to the share `tol`."""
        result = self._trust_region(u, ROUGH if leap else tol)
        done = result.success and not leap
        for _ in range(_ROUNDS):
            if done:
                break
            cost = result.cost
            result = self._trust_region(self._leap(result, tol) if leap else result.x, tol)
            done = result.success or result.cost > (1 - _FLAT) * cost
        # A parameter that presses on a bound is put on it.
        end = np.where(result.grad > 0, self.low, self.high)
        reach = np.minimum(np.abs(result.grad) / (result.jac**2).sum(axis=0), _NEAR)
        u = np.where(np.abs(result.x - end) <= reach, end, result.x)
        return u if np.isfinite(self.residuals(u)).all() else result.x, result.jac, bool(done)

    def _trust_region(self, u: Array, tol: float) -> Any:
        from scipy.optimize import least_squares  # It is slow to import, for every worker too.

        # SciPy measures its first step, and its least, by the size of the point. From a start near
        # 0 it would stop early, so it gets coordinates in which the start is 1.
        def point(x: Array) -> Array:
            return (u + (x - 1)).clip(self.low, self.high)

        result = least_squares(
            lambda x: self.residuals(point(x)),
            np.ones(len(u)),
            lambda x: self.jacobian(point(x)),
            (self.low - u + 1, self.high - u + 1),
            ftol=tol,
            xtol=_LEAST_STEP * math.sqrt(tol),
            gtol=None,
            max_nfev=_EVALUATIONS,
        )
        result.x = point(result.x)
        return result

    def _leap(self, start: Any, tol: float) -> Array:
        """The best point along whole Gauss-Newton steps.

        They may rise on the way, and so cut the bends of a narrow valley, such as that between
        sigma and small jumps, along which the trust region alone stops short. Where large
        residuals make them shrink only by a steady factor, a secant through the last two goes to
        their limit (Anderson's acceleration).
        """
        best, least = start.x, start.fun @ start.fun
        last_u = last_step = None
        u, residuals, jacobian = start.x, start.fun, start.jac
        for _ in range(_LEAPS):
            step = 0 * u
            inside = np.minimum(u - self.low, self.high - u) > _NEAR
            step[inside] = np.linalg.lstsq(jacobian[:, inside], -residuals)[0]
            gain, cost, move = np.sum((jacobian @ step) ** 2), residuals @ residuals, step
            if gain <= tol * cost:
                break
            if last_u is not None and gain < _STEADY * cost and (change := step - last_step).any():
                move = step - (change @ step) / (change @ change) * (u - last_u + change)
            last_u, last_step = u, step
            u = (u + move / max(1, np.abs(move).max() / _LONGEST_LEAP)).clip(self.low, self.high)
            if not np.isfinite(residuals := self.residuals(u)).all():
                break
            jacobian = self.jacobian(u)
            if residuals @ residuals < least:
                best, least = u, residuals @ residuals
        point: Array = best
        return point
