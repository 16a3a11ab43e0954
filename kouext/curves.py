"""Parameters that change with time."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext._checks import ROUNDING, Array

_VARIANCE_ROUNDING = 1e-13  # A total variance that falls by this share of itself stays the same.
_MOST_DISCOUNT_FACTOR = 10  # A larger one is in per cent: -2% for a century gives 7.4.


@dataclass(frozen=True, init=False)
class Curve:
    """A parameter that is constant in pieces.

    ``values[k]`` holds from the time before, or from today, up to ``times[k]``. The last holds on
    for ever. Times are in years from today, and increase.

    Examples
    --------
    >>> Curve.from_zero_rates([1, 2], [0.25, 0.5])
    Curve(times=(1.0, 2.0), values=(0.25, 0.75))
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        knots, numbers = _columns(times, "values", values)
        vars(self).update(times=tuple(knots.tolist()), values=tuple(numbers.tolist()))

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, rates: ArrayLike) -> Self:
        """The rate or yield that has these continuously compounded means from today."""
        knots, zeros = _columns(times, "rates", rates)
        for k, rate in enumerate(zeros):
            check.fraction(f"rates[{k}]", rate, -1, 1)
        return cls(knots, _pieces(knots, zeros))

    @classmethod
    def from_discount_factors(cls, times: ArrayLike, factors: ArrayLike) -> Self:
        """The rate or yield that gives these discount factors. They may start with 1 at time 0."""
        knots, numbers = check.reals("times", times), check.reals("factors", factors)
        if knots.ndim == numbers.ndim == 1 and [*knots[:1], *numbers[:1]] == [0, 1]:
            knots, numbers = knots[1:], numbers[1:]
        knots, numbers = _columns(knots, "factors", numbers)
        for time, factor in zip(knots, numbers, strict=True):
            name = f"the discount factor at time {time:g}"
            check.fraction(name, check.positive(name, factor), 0, _MOST_DISCOUNT_FACTOR)
        return cls(knots, _pieces(knots, -np.log(numbers) / knots))

    @classmethod
    def from_volatilities(cls, times: ArrayLike, volatilities: ArrayLike) -> Self:
        """The volatility whose root mean squares from today are these."""
        knots, sigmas = _columns(times, "volatilities", volatilities)
        for k, sigma in enumerate(sigmas):
            check.fraction(f"volatilities[{k}]", sigma, 0, 10)
        total = sigmas**2 * knots
        if (falls := np.diff(total) < -_VARIANCE_ROUNDING * total[1:]).any():
            k = int(falls.argmax())
            raise ValueError(
                f"the total variance must not fall, but volatility² × time is {total[k]:.6g} at "
                f"time {knots[k]:g} and {total[k + 1]:.6g} at time {knots[k + 1]:g}"
            )
        return cls(knots, np.sqrt(np.maximum(_pieces(knots, sigmas**2), 0)))


def just_after(term: float | Curve, time: float) -> float:
    """The value of a number or a curve from this time on."""
    if not isinstance(term, Curve):
        return term
    return term.values[bisect_right(term.times, time + ROUNDING, hi=len(term.times) - 1)]


def buckets(curve: Curve, times: Array) -> Any:
    """For each time, the index of the value that holds up to it."""
    return np.searchsorted(curve.times[:-1], times)


def integral(term: float | Curve, until: Array) -> Array:
    """Of a number or a curve, from today."""
    if not isinstance(term, Curve):
        return term * until
    knots = np.r_[0, term.times]
    totals = np.r_[0, np.cumsum(np.diff(knots) * term.values)]
    return np.interp(until, knots, totals) + term.values[-1] * np.maximum(until - knots[-1], 0)


def _columns(times: Any, name: str, values: Any) -> tuple[Array, Array]:
    knots, numbers = np.array(check.increasing("times", times)), check.reals(name, values)
    if numbers.shape != knots.shape:
        raise ValueError(
            f"times and {name} must have the same length, got {len(knots)} times and {name} of "
            f"shape {numbers.shape}"
        )
    return knots, numbers


def _pieces(times: Array, means: Array) -> Array:
    """The values that have these means from today. Equal means give just that value."""
    before = np.r_[0, times[:-1]]
    values: Array = means + np.diff(means, prepend=0) * before / (times - before)
    return values
