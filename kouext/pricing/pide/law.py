"""How many rays stand in for infinite activity, and the error of that choice.

Finer levels cannot see that error. But both exponents are known, so it is estimated from their
difference, as a Fourier integral across a straight kink or step in each of several directions. The
sweep of jumps in benchmarks/contracts.py is its test.
"""

import math

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.lowering import Rule, dynamics_of
from kouext.pricing.engines.survey import Needs
from kouext.pricing.request import Request

_SHARE = 1 / 3  # Of `tol`.
_ANGLES = (6, 8, 12, 16, 24, 32, 48, 64)
_MOST_NODES = 24
_FOR_BUMPS = 24, 12  # Angles and nodes, for a bump that gives CGMY with C = 0 its first jumps.
_MOST_WORK = 2e5  # Rays times expected jumps, to which the cost of a level is proportional.
_MOST_JUMPS = 5000
# Across these directions in the log prices. They avoid the rays' own angles.
_TURNS = np.pi * (np.arange(11) + 0.3) / 11
_FREQUENCIES = np.geomspace(0.05, 3e4, 48)  # In units of one over the standard deviation.
_AMERICAN_HORIZON = 1 / 4  # The share of the maturity after which its kinks mostly lie.


def choose(asked: Request, needs: Needs, spots: Array, tol: float) -> tuple[Rule, float]:
    """A cheap rule for a tolerance, and its error. Both are shares of the contract's size."""
    rule = Rule(needs.assets)
    exact = dynamics_of(asked.model, 0, asked.maturity, rule)
    if exact.intensity < math.inf:
        return Rule(needs.assets, *_FOR_BUMPS), 0.0
    estimate = _Estimate(exact, needs, asked.maturity, spots)

    def tried(rule: Rule) -> tuple[float, float, Rule]:
        dynamics = dynamics_of(asked.model, 0, asked.maturity, rule)
        jumps = asked.maturity * dynamics.intensity
        work = rule.nodes * (rule.angles if all(rule.assets) else 2) * jumps
        return estimate.error(dynamics), work / _MOST_WORK + jumps / _MOST_JUMPS, rule

    error, _, rule = tried(rule._replace(angles=_ANGLES[0], nodes=1))
    while error > _SHARE * tol:
        finer = [rule._replace(angles=n) for n in _ANGLES if n > rule.angles][:1]
        more = rule.nodes + 1 + rule.nodes // 5
        finer += [rule._replace(nodes=more)] if more <= _MOST_NODES else []
        best = min((each for each in map(tried, finer) if each[1] <= 1), default=None)
        if best is None or best[0] >= error:
            break
        error, _, rule = best
    return rule, error


class _Estimate:
    def __init__(self, exact: Dynamics, needs: Needs, maturity: float, spots: Array) -> None:
        across = np.array([np.cos(_TURNS), np.sin(_TURNS)])
        across = (
            across / np.abs(across).max(axis=0) if all(needs.assets) else np.c_[[*needs.assets]]
        )
        first, second, between = exact.total_covariance
        variances = (
            first * across[0] ** 2 + second * across[1] ** 2 + 2 * between * np.prod(across, 0)
        )
        self._deviations = np.sqrt(maturity * np.maximum(variances, 1e-12))[:, None]
        self._u = _FREQUENCIES / self._deviations
        # Halfway between cash and the prices, where the moments surely exist.
        real = np.maximum(across, 0) / (2 * np.maximum(np.maximum(across, 0).sum(axis=0), 1))
        self._z = real[..., None] + 1j * across[..., None] * self._u
        self._exact, self._maturity = exact.exponent(*self._z), maturity
        self._steps = any(shape.is_region or not shape.exact for shape in needs.shapes)

        dates = sorted({time for times in needs.tests.values() for time in times})
        self._horizon = min(
            [maturity * (_AMERICAN_HORIZON if needs.chooses else 1), *needs.choices]
        )
        if dates or needs.live:
            # A level matters from when the spot can have come near it.
            regions = [*needs.tests, *filter(None, [needs.live])]
            reached = min(
                _time_to(region.borders(k), spots[:, k], exact.total_volatility[k])
                if region.boxes
                else 0.0
                for region in regions
                for k in (0, 1)
            )
            first_test = maturity / 1000 if needs.live else dates[0]
            self._horizon = min(self._horizon, max(reached, first_test))
        # The time between two tests. It is next to 0 for a continuous barrier.
        self._gap = 1e-9 * maturity if needs.live else maturity / len(dates) if dates else None

    def error(self, dynamics: Dynamics) -> float:
        approximate, u = dynamics.exponent(*self._z), self._u
        weight = (1 / u if self._steps else 0) + 1 / (u * u + 1 / 4)
        times = {self._horizon, self._maturity}
        total = weight * np.max(
            [np.abs(np.exp(t * approximate) - np.exp(t * self._exact)) for t in times], axis=0
        )
        if self._gap:
            # By Spitzer's identity, the difference acts like a shift of each tested level.
            one, other = (
                np.expm1(self._gap * (x - 1 / self._maturity)) for x in (approximate, self._exact)
            )
            total += np.abs(np.log(one / other)) / (u * u + 1 / 4) / self._deviations
        return float(np.trapezoid(total * u, np.log(u)).max() / np.pi)


def _time_to(borders: list[float], prices: Array, volatility: float) -> float:
    """Until the nearest border is two standard deviations from a price."""
    distance = np.abs(np.log(np.divide.outer(prices, borders))).min(initial=math.inf)
    return float(distance / (2 * volatility + 1e-12)) ** 2
