"""Marks the correlation of the log prices, also where a leverage makes it depend on the spot.

One forward solve gives the joint distribution of the prices, and with it all the moments that the
correlation needs. The same solve without leverage has known moments, and is a control variate.
"""

import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import lowering
from kouext._checks import ROUNDING, Array
from kouext.dynamics import DOWN, UP, Dynamics
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.grid import Grid, unchecked
from kouext.model import Jumps, KouModel
from kouext.operators import System
from kouext.operators.assembly import assemble
from kouext.schemes import MCS2
from kouext.schemes.loop import March

# The grids have so many cells an axis. They are refined until the extrapolation from two of them
# changes the correlation by less than _SETTLED. Its result is then several times better than that.
_FIRST_CELLS, _MOST_CELLS, _SETTLED = 32, 256, 2e-3
_RESOLVED = 0.25  # A grid counts only if it has the control's variances to within this share.
_CLOSE = 2e-5  # The search for the dial ends this close to the value.
_NEARBY = 0.03  # Within this distance on the dial, the extrapolation makes the same change.
_POINT, _TURN = 0.01, 0.02  # The correlation is nearly linear, so a slope may span such a turn.
_STEPS, _STEPS_PER_JUMP = 8, 3  # The first grid takes so many steps until maturity.
# An axis reaches so many standard deviations and so many mean jumps, within these log distances.
_DEVIATIONS, _MEAN_JUMPS, _LEAST_REACH, _MOST_REACH = 5, 12, 1e-3, 100


def mark_correlation(
    model: KouModel, value: float, spot: ArrayLike, maturity: float = 1
) -> KouModel:
    """The model whose log prices have this correlation at that maturity, starting from `spot`.

    It solves for one number t in [-1, 1]: `rho` becomes t, and the `coupling` of each `Jumps` that
    moves both assets becomes max(t, 0). No price of an option on one asset changes. Without
    leverage it is ``model.with_total_correlation(value, maturity)``, whatever the spot.

    Raises
    ------
    ValueError
        If the value is out of reach. The message gives the range.
    ConvergenceError
        If the local volatility is so extreme that no grid resolves the log prices.

    Warns
    -----
    AccuracyWarning
        If the finest grid leaves the correlation in doubt, as a rough leverage can near ±1.

    Examples
    --------
    >>> from kouext import Leverage
    >>> skew = Leverage([1], [[60, 100, 140]], [[1.6, 1.0, 0.8]])
    >>> model = KouModel((0.2, 0.3), rho=0, rate=0.03, leverage=(skew, None))
    >>> round(mark_correlation(model, 0.8, spot=(100, 100)).rho, 2)
    0.81
    """
    check.instance("model", model, KouModel)
    pair = check.pair("spot", spot, check.positive)
    if not any(model.leverage):
        return model.with_total_correlation(value, maturity)
    maturity = check.positive("maturity", maturity)
    correlation = _Correlation(model, np.array(pair), maturity)
    marked = model._with_correlation(value, maturity, correlation, _CLOSE)
    if doubt := correlation.doubts.get(marked.rho):
        warnings.warn(
            f"the correlation of {value:g} is marked only to within about {doubt:.1g}, because "
            f"the local volatility is very rough and needs a rho of {marked.rho:.3f}",
            AccuracyWarning,
            stacklevel=2,
        )
    return marked


def dial_paths(model: KouModel) -> list[str]:
    """The parameters that `mark_correlation` sets."""
    common = (k for k, x in enumerate(model.jumps) if isinstance(x, Jumps) and all(x.laws))
    return ["rho", *(f"jumps[{k}].coupling" for k in common)]


def dial_per_point(model: KouModel, spot: ArrayLike) -> dict[str, float]:
    """How far each parameter moves if the correlation over a year is marked a point (0.01) higher.

    It is a derivative, so that a trade's sensitivities times these moves add up to its cega.
    """
    correlation: Callable[[KouModel], float] = operator.attrgetter("total_correlation")
    if any(model.leverage):
        correlation = _Correlation(model, np.array(check.pair("spot", spot, check.positive)), 1)
    paths = dial_paths(model) if model.rho >= 0 else ["rho"]
    values, marked, slope = model.parameters(), correlation(model), 0.0
    for path in paths:
        step = _TURN if values[path] + _TURN <= 1 else -_TURN
        slope += (correlation(model.replace({path: values[path] + step})) - marked) / step
    if not slope > ROUNDING:
        raise ValueError("neither rho nor a coupling moves the correlation of this model")
    return dict.fromkeys(paths, _POINT / slope)


