"""What the numerics may ask of one independent source of jumps."""

from typing import Any, Protocol

import numpy as np

from kouext._checks import Array

DOWN, UP = -1, 1  # The sides to which a price can jump.


class Source(Protocol):
    """The jumps X that it gives the two log prices in a year, with no drift to compensate them."""

    @property
    def intensity(self) -> float:
        """The expected number of jumps."""

    @property
    def compensators(self) -> tuple[float, float]:
        """log E[exp(X)] of each asset."""

    @property
    def covariance(self) -> tuple[float, float, float]:
        """The variance of the first asset, that of the second, and their covariance."""

    def pole(self, asset: int, side: int) -> float:
        """E[exp(side z X)] of one asset is finite for z below this. Infinite without such jumps."""

    def diverges(self, z1: Array, z2: Array) -> Any:
        """Where E[exp(z . X)] is infinite, for real z."""

    def exponent(self, z1: Any, z2: Any, at1: Any, at2: Any) -> Any:
        """log E[exp(z . X)] at (z1[at1], z2[at2]). What depends on one z is computed only once."""

    def damping(self, asset: int, z: Array, frequencies: Array) -> Any:
        """The least fall of Re `exponent` from the real pair z, once |Im z[asset]| is this high."""

    def add_draws(
        self, logs: Array, time: float, numeraire: int | None, rng: np.random.Generator
    ) -> None:
        """Add its jumps over `time` to `logs` (2, paths), with cash or an asset as numeraire."""
