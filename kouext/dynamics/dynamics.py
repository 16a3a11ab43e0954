"""A diffusion and its sources of jumps, with constant parameters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.dynamics import diffusion
from kouext.dynamics.infinite import Infinite
from kouext.dynamics.source import DOWN, UP, Source
from kouext.leverage import Row


@dataclass(frozen=True)
class Dynamics:
    """The law of X, the changes of the two log prices over a year."""

    sigma: tuple[float, float]
    rho: float
    rate: float
    yields: tuple[float, float]
    sources: tuple[Source, ...]
    # An asset with a row diffuses with `sigma` times that function of its price. The operators take
    # it. The moments and draws below know nothing of it, so they need dynamics that are `frozen`.
    leverage: tuple[Row | None, ...] = (None, None)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Every period finds its operators by this. Floats hash alike after a pickle too."""
        return hash((self.sigma, self.rho, self.rate, self.drifts, self.intensity, self.leverage))

    @classmethod
    def of_jumps(cls, sources: Iterable[Source] = ()) -> "Dynamics":
        """These jumps alone, with no diffusion and no rates."""
        return cls((0, 0), 0, 0, (0, 0), tuple(sources))

    @cached_property
    def intensity(self) -> float:
        """The expected number of jumps."""
        return sum(source.intensity for source in self.sources)

    def intensity_of(self, asset: int) -> float:
        """The expected number of jumps that move this asset."""
        return sum(
            source.intensity
            for source in self.sources
            if min(source.pole(asset, DOWN), source.pole(asset, UP)) < math.inf
        )

    @cached_property
    def compensators(self) -> tuple[float, float]:
        """The growth rate that the jumps give each price."""
        parts = [source.compensators for source in self.sources]
        return sum(first for first, _ in parts), sum(second for _, second in parts)

    @property
    def carries(self) -> tuple[float, float]:
        """The growth rate of each forward."""
        return self.rate - self.yields[0], self.rate - self.yields[1]

    @cached_property
    def drifts(self) -> tuple[float, float]:
        """The growth rate of each price between its jumps."""
        return self.carries[0] - self.compensators[0], self.carries[1] - self.compensators[1]

    @property
    def log_drifts(self) -> tuple[float, float]:
        """The drift of each log price between its jumps."""
        return self.drifts[0] - self.sigma[0] ** 2 / 2, self.drifts[1] - self.sigma[1] ** 2 / 2

    @cached_property
    def undiscounted(self) -> "Dynamics":
        """The same law of the prices, with a rate of 0."""
        first, second = self.carries
        return Dynamics(self.sigma, self.rho, 0.0, (-first, -second), self.sources, self.leverage)

    @cached_property
    def between_jumps(self) -> "Dynamics":
        """The motion of the prices while nothing jumps, with a rate of 0."""
        first, second = self.drifts
        return Dynamics(self.sigma, self.rho, 0.0, (-first, -second), (), self.leverage)

    def frozen(self, factors: Sequence[float]) -> "Dynamics":
        """The same with a constant factor for each asset in place of its leverage."""
        sigma = self.sigma[0] * factors[0], self.sigma[1] * factors[1]
        return Dynamics(sigma, self.rho, self.rate, self.yields, self.sources)

    def with_rays(self, angles: int, nodes: int) -> "Dynamics":
        """Rays in place of infinite activity, and a diffusion for the covariance that they lack."""
        if self.intensity < math.inf:
            return self
        sources = [s.rays(angles, nodes) if isinstance(s, Infinite) else s for s in self.sources]
        sigma, rho = diffusion.with_covariance(*self.left_to_diffusion(sources))
        return Dynamics(sigma, rho, self.rate, self.yields, tuple(sources))

    def left_to_diffusion(self, sources: Sequence[Source]) -> list[float]:
        """What these sources lack of `total_covariance`."""
        parts = zip(self.total_covariance, *(source.covariance for source in sources), strict=True)
        return [whole - sum(theirs) for whole, *theirs in parts]

    @property
    def root(self) -> Array:
        """A matrix whose product with its transpose is the covariance of the diffusion."""
        return diffusion.root(self.sigma, self.rho)

    @cached_property
    def total_covariance(self) -> tuple[float, float, float]:
        """The variances of the two parts of X and their covariance, jumps included."""
        (sigma1, sigma2), rho = self.sigma, self.rho
        own = sigma1**2, sigma2**2, rho * sigma1 * sigma2
        parts = zip(own, *(source.covariance for source in self.sources), strict=True)
        first, second, between = map(sum, parts)
        return first, second, between

    @cached_property
    def total_volatility(self) -> tuple[float, float]:
        first, second, _ = self.total_covariance
        return math.sqrt(first), math.sqrt(second)

    @property
    def total_correlation(self) -> float:
        *_, between = self.total_covariance
        scale = math.prod(self.total_volatility)
        return between / scale if scale else 0.0

    def pole(self, asset: int, side: int) -> float:
        """E[exp(side z X)] of one asset is finite for z below this."""
        return min((source.pole(asset, side) for source in self.sources), default=math.inf)

    def exponent(self, z1: Any, z2: Any, at1: Any = ..., at2: Any = ...) -> Any:
        """The moment function log E[exp(z . X)], at the arrays (z1[at1], z2[at2])."""
        (sigma1, sigma2), rho, (drift1, drift2) = self.sigma, self.rho, self.log_drifts
        # A sum of squares, so that nothing cancels at a correlation of 1 or -1.
        shared = (sigma1 * z1)[at1] + (rho * sigma2 * z2)[at2]
        own = (1 - rho) * (1 + rho) * sigma2**2 / 2
        total = 0.5 * shared * shared
        total += (drift1 * z1)[at1]
        total += ((drift2 + own * z2) * z2)[at2]
        for source in self.sources:
            total += source.exponent(z1, z2, at1, at2)
        return total

    def real_exponent(self, z1: Array, z2: Array) -> Array:
        """`exponent` for real z, and infinity where the moment does not exist."""
        with np.errstate(all="ignore"):
            values: Array = self.exponent(z1, z2)
        for source in self.sources:
            values = np.where(source.diverges(z1, z2), np.inf, values)
        return values

    def draw(
        self, time: float, paths: int, numeraire: int | None, rng: np.random.Generator
    ) -> Array:
        """Exact draws (2, paths) of the logs of the prices over their forwards after `time`.

        The numeraire is an asset, or cash if it is None.
        """
        root, drift = self.root, np.subtract(self.log_drifts, self.carries)
        if numeraire is not None:
            drift += root @ root[numeraire]
        logs: Array = math.sqrt(time) * root @ rng.standard_normal((2, paths))
        logs += time * drift[:, None]
        for source in self.sources:
            source.add_draws(logs, time, numeraire, rng)
        return logs
