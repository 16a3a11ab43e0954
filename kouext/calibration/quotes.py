"""The observed quotes as arrays, and what they are in Black's terms."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.calibration.black import Black, Vanilla, vanilla_of
from kouext.calibration.observed import Observed
from kouext.contracts import market
from kouext.engines.request import Request
from kouext.engines.results import VALUE
from kouext.model import KouModel
from kouext.parameters import declared
from kouext.payoffs import terms_of
from kouext.pricing import price, sensitivities
from kouext.pricing.request import request

CARRY = declared(KouModel, "carry")  # These parameters set the forwards.
# Below this share of the larger of forward and strike, a time value has too few digits.
_FOURIER_FLOOR, _PIDE_FLOOR = 1e-9, 1e-6
_LEAST_VEGA = (
    0.01  # Vegas are floored at this share of the size, as a barrier's can pass through 0.
)
LEAST_DOUBT = 0.001  # No quote is trusted to less than this in volatility, however tight it is.
_STRIP = 1024  # A strip has at most this many options, so that its tables stay in the cache.


class Market(NamedTuple):
    """The vanillas with a model's forwards."""

    black: Black
    volatility: Array  # It is the quoted one, or that of a European at the same price.
    floor: Array  # A smaller time value has too few digits to be fitted.


def _with_volatility(
    quote: Observed, option: Vanilla | None, model: KouModel, spot: Array
) -> Vanilla | None:
    """Its put or call on one asset, unless early exercise lifts its price above any European's."""
    if quote.exercise != "european" and option and quote.mid:
        return option if quote.mid < Black(model, option, quote.maturity, spot).upper else None
    return option


def over_median(weights: Array) -> Array:
    scaled: Array = weights / np.median(weights[weights > 0])
    return scaled


