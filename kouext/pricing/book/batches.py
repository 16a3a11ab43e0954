"""Which trades share a call of the pricer, and that call.

The batches follow from the trades alone, so no executor can change a bit of the results.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kouext import payoffs
from kouext._checks import Array
from kouext.pricing import price, sensitivities
from kouext.pricing.book import blas
from kouext.pricing.book.trade import Trade
from kouext.pricing.pide import groups
from kouext.pricing.quote import ERROR
from kouext.pricing.request import request

_MOST_TRADES = 256
_SEED = 0  # Fixed, so that Monte Carlo too gives the same quotes on every run.


class Batch(NamedTuple):
    """Trades that differ only in spot, and their places in the book."""

    places: list[int]
    trades: list[Trade]

    @property
    def cost(self) -> float:
        """A rough guess, in European prices."""
        return (1 if self.trades[0].exercise == "european" else 8) * (1 + len(self.trades) / 50)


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
        payoff = t.payoff if isinstance(t.payoff, payoffs._Option) else id(t.payoff)
        contracts[t.model, payoff, t.maturity, t.exercise, t.tol, t.method].append(k)
    batches = []
    for places in contracts.values():
        for near in _nearby(trades, places):
            for start in range(0, len(near), _MOST_TRADES):
                part = near[start : start + _MOST_TRADES]
                batches.append(Batch(part, [trades[k] for k in part]))
    return sorted(batches, key=lambda batch: -batch.cost)


def _nearby(trades: Sequence[Trade], places: list[int]) -> list[list[int]]:
    """Cells of spots that fit on one grid. Spots further apart would share only a work budget."""
    if len(places) == 1:
        return [places]
    first = trades[places[0]]
    sides = groups.sides(first.model, first.maturity)
    spots = np.array([trades[k].spot for k in places])
    logs = np.log(np.maximum(spots, math.ulp(0)))
    lowest = logs.min(axis=0, where=spots > 0, initial=logs.max())
    cells = defaultdict(list)
    for k, cell in zip(places, ((logs - lowest) // sides).tolist(), strict=True):
        cells[tuple(cell)].append(k)
    return list(cells.values())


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
