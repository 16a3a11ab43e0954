"""The search of a function for features that a grid's own samples would miss.

The function is evaluated on lattices, and its third differences are taken along each line. They
change sign once at a kink and twice at a jump, and a quadrature finds both from either side. A
bump between two samples shows on neither side, and changes their sign three times or more.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array

FINEST = 0.002  # Lattices whose step in log price is below this are the fine ones.
# The signs of a bump's differences must change within this many steps. A wider bump is left to a
# coarser lattice.
_WINDOW = 10
MARGIN = _WINDOW // 2 + 2  # Steps by which a patch must overlap its neighbours.
# Differences below this share of the values are smooth, or are rounding in single precision.
_FAINT = 2e-6
_CROWDED = 0.1  # With bumps on this share of its points, a patch may be noise.
_CLOSE_UP = np.linspace(-3, 3, 96)  # Such a patch is sampled again at these multiples of its step.
_CLEAR = 6  # A bump stands out from noise by this factor.
_HUGE = 1e300  # Differences of smaller values cannot overflow.
_NOISE_IN_DIFFERENCE = math.sqrt(20)  # A third difference's deviation, over the noise's.
_FEW_JUMPS = 16  # So many lines may seem to jump where two kinks meet.
_BINS = 1024  # The map of the bumps has at most this many bins along each axis.
_PEAKS = 64  # So many of a patch's bumps are kept.
_SAMPLES = 4  # The gaps between the quadrature's first samples of a rectangle.

Values = Callable[[Array, Array], Array]


class Patch(NamedTuple):
    """A part of a lattice."""

    s1: Array
    s2: Array
    step: float  # This is the distance between its points, in log price.
    chance: float  # This is the probability that the prices go there.


class Bumps:
    """A map of the places at which one lattice has found a bump."""

    def __init__(self, step: float, logs: Array) -> None:
        self._step, self._edges = step, []
        for own in logs:
            low, high = own.min() - step, own.max() + step
            self._edges.append(np.linspace(low, high, min(int((high - low) / step), _BINS) + 1))
        counts, *_ = np.histogramdd(logs.T, bins=self._edges)
        self._sums = np.pad((counts > 0).cumsum(0, np.int32).cumsum(1, np.int32), (1, 0))

    def too_wide(self, low: Array, high: Array) -> NDArray[np.bool_]:
        """The sides (2, n) of rectangles that are so long that a bump could hide along them."""
        reach = math.exp(1.5 * self._step)
        (a, b), (c, d) = (
            (np.exp(edges[1:]).searchsorted(x / reach), np.exp(edges[:-1]).searchsorted(y * reach))
            for edges, x, y in zip(self._edges, low, high, strict=True)
        )
        near = self._sums[b, d] - self._sums[a, d] - self._sums[b, c] + self._sums[a, c] > 0
        result: NDArray[np.bool_] = near & (high - low > _SAMPLES * self._step * low)
        return result


class Features(NamedTuple):
    """What a search has found."""

    bumps: tuple[Bumps, ...] = ()
    on_bumps: Array = np.zeros((3, 0))  # Rows of s1, s2 and the value, at the highest points,
    peaks: Array = np.zeros((3, 0))  # and the same with each patch's largest magnitude as well.
    abrupt: bool = False  # Whether it jumps, or has a bump that is narrower than most cells.
    noise: float = 0.0  # The mean size of the part that is rough everywhere.


def search(at: Values, patches: Sequence[Patch], size: float) -> Features:
    bumpy, peaks, jumps = [], [], 0
    for s1, s2, step, chance in patches:
        f, heights = _sampled(at, s1, s2)
        i, j = divmod(int(heights.argmax()), len(s2))
        peaks.append(np.array([[s1[i]], [s2[j]], [f[i, j]]]))
        faint = _FAINT * max(size, float(heights[::4, ::4].mean()))
        first, second = _along(f, heights, faint, 0), _along(f, heights, faint, 1)
        jumps += (step < FINEST) * (first.jumps + second.jumps)
        if not len(found := np.concatenate([first.bumps, second.bumps])):
            continue
        rows, columns = np.divmod(found, len(s2))
        points = np.array([s1[rows], s2[columns], f[rows, columns]])
        noisy = len(found) > _CROWDED * f.size and _is_noise(at, points[:2], step, faint)
        strengths = np.concatenate([first.strengths, second.strengths])
        spread = max(first.spread, second.spread)
        bumpy.append(_Bumpy(step, chance, points, strengths, spread, noisy))
    noise, bumpy = _without_noise(bumpy)
    places: dict[float, list[Array]] = defaultdict(list)
    on_bumps = [Features().on_bumps]
    for step, _, points, *_ in bumpy:
        places[step].append(np.log(points[:2]))
        on_bumps.append(points[:, np.abs(points[2]).argsort()[-_PEAKS:]])
    return Features(
        tuple(Bumps(step, np.hstack(logs)) for step, logs in places.items()),
        np.hstack(on_bumps),
        np.hstack(on_bumps + peaks),
        jumps > _FEW_JUMPS or min(places, default=math.inf) < _SAMPLES * FINEST,
        noise,
    )


class _Bumpy(NamedTuple):
    """A patch with bumps."""

    step: float
    chance: float
    points: Array  # As in `Features.on_bumps`.
    strengths: Array  # The size of the third difference at each.
    spread: float  # The root mean square of all its third differences.
    noisy: bool


def _without_noise(patches: list[_Bumpy]) -> tuple[float, list[_Bumpy]]:
    """The mean size of the noise, and the patches with only the bumps that stand out from it."""
    # Only the fine lattices tell what is usual, since a coarse one takes a ladder for noise.
    noisy = [x for x in patches if x.noisy and x.chance and x.step < FINEST]
    usual = np.average([x.spread for x in noisy], weights=[x.chance for x in noisy]) if noisy else 0
    noise, kept = 0.0, []
    for patch in patches:
        clear = patch.strengths > _CLEAR * (patch.spread if patch.noisy else usual)
        if not clear.all():
            noise += patch.chance * patch.spread / _NOISE_IN_DIFFERENCE
        if clear.any():
            kept.append(patch._replace(points=patch.points[:, clear]))
    return noise, kept


def _sampled(at: Values, s1: Array, s2: Array) -> tuple[Array, Array]:
    """The values and their magnitudes. Huge ones are refused elsewhere, if they matter."""
    f = at(s1[:, None], s2)
    heights = np.abs(f)
    if not heights.max() < _HUGE:
        f = np.where(heights < _HUGE, f, 0)
        heights = np.abs(f)
    return f, heights


def _is_noise(at: Values, places: Array, step: float, faint: float) -> bool:
    """Whether crowded bumps stay so on a much finer lattice, as the stairs of a ladder do not."""
    s1, s2 = places[:, places.shape[1] // 2, None] * np.exp(step * _CLOSE_UP)
    f, heights = _sampled(at, s1, s2)
    return max(len(_along(f, heights, faint, axis).bumps) for axis in (0, 1)) > _CROWDED * f.size


class _Lines(NamedTuple):
    bumps: NDArray[np.intp] = np.zeros(0, np.intp)  # Points on and beside them, as flat indices.
    strengths: Array = np.zeros(0)  # The size of the difference at each.
    jumps: int = 0
    spread: float = 0.0  # The root mean square of the differences.


def _along(f: Array, heights: Array, faint: float, axis: int) -> _Lines:
    """What the lines of a patch show along one axis."""
    # Differences of the flat array are the quickest. Those that join two lines are dropped.
    flat, stride, length = f.ravel(), 1 if axis else f.shape[1], f.shape[axis]
    third = flat[stride : -2 * stride] - flat[2 * stride : -stride]
    third *= 3
    third += flat[3 * stride :]
    third -= flat[: -3 * stride]
    at = np.flatnonzero(np.abs(third) > faint)
    at = at[(at // stride % length < length - 3) & (np.abs(third[at]) > _FAINT * heights.flat[at])]
    rising = third[at] > 0
    if rising.all() or not rising.any():
        return _Lines()
    # A place counts the points line by line, with a gap after each.
    line = at // length if axis else at % stride
    place = line * (length + _WINDOW) + at // stride % length
    order = place.argsort(kind="stable")
    at, place, rising = at[order], place[order], rising[order]
    turns = np.flatnonzero(rising[1:] != rising[:-1])  # The last point before each change of sign.
    jumps = np.count_nonzero(place[turns[1:] + 1] - place[turns[:-1]] == 2)
    narrow = np.flatnonzero(place[turns[2:] + 1] - place[turns[:-2]] <= _WINDOW)
    bumps = np.unique(at[turns[narrow[:, None] + np.arange(3)]])
    spread = math.sqrt(np.square(third[at] / heights.max()).sum() / f.size) * heights.max()
    return _Lines(bumps + 2 * stride, np.abs(third[bumps]), int(jumps), spread)
