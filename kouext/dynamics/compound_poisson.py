"""Kou's jumps: a compound Poisson process with a double-exponential size for each asset."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.dynamics.source import DOWN, UP

_MOST_ARRIVALS = 1e18  # This is NumPy's limit on a Poisson mean. An eta_up near 1 reaches it.


def _itself(z: Any) -> Any:
    return z


class Law(NamedTuple):
    """The law of one asset's log jump J."""

    p_up: float
    eta_up: float
    eta_down: float

    @property
    def kappa(self) -> float:
        """E[exp(J)] - 1."""
        return self.p_up / (self.eta_up - 1) - (1 - self.p_up) / (self.eta_down + 1)

    def power(self, order: int) -> float:
        """E[J ** order]."""
        up, down = (1 / self.eta_up) ** order, (-1 / self.eta_down) ** order
        return math.factorial(order) * (self.p_up * up + (1 - self.p_up) * down)

    def transform(self, z: Any, size: Callable[[Any], Any] = _itself) -> Any:
        """E[exp(z J)]. With `size=np.abs`, a bound on it that falls with |Im z|."""
        sides = (self.p_up, self.eta_up), (1 - self.p_up, -self.eta_down)
        first, *other = (chance * size(eta / (eta - z)) for chance, eta in sides if chance)
        return sum(other, first)

    def slopes(self, z: Any) -> tuple[Any, Any, Any]:
        """The derivatives of `transform` in the three fields."""
        up, down = 1 / (self.eta_up - z), 1 / (self.eta_down + z)
        return z * (up + down), -self.p_up * z * up * up, (1 - self.p_up) * z * down * down

    def tilted(self) -> "Law":
        """The law with this asset as numeraire."""
        up = self.p_up * self.eta_up / (self.eta_up - 1)
        down = (1 - self.p_up) * self.eta_down / (self.eta_down + 1)
        return Law(up / (up + down), self.eta_up - 1, self.eta_down + 1)


class CompoundPoisson(NamedTuple):
    """A `Source` with independent jump sizes. An asset whose law is None does not move."""

    intensity: float
    laws: tuple[Law | None, Law | None]

    @property
    def compensators(self) -> tuple[float, float]:
        first, second = (self.intensity * law.kappa if law else 0.0 for law in self.laws)
        return first, second

    @property
    def covariance(self) -> tuple[float, float, float]:
        first, second = (self.intensity * law.power(2) if law else 0.0 for law in self.laws)
        means = (law.power(1) if law else 0.0 for law in self.laws)
        return first, second, math.prod(means, start=self.intensity)

    def pole(self, asset: int, side: int) -> float:
        law = self.laws[asset]
        if law and side == UP and law.p_up > 0:
            return law.eta_up
        if law and side == DOWN and law.p_up < 1:
            return law.eta_down
        return math.inf

    def diverges(self, z1: Array, z2: Array) -> Any:
        first = (z1 >= self.pole(0, UP)) | (z1 <= -self.pole(0, DOWN))
        return first | (z2 >= self.pole(1, UP)) | (z2 <= -self.pole(1, DOWN))

    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any:
        first, second = self._transform(0, z1), self._transform(1, z2)
        return (self.intensity * first)[at1] * second[at2] - self.intensity

    def damping(self, asset: int, z: Array, frequencies: Array) -> Any:
        far = self._transform(asset, z[asset] + 1j * frequencies, np.abs).real
        near, other = self._transform(asset, z[asset]), self._transform(1 - asset, z[1 - asset])
        return self.intensity * other * (near - far)

    def add_draws(
        self, logs: Array, time: float, numeraire: int | None, rng: np.random.Generator
    ) -> None:
        laws, expected = list(self.laws), self.intensity * time
        if numeraire is not None and (law := laws[numeraire]):
            laws[numeraire], expected = law.tilted(), expected * (1 + law.kappa)
        hit, arrivals = draw_arrivals(expected, logs.shape[1], rng)
        for k, law in enumerate(laws):
            if law:
                ups = rng.binomial(arrivals, law.p_up)
                # A sum of exponentials is one Gamma variate.
                logs[k, hit] += (
                    rng.gamma(ups) / law.eta_up - rng.gamma(arrivals - ups) / law.eta_down
                )

    def _transform(self, asset: int, z: Any, size: Callable[[Any], Any] = _itself) -> Any:
        law = self.laws[asset]
        return law.transform(z, size) if law else z**0


def draw_arrivals(expected: float, paths: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """The paths on which a Poisson process may have jumped, and its number of jumps on each."""
    if expected < 1:  # Rare jumps are drawn faster as one total that is spread over the paths.
        owners = rng.integers(paths or 1, size=rng.poisson(expected * paths))
        return np.unique(owners, return_counts=True)
    return np.arange(paths), rng.poisson(min(expected, _MOST_ARRIVALS), paths)
