"""European options on one asset with leverage, which share a solve of the forward equation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import forward
from kouext._checks import Array
from kouext.engines.groups import Rows
from kouext.engines.results import ERROR
from kouext.model import KouModel
from kouext.payoffs import terms_of
from kouext.pide.greeks import Standard
from kouext.pricing import price
from kouext.pricing.request import request


def asset_of(model: KouModel, payoff: Any, exercise: Any, method: str) -> int | None:
    """The asset whose forward equation prices this contract, or None."""
    terms = terms_of(payoff)
    if not terms or all(terms.weights) or exercise != "european" or method not in ("pide", "auto"):
        return None
    asset = int(terms.weights[0] == 0)
    return asset if model.leverage[asset] else None


def evaluate(
    model: KouModel,
    asset: int,
    payoffs: Sequence[Any],
    which: Rows,
    maturities: Array,
    spot: ArrayLike,
    tols: Array | None,
    rtol: float | None = None,
) -> tuple[Array, Array]:
    """The table and the tolerances of the options ``payoffs[which[k]]`` at ``maturities[k]``."""
    asked = request(model, payoffs[0], float(maturities.max()), spot)
    terms: list[Any] = [terms_of(payoff) for payoff in payoffs]
    sign, digital, strike, weight = np.array(
        [(x.sign, x.digital, x.strike, x.weights[asset] / x.fixings[asset]) for x in terms]
    )[which].T
    own, digital = float(asked.spots[0, asset]), digital > 0
    size = np.where(digital, 1, np.maximum(np.abs(weight) * own, np.abs(strike)))
    size[size == 0] = 1
    default = size * (asked.tol / asked.size)
    tol = tols if tols is not None else default if rtol is None else rtol * size
    units = np.where(digital, 1, np.abs(weight))[:, None]
    spots = np.repeat(asked.spots, len(size), axis=0)
    standard = Standard(dataclasses.replace(asked, spots=spots, size=size, tol=tol))
    options = forward.Options(sign * np.sign(weight), digital, strike / weight, maturities)
    table = units * forward.evaluate(
        model,
        asset,
        own,
        options,
        tol / units[:, 0],
        lambda table, bounds: standard.missed(units * table, units * bounds),
    )
    # What the forward equation cannot serve, or prices poorly, is solved backwards on its own.
    for k in np.flatnonzero(table[:, ERROR] > np.maximum(tol, default)):
        [row] = price.evaluate(request(model, payoffs[which[k]], maturities[k], spot, tol=tol[k]))
        if row[ERROR] < table[k, ERROR]:
            table[k] = row
    return table, tol
