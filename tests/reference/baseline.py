"""The paper's method in plain NumPy and SciPy: the tests' reference and the benchmarks' yardstick.

It shares no numerics with kouext, and is deliberately not tuned. As in the paper, values are zero
beyond the grid, and the powers s**eta overflow for large eta.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse.linalg import splu

import kouext as kx

Array = NDArray[np.float64]


def put_on_average(grid: kx.Grid, strike: float) -> Array:
    """The payoff at the nodes, and its mean over each cell that the kink runs through."""
    # Cells end midway between nodes. The first is symmetric about 0.
    x, y = (np.r_[-s[1] / 2, (s[:-1] + s[1:]) / 2, s[-1]] for s in (grid.s1, grid.s2))
    gap = strike - np.add.outer(x, y) / 2
    primitive = 2 / 3 * np.maximum(gap, 0) ** 3
    means = np.diff(np.diff(primitive, axis=0), axis=1) / np.outer(np.diff(x), np.diff(y))
    points = np.maximum(strike - np.add.outer(grid.s1, grid.s2) / 2, 0)
    return np.where((gap[:-1, :-1] >= 0) & (gap[1:, 1:] < 0), means, points)


def derivatives(s: Array) -> tuple[Any, Any]:
    """Sparse s d/ds and s² d²/ds², central but for the last node, where values are linear."""
    below, above = s[1:-1] - s[:-2], s[2:] - s[1:-1]
    curvature = 2 * np.array([above, -below - above, below]) / (below * above * (below + above))
    # The parabola's slope is that of the lower chord, plus half a cell's worth of curvature.
    chord = np.outer([-1, 1, 0], 1 / np.diff(s))
    second = np.pad(curvature, ((0, 0), (1, 1)))
    first = np.pad(chord + np.diff(s) / 2 * second[:, 1:], ((0, 0), (1, 0)))

    def matrix(rows: Array) -> Any:
        return sp.diags_array([rows[0, 1:], rows[1], rows[2, :-1]], offsets=[-1, 0, 1]).tocsr()

    return matrix(s * first), matrix(s**2 * second)


class _HalfLine:
    """The jumps of one asset in one direction.

    From the price s they reach z with the density ``factor(s) * z**(power - 1)``. `ends` holds its
    integrals over each cell against the hats of the cell's lower and upper node.
    """

    def __init__(self, s: Array, law: kx.DoubleExponential, upward: bool) -> None:
        chance, power = (law.p_up, -law.eta_up) if upward else (1 - law.p_up, law.eta_down)
        self.upward, self.factor = upward, chance * abs(power) / s[1:] ** power
        z = np.r_[s[1], s[1:]] if upward else s  # No upward jump lands in the first cell.
        mass, moment = (np.diff(z**k) / k for k in (power, power + 1))
        upper = (moment - s[:-1] * mass) / np.diff(s)
        self.ends = mass - upper, upper

    def gather(self, cells: Array, axis: int) -> Array:
        """For each node but the first, the sum of the cells on this side of it."""
        if not self.upward:
            return cells.cumsum(axis)
        sums = np.zeros(cells.shape)
        np.cumsum(cells.swapaxes(0, axis)[:0:-1], axis=0, out=sums.swapaxes(0, axis)[-2::-1])
        return sums

    def along(self, v: Array) -> Array:
        return self.factor * self.gather(self.ends[0] * v[:-1] + self.ends[1] * v[1:], 0)


class Baseline:
    """The operators and schemes for a model with one `Jumps`, which moves both assets.

    Values have the grid's shape. Factorisations are kept, so a second march does not repeat them.
    """

    def __init__(self, model: kx.KouModel, grid: kx.Grid) -> None:
        laws = [law for jumps in model.jumps for law in jumps.laws if law]
        if len(model.jumps) != 1 or len(laws) != 2:
            raise ValueError("the baseline needs exactly one Jumps, with a law for each asset")
        self._intensity = intensity = model.jumps[0].intensity
        self._covariance = model.rho * model.sigma[0] * model.sigma[1]
        self._slopes, self._axes, self._halves = [], [], []
        for s, law, sigma, dividend in zip(
            (grid.s1, grid.s2), laws, model.sigma, model.dividend_yield, strict=True
        ):
            growth = law.p_up / (1 - 1 / law.eta_up) + (1 - law.p_up) / (1 + 1 / law.eta_down)
            drift = model.rate - dividend - intensity * (growth - 1)
            first, second = derivatives(s)
            decay = (model.rate + intensity) / 2 * sp.eye_array(len(s))
            self._slopes.append(first)
            self._axes.append(sp.csr_array(sigma**2 / 2 * second + drift * first - decay))
            self._halves.append([_HalfLine(s, law, upward) for upward in (False, True)])
        self._quadrants = [
            (
                one,
                two,
                intensity * np.outer(one.factor, two.factor),
                [[np.outer(a, b) for b in two.ends] for a in one.ends],
            )
            for one, two in itertools.product(*self._halves)
        ]
        self._factors: dict[tuple[int | None, float], Any] = {}

    def jump(self, v: Array) -> Array:
        """The intensity times the expected value after a jump, by double cumulative sums."""
        result = np.zeros(v.shape)
        for one, two, factor, (low, high) in self._quadrants:
            cells = (
                low[0] * v[:-1, :-1]
                + low[1] * v[:-1, 1:]
                + high[0] * v[1:, :-1]
                + high[1] * v[1:, 1:]
            )
            result[1:, 1:] += factor * two.gather(one.gather(cells, 0), 1)
        # A price of zero stays there.
        result[1:, 0] = self._intensity * sum(half.along(v[:, 0]) for half in self._halves[0])
        result[0, 1:] = self._intensity * sum(half.along(v[0]) for half in self._halves[1])
        result[0, 0] = self._intensity * v[0, 0]
        return result

    def axis1(self, v: Array) -> Array:
        return self._axes[0] @ v

    def axis2(self, v: Array) -> Array:
        return (self._axes[1] @ v.T).T

    def mixed(self, v: Array) -> Array:
        return self._covariance * (self._slopes[1] @ (self._slopes[0] @ v).T).T

    def diffusion(self, v: Array) -> Array:
        return self.mixed(v) + self.axis1(v) + self.axis2(v)

    def solve_lines(self, c: float, b: Array) -> Array:
        """(I - c axis2)⁻¹ (I - c axis1)⁻¹ b."""
        for k, matrix in enumerate(self._axes):
            if (k, c) not in self._factors:
                lower, main, upper = (-c * matrix.diagonal(offset) for offset in (-1, 0, 1))
                self._factors[k, c] = dgttrf(lower, 1 + main, upper)[:-1]
            b = dgttrs(*self._factors[k, c], b)[0].T
        return b

    def solve_diffusion(self, c: float, b: Array) -> Array:
        """(I - c diffusion)⁻¹ b, by a sparse LU factorisation."""
        if (None, c) not in self._factors:
            matrix = self._covariance * sp.kron(*self._slopes) + sp.kronsum(*self._axes[::-1])
            shifted = sp.csc_array(sp.eye_array(b.size) - c * matrix)
            self._factors[None, c] = splu(shifted, permc_spec="MMD_AT_PLUS_A")
        return self._factors[None, c].solve(b.ravel()).reshape(b.shape)

    def march(self, v: Array, maturity: float, steps: int, scheme: str = "mcs2") -> Array:
        """March with a scheme named in lower case, and the paper's parameters and first step."""
        step: Callable[..., Array] = getattr(self, f"_{scheme}")
        start = self._mcs if scheme in ("mcs", "mcs2", "sc2a") else self._half_steps
        past: tuple[Array, ...] = ()
        for _ in range(steps):
            present = v, self.jump(v)
            v = (step if past else start)(maturity / steps, *present, *past)
            past = present
        return v

    # A step gets the values and their jump integral, and then those of the step before.

    def _half_steps(self, dt: float, v: Array, jump: Array, *_: Array) -> Array:
        middle = self.solve_diffusion(dt / 2, v + dt / 2 * jump)
        return self.solve_diffusion(dt / 2, middle + dt / 2 * self.jump(middle))

    def _cnfe(self, dt: float, v: Array, jump: Array, *_: Array) -> Array:
        return self.solve_diffusion(dt / 2, v + dt / 2 * self.diffusion(v) + dt * jump)

    def _cnfi(self, dt: float, v: Array, jump: Array, *_: Array) -> Array:
        return self._cnfe(dt, v, (jump + self.jump(self._cnfe(dt, v, jump))) / 2)

    def _ietr(self, dt: float, v: Array, jump: Array, *_: Array) -> Array:
        predicted = v + dt * (self.diffusion(v) + jump)
        return self._cnfe(dt, v, (jump + self.jump(predicted)) / 2)

    def _cnab(self, dt: float, v: Array, jump: Array, _: Array, old_jump: Array) -> Array:
        return self._cnfe(dt, v, 1.5 * jump - 0.5 * old_jump)

    def _craig_sneyd(
        self, dt: float, v: Array, jump: Array, explicit: Callable[[Array], Array]
    ) -> Array:
        euler = dt * (self.diffusion(v) + jump)
        change = self.solve_lines(dt / 3, euler)
        better = (
            euler + dt / 2 * explicit(change) + dt / 6 * (self.axis1(change) + self.axis2(change))
        )
        return v + self.solve_lines(dt / 3, better)

    def _mcs(self, dt: float, v: Array, jump: Array, *_: Array) -> Array:
        return self._craig_sneyd(dt, v, jump, lambda y: self.mixed(y) + self.jump(y))

    def _mcs2(self, dt: float, v: Array, jump: Array, _: Array, old_jump: Array) -> Array:
        return self._craig_sneyd(dt, v, 1.5 * jump - 0.5 * old_jump, self.mixed)

    def _sc2a(self, dt: float, v: Array, jump: Array, old: Array, old_jump: Array) -> Array:
        explicit = self.mixed(1.5 * v - 0.5 * old) + 1.5 * jump - 0.5 * old_jump
        blend = 0.75 * v + 0.25 * old
        change = dt * (explicit + self.axis1(blend) + self.axis2(blend))
        return v + self.solve_lines(0.75 * dt, change)