class Quotes:
    """The `vanillas` are the places of the quotes with Black's volatility, and `others` the rest.

    With `rough`, each vanilla is priced as a European on an asset without cash dividends or
    leverage, and the others are left out. That is quick, and near enough to find a start.
    """

    def __init__(
        self, observed: Sequence[Observed], spot: Array, model: KouModel, rough: bool = False
    ) -> None:
        self.observed, self.spot = observed, spot
        self.numbers = np.array([quote.volatility or quote.mid for quote in observed])
        self.sides = np.array([[x.bid for x in observed], [x.ask for x in observed]], float)
        # A chain's expiries share their payoffs, so each is read once.
        read = {key: vanilla_of(x) for key, x in {id(x.payoff): x.payoff for x in observed}.items()}
        options = [_with_volatility(x, read[id(x.payoff)], model, spot) for x in observed]
        self.vanillas = [k for k, option in enumerate(options) if option]
        self.others = [k for k, option in enumerate(options) if not option and not rough]
        # The arrays from here on have a row for each vanilla.
        numbers = itertools.chain.from_iterable(filter(None, options))
        self.options = Vanilla(*np.fromiter(numbers, float).reshape(-1, 4).T)
        vanillas = [observed[k] for k in self.vanillas]
        self.maturities = np.array([quote.maturity for quote in vanillas])
        self._priced = np.array([quote.volatility is None for quote in vanillas], np.bool_)
        self._early = np.array([quote.exercise != "european" for quote in vanillas], np.bool_)
        slow = self._early | np.take([*map(bool, model.leverage)], self.options.asset.astype(int))
        for paid in market.ex_dividends(model, np.inf):
            slow |= (self.options.asset == paid.asset) & (self.maturities >= paid.time - ROUNDING)
        slow &= not rough
        self.slow = np.flatnonzero(slow)  # These rows need the PIDE. The rest are in `strips`.
        self.strips = []
        for asset in 0, 1:
            rows = np.flatnonzero(~slow & (self.options.asset == asset))
            for own in (rows[k : k + _STRIP] for k in range(0, len(rows), _STRIP)):
                self.strips.append(
                    (asset, own, *np.unique(self.maturities[own], return_inverse=True))
                )
        self.smooth = not slow.any() and not self.others  # If so, all is exact to rounding.
        self.offsets = np.zeros(len(vanillas))  # If `rough`, they correct the model's volatilities.
        self._floors = np.where(slow, _PIDE_FLOOR, _FOURIER_FLOOR)
        self._carry: Any = None  # The cached market belongs to this cost of carry.

    def market(self, model: KouModel) -> Market:
        if (carry := [getattr(model, name) for name in CARRY]) != self._carry:
            black = Black(model, self.options, self.maturities, self.spot)
            numbers, priced = self.numbers[self.vanillas], self._priced | self._early
            for row, k, flat in self._flat(model):
                numbers[row] = self.price(flat, k)
            implied = black.volatility(np.where(priced, black.time_value(numbers), 0))
            floor = self._floors * np.maximum(black.forward, black.strike)
            self._carry = carry
            self._market = Market(black, np.where(priced, implied, numbers), floor)
        return self._market

    def spreads(self, model: KouModel) -> Array:
        """The volatilities of the vanillas' bids and asks, as two rows. They are NaN without."""
        black, prices = self.market(model).black, self.sides[:, self.vanillas]
        quoted = ~np.isnan(prices)
        if not quoted.any():
            return prices
        return np.where(quoted, black.volatility(black.time_value(prices)), np.nan)

    def market_sensitivities(self, model: KouModel) -> Array:
        """The derivative of each of the market's volatilities in its observed number."""
        black, volatility, _ = self.market(model)
        with np.errstate(all="ignore"):  # A price on its bound has no vega.
            derivatives = 1 / (black.worth * black.vega(volatility))
        derivatives[~np.isfinite(derivatives)] = 0
        for row, k, flat in self._flat(model):
            derivatives[row] *= self._vega(flat, k)
        return np.where(self._priced | self._early, derivatives, 1)

    def per_volatility(self, model: KouModel) -> Array:
        """How each vanilla's observed number moves with its volatility: a price by its vega."""
        black, volatility, _ = self.market(model)
        with np.errstate(all="ignore"):
            return np.where(self._priced, np.nan_to_num(black.worth * black.vega(volatility)), 1)

    def resolved(self, model: KouModel) -> Array:
        """Whether each quote has a time value above the floor. An impossible price is refused."""
        black, volatility, floor = self.market(model)
        numbers = self.numbers[self.vanillas]
        errors = np.zeros(len(numbers))  # `price` itself may miss a bound by its tolerance.
        for row in np.flatnonzero(self._priced & black.beyond(numbers)).tolist():
            errors[row] = self._request(model, self.vanillas[row]).tol[0]
        for row in np.flatnonzero(self._priced & black.beyond(numbers, errors)).tolist():
            raise ValueError(f"observed[{self.vanillas[row]}]: {black.refusal(numbers, row)}")
        for k in sorted([*self.others, *itertools.compress(self.vanillas, self._early)]):
            quote = self.observed[k]
            payoff: Any = quote.payoff
            if quote.mid is not None and terms_of(payoff):
                least = float(payoff(*self.spot)) if quote.exercise == "american" else 0
                if quote.mid < least and quote.mid < least - self._request(model, k).tol[0]:
                    raise ValueError(
                        f"observed[{k}]: the price {quote.mid:.10g} is below {least:.10g}, "
                        "which this option is worth in any model"
                    )
        for row, k, flat in self._flat(model):
            if self.price(flat, k) >= black.upper[row]:
                raise ValueError(
                    f"observed[{k}]: early exercise makes this option worth more than any "
                    "European, so its volatility cannot be compared; give its price instead"
                )
        for k in self.others:
            if option := vanilla_of(self.observed[k].payoff):
                received = self.spot[option.asset] if option.sign > 0 else option.strike
                if self.numbers[k] > (most := option.units * received):
                    raise ValueError(
                        f"observed[{k}]: the price {self.numbers[k]:.10g} is above {most:.10g}, "
                        "which this option cannot be worth"
                    )
        resolved = np.ones(len(self.observed))
        resolved[self.vanillas] = volatility > black.volatility(floor)
        return resolved

    def weights(self, start: KouModel, paths: Sequence[str]) -> Array:
        """The given weights over their median, with 0 for an option that has no time value."""
        weights = np.array([quote.weight for quote in self.observed])
        if not any(path.startswith(CARRY) for path in paths):  # Otherwise the bounds move.
            weights *= self.resolved(start)
        if not weights.any():
            raise ValueError(
                "no quote has enough time value to be fitted: all are on their lower bounds, or "
                "very far from the money. Check the strikes and the spot"
            )
        return over_median(weights)

    def trust(self, model: KouModel) -> Array:
        """A factor on each weight, which falls as the quote's spread in volatility widens."""
        spreads = self.sides[1] - self.sides[0]
        if not np.isnan(spreads[self.others]).all():
            spreads[self.others] /= self.vegas(model)
        spreads[self.vanillas] = np.diff(self.spreads(model), axis=0)[0]
        trust: Array = LEAST_DOUBT / np.hypot(np.nan_to_num(spreads) / 2, LEAST_DOUBT)
        return trust

    def inside(self, model: KouModel, residuals: Array, vegas: Array) -> float:
        """The share of weighted bid-ask quotes that are priced within their spread, or NaN."""
        priced, sides = self.numbers.copy(), self.sides.copy()
        priced[self.others] += residuals[self.others] * vegas
        priced[self.vanillas] = self.market(model).volatility + residuals[self.vanillas]
        sides[:, self.vanillas] = self.spreads(model)
        counted = ~np.isnan(sides[0]) & [quote.weight > 0 for quote in self.observed]
        within = (sides[0] <= priced) & (priced <= sides[1])
        return float(within[counted].mean()) if counted.any() else math.nan

    def price(self, model: KouModel, k: int) -> float:
        table, _ = price.with_method(self._request(model, k))
        return float(table[0, VALUE])

    def sensitivities(self, model: KouModel, k: int, paths: Sequence[str]) -> Array:
        """The derivatives of one quote's price."""
        derivatives, _ = sensitivities.evaluate(self._request(model, k), paths)
        # A parameter that cannot move alone has the derivative NaN.
        return np.nan_to_num([derivatives[path][0] for path in paths])

    def vegas(self, model: KouModel) -> Array:
        """The vegas of the other quotes, kept away from 0."""
        vegas = np.array([self._vega(model, k) for k in self.others])
        least = [_LEAST_VEGA * self._request(model, k).size[0] for k in self.others]
        result: Array = np.copysign(np.maximum(np.abs(vegas), least), vegas)
        return result

    def _vega(self, model: KouModel, k: int) -> float:
        """The sensitivity of one quote's price to a rise in both assets' sigma."""
        paths = [path for path in model.parameters() if path.startswith("sigma")]
        return float(self.sensitivities(model, k, paths).sum())

    def _flat(self, model: KouModel) -> Iterator[tuple[int, int, KouModel]]:
        """For each volatility with early exercise: its row, its place, and the model it means."""
        for row in np.flatnonzero(self._early & ~self._priced).tolist():
            k = self.vanillas[row]
            plain = {"rho": 0.0, "jumps": (), "leverage": (None, None)}
            yield row, k, model.replace({"sigma": (self.numbers[k],) * 2} | plain)

    def _request(self, model: KouModel, k: int) -> Request:
        quote = self.observed[k]
        return request(
            model, quote.payoff, quote.maturity, self.spot, quote.exercise, method="auto"
        )
