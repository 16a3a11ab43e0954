"""A user's function, of which nothing is known but its values."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext._checks import Array
from kouext.shapes import features, quadrature
from kouext.shapes.features import Features, Patch
from kouext.shapes.quadrature import Cuts
from kouext.shapes.shape import Growth, Shape

# Where `check_near` looks, as factors on the spots: a lattice that fills the square evenly, spread
# so that half lies within 30% of the spot, the rest out to a factor of 150, and one point near 0.
_LATTICE = np.outer((0.7548776662466927, 0.5698402909980532), np.arange(2048)) % 1
_PROBES = np.exp(0.035 * np.sinh(5.7 * (2 * _LATTICE - 1)))
_PROBES[:, 0] *= 1e-6
_STRIDE = 7919  # A prime, so that the probes visit spots from all over a long array.
# So many probes suffice, unless the function gives one value for all of them, as one that reduces
# its arrays does.
_FEW_PROBES = 128
_SIZE_REACHES = (2.0, 10.0, 1000.0)  # Factors around the spot, tried until a value is not 0.
_GROWTH_LOGS = np.array([-24.0, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 24])
_NEAR_SPOT = np.abs(_GROWTH_LOGS) <= 2
# Growth is also sampled at these distances in log price from the way to a corner.
_ASIDE = np.linspace(0, 4, 9)
# These log prices reach to the furthest end of an axis.
_FAR_LOGS = np.array([24.0, 32, 48, 64, 96, 128, 160, 200])
_BEYOND = 2  # A function that passes its bound by this factor out there has begun to grow anew.
_OF_NOISE = 0.1  # A quadrature cannot follow noise, so it aims no lower than this share of it.
_TALLEST = 256  # So many points on bumps count for the size.
_BESIDE = np.array([1 - 1e-9, 1 + 1e-9])  # Factors on a border, for a cut on each side of it.
# These are the central differences of the orders 0, 1 and 2.
_DIFFERENCES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
_STEP = 1e-4  # With this relative step, second differences lose half their digits to rounding.
_NOISE = 1e-14  # A difference below this share of the values is rounding.
_STEADY = 0.1  # A quotient that changes by more with half the step straddles a jump or a kink.
_FASTER = 0.01  # A power must exceed another by this much to count as larger.
# Negative values are looked for at these multiples of the spot, from 5e-6 to 2e5.
_SIGN_FACTORS = np.exp(0.1 * np.sinh(np.linspace(-5.5, 5.5, 201)))
_SCALES = 2.0 ** np.arange(-80, 81)  # The prices that `_scale` tries.
_STAND_INS_IN_SCALE = 1000


class Function(Shape):
    """`cuts` guide its quadrature. It is paid only in the region `paid_in`, if there is one."""

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        cuts: Cuts | None = None,
        paid_in: Shape | None = None,
    ) -> None:
        self._function, self._cuts, self._paid_in = function, cuts, paid_in
        self._searched: tuple[Sequence[Patch], Array] | None = None
        self._products: dict[Shape, Shape] = {}

    def at(self, s1: ArrayLike, s2: ArrayLike, *, finite: bool = True) -> Array:
        s1, s2 = np.broadcast_arrays(np.asarray(s1, np.float64), np.asarray(s2, np.float64))
        try:
            with np.errstate(all="ignore"):  # The function gets copies, in case it works in place.
                values = np.asarray(self._function(s1.copy(), s2.copy()))
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"payoff failed on arrays of prices: {error}. It must be a function f(s1, s2) of "
                "NumPy arrays: use np.maximum for max and np.where for if"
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
                f"payoff must be finite, got {result.flat[at]} at "
                f"({s1.flat[at]:g}, {s2.flat[at]:g})"
            )
        return result

    def within(self, region: Shape) -> Shape:
        if region not in self._products:
            self._products[region] = self._within(region)
        return self._products[region]

    def _within(self, region: Shape) -> Shape:
        """A border may leave only a sliver of what the function pays."""
        product = Function(
            lambda s1, s2: np.where(region.at(s1, s2), self._function(s1, s2), 0),
            _either(_at_borders(region), self._cuts),
        )
        if self._searched and not region.boxes:
            product.search(*self._searched)
        return product

    def only_in(self, region: Shape) -> Shape:
        first, second = region.hull(0), region.hull(1)
        return Function(
            lambda s1, s2: self._function(np.clip(s1, *first), np.clip(s2, *second)),
            paid_in=None if len(region.boxes) == 1 else region,
        )

    def gain_over(self, s1: Array, s2: Array, held: Array) -> Shape:
        payoff = self.finite_on(s1, s2)

        def gain(x1: Array, x2: Array) -> Array:
            i, j = s1[1:-1].searchsorted(x1), s2[1:-1].searchsorted(x2)
            t, u = (x1 - s1[i]) / np.diff(s1)[i], (x2 - s2[j]) / np.diff(s2)[j]
            below, above = ((1 - u) * held[k, j] + u * held[k, j + 1] for k in (i, i + 1))
            result: Array = np.maximum(payoff.at(x1, x2) - (1 - t) * below - t * above, 0)
            return result

        return Function(gain, self._cuts)

    def search(self, patches: Sequence[Patch], spots: Array) -> None:
        self._searched, size = (patches, spots), float(self.size(spots).min())
        self.features = features.search(lambda *s: self.at(*s, finite=False), patches, size)
        self._cuts = _either(self._cuts, _at_bumps(self.features))

    def after(self, asset: int, kept: float, cash: float) -> Shape:
        def function(*prices: Array) -> Any:
            moved = np.maximum(kept * prices[asset] - cash, 0)
            return self._function(*((prices[0], moved) if asset else (moved, prices[1])))

        scale, shift = np.ones((2, 1)), np.zeros((2, 1))
        scale[asset], shift[asset] = kept, cash

        def cuts(low: Array, high: Array) -> Array:
            assert self._cuts
            ends = (np.maximum(scale * x - shift, 0) for x in (low, high))
            result: Array = (self._cuts(*ends) + shift) / np.where(scale, scale, 1)
            return np.where((low < result) & (result < high), result, np.nan)

        return Function(function, self._cuts and cuts)

    def check_near(self, spots: Array) -> None:
        """Refuse a function whose value at a point depends on the other points of its arrays."""
        chosen = spots[np.arange(_PROBES.shape[1]) * _STRIDE % len(spots)]
        prices = np.where(chosen > 0, chosen, chosen.max() or 1).T * _PROBES
        if len(np.unique(self.at(*prices, finite=False))) > 1:
            prices = prices[:, :_FEW_PROBES]
        alone = np.array([self.at([[a]], [[b]], finite=False).item() for a, b in prices.T])
        # Vector and scalar code may round differently, also in single precision.
        rounding = 1e-6 * np.median(np.abs(np.nan_to_num(alone)) / 2)
        # np.vectorize takes its type from the first point, which may give a whole number.
        for order in np.argsort([np.abs(alone), -np.abs(alone)]):
            together = self.at(*prices[:, order].reshape(2, 8, -1), finite=False).ravel()
            same = np.isclose(together, alone[order], rtol=1e-5, atol=rounding, equal_nan=True)
            if not same.all():
                k = same.argmin()
                raise ValueError(
                    "payoff's value at ({:g}, {:g}) depends on the other prices in its arrays: it "
                    "is {:g} alone and {:g} among them. It must work point by point: use "
                    "np.minimum(s1, s2) for np.min([s1, s2]), give np.mean or np.sort axis=0, and "
                    "np.vectorize otypes=[float]".format(
                        *prices[:, order[k]], alone[order[k]], together[k]
                    )
                )

    def slopes(self, spots: Array) -> tuple[Array, Array]:
        fine, coarse = self._quotients(spots, _STEP / 2), self._quotients(spots, _STEP)
        delta, gamma = (
            np.where(np.isclose(a, b, rtol=_STEADY, atol=0), a, 0.0)
            for a, b in zip(fine, coarse, strict=True)
        )
        return delta, gamma

    def _quotients(self, spots: Array, share: float) -> tuple[Array, Array]:
        h = share * np.where(spots > 0, spots, np.maximum(spots.max(axis=1, keepdims=True), 1))
        s = np.maximum(spots, h)[:, :, None] + h[:, :, None] * np.array([-1, 0, 1])
        f = self.at(s[:, 0, :, None], s[:, 1, None, :])
        by_order = _DIFFERENCES @ f @ _DIFFERENCES.T  # (spot, order in s1, order in s2)
        by_order[np.abs(by_order) < _NOISE * np.abs(f).max(axis=(1, 2), keepdims=True)] = 0
        first = by_order[:, [1, 0], [0, 1]]
        second = by_order[:, [[2, 1], [1, 0]], [[0, 1], [1, 2]]]
        return first / h, second / (h[:, :, None] * h[:, None, :])

    def size(self, spots: Array) -> Array:
        sizes, bumps = np.zeros(len(spots)), self.features.on_bumps
        tallest = bumps[:, np.abs(bumps[2]).argsort()[-_TALLEST:]]
        for reach in _SIZE_REACHES:
            if sizes.all():
                break
            factors = reach ** np.linspace(-1, 1, 9)
            s1, s2 = spots[:, 0, None, None] * factors[:, None], spots[:, 1, None, None] * factors
            largest = np.abs(self.at(s1, s2)).max(axis=(1, 2))
            for *place, value in tallest.T:
                near = ((spots / reach <= place) & (place <= spots * reach)).all(axis=1)
                largest = np.maximum(largest, near * abs(value))
            sizes = np.where(sizes > 0, sizes, largest)
        return sizes

    def growth(self, spot: list[float], size: float) -> Growth:
        logs = _GROWTH_LOGS
        s1, s2 = (s * np.exp(logs) for s in spot)
        f = self._paid(s1[:, None], s2)
        if not np.isfinite(f).all():
            i, j = min(np.argwhere(~np.isfinite(f)), key=lambda at: np.abs(logs[at]).sum())
            raise ValueError(
                f"payoff must be finite at all positive prices, got {f[i, j]} at "
                f"({s1[i]:g}, {s2[j]:g})"
            )

        def rate(line: Array) -> float:
            """The power with which it grows at the end of the line."""
            return max(math.log((line[-1] + size) / (line[-2] + size)) / (logs[-1] - logs[-2]), 0.0)

        # The largest values along each axis, while the other price is near its spot.
        lines = f[:, _NEAR_SPOT].max(axis=1), f[_NEAR_SPOT].max(axis=0)
        (down1, up1), (down2, up2) = ((-rate(line[::-1]), rate(line)) for line in lines)
        power, sides, partner = (down1, up1, down2, up2), (-1, 1, -1, 1), [0.0] * 4
        corners = []
        # A product grows faster towards a corner, where an end of each axis meets.
        for first, second in itertools.product((0, 1), (2, 3)):
            to_corner = f[:: sides[first], :: sides[second]].diagonal()
            own = abs(power[first]), abs(power[second])
            if rate(to_corner) > max(own) + _FASTER:
                partner[first], partner[second] = power[second], power[first]
            # It may be 0 on the diagonal itself, and grow beside it.
            x1, x2 = (sides[end] * logs[-2:, None] for end in (first, second))
            x1, x2 = x1 - sides[first] * _ASIDE, x2 - sides[second] * _ASIDE[::-1]
            along = rate(self._paid(spot[0] * np.exp(x1), spot[1] * np.exp(x2)).max(axis=1))
            corners.append(along if along > sum(own) + _FASTER else 0.0)
        envelope = (
            np.exp(np.maximum(down * logs, up * logs)) for down, up in ((down1, up1), (down2, up2))
        )
        amplitude = max((line / bound).max() for line, bound in zip(lines, envelope, strict=True))
        near = Growth(max(float(amplitude), size), power, tuple(partner), tuple(corners))
        return self._with_peaks(self._with_far_ends(near, spot), spot)

    def _paid(self, s1: Array, s2: Array) -> Array:
        """Its magnitude where it can be paid, and 0 elsewhere."""
        f = np.abs(self.at(s1, s2, finite=False))
        return np.where(self._paid_in.at(s1, s2), f, 0) if self._paid_in else f

    def _with_far_ends(self, growth: Growth, spot: list[float]) -> Growth:
        """It may begin to grow only at prices that none but very heavy tails reach."""
        amplitude, powers = growth.amplitude, list(growth.power)
        for end, (k, side) in enumerate(itertools.product((0, 1), (-1, 1))):
            own = spot[k] * np.exp(side * _FAR_LOGS)[:, None]
            other = spot[1 - k] * np.exp(_GROWTH_LOGS[_NEAR_SPOT])
            line = (self._paid(other, own) if k else self._paid(own, other)).max(axis=1)
            logs, heights = _FAR_LOGS[np.isfinite(line)], line[np.isfinite(line)]
            heights = np.log(heights / growth.amplitude + 1)
            if len(logs) > 1 and (heights - abs(powers[end]) * logs).max() > math.log1p(_BEYOND):
                rate = max(float(np.diff(heights)[-1] / np.diff(logs)[-1]), abs(powers[end]))
                powers[end] = side * rate
                amplitude = max(amplitude, growth.amplitude * np.exp(heights - rate * logs).max())
        return growth._replace(amplitude=float(amplitude), power=tuple(powers))

    def _with_peaks(self, growth: Growth, spot: list[float]) -> Growth:
        """The axes must reach a tall feature, however unlikely it is."""
        places = self.features.peaks[:2]
        if not places.size:
            return growth
        logs, powers = np.log(places.T / spot), np.reshape(growth.power, (2, 2))
        envelope = (logs[:, :, None] * powers).max(axis=2).sum(axis=1)
        envelope += max(growth.corners) * np.abs(logs).min(axis=1)
        tallest = (self._paid(*places) * np.exp(-envelope)).max()
        return growth._replace(amplitude=max(growth.amplitude, float(tallest)))

    def seen_negative(self, spot: Array) -> bool:
        s1, s2 = (s * _SIGN_FACTORS for s in spot)
        values = self.at(s1[:, None], s2, finite=False)
        return bool((values < 0).any() or (self.features.on_bumps[2] < 0).any())

    def stand_ins(self, spots: Array, size: Array, tol: Array) -> Array:
        result = spots.copy()
        for row, k in np.argwhere(spots == 0):
            result[row, k] = self._scale(spots[row], k, size[row]) / _STAND_INS_IN_SCALE
        return result

    def _scale(self, spot: Array, k: int, size: float) -> float:
        """How far price k must rise from zero to change the function by a tenth of its size."""
        moved = np.tile(spot, (len(_SCALES), 1))
        moved[:, k] = _SCALES
        change = self.at(*moved.T, finite=False) - self.at(*spot)
        return float(next(iter(moved[np.abs(change) > size / 10, k]), spot.max() or 1))

    def on_nodes(self, s1: Array, s2: Array) -> Array:
        return quadrature.on_nodes(self, s1, s2)

    def cell_means(self, s1: Array, s2: Array) -> Array:
        return quadrature.cell_means(self, s1, s2)

    def hat_means(self, s1: Array, s2: Array, size: float, rtol: float) -> Array:
        rtol = max(rtol, _OF_NOISE * self.features.noise / size)
        return quadrature.hat_means(self, s1, s2, size, rtol, self._cuts)

    def finite_on(self, s1: Array, s2: Array) -> Shape:
        """A function such as s1 / s2 is held constant below the first positive node."""
        edges = (self.at(*at, finite=False) for at in ((0, s2[1:]), (s1[1:], 0), (0, 0)))
        first, second, origin = (not np.isfinite(edge).all() for edge in edges)
        if not (first or second or origin):
            return self
        low1, low2 = s1[1] * first, s2[1] * second

        def held(x1: Array, x2: Array) -> Array:
            x1, x2 = np.maximum(x1, low1), np.maximum(x2, low2)
            return self.at(x1, np.where(x1 + x2 > 0, x2, s2[1]), finite=False)

        return Function(held, self._cuts)


def _at_bumps(found: Features) -> Cuts | None:
    def cuts(low: Array, high: Array) -> Array:
        wide = np.any([bumps.too_wide(low, high) for bumps in found.bumps], axis=0)
        return np.where(wide, (low + high) / 2, np.nan)

    return cuts if found.bumps else None


def _at_borders(region: Shape) -> Cuts | None:
    borders = [np.r_[np.outer(region.borders(k), _BESIDE).ravel(), np.inf] for k in (0, 1)]

    def cuts(low: Array, high: Array) -> Array:
        at = np.array([s[s.searchsorted(x, "right")] for s, x in zip(borders, low, strict=True)])
        return np.where(at < high, at, np.nan)

    return cuts if region.boxes else None


def _either(first: Cuts | None, second: Cuts | None) -> Cuts | None:
    if first and second:
        return lambda low, high: np.fmin(first(low, high), second(low, high))
    return first or second
