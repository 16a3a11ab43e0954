"""Where to put the nodes of the trapezoidal rule, from bounds on what it leaves out.

All rests on the Chernoff bound: a term is at most B(c), a known multiple of the discounted mean of
its product of legs, for any real c = (p, q) between the same poles as its lines. The rule with step
h adds to the term copies of itself at prices e^(2 pi / h) apart, and these aliases are at most
B(c + d) exp(-2 pi |d| / h) for any such c + d.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.fourier import moments
from kouext.pricing.fourier.terms import Term

# The values of |Re p| and |Re q| that are tried.
_LINES = np.concatenate(
    [
        [0, 0.001, 0.03],
        np.arange(1, 11) / 10,
        [1.001],
        np.arange(5, 12) / 4,
        np.geomspace(3, 200, 24),
        np.geomspace(300, 1e9, 26),
    ]
)
_FAR = 1e12  # A frequency beyond any budget.
_FREQUENCIES = np.geomspace(1e-3, _FAR, 500)
_TILE = 2**14  # Nodes, few enough for the cache.

# Three aliases on each of four sides, and the tails.
_BOUNDS_IN_ERROR = 16


@dataclass(frozen=True)
class Contour:
    """The nodes (p, q) = centre + i step (strides[0] row, strides[1] column), for row >= 0."""

    term: Term
    centre: Array
    crossed: tuple[int, ...]  # Poles, by each line.
    # Bounds the log of the error, less that of the legs to the exponents at `anchor`.
    log_error: float
    anchor: Array
    step: float = 0.0  # 0 if the integral is too small to need nodes.
    strides: tuple[int, int] = (1, 1)
    region: "Region | None" = None

    @property
    def nodes(self) -> float:
        if self.region is None:
            return 0
        du, dv = self.step * np.array(self.strides)
        low, high = self.region.columns(np.linspace(0, self.region.length, 64))
        return float((self.region.length / du + 1) * (np.maximum(high - low, 0).mean() / dv + 1))

    def tiles(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Blocks of rows and columns that cover the region."""
        if self.region is None:
            return
        du, dv = self.step * np.array(self.strides)
        count, height = int(self.region.length / du) + 1, 64 if len(self.crossed) == 2 else 4096
        for first in range(0, count, height):
            rows = np.arange(first, min(first + height, count))
            low, high = self.region.columns(rows * du)
            if (used := low <= high).any():
                start, stop = math.ceil(low[used].min() / dv), math.floor(high[used].max() / dv) + 1
                for left in range(start, stop, _TILE // height):
                    yield rows, np.arange(left, min(left + _TILE // height, stop))


class Region:
    """The frequencies (u, v) = Im (p, q), u >= 0, at which the integrand is above e^-depth B."""

    def __init__(
        self, model: KouModel, maturity: float, term: Term, centre: Array, depth: float
    ) -> None:
        self._slopes = term.exponents[1:, 1:]
        self._form, self._depth = _covariance(model, maturity, term), depth
        self._flat = len(term.others) == 1
        # Where u and v differ in sign the Gamma functions fall as exp(-pi min(|u|, |v|) / 2).
        self._margin = 2 * (depth - term.log_peak(*centre)) / math.pi if term.gammas else _FAR
        # Many jumps damp the high frequencies of an asset even without diffusion.
        z, self._limits = term.exponents[1:] @ (1, *centre), []
        for k in (0, 1):
            fall = np.zeros_like(_FREQUENCIES)
            for jumps in model.jumps:
                if jumps.intensity and (law := jumps.laws[k]):
                    far = moments.jump_moment(law, z[k] + 1j * _FREQUENCIES, np.abs)
                    other = moments.jump_moment(jumps.laws[1 - k], z[1 - k])
                    fall += jumps.intensity * other * (moments.jump_moment(law, z[k]) - far)
            self._limits.append(_FREQUENCIES[maturity * fall > depth].min(initial=_FAR))
        low, high = self.columns(_FREQUENCIES)
        self.length = float(_FREQUENCIES[low > high].min(initial=_FAR))

    def columns(self, u: Array) -> tuple[Array, Array]:
        """The least and the greatest v at each u. The least is the greater if there is none."""
        (uu, uv), (_, vv) = self._form
        room = 2 * self._depth - (max(uu - uv * uv / vv, 0) if vv else uu) * u * u
        half = np.sqrt(np.maximum(room, 0) / vv) if vv else 0.0 if self._flat else _FAR
        middle = -uv / vv * u if vv else 0 * u
        low, high = middle - half, middle + half
        low = np.where(u > self._margin, np.maximum(low, -self._margin), low)
        for (along_u, along_v), limit in zip(self._slopes, self._limits, strict=True):
            if along_v:
                middle = -along_u / along_v * u
                low, high = np.maximum(low, middle - limit), np.minimum(high, middle + limit)
            elif along_u:
                room = np.minimum(room, limit - u)
        return np.where(room < 0, np.inf, low), high


def choose(model: KouModel, maturity: float, term: Term, logs: Array, target: float) -> Contour:
    """The cheapest contour with an error near `target`, for all the rows of log legs."""
    dimension = len(term.others)
    lines, bands = _candidates(term.poles)
    p, q = lines[:, None], lines if dimension == 2 else np.zeros(1)
    # The error of a residue is measured against its factor, which may be tiny but give a Greek.
    rows = term.exponents
    shifts = logs @ (rows - np.outer(term.powers, (1, 0, 0)))
    moneyness = np.maximum(p * shifts[:, 1].min(), p * shifts[:, 1].max()) + shifts[:, 0].max()
    moneyness = moneyness + np.maximum(q * shifts[:, 2].min(), q * shifts[:, 2].max())
    z1, z2 = (np.atleast_1d(a + (b and b * p) + (c and c * q)) for a, b, c in rows[1:])
    growth = maturity * (moments.real_exponent(model, z1, z2) - model.rate)
    growth = growth + term.log_peak(p, q) + _roughness(model, maturity, term, p, q)
    if term.maximum and term.degree:
        growth = np.where(1 + p + q < 0, np.inf, growth)
    bound = moneyness + growth

    def place(i: int, j: int) -> tuple[Array, tuple[int, ...]]:
        return np.array([lines[i], q[j]]), (int(bands[i]), int(bands[j]))[:dimension]

    i, j = divmod(int(bound.argmin()), len(q))
    if bound[i, j] < math.log(target):
        centre, crossed = place(i, j)
        return Contour(term, centre, crossed, growth[i, j], rows @ (1, *centre))

    useful = bound < max(bound[i, j], 0) + 100
    at_p, at_q = np.flatnonzero(useful.any(axis=1)), np.flatnonzero(useful.any(axis=0))
    bound = bound[np.ix_(at_p, at_q)]
    depth = bound - math.log(target) + 2
    step_p = _steps(lines[at_p], bands[at_p], depth)
    step_q = _steps(lines[at_q], bands[at_q], depth.T).T if dimension == 2 else step_p
    # The sum cancels from B down to the value, so a large B costs digits.
    merit = np.log(step_p) + np.log(step_q) - np.log(depth) - 2 * np.maximum(bound - 2, 0)
    i, j = divmod(int(merit.argmax()), len(at_q))
    centre, crossed = place(at_p[i], at_q[j])
    # Steps that are multiples of one keep p + q on a short lattice.
    steps = (
        np.array([step_p[i, j], step_q[i, j]]) if merit[i, j] > -np.inf else np.full(2, 1 / _FAR)
    )
    step = float(steps.min()) / 2
    first, second = np.minimum(steps / step, 32).astype(int).tolist()
    region = Region(model, maturity, term, centre, float(depth[i, j]))
    error, anchor = math.log(_BOUNDS_IN_ERROR * target), np.array(term.powers)
    return Contour(term, centre, crossed, error, anchor, step, (first, second), region)


def _candidates(poles: int) -> tuple[Array, Array]:
    """Real parts, and the number of poles to the right of each. A pole is in both of its bands."""
    lines = np.concatenate([-_LINES[:0:-1], _LINES])
    edges = [np.inf, *range(0, -poles, -1), -3 if poles == 3 else -np.inf]
    parts = [lines[(edges[n + 1] <= lines) & (lines <= edges[n])] for n in range(poles + 1)]
    return np.concatenate(parts), np.repeat(np.arange(poles + 1), [len(part) for part in parts])


def _steps(lines: Array, bands: Array, depth: Array) -> Array:
    """The largest step along the first axis at which the aliases on both sides are negligible."""
    steps = np.zeros(depth.shape)
    for band in np.unique(bands):
        at = bands == band
        reach = (lines[at, None] - lines[at])[:, :, None] / depth[at, None]
        steps[at] = 2 * math.pi * np.minimum(reach.max(axis=0), np.abs(reach.min(axis=0)))
    return np.where(depth < np.inf, steps, 0)


def _covariance(model: KouModel, maturity: float, term: Term) -> Array:
    """The diffusion damps the integrand by exp(-(u, v) C (u, v) / 2)."""
    (sigma1, sigma2), rho = model.sigma, model.rho
    root = np.array([[sigma1, rho * sigma2], [0, math.sqrt(1 - rho * rho) * sigma2]])
    loadings = root @ term.exponents[1:, 1:]
    return np.array(maturity * loadings.T @ loadings)


def _roughness(model: KouModel, maturity: float, term: Term, p: Array, q: Array) -> Array | float:
    """The log of a factor on B for terms that hold derivatives of the density."""
    order = max(-term.degree, 0) + np.zeros(())
    if term.gammas:
        order = np.maximum(-p - term.degree, 0) + np.maximum(-q - term.degree, 0)
    if not order.any():
        return 0.0
    variance = _covariance(model, maturity, term).diagonal()[: len(term.others)].min()
    return np.array(order * np.log(1 + np.abs(p) + np.abs(q) + max(variance, 1e-24) ** -0.5))
