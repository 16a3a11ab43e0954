"""Richardson extrapolation of the levels' results, and an estimate of its error."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kouext import _kernels
from kouext._checks import Array

# These are the powers of a cell's width h in the terms of the error that are cancelled.
Powers = tuple[float, ...]

# If the limit still moves by this share of what the levels themselves do, the error falls more
# slowly than h². The limit's change over two levels then tells more than that over one.
_SLOW = 1 / 4
_LEAST_CLOSE = 64  # A quarter of it is a whole unit of an axis.
_BLOWN_UP = 12  # A sound level is at most three times as far from the next as that from the third.
_LOWER_ORDER = 1 / 2  # The safety factor on the change from cancelling one power fewer.


class SafetyFactors(NamedTuple):
    """An error is estimated by the largest of several changes, each times one of these factors."""

    levels: int  # An estimate needs this many levels.
    last: float  # This multiplies the change of the limit since one level back.
    earlier: float  # This multiplies the change of the limit since two levels back.
    raw: float  # This multiplies the change of the levels' own results.
    earlier_if_slow: float = 1.25  # This replaces `earlier` if the levels converge slowly.
    close: float = 0.0  # An error within so many times the tolerance is followed by a close level.
    first: "SafetyFactors | None" = None  # The first estimate may have factors of its own.


def following(level: int, close: bool = False) -> int:
    """The next level in 24, 32, 48, 64, 96, ... Each costs about three times the one before.

    A `close` one after 64, 128, ... is only a quarter finer, and the next power of 2 follows it.
    """
    if level.bit_count() > 1:
        return 1 << level.bit_length()
    return level * 5 // 4 if close and level >= _LEAST_CLOSE else level * 3 // 2


def unstable(results: Sequence[Array], tol: Array) -> bool:
    """Whether the first of three levels has blown up, as a coarse one can over many dates.

    Each result is (..., spots, points), and `tol` is the tolerance at each spot.
    """
    first, second, third = results
    change, next_change = (np.abs(x - second).max(axis=-1) for x in (first, third))
    return bool((change > np.maximum(_BLOWN_UP * next_change, tol)).any())


def extrapolate(levels: Sequence[int], results: Sequence[Array], powers: Powers) -> Array:
    """The limit of results whose errors are a sum of these powers of h = 1 / level."""
    count = len(powers) + 1
    shares = weights(tuple(levels[-count:]), powers)
    limit: Array = functools.reduce(np.add, map(np.multiply, shares, results[-count:]))
    return limit


def error_estimate(
    levels: Sequence[int], results: Sequence[Array], powers: Powers, factors: SafetyFactors
) -> Array:
    """The error of the last limit, from how it differs from what came before.

    It is the largest along the results' last axis, since at one point it can vanish by chance.
    """
    if factors.first and len(levels) == factors.levels:
        factors = factors.first
    stacked = np.array(results)
    errors = _kernels.estimates.largest_change(
        _changes(tuple(levels), powers),
        stacked.reshape(len(levels), -1, stacked.shape[-1]),
        (factors.last, factors.earlier, factors.raw, _LOWER_ORDER),
        _SLOW,
        factors.earlier_if_slow,
    )
    return errors.reshape(stacked.shape[1:-1])


@functools.lru_cache(maxsize=1024)
def weights(levels: tuple[int, ...], powers: Powers, back: int = 0) -> Array:
    """Each level's weight in the limit that leaves out the last `back` of them.

    It cancels as many of the powers as there are levels for.
    """
    stop = len(levels) - back
    start = max(stop - len(powers) - 1, 0)
    widths = levels[start] / np.array(levels[start:stop])
    terms = widths ** np.array([0, *powers])[: len(widths), None]
    shares = np.zeros(len(levels))
    shares[start:stop] = np.linalg.solve(terms, np.eye(len(widths))[0])
    return shares


@functools.lru_cache(maxsize=1024)
def _changes(levels: tuple[int, ...], powers: Powers) -> Array:
    """Each level's weight in the four changes that `error_estimate` looks at."""
    best = weights(levels, powers)
    raw = weights(levels, ()) - weights(levels, (), back=1)
    last, earlier = (best - weights(levels, powers, back) for back in (1, 2))
    return np.array([last, earlier, raw, best - weights(levels, powers[:-1])])
