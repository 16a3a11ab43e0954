"""Where the two axes lie, how far they reach and how they move.

The accuracy sweep, benchmarks/accuracy.py, is the test of every number here.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.dynamics import DOWN, Dynamics
from kouext.lowering import Rule, dynamics_of, knots
from kouext.model import KouModel
from kouext.pricing.engines.survey import Needs
from kouext.pricing.growth import ENDS, check_finite, with_corners, worst
from kouext.pricing.pide import foci, tails
from kouext.pricing.pide.axis import Axis, Extent, Focus, Stretching, Walls

_LEAST_WIDTH = 1e-7  # In log price. Narrower cells would lose all digits of a difference.
_LEAST_DIFFUSION = 1 / 30  # A smaller share of the total volatility cannot be resolved anyway.
_SMALL_JUMPS = 1 / 3  # About this share of infinite activity becomes a diffusion on the grid.
_TAIL_SHARE = 1 / 40  # Of `tol`, for each of the four ends. A longer axis costs next to nothing.
_MOST_MOTION = 100  # In log price until maturity, so that no node overflows.
_STILL = 2  # Axes may stand still while the drift covers fewer standard deviations than this.
_STILL_WITH_TESTS = 8  # The same if levels are tested, since nodes can gather only on still axes.
_STILL_IF_CONVEX = 4  # The same for an exercise boundary that only still axes can resolve.
_SWEPT = 4  # A compensator that covers more of them carries a kink far from its diffusion.
_FEW_JUMPS, _FEW_JUMPS_IF_SWEPT = 2, 8  # Up to so many expected, paths without one still count.
_TWINS_APART = 2  # Spots more widths than this from a ridge do not feel it.

Pair = tuple[float, float]


class Layout(NamedTuple):
    axes: list[Axis]
    motion: Pair  # A node y stands for the price y exp(-motion * time to maturity).
    kinks: list[list[float]]  # The prices of each asset at which the values keep a kink, on a node.
    ridge: bool  # Whether they keep one along the diagonal of the nodes.
    truncation: float  # A bound on the error from the ends of the axes.


class Market(NamedTuple):
    """What the axes must know of a model until maturity."""

    maturity: float
    dynamics: Dynamics  # The means, as the grid takes them.
    exact: Dynamics
    least_rate: float
    strongest: float  # The largest size of the correlation.
    detours: list[float]  # How far each log price's drift strays from the way of its mean.
    dividends: list[float]  # The cash that each asset pays.

    @classmethod
    def of(cls, model: KouModel, maturity: float, rule: Rule) -> "Market":
        mean, strayed, detours = dynamics_of(model, 0, maturity, rule), [0.0, 0.0], [0.0, 0.0]
        least_rate, strongest = math.inf, 0.0
        for start, end in itertools.pairwise([0, *knots(model, 0, maturity), maturity]):
            part = dynamics_of(model, start, end, rule)
            least_rate, strongest = min(least_rate, part.rate), max(strongest, abs(part.rho))
            for k in (0, 1):
                strayed[k] += (end - start) * (part.carries[k] - mean.carries[k])
                detours[k] = max(detours[k], abs(strayed[k]))
        paid = [
            sum(cash for time, cash in own if 0 < time <= maturity + ROUNDING)
            for own in model.dividends
        ]
        return cls(
            maturity, mean, dynamics_of(model, 0, maturity), least_rate, strongest, detours, paid
        )


def widths(dynamics: Dynamics, maturity: float) -> list[float]:
    """The distance in log price at which each axis starts to stretch.

    It lies between the diffusion's standard deviation, which must be resolved, and the total one.
    """
    return [
        max(math.sqrt(maturity * _smoothing(dynamics, k) * total), _LEAST_WIDTH)
        for k, total in enumerate(dynamics.total_volatility)
    ]


def lay_out(
    needs: Needs,
    market: Market,
    roomy: Dynamics,
    spots: Array,
    size: float,
    tol: float,
) -> Layout:
    """The layout for these positive spots. Its axes are long enough for the dynamics `roomy`."""
    assets, obstacle = needs.assets, needs.obstacle
    dynamics, maturity = market.dynamics, market.maturity
    hubs = foci.beside_kinks(needs, spots, widths(dynamics, maturity))
    lowest, highest = hubs.min(axis=0).tolist(), hubs.max(axis=0).tolist()
    beyond = [0.0, 0.0] if hubs is spots else np.abs(np.log(spots / hubs)).max(axis=0).tolist()
    if needs.live:  # A spot beyond a barrier has hit it, and needs no nodes of its own.
        lows, highs = np.transpose(needs.live.boxes[0])
        if not needs.unwatched and (highs > np.maximum(lows, 0)).all():
            lowest, highest = np.clip([lowest, highest], lows, highs).tolist()
    middle = [low * math.sqrt(high / low) for low, high in zip(lowest, highest, strict=True)]
    spreads = [math.log(high / centre) for high, centre in zip(highest, middle, strict=True)]
    growth = worst([shape.growth(middle, size) for shape in needs.shapes])
    check_finite(market.exact, growth)
    growth = with_corners(market.exact, growth)

    def reach(motion: Pair) -> tuple[list[Extent], float]:
        ends, extents = tails.ends(roomy, maturity, motion, growth, _TAIL_SHARE * tol), []
        for k, width in enumerate(widths(roomy, maturity)):
            centre, spread = middle[k] * math.exp(motion[k] * maturity), spreads[k]
            down, up = (end.distance + spread + beyond[k] + market.detours[k] for end in ends[k])
            if market.dividends[k]:
                # Where the price may be wiped out, the first cell must be too small to matter.
                power = max(growth.power[ENDS.index((k, DOWN))], 0)
                least = (_TAIL_SHARE * tol / size) ** (1 / (1 + power))
                left = math.exp(-down) - market.dividends[k] / min(centre, middle[k])
                down = max(down, -math.log(max(left, least * math.exp(-spread))))
            extents.append(Extent(centre, math.hypot(width, spread), down, up))
        return extents, sum(end.error for k in (0, 1) if assets[k] for end in ends[k])

    walls = [Walls(), Walls()]
    if needs.live:
        still, _ = reach((0.0, 0.0))
        walls = _walls(needs, still)
    first, second = (
        _motion(needs, dynamics, maturity, k) if assets[k] and not walls[k].prices else 0.0
        for k in (0, 1)
    )
    motion = first, second
    extents, truncation = reach(motion)

    # An American option keeps a kink where its payoff jumps or has a ridge. Only if that runs
    # through nodes does the error fall like h², and not like h.
    edges: tuple[float | None, ...] = (None, None)
    twins = None
    if obstacle and obstacle.terms and not any(motion):
        edges = obstacle.edges
        if not (obstacle.convex or obstacle.is_region):
            twins = _twins(extents, obstacle.terms.fixings)
    axes = []
    for k, extent in enumerate(twins or extents):
        gathered = [] if motion[k] else foci.at_tests(needs, k, _smoothing(roomy, k), extent)
        gathered += foci.after_dividends(market.dividends[k], extent)
        if not assets[k]:
            axes.append(Axis(Stretching((Focus(extent.centre, extent.width),))))
        elif walls[k].prices:
            axes.append(Axis.walled(extent, gathered + foci.at_walls(walls[k], extent), walls[k]))
        else:
            axes.append(Axis.reaching(extent, gathered, edges[k]))
    ridge = bool(twins) and all(len(axis.stretching.foci) == 1 for axis in axes)
    if obstacle and not (any(edges) or ridge) and (any(motion) or not obstacle.convex):
        # Levels with a node in common would all hold a slow exercise boundary there, and agree.
        # On a ridge that is the lesser evil, since values between its nodes are read badly.
        axes = [replace(axis, staggered=True) for axis in axes]
    kinks = [[edge] if edge else wall.prices for edge, wall in zip(edges, walls, strict=True)]
    return Layout(axes, motion, kinks, ridge, truncation)


def _smoothing(dynamics: Dynamics, k: int) -> float:
    """The volatility that smooths a kink."""
    share = _LEAST_DIFFUSION if dynamics.intensity < math.inf else _SMALL_JUMPS
    return max(dynamics.sigma[k], share * dynamics.total_volatility[k])


def _walls(needs: Needs, extents: list[Extent]) -> list[Walls]:
    """The barriers within reach of still axes. Others cost no more than an end of an axis does."""
    assert needs.live
    walls = []
    for extent, (low, high) in zip(extents, needs.live.boxes[0], strict=True):
        near = (price if price > 0 and extent.holds(price) else None for price in (low, high))
        walls.append(Walls(next(near), next(near), final=not needs.unwatched))
    return walls


def _twins(extents: list[Extent], fixings: Pair) -> list[Extent] | None:
    """Extents that give the same nodes in fixed prices, unless the two are too far apart."""
    one, two = extents
    half = math.log(two.centre / fixings[1] * fixings[0] / one.centre) / 2
    if abs(half) > _TWINS_APART * math.hypot(one.width, two.width):
        return None
    centre = one.centre / fixings[0] * math.exp(half)
    width = math.hypot(math.sqrt(one.width * two.width), half)
    down, up = max(one.down + half, two.down - half), max(one.up - half, two.up + half)
    return [Extent(centre * fixing, width, down, up) for fixing in fixings]


def _motion(needs: Needs, dynamics: Dynamics, maturity: float, k: int) -> float:
    """An axis that follows the drift removes it, which is what makes low volatilities work."""
    drift = (dynamics.drifts if follows_compensator(dynamics, maturity, k) else dynamics.carries)[k]
    still = _STILL_WITH_TESTS if needs.tests else _STILL if needs.chooses else 0
    still = _STILL_IF_CONVEX if needs.obstacle and needs.obstacle.convex else still
    if abs(drift) * math.sqrt(maturity) < still * dynamics.sigma[k]:
        return 0.0  # The payoff then stands still, and is evaluated once.
    return max(-_MOST_MOTION / maturity, min(drift, _MOST_MOTION / maturity))


def follows_compensator(dynamics: Dynamics, maturity: float, k: int) -> bool:
    """Many jumps cancel the compensator, so following it would only add motion."""
    swept = abs(dynamics.compensators[k]) * math.sqrt(maturity) > _SWEPT * dynamics.sigma[k]
    expected = maturity * dynamics.intensity_of(k)
    return 0 < expected <= (_FEW_JUMPS_IF_SWEPT if swept else _FEW_JUMPS)
