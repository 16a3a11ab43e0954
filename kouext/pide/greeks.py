"""How far the Greeks may be off, and which of them are good enough to be given.

A *bounded* table is a table of results followed by as many columns again, which bound the errors of
its Greeks. The bounds add up through today's events and over the legs, as the value's error does.
Only then is a Greek that is not known well enough replaced by NaN.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.engines.mesh import Mask
from kouext.engines.paths import Day, Today
from kouext.engines.request import Request
from kouext.engines.results import (
    COLUMNS,
    DELTAS,
    ERROR,
    GAMMA11,
    GAMMA12,
    GAMMA22,
    GAMMA_ASSETS,
    GAMMA_MATRIX,
    GAMMAS,
    THETA,
    VALUE,
)
from kouext.pide import extrapolation
from kouext.pide.extrapolation import Powers, SafetyFactors
from kouext.pide.regimes import Regime
from kouext.shapes import Shape

RESULTS, BOUNDS = slice(0, COLUMNS), slice(COLUMNS, 2 * COLUMNS)
# For each column, a Greek may be off by the first share of itself plus the second of its unit. The
# unit is the contract's size, divided by a price's scale for each derivative in that price.
_OF_ITSELF = np.array([0, 0.01, 0.01, 0.05, 0.05, 0.05, 0.05, 0])
_OF_UNIT = np.array([0, 1e-3, 1e-3, 0.05, 0.05, 0.05, 1e-3, 0])
# A built-in payoff starts to depend on a price at this multiple of its stand-in for zero.
_SCALE_IN_STAND_INS = 1e4
# For a function, that scale is the last doubling of the price that changes it by less than a share
# of its size, with the other price at any of these multiples of its spot.
_DOUBLINGS, _CHANGE, _OTHER_PRICE = 2.0 ** np.arange(48), 0.1, np.array([0.5, 1, 2])
_WITHIN_REACH = 16  # Finer levels may well shrink a bound by this factor.
# A level's own error is bounded by these multiples of its change from one level back and from two.
# Errors that fall like h² need 1.3 and 1/3.
_FROM_LAST, _FROM_EARLIER = 1.3, 0.6
_SAFETY = SafetyFactors(levels=3, last=1, earlier=0, raw=0.05, earlier_if_slow=0.25)
NOISE = 1e-13  # The relative rounding of a marched value.
_ACROSS_CELL = 1 / 4  # An error in gamma spoils delta over this share of a cell.
# At the kink of a choice, delta usually jumps by this share of the size over the price.
_SLOPE_AT_CHOICE = 1 / 3
_NUDGE = 1e-9  # A relative step that crosses only a kink on which the spot lies.
_KINK = 1e-4  # A smaller jump in a payoff's slope, as a share of the payoff, may be rounding.


class Standard:
    """The accuracy to which a Greek at each of the spots must be known."""

    def __init__(self, asked: Request) -> None:
        self._asked = asked

    @cached_property
    def _floor(self) -> Array:
        scales = np.maximum(self._asked.spots, _least_scales(self._asked))
        floor: Array = self._asked.size[:, None] * _OF_UNIT
        with np.errstate(over="ignore"):
            floor[:, DELTAS] /= scales
            for assets in GAMMA_ASSETS:
                floor[:, GAMMAS] /= scales[:, assets]
        return floor

    def missed(self, table: Array, bounds: Array) -> Mask:
        """Which entries of a table are not known well enough."""
        excess = bounds - _OF_ITSELF * np.abs(table)
        excess[..., VALUE] = excess[..., ERROR] = 0
        met = excess <= 0
        return ~(met if met.all() else excess <= self._floor)  # Most requests need no floor.

    def nearly_met(self, bounded: Array) -> Mask:
        """Which Greeks miss it, but so narrowly that finer levels could give them."""
        table, bounds = bounded[:, RESULTS], bounded[:, BOUNDS]
        if not (missed := self.missed(table, bounds)).any():
            return missed
        return missed & ~self.missed(table, bounds / _WITHIN_REACH)

    def known(self, bounded: Array) -> Array:
        """The table of results, with NaN for the Greeks that miss it."""
        table = bounded[:, RESULTS]
        return np.where(self.missed(table, bounded[:, BOUNDS]), np.nan, table)


def _least_scales(asked: Request) -> Array:
    """The size at which each price starts to matter, which is its scale if the spot is below it."""
    spot, least = asked.spots[:1], np.full(2, np.inf)
    size, tol = asked.size[[0, 0]], asked.tol[[0, 0]]
    for shape in dict.fromkeys(shape for leg in asked.legs for shape in leg.needs.shapes):
        if shape.exact:
            own = (
                _SCALE_IN_STAND_INS * shape.stand_ins(spot * (1 - np.eye(2)), size, tol).diagonal()
            )
        else:  # A function may have no value at zero.
            [start] = shape.stand_ins(spot, size, tol)
            raised = start * _DOUBLINGS[:, None, None] ** np.eye(2)  # (sample, direction, asset)
            lines = raised[:, None] * _OTHER_PRICE[:, None, None] ** (1 - np.eye(2))
            samples = shape.at(*np.moveaxis(lines, -1, 0), finite=False)
            same = np.isclose(samples[1:], samples[0], rtol=0, atol=_CHANGE * size[0]).all(axis=1)
            own = start * _DOUBLINGS[same.argmin(axis=0)]
        np.minimum(least, own, out=least, where=shape.assets)
    return np.where(least < np.inf, least, 1.0)


def of_limit(levels: Sequence[int], tables: Sequence[Array], powers: Powers) -> Array:
    """Bounds on the errors in the limit of the levels' tables."""
    return extrapolation.error_estimate(levels, [x[..., None] for x in tables], powers, _SAFETY)


