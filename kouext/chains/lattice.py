"""The worth of early exercise without jumps, by a trinomial lattice for many options at once.

The state is the price over its forward. That is a martingale between ex-dates, so one set of
probabilities serves for any curves of rates and yields. Values are in today's money. Each option is
rolled back both as a European and as an American, and most of the error cancels in the difference.
"""

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.chains.market import Market, Options

_STEPS = 20, 80  # The error is in proportion to the step, and is extrapolated away from these two.
_MOVING = 2 / 3  # This is the chance of leaving a node in a full step.
_DEVIATIONS = 4  # The lattice reaches so many standard deviations to each side.
_DEVIATION_RANGE = 1e-4, 3  # A standard deviation of the log price is kept within these.
_BATCH = 256  # The values of so many options stay in the cache.


def values(market: Market, options: Options, sigma: Array) -> tuple[Array, Array]:
    """Each option's value as a European at its constant `sigma`, and what early exercise adds."""
    result = np.empty((2, len(options)))
    for start in range(0, len(options), _BATCH):
        own = slice(start, start + _BATCH)
        coarse, fine = (_roll_back(market, options[own], sigma[own], n) for n in _STEPS)
        result[:, own] = fine + (fine - coarse) / (_STEPS[1] / _STEPS[0] - 1)
    return result[0], np.maximum(result[1] - result[0], 0)


def _roll_back(market: Market, options: Options, sigma: Array, steps: int) -> Array:
    """The European and the American values, (2, options)."""
    maturity, strike, sign = options["maturity"], options["strike"], options["sign"]
    expiries, which = np.unique(maturity, return_inverse=True)
    times, cash = _dates(market, expiries, steps)
    forward, discount = market.forward(times)[:, which], market.carry.discount(times)[:, which]
    shares, cash = (np.diff(times, axis=0) * steps / expiries)[:, which], cash[:, which]

    nodes_per_deviation = np.sqrt(_MOVING * steps)
    h = np.clip(sigma * np.sqrt(maturity), *_DEVIATION_RANGE) / nodes_per_deviation
    middle = round(_DEVIATIONS * nodes_per_deviation)
    state = np.exp(np.arange(-middle, middle + 1)[:, None] * h)
    up = _MOVING / (1 + np.exp(h))  # With this chance of a rise, the state keeps its mean.
    slope, level = sign * discount * forward, sign * discount * strike

    # The payoff is averaged over each cell, so that the strike's place in its cell does not matter.
    gain, cell = slope[-1] * state - level[-1], np.abs(slope[-1]) * state * h
    payoff = np.where(gain > cell / 2, gain, np.maximum(gain + cell / 2, 0) ** 2 / (2 * cell))
    both = np.stack([payoff, payoff])
    for k in range(len(times) - 1, 0, -1):
        if (paying := np.flatnonzero(cash[k])).size:
            ratio, own = cash[k, paying] / forward[k, paying], state[:, paying]
            before = _interpolated(both[..., paying], own, own + (own - 1) * ratio, h[paying])
            exercise = slope[k, paying] * (1 + ratio) * own - level[k, paying]
            before[1] = np.maximum(before[1], exercise)
            both[..., paying] = before
        rises = both[:, 1:] - both[:, :-1]
        both[:, 1:-1] += (shares[k - 1] * up) * rises[:, 1:]
        both[:, 1:-1] -= (shares[k - 1] * (_MOVING - up)) * rises[:, :-1]
        np.maximum(both[1], slope[k - 1] * state - level[k - 1], out=both[1])
    return both[:, middle]


def _dates(market: Market, expiries: Array, steps: int) -> tuple[Array, Array]:
    """The times and the cash paid at each, (times, expiries): equal steps, and the ex-dates.

    An ex-date after an expiry becomes a step of no length, so that all columns are equally long.
    """
    paid = [x for x in market.carry.dividends[0] if ROUNDING < x.time <= expiries[-1] + ROUNDING]
    when, amounts = np.reshape(paid, (-1, 2)).T[..., None]
    equal = np.linspace(0, expiries, steps + 1)
    times = np.concatenate([np.minimum(when, expiries), equal])
    cash = np.concatenate([amounts * (when <= expiries + ROUNDING), 0 * equal])
    # Among times that coincide the ex-date comes first, since the forward there is ex-dividend.
    order = np.argsort(times - 2 * ROUNDING * (cash > 0), axis=0, kind="stable")
    return np.take_along_axis(times, order, 0), np.take_along_axis(cash, order, 0)


def _interpolated(both: Array, state: Array, at: Array, h: Array) -> Array:
    """The values at other states, by the parabola through the three nearest nodes."""
    at = np.maximum(at, 0)
    nearest = np.log(np.maximum(at, state[0]) / state[0]) / h
    centre, column = np.clip(np.rint(nearest).astype(int), 1, len(state) - 2), np.arange(len(h))
    (a, b, c), (u, v, w) = (
        [table[..., centre + k, column] for k in (-1, 0, 1)] for table in (state, both)
    )
    left, right = (v - u) / (b - a), (w - v) / (c - b)
    inside = np.clip(at, state[0], state[-1])  # Beyond the lattice the values are linear.
    result: Array = v + (at - b) * (left + (right - left) * (inside - a) / (c - a))
    return result
