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
from scipy.special import expit

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.fourier.terms import ASSETS, ONE, P, Q, Term

# The values of |Re p| and |Re q| that are tried. They crowd above 0 and 1, where the strip of
# moments may be thin, and reach far for options that are very short or quiet.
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
_FAR = 1e12  # This frequency is beyond any budget.
_FREQUENCIES = np.geomspace(1e-3, _FAR, 500)  # A region may end at these, which are 7% apart.
_TILE = 2**14  # A tile has this many nodes, few enough for the cache.
# A tile's height depends on the number of lines. Low tiles can follow a slanted region closely.
_TILE_ROWS = {1: 4096, 2: 64}
_RADII = np.geomspace(1, 1e8, 81)  # A slow decay is sampled on squares of these radii.
# Half a side of a square is sampled here. The points crowd at both ends, where a transform peaks.
_ALONG = expit(np.linspace(-22, 22, 45))
_GREEKS_REACH = 4  # A square grows by at most this factor for the sake of the Greeks.
_WIDTH_SAMPLES = 64  # So many rows estimate a region's area, which only the budget needs.
_MOST_STRIDE = 32  # The table of p + q grows with the strides.
_TAILS = 4  # The truncated tails may add up to this many times the target error.
_BOUNDS_IN_ERROR = 3 * 4 + _TAILS  # There are three aliases on each of four sides.
_LEAST_VARIANCE = 1e-24  # It keeps the bounds finite without diffusion.

# These are in units of log B.
_SEARCHED = 100  # Lines with bounds further above the best are dropped, to keep the search quick.
_SPARE_DEPTH = 2  # What is left out is held this far below the target.
_MOST_DEPTH = 700  # Its exponential is finite.
_HARMLESS = 2  # The sum cancels from B down to the value, so a B above this costs digits,
_DIGITS_COST = 2  # and each further unit must save this much in the log of the nodes.


