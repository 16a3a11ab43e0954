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

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines.groups import Rows

Complex = NDArray[np.complex128]
Exponent = Callable[[Complex], Complex]

# The hyperbola leans from the upright by one of these angles. A diffusion still damps the integrand
# at twice the first, and very many jumps need the smaller ones.
_ANGLES = 0.33 / 2 ** np.arange(9)
_SHIFT = 0.4  # The neighbouring curves cross the real axis this far from 1/2, short of the poles.
_SAMPLE_STEP = 0.5  # The bent neighbour is sampled at these steps of its parameter.
# The samples reach |z| = 1e14, beyond which rounding leaves nothing of a phase.
_SAMPLES = np.arange(0, 34, _SAMPLE_STEP)
_SPARE = math.log(2)  # The hyperbola is half as bent as its neighbour, and may die out later.
_MASS = 8  # The integrals over both neighbours are within this multiple of the sampled peak or 1.
_MOST_PEAK = 3  # If the log of the integrand peaked higher, cancellation would cost digits.
_LOOSEST = 1e-3  # This caps `tol`, since the bounds suppose that the steps resolve the integrand.
_PARTS = 4  # `tol` is split among the two neighbours, the tail and rounding.
EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 16  # The plain arithmetic of a node may add so many rounding errors.


def exponent_of(dynamics: Dynamics, asset: int) -> Exponent:
    """log M of one asset, after a year."""
    half_variance, zero = dynamics.sigma[asset] ** 2 / 2, np.zeros(1)

    def exponent(z: Complex) -> Complex:
        rates = z * (half_variance * (z - 1) - dynamics.compensators[asset])
        z1, z2 = (zero, z) if asset else (z, zero)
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
        logs, years = np.log(forward / strikes), np.reshape(times, (-1, 1))
        self._units = np.maximum(forward, strikes)
        offsets = np.maximum(logs, 0)  # The logs of the units over the strikes.
        for angle in _ANGLES.tolist():
            z, log_weights = _neighbours(angle)
            yearly = exponent(z.ravel()).real.reshape(-1, *z.shape)[rows]
            moments = years[:, None] * yearly + log_weights
            sizes = np.multiply.outer(logs, z.real)  # (strikes, sides, samples)
            sizes += moments
            self._sides = sizes.max(axis=2).argmin(axis=1)  # 0 is the left and 1 the right.
            sizes = sizes[np.arange(len(logs)), self._sides] - offsets[:, None]
            envelope = sizes.max(axis=0)
            if (peak := max(envelope.max(), 0)) <= _MOST_PEAK:
                break
        tol = min(max(tol, EPSILON), _LOOSEST) / _PARTS
        self._aliases = tol
        step = 2 * math.pi * angle / (peak + math.log(_MASS / tol))
        felt = envelope + order * np.log(np.abs(z[0])) > math.log(tol / _MASS)
        end = min(_SAMPLES[felt].max(initial=0) + _SAMPLE_STEP + _SPARE, _SAMPLES[-1])

        z, weights = _hyperbolas(angle, angle, np.arange(0, end, step))
        weights *= step
        weights[:, 0] /= 2  # The nodes below the real axis are the conjugates of the others.
        self.z, self._step = z.ravel(), step
        self.exponents = exponent(self.z)
        self._longest, self._furthest = years.max(), np.abs(logs).max()
        # A moment may overflow where its term does not, so they are joined as logs.
        terms = years * self.exponents.reshape(-1, *z.shape)[rows, self._sides]
        terms += logs[:, None] * z[self._sides]
        terms.real -= offsets[:, None]
        self._terms, self._weights = np.exp(terms, out=terms), weights.ravel()

    def integrals(self, factors: Complex | None = None) -> Array:
        """I, or the same with M times `factors` (..., nodes), as (..., strikes).

        The derivative of log M in a parameter, at `z`, gives that of I.
        """
        return self._sum(self._terms, self._weights if factors is None else self._weights * factors)

    def errors(self, factors: Complex | None = None, cancelled: float = 0) -> Array:
        """Bounds on the errors of `integrals`, if summands of this size cancel in `exponent`."""
        sizes = np.ones(len(self.z)) if factors is None else np.abs(factors)
        # The rounding error of a node grows with the summands of its exponent.
        spread = self._longest * (np.abs(np.atleast_2d(self.exponents)).max(axis=0) + cancelled)
        spread += self._furthest * np.abs(self.z)
        shares = self._aliases + EPSILON * (_ROUNDINGS + spread.reshape(2, -1))
        shares[:, -1] += 2 / self._step  # Beyond the last node, terms fall like 1 / z or faster.
        # The upright neighbour has the size of the units, however small the terms are.
        upright = self._aliases * self._units * sizes[..., :1]
        per_node = shares.ravel() * np.abs(self._weights)
        return self._sum(np.abs(self._terms), sizes * per_node) + upright

    def _sum(self, terms: Complex | Array, factors: Complex | Array) -> Array:
        both = (factors.reshape(-1, terms.shape[1]) @ terms.T).real
        sums: Array = self._units * np.where(self._sides, both[1::2], both[::2])
        return sums.reshape(*factors.shape[:-1], len(terms))


def _hyperbolas(angle: float, bend: float, y: Array) -> tuple[Complex, Complex]:
    """Points on the curves to the left and to the right, and the weights of M there per unit y."""
    turn, growth = cmath.rect(_SHIFT / math.sin(angle) / 2, bend), np.exp(y)
    rising, falling = turn.conjugate() * growth, turn / growth
    right = 0.5 - _SHIFT + 1j * (rising - falling)  # A multiple of sin(bend + i y), shifted.
    weights = (rising + falling) / (math.pi * right * (right - 1))
    return np.array([1 - right.conj(), right]), np.array([weights.conj(), weights])


@functools.cache
def _neighbours(angle: float) -> tuple[Complex, Array]:
    z, weights = _hyperbolas(angle, 2 * angle, _SAMPLES)
    return z, np.log(np.abs(weights))
