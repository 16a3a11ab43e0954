"""`calibrate`, and the `Fit` that it returns."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from kouext import _checks as check
from kouext._checks import Array
from kouext.calibration import parametric, plot
from kouext.calibration.local import stages
from kouext.calibration.observed import Observed
from kouext.calibration.quotes import Quotes
from kouext.calibration.risk import Risk
from kouext.calibration.unknowns import names, prepare
from kouext.contracts import Claim
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.parameters import holds
from kouext.pricing.sensitivities import sensitivities
from kouext.pricing.vegas import Fitted, VegaMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_QUOTES = 100_000
_ABSURD = 1  # A residual above 100 points suggests wrong units, such as a price in per cent.


@dataclass(frozen=True, repr=False)
class Fit(Fitted):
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
    inside
        The share of the bid-ask quotes that the model prices within their spread, or NaN if there
        are none. Outliers count, and quotes of weight 0 do not.
    on_limits
        The paths that ended on a limit.
    jump_share
        The share of the jumps' intensity that was kept beside the leverage. It is 1 without one.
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
    # Earlier releases pickled fits without the rest, which then take the class's values.
    inside: float = field(default=math.nan, compare=False)
    on_limits: tuple[str, ...] = ()
    jump_share: float = 1.0
    _mirrored: bool = False  # If so, the second asset is a copy of the first.

    @property
    def residuals(self) -> Array:
        """Model less market for each quote, in volatility as a fraction, and unweighted."""
        return np.array(self._residuals)

    @property
    def rms(self) -> float:
        """The root mean square of all the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    def __repr__(self) -> str:
        inside = "" if math.isnan(self.inside) else f"inside={self.inside:.4g}, "
        # The curves of a model that was fitted to whole chains would fill pages.
        model = "<KouModel with local volatility>" if any(self.model.leverage) else self.model
        return (
            f"Fit(rms={self.rms:.3g}, {inside}outliers={self.outliers}, "
            f"undetermined={self.undetermined}, converged={self.converged}, model={model})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def risk(
        self,
        payoff: Claim,
        maturity: float | None = None,
        *,
        exercise: str | Sequence[float] = "european",
    ) -> Array:
        """The derivative of a trade's value in each observed number, if the model is fitted anew.

        It is per unit of volatility or of price, as the quote was given, and 0 for an outlier.
        After a fit of local volatility, only the leverage follows the quotes. The arguments are
        those of `price`, at the fit's spot.
        """
        return self._risk.of(self._sensitivities(payoff, maturity, exercise, self._risk.paths))

    def vegas(
        self,
        contract: Claim,
        maturity: float | None = None,
        *,
        exercise: str | Sequence[float] = "european",
    ) -> dict[tuple[int, float], float]:
        """The change of a trade's value for one point (0.01) on the volatilities of each expiry.

        It is `risk`, summed over the puts and calls of each key (asset index, maturity). Quotes
        that are prices move by Black's vega.
        """
        by_path = self._sensitivities(contract, maturity, exercise, self.vega_map.paths)
        return self.vega_map(self.model, by_path)

    @cached_property
    def vega_map(self) -> VegaMap:
        """What turns any trade's sensitivities into its `vegas`. Books and model files take it."""
        return self._risk.vega_map()

    def plot(self, *, asset: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the smiles by expiry, with the market as dots and the model as lines.

        Each quoted asset gets a panel, and the first is returned. `asset` picks ``"asset1"`` or
        ``"asset2"``, which is needed to draw on `ax` if both are quoted.
        """
        quotes = Quotes(self.observed, np.array(self.spot), self.model, rough=True)
        return plot.smiles(quotes, self.model, self.residuals, self.outliers, asset, ax)

    def _sensitivities(
        self, payoff: Claim, maturity: float | None, exercise: Any, paths: list[str]
    ) -> dict[str, Any]:
        return sensitivities(
            self.model, payoff, maturity, self.spot, exercise=exercise, parameters=paths
        )

    @cached_property
    def _risk(self) -> Risk:
        quotes = Quotes(self.observed, np.array(self.spot), self.model)
        return Risk(quotes, self.model, np.array(self._weights), self._moving, self._mirrored)


def calibrate(
    model: KouModel,
    observed: Iterable[Observed],
    spot: ArrayLike,
    *,
    free: Iterable[str] | None = None,
    curves: Iterable[str] = (),
    local: bool = False,
    jump_share: float = 0.5,
    progress: bool = False,
) -> Fit:
    """Fit a model to quotes, by least squares on their errors in volatility.

    Parameters
    ----------
    model
        The start. It also gives the kinds of jump, and all that is not free.
    free
        Paths, each of which stands for all below it. By default, all but the rate, the yields,
        the dividends and the leverage.
    curves
        ``"sigma"``, ``"intensity"`` or both. They get a knot at each maturity quoted for an asset.
    local
        Whether to fit local volatility. The jumps are fitted first, `jump_share` of their intensity
        is kept, and each quoted asset then gets a new leverage. The quotes must be European puts
        and calls on one asset. To hold the jumps of the start, pass ``free=[], jump_share=1``.
    jump_share
        It is lowered if the quotes leave no room for it. With 0 the model has no jumps.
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
    listed, pair = checked_quotes(observed), check.pair("spot", spot, check.nonnegative)
    share, free = checked_share(jump_share), None if free is None else names("free", free)
    with reporting(progress) as report:
        fit = fitted(model, listed, pair, free, curves, check.flag("local", local), share, report)
    warn_of_doubts(fit)
    return fit


def fitted(
    model: KouModel,
    observed: tuple[Observed, ...],
    spot: tuple[float, float],
    free: list[str] | None,
    curves: Any,
    local: bool,
    share: float,
    report: Callable[[float], None],
) -> Fit:
    """What `calibrate` gives for checked arguments, without its warnings."""
    if local:
        found = stages.fit(model, observed, np.array(spot), free, curves, share, report)
    elif any(holds("leverage", path) for path in free or ()):
        raise ValueError("free names the leverage, which only a fit with local=True can move")
    else:
        start, paths = prepare(model, observed, free, curves)
        found = parametric.fit(start, Quotes(observed, np.array(spot), start), paths, report)
    return Fit(
        found.model,
        observed,
        spot,
        found.outliers,
        found.undetermined,
        found.converged,
        tuple(found.residuals.tolist()),
        tuple(found.weights.tolist()),
        found.moving,
        found.inside,
        found.on_limits,
        found.jump_share,
    )


def checked_share(jump_share: Any) -> float:
    return check.fraction("jump_share", jump_share, 0, 1)


@contextlib.contextmanager
def reporting(progress: Any) -> Iterator[Callable[[float], None]]:
    """A function that is told the error of each model that is tried, and shows it if asked."""
    shown = check.flag("progress", progress)
    with tqdm(desc="calibrate", unit=" models", disable=not shown) as bar:

        def report(error: float) -> None:
            bar.set_postfix_str(f"{100 * error:.3f} points", refresh=False)
            bar.update()

        yield report


def warn_of_doubts(fit: Fit) -> None:
    """Warns the caller of the function that calls this one."""
    if message := _doubt(fit):
        warnings.warn(message, AccuracyWarning, stacklevel=3)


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


def checked_quotes(observed: Iterable[Observed]) -> tuple[Observed, ...]:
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
