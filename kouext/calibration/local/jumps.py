"""The jumps that go with a leverage: the quotes that they are fitted to, and their room."""

import dataclasses
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.calibration.local.surface import Surface
from kouext.curves import Curve, buckets, integral
from kouext.model import DoubleExponential, Jumps, KouModel

# A surface with more quotes than the first is large, and is thinned to these expiries and strikes.
_MANY, _EXPIRIES, _STRIKES = 120, 6, 9
# Jumps show most clearly in the early smiles, so the expiries are taken from this many years, or
# from this many expiries if that is longer. Later smiles would call for rare and huge jumps.
_HORIZON, _LEAST_EXPIRIES = 0.5, 3
_CHEAPEST = 0.05  # This share of an expiry's quotes may leave less room, as they could be wrong.


def is_large(surface: Surface) -> bool:
    return bool(surface.used.sum() > _MANY)


def thinned(surface: Surface) -> list[int]:
    """The places of some quotes that span the surface, evenly in log time and log strike."""
    if not is_large(surface):
        return surface.places[surface.used].tolist()
    places, early = [], max(surface.expiries.searchsorted(_HORIZON, "right"), _LEAST_EXPIRIES)
    for k in _spanning(np.log(surface.expiries[:early]), _EXPIRIES):
        options = surface.smiles[k]
        places += surface.places[options[_spanning(surface.moneyness[options], _STRIKES)]].tolist()
    return places


def _spanning(values: Array, count: int) -> np.ndarray:
    """Which values lie nearest to so many even steps from the least to the greatest."""
    if len(values) <= count:
        return np.arange(len(values))
    even = np.linspace(values.min(), values.max(), count)
    return np.unique(np.abs(values - even[:, None]).argmin(axis=1))


def within_room(jumps: Jumps, surfaces: list[Surface]) -> Jumps:
    """The jumps with their intensity lowered where they alone would overprice the far options.

    That happens before the first few expiries: a put from Friday to Monday is far cheaper than
    three days of an average year's jumps, and would otherwise decide their share for all years.
    """
    rooms = [
        (time, room)
        for surface in surfaces
        if (law := jumps.laws[surface.asset])
        for time, room in zip(surface.expiries, _rooms(law, surface), strict=True)
    ]
    whole = jumps.intensity
    knots = whole.times if isinstance(whole, Curve) else ()
    times, limits = np.reshape(sorted([*rooms, *((t, np.inf) for t in knots)]), (-1, 2)).T
    # One jump's price times the expected number overstates the price, by about this factor.
    limits = limits * np.exp(2 * np.minimum(integral(whole, times), 100))
    times, first = np.unique(times, return_index=True)
    limits = np.minimum.accumulate(limits[first][::-1])[::-1]
    wanted = np.diff(integral(whole, times), prepend=0)
    # The shares of the intensity form the greatest convex minorant of the limits, up to 1.
    shares, start, total = np.ones(len(times)), 0, 0.0
    while start < len(times):
        with np.errstate(all="ignore"):
            allowed = np.nan_to_num((limits[start:] - total) / np.cumsum(wanted[start:]), nan=1)
        if allowed.min() >= 1:
            break
        end = start + int(allowed.argmin()) + 1
        shares[start:end] = max(allowed.min(), 0)
        start, total = end, total + shares[start] * wanted[start:end].sum()
    if not start:
        return jumps
    last = whole.values[-1] if isinstance(whole, Curve) else whole
    plain = np.take(whole.values, buckets(whole, times)) if isinstance(whole, Curve) else last
    values, times = np.r_[shares * plain, last], np.r_[times, times[-1] + 1]
    ends = np.diff(values, append=np.inf) != 0
    return dataclasses.replace(jumps, intensity=Curve(times[ends], values[ends]))


def _rooms(law: DoubleExponential, surface: Surface) -> list[float]:
    """For each expiry, the expected number of jumps that would use up its far options' prices."""
    x, strike = surface.moneyness, surface.strike
    per_jump = strike * np.where(
        x < 0,
        (1 - law.p_up) * np.exp(-law.eta_down * np.abs(x)) / (law.eta_down + 1),
        law.p_up * np.exp(-law.eta_up * np.abs(x)) / (law.eta_up - 1),
    )
    prices = surface.black.value(np.fmax(surface.ask, surface.volatility))
    counts = prices / np.maximum(per_jump, 1e-100 * strike)
    return [float(np.quantile(counts[own], _CHEAPEST, method="higher")) for own in surface.smiles]


def scaled(model: KouModel, share: float) -> KouModel:
    """The model with this share of its jumps' intensity. With 0 it has no jumps."""

    def times_share(whole: Any) -> Any:
        if isinstance(whole, Curve):
            return Curve(whole.times, share * np.array(whole.values))
        return share * whole

    jumps = (
        dataclasses.replace(x, intensity=times_share(x.intensity)) for x in model.jumps if share
    )
    return dataclasses.replace(model, jumps=tuple(jumps))
