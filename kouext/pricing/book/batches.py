"""Which trades share a call of the pricer, and that call.

The batches follow from the trades alone, so no executor can change a bit of the results.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.contracts import lower
from kouext.lowering import dynamics_of
from kouext.pricing import cost, groups, price, sensitivities
from kouext.pricing.book import blas
from kouext.pricing.book.trade import Trade
from kouext.pricing.pide import schedule
from kouext.pricing.quote import ERROR
from kouext.pricing.request import request, surveyed

_MOST_TRADES = 256  # In a batch, so that even a book of one contract can be shared out.
_SPOTS_IN_PRICE = 50  # So many more spots cost as much as another price.
_SEED = 0  # Fixed, so that Monte Carlo too gives the same quotes on every run.


class Batch(NamedTuple):
    """Trades that differ only in spot, and their places in the book."""

    places: list[int]
    trades: list[Trade]
    cost: float  # A rough guess, in European prices.


class Result(NamedTuple):
    row: Array  # As in the table of `price.evaluate`.
    slopes: Array | None  # In the order of `model.parameters()`.
    warning: str | None


Outcome = Result | Exception


def gather(trades: Sequence[Trade]) -> list[Batch]:
    """The batches, with the dearest first, so that none of those runs alone at the end."""
    contracts: dict[Hashable, list[int]] = defaultdict(list)
    for k, t in enumerate(trades):
        # A function need not be hashable, and nothing is known of what its == means.
        exact = all(claim.exact for claim in lower(t.payoff, t.maturity, t.exercise).claims)
        payoff = t.payoff if exact else id(t.payoff)
        contracts[t.model, payoff, t.maturity, t.exercise, t.tol, t.method].append(k)
    batches = [batch for places in contracts.values() for batch in _batches(trades, places)]
    return sorted(batches, key=lambda batch: -batch.cost)


def _batches(trades: Sequence[Trade], places: list[int]) -> Iterator[Batch]:
    """Those of one contract. Spots that do not fit on one grid would share only a work budget."""
    t = trades[places[0]]
    dynamics = dynamics_of(t.model, 0, t.maturity)
    legs = surveyed(lower(t.payoff, t.maturity, t.exercise), t.model)
    each = sum(cost.typical(leg.needs, dynamics) for leg in legs)
    logs = np.log(np.maximum([trades[k].spot for k in places], math.ulp(0)))
    for rows in groups.nearby(logs, schedule.sides(dynamics, t.maturity)):
        for start in range(0, len(rows), _MOST_TRADES):
            part = [places[row] for row in rows[start : start + _MOST_TRADES]]
            yield Batch(part, [trades[k] for k in part], each * (1 + len(part) / _SPOTS_IN_PRICE))


def evaluate(trades: list[Trade], risk: bool, threads: int | None) -> list[Outcome]:
    """The outcome of each trade of a batch, with its sensitivities if `risk` is set."""
    try:
        with blas.one_thread():
            return list(_together(trades, risk, threads))
    except Exception as error:
        if len(trades) == 1:
            return [error]
    half = len(trades) // 2  # Halving finds a bad trade, while most others still share solves.
    return evaluate(trades[:half], risk, threads) + evaluate(trades[half:], risk, threads)


def _together(trades: list[Trade], risk: bool, threads: int | None) -> list[Result]:
    t, spots = trades[0], [trade.spot for trade in trades]
    asked = request(
        t.model, t.payoff, t.maturity, spots, t.exercise, t.tol, t.method, _SEED, threads
    )
    table, slopes = price.evaluate(asked), None
    error = table[:, ERROR]
    if risk:
        by_path, own_error = sensitivities.evaluate(asked)
        slopes, error = np.column_stack(list(by_path.values())), np.maximum(error, own_error)
    return [
        Result(
            row,
            None if slopes is None else slopes[k],
            price.shortfall(error[k : k + 1], asked.tol[k : k + 1]),
        )
        for k, row in enumerate(table)
    ]
