"""Sources with infinitely many small jumps, and the few rays that stand in for them on a grid.

Along each direction their Lévy densities are mixtures of exponentials. So the exponent there is a
drift plus z² ∫ w(dv) / (1 - v z), over the mean sizes v. A Gauss-Radau rule for w with a node at 0
gives rays of size v and intensity w / v², and leaves the smallest jumps to a diffusion.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import roots_jacobi

from kouext._checks import Array
from kouext.dynamics import diffusion
from kouext.dynamics.rays import Rays

_SAMPLES = 64  # So many points stand for the measure w. A rule may have half as many nodes.


class Infinite(ABC):
    """A `Source` that has no operator of its own."""

    intensity = math.inf

    @abstractmethod
    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any: ...

    @abstractmethod
    def rays(self, angles: int, nodes: int) -> Rays:
        """The Lévy quadrature with `nodes` sizes in each direction. A plane has `angles` ones."""

    @property
    def compensators(self) -> tuple[float, float]:
        z1, z2 = np.eye(2)
        first, second = self.exponent(z1, z2, ..., ...).tolist()
        return first, second


@dataclass(frozen=True)
class Subordinated(Infinite):
    """A Brownian motion, time-changed by a subordinator with mean 1 and variance `nu` a year.

    The subordinator's Lévy density falls like s**(-1 - alpha): 0 gives the gamma process and 1/2
    the inverse Gaussian one. An asset whose `sigma` is 0 does not move.
    """

    sigma: tuple[float, float]
    theta: tuple[float, float]
    rho: float
    nu: float
    alpha: float

    @property
    def decay(self) -> float:
        """The rate at which that density decays. It bounds `brownian_exponent`."""
        return (1 - self.alpha) / self.nu

    @property
    def covariance(self) -> tuple[float, float, float]:
        (s1, s2), (t1, t2), nu = self.sigma, self.theta, self.nu
        return s1 * s1 + nu * t1 * t1, s2 * s2 + nu * t2 * t2, self.rho * s1 * s2 + nu * t1 * t2

    def brownian_exponent(self, z1: Any, z2: Any) -> Any:
        """The exponent of the Brownian motion."""
        (t1, t2), y1, y2 = self.theta, self.sigma[0] * z1, self.sigma[1] * z2
        return t1 * z1 + t2 * z2 + (y1 * y1 + y2 * y2) / 2 + self.rho * y1 * y2

    def pole(self, asset: int, side: int) -> float:
        sigma, theta = self.sigma[asset], side * self.theta[asset]
        if not sigma:
            return math.inf
        return (math.sqrt(theta**2 + 2 * self.decay * sigma**2) - theta) / sigma**2

    def diverges(self, z1: Array, z2: Array) -> Any:
        return self.brownian_exponent(z1, z2) >= self.decay

    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any:
        return self._of_subordinator(self.brownian_exponent(z1[at1], z2[at2]))

    def _of_subordinator(self, x: Any) -> Any:
        """log E[exp(x T)], where T is the subordinator after a year."""
        if self.alpha:
            return 2 * x / (1 + np.sqrt(1 - x / self.decay))
        return -self.decay * _log1p(-x / self.decay)

    def damping(self, asset: int, z: Array, frequencies: Array) -> Any:
        # The other asset's frequency can undo only the correlated part of this one's.
        own = self.sigma[asset] ** 2 * (1 - self.rho**2 * all(self.sigma))
        level = self.brownian_exponent(*z)
        return self._of_subordinator(level) - self._of_subordinator(
            level - own * frequencies**2 / 2
        )

    def add_draws(
        self, logs: Array, time: float, numeraire: int | None, rng: np.random.Generator
    ) -> None:
        root, drift, left, paths = self._root, np.array(self.theta), 1.0, logs.shape[1]
        if numeraire is not None:
            drift = drift + root @ root[numeraire]
            left -= self.brownian_exponent(*np.eye(2)[numeraire]) / self.decay
        if self.alpha:
            elapsed = np.maximum(rng.wald(time / math.sqrt(left), time**2 / self.nu, paths), 0)
        else:
            elapsed = rng.gamma(time / self.nu, self.nu / left, paths)
        logs += np.outer(drift, elapsed) + np.sqrt(elapsed) * (
            root @ rng.standard_normal((2, paths))
        )

    @property
    def _root(self) -> Array:
        return diffusion.root(self.sigma, self.rho * all(self.sigma))

    def rays(self, angles: int, nodes: int) -> Rays:
        # This works in coordinates in which the Brownian motion is standard, with the drift b.
        moving = np.flatnonzero(self.sigma)
        root, plane = self._root[:, moving], len(moving) == 2
        b = np.linalg.solve(root[moving], np.take(self.theta, moving))
        turns = 2 * np.pi * (np.arange(angles) + 0.5) / angles
        units = (
            np.column_stack([np.cos(turns), np.sin(turns)]) if plane else np.array([[-1.0], [1]])
        )
        # A direction's decay rates are kappa u - along, u > 1. Their density is (u² - 1)**alpha
        # on a line, and u (u² - 1)**(alpha - 1/2) in the plane. In t = v / the largest v, that is:
        kappa, along = math.sqrt(2 * self.decay + b @ b), (units @ b)[:, None]
        power, least = self.alpha - plane / 2, kappa - along
        t, w = _jacobi(power, 1 - 2 * self.alpha)
        w = w * (least + (kappa + along) * t) ** power * (least + along * t) ** plane
        w *= least ** (power - 2)
        w *= (len(b) + self.nu * b @ b) / 2 / w.sum()  # The trace of the covariance is 2 Σ w.
        return _radau(units @ root.T, 1 / least, t, w, nodes)


@dataclass(frozen=True)
class TemperedStable(Infinite):
    """One CGMY process without its mean, times a loading for each asset."""

    C: float
    G: float
    M: float
    Y: float
    loadings: tuple[float, float]

    @property
    def covariance(self) -> tuple[float, float, float]:
        (a, b), variance = self.loadings, self._variance(self.G) + self._variance(self.M)
        return variance * a * a, variance * b * b, variance * a * b

    def _variance(self, decay: float) -> float:
        return float(self.C * math.gamma(2 - self.Y) * decay ** (self.Y - 2))

    def pole(self, asset: int, side: int) -> float:
        loading = side * self.loadings[asset]
        return (self.M if loading > 0 else self.G) / abs(loading) if loading else math.inf

    def diverges(self, z1: Array, z2: Array) -> Any:
        x = self.loadings[0] * z1 + self.loadings[1] * z2
        return (x >= self.M) | (x <= -self.G)

    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any:
        return self._own(self.loadings[0] * z1[at1] + self.loadings[1] * z2[at2])

    def _own(self, x: Any) -> Any:
        total, y = 0, self.Y
        for decay, u in (self.M, x / self.M), (self.G, -x / self.G):
            # ((1 - u)**y - 1 + y u) / (y (y - 1)), in a form that is sound near y = 0 or y = 1.
            log = _log1p(-u)
            if y < 0.5:
                bend = ((np.expm1(y * log) / y if y else log) + u) / (y - 1)
            else:
                bend = ((1 - u) * (np.expm1((y - 1) * log) / (y - 1) if y != 1 else log) + u) / y
            total = total + self._variance(decay) * decay**2 * bend
        return total

    def damping(self, asset: int, z: Array, frequencies: Array) -> Any:
        if self.loadings[1 - asset]:  # The other asset's frequency can undo this one's.
            return 0 * frequencies
        x = self.loadings[asset] * (z[asset] + 1j * frequencies)
        return self._own(x.real) - self._own(x).real

    def add_draws(self, *terms: Any) -> None:
        raise NotImplementedError("CGMY jumps have no exact draws")

    def rays(self, angles: int, nodes: int) -> Rays:
        t, w = _jacobi(self.Y, 1 - self.Y)
        w = np.outer([self._variance(self.G), self._variance(self.M)], w / w.sum() / 2)
        largest = 1 / np.array([[self.G], [self.M]])
        return _radau(np.outer([-1, 1], self.loadings), largest, t, w, nodes)


def _log1p(x: Any) -> Any:
    """log(1 + x). NumPy's own version loses the digits of a small complex argument."""
    if not np.iscomplexobj(x):
        return np.log1p(x)
    return np.log1p(x.real * (2 + x.real) + x.imag**2) / 2 + 1j * np.arctan2(x.imag, 1 + x.real)


