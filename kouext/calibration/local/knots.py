"""Where the leverage has its values, its first guess, and its penalty for roughness.

There is a row for each expiry. Its knots are evenly spaced in u = asinh(log(K / F) / (σ √T)), with
the forward F and the volatility σ at the money. So they are dense where the quotes are.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from kouext._checks import ROUNDING, Array
from kouext.calibration.local.surface import Surface
from kouext.curves import Curve, buckets
from kouext.leverage import LEAST, MOST, Leverage
from kouext.lowering import dynamics_of
from kouext.model import KouModel

_SPACING = 0.3
_SIMILAR = 0.15  # A row keeps its knots while its volatility moves by less than this share.
_LEAST_REACH, _MOST_REACH = 1.0, 3.3  # The knots cover the quotes, within these limits on |u|.
_FARTHEST = 8.0  # No knot lies further than about this from the forward, in log price.
_MOST_ROWS, _LEAST_GAP = 80, 1e-6  # Expiries share a row if there are more, or they are closer.
# The penalty weighs the squares of log L's curvature in u, and of its change from the row before.
_CURVATURE, _CHANGE = 0.02, 0.1
# The first guess makes the implied skew so much steeper. Of the jumps' variance it takes away only
# this share, since most of that lies far from the money.
_STEEPER, _OF_JUMPS = 1.6, 0.3


def first_guess(model: KouModel, surface: Surface) -> Leverage:
    """The knots, with values for which diffusion and jumps give about the market's smiles.

    If the model has a leverage from a fit to similar quotes, its knots are kept. A new fit then
    differs from that one only as the quotes do, which is what a vega measures.
    """
    ends, prices, values = _last_of_rows(surface.expiries), [], []
    times, asset = surface.expiries[ends], surface.asset
    mean = dynamics_of(dataclasses.replace(model, leverage=(None, None)), 0, times[-1])
    of_jumps = max(mean.total_volatility[asset] ** 2 - mean.sigma[asset] ** 2, 0)
    totals = surface.at_the_money**2 * surface.expiries
    # This is the forward variance at the money since the expiry before, over the implied one.
    onward = np.diff(totals, prepend=0) / np.diff(surface.expiries, prepend=0)
    onward = (onward / surface.at_the_money**2).clip(0.5, 2)
    firsts, sigmas = [0, *(ends[:-1] + 1)], sigmas_of_rows(model.sigma[asset], times)
    for first, last, sigma in zip(firsts, ends, sigmas, strict=True):
        options = np.concatenate(surface.smiles[first : last + 1])
        central = surface.at_the_money[last]
        forward, expiry = surface.black.forward[surface.smiles[last][0]], surface.expiries[last]
        deviation = _kept(model.leverage[asset], expiry, forward, central * math.sqrt(expiry))
        quoted = np.arcsinh(surface.moneyness[options] / deviation)
        most = min(_MOST_REACH, math.asinh(_FARTHEST / deviation))
        low, high = np.clip([-quoted.min(), quoted.max()], min(_LEAST_REACH, most), most)
        u = _SPACING * np.arange(-math.ceil(low / _SPACING + 0.5), math.ceil(high / _SPACING + 1.5))
        prices.append(forward * np.exp(deviation * np.sinh(u)))
        smile = _smile(quoted, surface.volatility[options] / central, u)
        variance = (central * smile**_STEEPER) ** 2 * onward[last]
        values.append(
            (variance / np.sqrt(variance + _OF_JUMPS * of_jumps) / sigma).clip(LEAST, MOST)
        )
    return Leverage(times, prices, values)


def _kept(leverage: Leverage | None, expiry: float, forward: float, deviation: float) -> float:
    """The σ √T by which a row of this expiry and forward is spaced, if it is near `deviation`."""
    if leverage and expiry in leverage.times:
        logs = np.log(np.array(leverage.prices[leverage.times.index(expiry)]) / forward)
        for centre in np.flatnonzero(np.abs(logs[:-1]) < ROUNDING):
            earlier = float(logs[centre + 1]) / math.sinh(_SPACING)
            if abs(earlier / deviation - 1) < _SIMILAR:
                return earlier
    return deviation


def sigmas_of_rows(sigma: float | Curve, times: Any) -> Array:
    """The factor by which each row of a leverage becomes a volatility."""
    if isinstance(sigma, Curve):
        return np.take(sigma.values, buckets(sigma, times))
    return np.full(len(times), sigma)


def with_logs(leverage: Leverage, logs: Array) -> Leverage:
    """The leverage on the same knots whose values have these logs, row after row."""
    starts = np.cumsum([*map(len, leverage.prices)])[:-1]
    values = np.exp(logs).clip(LEAST, MOST)
    values[logs <= math.log(LEAST)], values[logs >= math.log(MOST)] = LEAST, MOST
    return Leverage(leverage.times, leverage.prices, np.split(values, starts))


def roughness(leverage: Leverage) -> Array:
    """The matrix of the penalty, which is a quadratic form in the logs of the values."""
    blocks = []
    for row in leverage.prices:
        slope = np.diff(np.eye(len(row)), axis=0) / _SPACING
        # A row is flat beyond its ends, so a slope that runs up to an end counts as a bend.
        curvature = np.diff(slope, axis=0, prepend=0, append=0) / _SPACING
        blocks.append(_CURVATURE * curvature.T @ curvature)
    matrix: Array = block_diag(*blocks)
    start = 0
    for before, row in zip(leverage._rows, leverage.prices[1:], strict=False):
        change = np.hstack([-before.basis(row), np.eye(len(row))])
        both = slice(start, start + change.shape[1])
        matrix[both, both] += _CHANGE * change.T @ change
        start = both.stop - len(row)
    return _SPACING * matrix


def _last_of_rows(expiries: Array) -> np.ndarray:
    """The expiries at which rows end. If there are too many, they are thinned evenly in √T."""
    roots = np.sqrt(expiries / expiries[-1])
    cells = np.ceil(roots * _MOST_ROWS) if len(roots) > _MOST_ROWS else np.ceil(roots / _LEAST_GAP)
    return np.flatnonzero(np.diff(cells, append=math.inf))


def _smile(quoted: Array, ratios: Array, u: Array) -> Array:
    """A parabola through a smile, given as ratios to the volatility at the money."""
    powers = np.vander(quoted, 3, increasing=True)[:, 1:]
    logs = np.log(ratios).clip(-1, 1)
    slope, curvature = np.linalg.solve(powers.T @ powers + 0.1 * np.eye(2), powers.T @ logs)
    u = u.clip(quoted.min() - _SPACING, quoted.max() + _SPACING)
    smile: Array = np.exp((u * (slope + curvature * u)).clip(-1, 1))
    return smile
