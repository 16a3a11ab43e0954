"""A model against the quotes: the residuals in volatility, and their derivatives."""

import numpy as np

from kouext._checks import Array
from kouext.calibration.quotes import CARRY, Quotes
from kouext.calibration.smiles import Smiles, derivative
from kouext.model import KouModel
from kouext.parameters import leaves

_CARRY_STEP = 1e-4  # A bump of this share of a parameter, or of 1, is above the PIDE's noise.


class Comparison:
    """One model against the quotes. A vanilla's residual is a difference of Black's volatilities.

    That of another quote is a difference of prices over its entry in `vegas`.
    """

    def __init__(self, quotes: Quotes, model: KouModel, vegas: Array | None = None) -> None:
        self.quotes, self.model = quotes, model
        self.vegas = quotes.vegas(model) if vegas is None else vegas
        black, self.market, floor = quotes.market(model)
        self.black, prices = black, np.zeros(len(self.market))
        prices[quotes.slow] = [quotes.price(model, quotes.vanillas[row]) for row in quotes.slow]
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
        for k, vega in zip(quotes.others, self.vegas, strict=True):
            self.residuals[k] = (quotes.price(model, k) - quotes.numbers[k]) / vega

    def reweighed(self) -> "Comparison":
        """The same comparison, with residuals scaled by this model's own vegas."""
        return Comparison(self.quotes, self.model) if self.quotes.others else self

    def jacobian(self, paths: list[str]) -> Array:
        """The derivatives of the residuals, (quotes, paths)."""
        quotes, model = self.quotes, self.model
        derivatives = np.zeros((len(quotes.vanillas), len(paths)))
        for own, smiles in self._smiles:
            derivatives[own] = smiles.sensitivities(paths)
        for row in quotes.slow:
            derivatives[row] = (
                quotes.sensitivities(model, quotes.vanillas[row], paths) / self.black.worth[row]
            )
        jacobian = np.zeros((len(self.residuals), len(paths)))
        jacobian[quotes.vanillas] = derivatives * self._per_time_value[:, None]
        for k, vega in zip(quotes.others, self.vegas, strict=True):
            jacobian[k] = quotes.sensitivities(model, k, paths) / vega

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
        quotes, derivatives = self.quotes, np.zeros(len(self.residuals))
        derivatives[quotes.vanillas] = -quotes.market_sensitivities(self.model)
        derivatives[quotes.others] = -1 / self.vegas
        return derivatives
