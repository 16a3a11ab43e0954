"""The built-in payoffs, and what the pricers need to know of any payoff."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext._checks import Array

__all__ = ["Call", "DigitalCall", "DigitalPut", "Payoff", "Put"]

Payoff = Callable[[Any, Any], Any]

_WEIGHTS = {
    "average": (0.5, 0.5),
    "spread": (1.0, -1.0),
    "min": (1.0, 1.0),
    "max": (1.0, 1.0),
    "asset1": (1.0, 0.0),
    "asset2": (0.0, 1.0),
}


@dataclass(frozen=True, init=False)
class _Option:
    """A payoff that is linear on each of a few disjoint pieces of the plane, and 0 elsewhere."""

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
        on = check.choice("on", on, _WEIGHTS) if isinstance(on, str) else check.pair("on", on)
        if on == (0, 0):
            raise ValueError("on must have a weight that is not zero, got (0, 0)")
        items = enumerate(check.pair("fixings", fixings))
        vars(self).update(
            strike=check.number("strike", strike),
            on=on,
            fixings=tuple(check.positive(f"fixings[{k}]", item) for k, item in items),
        )

    def __call__(self, s1: ArrayLike, s2: ArrayLike) -> Any:
        x1, x2 = np.divide(s1, self.fixings[0]), np.divide(s2, self.fixings[1])
        return sum(inside * (a * x1 + b * x2 + c) for inside, (a, b, c) in self._cover(x1, x2))

    @property
    def _weights(self) -> tuple[float, float]:
        """The weight of each fixed price in the underlying; (1, 1) for the minimum and maximum."""
        return _WEIGHTS[self.on] if isinstance(self.on, str) else self.on

    def _pieces(self) -> Array:
        """An array of shape (pieces, 3, 4), in the fixed prices x = s / fixings.

        A row (a, b, c, open) stands for a x1 + b x2 + c. The first row is the value on the piece,
        which is where the other two are >= 0, or > 0 if `open` is set.
        """
        if self.on in ("min", "max"):
            d = 1 if self.on == "max" else -1
            legs = [((1.0, 0.0), (d, -d, 0, 0)), ((0.0, 1.0), (-d, d, 0, 1))]
        else:
            legs = [(self._weights, (0, 0, 1, 0))]
        sign, pieces = self._sign, []
        for (w1, w2), side in legs:
            money = (sign * w1, sign * w2, -sign * self.strike, sign < 0)
            pieces.append([(0, 0, 1, 0) if self._digital else money, money, side])
        return np.array(pieces, dtype=np.float64)

    def _cover(self, x1: Any, x2: Any) -> Iterator[tuple[Any, list[float]]]:
        """For each piece: which of the points it holds, and the coefficients of its value."""
        for value, *sides in self._pieces().tolist():
            inside: Any = True
            for a, b, c, is_open in sides:
                if a or b:
                    level = a * x1 + b * x2 + c
                    inside = inside & (level > 0 if is_open else level >= 0)
            yield inside, value[:3]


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


def checked(payoff: Any) -> Payoff:
    if isinstance(payoff, type) or not callable(payoff):
        raise TypeError(
            f"payoff must be an option such as Put(100), or a function f(s1, s2), got {payoff!r}"
        )
    result: Payoff = payoff
    return result


def evaluate(payoff: Payoff, s1: ArrayLike, s2: ArrayLike, *, finite: bool = True) -> Array:
    """Any payoff's values, checked, as a fresh array of the prices' broadcast shape."""
    # Copies, so that a function that works in place harms nothing.
    s1, s2 = (np.array(s, dtype=np.float64) for s in np.broadcast_arrays(s1, s2))
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(payoff(s1.copy(), s2.copy()))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"payoff failed on arrays of prices: {error}. It must be a function f(s1, s2) of NumPy "
            "arrays: use np.maximum for max and np.where for if"
        ) from error
    if values.dtype.kind not in "fiub":
        raise TypeError(f"payoff must return real numbers, got {values.dtype} values")
    if values.shape not in ((), s1.shape):
        raise ValueError(
            f"payoff must return a value for each pair of prices, got shape {values.shape} "
            f"for prices of shape {s1.shape}"
        )
    result = np.empty(s1.shape)
    result[...] = values
    if finite and not np.isfinite(result).all():
        at = np.flatnonzero(~np.isfinite(result))[0]
        raise ValueError(
            f"payoff must be finite, got {result.flat[at]} at ({s1.flat[at]:g}, {s2.flat[at]:g})"
        )
    return result


def size(payoff: Payoff, spots: Array) -> Array:
    """The size of the contract at each of the spots (n, 2). Default tolerances are shares of it."""
    sizes = np.zeros(len(spots))
    if not isinstance(payoff, _Option):
        for reach in (2.0, 10.0, 1000.0):
            if sizes.all():
                break
            factors = reach ** np.linspace(-1, 1, 9)
            s1, s2 = spots[:, 0, None, None] * factors[:, None], spots[:, 1, None, None] * factors
            values = np.abs(evaluate(payoff, s1, s2)).max(axis=(1, 2))
            sizes = np.where(sizes > 0, sizes, values)
    elif not payoff._digital:
        weighted = np.abs(spots / payoff.fixings * payoff._weights)
        sizes = weighted.max(axis=1, initial=abs(payoff.strike))
    return np.where(sizes > 0, sizes, 1.0)


def derivatives(payoff: Payoff, spots: Array) -> tuple[Array, Array]:
    """The payoff's own delta (n, 2) and gamma (n, 2, 2).

    On a kink, delta is the mean of the two slopes. Kinks and jumps add nothing to gamma.
    """
    if isinstance(payoff, _Option):
        x, delta = spots / payoff.fixings, np.zeros(spots.shape)
        for k, nudge in enumerate(np.eye(2)):
            step = 1e-14 * x[:, k, None] * nudge
            for moved in (x - step, x + step + 1e-300 * nudge):
                for inside, value in payoff._cover(*moved.T):
                    delta[:, k] += inside * value[k] / (2 * payoff.fixings[k])
        return delta, np.zeros((len(spots), 2, 2))

    def differences(share: float) -> tuple[Array, Array]:
        h = share * np.where(spots > 0, spots, np.maximum(spots.max(axis=1, keepdims=True), 1))
        s = np.maximum(spots, h)[:, :, None] + h[:, :, None] * np.array([-1, 0, 1])
        f = evaluate(payoff, s[:, 0, :, None], s[:, 1, None, :])
        d = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
        t = d @ f @ d.T
        t[np.abs(t) < 1e-14 * np.abs(f).max(axis=(1, 2), keepdims=True)] = 0
        second = t[:, [[2, 1], [1, 0]], [[0, 1], [1, 2]]]
        return t[:, [1, 0], [0, 1]] / h, second / (h[:, :, None] * h[:, None, :])

    # A quotient that depends on the step straddles a jump or a kink.
    fine, coarse = differences(5e-5), differences(1e-4)
    delta, gamma = (
        np.where(np.isclose(a, b, rtol=0.1, atol=0), a, 0.0)
        for a, b in zip(fine, coarse, strict=True)
    )
    return delta, gamma
