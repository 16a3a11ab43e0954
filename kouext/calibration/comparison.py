"""A model against the quotes: the residuals in volatility, and their derivatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.calibration.black import Black, Vanilla, vanilla_of
from kouext.calibration.observed import Observed
from kouext.calibration.smiles import Smiles, derivative
from kouext.contracts import market
from kouext.model import KouModel
from kouext.parameters import leaves
from kouext.pricing import price, sensitivities
from kouext.pricing.quote import VALUE
from kouext.pricing.request import Request, request

CARRY = ("rate", "dividend_yield", "dividends")  # What the forwards are made of.
# Below this share of the larger of forward and strike, a time value has too few digits.
_FOURIER_FLOOR, _PIDE_FLOOR = 1e-9, 1e-6
_LEAST_VEGA = 0.01  # A share of the size. A barrier's or a digital's vega can pass through 0.
_STRIP = 1024  # The most options in one, so that its tables stay in the cache.
_CARRY_STEP = 1e-4  # A share of a parameter, or of 1: above the PIDE's noise.


class Quotes:
    """The quotes as arrays. The vanillas are the puts and calls on one asset.

    With `rough`, each vanilla counts as a European on an asset without cash dividends, and the
    other quotes are left out. That is quick, and near enough to find a start.
    """

    def __init__(
        self, observed: Sequence[Observed], spot: Array, model: KouModel, rough: bool = False
    ) -> None:
        self.observed, self.spot = observed, spot
        self.weights = np.array([quote.weight for quote in observed])
        self.numbers = np.array([quote.volatility or quote.price for quote in observed])
        options = [vanilla_of(quote.payoff) for quote in observed]
        self.vanillas = [k for k, option in enumerate(options) if option]
        self.others = [k for k, option in enumerate(options) if not option and not rough]
        # The arrays from here on have a row for each vanilla.
        self.options = Vanilla(*np.reshape([*filter(None, options)], (-1, 4)).T)
        vanillas = [observed[k] for k in self.vanillas]
        self.maturities = np.array([quote.maturity for quote in vanillas])
        self.priced = np.array([quote.volatility is None for quote in vanillas], np.bool_)
        slow = np.array([quote.exercise != "european" for quote in vanillas], np.bool_)
        for drop in market.drops(model, np.inf):
            slow |= (self.options.asset == drop.asset) & (self.maturities >= drop.time - ROUNDING)
        slow &= not rough
        self.slow = np.flatnonzero(slow)
        self.strips = []
        for asset in 0, 1:
            rows = np.flatnonzero(~slow & (self.options.asset == asset))
            for own in (rows[k : k + _STRIP] for k in range(0, len(rows), _STRIP)):
                self.strips.append(
                    (asset, own, *np.unique(self.maturities[own], return_inverse=True))
                )
        self.smooth = not slow.any() and not self.others  # Whether all is exact to rounding.
        self.offsets = np.zeros(len(vanillas))  # Added to the model's volatilities, if `rough`.
        self._carry: Any = None

    def market(self, model: KouModel) -> tuple[Black, Array]:
        """The vanillas with the model's forwards, and the volatilities at which they are quoted."""
        if (carry := [getattr(model, name) for name in CARRY]) != self._carry:
            black = Black(model, self.options, self.maturities, self.spot)
            numbers = self.numbers[self.vanillas]
            implied = black.volatility(np.where(self.priced, black.time_value(numbers), 0))
            self._carry, self._market = carry, (black, np.where(self.priced, implied, numbers))
        return self._market

    def check_bounds(self, model: KouModel) -> None:
        black, _ = self.market(model)
        numbers = self.numbers[self.vanillas]
        for row in np.flatnonzero(self.priced & black.beyond(numbers)):
            raise ValueError(f"observed[{self.vanillas[row]}]: {black.refusal(numbers, row)}")

    def request(self, model: KouModel, k: int) -> Request:
        quote = self.observed[k]
        return request(
            model, quote.payoff, quote.maturity, self.spot, quote.exercise, method="auto"
        )

    def slopes(self, model: KouModel, k: int, paths: Sequence[str]) -> Array:
        """The derivatives of one quote's price."""
        slopes, _ = sensitivities.evaluate(self.request(model, k), paths)
        return np.nan_to_num([slopes[path][0] for path in paths])  # NaN is for what cannot move.

    def vegas(self, model: KouModel) -> Array:
        """Those of the other quotes, to a rise in both assets' sigma."""
        paths = [path for path in model.parameters() if path.startswith("sigma")]
        vegas = np.array([self.slopes(model, k, paths).sum() for k in self.others])
        least = [_LEAST_VEGA * self.request(model, k).size[0] for k in self.others]
        result: Array = np.copysign(np.maximum(np.abs(vegas), least), vegas)
        return result


