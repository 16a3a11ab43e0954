"""Local volatility, as a factor on an asset's diffusion that depends on time and on its price."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import _kernels
from kouext._checks import ROUNDING, Array
from kouext._figure import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST, MOST = 0.01, 100.0  # The limits on a value.
_MOST_SWING = 1e4  # A spline that rises above this between its knots cannot be priced.
MOST_ROWS, MOST_VALUES = 1000, 200
_MARGIN, _POINTS = 1.1, 200  # A plot reaches this factor past the knots, and has so many prices.


class Row:
    """The leverage over one interval of time, as a function of the price.

    Its log is the cubic spline in the log price that is flat at both ends and constant beyond them.
    """

    def __init__(self, prices: ArrayLike, values: ArrayLike) -> None:
        self._knots, self._logs = np.log(prices), np.log(values)
        self._hash = hash((*self._knots.tolist(), *self._logs.tolist()))

    def __hash__(self) -> int:
        """Unlike its address, this stays the same after a pickle."""
        return self._hash

    def __call__(self, prices: ArrayLike) -> Array:
        result: Array = np.exp(self._spline(prices, self._logs, self._slopes))
        return result

    def basis(self, prices: ArrayLike) -> Array:
        """The derivative of its log at each price in the log of each value, as (prices, values)."""
        units = np.eye(len(self._knots))
        return self._spline(prices, units, self._slopes_of(units))

    def highest(self, low: float, high: float) -> float:
        """About its largest value between two prices, which may be 0 and infinity."""
        return float(self(np.minimum(np.maximum(self._samples, low), high)).max())

    def intervals(self) -> tuple[Array, Array]:
        """The log prices of its knots, and how much its log changes from each to the next."""
        return self._knots, np.abs(np.diff(self._logs))

    @cached_property
    def checked(self) -> "Row":
        """The row itself. It is refused if close knots make its spline swing too far to price."""
        widths, limit = np.diff(self._knots), np.log(_MOST_SWING)
        steepness = np.abs(np.diff(self._logs)) / widths
        # The spline stays below this bound, which spares most rows a closer look.
        if self._logs.max() + steepness.max(initial=0) * widths.max(initial=0) > limit:
            between = np.exp(self._knots[:-1] + np.outer([1 / 3, 1 / 2, 2 / 3], widths))
            if self._spline(between, self._logs, self._slopes).max() > limit:
                low, high = np.exp(self._knots[steepness.argmax() :][:2])
                raise ValueError(
                    f"a row of the leverage changes so steeply between the prices {low:g} and "
                    f"{high:g} that its spline rises above {_MOST_SWING:,.0f}; space the prices "
                    "more evenly"
                )
        return self

    @cached_property
    def _samples(self) -> Array:
        """The prices of the knots, and those halfway between them."""
        return np.exp(np.concatenate([self._knots, (self._knots[1:] + self._knots[:-1]) / 2]))

    @cached_property
    def _slopes(self) -> Array:
        return self._slopes_of(self._logs)

    def _slopes_of(self, logs: Array) -> Array:
        """The slopes at the knots that make the curvature continuous. The two outer ones are 0."""
        slopes, inverse = np.zeros(logs.shape), 1 / np.diff(self._knots)
        if len(logs) > 2:
            inner = np.diag(inverse[1:-1], 1)
            matrix = np.diag(2 * (inverse[:-1] + inverse[1:])) + inner + inner.T
            rises = 3 * (np.diff(logs, axis=0).T * inverse**2).T
            slopes[1:-1] = np.linalg.solve(matrix, rises[:-1] + rises[1:])
        return slopes

    def _spline(self, prices: ArrayLike, logs: Array, slopes: Array) -> Array:
        """`logs` and `slopes` have a row for each knot, and perhaps a column for each spline."""
        prices, count = np.asarray(prices, float), len(self._knots)
        splines = _kernels.lagrange.hermite_in_logs(
            self._knots, logs.reshape(count, -1), slopes.reshape(count, -1), prices.ravel()
        )
        return splines.reshape(prices.shape + logs.shape[1:])


@dataclass(frozen=True, init=False, repr=False)
class Leverage:
    """A function L(t, s) by which an asset's `sigma` is multiplied, which gives local volatility.

    Row j holds from the time before, or from today, up to ``times[j]``, and the last row holds for
    ever. Within a row, log L is the cubic spline in log s through ``prices[j]`` and ``values[j]``.
    It has zero slope at both ends, and is constant beyond them.

    Parameters
    ----------
    times
        In years from today, and increasing. There may be at most 1,000.
    prices, values
        For each time, at most 200 increasing prices, and the leverage at each. Rows may differ in
        length. A value lies between 0.01 and 100.

    Examples
    --------
    >>> skew = Leverage([1], [[60, 100, 140]], [[1.6, 1.0, 0.8]])
    >>> skew(0.5, [40, 80, 100]).round(2)
    array([1.6 , 1.31, 1.  ])
    """

    times: tuple[float, ...]
    prices: tuple[tuple[float, ...], ...]
    values: tuple[tuple[float, ...], ...]

    def __init__(
        self, times: ArrayLike, prices: Iterable[ArrayLike], values: Iterable[ArrayLike]
    ) -> None:
        knots = check.increasing("times", times)
        if len(knots) > MOST_ROWS:
            raise ValueError(f"a leverage may have at most {MOST_ROWS:,} rows, got {len(knots):,}")
        places, factors = _rows("prices", prices, len(knots)), _rows("values", values, len(knots))
        for j, (own, row) in enumerate(zip(places, factors, strict=True)):
            _check_row(j, own, row)
        vars(self).update(
            times=knots,
            prices=tuple(tuple(row.tolist()) for row in places),
            values=tuple(tuple(row.tolist()) for row in factors),
        )

    def __call__(self, t: ArrayLike, s: ArrayLike) -> Any:
        """The leverage at the times `t` and the prices `s`, which broadcast."""
        times, prices = check.reals("t", t), check.reals("s", s)
        try:
            times, prices = np.broadcast_arrays(times, prices)
        except ValueError:
            raise ValueError(
                f"t of shape {times.shape} does not broadcast with s of shape {prices.shape}; for "
                "each time at each price, give t an axis of its own, as t[:, None]"
            ) from None
        check.nonnegative("t", times.min(initial=0))
        check.nonnegative("s", prices.min(initial=0))
        rows, result = np.searchsorted(self.times[:-1], times), np.empty(times.shape)
        for j in np.unique(rows):
            result[rows == j] = self._rows[j](prices[rows == j])
        return result if result.ndim else float(result)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the surface over prices and times, on `ax` or on a new figure.

        It is a map in colour, or a surface in space if `ax` has ``projection="3d"``.
        """
        ax, (low, high) = axes(ax), _range(self.prices)
        prices = np.geomspace(low / _MARGIN, high * _MARGIN, _POINTS)
        # Each row is drawn at both ends of its interval, so that the steps in time stay sharp.
        times = np.repeat([0, *self.times], 2)[1:-1]
        values = np.repeat([row(prices) for row in self._rows], 2, axis=0)
        if ax.name == "3d":
            ax.plot_surface(*np.meshgrid(prices, times), values, cmap="viridis")  # type: ignore[attr-defined]
        else:
            ax.figure.colorbar(ax.pcolormesh(prices, times, values, shading="gouraud"), ax=ax)
        ax.set(xlabel="price", ylabel="years from today", title="leverage")
        return ax

    def __repr__(self) -> str:
        (low, high), count = _range(self.prices), len(self.times)
        return (
            f"<Leverage of {count} row{'s' * (count > 1)} up to {self.times[-1]:g}, at prices from "
            "{:g} to {:g}, with values from {:.3g} to {:.3g}>".format(
                low, high, *_range(self.values)
            )
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _rows(self) -> list[Row]:
        """Rows that are alike are one object, by which the numerics tell that nothing changes."""
        made: dict[tuple[Any, ...], Row] = {}
        pairs = zip(self.prices, self.values, strict=True)
        return [made.get(pair) or made.setdefault(pair, Row(*pair)) for pair in pairs]

    def _finest(self, until: float, low: float, high: float) -> float:
        """The least distance in log price between two knots around these prices, until a time."""
        rows = self.prices[: bisect_left(self.times, until) + 1]
        pairs = (pair for row in rows for pair in itertools.pairwise(row))
        return min((math.log(b / a) for a, b in pairs if a <= high and b >= low), default=math.inf)

    def _row_after(self, time: float) -> int:
        """The index of the row that holds from this time on."""
        return bisect_right(self.times, time + ROUNDING, hi=len(self.times) - 1)


def _rows(name: str, given: Any, count: int) -> list[Array]:
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"{name} must hold a list of numbers for each time, got {given!r}")
    rows = [check.reals(f"{name}[{j}]", row) for j, row in enumerate(check.entries(name, given))]
    if any(row.ndim != 1 for row in rows):
        raise ValueError(
            f"{name} must hold a list of numbers for each time, as in [[80, 100, 120]] for one time"
        )
    if len(rows) != count:
        raise ValueError(f"{name} must have a row for each of the {count} times, got {len(rows)}")
    return rows


def _check_row(j: int, prices: Array, values: Array) -> None:
    if len(prices) != len(values):
        raise ValueError(
            f"prices[{j}] and values[{j}] must have the same length, got {len(prices)} and "
            f"{len(values)}"
        )
    if not 0 < len(prices) <= MOST_VALUES:
        raise ValueError(
            f"a row must have 1 to {MOST_VALUES} values, but row {j} has {len(prices)}"
        )
    check.positive(f"prices[{j}][0]", prices[0])
    if (falls := ~(prices[1:] > (1 + ROUNDING) * prices[:-1])).any():
        i = int(falls.argmax())
        raise ValueError(
            f"prices[{j}] must increase, but {prices[i]:g} is followed by {prices[i + 1]:g}"
        )
    if (outside := (values < LEAST) | (values > MOST)).any():
        i = int(outside.argmax())
        raise ValueError(
            f"values[{j}][{i}] must lie between {LEAST:g} and {MOST:g}, got {values[i]:g}; it is "
            "the factor by which sigma is multiplied"
        )


def _range(rows: tuple[tuple[float, ...], ...]) -> tuple[float, float]:
    return min(map(min, rows)), max(map(max, rows))