class _Correlation:
    """The correlation of the log prices, for models that differ only in `rho` and the couplings."""

    def __init__(self, model: KouModel, spot: Array, maturity: float) -> None:
        self._spot, self._maturity, self._cells = spot, maturity, _FIRST_CELLS
        self._changes: dict[float, float] = {}  # What the extrapolation added, for each rho.
        self.doubts: dict[float, float] = {}  # The error for each rho that no grid has settled.
        self._grid = functools.cache(functools.partial(_grid, model, spot, maturity))
        # A cash dividend could take a price to 0, which has no log. It counts as a yield instead.
        without = model.replace({"dividends": ((), ())}).forward(maturity, spot)
        kept = np.maximum(model.forward(maturity, spot) / without, math.exp(-1))
        self._yields = -np.log(kept) / maturity

    def __call__(self, model: KouModel) -> float:
        coarse = self._on_grid(model, self._cells)
        for rho, change in self._changes.items():
            if abs(model.rho - rho) < _NEARBY and math.isfinite(coarse):
                return coarse + change
        while True:
            fine = self._on_grid(model, 2 * self._cells)
            if abs(change := (fine - coarse) / 3) <= _SETTLED:
                self._changes[model.rho] = fine + change - coarse
                return fine + change
            if 2 * self._cells >= _MOST_CELLS:
                break
            coarse, self._cells, self._changes = fine, 2 * self._cells, {}
        if math.isfinite(change):  # The search may need this value only to bracket the dial.
            self.doubts[model.rho] = abs(fine - coarse)
            return fine + change
        raise ConvergenceError(
            "the correlation cannot be marked, because the local volatility spreads the prices "
            "further than a grid can follow; lower the largest values of the leverage"
        )

    def _on_grid(self, model: KouModel, cells: int) -> float:
        maturity = self._maturity
        stops = lowering.stops(model, maturity, (True, True))
        pieces = [
            (lowering.dynamics_of(model, start, end), end - start)
            for start, end in itertools.pairwise([0, *stops, maturity])
            if end - start > ROUNDING * maturity
        ]
        control = lowering.at_spots(model, maturity, self._spot[None])
        if not all(control.total_volatility):
            return 0.0
        exact = maturity * np.array(control.total_covariance)
        error = self._covariance([(control, maturity)], cells) - exact
        first, second, between = self._covariance(pieces, cells) - error
        resolved = np.abs(error) <= _RESOLVED * np.r_[exact[:2], math.sqrt(exact[0] * exact[1])]
        if not (resolved.all() and first > 0 and second > 0):
            return math.nan
        return float(between / math.sqrt(first * second))

    def _covariance(self, pieces: list[tuple[Dynamics, float]], cells: int) -> Array:
        """The two variances of the log prices and their covariance, after these lengths of time."""
        grid, start = self._grid(cells)
        chances, march = np.zeros(grid.shape), March(MCS2(), grid.shape)
        chances[start] = 1
        for dynamics, time in pieces:
            drifts = (dynamics.drifts - self._yields).tolist()
            parts = assemble(dynamics, grid, drifts, 0, 1, precise=True)
            share = _STEPS / self._maturity + _STEPS_PER_JUMP * dynamics.intensity
            steps = math.ceil(share * time) * cells // _FIRST_CELLS
            chances = march.advance(System(*(x.H for x in parts)), chances, [time / steps] * steps)
        margins = chances.sum(axis=1), chances.sum(axis=0)
        logs = (np.log(np.maximum(s, s[1])) for s in (grid.s1, grid.s2))
        x, y = (own - margin @ own for own, margin in zip(logs, margins, strict=True))
        return np.array([margins[0] @ x**2, margins[1] @ y**2, x @ chances @ y])


def _grid(
    model: KouModel, spot: Array, maturity: float, cells: int
) -> tuple[Grid, tuple[int, ...]]:
    """Axes whose nodes concentrate at the spot, and the index of the node that is on it."""
    usual = lowering.at_spots(model, maturity, spot[None])
    widest = lowering.frozen(model, maturity, lambda k, row: row.highest(0, math.inf))
    axes, start = [], []
    for k in (0, 1):
        deviation = widest.total_volatility[k] * math.sqrt(maturity)
        reach = _DEVIATIONS * deviation + deviation**2 / 2 + abs(usual.drifts[k]) * maturity
        reaches = [reach + _MEAN_JUMPS / usual.pole(k, side) for side in (DOWN, UP)]
        width = max(usual.total_volatility[k] * math.sqrt(maturity) / 2, reach / 100, _LEAST_REACH)
        down, up = np.arcsinh(np.clip(reaches, _LEAST_REACH, _MOST_REACH) / width)
        below = math.ceil(_FIRST_CELLS * down / (down + up)) * cells // _FIRST_CELLS
        places = (np.arange(cells + 1 + cells // _FIRST_CELLS) - below) * (down + up) / cells
        axes.append(np.r_[0, spot[k] * np.exp(width * np.sinh(places))])
        start.append(1 + below)
    return unchecked(*axes), tuple(start)