def prefer_finest(
    limits: Array, bounds: Array, tables: Sequence[Array], one_sided: Mask, standard: Standard
) -> None:
    """Where the levels' Greeks are irregular, take those of the finest in place of their limit."""
    if not ((unsteady := standard.missed(limits, bounds)).any() or one_sided.any()):
        return
    *_, earlier, last, finest = tables
    own = np.maximum(_FROM_LAST * abs(finest - last), _FROM_EARLIER * abs(finest - earlier))
    better = one_sided[:, None] | (unsteady & (own < bounds))
    better[..., [VALUE, ERROR]] = False
    limits[better], bounds[better] = finest[better], own[better]


def widen_deltas(bounds: Array, cells: Array) -> None:
    """Widen the bounds on delta by what the error in gamma amounts to within a cell.

    All levels read the same mean slope at a kink that is sharper than their cells. Only their
    gammas, which grow without end, show that this slope is wrong.
    """
    across = _ACROSS_CELL * (bounds[..., GAMMA_MATRIX] * cells[:, None]).max(axis=-1)
    bounds[..., DELTAS] = np.maximum(bounds[..., DELTAS], across)


def allow_for_choices(tables: Array, bounds: Array, slopes: Array) -> None:
    """An error in the values moves the kink that a choice leaves, and delta with it.

    That matters if the date is so close that the kink is still sharp. `slopes` (spots, 2) are the
    contract's size over the prices.
    """
    shifts = tables[..., ERROR, None] / (_SLOPE_AT_CHOICE * slopes)
    moved = np.abs(tables[..., [GAMMA11, GAMMA22]]) * shifts
    bounds[..., DELTAS] = np.maximum(bounds[..., DELTAS], moved)


def widen_gammas(bounds: Array, cells: Array) -> None:
    """Widen the bounds on gamma, if the refinement has ended short of the tolerance.

    The levels may then converge too slowly to show their error, and what is left in the values
    spoils all three gammas alike.
    """
    cross, ratio = bounds[..., GAMMA12], cells[:, 1] / cells[:, 0]
    bounds[..., GAMMA11] = np.maximum(bounds[..., GAMMA11], cross * ratio)
    bounds[..., GAMMA22] = np.maximum(bounds[..., GAMMA22], cross / ratio)


def widen_theta(bounds: Array, missed: Mask, deviations: Array) -> None:
    """Theta comes from the equation, and so shares the error of a gamma that is `missed`.

    `deviations` (spots, 2) are the prices times their volatilities.
    """
    own = [GAMMA11, GAMMA22]
    shared = np.where(missed[..., own], bounds[..., own], 0) * deviations * deviations / 2
    bounds[..., THETA] = np.maximum(bounds[..., THETA], shared.sum(axis=-1))


