"""Black's formula and its inverse, for arrays of puts and calls on one asset."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import erfcx

from kouext._checks import Array
from kouext.model import KouModel
from kouext.payoffs import terms_of

_ROUNDING = 4 * float(np.finfo(float).eps)  # An intrinsic value errs by this share of its terms.
_SHORT = 1e-13  # A log value is kept this far below its bound, so that rounding leaves a root.
_TINY = 1e-300  # It stands for a difference that rounding has made 0.
_NO_DEVIATION, _NEARLY_ALL = 1e-100, 0.997
_LAST_STEP = 1e-7  # After a relative step this small, Newton's error is about its square.
_MOST_STEPS = 60  # About 5 are usual, and 40 within rounding of the upper bound.


class Vanilla(NamedTuple):
    """So many `units` of a call (sign 1) or put (-1) on one asset. The fields may be arrays."""

    asset: Any
    sign: Any
    strike: Any
    units: Any


def vanilla_of(payoff: Any) -> Vanilla | None:
    """The payoff in those terms, if it has a Black volatility."""
    terms = terms_of(payoff)
    if terms is None or terms.digital or all(terms.weights):
        return None
    asset = int(not terms.weights[0])
    weight = terms.weights[asset] / terms.fixings[asset]
    sign = terms.sign if weight > 0 else -terms.sign
    strike = terms.strike / weight
    return Vanilla(asset, sign, strike, abs(weight)) if strike > 0 else None


class Black:
    """The options in a model's market.

    A *time value* is what the one out of the money is worth at maturity, for one unit.
    """

    def __init__(self, model: KouModel, options: Vanilla, maturity: Any, spot: Array) -> None:
        forwards = model.forward(maturity, spot)
        forward = np.where(options.asset, forwards[..., 1], forwards[..., 0])
        self._place(options, maturity, forward, model.discount(maturity))

    @classmethod
    def at(cls, options: Vanilla, maturity: Any, forward: Array, discount: Any) -> Self:
        """The options at these forwards and discount factors, where there is no model yet."""
        black = cls.__new__(cls)
        black._place(options, maturity, forward, discount)
        return black

    def _place(self, options: Vanilla, maturity: Any, forward: Array, discount: Any) -> None:
        if (forward <= 0).any():
            raise ValueError(
                f"Black's volatility needs a positive forward, got {forward.min():g}; check the "
                "spot and the dividends"
            )
        self.forward, self.strike, self.root_time = forward, options.strike, np.sqrt(maturity)
        self.worth = options.units * discount  # It discounts all the units.
        self.lower = self.worth * np.maximum(options.sign * (forward - self.strike), 0)
        self.upper = self.worth * np.where(options.sign > 0, forward, self.strike)
        self._slack = _ROUNDING * self.worth * (forward + self.strike) * (self.lower > 0)
        self._distance = np.abs(np.log(forward / self.strike))
        self._mean = np.sqrt(forward) * np.sqrt(self.strike)

    def beyond(self, price: Any, error: Any = 0) -> Any:
        """Where no volatility gives the price. Within `error` of the lower bound it is on it."""
        return (price < self.lower - self._slack - error) | (price >= self.upper)

    def refusal(self, price: Any, where: Any) -> str:
        """The message for the entry at this index."""
        value, lower, upper = (x[where] for x in np.broadcast_arrays(price, self.lower, self.upper))
        return (
            f"no volatility gives the price {value:.10g}: it must be at least the discounted "
            f"intrinsic value {lower:.6g}, and below {upper:.6g}"
        )

    def time_value(self, price: Any) -> Array:
        return np.where(price > self.lower + self._slack, (price - self.lower) / self.worth, 0)

    @property
    def most_time_value(self) -> Array:
        """That of a standard deviation of about 6, beyond which a price hardly moves."""
        most: Array = _NEARLY_ALL * np.minimum(self.forward, self.strike)
        return most

    def value(self, volatility: Any) -> Array:
        """The time value at this volatility."""
        s = np.maximum(volatility * self.root_time, _NO_DEVIATION)
        log_vega = _log_vega(self._distance, s)
        value: Array = self._mean * np.exp(log_vega) * _value_over_vega(self._distance, s)
        return value

    def vega(self, volatility: Any) -> Array:
        """The derivative of the time value."""
        log_vega = _log_vega(self._distance, volatility * self.root_time)
        vega: Array = self._mean * self.root_time * np.exp(log_vega)
        return vega

    def volatility(self, time_value: Any) -> Array:
        """The volatility that gives this time value, or that gives the nearer of its bounds."""
        x, positive = self._distance, time_value > 0
        log_value = np.log(np.where(positive, time_value, self._mean)) - np.log(self._mean)
        log_value = np.minimum(log_value, -x / 2 - _SHORT)
        # The log value is concave in s, so Newton's method rises to the root from any point below
        # it. Each of these two inverts a bound on the value.
        s = np.maximum(x / np.sqrt(-2 * log_value), math.sqrt(2 * math.pi) * np.exp(log_value))
        for _ in range(_MOST_STEPS):
            ratio = _value_over_vega(x, s)
            step = np.maximum(log_value - np.log(ratio) - _log_vega(x, s), 0) * ratio * positive
            s = s + step
            if (step <= _LAST_STEP * s).all():
                break
        return np.where(positive, s / self.root_time, 0)


# In these, x = |log(F / K)| and s = sigma sqrt(T), and the time value is divided by sqrt(F K).


def _log_vega(x: Array, s: Array) -> Array:
    return -((x / s) ** 2) / 2 - s * s / 8 - math.log(2 * math.pi) / 2


def _value_over_vega(x: Array, s: Array) -> Array:
    """A difference of two of Mills's ratios, which does not underflow in the wings."""
    middle, half = x / s / math.sqrt(2), s / math.sqrt(8)
    ratio: Array = math.sqrt(math.pi / 2) * (erfcx(middle - half) - erfcx(middle + half))
    return np.maximum(ratio, _TINY)
