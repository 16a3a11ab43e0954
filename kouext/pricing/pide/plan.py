"""The family of grids and time steps for a group of nearby spots."""

import math
from dataclasses import dataclass

import numpy as np

from kouext import exercise, payoffs
from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.pide import tails
from kouext.pricing.request import Request
from kouext.schemes.loop import Stretch

# Level n has n nodes on each axis, and n is a multiple of this.
UNIT = 16
_LEAST_WIDTH = 1e-7


@dataclass(frozen=True)
class Axis:
    """Nodes 0 and ``centre * exp(width * sinh(xi))`` for uniform xi, with xi = 0 on a node."""

    centre: float
    width: float
    below: int  # Of every UNIT nodes, this many lie below the centre.
    span: float  # The range of xi. It is 0 if the payoff ignores this asset.

    def nodes(self, level: int) -> Array:
        if not self.span:
            return np.array([0, self.centre])
        first = -self.below * level // UNIT
        nodes = self._price(np.arange(first, first + level, 1.0) * (self.span / level))
        nodes[0] = 0
        return nodes

    def around(self, prices: Array) -> Array:
        """Each price, and a neighbour on either side: shape (n, 3)."""
        xi = np.arcsinh(np.log(prices / self.centre) / self.width)
        result = self._price(xi[:, None] + (0, -self.span / 32, self.span / 32))
        result[:, 0] = prices
        return result

    def _price(self, xi: Array) -> Array:
        return self.centre * np.exp(self.width * np.sinh(xi))


@dataclass(frozen=True)
class Plan:
    axes: tuple[Axis, ...]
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


def plan(asked: Request, spots: Array, size: float, tol: float, roomy: KouModel) -> Plan:
    """The plan for these positive spots. Its axes are long enough for the model `roomy`."""
    model, payoff, maturity = asked.model, asked.payoff, asked.maturity
    expected = maturity * sum(jumps.intensity for jumps in model.jumps)
    motion = [_motion(asked, k, expected) for k in (0, 1)]
    lowest, highest = spots.min(axis=0).tolist(), spots.max(axis=0).tolist()
    middle = [low * math.sqrt(high / low) for low, high in zip(lowest, highest, strict=True)]
    grows = tails.growth(payoff, middle, size)
    reach, cut = tails.reach(roomy, maturity, motion, grows, tol / 40)
    scales, axes, truncation = widths(roomy, maturity), [], 0.0
    for k, width in enumerate(scales):
        centre = middle[k] * math.exp(motion[k] * maturity)
        if isinstance(payoff, payoffs._Option) and not payoff._weights[k]:
            axes.append(Axis(centre, width, 0, 0.0))
        else:
            spread = math.log(highest[k] / middle[k])
            down, up = reach[2 * k] + spread, reach[2 * k + 1] + spread
            axes.append(_axis(centre, math.hypot(width, spread), down, up))
            truncation += cut[2 * k] + cut[2 * k + 1]

    first_level = 32 if expected <= 16 else 64 if expected <= 64 else 128
    steps = max(4, 2 * UNIT * expected / first_level)  # At most half an explicit jump a step.
    diagonal = _diagonal(payoff, model.rho, axes)
    if diagonal:  # The splitting's error grows as the diffusion across the kink vanishes.
        steps = max(steps, 4 / math.sqrt(max(1 - abs(model.rho), 0.01)))
    if asked.exercise == "american":
        # The splitting errs most at the exercise boundary, and short last steps damp that.
        count = math.ceil(max(steps, 7))
        stretches = [(0.97 * maturity, count), (0.03 * maturity, math.ceil(count / 8))]
    else:
        stretches = exercise.stretches(asked.exercise, maturity, math.ceil(steps))
    return Plan(tuple(axes), motion, stretches, first_level, diagonal, size, tol, truncation)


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


def _motion(asked: Request, k: int, expected: float) -> float:
    """An axis that follows the drift removes it, which is what makes low volatilities work."""
    model = asked.model
    # Many jumps cancel the compensator, so that following it would only add motion.
    drift = model.rate - model.dividend_yield[k] - (expected <= 2) * model._compensator(k)
    if asked.exercise != "european" and abs(drift) * math.sqrt(asked.maturity) < 2 * model.sigma[k]:
        return 0.0  # The payoff then stands still, and is evaluated once.
    return max(-100 / asked.maturity, min(drift, 100 / asked.maturity))


def _axis(centre: float, width: float, down: float, up: float) -> Axis:
    down, up = (math.asinh(max(distance / width, 3)) for distance in (down, up))
    below = min(max(round(UNIT * down / (down + up)), 3), UNIT - 3)
    # The outermost nodes stop one step short of the span. From level 64 on they reach far enough.
    span = UNIT * max(down / (below - 0.25), up / (UNIT - below - 0.25))
    return Axis(centre, width, below, span)
