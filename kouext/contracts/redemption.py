"""What a note's last date pays, as a function of the performance w."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kouext import _checks as check

Points = tuple[tuple[float, float], ...]
# A share of the notional, or points (w, amount) that are joined by straight lines.
Redemption = float | Points

# Above these, a number is in per cent. A point may lie far out, since it may only give a slope.
_HIGHEST_AMOUNT, _HIGHEST_IN_POINT = 5, 20
_MOST_POINTS = 100  # Each kink and each jump is averaged on every grid.
_COLLINEAR = 1e-12  # Slopes that differ by this share differ only by rounding.
_EXAMPLE = "[(0, 0.2), (0.8, 1), (1, 1)]"


class Replication(NamedTuple):
    """A redemption as cash and options on w. Each option is a pair (strike, units)."""

    cash: float
    puts: Points = ()
    calls: Points = ()
    digital_calls: Points = ()

    @property
    def constant(self) -> bool:
        return not (self.puts or self.calls or self.digital_calls)

    def less(self, other: "Replication") -> "Replication":
        def net(own: Points, sold: Points) -> Points:
            units = dict(own)
            for strike, amount in sold:
                units[strike] = units.get(strike, 0.0) - amount
            return tuple((strike, amount) for strike, amount in units.items() if amount)

        return Replication(self.cash - other.cash, *map(net, self[1:], other[1:]))


class Ending(NamedTuple):
    """What a redemption pays, and the claim that pays 1 where that is below the notional."""

    amount: Replication
    loss: Replication

    @classmethod
    def of(cls, rule: Redemption, never_negative: bool) -> "Ending":
        return cls(replication(rule, never_negative), _below_par(rule, never_negative))

    def less(self, other: "Ending") -> "Ending":
        return Ending(self.amount.less(other.amount), self.loss.less(other.loss))


class _Segment(NamedTuple):
    """The line that holds from `start` until just below `end`."""

    start: float
    end: float
    amount: float  # This is the amount at the start.
    slope: float

    def at(self, w: float) -> float:
        return self.amount + self.slope * (w - self.start) if self.slope else self.amount


def checked(name: str, given: Any) -> Redemption:
    if isinstance(given, str) or not np.iterable(given):
        return share(name, given, _HIGHEST_AMOUNT)
    points = tuple(_point(f"{name}[{k}]", x) for k, x in enumerate(check.entries(name, given)))
    if not 2 <= len(points) <= _MOST_POINTS:
        raise ValueError(
            f"{name} must be one number, or 2 to {_MOST_POINTS} points (w, amount) such as "
            f"{_EXAMPLE}, got {len(points)}"
        )
    levels = [w for w, _ in points]
    for before, w in itertools.pairwise(levels):
        if w < before:
            raise ValueError(
                f"the points of {name} go backwards, from w = {before:g} to w = {w:g}; list them "
                "as (w, amount) in the order of w, and repeat a w for a jump"
            )
    if levels[0]:
        raise ValueError(
            f"{name} must start at w = 0, got w = {levels[0]:g}; begin with the point (0, amount) "
            "that says what a total loss pays"
        )
    for w, next_but_one in zip(levels, levels[2:], strict=False):
        if w == next_but_one:
            raise ValueError(
                f"{name} has three points at w = {w:g}; give a jump just two, with the amount "
                "below that w and the amount from it on"
            )
    return points


def share(name: str, given: Any, highest: float, of: str = "the notional") -> float:
    """A number that a term sheet states in per cent, and that users must state as a share."""
    if (value := check.nonnegative(name, given)) > highest:
        raise ValueError(
            f"{name} is a share of {of} and at most {highest}, got {value:g}; "
            f"write {value:g}% as {value / 100:g}"
        )
    return value


def loss_below(strike: float) -> Points:
    """The redemption min(1, w / strike)."""
    return (0.0, 0.0), (strike, 1.0), (2 * strike, 1.0)


def most_paid(rule: Redemption, low: float, high: float) -> float:
    """The supremum of the amounts for w from `low` to `high`, which may be infinite."""
    met = [x for x in _segments(rule) if low < x.end and max(low, x.start) <= high]
    return max((x.at(w) for x in met for w in (max(low, x.start), min(high, x.end))), default=0.0)


def replication(rule: Redemption, never_negative: bool) -> Replication:
    """The options that pay it. If w can be negative, the first segment goes on below 0."""
    segments = [*_segments(rule)]
    kinks, jumps = [], []
    for left, right in itertools.pairwise(segments):
        if not math.isclose(left.slope, right.slope, rel_tol=_COLLINEAR):
            kinks.append((right.start, right.slope - left.slope))
        if abs(jump := right.amount - left.at(right.start)) > _COLLINEAR:
            jumps.append((right.start, jump))
    # Puts make all the kinks, so that a bounded redemption is a sum of bounded payoffs. Only the
    # slope of the last segment needs a call, which is struck at the last kink.
    last = segments[-1]
    strike = kinks[-1][0] if kinks else 0.0
    puts = dict(kinks)
    if last.slope and (kinks or not never_negative):
        puts[strike] = puts.get(strike, 0.0) - last.slope
    return Replication(
        cash=last.at(strike) - sum(jump for _, jump in jumps),
        puts=tuple((level, units) for level, units in puts.items() if units),
        calls=((strike, last.slope),) if last.slope else (),
        digital_calls=tuple(jumps),
    )


def _below_par(rule: Redemption, never_negative: bool) -> Replication:
    """Digital calls that pay 1 where the redemption is below 1."""
    below: list[tuple[float, bool]] = []  # From each level on, whether it is.
    for segment in _segments(rule):
        start = segment.start if below or never_negative else -math.inf
        if not segment.slope:
            below.append((start, segment.amount < 1 - _COLLINEAR))
            continue
        par, rises = segment.start + (1 - segment.amount) / segment.slope, segment.slope > 0
        below.append((start, rises == (par > start + _COLLINEAR)))
        if start + _COLLINEAR < par < segment.end - _COLLINEAR:
            below.append((par, not rises))
    steps = ((w, float(now - before)) for (_, before), (w, now) in itertools.pairwise(below))
    return Replication(float(below[0][1]), digital_calls=tuple(x for x in steps if x[1]))


def _point(name: str, given: Any) -> tuple[float, float]:
    pair = check.entries(name, given) if np.iterable(given) and not isinstance(given, str) else []
    if len(pair) != 2:
        raise ValueError(f"{name} must be a point (w, amount), as in {_EXAMPLE}, got {given!r}")
    return (
        share(f"the w of {name}", pair[0], _HIGHEST_IN_POINT, "the fixings"),
        share(f"the amount of {name}", pair[1], _HIGHEST_IN_POINT),
    )


def _segments(rule: Redemption) -> Iterator[_Segment]:
    points = rule if isinstance(rule, tuple) else ((0.0, rule), (1.0, rule))
    for k, ((start, left), (end, right)) in enumerate(itertools.pairwise(points), start=2):
        last = k == len(points)
        if start < end:
            yield _Segment(start, math.inf if last else end, left, (right - left) / (end - start))
        elif last:
            yield _Segment(end, math.inf, right, 0.0)
