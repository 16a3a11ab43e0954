"""Jumps along rays: by (a E, b E) in the two log prices, with E a unit exponential."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.dynamics.compound_poisson import Law, draw_arrivals

Ray = tuple[float, float, float]  # A ray is its intensity, a and b.


@dataclass(frozen=True)
class Rays:
    """A `Source`, in which each ray is a compound Poisson process of its own."""

    rays: tuple[Ray, ...]

    @classmethod
    def linking(cls, intensity: float, first: Law, second: Law) -> "Rays":
        """Jumps with these two laws, for which one draw sets both directions and one both sizes."""
        up = 1 / first.eta_up, 1 / second.eta_up
        down = -1 / first.eta_down, -1 / second.eta_down
        opposed = (up[0], down[1]) if first.p_up > second.p_up else (down[0], up[1])
        low, high = sorted((first.p_up, second.p_up))
        chances = (low, up), (high - low, opposed), (1 - high, down)
        return cls.of((intensity * chance, *ray) for chance, ray in chances)

    @classmethod
    def of(cls, rays: Iterable[Any]) -> "Rays":
        return cls(tuple((intensity, a, b) for intensity, a, b in rays if intensity > 0))

    @cached_property
    def columns(self) -> Array:
        """The intensities, the a and the b."""
        return np.array(self.rays).T

    @cached_property
    def intensity(self) -> float:
        return math.fsum(intensity for intensity, _, _ in self.rays)

    @property
    def compensators(self) -> tuple[float, float]:
        intensities, *loadings = self.columns
        first, second = (float((intensities * x / (1 - x)).sum()) for x in loadings)
        return first, second

    @property
    def covariance(self) -> tuple[float, float, float]:
        intensities, a, b = self.columns
        first, second, between = (2 * float((intensities * x).sum()) for x in (a * a, b * b, a * b))
        return first, second, between

    def pole(self, asset: int, side: int) -> float:
        _, *loadings = self.columns
        longest = float((side * loadings[asset]).max())
        return 1 / longest if longest > 0 else math.inf

    def diverges(self, z1: Array, z2: Array) -> Any:
        return (self._along(z1, z2) >= 1).any(axis=-1)

    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any:
        intensities, _, _ = self.columns
        x = self._along(z1[at1], z2[at2])
        return np.einsum("...k,k->...", x / (1 - x), intensities)

    def damping(self, asset: int, z: Array, frequencies: Array) -> Any:
        return 0 * frequencies  # The other asset's frequency can undo this one's.

    def add_draws(
        self, logs: Array, time: float, numeraire: int | None, rng: np.random.Generator
    ) -> None:
        for intensity, *loadings in self.rays:
            tilt = 1 if numeraire is None else 1 / (1 - loadings[numeraire])
            hit, arrivals = draw_arrivals(intensity * time * tilt, logs.shape[1], rng)
            logs[:, hit] += np.outer(loadings, tilt * rng.gamma(arrivals))

    def _along(self, z1: Array, z2: Array) -> Array:
        _, a, b = self.columns
        return z1[..., None] * a + z2[..., None] * b
