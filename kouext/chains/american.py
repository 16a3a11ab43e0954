"""American quotes as European ones, and which of the two kinds a chain holds.

An American's price, less the worth of early exercise at its own volatility, is that of a European.
That worth depends on the forward, and parity gives the forward only from Europeans, so the two are
found in turn.
"""

import numpy as np

from kouext._checks import Array
from kouext.chains import lattice, parity
from kouext.chains.market import Market, Options, by_expiry, drop, is_kept
from kouext.chains.parity import Pairs

# The forwards rest on so many strikes of each expiry, within so many standard deviations. The kind
# of exercise is judged by so many expiries.
_STRIKES, _DEVIATIONS, _EXPIRIES = 13, 2, 5
_PREMIUM_DOUBT = 0.1  # A constant volatility may miss the worth of early exercise by this share.
_SETTLED, _MOST_PASSES = 3e-5, 12  # The passes end once no forward moves by more than this share.
_TRIAL_PASSES = 3  # So many show which kind of exercise fits better.
_VOLATILITY_PASSES = 3
_CLEARLY = 0.9  # The American reading wins if its misfit is below this share of the European's.


def is_american(given: Market, european: Market, pairs: Pairs) -> bool:
    """Whether the pairs obey parity better once early exercise is taken out."""
    pairs = _sample(european, pairs)
    expiries = np.unique(pairs.calls["maturity"])
    # The first expiry shows the spot, and early exercise shows most in the late ones.
    judged = expiries[np.linspace(0, len(expiries) - 1, _EXPIRIES).round().astype(int)]
    pairs = pairs.at(np.isin(pairs.calls["maturity"], judged))
    as_european, as_american = (
        np.log1p(misses**2).sum()
        for _, misses in (
            parity.implied_market(given, pairs),
            _iterated(given, european, pairs, _TRIAL_PASSES),
        )
    )
    return bool(as_american < _CLEARLY * as_european)


def implied_market(given: Market, european: Market, pairs: Pairs) -> Market:
    """The market with the forwards of American pairs. `european` has those of the other reading."""
    return _iterated(given, european, _sample(european, pairs))[0]


def make_european(market: Market, options: Options) -> None:
    """Turn the quotes that are kept into those of Europeans."""
    priced = is_kept(options) & (options["price"] > 0)
    own = options[priced]
    sigma, premium = market.volatility(own, own["price"]), np.zeros(len(own))
    for _ in range(_VOLATILITY_PASSES):
        european, premium = lattice.values(market, own, sigma)
        sigma = _next_sigma(market, own, sigma, european, premium)
    for field in "bid", "ask", "price":
        options[field][priced] = np.maximum(own[field] - premium, 0)
    # Such a price says little about the volatility, and nothing if exercise is due at once.
    exercised = np.zeros(len(options), bool)
    exercised[priced] = premium > np.maximum(own["price"] - premium - market.black(own).lower, 0)
    drop(options, exercised, "mostly early exercise")

    # An American's quoted volatility is its constant sigma, which is Black's but for dividends.
    quoted = is_kept(options) & (options["volatility"] > 0)
    if market.carry.dividends[0] and quoted.any():
        own = options[quoted]
        european, _ = lattice.values(market, own, own["volatility"])
        options["volatility"][quoted] *= _dividend_factor(market, own, own["volatility"], european)


def _sample(market: Market, pairs: Pairs) -> Pairs:
    """Strikes that are spread evenly around each forward. Further out, spreads hide the forward."""
    options = _out_of_the_money(market, pairs)
    deviation = market.volatility(options, options["price"]) * np.sqrt(options["maturity"])
    distance = np.abs(np.log(options["strike"] / market.forward(options["maturity"])))
    chosen = []
    for own in by_expiry(options["maturity"]):
        near = own[distance[own] <= _DEVIATIONS * np.median(deviation[own])]
        near = near if len(near) else own
        chosen.append(near[np.unique(np.linspace(0, len(near) - 1, _STRIKES).round().astype(int))])
    return pairs.at(np.concatenate(chosen))


def _out_of_the_money(market: Market, pairs: Pairs) -> Options:
    is_call = pairs.calls["strike"] >= market.forward(pairs.calls["maturity"])
    return np.where(is_call, pairs.calls, pairs.puts)


def _iterated(
    given: Market, market: Market, pairs: Pairs, passes: int = _MOST_PASSES
) -> tuple[Market, Array]:
    """What `parity.implied_market` gives for the pairs without early exercise."""
    both, maturity = np.concatenate(pairs), pairs.calls["maturity"]
    options = _out_of_the_money(market, pairs)
    is_call = options["sign"] > 0
    sigma = market.volatility(options, options["price"])
    for _ in range(passes):
        european, premium = np.reshape(lattice.values(market, both, np.tile(sigma, 2)), (2, 2, -1))
        doubt = _PREMIUM_DOUBT * premium.sum(axis=0)
        before = market.forward(maturity)
        found, misses = parity.implied_market(given, pairs, premium[0] - premium[1], doubt)
        european, premium = (np.where(is_call, x[0], x[1]) for x in (european, premium))
        sigma, market = _next_sigma(market, options, sigma, european, premium, found), found
        if np.abs(market.forward(maturity) / before - 1).max() < _SETTLED:
            break
    return market, misses


def _next_sigma(
    market: Market,
    options: Options,
    sigma: Array,
    european: Array,
    premium: Array,
    later: Market | None = None,
) -> Array:
    """The sigma that gives each price less its premium, in the `later` market if there is one."""
    target = (later or market).volatility(options, options["price"] - premium)
    return target / _dividend_factor(market, options, sigma, european)


def _dividend_factor(market: Market, options: Options, sigma: Array, european: Array) -> Array:
    """Black's volatility over sigma. Cash dividends raise it, as they fall on a smaller forward."""
    t = options["maturity"]
    without = Market(market.carry.replace({"dividends": ((), ())}), market.spot)
    # The factor cannot exceed that by which the dividends lower the forward. The bound matters
    # only in the far wings, where the lattice's value has few digits.
    most = without.forward(t) / Market(market.carry, market.spot).forward(t)
    factor: Array = np.clip(market.volatility(options, european) / np.maximum(sigma, 1e-9), 1, most)
    return factor
