"""`calibrate`, and the `Fit` that it returns."""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from kouext import _checks as check
from kouext._checks import Array
from kouext.calibration import plot
from kouext.calibration.comparison import Comparison
from kouext.calibration.observed import Observed
from kouext.calibration.quotes import CARRY, Quotes
from kouext.calibration.search import LEAST_OUTLIER, Search
from kouext.calibration.unknowns import Unknowns, prepare
from kouext.contracts import Claim
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.pricing.sensitivities import sensitivities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_QUOTES = 100_000
_ABSURD = 1  # A residual above 100 points suggests wrong units, such as a price in per cent.
# The Jacobian is differenced with the first step if it has ten digits, or the second for the PIDE.
_EXACT_STEP, _NOISY_STEP = 1e-5, 1e-3


@dataclass(frozen=True, repr=False)
class Fit:
    """What `calibrate` found.

    Attributes
    ----------
    model
        The fitted one.
    observed, spot
        What it was fitted to.
    outliers
        The indices of the quotes that lay too far from the fit and were left out.
    undetermined
        The free paths that the quotes do not determine. They keep their starting values.
    converged
        Whether the search converged.
    """

    model: KouModel
    observed: tuple[Observed, ...]
    spot: tuple[float, float]
    outliers: tuple[int, ...]
    undetermined: tuple[str, ...]
    converged: bool
    _residuals: tuple[float, ...]
    _weights: tuple[float, ...]  # A quote that was left out has 0.
    _moving: tuple[str, ...]  # These paths follow the quotes: determined, and not on a bound.

    @property
    def residuals(self) -> Array:
        """Model less market for each quote, in volatility as a fraction, and unweighted."""
        return np.array(self._residuals)

    @property
    def rms(self) -> float:
        """The root mean square of all the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    def __repr__(self) -> str:
        return (
            f"Fit(rms={self.rms:.3g}, outliers={self.outliers}, undetermined={self.undetermined}, "
            f"converged={self.converged}, model={self.model})"
        )

    def risk(
        self,
        payoff: Claim,
        maturity: float | None = None,
        *,
        exercise: str | Sequence[float] = "european",
    ) -> Array:
        """The derivative of a trade's value in each observed number, if the model is fitted anew.

        It is per unit of volatility or of price, as the quote was given, and 0 for an outlier.
        The arguments are those of `price`, at the fit's spot.
        """
        by_path = sensitivities(
            self.model, payoff, maturity, self.spot, exercise=exercise, parameters=self._moving
        )
        risk: Array = np.array([by_path[path] for path in self._moving]) @ self._response
        return risk

    def plot(self, *, asset: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the smiles by expiry, with the market as dots and the model as lines.

        Each quoted asset gets a panel, and the first is returned. `asset` picks ``"asset1"`` or
        ``"asset2"``, which is needed to draw on `ax` if both are quoted.
        """
        return plot.smiles(self._compare(), self.outliers, asset, ax)

    def _compare(self) -> Comparison:
        return Comparison(Quotes(self.observed, np.array(self.spot), self.model), self.model)

    @cached_property
    def _response(self) -> Array:
        """The derivatives of the moving parameters in the observed numbers, (paths, quotes).

        The gradient Jᵀ W² r stays 0 as the quotes move. Its derivative in the parameters is
        Jᵀ W² J, and what the curvature of the residuals adds where they are not 0.
        """
        at, unknowns = self._compare(), Unknowns(self.model, self._moving)
        quotes, paths, u = at.quotes, unknowns.paths, unknowns.of(self.model)
        squares = np.square(self._weights)
        jacobian, scales = at.jacobian(paths), unknowns.scales(u)
        hessian = jacobian.T @ (squares[:, None] * jacobian)
        size = _EXACT_STEP if quotes.smooth else _NOISY_STEP
        for k, step in enumerate(np.where(u + size < unknowns.bounds[1], size, -size)):
            near = Comparison(quotes, unknowns.model(self.model, u + step * np.eye(len(u))[k]))
            moved = near.jacobian(paths)
            moved[quotes.others] *= (at.vegas / near.vegas)[:, None]  # They weigh the quotes too.
            hessian[:, k] += (squares * at.residuals) @ (moved - jacobian) / (step * scales[k])
        pulls = jacobian.T * squares * at.per_quote()
        # In the coordinates of the search, all parameters are of one size.
        inverse = np.outer(scales, scales) * np.linalg.pinv(np.outer(scales, scales) * hessian)
        response: Array = -inverse @ pulls
        return response


