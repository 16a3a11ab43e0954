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

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.pricing.groups import Rows

Complex = NDArray[np.complex128]
Exponent = Callable[[Complex], Complex]

# From the upright. At twice the first a diffusion still damps; very many jumps need the later ones.
_ANGLES = 0.33 / 2 ** np.arange(9)
_SHIFT = 0.4  # The neighbouring curves cross the real axis this far from 1/2, short of the poles.
_RUNG = 0.5  # The step in the parameter at which the bent neighbour is surveyed.
_RUNGS = np.arange(0, 34, _RUNG)  # They reach |z| = 1e14, beyond which phases are rounding.
_SPARE = 2 * _RUNG  # The hyperbola is less bent than its neighbour, and may die out so much later.
_MASS = 8  # The integrals over both neighbours, as a multiple of the surveyed peak or of 1.
_MOST_PEAK = 3  # In logs. A higher one would cost digits.
_LOOSEST = 1e-3  # Of `tol`. The bounds suppose that the steps resolve the integrand.
_PARTS = 4  # Of `tol`: for the two neighbours, the tail and rounding.
_NOTHING = -120  # The log of a term that no factor makes felt. Its exponential is spared.
_EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 16  # Allowed for the plain arithmetic of a node.


def exponent_of(dynamics: Dynamics, asset: int, maturity: float) -> Exponent:
    """log M of one asset."""
    carry, still = dynamics.carries[asset], np.zeros(1)

    def exponent(z: Complex) -> Complex:
        rates: Complex = dynamics.exponent(still, z) if asset else dynamics.exponent(z, still)
        return maturity * (rates - carry * z)

    return exponent


class Strip:
    """The integral I for each of the positive `strikes`, as a linear map of the moments at `z`.

    `exponent` gives log M on a flat array. `tol` is the error wanted in I, as a share of the larger
    of F and K. The nodes reach far enough for factors that grow like ``z**order``. For several
    maturities, `exponent` gives a row for each, and `rows` holds that of each strike.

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
        rows: Rows | int = 0,
    ) -> None:
        logs = np.log(forward / strikes)
        self._units = np.maximum(forward, strikes)
        offsets = np.maximum(logs, 0)  # The logs of the units over the strikes.
        for angle in _ANGLES.tolist():
            z, log_weights = _neighbours(angle)
            moments = exponent(z.ravel()).real.reshape(-1, *z.shape) + log_weights
            sizes = logs[:, None, None] * z.real + moments[rows]  # (strikes, sides, rungs)
            self._sides = sizes.max(axis=2).argmin(axis=1)
            sizes = sizes[np.arange(len(logs)), self._sides] - offsets[:, None]
            envelope = sizes.max(axis=0)
            if (peak := max(envelope.max(), 0)) <= _MOST_PEAK:
                break
        tol = min(max(tol, _EPSILON), _LOOSEST) / _PARTS
        self._aliases = tol
        step = 2 * math.pi * angle / (peak + math.log(_MASS / tol))
        felt = envelope + order * np.log(np.abs(z[0])) > math.log(tol / _MASS)
        end = min(_RUNGS[felt].max(initial=0) + _RUNG + _SPARE, _RUNGS[-1])

        z, weights = _hyperbolas(angle, angle, np.arange(0, end, step))
        weights *= step
        weights[:, 0] /= 2  # The nodes below the real axis are the conjugates of the others.
        self.z, self._step = z.ravel(), step
        exponents = exponent(self.z).reshape(-1, *z.shape)
        self._moments, self._logs = np.abs(exponents).max(axis=0), logs
        # A moment may overflow where its term does not, so they are joined as logs.
        terms = logs[:, None] * z[self._sides] + (exponents + np.log(weights))[rows, self._sides]
        terms -= offsets[:, None]
        self._terms = np.exp(terms, out=np.zeros_like(terms), where=~(terms.real < _NOTHING))

    def integrals(self, factors: Complex | None = None) -> Array:
        """I, or the same with M times `factors` (..., nodes), as (..., strikes).

        The derivative of log M in a parameter, at `z`, gives that of I.
        """
        factors = np.ones_like(self.z) if factors is None else factors
        return self._sum(self._terms, factors)

    def errors(self, factors: Complex | None = None) -> Array:
        """Bounds on the errors of `integrals`."""
        sizes = np.ones(len(self.z)) if factors is None else np.abs(factors)
        # A node is as wrong as the summands of its exponent are large.
        spread = np.abs(self._moments) + np.abs(self._logs).max() * np.abs(self.z).reshape(2, -1)
        shares = self._aliases + _EPSILON * (_ROUNDINGS + spread)
        shares[:, -1] += 2 / self._step  # Beyond the last node, terms fall like 1 / z or faster.
        # The upright neighbour has the size of the units, however small the terms are.
        upright = self._aliases * self._units * sizes[..., :1]
        return self._sum(np.abs(self._terms), sizes * shares.ravel()) + upright

    def _sum(self, terms: Complex | Array, factors: Complex | Array) -> Array:
        both = (factors.reshape(-1, terms.shape[1]) @ terms.T).real
        left, right = np.moveaxis(both.reshape(*factors.shape[:-1], 2, -1), -2, 0)
        sums: Array = self._units * np.where(self._sides, right, left)
        return sums


def _hyperbolas(angle: float, bend: float, y: Array) -> tuple[Complex, Complex]:
    """Points on the curves to the left and to the right, and the weights of M there per unit y."""
    scale, turned = _SHIFT / math.sin(angle), bend + 1j * y
    right, slope = 0.5 - _SHIFT + scale * np.sin(turned), scale / math.pi * np.cos(turned)
    weights = slope / (right * (right - 1))
    return np.array([1 - right.conj(), right]), np.array([weights.conj(), weights])


@functools.cache
def _neighbours(angle: float) -> tuple[Complex, Array]:
    z, weights = _hyperbolas(angle, 2 * angle, _RUNGS)
    return z, np.log(np.abs(weights))
