"""One asset's quotes as a surface of implied volatilities."""

import numpy as np

from kouext._checks import Array
from kouext.calibration.black import Black, Vanilla
from kouext.calibration.quotes import Quotes
from kouext.calibration.search import LEAST_OUTLIER
from kouext.model import KouModel

_NEAREST = 3  # The volatility at the money is the median over so many strikes.
# A spike needs a smile of so many options, and stands out by so many of its typical steps.
_FEWEST, _STEPS = 7, 2.5
_SMALL = 0.01  # Below this share of the market's time value, an error goes on as a straight line.


class Surface:
    """The options on one asset. Each array has an entry for each, and `places` are in `observed`.

    Only options with a positive weight are `used`. The others are merely compared.
    """

    def __init__(self, quotes: Quotes, model: KouModel, asset: int, weights: Array) -> None:
        own = quotes.options.asset == asset
        self.asset, self.spot = asset, float(quotes.spot[asset])
        self.places, self.maturity = np.array(quotes.vanillas)[own], quotes.maturities[own]
        options = Vanilla._make(x[own] for x in quotes.options)
        self.black, self.strike = Black(model, options, self.maturity, quotes.spot), options.strike
        _, volatility, floor = quotes.market(model)
        self.volatility, self._floor = volatility[own], floor[own]
        self.bid, self.ask = quotes.spreads(model)[:, own]
        self.weights = weights[self.places]
        self.used = self.weights > 0
        self._least = np.maximum(_SMALL * self.black.value(self.volatility), self._floor)

        self.moneyness = np.log(self.strike / self.black.forward)
        used = np.flatnonzero(self.used)
        used = used[np.lexsort((np.abs(self.moneyness[used]), self.maturity[used]))]
        # For each expiry, these are its used options, from the money outwards.
        self.smiles = np.split(used, np.flatnonzero(np.diff(self.maturity[used])) + 1)
        self.expiries = np.array([self.maturity[rows[0]] for rows in self.smiles])
        self.at_the_money = np.array(
            [np.median(self.volatility[rows[:_NEAREST]]) for rows in self.smiles]
        )

    def errors(self, time_values: Array) -> tuple[Array, Array]:
        """A model's volatilities less the market's, and their derivatives in its time values.

        A poor model may give a far option no value at all. Its error still leads a search back.
        """
        clipped = time_values.clip(self._least, self.black.most_time_value)
        volatility = self.black.volatility(clipped)
        slopes = 1 / np.maximum(self.black.vega(volatility), self._floor)
        return volatility + slopes * (time_values - clipped) - self.volatility, slopes

    def residuals(self, time_values: Array) -> Array:
        """The errors as they are reported. Under the floor, a volatility has only a bound."""
        errors = self.black.volatility(np.maximum(time_values, self._floor)) - self.volatility
        return np.where(time_values > self._floor, errors, np.minimum(errors, 0))

    def spikes(self) -> np.ndarray:
        """Which options stand out from their neighbours, by Tukey's running median of three.

        A leverage is supple enough to chase such a quote far, so they start as outliers.
        """
        smooth, least = self.volatility.copy(), np.full(len(self.strike), np.inf)
        for options in (own for own in self.smiles if len(own) >= _FEWEST):
            options = options[self.strike[options].argsort()]
            v = self.volatility[options]
            v = np.r_[3 * v[1] - 2 * v[2], v, 3 * v[-2] - 2 * v[-3]]
            smooth[options] = np.median([v[:-2], v[1:-1], v[2:]], axis=0)
            least[options] = max(LEAST_OUTLIER, _STEPS * np.median(np.abs(np.diff(v))))
        errors = smooth - self.volatility
        spikes: np.ndarray = (np.abs(errors) > least) & ~self.inside(errors)
        return spikes

    def inside(self, errors: Array) -> np.ndarray:
        """Which options have a bid and an ask, and are priced between them."""
        within: np.ndarray = (self.bid <= self.volatility + errors) & (
            self.volatility + errors <= self.ask
        )
        return within