class Comparison:
    """One model against the quotes. A vanilla's residual is a difference of Black's volatilities.

    That of another quote is a difference of prices over its entry in `vegas`.
    """

    def __init__(self, quotes: Quotes, model: KouModel, vegas: Array | None = None) -> None:
        self.quotes, self.model = quotes, model
        self.vegas = quotes.vegas(model) if vegas is None else vegas
        self.black, self.market = quotes.market(model)
        black = self.black
        prices, floor = np.zeros(len(self.market)), np.full(len(self.market), _FOURIER_FLOOR)
        prices[quotes.slow] = self._prices([quotes.vanillas[row] for row in quotes.slow])
        floor[quotes.slow] = _PIDE_FLOOR
        floor *= np.maximum(black.forward, black.strike)
        values = black.time_value(prices)
        self._smiles = []
        for asset, own, maturities, rows in quotes.strips:
            smiles = Smiles(model, asset, maturities, rows, black.forward[own], black.strike[own])
            values[own] = smiles.time_values
            self._smiles.append((own, smiles))
        volatility = black.volatility(np.maximum(values, floor))
        # Under the floor, all that is known is that the volatility is no higher.
        self.volatility = np.where(values > floor, volatility, np.minimum(volatility, self.market))
        vega = black.vega(volatility)
        self._per_time_value = np.divide(
            1, vega, out=0 * vega, where=np.minimum(values, vega) > floor
        )

        self.residuals = np.zeros(len(quotes.observed))
        self.residuals[quotes.vanillas] = self.volatility + quotes.offsets - self.market
        gaps = self._prices(quotes.others) - quotes.numbers[quotes.others]
        self.residuals[quotes.others] = gaps / self.vegas

    def reweighed(self) -> "Comparison":
        """The same with the model's own vegas."""
        return Comparison(self.quotes, self.model) if self.quotes.others else self

    def jacobian(self, paths: list[str]) -> Array:
        """The derivatives of the residuals, (quotes, paths)."""
        quotes, model = self.quotes, self.model
        slopes = np.zeros((len(quotes.vanillas), len(paths)))
        for own, smiles in self._smiles:
            slopes[own] = smiles.slopes(paths)
        for row in quotes.slow:
            slopes[row] = quotes.slopes(model, quotes.vanillas[row], paths) / self.black.worth[row]
        jacobian = np.zeros((len(self.residuals), len(paths)))
        jacobian[quotes.vanillas] = slopes * self._per_time_value[:, None]
        for k, vega in zip(quotes.others, self.vegas, strict=True):
            jacobian[k] = quotes.slopes(model, k, paths) / vega

        def residuals(moved: KouModel) -> Array:
            return Comparison(quotes, moved, self.vegas).residuals

        for column, path in enumerate(paths):
            if path.startswith(CARRY):  # It moves Black's formula too.
                leaf = next(leaf for leaf in leaves(model) if leaf.path == path)
                step = _CARRY_STEP * max(leaf.value, 1)
                jacobian[:, column] = derivative(residuals, model, leaf, step, self.residuals)
        return jacobian

    def per_quote(self) -> Array:
        """The derivative of each residual in its own observed number."""
        quotes, slopes = self.quotes, np.zeros(len(self.residuals))
        with np.errstate(all="ignore"):  # A price on its bound has no vega.
            per_price = 1 / (self.black.worth * self.black.vega(self.market))
        slopes[quotes.vanillas] = np.where(quotes.priced, per_price, 1)
        slopes[quotes.others] = 1 / self.vegas
        return -np.where(np.isfinite(slopes), slopes, 0)

    def _prices(self, places: list[int]) -> Array:
        tables = (price.with_method(self.quotes.request(self.model, k))[0] for k in places)
        return np.array([table[0, VALUE] for table in tables])
