"""Which spots share their solves, and how legs and groups share the tolerance and the work."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines import groups
from kouext.engines.groups import Rows
from kouext.engines.request import Leg, Request
from kouext.engines.results import COLUMNS
from kouext.pide import cost, greeks
from kouext.pide.domain import widths
from kouext.pide.refinement import Refinement
from kouext.pide.regimes import regime_of

# Spots share a grid within this many widths of an axis, and within this range of log prices.
# Beyond that, the nodes that they need apart are fewer than those that they need together.
_SHARED_WIDTHS, _SHARED_RANGE = 4, 2
# An expensive leg gets more of the tolerance and of the budget, by this power of its number of
# marches.
_COST_POWER = 1 / 3
# Prices above these shares of the largest price and of the size surely need no stand-in.
_CLEAR_OF_OTHERS, _CLEAR_OF_SIZE = 1e-9, 1e-6

_FOR_GREEKS = 1 / 50  # The share of the budget that may go to levels which only a Greek needs.

_Refinement = TypeVar("_Refinement", bound=Refinement)


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot."""
    bounded = np.zeros((len(asked.spots), 2 * COLUMNS))
    for rows, refinement in refine(asked, Refinement, cost.BUDGET):
        spare = _FOR_GREEKS * cost.BUDGET * len(rows) / len(bounded)
        bounded[rows] += refinement.with_greeks(spare)
    return greeks.Standard(asked).known(bounded)


def refine(
    asked: Request, make: Callable[[Request, Leg, Array], _Refinement], budget: float
) -> Iterator[tuple[Rows, _Refinement]]:
    """The finished refinements of all legs and groups."""
    costs = np.array([1.0 + len(leg.needs.marches) for leg in asked.legs])
    weights, left = costs**_COST_POWER, asked.tol.copy()
    for k, leg in enumerate(asked.legs):
        # What a leg leaves of its share of the tolerance goes to the later ones.
        tol = weights[k] * np.maximum(left / weights[k:].sum(), asked.tol / weights.sum())
        part = budget * weights[k] / weights.sum()
        for rows, refinement in _leg(replace(asked, tol=tol), leg, make, part):
            left[rows] -= refinement.error
            yield rows, refinement


def sides(dynamics: Dynamics, maturity: float) -> Array:
    """The range of log prices, for each asset, within which spots share their solves."""
    return np.minimum(_SHARED_WIDTHS * np.array(widths(dynamics, maturity)), _SHARED_RANGE)


def _leg(
    asked: Request, leg: Leg, make: Callable[[Request, Leg, Array], _Refinement], budget: float
) -> list[tuple[Rows, _Refinement]]:
    """Refine each group until it is done or the budget is spent. The cheapest level goes first."""
    centres = _centres(asked, leg)
    hubs = regime_of(leg.needs).centres(centres, widths(asked.dynamics, asked.maturity))
    near = groups.nearby(np.log(hubs) * leg.needs.assets, sides(asked.dynamics, asked.maturity))
    refinements = [make(asked.part(rows), leg, centres[rows]) for rows in near]
    for refinement in refinements:
        while not refinement.started:
            budget -= refinement.next_work
            refinement.refine()
    queue = [(each.next_work, k) for k, each in enumerate(refinements) if not each.done]
    heapq.heapify(queue)
    while queue and queue[0][0] <= budget:
        work, k = heapq.heappop(queue)
        budget -= work
        refinements[k].refine()
        if not refinements[k].done:
            heapq.heappush(queue, (refinements[k].next_work, k))
    return list(zip(near, refinements, strict=True))


def _centres(asked: Request, leg: Leg) -> Array:
    """The spots, with a small positive stand-in for a price that is as good as zero.

    An axis is laid around the stand-in, and the Greeks are read there, but not the value.
    """
    spots = asked.spots
    if spots.min() > max(_CLEAR_OF_OTHERS * spots.max(), _CLEAR_OF_SIZE * asked.size.max()):
        return spots
    shapes, centres = leg.needs.shapes, np.full(spots.shape, np.inf)
    for shape in shapes:
        np.minimum(
            centres, shape.stand_ins(spots, asked.size, asked.tol), out=centres, where=shape.assets
        )
    return np.where(leg.needs.assets, centres, np.where(spots > 0, spots, 1.0))
