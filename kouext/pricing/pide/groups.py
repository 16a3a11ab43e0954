"""Which spots share their solves, and how the groups share the work allowed."""

import dataclasses
import heapq

import numpy as np
from numpy.typing import NDArray

from kouext import payoffs
from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.pide.plan import widths
from kouext.pricing.pide.refinement import Refinement
from kouext.pricing.quote import COLUMNS
from kouext.pricing.request import Request

Rows = NDArray[np.intp]

# Nodes times steps in one call: about half a minute on one core.
BUDGET = 5e9


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot."""
    table = np.empty((len(asked.spots), COLUMNS))
    for rows, refinement in refine(asked, asked.model, BUDGET):
        table[rows] = refinement.table()
    return table


def refine(asked: Request, roomy: KouModel, budget: float) -> list[tuple[Rows, Refinement]]:
    """Refine each group until it is done or the budget is spent. The cheapest level goes first."""
    centres, groups = _centres(asked), []
    for rows in _groups(asked, centres):
        part = dataclasses.replace(
            asked, spots=asked.spots[rows], size=asked.size[rows], tol=asked.tol[rows]
        )
        groups.append((rows, Refinement(part, centres[rows], roomy)))
    queue = []
    for k, (_, refinement) in enumerate(groups):
        while not refinement.started:
            budget -= refinement.next_work
            refinement.refine()
        queue.append((refinement.next_work, k))
    heapq.heapify(queue)
    while queue:
        work, k = heapq.heappop(queue)
        refinement = groups[k][1]
        if not refinement.done and work <= budget:
            budget -= work
            refinement.refine()
            heapq.heappush(queue, (refinement.next_work, k))
    return groups


def _centres(asked: Request) -> Array:
    """The spots, with a small positive stand-in for a price that is as good as zero.

    An axis is laid around the stand-in, and the Greeks are read there, but not the value.
    """
    spots, payoff = asked.spots, asked.payoff
    if spots.min() > 1e-9 * spots.max() and spots.min() > 1e-6 * asked.size.max():
        return spots
    if not isinstance(payoff, payoffs._Option):
        centres = spots.copy()
        for row, k in np.argwhere(spots == 0):
            centres[row, k] = 1e-3 * _scale(payoff, spots[row], k, asked.size[row])
        return centres
    legs = np.abs([weight or 1.0 for weight in payoff._weights]) / payoff.fixings
    scale = (spots * legs).max(axis=1, keepdims=True, initial=abs(payoff.strike))
    scale = np.where(scale > 0, scale, 1) / legs
    negligible = 0 if payoff._digital else np.minimum(asked.tol / asked.size / 100, 1e-8)[:, None]
    return np.where(spots > negligible * scale, spots, 1e-4 * scale)


def _scale(payoff: payoffs.Payoff, spot: Array, k: int, size: float) -> float:
    """How far price k must rise from zero to change a function by a tenth of its size."""
    moved = np.tile(spot, (161, 1))
    moved[:, k] = 2.0 ** np.arange(-80, 81)
    change = payoffs.evaluate(payoff, *moved.T, finite=False) - payoffs.evaluate(payoff, *spot)
    return float(next(iter(moved[np.abs(change) > size / 10, k]), spot.max() or 1))


def sides(model: KouModel, maturity: float) -> Array:
    """The range of log prices, for each asset, within which spots share their solves."""
    return np.minimum(4 * np.array(widths(model, maturity)), 2)


def _groups(asked: Request, centres: Array) -> list[Rows]:
    if len(centres) == 1:
        return [np.zeros(1, np.intp)]
    logs = np.log(centres / centres.min(axis=0))
    extent = np.maximum(logs.max(axis=0), 1e-300)
    bins = np.ceil(extent / sides(asked.model, asked.maturity))
    if isinstance(asked.payoff, payoffs._Option):
        bins[np.equal(asked.payoff._weights, 0)] = 1
    keys = np.minimum(logs / extent * bins // 1, bins - 1)
    _, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(counts[:-1]))
