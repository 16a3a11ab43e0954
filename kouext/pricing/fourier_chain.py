"""European puts and calls on one asset by Fourier, which need no request and no scaling."""

from typing import Any

import numpy as np

from kouext import fourier
from kouext._checks import Array
from kouext.contracts import market
from kouext.engines.results import COLUMNS, PRICE_ORDERS
from kouext.lowering import LevyQuadrature, dynamics_of, knots
from kouext.model import KouModel
from kouext.payoffs import terms_of
from kouext.pricing.request import check_jumps

_STRIP = 1024  # A strip has at most this many options, so that its tables stay in the cache.


def evaluate(
    model: KouModel,
    payoff: Any,
    expiries: Array,
    spot: Array,
    strikes: Array,
    tol: float | None,
    rtol: float | None,
) -> Array | None:
    """The table (expiries × strikes, COLUMNS), or None if strips cannot give all of it."""
    terms, last = terms_of(payoff), max(years := expiries.tolist())
    if not terms or terms.digital or all(terms.weights) or not all(years):
        return None
    if any(model.leverage) or market.ex_dividends(model, last):
        return None
    asset = int(not terms.weights[0])
    weight = terms.weights[asset] / terms.fixings[asset]
    underlying = weight * float(spot[asset])
    check_jumps(dynamics_of(model, 0, last), last)
    own = LevyQuadrature((asset == 0, asset == 1))
    today = dynamics_of(model, 0, 0, own)
    tol = tol if rtol is None else rtol * underlying  # No option's size is smaller.
    maturities, each = expiries.repeat(len(strikes)), np.concatenate([strikes] * len(years))
    table = np.empty((len(each), COLUMNS))
    # Under a constant model a strip serves all maturities, and otherwise one.
    span = len(strikes) if knots(model, 0, last) else len(each)
    for first in range(0, len(each), span):
        mean = dynamics_of(model, 0, float(maturities[first]), own)
        for start in range(first, first + span, _STRIP):
            rows = slice(start, min(start + _STRIP, first + span))
            option = asset, terms.sign, maturities[rows], underlying, each[rows]
            if (part := fourier.vanillas(mean, today, *option, tol)) is None:
                return None
            table[rows] = part
    return table if weight == 1 else table * weight**PRICE_ORDERS
