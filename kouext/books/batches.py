"""Which trades share a call of the pricer, and that call.

The batches follow from the trades alone, so no executor can change a bit of the results.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.books.risk import Risk
from kouext.books.trade import Trade
from kouext.contracts import lower
from kouext.engines import groups
from kouext.engines.request import surveyed
from kouext.engines.results import ERROR
from kouext.lowering import at_spots
from kouext.payoffs import terms_of, with_strike
from kouext.pide import cost, schedule
from kouext.pricing import chain, forward_chain, price, sensitivities

_MOST_TRADES = 256  # A batch is limited so that even a book of one contract can be shared out.
_SPOTS_IN_PRICE = 50  # So many more spots cost as much as another price.
_SEED = 0  # It is fixed, so that Monte Carlo too gives the same quotes on every run.


class Batch(NamedTuple):
    """Trades that share their solves, and their places in the book.

    They differ only in spot, strike and a given `tol`, or else they share a forward equation.
    """

    places: list[int]
    trades: list[Trade]
    cost: float  # It is a rough guess, in units of one European price.


class Result(NamedTuple):
    row: Array  # It is a row of the table of `price.evaluate`.
    sensitivities: Array | None  # They follow `Risk.paths`, or the titles of `RiskColumns`.
    warning: str | None
    method: str


Outcome = Result | Exception


def gather(trades: Sequence[Trade], risk: Risk) -> list[Batch]:
    """The batches, with the costliest first, so that none of those runs alone at the end."""
    contracts: dict[Hashable, list[int]] = defaultdict(list)
    # Sensitivities need a backward solve of each contract, which also gives its value.
    batches = [] if risk else list(_chains(trades))
    taken = {k for batch in batches for k in batch.places}
    for k, t in enumerate(trades):
        if k not in taken:
            key = t.model, _family(t), t.maturity, t.exercise, t.tol is None, t.rtol, t.method
            contracts[key].append(k)
    batches += [batch for places in contracts.values() for batch in _batches(trades, places)]
    return sorted(batches, key=lambda batch: -batch.cost)


def _chains(trades: Sequence[Trade]) -> Iterator[Batch]:
    """The batches that each come from one solve of a forward equation."""
    chains: dict[Hashable, list[int]] = defaultdict(list)
    for k, t in enumerate(trades):
        if (asset := _forward_asset(t)) is not None:
            chains[t.model, asset, t.spot, t.tol is None, t.rtol].append(k)
    for places in chains.values():
        places.sort(key=lambda k: trades[k].maturity)
        for start in range(0, len(places), _MOST_TRADES):
            part = places[start : start + _MOST_TRADES]
            if _several_contracts(own := [trades[k] for k in part]):
                yield Batch(part, own, 1 + len(part) / _SPOTS_IN_PRICE)


def _forward_asset(t: Trade) -> int | None:
    return forward_chain.asset_of(t.model, t.payoff, t.exercise, t.method)


def _several_contracts(trades: list[Trade]) -> bool:
    """One contract is better solved backwards, where it shares its solves with other spots."""
    return len({(t.payoff, t.maturity) for t in trades}) > 1


def _family(t: Trade) -> Hashable:
    """What the payoffs of a batch have in common."""
    if strike := _strike(t):
        return with_strike(t.payoff, float(chain.family(strike))), "any strike"
    # A function need not be hashable, and nothing is known of what its == means.
    exact = all(claim.exact for claim in lower(t.payoff, t.maturity, t.exercise).claims)
    return t.payoff if exact else id(t.payoff)


def _strike(t: Trade) -> float | None:
    """The strike, if the trade can share its solves with other strikes by scaling the spots."""
    terms = terms_of(t.payoff)
    return terms.strike if terms and chain.scales(t.model, t.payoff, t.maturity) else None


def _batches(trades: Sequence[Trade], places: list[int]) -> Iterator[Batch]:
    """The batches of one contract. Spots that do not fit on one grid gain nothing from sharing."""
    t = trades[places[0]]
    dynamics = at_spots(t.model, t.maturity, np.array([trades[k].spot for k in places]))
    legs = surveyed(lower(t.payoff, t.maturity, t.exercise), t.model)
    each = sum(cost.typical(leg.needs, dynamics) for leg in legs)
    logs = np.log(np.maximum([trades[k].spot for k in places], math.ulp(0)))
    logs -= np.log([[abs(_strike(trades[k]) or 1)] for k in places])
    logs *= np.any([leg.needs.assets for leg in legs], axis=0)
    for rows in groups.nearby(logs, schedule.sides(dynamics, t.maturity)):
        for start in range(0, len(rows), _MOST_TRADES):
            part = [places[row] for row in rows[start : start + _MOST_TRADES]]
            yield Batch(part, [trades[k] for k in part], each * (1 + len(part) / _SPOTS_IN_PRICE))


def evaluate(trades: list[Trade], risk: Risk, threads: int | None) -> list[Outcome]:
    """The outcome of each trade of a batch, with the derivatives that `risk` asks for."""
    try:
        return list(_together(trades, risk, threads))
    except Exception as error:
        if len(trades) == 1:
            return [error]
    half = len(trades) // 2  # Halving finds a bad trade, while most others still share solves.
    return evaluate(trades[:half], risk, threads) + evaluate(trades[half:], risk, threads)


def _together(trades: list[Trade], risk: Risk, threads: int | None) -> list[Result]:
    if (asset := _forward_asset(trades[0])) is not None and _several_contracts(trades):
        return list(_forwards(trades, asset))
    t, spots = trades[0], np.array([trade.spot for trade in trades])
    strikes = np.array([*map(_strike, trades)]) if _strike(t) else None
    tols: Any = None if t.tol is None else [trade.tol for trade in trades]
    terms = t.model, t.payoff, t.maturity, spots, strikes, t.exercise, tols, t.method
    shared = chain.share(*terms, seed=_SEED, threads=threads, rtol=t.rtol)
    if risk:
        paths = risk.paths(t.model)
        results, method, by_path, error = sensitivities.with_table(shared.asked, paths)
        derivatives = shared.factors[:, None] * np.column_stack([by_path[x] for x in paths])
    else:
        results, method = price.with_method(shared.asked)
        derivatives, error = None, results[:, ERROR]
    table, error, tol = shared.table(results), shared.factors * error, shared.tol
    return [
        Result(
            row,
            None if derivatives is None else derivatives[k],
            price.shortfall(error[k : k + 1], tol[k : k + 1]),
            method,
        )
        for k, row in enumerate(table)
    ]


def _forwards(trades: list[Trade], asset: int) -> Iterator[Result]:
    first, payoffs = trades[0], [t.payoff for t in trades]
    tols = None if first.tol is None else np.array([t.tol for t in trades])
    rows, maturities = np.arange(len(trades)), np.array([t.maturity for t in trades])
    table, tol = forward_chain.evaluate(
        first.model, asset, payoffs, rows, maturities, first.spot, tols, first.rtol
    )
    for row, wanted in zip(table, tol[:, None], strict=True):
        yield Result(row, None, price.shortfall(row[[ERROR]], wanted), "pide")
