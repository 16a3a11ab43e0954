"""What the fit of a leverage minimises: the `Misfit` of the quotes plus the `Penalty`.

Both are convex, in the errors and in the logs of the leverage's values. Each gives its value, half
its gradient, and weights that stand for half its second derivative.
"""

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.calibration.local.knots import roughness, sigmas_of_rows
from kouext.calibration.local.surface import Surface
from kouext.calibration.quotes import LEAST_DOUBT
from kouext.model import KouModel

# An error beyond this share of the way to the bid or the ask counts a second time. That excess is
# measured in the second share of half the spread, and at least in this much volatility.
_CORE, _MARGIN, _LEAST_MARGIN = 0.7, 0.3, 1e-4
_PLAIN = 12  # A quote without a spread lacks that second loss. Its first counts so many times.
# The local volatility is held between these, or between these multiples of the market's lowest and
# highest volatilities at the money if that range is wider. The penalty has the last as its weight.
_RANGE, _OF_MARKET, _STIFFNESS = (0.05, 2.5), (1 / 3, 3), 100


class Misfit:
    """The sum over the expiries of the mean loss of the `kept` quotes.

    An error z, in units of how far its quote is trusted, has the loss 8 (√(1 + z²/4) − 1). That is
    z² for a small error, and grows only linearly for a large one. Quotes without a spread are
    trusted to `doubt`.
    """

    def __init__(self, surface: Surface, kept: NDArray[np.bool_], doubt: float) -> None:
        self.shares = np.zeros(len(kept))
        for options in surface.smiles:
            self.shares[options] = kept[options] * surface.weights[options] ** 2 / len(options)
        sides = np.array([surface.bid, surface.ask]) - surface.volatility
        plain, half = np.isnan(sides[0]), np.nan_to_num(sides[1] - sides[0]) / 2
        self.shares[plain] *= _PLAIN
        self._core = np.where(plain, [[-np.inf], [np.inf]], _CORE * sides)
        doubts = np.where(plain, doubt, np.hypot(half, LEAST_DOUBT))
        self._units = 1 / np.array([doubts, np.hypot(_MARGIN * half, _LEAST_MARGIN)])

    def __call__(self, errors: Array) -> float:
        return float(8 * (self._terms(errors)[1] - 1).sum(axis=0) @ self.shares)

    def gradient(self, errors: Array) -> Array:
        z, stretch = self._terms(errors)
        gradient: Array = self.shares * (z * self._units / stretch).sum(axis=0)
        return gradient

    def weights(self, errors: Array, exact: bool = False) -> Array:
        """The `exact` ones fade for large errors, too fast for a search to rely on them."""
        z, stretch = self._terms(errors)
        weights = self._units**2 / (stretch**3 if exact else stretch)
        total: Array = self.shares * (weights[0] + weights[1] * (z[1] != 0))
        return total

    def _terms(self, errors: Array) -> tuple[Array, Array]:
        excess = errors - np.minimum(np.maximum(errors, self._core[0]), self._core[1])
        z = self._units * (errors, excess)
        return z, np.sqrt(1 + z * z / 4)


class Penalty:
    """The leverage's `roughness`, and a steep rise beyond the volatilities that suit the PIDE."""

    def __init__(self, model: KouModel, surface: Surface) -> None:
        leverage, central = model.leverage[surface.asset], surface.at_the_money
        self._roughness = roughness(leverage)
        sigmas = sigmas_of_rows(model.sigma[surface.asset], leverage.times)
        sigmas = np.repeat(sigmas, [*map(len, leverage.values)])
        self._low = np.log(min(_RANGE[0], _OF_MARKET[0] * central.min()) / sigmas)
        self._high = np.log(max(_RANGE[1], _OF_MARKET[1] * central.max()) / sigmas)

    def __call__(self, logs: Array) -> float:
        beyond = self._beyond(logs)
        return float(logs @ self._roughness @ logs + _STIFFNESS * beyond @ beyond)

    def gradient(self, logs: Array) -> Array:
        gradient: Array = self._roughness @ logs + _STIFFNESS * self._beyond(logs)
        return gradient

    def add_weights(self, matrix: Array, logs: Array) -> None:
        matrix += self._roughness
        matrix.flat[:: len(logs) + 1] += _STIFFNESS * (self._beyond(logs) != 0)

    def _beyond(self, logs: Array) -> Array:
        excess: Array = logs - logs.clip(self._low, self._high)
        return excess
