"""The search for the best model, in stages.

    start    a robust fit to the rough quotes, from the user's model and from a typical one
    screen   a robust fit to the quotes as they are, after which the wild ones stand out
    polish   plain least squares on the others
    hold     what those do not pin goes back to its start, and the rest is polished again

So the result is a plain least-squares fit to some quotes in some parameters, as `risk` assumes.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration.comparison import Comparison, Quotes
from kouext.calibration.descent import ROUGH, Descent
from kouext.calibration.unknowns import Unknowns
from kouext.errors import ConvergenceError
from kouext.model import KouModel

# A robust fit counts a residual r as soft · asinh(r / soft), and so a large one by its log.
_SOFT, _SOFTER = 0.02, 0.002
# A quote is wild if it is off by two points, and by eight times what three in four stay within.
_LEAST_WILD, _WILD, _MAJORITY = 0.02, 8, 0.75
_PINNED = 1e-5  # A large step in a pinned parameter moves the residuals so far, whatever others do.
_PULL = 1e-8  # Towards the start. It is felt only where the quotes say nothing.
_SAME, _SAME_SHARE = 1e-6, 1e-3  # Two fits whose errors differ by less are as good as each other.
# A gain of this share of the cost ends a search. The PIDE's prices are too noisy for the first.
_EXACT, _NOISY = 1e-10, 1e-5
_MOST_ROUNDS = 5


class Found(NamedTuple):
    at: Comparison
    paths: list[str]  # Those that were moved.
    inside: list[str]  # Those of them that are not on a bound.
    weights: Array  # With 0 for the wild quotes.
    jacobian: Array  # Of the weighted residuals, in the coordinates of the paths.
    error: float  # Their root mean square.
    converged: bool

    def beats(self, other: "Found") -> bool:
        return self.error < other.error * (1 - _SAME_SHARE) - _SAME


class Search:
    def __init__(
        self, start: KouModel, quotes: Quotes, free: list[str], report: Callable[[float], None]
    ) -> None:
        self.start, self.quotes, self.free, self.report = start, quotes, free, report
        self.weights = quotes.weights / quotes.weights.max()

    def run(self) -> Found:
        guess, felt = self._first_guess()
        at, paths = Comparison(self.quotes, guess), self.free if self.quotes.others else felt
        if not self.quotes.smooth:
            at = self._solve(at, paths, self.weights, _SOFT).at
        sizes = np.abs(at.residuals[self.weights > 0])
        if np.median(sizes) < _LEAST_WILD / 2 < sizes.max():  # A close fit can hide milder ones.
            at = self._solve(at, paths, self.weights, _SOFTER).at
        for _ in range(_MOST_ROUNDS):  # Until the wild quotes and the vegas are the fit's own.
            weights = self._tame(at)
            found = self._hold(self._solve(at, paths, weights))
            at = Comparison(self.quotes, found.at.model) if self.quotes.others else found.at
            same = np.allclose(at.residuals, found.at.residuals, _SAME_SHARE, _SAME)
            if same and (self._tame(at) == weights).all():
                return found._replace(at=at)
        return found._replace(at=at, converged=False)

    def _first_guess(self) -> tuple[KouModel, list[str]]:
        """A model near the best, and the paths that the vanillas feel."""
        rough = self.quotes
        if not rough.smooth:
            rough = Quotes(rough.observed, rough.spot, self.start, rough=True)
        unknowns, typical = Unknowns(self.start, self.free), self.start
        with contextlib.suppress(ValueError):  # The fixed parameters may not allow it.
            typical = typical.replace(dict(zip(unknowns.paths, unknowns.typical, strict=True)))
        felt = self.weights @ np.abs(Comparison(rough, typical).jacobian(self.free)) > 0
        paths = list(itertools.compress(self.free, felt))
        best = self._solve(Comparison(rough, self.start), paths, self.weights, _SOFT)
        # A search that goes astray ends where some jumps have faded away or reached a limit.
        if best.error > _SAME and (_loose(best) or len(best.inside) < len(paths)):
            with contextlib.suppress(ValueError):
                at = Comparison(rough, _taken(self.start, typical, paths))
                other = self._solve(at, paths, self.weights, _SOFT)
                best = other if other.beats(best) else best
        return best.at.model, paths

    def _tame(self, at: Comparison) -> Array:
        """The weights, with 0 for the wild quotes."""
        sizes = np.abs(at.residuals)
        usual = np.quantile(sizes[self.weights > 0], _MAJORITY, method="nearest")
        return np.where(sizes > max(_LEAST_WILD, _WILD * usual), 0, self.weights)

    def _hold(self, found: Found) -> Found:
        """Put back what is not pinned: all at once or, if the fit suffers, one at a time."""
        loose = _loose(found)
        for paths in [loose, *([path] for path in loose[::-1] if len(loose) > 1)]:
            if paths and set(paths) <= set(_loose(found)):
                rest = [path for path in found.paths if path not in paths]
                with contextlib.suppress(ValueError):  # The others may no longer allow it.
                    at = Comparison(self.quotes, _taken(found.at.model, self.start, paths))
                    held = self._solve(at, rest, found.weights)
                    found = found if found.beats(held) else held
        return found

    def _solve(
        self, first: Comparison, paths: list[str], weights: Array, soft: float | None = None
    ) -> Found:
        unknowns, count = Unknowns(self.start, paths), np.count_nonzero(weights)
        (low, high), n = unknowns.bounds, len(weights)
        home, guess = unknowns.of(self.start), unknowns.of(first.model).clip(low, high)

        @functools.lru_cache(maxsize=2)
        def compare(*u: float) -> Comparison:
            return Comparison(first.quotes, unknowns.model(first.model, np.array(u)), first.vegas)

        def residuals(u: Array) -> Array:
            try:
                gaps = compare(*u).residuals
            except (ValueError, ConvergenceError):  # No such model: the step will be shortened.
                return np.full(n + len(u), np.inf)
            gaps = weights * (soft * np.arcsinh(gaps / soft) if soft else gaps)
            self.report(float(np.sqrt(gaps @ gaps / count)))
            return np.r_[gaps, _PULL * (u - home)]

        def jacobian(u: Array) -> Array:
            at = compare(*u)
            rows = weights / np.hypot(1, at.residuals / soft) if soft else weights
            slopes = rows[:, None] * at.jacobian(paths) * unknowns.scales(u)
            return np.vstack([slopes, _PULL * np.eye(len(u))])

        u, slopes, converged = guess, np.zeros((n, 0)), True
        if paths:
            exact = first.quotes.smooth and not soft
            tol = ROUGH if soft else _EXACT if exact else _NOISY
            u, slopes, converged = Descent(residuals, jacobian, low, high).run(u, tol, exact)
        inside = list(itertools.compress(paths, (low < u) & (u < high)))
        error = float(np.linalg.norm(residuals(u)[:n]) / np.sqrt(count))
        return Found(compare(*u), paths, inside, weights, slopes[:n], error, converged)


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
