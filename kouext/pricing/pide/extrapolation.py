"""The limit of the levels' results, and how far it may be from the truth.

The accuracy sweep, benchmarks/accuracy.py, set the weights.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.pricing.engines.survey import Roughness

COMBINED = 3  # Levels in a limit. They cancel the terms in h² and h⁴.


class Caution(NamedTuple):
    """The levels that an error needs, and the weights in it of three changes."""

    levels: int
    last: float  # Of the limit, from one level back.
    earlier: float  # Of the limit, from two levels back.
    raw: float  # Of the levels' own results.


CAUTION = {
    Roughness.NOTHING: Caution(levels=3, last=1, earlier=0, raw=0),
    Roughness.STEP: Caution(levels=3, last=1.5, earlier=0.2, raw=0),
    Roughness.CHOICE: Caution(levels=4, last=1, earlier=0.5, raw=0),
    Roughness.BOUNDARY: Caution(levels=4, last=2, earlier=1.25, raw=0.4),
}
# Limits that move by this share of what the levels do show an error that falls more slowly than
# h². The way from two levels back then tells more, as it does with exercise.
_SLOW, _EARLIER_IF_SLOW = 1 / 4, 1.25
_ORDER = 1 / 2  # The weight of the change from combining only two levels.


def following(level: int) -> int:
    """32, 48, 64, 96, 128, ...: each level costs about three times the one before."""
    return level * 3 // 2 if level.bit_count() == 1 else level * 4 // 3


def extrapolate(levels: Sequence[int], results: Sequence[Array]) -> Array:
    """The limit of results that err by a h² + b h⁴ + ..., where h = 1 / level."""
    total = np.zeros(results[0].shape)
    for n, result in zip(levels, results, strict=True):
        total += math.prod(n * n / (n * n - m * m) for m in levels if m != n) * result
    return total


def gap(levels: Sequence[int], results: Sequence[Array], caution: Caution) -> Array:
    """The error of the last limit, from how it differs from what came before.

    It is the largest along the last axis of the results, since at one point it can vanish by chance.
    """

    def limit(back: int, count: int = COMBINED) -> Array:
        end = len(levels) - back
        return extrapolate(levels[:end][-count:], results[:end][-count:])

    best = limit(0)
    changes = best - limit(1), best - limit(2), results[-1] - results[-2], best - limit(0, 2)
    last, earlier, raw, order = np.abs(changes).max(axis=-1)
    earlier *= np.where(last > _SLOW * raw, _EARLIER_IF_SLOW, caution.earlier)
    result: Array = np.max(
        [caution.last * last, earlier, caution.raw * raw, _ORDER * order], axis=0
    )
    return result
