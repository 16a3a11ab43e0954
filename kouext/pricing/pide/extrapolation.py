"""The limit of the levels' results, and how far it may be from the truth.

The accuracy sweep, benchmarks/accuracy.py, set the weights.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.pricing.engines.survey import Needs, Roughness

COMBINED = 3  # Levels in a limit. They cancel the terms in h² and h⁴.


class Caution(NamedTuple):
    """The levels that an error needs, and the weights in it of several changes."""

    levels: int
    last: float  # Of the limit, from one level back.
    earlier: float  # Of the limit, from two levels back.
    raw: float  # Of the levels' own results.
    earlier_if_slow: float = 1.25
    first: "Caution | None" = None  # For the first limit, if that has its own.


# The first limit is compared with one of a lower order, but that change can vanish by chance.
_FIRST_IF_SMOOTH = Caution(levels=3, last=0.35, earlier=0, raw=0.02)
CAUTION = {
    Roughness.NOTHING: Caution(levels=3, last=0.6, earlier=0, raw=0, first=_FIRST_IF_SMOOTH),
    Roughness.STEP: Caution(levels=3, last=1.5, earlier=0.2, raw=0),
    # Its first level is far off, so a limit that rests on it says little of a later one.
    Roughness.DATED_STEPS: Caution(levels=4, last=1, earlier=0.04, raw=0),
    Roughness.CHOICE: Caution(levels=4, last=1, earlier=0.5, raw=0),
    Roughness.SMOOTHED_BOUNDARY: Caution(
        levels=4, last=1.4, earlier=0.3, raw=0, earlier_if_slow=0.3
    ),
    Roughness.BOUNDARY: Caution(levels=4, last=2, earlier=1.25, raw=0.4),
}
# An American's choice before an ex-date within this share of maturity meets the kink of the strike
# while that is still sharper than the cells.
_LATE = 1 / 16
_WITH_LATE_CHOICE = CAUTION[Roughness.SMOOTHED_BOUNDARY]._replace(raw=0.3)
# Under a correlation below this, the values are narrow across the corner in which the kinks of a
# minimum or a maximum meet. Its error settles later than the rest, and may hide behind it.
_OPPOSED = -0.65
_AT_CORNER = CAUTION[Roughness.NOTHING]._replace(last=1, earlier=0.1)
# Limits that move by this share of what the levels do show an error that falls more slowly than
# h². The way from two levels back then tells more, as it does with exercise.
_SLOW = 1 / 4
_ORDER = 1 / 2  # The weight of the change from combining only two levels.


def caution_for(roughness: Roughness, needs: Needs, rho: float) -> Caution:
    """That of the roughness, but for the contracts that converge less regularly than their kind."""
    if roughness == Roughness.SMOOTHED_BOUNDARY and needs.choices:
        maturity = max(period.end for period in needs.marches)
        if max(needs.choices) > (1 - _LATE) * maturity:
            return _WITH_LATE_CHOICE
    corner = any(shape.terms and shape.terms.on in ("min", "max") for shape in needs.shapes)
    if roughness == Roughness.NOTHING and corner and rho < _OPPOSED:
        return _AT_CORNER
    return CAUTION[roughness]


def following(level: int) -> int:
    """24, 32, 48, 64, 96, 128, ...: each level costs about three times the one before."""
    return level * 3 // 2 if level.bit_count() == 1 else level * 4 // 3


def extrapolate(levels: Sequence[int], results: Sequence[Array]) -> Array:
    """The limit of results that err by a h² + b h⁴ + ..., where h = 1 / level."""
    return _combined(weights(tuple(levels), count=len(levels)), results)


def gap(levels: Sequence[int], results: Sequence[Array], caution: Caution) -> Array:
    """The error of the last limit, from how it differs from what came before.

    It is the largest along the results' last axis, since at one point it can vanish by chance.
    """
    if caution.first and len(levels) == caution.levels:
        caution = caution.first
    last, earlier, raw, order = np.abs(_combined(_changes(tuple(levels)), results)).max(axis=-1)
    earlier *= np.where(last > _SLOW * raw, caution.earlier_if_slow, caution.earlier)
    parts = caution.last * last, earlier, caution.raw * raw, _ORDER * order
    return functools.reduce(np.maximum, parts)


@functools.cache
def weights(levels: tuple[int, ...], back: int = 0, count: int = COMBINED) -> Array:
    """Each level's weight in the limit of `count` of them, leaving out the last `back`."""
    used = levels[: len(levels) - back][-count:]
    shares = [math.prod(n * n / (n * n - m * m) for m in used if m != n) for n in levels]
    return np.where(np.isin(levels, used), shares, 0)


@functools.cache
def _changes(levels: tuple[int, ...]) -> Array:
    """Each level's weight in the four changes that `gap` looks at."""
    best = weights(levels)
    raw = weights(levels, count=1) - weights(levels, back=1, count=1)
    last, earlier = (best - weights(levels, back) for back in (1, 2))
    return np.array([last, earlier, raw, best - weights(levels, count=2)])


def _combined(shares: Array, results: Sequence[Array]) -> Array:
    stacked = np.array(results)
    total: Array = np.einsum("...l,lk->...k", shares, stacked.reshape(len(results), -1))
    return total.reshape(shares.shape[:-1] + stacked.shape[1:])