def allow_for_rounding(
    tables: Array, bounds: Array, regime: Regime, centres: Array, cells: Array
) -> None:
    """Set to zero the Greeks that rounding alone would explain, and widen their bounds by as much.

    That matters on a very narrow axis, and for a price that is tiny beside the contract.
    """
    _kernels.estimates.drop_rounding(tables, bounds, centres, cells, NOISE)
    for asset, used in enumerate(regime.needs.assets):
        if not used:  # Every Greek in a price that does not matter is exactly 0.
            bounds[..., DELTAS][..., asset] = bounds[..., GAMMA_MATRIX[asset]] = 0
    if regime.gamma_from_kinks:
        # All its gamma comes from kinks. If no price feels one, there is none.
        bounds[..., GAMMAS][~tables[..., GAMMAS].any(axis=-1)] = 0


def move_to_spots(tables: Array, bounds: Array, way: Array, standard: Standard) -> None:
    """Take the Greeks this `way` (spots, 2), from the stand-ins for prices of zero to the spots.

    If delta changes much on the way, a kink runs through the spot.
    """
    if way.any():
        shifts, (first, second) = tables[..., GAMMA_MATRIX] * way[:, None], GAMMA_ASSETS
        tables[..., DELTAS] += shifts.sum(axis=-1)
        bounds[..., DELTAS] += np.abs(shifts).sum(axis=-1)
        kinked = standard.missed(tables, bounds)[..., DELTAS] & (way != 0)
        bounds[..., GAMMAS][kinked[..., first] | kinked[..., second]] = np.inf


class BoundedToday(Today):
    """`Today` for bounded tables.

    The choice to exercise is in doubt where the two values are within the error of each other. An
    American is worth its payoff wherever it is exercised, so it gives what its grid shows: the
    spots for which the values say nothing (`settled`), and those in doubt even so (`unsettled`).
    """

    def __init__(
        self, spots: Array, day: Day, ceiling: float, settled: Mask | bool, unsettled: Mask | bool
    ) -> None:
        super().__init__(spots, day, ceiling)
        self._settled, self._unsettled = settled, unsettled

    def cash(self, amount: float) -> Array:
        table = super().cash(amount)
        return np.vstack([table, np.zeros_like(table)])

    def amount(self, shape: Shape) -> Array:
        table = super().amount(shape)
        bounds = np.zeros_like(table)
        if (paid := table[VALUE] != 0).any():
            kinked = np.zeros(self._spots.shape, bool)
            kinked[paid] = _on_kink(shape, self._spots[paid])
            first, second = GAMMA_ASSETS
            bounds[DELTAS][kinked.T] = np.inf
            bounds[GAMMAS][(kinked[:, first] & kinked[:, second]).T] = np.inf
        return np.vstack([table, bounds])

    def maximum(self, held: Array, offered: Array) -> Array:
        table = super().maximum(held, offered)
        close = np.abs(held[VALUE] - offered[VALUE]) <= held[ERROR]
        doubt = (close & np.logical_not(self._settled)) | self._unsettled
        doubt &= (offered[VALUE] != 0) & (offered[VALUE] < self._ceiling)
        for choice in held, offered:
            apart = np.abs(choice[RESULTS] - table[RESULTS]) + choice[BOUNDS]
            np.maximum(table[BOUNDS], apart, out=table[BOUNDS], where=doubt)
        return table


def _on_kink(payoff: Shape, spots: Array) -> Mask:
    """For each spot and price, whether the payoff has two slopes there."""
    factors = 1 + _NUDGE * np.multiply.outer((-1, 0, 1), np.eye(2))  # (sample, direction, asset)
    lower, middle, upper = payoff.at(*np.moveaxis(factors[:, :, None] * spots, -1, 0))
    scale = np.abs(middle) + np.abs(upper - lower) / _NUDGE
    kinked: Mask = np.abs(lower + upper - 2 * middle) > _KINK * _NUDGE * scale
    return kinked.T
