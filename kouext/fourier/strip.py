"""Many strikes on one price S, from one set of its moments.

With the forward F and the moments M(z) = E[(S / F)^z], a call is worth F + I at maturity and a put
K + I, where I = -E[min(S, K)] is the integral of

    K (F / K)^z M(z) / (2 pi i z (z - 1))

upwards through z = 1/2. Every M is analytic off the real axis, so the line may be bent into a
hyperbola, to the side on which the strike's integrand dies out. Equal steps in the hyperbola's
parameter then converge exponentially, even if M itself hardly decays (Boyarchenko and Levendorskii,
arXiv:1808.05295). Their error is the integrand's size on two neighbouring curves, one upright and
one bent twice as far, times exp(-2 pi angle / step).
"""

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kouext import _kernels
from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines.groups import Rows

Complex = NDArray[np.complex128]
Exponent = Callable[[Complex], Complex]

# The hyperbola leans from the upright by one of these angles. A diffusion still damps the integrand
# at twice the first, and very many jumps need the smaller ones.
_ANGLES = [0.33 / 2**k for k in range(9)]
_SHIFT = 0.4  # The neighbouring curves cross the real axis this far from 1/2, short of the poles.
_SAMPLE_STEP = 0.5  # The bent neighbour is sampled at these steps of its parameter.
# The samples reach |z| = 1e14, beyond which rounding leaves nothing of a phase.
_SAMPLES = np.arange(0, 34, _SAMPLE_STEP)
_SPARE = math.log(2)  # The hyperbola is half as bent as its neighbour, and may die out later.
_MASS = 8  # The integrals over both neighbours are within this multiple of the sampled peak or 1.
_MOST_PEAK = 3  # If the log of the integrand peaked higher, cancellation would cost digits.
_LOOSEST = 1e-3  # This caps `tol`, since the bounds suppose that the steps resolve the integrand.
_PARTS = 4  # `tol` is split among the two neighbours, the tail and rounding.
ZERO_POWER = np.zeros(1, complex)  # The other asset enters each moment with the power 0.
EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 16  # The plain arithmetic of a node may add so many rounding errors.


def exponent_of(dynamics: Dynamics, asset: int) -> Exponent:
    """log M of one asset, after a year."""
    half_variance = dynamics.sigma[asset] ** 2 / 2

    def exponent(z: Complex) -> Complex:
        rates = z * (half_variance * (z - 1) - dynamics.compensators[asset])
        z1, z2 = (ZERO_POWER, z) if asset else (z, ZERO_POWER)
        for source in dynamics.sources:
            rates += source.exponent(z1, z2, ..., ...)
        return rates

    return exponent


class Strip:
    """The integral I for each of the positive `strikes`, as a linear map of the moments at `z`.

    `exponent` gives log M on a flat array. `tol` is the error wanted in I, as a share of the larger
    of F and K. The nodes reach far enough for factors that grow like ``z**order``.
    If `exponent` is that of a year, `times` gives each strike a maturity of its own. It may
    also give several rows of exponents, of which `rows` holds each strike's.

    Examples
    --------
    A put under Black's model, and its derivative in the variance:

    >>> strip = Strip(lambda z: 0.04 * z * (z - 1) / 2, 100, np.array([90.0]), 1e-10, order=2)
    >>> (90 + strip.integrals()).round(6), strip.integrals(strip.z * (strip.z - 1) / 2).round(4)
    (array([3.589108]), array([81.9477]))
    """

    def __init__(
        self,
        exponent: Exponent,
        forward: float | Array,
        strikes: Array,
        tol: float,
        order: int = 0,
        times: float | Array = 1.0,
        rows: Rows | int = 0,
    ) -> None:
        count = len(strikes)
        forwards, years = _each(forward, count, float), _each(times, count, float)
        self._strikes = _kernels.strikes.Strikes(
            forwards, strikes, years, _each(rows, count, np.intp)
        )
        for angle in _ANGLES:
            z, log_weights, log_radii = _neighbours(angle)
            envelope = self._strikes.lean(exponent(z).reshape(-1, len(z)), z, log_weights)
            if (peak := max(float(envelope.max()), 0)) <= _MOST_PEAK:
                break
        self._aliases = tol = min(max(tol, EPSILON), _LOOSEST) / _PARTS
        self._step = 2 * math.pi * angle / (peak + math.log(_MASS / tol))
        felt = _SAMPLES[envelope + order * log_radii > math.log(tol / _MASS)]
        end = min((felt[-1] if len(felt) else 0) + _SAMPLE_STEP + _SPARE, _SAMPLES[-1])
        self.z, weights = _nodes(angle, self._step, end)
        self.exponents = exponent(self.z)
        self._strikes.place(self.exponents.reshape(-1, len(self.z)), self.z, weights)

    def integrals(self, factors: Complex | None = None) -> Array:
        """I, or the same with M times `factors` (..., nodes), as (..., strikes).

        The derivative of log M in a parameter, at `z`, gives that of I.
        """
        factors = np.ones_like(self.z) if factors is None else factors
        sums = self._strikes.integrals(factors.reshape(-1, len(self.z)))
        return sums.reshape(*factors.shape[:-1], -1)

    def errors(self, factors: Complex, cancelled: float) -> Array:
        """Bounds on the errors of `integrals`, for `factors` (rows, nodes), if summands of the
        size `cancelled` cancel in `exponent`."""
        share = self._aliases + EPSILON * _ROUNDINGS
        tail = 2 / self._step  # Beyond the last node, terms fall like 1 / z or faster.
        # The upright neighbour has the size of the units, however small the terms are.
        return self._strikes.errors(factors, share, tail, cancelled, self._aliases)


def _each(given: Any, count: int, kind: type) -> NDArray[Any]:
    """An entry for each strike."""
    return given if isinstance(given, np.ndarray) else np.full(count, given, kind)


def _hyperbolas(angle: float, bend: float, y: Array) -> tuple[Complex, Complex]:
    """Points on the curves to the left and to the right, and the weights of M there per unit y."""
    turn, growth = cmath.rect(_SHIFT / math.sin(angle) / 2, bend), np.exp(y)
    rising, falling = turn.conjugate() * growth, turn / growth
    right = 0.5 - _SHIFT + 1j * (rising - falling)  # A multiple of sin(bend + i y), shifted.
    weights = (rising + falling) / (math.pi * right * (right - 1))
    return np.array([1 - right.conj(), right]), np.array([weights.conj(), weights])


@functools.cache
def _neighbours(angle: float) -> tuple[Complex, Array, Array]:
    """The samples of the bent neighbours, the logs of their weights, and those of their moduli."""
    z, weights = _hyperbolas(angle, 2 * angle, _SAMPLES)
    return z.ravel(), np.log(np.abs(weights)).ravel(), np.log(np.abs(z[0]))


@functools.lru_cache(maxsize=16)  # Most models have no peak, and so share a few rules.
def _nodes(angle: float, step: float, end: float) -> tuple[Complex, Complex]:
    """The trapezoidal rule: its nodes, on the left and then on the right, and their weights."""
    z, weights = _hyperbolas(angle, angle, np.arange(0, end, step))
    weights *= step
    weights[:, 0] /= 2  # The nodes below the real axis are the conjugates of the others.
    z.flags.writeable = False
    return z.ravel(), weights.ravel()
