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
_GROUP_WIDTHS = 4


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
        payoffs.evaluate(payoff, *spots.T)  # It must be finite there.
        scale = spots.max(axis=1, keepdims=True)
        return np.where(spots > 0, spots, 1e-4 * np.where(scale > 0, scale, 1))
    legs = np.abs([weight or 1.0 for weight in payoff._weights]) / payoff.fixings
    scale = (spots * legs).max(axis=1, keepdims=True, initial=abs(payoff.strike))
    scale = np.where(scale > 0, scale, 1) / legs
    negligible = 0 if payoff._digital else np.minimum(asked.tol / asked.size / 100, 1e-8)[:, None]
    return np.where(spots > negligible * scale, spots, 1e-4 * scale)


def _groups(asked: Request, centres: Array) -> list[Rows]:
    if len(centres) == 1:
        return [np.zeros(1, np.intp)]
    logs = np.log(centres / centres.min(axis=0))
    extent = np.maximum(logs.max(axis=0), 1e-300)
    bins = np.ceil(
        extent / np.minimum(_GROUP_WIDTHS * np.array(widths(asked.model, asked.maturity)), 2)
    )
    if isinstance(asked.payoff, payoffs._Option):
        bins[np.equal(asked.payoff._weights, 0)] = 1
    keys = np.minimum(logs / extent * bins // 1, bins - 1)
    _, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(counts[:-1]))
