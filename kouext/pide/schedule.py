"""Which spots share their solves, and how legs and groups share the tolerance and the work."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines import groups
from kouext.engines.groups import Rows
from kouext.engines.request import Leg, Request
from kouext.engines.results import COLUMNS, ERROR, VALUE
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

_FOR_GREEKS = 1 / 50  # The share of the budget that each leg may spend for the Greeks alone.
_LEVELS_FOR_GREEKS = 3  # At most so many levels are added for their sake.
# Up to so many spots on one grid, each is worth further levels. A larger set, such as a surface,
# nearly always has some spots on a kink, and gets further levels only if most of them gain.
_FEW_SPOTS = 64
_TO_BLAME = 1 / 4  # A leg is refined for a Greek if its bound is this share of the legs' mean.

_Refinement = TypeVar("_Refinement", bound=Refinement)


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot."""
    return results(asked, list(refine(asked, Refinement, cost.BUDGET)))


def results(asked: Request, parts: Sequence[tuple[Rows, Refinement]]) -> Array:
    """The table from finished refinements. It adds levels where those would settle a Greek."""
    standard = greeks.Standard(asked)
    tables = [refinement.bounded() for _, refinement in parts]

    def total() -> Array:
        bounded = np.zeros((len(asked.spots), 2 * COLUMNS))
        for (rows, _), table in zip(parts, tables, strict=True):
            bounded[rows] += table
        return bounded

    # The legs' Greeks may cancel, so only their sum shows whether they are known well enough.
    bounded, spare = total(), _FOR_GREEKS * cost.BUDGET * len(asked.legs)
    first = bounded
    for _ in range(_LEVELS_FOR_GREEKS):
        if not (wanted := standard.nearly_met(bounded)).any():
            break
        least = _TO_BLAME * bounded[:, greeks.BOUNDS] / len(asked.legs)
        for k in sorted(range(len(parts)), key=lambda k: parts[k][1].next_work):
            rows, refinement = parts[k]
            gains = (wanted[rows] & (tables[k][:, greeks.BOUNDS] >= least[rows])).any(axis=1)
            worth = gains.any() if gains.size <= _FEW_SPOTS else gains.mean() > 1 / 2
            if worth and refinement.next_work <= spare:
                spare -= refinement.next_work
                refinement.refine()
                tables[k] = refinement.bounded()
        bounded = total()
    bounded[:, VALUE], bounded[:, ERROR] = first[:, VALUE], first[:, ERROR]
    return standard.known(bounded)


def refine(
    asked: Request, make: Callable[[Request, Leg, Array], _Refinement], budget: float
) -> Iterator[tuple[Rows, _Refinement]]:
    """The finished refinements of all legs and groups."""
    weights = [(1 + len(leg.needs.marches)) ** _COST_POWER for leg in asked.legs]
    total, left = sum(weights), asked.tol.copy()
    for k, leg in enumerate(asked.legs):
        # What a leg leaves of its share of the tolerance goes to the later ones.
        tol = np.maximum(weights[k] / sum(weights[k:]) * left, weights[k] / total * asked.tol)
        part = budget * weights[k] / total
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
    near = _groups(asked, leg, centres)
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


def _groups(asked: Request, leg: Leg, centres: Array) -> list[Rows]:
    """The rows of the spots that share each grid."""
    if len(centres) == 1:
        return [np.arange(1)]
    hubs = regime_of(leg.needs).centres(centres, widths(asked.dynamics, asked.maturity))
    return groups.nearby(np.log(hubs) * leg.needs.assets, sides(asked.dynamics, asked.maturity))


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
