"""The grid of prices on which the equation is solved."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext._checks import Array


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Grid:
    """Increasing nodes from 0 on each axis.

    ``values[i, j]`` belongs to ``(s1[i], s2[j])``, and a vector is that array in C order.

    Examples
    --------
    >>> Grid.around_strike((40, 50), strike=100, s_max=2000).shape
    (41, 51)
    """

    s1: Array
    s2: Array

    def __init__(self, s1: ArrayLike, s2: ArrayLike) -> None:
        vars(self).update(s1=_axis("s1", s1), s2=_axis("s2", s2))
        _check_size(*self.shape)

    @classmethod
    def around_strike(
        cls,
        m: int | tuple[int, int],
        strike: float | tuple[float, float],
        s_max: float | tuple[float, float],
    ) -> "Grid":
        """The paper's mesh: uniform up to twice the strike, and stretched from there to `s_max`.

        `m` is the number of cells. Each argument is one number for both axes, or a pair.
        """
        m1, m2 = check.one_or_pair("m", m, partial(check.integer, low=1, high=check.MAX_NODES))
        _check_size(m1 + 1, m2 + 1)
        strikes = check.one_or_pair("strike", strike, check.positive)
        return cls(*map(_around_strike, (m1, m2), strikes, check.one_or_pair("s_max", s_max)))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of nodes on each axis."""
        return self.s1.size, self.s2.size

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        return np.array_equal(self.s1, other.s1) and np.array_equal(self.s2, other.s2)

    def __hash__(self) -> int:
        return hash((self.s1.tobytes(), self.s2.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.s1, self.s2)

    def __repr__(self) -> str:
        n1, n2 = self.shape
        return f"<Grid of {n1} x {n2} nodes on [0, {self.s1[-1]:g}] x [0, {self.s2[-1]:g}]>"


def unchecked(s1: Array, s2: Array) -> Grid:
    """The grid on nodes that are known to be right."""
    grid = object.__new__(Grid)
    vars(grid).update(s1=s1, s2=s2)
    return grid


def reach(s: Array) -> float:
    """The length of an axis, counted in its last cells."""
    return float(s[-1] / (s[-1] - s[-2]))


def _around_strike(cells: int, strike: float, s_max: float) -> Array:
    if s_max < 2 * strike:
        raise ValueError(f"s_max must be at least twice the strike, {2 * strike:g}, got {s_max:g}")
    d, inner = strike / 10, 20
    xi = np.linspace(0, inner + np.arcsinh(s_max / d - inner), cells + 1)
    s = np.where(xi <= inner, d * xi, 2 * strike + d * np.sinh(xi - inner))
    s[-1] = s_max
    return s


def _axis(name: str, nodes: ArrayLike) -> Array:
    s = check.reals(name, nodes)
    if s.ndim != 1 or len(s) < 2:
        raise ValueError(f"{name} must be a list of at least 2 nodes, got shape {s.shape}")
    if s[0] != 0:
        raise ValueError(f"{name} must start at 0, got {s[0]:g}; put a node at 0 in front")
    if (s[1:] <= s[:-1]).any():
        i = int(np.argmax(s[1:] <= s[:-1]))
        raise ValueError(f"{name} must increase, but {s[i]:g} is followed by {s[i + 1]:g}")
    s[0] = 0.0  # This replaces -0.0, which is equal but hashes differently.
    s.flags.writeable = False
    return s


def _check_size(n1: int, n2: int) -> None:
    if n1 * n2 > check.MAX_NODES:
        raise ValueError(
            f"a grid may have at most {check.MAX_NODES:,} (25 million) nodes, got {n1:,} x {n2:,}"
        )