@dataclass(frozen=True)
class Contour:
    """The nodes (p, q) = centre + i step (strides[0] row, strides[1] column), for row >= 0."""

    term: Term
    centre: Array
    crossed: tuple[int, ...]  # Each line has crossed this many poles.
    # This bounds the log of the error, less that of the legs to the exponents at `anchor`.
    log_error: float
    anchor: Array
    step: float = 0.0  # It is 0 if the integral is too small to need nodes.
    strides: tuple[int, int] = (1, 1)
    region: "Region | None" = None

    @property
    def nodes(self) -> float:
        if self.region is None:
            return 0
        du, dv = self.step * np.array(self.strides)
        low, high = self.region.columns(np.linspace(0, self.region.length, _WIDTH_SAMPLES))
        mean_width = np.maximum(high - low, 0).mean()
        return float((self.region.length / du + 1) * (mean_width / dv + 1))

    def tiles(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Blocks of rows and columns that cover the region."""
        if self.region is None:
            return
        du, dv = self.step * np.array(self.strides)
        count, height = int(self.region.length / du) + 1, _TILE_ROWS[self.term.lines]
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
        self, dynamics: Dynamics, maturity: float, term: Term, centre: Array, depth: float
    ) -> None:
        self._loadings = term.exponents[ASSETS, P:]
        self._form, self._depth = _covariance(dynamics, maturity, term), depth
        self._flat = term.lines == 1
        # Where u and v differ in sign the Gamma functions fall as exp(-pi min(|u|, |v|) / 2).
        self._margin = 2 * (depth - term.log_peak(*centre)) / math.pi if term.gammas else _FAR
        # Many jumps damp the high frequencies of an asset even without diffusion.
        z, self._limits = term.exponents[ASSETS] @ (1, *centre), []
        falls = np.zeros((2, len(_FREQUENCIES)))
        for asset, fall in enumerate(falls):
            for source in dynamics.sources:
                fall += maturity * source.damping(asset, z, _FREQUENCIES)
            self._limits.append(_FREQUENCIES[fall > depth].min(initial=_FAR))
        self._radius = _FAR
        # These are the truncation errors of the value and its two derivatives, over the value's.
        self.roughness = np.ones(3)
        if dynamics.intensity == math.inf:
            # The moments may decay only like a power, so the transform's own decay must count.
            own = np.square(dynamics.sigma) * (1 - dynamics.rho**2 * all(dynamics.sigma))
            falls += maturity * np.outer(own, _FREQUENCIES**2) / 2
            tails = _tails(term, centre, falls) * math.exp(min(depth - _SPARE_DEPTH, _MOST_DEPTH))
            for_value, _, for_gamma = np.where(tails <= _TAILS, _RADII, _FAR).min(axis=1)
            self._radius = for_gamma if for_gamma <= _GREEKS_REACH * for_value else for_value
            end = min(self._radius, max(self._limits))
            left_out = np.array([np.interp(end, _RADII, tail) for tail in tails[1:]])
            self.roughness[1:] = np.maximum(left_out / _BOUNDS_IN_ERROR, 1)
        low, high = self.columns(_FREQUENCIES)
        self.length = float(_FREQUENCIES[low > high].min(initial=_FAR))

    def columns(self, u: Array) -> tuple[Array, Array]:
        """The least and the greatest v at each u. The least is the greater if there is none."""
        # The diffusion leaves an ellipse: at each u, an interval of v around its middle.
        (uu, uv), (_, vv) = self._form
        if vv:
            room = 2 * self._depth - max(uu - uv * uv / vv, 0) * u * u
            middle, half = -uv / vv * u, np.sqrt(np.maximum(room, 0) / vv)
        else:
            room = 2 * self._depth - uu * u * u
            middle, half = 0 * u, 0.0 if self._flat else _FAR
        low = np.maximum(middle - half, -self._radius)
        high, room = np.minimum(middle + half, self._radius), np.minimum(room, self._radius - u)
        # The Gamma functions cut off a corner, and each asset's jumps leave a band.
        low = np.where(u > self._margin, np.maximum(low, -self._margin), low)
        for (along_u, along_v), limit in zip(self._loadings, self._limits, strict=True):
            if along_v:
                middle = -along_u / along_v * u
                low, high = np.maximum(low, middle - limit), np.minimum(high, middle + limit)
            elif along_u:
                room = np.minimum(room, limit - u)
        return np.where(room < 0, np.inf, low), high


def _tails(term: Term, centre: Array, falls: Array) -> Array:
    """The integral of |integrand| / B outside each square, times |frequency| ** (0, 1, 2).

    `falls` are the least falls of the log moment, at each asset's _FREQUENCIES.
    """
    one, lengths = np.ones_like(_ALONG), np.ones(1)
    unit_u, unit_v = np.ones(1), np.zeros(1)
    if term.lines == 2:
        unit_u = np.concatenate([one, one, _ALONG, _ALONG])
        unit_v = np.concatenate([_ALONG, -_ALONG, one, -one])
        lengths = np.outer(_RADII, np.tile(np.gradient(_ALONG), 4)) / (2 * math.pi)
    u, v = np.outer(_RADII, unit_u), np.outer(_RADII, unit_v)
    first, second = (
        np.interp(np.abs(a * u + b * v), _FREQUENCIES, fall)
        for (a, b), fall in zip(term.exponents[ASSETS, P:], falls, strict=True)
    )
    fall = np.maximum(first, second)
    felt, sizes = fall < _MOST_DEPTH, np.zeros_like(fall)
    p, q = centre[0] + 1j * u[felt], centre[1] + 1j * v[felt]
    log_sizes = sum(term.log_transform(p, q, p + q)).real - term.log_peak(*centre)
    sizes[felt] = np.exp(log_sizes - fall[felt])
    # Each square stands for the frame up to the next, in which the integrand is smaller.
    frames = (sizes * lengths).sum(axis=1) * _RADII * (_RADII[1] / _RADII[0] - 1) / math.pi
    frames = frames * _RADII ** np.arange(3)[:, None]
    frames[:, -1] *= len(_RADII)  # This allows for all that lies beyond the last square.
    return np.cumsum(frames[:, ::-1], axis=1)[:, ::-1]


def choose(dynamics: Dynamics, maturity: float, term: Term, logs: Array, target: float) -> Contour:
    """The cheapest contour with an error near `target`, for all the rows of log legs."""
    lines, bands = _candidates(term.poles)
    p, q = lines[:, None], lines if term.lines == 2 else np.zeros(1)
    growth = _growth(dynamics, maturity, term, p, q)
    bound = _moneyness(term, logs, p, q) + growth  # log B, at each pair of lines.

    def place(i: int, j: int) -> tuple[Array, tuple[int, ...]]:
        return np.array([lines[i], q[j]]), (int(bands[i]), int(bands[j]))[: term.lines]

    i, j = divmod(int(bound.argmin()), len(q))
    if bound[i, j] < math.log(target):  # The residues alone are the value.
        centre, crossed = place(i, j)
        return Contour(term, centre, crossed, growth[i, j], term.exponents @ (1, *centre))

    useful = bound < max(bound[i, j], 0) + _SEARCHED
    at_p, at_q = np.flatnonzero(useful.any(axis=1)), np.flatnonzero(useful.any(axis=0))
    bound = bound[np.ix_(at_p, at_q)]
    depth = bound - math.log(target) + _SPARE_DEPTH
    step_p = _steps(lines[at_p], bands[at_p], depth)
    step_q = _steps(lines[at_q], bands[at_q], depth.T).T if term.lines == 2 else step_p
    # The area of the region goes as the depth, and a node covers step_p step_q of it.
    sparseness = np.log(step_p) + np.log(step_q) - np.log(depth)
    merit = sparseness - _DIGITS_COST * np.maximum(bound - _HARMLESS, 0)
    i, j = divmod(int(merit.argmax()), len(at_q))
    centre, crossed = place(at_p[i], at_q[j])
    # Without any good line, tiny steps put the contour beyond the budget.
    steps = np.where(merit[i, j] > -np.inf, [step_p[i, j], step_q[i, j]], 1 / _FAR)
    # Steps that are multiples of one keep p + q on a short lattice.
    step = float(steps.min()) / 2
    first, second = np.minimum(steps / step, _MOST_STRIDE).astype(int).tolist()
    region = Region(dynamics, maturity, term, centre, float(depth[i, j]))
    error, anchor = math.log(_BOUNDS_IN_ERROR * target), np.array(term.powers)
    return Contour(term, centre, crossed, error, anchor, step, (first, second), region)


def _moneyness(term: Term, logs: Array, p: Array, q: Array) -> Array:
    """The part of log B that comes from today's legs, at the worst of their rows."""
    # The error of a residue is measured against its factor, which may be tiny but give a Greek.
    rows = term.exponents
    rows[:, ONE] -= term.powers
    shifts = logs @ rows
    least, most = shifts.min(axis=0), shifts.max(axis=0)
    along_p, along_q = np.maximum(p * least[P], p * most[P]), np.maximum(q * least[Q], q * most[Q])
    return np.asarray(along_p + most[ONE] + along_q)


def _growth(dynamics: Dynamics, maturity: float, term: Term, p: Array, q: Array) -> Array:
    """The rest of log B. It is infinite where a line may not lie."""
    # An exponent that is free of p or of q stays a short array.
    z1, z2 = (
        np.atleast_1d(a + (b and b * p) + (c and c * q)) for a, b, c in term.exponents[ASSETS]
    )
    growth: Array = maturity * (dynamics.real_exponent(z1, z2) - dynamics.rate)
    growth = growth + term.log_peak(p, q) + _roughness(dynamics, maturity, term, p, q)
    if term.maximum and term.degree:  # The pole at 1 + p + q = 0 is never crossed.
        growth = np.where(1 + p + q < 0, np.inf, growth)
    return growth


def _candidates(poles: int) -> tuple[Array, Array]:
    """Real parts, and the number of poles to the right of each. A pole is in both of its bands."""
    lines = np.concatenate([-_LINES[:0:-1], _LINES])
    last = -3 if poles == 3 else -np.inf  # The Gamma functions have a fourth pole there.
    edges = [np.inf, *range(0, -poles, -1), last]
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


def _covariance(dynamics: Dynamics, maturity: float, term: Term) -> Array:
    """The diffusion damps the integrand by exp(-(u, v) C (u, v) / 2)."""
    loadings = dynamics.root.T @ term.exponents[ASSETS, P:]
    return np.array(maturity * loadings.T @ loadings)


def _roughness(
    dynamics: Dynamics, maturity: float, term: Term, p: Array, q: Array
) -> Array | float:
    """The log of a factor on B for terms that hold derivatives of the density."""
    order = max(-term.degree, 0) + np.zeros(())
    if term.gammas:
        order = np.maximum(-p - term.degree, 0) + np.maximum(-q - term.degree, 0)
    if not order.any():
        return 0.0
    variance = _covariance(dynamics, maturity, term).diagonal()[: term.lines].min()
    frequency = max(variance, _LEAST_VARIANCE) ** -0.5  # Each derivative costs about this factor.
    return np.array(order * np.log(1 + np.abs(p) + np.abs(q) + frequency))
