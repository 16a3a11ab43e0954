"""The family of grids and time steps for a group of nearby spots."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from kouext import exercise, payoffs
from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.pide import tails
from kouext.pricing.pide.axis import UNIT, Axis
from kouext.pricing.request import Request
from kouext.schemes.loop import Stretch

_LEAST_WIDTH = 1e-7


@dataclass(frozen=True)
class Plan:
    axes: list[Axis]
    kinks: list[float | None]  # Prices at which the values keep a kink, which lies on a node.
    motion: list[float]  # A node y stands for the price y exp(-motion * time to maturity).
    stretches: list[Stretch]  # With their steps for every UNIT nodes of an axis.
    first_level: int
    diagonal: int  # As in `assemble`.
    size: float
    tol: float
    truncation: float  # A bound on the error from the ends of the axes.


def widths(model: KouModel, maturity: float) -> list[float]:
    """The distance in log price at which each axis starts to stretch.

    It lies between the diffusion's standard deviation, which must be resolved, and the total one.
    """
    return [
        max(math.sqrt(maturity * max(sigma, total / 30) * total), _LEAST_WIDTH)
        for sigma, total in zip(model.sigma, model.total_volatility, strict=True)
    ]


def convex(payoff: payoffs.Payoff) -> bool:
    """Whether the payoff is known to be convex, and so to have no jump and no ridge."""
    if not isinstance(payoff, payoffs._Option) or payoff._digital:
        return False
    return payoff.on != ("min" if payoff._sign > 0 else "max")


def plan(asked: Request, spots: Array, size: float, tol: float, roomy: KouModel) -> Plan:
    """The plan for these positive spots. Its axes are long enough for the model `roomy`."""
    model, payoff, maturity = asked.model, asked.payoff, asked.maturity
    expected = maturity * sum(jumps.intensity for jumps in model.jumps)
    motion = [_motion(asked, k) for k in (0, 1)]
    kinks = _kinks(asked, motion)
    axes, truncation = _axes(asked, spots, kinks, motion, size, tol, roomy)
    first_level = _first_level(asked, expected)
    steps = max(4, 2 * UNIT * expected / first_level)  # At most half an explicit jump a step.
    if any(_follows_compensator(model, maturity, k) for k in (0, 1)):
        steps = max(steps, 2 * min(expected, 8))  # The explicit jumps then carry a drift.
    diagonal = _diagonal(payoff, model.rho, axes)
    if diagonal:  # The splitting's error grows as the diffusion across the kink vanishes.
        steps = max(steps, 4 / math.sqrt(max(1 - abs(model.rho), 0.01)))
    if asked.exercise == "american":
        # The splitting errs most at the exercise boundary, and short last steps damp that.
        count = math.ceil(max(steps, 7))
        stretches = [(0.97 * maturity, count), (0.03 * maturity, math.ceil(count / 8))]
    else:
        stretches = exercise.stretches(asked.exercise, maturity, math.ceil(steps))
    return Plan(axes, kinks, motion, stretches, first_level, diagonal, size, tol, truncation)


def _first_level(asked: Request, expected: float) -> int:
    """Many jumps need many steps on any grid, so they start on a finer one, within reason."""
    level = 32 if expected <= 16 else 64 if expected <= 64 else 128
    load = expected * (3 + len(asked.model.jumps)) * (1 if asked.exercise == "european" else 5)
    while level > 32 and load * level**2 > 8e8:
        level //= 2
    return level


def _kinks(asked: Request, motion: list[float]) -> list[float | None]:
    """The prices just inside the region where an American digital pays, if nodes can follow it."""
    payoff = asked.payoff
    if not (
        asked.exercise == "american"
        and not any(motion)
        and isinstance(payoff, payoffs._Option)
        and payoff._digital
        and (payoff.on in ("min", "max") or 0 in payoff._weights)
    ):
        return [None, None]
    inside = payoff.strike + payoff._sign * 1e-12 * abs(payoff.strike)
    pairs = zip(payoff.fixings, payoff._weights, strict=True)
    return [inside * f / w if inside * w > 0 else None for f, w in pairs]


def _axes(
    asked: Request,
    spots: Array,
    kinks: list[float | None],
    motion: list[float],
    size: float,
    tol: float,
    roomy: KouModel,
) -> tuple[list[Axis], float]:
    """The two axes, and a bound on the error from their ends."""
    payoff, maturity = asked.payoff, asked.maturity
    lowest, highest = spots.min(axis=0).tolist(), spots.max(axis=0).tolist()
    middle = [low * math.sqrt(high / low) for low, high in zip(lowest, highest, strict=True)]
    reach, cut = tails.reach(roomy, maturity, motion, tails.growth(payoff, middle, size), tol / 40)
    shapes = []  # Of each axis: centre, width, reach down, reach up.
    for k, width in enumerate(widths(roomy, maturity)):
        spread = math.log(highest[k] / middle[k])
        down, up = reach[2 * k] + spread, reach[2 * k + 1] + spread
        centre = middle[k] * math.exp(motion[k] * maturity)
        shapes.append((centre, math.hypot(width, spread), down, up))
    if not isinstance(payoff, payoffs._Option):
        return [_stagger(asked, Axis.reaching(*shape)) for shape in shapes], sum(cut)

    # An American option keeps a kink where its payoff jumps or has a ridge. Only if that runs
    # through nodes does the error fall like h², and not like h.
    weights = payoff._weights
    ridge = asked.exercise == "american" and not (any(motion) or payoff._digital or convex(payoff))
    if ridge and (twins := _twins(shapes, payoff.fixings)):
        return [_stagger(asked, axis) for axis in twins], sum(cut)
    axes = [
        Axis.reaching(*shapes[k], kinks[k]) if weights[k] else Axis(*shapes[k][:2]) for k in (0, 1)
    ]
    if kinks == [None, None]:
        axes = [_stagger(asked, axis) for axis in axes]
    return axes, sum(cut[end] for end in range(4) if weights[end // 2])


def _stagger(asked: Request, axis: Axis) -> Axis:
    """Levels with a node in common would all hold a slow exercise boundary there, and agree."""
    return dataclasses.replace(axis, staggered=asked.exercise == "american")


def _twins(
    shapes: list[tuple[float, float, float, float]], fixings: tuple[float, float]
) -> list[Axis]:
    """Axes with the same nodes in fixed prices, unless the two are too far apart to meet."""
    (centre1, width1, down1, up1), (centre2, width2, down2, up2) = shapes
    half = math.log(centre2 / fixings[1] * fixings[0] / centre1) / 2
    if abs(half) > 2 * math.hypot(width1, width2):
        return []
    centre = centre1 / fixings[0] * math.exp(half)
    width = math.hypot(math.sqrt(width1 * width2), half)
    down, up = max(down1 + half, down2 - half), max(up1 - half, up2 + half)
    return [Axis.reaching(centre * fixing, width, down, up) for fixing in fixings]


def _diagonal(payoff: payoffs.Payoff, rho: float, axes: list[Axis]) -> int:
    """The sign of a strong correlation, if the payoff's kinks run along its diagonal, or else 0.

    Such a kink is hardly smoothed, and the nine-point stencil would smear it.
    """
    if abs(rho) < 0.65 or not all(axis.span for axis in axes):
        return 0
    sign = 1 if rho > 0 else -1
    s1, s2 = (axis.centre * np.exp(min(axis.width, 0.3) * np.linspace(-3, 3, 25)) for axis in axes)
    f = payoffs.evaluate(payoff, s1[:, None], s2[::sign])
    along, across = (np.abs(g[2:, 2:] - 2 * g[1:-1, 1:-1] + g[:-2, :-2]) for g in (f, f[:, ::-1]))
    return sign * bool(np.square(along).sum() < 0.7 * np.square(across).sum())


def _motion(asked: Request, k: int) -> float:
    """An axis that follows the drift removes it, which is what makes low volatilities work."""
    model, maturity = asked.model, asked.maturity
    if isinstance(asked.payoff, payoffs._Option) and not asked.payoff._weights[k]:
        return 0.0
    drift = model.rate - model.dividend_yield[k]
    drift -= _follows_compensator(model, maturity, k) * model._compensator(k)
    if asked.exercise != "european" and abs(drift) * math.sqrt(maturity) < 2 * model.sigma[k]:
        return 0.0  # The payoff then stands still, and is evaluated once.
    return max(-100 / maturity, min(drift, 100 / maturity))


def _follows_compensator(model: KouModel, maturity: float, k: int) -> bool:
    # Many jumps cancel the compensator, so following it would only add motion. That pays only if
    # paths without a jump still count, and it would carry them far beyond their diffusion.
    expected = maturity * sum(intensity for intensity, _ in model._laws(k))
    swept = abs(model._compensator(k)) * math.sqrt(maturity) > 4 * model.sigma[k]
    return 0 < expected <= (8 if swept else 2)
