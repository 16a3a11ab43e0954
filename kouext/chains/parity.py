"""The forwards that put-call parity gives.

At each strike K with two live quotes, K + (call - put) / discount is an estimate of the forward.
Stale quotes make some estimates grossly wrong, so the fit is robust. A rate that is a little off
tilts the estimates in proportion to K - forward, so the fit is a line, and is read where the call
and the put are worth the same. The rate has no effect there.
"""

from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.chains.market import Market, Options, by_expiry, is_kept

_LEAST_WIDTH = 2e-5  # No estimate is surer than this share of the strike, even without a spread.
_RATE_DOUBT = 0.01  # The given rate is expected to be this close to that of the quotes.
_CUTOFF = 7  # Tukey's biweight ends at this many median errors, or 4.7 standard deviations.
_LEAST_ERROR = 0.3  # The median error counts as at least this share of the widths.
_PASSES = 6
# Estimates agree if they are within so many widths. A smaller share than this may do so by chance.
_AGREEING, _LEAST_AGREED = 3, 0.2
# With fewer strikes than this, a forward is refused if it is further than that from the others'.
_FEW, _FAR = 3, 0.02
# A first forward implies another spot if it misses the given one's by more than this share, plus
# what a usual yield explains. A late forward says little about the spot, so that yield is taken
# to grow by this much for each year to the expiry.
_SPOT_DOUBT, _USUAL_YIELD, _YIELD_GROWTH = 5e-4, 0.04, 1
_MOST_SPOT_GAP, _MOST_YIELD = 0.05, 1  # Beyond these, the spot or the day must be wrong.


class Pairs(NamedTuple):
    """A call and a put for each entry, of one root, expiry and strike. They are in that order."""

    calls: Options
    puts: Options

    def at(self, entries: Any) -> "Pairs":
        return Pairs(self.calls[entries], self.puts[entries])

    @property
    def widths(self) -> Array:
        """How far call less put may be from its middle."""
        call, put = (np.nan_to_num(x["ask"] - x["bid"]) / 2 for x in self)
        widths: Array = np.sqrt(call**2 + put**2 + (_LEAST_WIDTH * self.calls["strike"]) ** 2)
        return widths


def pairs_of(options: Options) -> Pairs:
    live = options[is_kept(options) & (options["price"] > 0)]
    keys = "sign", "root", "strike", "maturity"
    live = live[np.lexsort([live[key] for key in keys])]
    same = np.logical_and.reduce([np.diff(live[key]) == 0 for key in keys[1:]])
    first = np.flatnonzero(same & (np.diff(live["sign"]) > 0))
    return Pairs(live[first + 1], live[first])


def implied_market(
    given: Market, pairs: Pairs, premium: Array | float = 0, doubt: Array | float = 0
) -> tuple[Market, Array]:
    """The market with the pairs' forwards, and by how many widths each pair misses parity in it.

    `premium` is what early exercise adds to call less put, and `doubt` how far that may be off.
    """
    maturity, strike = pairs.calls["maturity"], pairs.calls["strike"]
    discount, widths = given.carry.discount(maturity), pairs.widths
    estimates = strike + (pairs.calls["price"] - pairs.puts["price"] - premium) / discount
    unsure, errors, fitted = np.hypot(widths, doubt) / discount, np.zeros(len(strike)), []
    for own in by_expiry(maturity):
        time = maturity[own[0]]
        forward, errors[own] = _line(strike[own], estimates[own], unsure[own], time)
        if forward > 0:
            fitted.append((time, forward, len(own)))
    times, forwards, counts = np.reshape(fitted, (-1, 3)).T
    if (sure := counts >= _FEW).any():
        expected = given.through(times[sure], forwards[sure]).forward(times)
        sure |= np.abs(np.log(forwards / expected)) < _FAR * (1 + times)
        times, forwards = times[sure], forwards[sure]
    spot = _implied_spot(given.through(times, forwards))
    return given.through(times, forwards, spot), errors * discount / widths


def _line(strikes: Array, estimates: Array, widths: Array, time: float) -> tuple[float, Array]:
    """One expiry's forward, and the estimates' errors about the line."""
    forward, agreed = _consensus(estimates, widths)
    errors = estimates - forward
    for _ in range(_PASSES):
        misses = np.abs(errors) / widths
        scale = max(np.sort(misses)[(agreed - 1) // 2], _LEAST_ERROR)
        weights = (np.maximum(1 - (misses / (_CUTOFF * scale)) ** 2, 0) / (scale * widths)) ** 2
        x, y = strikes - forward, estimates - forward
        total, moment = weights.sum(), weights @ x
        spread = weights @ (x * x) - moment**2 / total + (_RATE_DOUBT * time) ** -2
        tilt = (weights @ (x * y) - moment * (weights @ y) / total) / spread
        shift = (weights @ y - tilt * moment) / total
        forward, errors = forward + shift, y - shift - tilt * x
    return forward, errors


def _consensus(estimates: Array, widths: Array) -> tuple[float, int]:
    """A first forward, and how many estimates it rests on.

    Most strikes deep in the money can be stale, each from a day of its own, and the median then
    fails. So the largest group of estimates that agree with each other is taken. If that is
    small, as it is for prices without spreads, all estimates count.
    """
    low, high = estimates - _AGREEING * widths, estimates + _AGREEING * widths
    counts = np.sort(low).searchsorted(low, "right") - np.sort(high).searchsorted(low)
    if counts.max() >= max(_FEW, _LEAST_AGREED * len(estimates)):
        point = low[counts.argmax()]
        estimates = estimates[(low <= point) & (point <= high)]
    return float(np.sort(estimates)[len(estimates) // 2]), len(estimates)


def _implied_spot(market: Market) -> float:
    """The market's spot, unless no usual yield leads from it to the first forward."""
    times, gaps = market.times, market.gaps
    usual = _SPOT_DOUBT + (_USUAL_YIELD + _YIELD_GROWTH * times) * times
    if not len(times) or abs(gaps[0]) <= usual[0]:
        return market.spot
    slope = (gaps[-1] - gaps[0]) / (times[-1] - times[0]) if len(times) > 1 else 0
    # A yield that all expiries share is no fault of the spot, however large it is.
    return float(market.spot * np.exp(gaps[0] - slope * times[0]))


def check_spot(given: Market, implied: Market) -> str:
    """Refuse forwards that cannot belong to the given spot. Returns a notice if it is a bit off."""
    forwards = implied.forward(implied.times)
    gaps = given.through(implied.times, forwards).gaps
    if (np.abs(gaps) > _MOST_SPOT_GAP + _MOST_YIELD * implied.times).any():
        raise ValueError(
            f"put-call parity gives forwards of {forwards.min():.6g} to {forwards.max():.6g}, "
            f"which would need a yield beyond 100% a year from the spot {given.spot:g}; check "
            "--spot and --today, or pass --yield"
        )
    if abs(implied.spot / given.spot - 1) <= _SPOT_DOUBT:
        return ""
    return (
        f"the quotes imply a spot of {implied.spot:.5g}, and not {given.spot:.10g}. The spot may "
        "be from another moment than the quotes, or a dividend may be missing. The spot is kept, "
        "and the forwards are taken from the quotes"
    )
