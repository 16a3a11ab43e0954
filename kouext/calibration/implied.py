"""From a price to Black's volatility."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext.calibration.black import Black, Vanilla, vanilla_of
from kouext.engines.results import ERROR, VALUE
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.payoffs import Payoff
from kouext.pricing.price import evaluate
from kouext.pricing.quote import Quote
from kouext.pricing.request import request

_FOURIER_TOLERANCE = 1e-15  # This share of the strike keeps all digits, which the wings need.
_DOUBT = 1e-3  # It warns if the error of the model's price leaves the volatility this unsure.


def implied_volatility(
    model: KouModel,
    payoff: Payoff,
    maturity: float,
    spot: ArrayLike,
    *,
    price: ArrayLike | Quote | None = None,
) -> Any:
    """Black's volatility of a European put or call on one asset.

    The forward and the discount factor are the model's, and `price` defaults to its own. A price
    outside the bounds is refused. One on the lower bound gives 0, as does one that falls short of
    it by no more than the default `tol` of `price`, or than its own `error` if it is a `Quote`.
    Arrays of prices, and of spots (..., 2), broadcast.

    Examples
    --------
    >>> from kouext import Call
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> round(implied_volatility(model, Call(100, on="asset1"), 1, (100, 90), price=10.45), 4)
    0.2
    """
    check.instance("model", model, KouModel)
    option, maturity = checked_vanilla(payoff), check.positive("maturity", maturity)
    spots = check.spots(spot)
    black = Black(model, option, maturity, spots)
    if price is None:
        exact = not (model.dividends[option.asset] or model.leverage[option.asset])
        if exact and any(model.leverage):  # That of the other asset does not matter.
            model = model.replace({"leverage": (None, None)})
        tol = _FOURIER_TOLERANCE * option.units * option.strike if exact else None
        table = evaluate(
            request(model, payoff, maturity, spots, tol=tol, method="fourier" if exact else "pide")
        )
        prices, errors = (table[:, column].reshape(spots.shape[:-1]) for column in (VALUE, ERROR))
        low, high = (black.volatility(black.time_value(prices + e)) for e in (-errors, errors))
        if (doubt := (high - low).max(initial=0) / 2) > _DOUBT:
            message = (
                f"the volatility is uncertain by {doubt:.2g}, because the option's time value is "
                "hardly above the error of its price. Take a strike nearer the forward"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    else:
        value, error = (price.value, price.error) if isinstance(price, Quote) else (price, 0)
        if black.beyond(prices := check.reals("price", value)).any():
            usual = request(model, payoff, maturity, spots).tol.reshape(spots.shape[:-1])
            if (beyond := black.beyond(prices, np.fmax(error, usual))).any():
                raise ValueError(black.refusal(prices, tuple(np.argwhere(beyond)[0])))
    result = black.volatility(black.time_value(prices))
    return result if result.ndim else float(result)


def checked_vanilla(payoff: Any) -> Vanilla:
    if (option := vanilla_of(payoff)) is None:
        raise ValueError(
            "an implied volatility needs a put or call on one asset with a positive strike, such "
            f"as Put(100, on='asset1'), got {payoff!r}"
        )
    return option
