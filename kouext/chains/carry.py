"""The model whose forwards are those of the chains, and their quotes in that model's terms."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.calibration.observed import Observed
from kouext.chains.chain import Chain
from kouext.curves import Curve
from kouext.model import KouModel

_MOST_YIELD = 1.0  # This is the limit of a model's yield.
_MOST_PASSES, _SAME = 30, 1e-12  # One pass finds the yields, unless there are cash dividends.
# A yield between two close expiries is mostly noise, and must not hold for ever. So if the last two
# are closer than the first time, the yield beyond them is the mean over about the second.
_MONTH, _QUARTER = 1 / 12, 1 / 4


def with_carry(model: KouModel, chains: Sequence[Chain]) -> KouModel:
    """The model with the day, names, rate, dividends and forwards of one chain for each asset."""
    first, second = chains
    if first.today and second.today and first.today != second.today:
        raise ValueError(
            f"the chains are of different days, {first.today} and {second.today}; a model is "
            "fitted to the quotes of one day"
        )
    if first.rate != second.rate:
        raise ValueError(
            f"the chains were read with different rates, {first.rate} and {second.rate}, but a "
            "model has one; read both with the same"
        )
    if (today := first.today or second.today) and model.date:
        model = model.rolled(today)
    known = model.names or (None, None)
    names: Any = [chain.name or name for chain, name in zip(chains, known, strict=True)]
    terms = {"rate": first.rate, "dividends": (first.dividends, second.dividends)}
    model = dataclasses.replace(model.replace(terms), date=today or model.date, names=names)
    return model.replace({"dividend_yield": tuple(map(_yield, chains))})


def _yield(chain: Chain) -> float | Curve:
    """The yield that meets each forward, or that comes as near to it as its limit allows."""
    if chain.dividend_yield is not None:
        return chain.dividend_yield
    times, forwards = chain.maturities, chain.forwards
    lengths, yields = np.diff(times, prepend=0), np.zeros(len(times))
    plain = KouModel((0, 0), 0, chain.rate, dividends=(chain.dividends, ()))
    for _ in range(_MOST_PASSES):
        model = plain.replace({"dividend_yield[0]": Curve(times, yields)})
        gaps = np.log(model.forward(times, (chain.spot, chain.spot))[:, 0] / forwards)
        wanted, total, before = np.cumsum(yields * lengths) + gaps, 0.0, yields.copy()
        for k, length in enumerate(lengths):
            yields[k] = min(max((wanted[k] - total) / length, -_MOST_YIELD), _MOST_YIELD)
            total += yields[k] * length
        if np.abs((yields - before) * lengths).max() < _SAME:
            break
    if lengths[-1] >= _MONTH:
        return Curve(times, yields)
    # The time before the first expiry is left out, since a stale spot distorts its yield.
    later = slice(max(times.searchsorted(times[-1] - _QUARTER), 1), None)
    beyond = yields[later] @ lengths[later] / max(lengths[later].sum(), _MONTH)
    return Curve([*times, times[-1] + 1], [*yields, beyond])


def quotes_of(chain: Chain, asset: int, model: KouModel) -> list[Observed]:
    """The chain's quotes as options on this asset.

    If the spot is so stale that no yield reaches an early forward, that expiry's strikes and prices
    are scaled to the model's forward. That keeps each volatility at its own moneyness.
    """
    ratios: Array = model.forward(chain.maturities, (chain.spot,) * 2)[:, asset] / chain.forwards
    ratios[np.abs(ratios - 1) < 1e3 * _SAME] = 1
    by_maturity = dict(zip(chain.maturities.tolist(), ratios.tolist(), strict=True))
    payoffs: dict[tuple[Any, ...], Any] = {}
    quotes = []
    for quote in chain.observed:
        if (ratio := by_maturity[quote.maturity]) != 1 or asset:
            old: Any = quote.payoff
            if (key := (type(old), old.strike * ratio)) not in payoffs:
                payoffs[key] = key[0](key[1], f"asset{asset + 1}")
            terms = vars(quote) | {"payoff": payoffs[key]}
            if ratio != 1:
                terms |= {x: terms[x] and ratio * terms[x] for x in ("price", "bid", "ask")}
            # The terms are still valid, and checking thousands of them again would be slow.
            vars(quote := object.__new__(Observed)).update(terms)
        quotes.append(quote)
    return quotes