@functools.lru_cache
def _jacobi(at_one: float, at_zero: float) -> tuple[Array, Array]:
    """Points and weights for (1 - t)**at_one t**at_zero dt on (0, 1), up to a factor."""
    with np.errstate(all="ignore"):
        points, weights = roots_jacobi(_SAMPLES, at_one, at_zero)
    return (points + 1) / 2, weights


def _radau(directions: Array, largest: Array, t: Array, w: Array, nodes: int) -> Rays:
    """The rays for the measures w (directions, samples) at the sizes ``largest * t``.

    The nodes other than 0 are Gauss's for the measure t w, from Lanczos's recurrence.
    """
    mass = (t * w).sum(axis=1, keepdims=True)
    present, past, link = np.sqrt(t * w / mass), 0 * w, 0 * mass
    matrix = np.zeros((len(w), nodes + 1, nodes))
    for k in range(nodes):
        centre = (t * present**2).sum(axis=1, keepdims=True)
        following = (t - centre) * present - link * past
        link = np.linalg.norm(following, axis=1, keepdims=True)
        matrix[:, k : k + 2, k] = np.hstack([centre, link])
        present, past = following / link, present
    points, vectors = np.linalg.eigh(matrix[:, :nodes])
    sizes = largest * points
    intensities = mass * vectors[:, 0] ** 2 / points / sizes**2
    loadings = (sizes[..., None] * directions[:, None]).reshape(-1, 2)
    return Rays.of(np.column_stack([intensities.ravel(), loadings]).tolist())
