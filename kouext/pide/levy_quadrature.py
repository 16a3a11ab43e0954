"""How many rays stand in for infinite activity, and the error of that choice.

Finer levels cannot see that error. But both exponents are known, so it is estimated from their
difference, as a Fourier integral across a straight kink or step in each of several directions.
A step is taken to be as high as the contract's size, unless the regime has measured it.
tests/pide/test_levy_quadrature.py compares it with Fourier time stepping.
"""

import math
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines.request import Request
from kouext.lowering import LevyQuadrature, dynamics_of
from kouext.pide.regimes import Regime
from kouext.shapes import Shape

_SHARE = 1 / 3  # The quadrature may err by this share of `tol`.
_ANGLES = (6, 8, 12, 16, 24, 32, 48, 64)
_NODES = (1, 2, 3, 4, 5, 7, 9, 11, 14, 17, 21)
# These angles and nodes serve a bump that gives a CGMY process with C = 0 its first jumps.
_FOR_BUMPS = 24, 12
# This limits the rays times the expected jumps, to which the cost of a level is proportional.
_MOST_WORK = 2e5
_MOST_JUMPS = 5000
# The error is estimated across these directions in the log prices, which avoid the rays' angles.
_TURNS = np.pi * (np.arange(11) + 0.3) / 11
# The frequencies are in units of one over the standard deviation.
_FREQUENCIES = np.geomspace(0.05, 3e4, 48)
# So many times stand for all observations, in geometric steps from the first to maturity.
_OBSERVATIONS = 8
# A barrier at the distance d feels the frequency u by exp(-_FADING u d), as on a contour that is
# turned by this angle. The angle is small enough for the estimate to exceed the true error of the
# barriers in the tests.
_FADING = 0.3
_LEAST_VARIANCE = 1e-12  # This keeps the frequencies finite in a direction in which nothing moves.


class _Trial(NamedTuple):
    error: float
    load: float  # The share of what can be afforded.
    quadrature: LevyQuadrature


def choose(
    asked: Request, regime: Regime, spots: Array, tol: float
) -> tuple[LevyQuadrature, float]:
    """A cheap quadrature that meets `tol`, and its error. Both errors are shares of the size."""
    needs = regime.needs
    quadrature = LevyQuadrature(needs.assets)
    exact = dynamics_of(asked.model, 0, asked.maturity, quadrature)
    if exact.intensity < math.inf:
        return LevyQuadrature(needs.assets, *_FOR_BUMPS), 0.0
    estimate = _Estimate(asked, exact, regime, spots)
    fields = sum(end - start for start, end in needs.marches) / asked.maturity
    effort = fields * regime.effort

    def tried(quadrature: LevyQuadrature) -> _Trial:
        dynamics = dynamics_of(asked.model, 0, asked.maturity, quadrature)
        jumps = asked.maturity * dynamics.intensity
        work = (
            effort * quadrature.nodes * (quadrature.angles if all(quadrature.assets) else 2) * jumps
        )
        return _Trial(estimate.error(dynamics), work / _MOST_WORK + jumps / _MOST_JUMPS, quadrature)

    error, _, quadrature = tried(quadrature._replace(angles=_ANGLES[0], nodes=_NODES[0]))
    while error > _SHARE * tol:
        finer = [quadrature._replace(angles=n) for n in _ANGLES if n > quadrature.angles][:1]
        finer += [quadrature._replace(nodes=n) for n in _NODES if n > quadrature.nodes][:1]
        best = min((each for each in map(tried, finer) if each.load <= 1), default=None)
        if best is None or best.error >= error:
            break
        error, _, quadrature = best
    return quadrature, error


class _Estimate:
    def __init__(self, asked: Request, exact: Dynamics, regime: Regime, spots: Array) -> None:
        maturity, needs = asked.maturity, regime.needs
        if all(needs.assets):
            across = np.array([np.cos(_TURNS), np.sin(_TURNS)])
            across /= np.abs(across).max(axis=0)
        else:  # The one direction of the asset that matters.
            across = np.array(needs.assets)[:, None]
        first, second, between = exact.total_covariance
        variances = (
            first * across[0] ** 2 + second * across[1] ** 2 + 2 * between * np.prod(across, 0)
        )
        self._deviations = np.sqrt(maturity * np.maximum(variances, _LEAST_VARIANCE))[:, None]
        self._u = _FREQUENCIES / self._deviations
        # The contour runs halfway between cash and the prices, where the moments surely exist.
        real = np.maximum(across, 0) / (2 * np.maximum(np.maximum(across, 0).sum(axis=0), 1))
        self._z = real[..., None] + 1j * across[..., None] * self._u
        self._exact, self._maturity = exact.exponent(*self._z), maturity

        # Each weight is the spectrum of a kink or a step, and comes with the time until it is met.
        self._kink, step = 1 / (self._u**2 + 1 / 4), 1 / self._u
        monitoring = regime.monitoring(maturity)
        regions = monitoring.regions if monitoring else []
        # Cash is a region without a border, and so without a step.
        paid = (x for x in needs.shapes if x not in regions and _distance([x], spots) < math.inf)
        weight = self._kink + step * any(shape.is_region or not shape.exact for shape in paid)
        self._weights = [(time, weight) for time in {regime.first_kink(maturity), maturity}]
        self._spacing = monitoring and monitoring.spacing
        self._highest = monitoring.height(math.inf) if monitoring else 0.0
        if monitoring:
            distance = _distance(regions, spots)
            times = np.geomspace(monitoring.first, maturity, _OBSERVATIONS).tolist()
            for time, following in zip(times, [*times[1:], math.inf], strict=True):
                drifted = _drifted(asked, exact, spots, time) * needs.assets
                left = max(distance - drifted.max(), 0)
                spectrum = monitoring.height(following) * (weight + step)
                self._weights.append((time, spectrum * np.exp(-_FADING * left * self._u)))

    def error(self, dynamics: Dynamics) -> float:
        approximate = dynamics.exponent(*self._z)
        spectra = [
            weight * np.abs(np.exp(time * approximate) - np.exp(time * self._exact))
            for time, weight in self._weights
        ]
        error = self._integral(np.max(spectra, axis=0))
        if self._spacing:
            # By Spitzer's identity, the difference acts like a shift of each monitored level.
            one, other = (
                np.expm1(self._spacing * (x - 1 / self._maturity))
                for x in (approximate, self._exact)
            )
            shift = self._integral(self._kink * np.log(one / other) / self._deviations)
            error += self._highest * shift
        return error

    def _integral(self, spectrum: Array) -> float:
        """A bound on the inverse Fourier transform, in the worst direction."""
        return float(np.trapezoid(np.abs(spectrum) * self._u, np.log(self._u)).max() / np.pi)


def _drifted(asked: Request, exact: Dynamics, spots: Array, time: float) -> Array:
    """How far each log price has moved without any noise. Cash dividends count."""
    growth = np.maximum(asked.model.forward(time, spots) / spots, math.ulp(0))
    moved: Array = np.abs(np.log(growth) + time * np.subtract(exact.log_drifts, exact.carries))
    return moved


def _distance(regions: list[Shape], spots: Array) -> float:
    """The distance in log price to the nearest border. It is taken as 0 if one is slanted."""
    if not all(region.boxes for region in regions):
        return 0.0
    ratios = [np.divide.outer(spots[:, k], each.borders(k)) for each in regions for k in (0, 1)]
    return min(float(np.abs(np.log(ratio)).min(initial=math.inf)) for ratio in ratios)
