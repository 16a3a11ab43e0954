"""The search for the best model.

To *settle* is to make a robust fit, after which the wild quotes stand out, and then a plain one to
the others. The rough quotes are settled first, from the user's model and if need be from a typical
one, and then the quotes as they are. Last, what they do not pin is *held* at its start. So the
result is a plain least-squares fit to some quotes in some parameters, as `Fit.risk` assumes.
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
from kouext.calibration.unknowns import Unknowns
from kouext.errors import ConvergenceError
from kouext.model import KouModel

# A robust fit counts a residual r as soft · asinh(r / soft), and so a large one by its log.
_SOFT, _SOFTER = 0.02, 0.002
# A quote is wild if it is off by two points, and by eight times what three in four stay within.
LEAST_WILD, _WILD, _MAJORITY = 0.02, 8, 0.75
_MILD = 0.012  # What may be left of a wild quote's error once it has dragged the fit.
_PINNED = 1e-5  # A large step in a pinned parameter moves the residuals so far, whatever others do.
_PULL = 1e-8  # Towards the start. It is felt only where the quotes say nothing.
_SAME, _SAME_SHARE = 1e-6, 1e-3  # Two fits whose errors differ by less are as good as each other.
# A gain of this share of the cost ends a search. The PIDE's prices are too noisy for the first.
_EXACT, _NOISY, _CLOSE = 1e-10, 1e-5, 1e-3
_FLOOR = 1e-4  # A residual that never goes, so that a perfect fit has a cost to compare gains with.
_MOST_ROUNDS, _CORRECTIONS = 5, 8


class Found(NamedTuple):
    at: Comparison
    paths: list[str]  # Those that were moved.
    inside: list[str]  # Those of them that are not on a bound.
    weights: Array  # With 0 for the wild quotes.
    jacobian: Array  # Of the weighted residuals, in the coordinates of the paths.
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
            return self._hold(self._explore(quotes))
        rough = Quotes(quotes.observed, quotes.spot, self.start, rough=True)
        near = self._explore(rough)
        # What early exercise and cash dividends add changes little with the model. Carrying it
        # over takes one price a quote, where a step of the search takes all its derivatives.
        for _ in range(_CORRECTIONS if quotes.slow.size else 0):
            missed = Comparison(quotes, near.at.model).volatility - near.at.volatility
            if np.abs(missed - rough.offsets).max() < _PINNED:
                break
            rough.offsets = missed
            near = self._settle(Comparison(rough, near.at.model), near.paths)
        paths = self.free if quotes.others else near.paths
        found = self._hold(self._settle(Comparison(quotes, near.at.model), paths))
        return found._replace(at=found.at.reweighed())

    def _explore(self, quotes: Quotes) -> Found:
        """The best fit in the parameters that these quotes feel."""
        unknowns, typical = Unknowns(self.start, self.free), self.start
        with contextlib.suppress(ValueError):  # The fixed parameters may not allow it.
            typical = typical.replace(dict(zip(unknowns.paths, unknowns.typical, strict=True)))
        felt = self.weights @ np.abs(Comparison(quotes, typical).jacobian(self.free)) > 0
        paths = list(itertools.compress(self.free, felt))
        best = self._settle(Comparison(quotes, self.start), paths)
        # A search that goes astray ends where some jumps have faded away or reached a limit.
        astray = _loose(best) or best.inside != paths or not best.converged
        if astray and self._error(best) > _SAME:
            with contextlib.suppress(ValueError):
                other = self._settle(Comparison(quotes, _taken(self.start, typical, paths)), paths)
                best = other if _better(self._error(other), self._error(best)) else best
        return best

    def _settle(self, at: Comparison, paths: list[str]) -> Found:
        at = self._solve(at, paths, self.weights, _SOFT, ROUGH).at
        sizes = np.abs(at.residuals[self._tame(at) > 0])
        if np.median(sizes) < _MILD < sizes.max():  # A close fit can hide milder ones.
            at = self._solve(at, paths, self._tame(at), _SOFTER, _CLOSE).at
        for _ in range(_MOST_ROUNDS):  # Until the wild quotes and the vegas are the fit's own.
            found = self._solve(at, paths, self._tame(at))
            at = found.at.reweighed()
            same = np.allclose(at.residuals, found.at.residuals, _SAME_SHARE, _SAME)
            if same and (self._tame(at) == found.weights).all():
                return found
        return found._replace(converged=False)

    def _error(self, found: Found) -> float:
        """A robust one, by which fits with other wild quotes can be compared."""
        return _rms(self.weights, _softened(found.at.residuals, _SOFT))

    def _tame(self, at: Comparison) -> Array:
        """The weights, with 0 for the wild quotes."""
        sizes = np.abs(at.residuals)
        usual = np.quantile(sizes[self.weights > 0], _MAJORITY, method="nearest")
        return np.where(sizes > max(LEAST_WILD, _WILD * usual), 0, self.weights)

    def _hold(self, found: Found) -> Found:
        """Put back what is not pinned: all at once or, if the fit suffers, one at a time."""
        loose = _loose(found)
        for paths in [loose, *([path] for path in loose[::-1] if len(loose) > 1)]:
            if paths and set(paths) <= set(_loose(found)):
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
                gaps = compare(*u).residuals
            except (ValueError, ConvergenceError):  # No such model: the step will be shortened.
                return np.full(n + len(u) + 1, np.inf)
            self.report(_rms(weights, gaps))
            return np.r_[weights * _softened(gaps, soft), _PULL * (u - home), _FLOOR]

        def jacobian(u: Array) -> Array:
            at = compare(*u)
            rows = weights / np.hypot(1, at.residuals / soft) if soft else weights
            slopes = rows[:, None] * at.jacobian(paths) * unknowns.scales(u)
            return np.vstack([slopes, _PULL * np.eye(len(u) + 1, len(u))])

        if not paths:
            return Found(first, [], [], weights, np.zeros((n, 0)), True)
        exact = first.quotes.smooth and not soft
        tol = tol or (_EXACT if exact else _NOISY)
        u, slopes, converged = Descent(residuals, jacobian, low, high).run(guess, tol, exact)
        inside = list(itertools.compress(paths, (low < u) & (u < high)))
        return Found(compare(*u), paths, inside, weights, slopes[:n], converged)


def _softened(residuals: Array, soft: float) -> Array:
    return soft * np.arcsinh(residuals / soft) if soft else residuals


def _rms(weights: Array, residuals: Array) -> float:
    return float(np.linalg.norm(weights * residuals) / np.linalg.norm(weights))


def _better(error: float, other: float) -> bool:
    return error < other * (1 - _SAME_SHARE) - _SAME


def _taken(model: KouModel, source: KouModel, paths: list[str]) -> KouModel:
    values = source.parameters()
    return model.replace({path: values[path] for path in paths})


def _loose(found: Found) -> list[str]:
    """The paths whose effect those before them can undo."""
    basis, loose = np.zeros((len(found.jacobian), 0)), []
    for path, column in zip(found.paths, found.jacobian.T, strict=True):
        for _ in range(2):  # Gram and Schmidt's projection needs a second pass to be exact.
            column = column - basis @ (basis.T @ column)
        if (own := np.linalg.norm(column)) > _PINNED:
            basis = np.column_stack([basis, column / own])
        else:
            loose.append(path)
    return loose
