"""Where the two axes lie, how far they reach and how they move.

The accuracy sweep, benchmarks/accuracy.py, is the test of every number here.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.pricing.engines.survey import Needs
from kouext.pricing.pide import tails
from kouext.pricing.pide.axis import Axis, Extent

_LEAST_WIDTH = 1e-7  # In log price. Narrower cells would lose all digits of a difference.
_LEAST_DIFFUSION = 1 / 30  # A smaller share of the total volatility cannot be resolved anyway.
_TAIL_SHARE = 1 / 40  # Of `tol`, for each of the four ends. A longer axis costs next to nothing.
_MOST_MOTION = 100  # In log price until maturity, so that no node overflows.
_STILL = 2  # Axes may stand still while the drift covers fewer standard deviations than this.
_SWEPT = 4  # A compensator that covers more of them carries a kink far from its diffusion.
_FEW_JUMPS, _FEW_JUMPS_IF_SWEPT = 2, 8  # Up to so many expected, paths without one still count.
_TWINS_APART = 2  # Spots more widths than this from a ridge do not feel it.

Pair = tuple[float, float]


class Layout(NamedTuple):
    axes: list[Axis]
    motion: Pair  # A node y stands for the price y exp(-motion * time to maturity).
    kinks: tuple[float | None, ...]  # Prices at which the values keep a kink, on a node.
    truncation: float  # A bound on the error from the ends of the axes.


def widths(dynamics: Dynamics, maturity: float) -> list[float]:
    """The distance in log price at which each axis starts to stretch.

    It lies between the diffusion's standard deviation, which must be resolved, and the total one.
    """
    return [
        max(math.sqrt(maturity * max(sigma, _LEAST_DIFFUSION * total) * total), _LEAST_WIDTH)
        for sigma, total in zip(dynamics.sigma, dynamics.total_volatility, strict=True)
    ]


def lay_out(
    needs: Needs,
    dynamics: Dynamics,
    roomy: Dynamics,
    maturity: float,
    spots: Array,
    size: float,
    tol: float,
) -> Layout:
    """The layout for these positive spots. Its axes are long enough for the dynamics `roomy`."""
    assets, obstacle = needs.assets, needs.obstacle
    first, second = (_motion(needs, dynamics, maturity, k) if assets[k] else 0.0 for k in (0, 1))
    motion = first, second
    lowest, highest = spots.min(axis=0).tolist(), spots.max(axis=0).tolist()
    middle = [low * math.sqrt(high / low) for low, high in zip(lowest, highest, strict=True)]
    growth = tails.worst([shape.growth(middle, size) for shape in needs.shapes])
    ends = tails.ends(roomy, maturity, motion, growth, _TAIL_SHARE * tol)
    extents = []
    for k, width in enumerate(widths(roomy, maturity)):
        spread, (down, up) = math.log(highest[k] / middle[k]), ends[k]
        centre, width = middle[k] * math.exp(motion[k] * maturity), math.hypot(width, spread)
        extents.append(Extent(centre, width, down.distance + spread, up.distance + spread))
    truncation = sum(end.error for k in (0, 1) if assets[k] for end in ends[k])

    # An American option keeps a kink where its payoff jumps or has a ridge. Only if that runs
    # through nodes does the error fall like h², and not like h.
    kinks: tuple[float | None, ...] = (None, None)
    if obstacle and obstacle.terms and not any(motion):
        kinks = obstacle.edges
        if not (obstacle.convex or obstacle.is_region):
            extents = _twins(extents, obstacle.terms.fixings)
    axes = [
        Axis.reaching(extent, kink) if matters else Axis(extent.centre, extent.width)
        for extent, kink, matters in zip(extents, kinks, assets, strict=True)
    ]
    if obstacle and not any(kinks):
        # Levels with a node in common would all hold a slow exercise boundary there, and agree.
        axes = [replace(axis, staggered=True) for axis in axes]
    return Layout(axes, motion, kinks, truncation)


def _twins(extents: list[Extent], fixings: Pair) -> list[Extent]:
    """Extents that give the same nodes in fixed prices, unless the two are too far apart."""
    one, two = extents
    half = math.log(two.centre / fixings[1] * fixings[0] / one.centre) / 2
    if abs(half) > _TWINS_APART * math.hypot(one.width, two.width):
        return extents
    centre = one.centre / fixings[0] * math.exp(half)
    width = math.hypot(math.sqrt(one.width * two.width), half)
    down, up = max(one.down + half, two.down - half), max(one.up - half, two.up + half)
    return [Extent(centre * fixing, width, down, up) for fixing in fixings]


def _motion(needs: Needs, dynamics: Dynamics, maturity: float, k: int) -> float:
    """An axis that follows the drift removes it, which is what makes low volatilities work."""
    drift = (dynamics.drifts if follows_compensator(dynamics, maturity, k) else dynamics.carries)[k]
    if needs.chooses and abs(drift) * math.sqrt(maturity) < _STILL * dynamics.sigma[k]:
        return 0.0  # The payoff then stands still, and is evaluated once.
    return max(-_MOST_MOTION / maturity, min(drift, _MOST_MOTION / maturity))


def follows_compensator(dynamics: Dynamics, maturity: float, k: int) -> bool:
    """Many jumps cancel the compensator, so following it would only add motion."""
    swept = abs(dynamics.compensators[k]) * math.sqrt(maturity) > _SWEPT * dynamics.sigma[k]
    expected = maturity * dynamics.intensity_of(k)
    return 0 < expected <= (_FEW_JUMPS_IF_SWEPT if swept else _FEW_JUMPS)
