"""The built-in payoffs, and the shape of any payoff."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext.shapes import WEIGHTS, Function, Pieces, Shape, Terms, weights_of

__all__ = ["Call", "DigitalCall", "DigitalPut", "Payoff", "Put"]

Payoff = Callable[[Any, Any], Any]
"""A function ``f(s1, s2)`` of two arrays of prices, point by point. The built-in ones are such."""


@dataclass(frozen=True, init=False)
class _Option:
    strike: float
    on: str | tuple[float, float]
    fixings: tuple[float, float]

    _sign: ClassVar[int]  # +1 for calls, -1 for puts
    _digital: ClassVar[bool]

    def __init__(
        self,
        strike: float,
        on: str | Sequence[float] = "average",
        *,
        fixings: Sequence[float] = (1, 1),
    ) -> None:
        vars(self).update(
            on=checked_underlying(on),
            strike=check.number("strike", strike),
            fixings=checked_fixings(fixings),
        )

    def __call__(self, s1: ArrayLike, s2: ArrayLike) -> Any:
        return Pieces.option(self._terms()).at(s1, s2)

    def _terms(self) -> Terms:
        weights = weights_of(self.on)
        return Terms(self._sign, self._digital, self.strike, self.on, weights, self.fixings)


class Put(_Option):
    """Pays ``max(strike - underlying, 0)``.

    Parameters
    ----------
    strike
        It may be zero or negative.
    on
        The underlying: ``"average"``, ``"spread"`` (s1 - s2), ``"min"``, ``"max"``, ``"asset1"``,
        ``"asset2"``, or weights ``(w1, w2)`` of either sign.
    fixings
        The prices are first divided by these.

    Examples
    --------
    >>> float(Put(1, on="min", fixings=(4500, 80))(4500, 60))
    0.25
    """

    _sign, _digital = -1, False


class Call(_Option):
    """Pays ``max(underlying - strike, 0)``. The parameters are those of `Put`."""

    _sign, _digital = 1, False


class DigitalPut(_Option):
    """Pays 1 if the underlying is below the strike. The parameters are those of `Put`."""

    _sign, _digital = -1, True


class DigitalCall(_Option):
    """Pays 1 if the underlying is at or above the strike. The parameters are those of `Put`."""

    _sign, _digital = 1, True


def checked_underlying(on: Any) -> str | tuple[float, float]:
    result = check.choice("on", on, WEIGHTS) if isinstance(on, str) else check.pair("on", on)
    if result == (0, 0):
        raise ValueError("on must have a weight that is not zero, got (0, 0)")
    return result


def checked_fixings(fixings: Any) -> tuple[float, float]:
    first, second = check.pair("fixings", fixings)
    return check.positive("fixings[0]", first), check.positive("fixings[1]", second)


def terms_of(payoff: Any) -> Terms | None:
    """The terms of a built-in payoff, or None. Only this asks what kind a payoff is."""
    return payoff._terms() if isinstance(payoff, _Option) else None


def with_strike(payoff: Any, strike: float) -> Payoff:
    result: Payoff = type(payoff)(strike, payoff.on, fixings=payoff.fixings)
    return result


def shape_of(payoff: Any) -> Shape:
    if terms := terms_of(payoff):
        return Pieces.option(terms)
    if isinstance(payoff, type) or not callable(payoff):
        raise TypeError(
            f"payoff must be an option such as Put(100), or a function f(s1, s2), got {payoff!r}"
        )
    return Function(payoff)
