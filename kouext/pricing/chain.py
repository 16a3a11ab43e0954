"""`price_chain`, which prices many strikes with the solves of one.

Without cash dividends or leverage, multiplying the strike and the spots by a number multiplies the
value by it, or leaves a digital's as it is. So another strike can be priced as another spot. With
leverage, Europeans on one asset share a solve of the forward equation instead. By Fourier, puts and
calls on one asset share a strip.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext._checks import Array
from kouext.contracts import Claim, market, times
from kouext.engines.groups import Rows
from kouext.engines.request import Request
from kouext.engines.results import COLUMNS, ERROR, PRICE_ORDERS
from kouext.errors import AccuracyWarning
from kouext.lowering import knots
from kouext.model import KouModel
from kouext.payoffs import Payoff, terms_of, with_strike
from kouext.pricing import forward_chain, fourier_chain, price
from kouext.pricing.quote import Quote, from_table
from kouext.pricing.request import METHODS, request, tolerances

_MOST_ENTRIES = 1_000_000
# Strikes share solves only within this range of sizes, in which no scaled price can overflow.
_LEAST_STRIKE, _MOST_STRIKE = 1e-30, 1e30


def price_chain(
    model: KouModel,
    payoff: Payoff,
    maturities: ArrayLike,
    spot: ArrayLike,
    strikes: ArrayLike,
    *,
    exercise: str | Sequence[float] = "european",
    tol: float | None = None,
    rtol: float | None = None,
    method: str = "pide",
) -> Quote:
    """A built-in payoff with each of `strikes` in place of its own, at each of `maturities`.

    The quote has the leading axes (maturities, strikes), and each entry meets its own `tol`. The
    other arguments are those of `price`, with one pair as `spot`. Each maturity takes those of a
    Bermudan's times that come before it.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> price_chain(model, Put(100), [0.5, 1], (100, 100), [92, 100, 108]).value.round(2)
    array([[0.26, 1.97, 6.52],
           [0.55, 2.25, 5.92]])
    """
    if terms_of(payoff) is None:
        raise TypeError(f"payoff must be a built-in one with a strike, as Put(100), got {payoff!r}")
    ends, all_strikes = check.reals("maturities", maturities), check.reals("strikes", strikes)
    if (count := ends.size * all_strikes.size) > _MOST_ENTRIES:
        raise ValueError(
            f"a chain may have at most {_MOST_ENTRIES:,} strikes times maturities, got {count:,}"
        )
    if (pair := check.spots(spot)).shape != (2,):
        raise ValueError(f"spot must be one pair (s1, s2), got shape {pair.shape}")
    check.instance("model", model, KouModel)
    method = check.choice("method", method, METHODS)
    tol, rtol = tolerances(tol, rtol)
    check.nonnegative("maturities", ends.min(initial=0))
    rights = times.schedule(exercise, float(ends.max(initial=0)))
    flat, expiries = all_strikes.ravel(), ends.ravel()
    if count and rights == "european" and method in ("fourier", "auto"):
        quick = fourier_chain.evaluate(model, payoff, expiries, pair, flat, tol, rtol)
        if quick is not None:
            return from_table(quick.reshape(*ends.shape, *all_strikes.shape, COLUMNS), "fourier")
    if count and (asset := forward_chain.asset_of(model, payoff, rights, method)) is not None:
        payoffs = [with_strike(payoff, strike) for strike in flat.tolist()]
        at, of = np.divmod(np.arange(count), flat.size)
        tols = None if tol is None else np.full(count, tol)
        table, wanted = forward_chain.evaluate(
            model, asset, payoffs, of, expiries[at], pair, tols, rtol
        )
        used = "pide"
    else:
        table, wanted, used = _by_scaling(
            model, payoff, expiries, pair, flat, rights, tol, rtol, method
        )
    if message := price.shortfall(table[..., ERROR].ravel(), wanted.ravel()):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return from_table(table.reshape(*ends.shape, *all_strikes.shape, COLUMNS), used)


def _by_scaling(
    model: KouModel,
    payoff: Any,
    expiries: Array,
    pair: Array,
    strikes: Array,
    rights: Any,
    tol: float | None,
    rtol: float | None,
    method: str,
) -> tuple[Array, Array, str]:
    """The table, the tolerances and the methods. Strikes that do not scale are solved apart."""
    terms, parts = terms_of(payoff), []
    one_strip = method == "fourier" and terms is not None and 0 in terms.weights
    for block in _blocks(model, expiries, one_strip):  # All are checked before any is priced.
        maturity = float(expiries[block].max())
        own = rights if isinstance(rights, str) else [t for t in rights if t < maturity]
        for rows in _alike(strikes, scales(model, payoff, maturity)):
            at, of = np.repeat(block, len(rows)), np.tile(rows, len(block))
            spots, tols = np.full((len(at), 2), pair), None if tol is None else [tol]
            shared = share(
                model, payoff, maturity, spots, strikes[of], own, tols, method, rtol=rtol
            )
            parts.append((at, of, shared))
    shape = len(expiries), len(strikes)
    table, wanted = np.empty((*shape, COLUMNS)), np.empty(shape)
    methods = set()
    for at, of, shared in parts:
        asked = dataclasses.replace(shared.asked, maturities=expiries[at])
        results, used = price.with_method(asked)
        table[at, of], wanted[at, of] = shared.table(results), shared.tol
        methods.add(used)
    return table, wanted, " and ".join(sorted(methods)) or method


def scales(model: KouModel, payoff: Claim, maturity: float) -> bool:
    """Whether the value is homogeneous in the strike and the spots, so that strikes can share."""
    if (terms := terms_of(payoff)) is None or market.ex_dividends(model, maturity):
        return False
    return not any(itertools.compress(model.leverage, terms.weights))


def family(strikes: ArrayLike) -> Array:
    """For each strike, the one that stands for all with which it can share its solves."""
    sizes = np.abs(strikes)
    return np.where((sizes > _LEAST_STRIKE) & (sizes < _MOST_STRIKE), np.sign(strikes), strikes)


def _blocks(model: KouModel, maturities: Array, one_strip: bool) -> list[Rows]:
    """The maturities that share a request. A strip serves all under a constant model."""
    if one_strip and maturities.any() and not knots(model, 0, maturities.max()):
        return [np.flatnonzero(maturities), *np.flatnonzero(maturities == 0)[:, None]]
    return list(np.arange(len(maturities))[:, None])


def _alike(strikes: Array, scalable: bool) -> Iterator[Rows]:
    families = family(strikes) if scalable else strikes
    return (np.flatnonzero(families == each) for each in dict.fromkeys(families.tolist()))


class Shared(NamedTuple):
    """One request that stands for several strikes."""

    asked: Request
    ratios: Array  # Each row's strike is this multiple of the request's.
    factors: Array  # Each row's value is this multiple of the request's.

    @property
    def tol(self) -> Array:
        return self.asked.tol * self.factors

    def table(self, results: Array) -> Array:
        """From the request's table to that of the rows' own strikes."""
        return results * self.factors[:, None] / self.ratios[:, None] ** PRICE_ORDERS


def share(
    model: KouModel,
    payoff: Any,
    maturity: float,
    spots: Array,
    strikes: Array | None,
    exercise: Any,
    tols: Sequence[float] | None,
    method: str,
    **options: Any,
) -> Shared:
    """Makes one request for several strikes, by scaling the spots.

    `strikes` are of one `family`, or None for the payoff as it is. `tols` broadcast to them.
    """
    ratios = factors = np.ones(len(spots))
    if strikes is not None and (terms := terms_of(payoff)):
        middle = float(np.sort(strikes)[len(strikes) // 2])
        payoff, ratios = with_strike(payoff, middle), strikes / middle if middle else ratios
        factors = factors if terms.digital else ratios
    first = None if tols is None else tols[0]
    asked = request(
        model, payoff, maturity, spots / ratios[:, None], exercise, first, method, **options
    )
    if tols is not None:
        asked = dataclasses.replace(asked, tol=np.asarray(tols, float) / factors)
    return Shared(asked, ratios, factors)
