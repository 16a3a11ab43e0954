"""The search for the best model.

Each stage makes a robust fit, after which the outliers stand out, and then a plain fit to the
inliers. The first stage treats the quotes as Europeans, which is quick. It starts from the user's
model, and if need be from a typical one. The next takes the quotes as they are. Last, parameters
that the quotes do not determine are put back to their starting values. So the result is a plain
least-squares fit to some quotes in some parameters, as `Fit.risk` assumes.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration.comparison import Comparison
from kouext.calibration.descent import ROUGH, Descent
from kouext.calibration.quotes import Quotes
from kouext.calibration.unknowns import Unknowns, within_limits
from kouext.errors import ConvergenceError
from kouext.model import KouModel

# A robust fit counts a residual r as soft · asinh(r / soft), and so a large one by its log.
_SOFT, _SOFTER = 0.02, 0.002
# An outlier is off by over two points, and by over eight times the upper quartile of the errors.
LEAST_OUTLIER, _OUTLIER_FACTOR, _MAJORITY = 0.02, 8, 0.75
_MILD = 0.012  # An outlier may keep only this error once it has dragged the fit towards itself.
# A parameter is determined if a large step in it moves the residuals so far, whatever others do.
_DETERMINED = 1e-5
_PULL = 1e-8  # This pull towards the start is felt only where the quotes say nothing.
_SAME, _SAME_SHARE = 1e-6, 1e-3  # Two fits whose errors differ by less are as good as each other.
# A gain of this share of the cost ends a search. The PIDE's prices are too noisy for the first.
_EXACT, _NOISY, _CLOSE = 1e-10, 1e-5, 1e-3
_FLOOR = 1e-4  # This constant residual gives even a perfect fit a cost to compare gains with.
_MOST_ROUNDS, _CORRECTIONS = 5, 8


class Found(NamedTuple):
    at: Comparison
    paths: list[str]  # These parameters were moved.
    inside: list[str]  # These of them are not on a bound.
    weights: Array  # An outlier has 0.
    jacobian: Array  # It is that of the weighted residuals, in the coordinates of the paths.
    converged: bool


@dataclass(frozen=True)
class Search:
    start: KouModel
    quotes: Quotes
    weights: Array
    free: list[str]
    report: Callable[[float], None]  # It is told the error of each model that is tried.

    def run(self) -> Found:
        quotes = self.quotes
        if quotes.smooth:
            return self._reset_undetermined(self._explore(quotes))
        rough = Quotes(quotes.observed, quotes.spot, self.start, rough=True)
        near = self._explore(rough)
        # What early exercise and cash dividends add changes little with the model. Keeping it as
        # an offset takes one price a quote, where a step of the search takes all its derivatives.
        for _ in range(_CORRECTIONS if quotes.slow.size else 0):
            missed = Comparison(quotes, near.at.model).volatility - near.at.volatility
            if np.abs(missed - rough.offsets).max() < _DETERMINED:
                break
            rough.offsets = missed
            near = self._fit_inliers(Comparison(rough, near.at.model), near.paths)
        paths = self.free if quotes.others else near.paths
        # What only the PIDE's quotes feel is still at its start. One such as a correlation of 1
        # would make the first prices very slow.
        first = near.at.model
        with contextlib.suppress(ValueError):  # The fixed parameters may not allow it.
            first = within_limits(first, set(paths) - set(near.paths))
        found = self._reset_undetermined(self._fit_inliers(Comparison(quotes, first), paths))
        return found._replace(at=found.at.reweighed())

    def _explore(self, quotes: Quotes) -> Found:
        """The best fit in the parameters on which these quotes depend."""
        unknowns, typical = Unknowns(self.start, self.free), self.start
        with contextlib.suppress(ValueError):  # The fixed parameters may not allow it.
            typical = typical.replace(dict(zip(unknowns.paths, unknowns.typical, strict=True)))
        felt = self.weights @ np.abs(Comparison(quotes, typical).jacobian(self.free)) > 0
        paths = list(itertools.compress(self.free, felt))
        best = self._fit_inliers(Comparison(quotes, self.start), paths)
        # A search that goes astray ends where some jumps have faded away or reached a limit.
        astray = _undetermined(best) or best.inside != paths or not best.converged
        if astray and self._error(best) > _SAME:
            with contextlib.suppress(ValueError):
                other = self._fit_inliers(
                    Comparison(quotes, _taken(self.start, typical, paths)), paths
                )
                best = other if _better(self._error(other), self._error(best)) else best
        return best

    def _fit_inliers(self, at: Comparison, paths: list[str]) -> Found:
        at = self._solve(at, paths, self.weights, _SOFT, ROUGH).at
        sizes = np.abs(at.residuals[self._inlier_weights(at) > 0])
        if np.median(sizes) < _MILD < sizes.max():  # A close fit can hide milder ones.
            at = self._solve(at, paths, self._inlier_weights(at), _SOFTER, _CLOSE).at
        for _ in range(_MOST_ROUNDS):  # It repeats until the outliers and the vegas stop changing.
            found = self._solve(at, paths, self._inlier_weights(at))
            at = found.at.reweighed()
            same = np.allclose(at.residuals, found.at.residuals, _SAME_SHARE, _SAME)
            if same and (self._inlier_weights(at) == found.weights).all():
                return found
        return found._replace(converged=False)

    def _error(self, found: Found) -> float:
        """A robust error, by which fits with different outliers can be compared."""
        return _rms(self.weights, _softened(found.at.residuals, _SOFT))

    def _inlier_weights(self, at: Comparison) -> Array:
        """The weights, with 0 for the outliers."""
        sizes = np.abs(at.residuals)
        usual = np.quantile(sizes[self.weights > 0], _MAJORITY, method="nearest")
        return np.where(sizes > max(LEAST_OUTLIER, _OUTLIER_FACTOR * usual), 0, self.weights)

    def _reset_undetermined(self, found: Found) -> Found:
        """Resets the undetermined parameters: all at once or, if the fit suffers, one by one."""
        loose = _undetermined(found)
        for paths in [loose, *([path] for path in loose[::-1] if len(loose) > 1)]:
            if paths and set(paths) <= set(_undetermined(found)):
                rest = [path for path in found.paths if path not in paths]
                with contextlib.suppress(ValueError):  # The others may no longer allow it.
                    at = Comparison(self.quotes, _taken(found.at.model, self.start, paths))
                    held = self._solve(at, rest, found.weights)
                    errors = (_rms(found.weights, x.at.residuals) for x in (found, held))
                    found = found if _better(*errors) else held
        return found

    def _solve(
        self, first: Comparison, paths: list[str], weights: Array, soft: float = 0, tol: float = 0
    ) -> Found:
        unknowns = Unknowns(self.start, paths)
        (low, high), n = unknowns.bounds, len(weights)
        home, guess = unknowns.of(self.start), unknowns.of(first.model).clip(low, high)

        @functools.lru_cache(maxsize=2)
        def compare(*u: float) -> Comparison:
            return Comparison(first.quotes, unknowns.model(first.model, np.array(u)), first.vegas)

        def residuals(u: Array) -> Array:
            try:
                errors = compare(*u).residuals
            except (ValueError, ConvergenceError):  # No such model: the step will be shortened.
                return np.full(n + len(u) + 1, np.inf)
            self.report(_rms(weights, errors))
            return np.r_[weights * _softened(errors, soft), _PULL * (u - home), _FLOOR]

        def jacobian(u: Array) -> Array:
            at = compare(*u)
            rows = weights / np.hypot(1, at.residuals / soft) if soft else weights
            derivatives = rows[:, None] * at.jacobian(paths) * unknowns.scales(u)
            return np.vstack([derivatives, _PULL * np.eye(len(u) + 1, len(u))])

        if not paths:
            return Found(first, [], [], weights, np.zeros((n, 0)), True)
        exact = first.quotes.smooth and not soft
        tol = tol or (_EXACT if exact else _NOISY)
        u, derivatives, converged = Descent(residuals, jacobian, low, high).run(guess, tol, exact)
        inside = list(itertools.compress(paths, (low < u) & (u < high)))
        return Found(compare(*u), paths, inside, weights, derivatives[:n], converged)


def _softened(residuals: Array, soft: float) -> Array:
    return soft * np.arcsinh(residuals / soft) if soft else residuals


def _rms(weights: Array, residuals: Array) -> float:
    return float(np.linalg.norm(weights * residuals) / np.linalg.norm(weights))


def _better(error: float, other: float) -> bool:
    return error < other * (1 - _SAME_SHARE) - _SAME


def _taken(model: KouModel, source: KouModel, paths: list[str]) -> KouModel:
    values = source.parameters()
    return model.replace({path: values[path] for path in paths})


def _undetermined(found: Found) -> list[str]:
    """The undetermined paths: those whose effect the ones before them can undo."""
    basis, loose = np.zeros((len(found.jacobian), 0)), []
    for path, column in zip(found.paths, found.jacobian.T, strict=True):
        for _ in range(2):  # Gram and Schmidt's projection needs a second pass to be exact.
            column = column - basis @ (basis.T @ column)
        if (own := np.linalg.norm(column)) > _DETERMINED:
            basis = np.column_stack([basis, column / own])
        else:
            loose.append(path)
    return loose
