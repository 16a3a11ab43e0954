"""Where the prices are likely to go, as the lattices on which a function is searched."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kouext._checks import Array
from kouext.contracts import Contract, market
from kouext.dynamics import Dynamics
from kouext.engines import groups
from kouext.lowering import at_spots, frozen
from kouext.model import KouModel
from kouext.shapes.features import MARGIN, Patch

# Each lattice's step in log price, and the chance that it leaves out. The first meets every disc
# that is 0.2% wide and the second every such square. Those two do not overlap. The others also
# cover what the finer ones do, since each sees only bumps of up to a few of its steps.
_LATTICES = (
    *((0.0014, 1e-2), (0.00195, 1e-5)),
    *((0.007, 1e-7), (0.028, 1e-9), (0.11, 0.0), (0.45, 0.0)),
)
# The finest lattice has at most this many points for a group of spots, and the others have fewer.
_MOST_POINTS = 2**25
_AT_ONCE = 2**15  # A patch has about this many points, so that it stays in the cache.
_TILES = 128  # The map of the probabilities has this many tiles along each axis.
_BLUR = 1.5  # The map is blurred over this many tiles, so that a sharp distribution does not ring.
_DEPTH = 25  # The map ends where Chernoff's bound on the probability is exp(-_DEPTH).
_LEAST_REACH, _MOST_REACH = 0.02, 150  # Its reach stays within these distances in log price.
_POWERS = np.geomspace(1e-2, 1e3, 48)  # The bound is the best of those from these moments.
# If a payoff can be taken early, the prices at these shares of the maturity count too.
_EARLIER = (1 / 16, 1 / 4, 1 / 2, 3 / 4)
_SHARED_RANGE = 1.5  # Spots within this range of log prices share a map.


def patches(model: KouModel, contract: Contract, spots: Array) -> list[Patch]:
    maturity = contract.maturity
    shares = (1,) if contract.exercise == "european" else (*_EARLIER, 1)
    horizons = [(share * maturity, at_spots(model, share * maturity, spots)) for share in shares]
    if any(model.leverage):  # The prices may also go as far as the highest volatility takes them.
        horizons.append((maturity, frozen(model, maturity, lambda _, row: row.highest(0, np.inf))))
    logs = np.log(np.maximum(_starts(model, maturity, horizons[-1][1], spots), 1e-100))
    return [
        patch
        for rows in groups.nearby(logs, _SHARED_RANGE)
        for patch in _cover(*_chances(horizons, logs[rows]))
    ]


def _starts(model: KouModel, maturity: float, dynamics: Dynamics, spots: Array) -> Array:
    """The spots, and others from which the prices go where cash dividends take them."""
    paid = np.zeros(2)
    for dividend in market.ex_dividends(model, maturity):
        paid[dividend.asset] += market.cash(model, dividend.asset, dividend.places)
    # Cash takes a larger share of a price that has fallen.
    fallen = np.exp(2 * math.sqrt(maturity) * np.array(dynamics.total_volatility))
    kept = (np.maximum(spots - paid * x, spots / 20) for x in (0, 0.5, 1, np.minimum(fallen, 3)))
    return np.vstack(list(kept)) if paid.any() else spots


def _chances(horizons: list[tuple[float, Dynamics]], logs: Array) -> tuple[Array, Array]:
    """The edges (2, tiles + 1) of a map in log prices, and each tile's chance from these spots."""
    time, last = horizons[-1]
    edges, transform = np.empty((2, _TILES + 1)), np.zeros((_TILES, _TILES // 2 + 1), complex)
    for k, along in enumerate(np.eye(2)):
        moments = (last.real_exponent(*np.outer(along, side * _POWERS)) for side in (-1, 1))
        bounds = [((np.maximum(time * each, 0) + _DEPTH) / _POWERS).min() for each in moments]
        down, up = np.clip(bounds, _LEAST_REACH, _MOST_REACH)
        edges[k] = np.linspace(logs[:, k].min() - down, logs[:, k].max() + up, _TILES + 1)
    turns = 2 * np.pi * np.fft.fftfreq(_TILES)[:, None], 2 * np.pi * np.fft.rfftfreq(_TILES)
    z1, z2 = (-1j * u / (own[1] - own[0]) for u, own in zip(turns, edges, strict=True))
    for time, dynamics in horizons:
        transform += np.exp(time * dynamics.exponent(z1, z2))
    starts, *_ = np.histogramdd(logs, bins=list(edges))
    transform *= np.fft.rfft2(starts > 0) * np.exp(-(turns[0] ** 2 + turns[1] ** 2) * _BLUR**2 / 2)
    chances = np.abs(np.fft.irfft2(transform))
    return edges, chances / chances.sum()


def _cover(edges: Array, chances: Array) -> Iterator[Patch]:
    tile, ranked = edges[:, 1] - edges[:, 0], np.sort(chances, axis=None)
    left_out, inner = ranked.cumsum(), np.zeros(chances.shape, bool)
    for rank, (step, rare) in enumerate(_LATTICES):
        affordable = int(_MOST_POINTS / max(rank, 1) ** 2 * step**2 / tile.prod())
        if not affordable:
            continue
        wanted = chances >= ranked[max(int(left_out.searchsorted(rare)), len(ranked) - affordable)]
        # A strip of tiles is several times as wide as its margins.
        rows = min(math.ceil((4 if rank < 2 else 16) * 2 * MARGIN * step / tile[0]), _TILES)
        for first in range(0, _TILES, rows):
            strip = slice(first, min(first + rows, _TILES))
            columns = (wanted[strip] & ~(inner[strip] & (rank == 1))).any(axis=0)
            for start, stop in np.flatnonzero(np.diff(np.r_[0, columns, 0])).reshape(-1, 2):
                box = edges[0, [strip.start, strip.stop]], edges[1, [start, stop]]
                new = chances[strip, start:stop][~inner[strip, start:stop]].sum()
                yield from _patches(box, step, float(new))
            inner[strip] |= columns


def _patches(box: tuple[Array, Array], step: float, chance: float) -> Iterator[Patch]:
    """The points of a lattice in a box of log prices, in patches that overlap."""
    counts = [math.ceil((high - low) / step) for low, high in box]
    across = min(counts[0], math.isqrt(_AT_ONCE))
    sides = []
    for (low, _), count, most in zip(box, counts, (across, _AT_ONCE // across), strict=True):
        s = np.exp(step * (math.floor(low / step) + np.arange(-MARGIN, count + MARGIN)))
        ends = np.linspace(0, count, math.ceil(count / most) + 1).astype(int)
        sides.append([s[start : stop + 2 * MARGIN] for start, stop in itertools.pairwise(ends)])
    for s1, s2 in itertools.product(*sides):
        yield Patch(s1, s2, step, chance / len(sides[0]) / len(sides[1]))