def calibrate(
    model: KouModel,
    observed: Iterable[Observed],
    spot: ArrayLike,
    *,
    free: Iterable[str] | None = None,
    curves: Iterable[str] = (),
    progress: bool = False,
) -> Fit:
    """Fit a model to quotes, by least squares on their errors in volatility.

    Parameters
    ----------
    model
        The start. It also gives the kinds of jump, and all that is not free.
    free
        Paths, each of which stands for all below it. By default, all but the rate, the yields and
        the dividends.
    curves
        ``"sigma"``, ``"intensity"`` or both. They get a knot at each maturity quoted for an asset.
    progress
        Whether to show the evaluations and the error on standard error.

    Warns
    -----
    AccuracyWarning
        If the fit does not converge, or misses a quote that it keeps by over 100 points.

    Examples
    --------
    >>> from kouext import Put
    >>> start = KouModel(sigma=(0.3, 0.3), rho=0, rate=0.05)
    >>> fit = calibrate(start, [Observed(Put(100, on="asset1"), 1, volatility=0.2)], (100, 90))
    >>> round(fit.model.sigma[0], 6), fit.undetermined
    (0.2, ('sigma[1]', 'rho'))
    """
    check.instance("model", model, KouModel)
    listed, pair = _checked(observed), check.pair("spot", spot, check.nonnegative)
    start, paths = prepare(model, listed, free, curves)
    quotes = Quotes(listed, np.array(pair), start)
    weights = _weights(quotes, start, paths)
    with tqdm(
        desc="calibrate", unit=" models", disable=not check.flag("progress", progress)
    ) as bar:

        def report(error: float) -> None:
            bar.set_postfix_str(f"{100 * error:.3f} points", refresh=False)
            bar.update()

        found = Search(start, quotes, weights, paths, report).run()
    left_out = (found.weights == 0) & [quote.weight > 0 for quote in listed]
    fit = Fit(
        found.at.model,
        listed,
        pair,
        tuple(np.flatnonzero(left_out & (np.abs(found.at.residuals) > LEAST_OUTLIER)).tolist()),
        tuple(path for path in paths if path not in found.paths),
        found.converged,
        tuple(found.at.residuals.tolist()),
        tuple(found.weights.tolist()),
        tuple(found.inside),
    )
    if message := _doubt(fit):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fit


def _doubt(fit: Fit) -> str:
    misses = np.abs(fit.residuals) * np.sign(fit._weights)
    if misses.max() > _ABSURD:
        return (
            f"the fit misses observed[{misses.argmax()}] by {100 * misses.max():.0f} points of "
            "volatility, though it counts in the fit. Check its units"
        )
    if not fit.converged:
        return (
            f"the fit did not converge; its error is {100 * fit.rms:.3g} points of volatility. "
            "Fit again from fit.model, or with fewer free parameters"
        )
    return ""


def _weights(quotes: Quotes, start: KouModel, paths: list[str]) -> Array:
    """The weights over their median, with 0 for an option that has no time value to be fitted."""
    weights = np.array([quote.weight for quote in quotes.observed])
    if not any(path.startswith(CARRY) for path in paths):  # Otherwise the bounds move.
        weights *= quotes.resolved(start)
    if not weights.any():
        raise ValueError(
            "no quote has enough time value to be fitted: all are on their lower bounds, or very "
            "far from the money. Check the strikes and the spot"
        )
    scaled: Array = weights / np.median(weights[weights > 0])
    return scaled


def _checked(observed: Iterable[Observed]) -> tuple[Observed, ...]:
    if not isinstance(observed, Iterable):
        raise TypeError(f"observed must be a list of Observed, got {observed!r}")
    listed = tuple(itertools.islice(observed, MOST_QUOTES + 1))
    if len(listed) > MOST_QUOTES:
        raise ValueError(f"observed may hold at most {MOST_QUOTES:,} quotes")
    for k, quote in enumerate(listed):
        check.instance(f"observed[{k}]", quote, Observed)
    if not any(quote.weight for quote in listed):
        raise ValueError("observed must hold at least one quote with a positive weight")
    return listed
