"""The questions that the planner and the refinement put to every regime, with default answers.

Each constant of a regime says where it comes from. One that is called empirical has no derivation,
and need not be the best. Its test is that the accuracy sweeps, benchmarks/accuracy.py and
benchmarks/contracts.py, meet their targets, so run them after changing it.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.engines.mesh import GridValue
from kouext.engines.survey import Needs
from kouext.pide.axis import Axis, Concentration, Extent
from kouext.pide.domain import Domain, Layout, Market
from kouext.pide.extrapolation import Powers, SafetyFactors
from kouext.pide.level import Level
from kouext.pide.plan import Plan
from kouext.pide.reading import Points, Reading
from kouext.schemes import MCS, MCS2
from kouext.shapes import Shape

# Coarser levels are too far from their limit to be extrapolated. The number is empirical.
_COARSEST = 32
# With this theta, the stability function of MCS vanishes for the finest ripples along an axis,
# where 1/3 only halves them. The scheme is stable only from about (1 + |rho|) / 6 on, to which an
# empirical margin is added.
_DAMPING_THETA, _THETA_MARGIN = 1 - math.sqrt(0.5), 0.15
# Nodes follow the price that is left after dividends down to this empirical share of the spot.
# Below it, the values are nearly linear.
_LEAST_LEFT = 0.25
# A leverage that was fitted to short expiries varies within a per cent of the spot. Nodes
# concentrate there over so many of its knots, but over at least a share of the axis's width. Their
# weight is 1, plus a share of the other points'. These were set on a fit to two index chains.
_KNOTS, _FINEST_DETAIL, _DETAIL_WEIGHT = 3, 1 / 30, 0.3


class Preview(NamedTuple):
    """What a coarse level has shown."""

    boundaries: list[Array]  # For each asset, the log prices at which choices change.
    steps: dict[float, float]  # For each date, the height of its steps, as a share of the size.


class Monitoring(NamedTuple):
    """How a contract's levels are observed, as far as the choice of rays must know."""

    regions: list[Shape]
    first: float  # The time of the first observation.
    spacing: float  # The time between two observations.
    # The height of the step on each date, as a share of the size, if it need not be taken as 1.
    steps: dict[float, float] | None = None

    def height(self, until: float) -> float:
        """That of the highest step until a time."""
        if self.steps is None:
            return 1.0
        return min(max((x for time, x in self.steps.items() if time <= until), default=0), 1)


@functools.lru_cache(maxsize=1)  # The levels of a refinement share it.
def _scheme(jumps: bool, theta: float) -> MCS | MCS2:
    """Without jumps in the steps, MCS is the same as MCS2 and needs no starter."""
    return MCS2(theta) if jumps else MCS(theta)


class Regime(ABC):
    """How one kind of timeline is discretised. An instance serves one plan.

    Attributes
    ----------
    fixed_within
        The axes stay fixed while the drift covers fewer standard deviations than this.
    grading
        The steps of a period end at these powers of k / n of it, counted from its end.
    least_steps, least_steps_between_dates
        The fewest steps until maturity and in one period, for every UNIT nodes of an axis.
    commutes
        Whether the generators of all times commute, if the model has no leverage. A march then
        needs only the means of the curves, and the adjoint only one product for it.
    sums_jumps
        Whether a period's jumps may be taken at once, by `jump_series.py`, and not step by step.
    powers
        The powers of h that the extrapolation cancels.
    sensitivity_stride
        Sensitivities are extrapolated from every level, or with 2 from every other.
    may_blow_up
        Whether the first level may be unstable. It is then left out.
    gamma_from_kinks
        Whether all its gamma comes from kinks of exact shapes, and none from a boundary.
    fineness, effort
        The level and the work that it typically needs, in multiples of a European's. They are rough
        guesses, which serve only to predict costs.
    """

    # The powers are those of central differences. The other numbers, here and in the subclasses,
    # are empirical.
    fixed_within = 0.0
    grading = 1.0
    least_steps, least_steps_between_dates = 0, 1
    commutes, sums_jumps = True, False
    powers: Powers = (2, 4)
    sensitivity_stride = 1
    may_blow_up = False
    fineness, effort = 1, 1
    preview: Preview | None = None

    def __init__(self, needs: Needs) -> None:
        self.needs, self.gamma_from_kinks = needs, needs.exact

    # Where the nodes lie.

    def centres(self, spots: Array, market_widths: Sequence[float]) -> Array:
        """For each spot, the prices at which nodes should concentrate for its sake."""
        return spots

    def lay_out(self, market: Market, spots: Array, size: float, tol: float) -> Layout:
        """The axes for these positive spots."""
        domain = Domain(self.needs, market, spots, self.centres(spots, market.widths), size, tol)
        drift = domain.grid_drift(0, self.fixed_within), domain.grid_drift(1, self.fixed_within)
        extents, truncation = domain.extents(drift)
        return Layout(
            [self.axis(market, k, extents[k], drift[k]) for k in (0, 1)], drift, truncation
        )

    def axis(
        self, market: Market, k: int, extent: Extent, drift: float, through: float | None = None
    ) -> Axis:
        """The axis of asset k, which moves with this drift, and has a node at `through`."""
        if not self.needs.assets[k]:
            return Axis.unused(extent)
        return Axis.reaching(extent, self.concentrations(market, k, extent, drift), through)

    def concentrations(
        self, market: Market, k: int, extent: Extent, drift: float
    ) -> list[Concentration]:
        """Where the nodes of asset k concentrate, besides the centre of their extent."""
        found = [] if drift else self.features(market, k, extent)
        # Those around the spot may not serve the price that is left after the dividends.
        left = max(1 - market.dividends[k] / extent.centre, _LEAST_LEFT)
        if -math.log(left) >= extent.width:
            found.append(Concentration(left * extent.centre, min(extent.width / left, 1.0)))
        if (detail := _KNOTS * market.details[k]) < extent.width / 2:
            weight = 1 + _DETAIL_WEIGHT * sum(point.weight for point in found)
            width = max(detail, _FINEST_DETAIL * extent.width)
            found.append(Concentration(extent.centre, width, weight, extent.width))
        return found

    def features(self, market: Market, k: int, extent: Extent) -> list[Concentration]:
        """The concentration points that the contract's own terms ask for on a fixed axis."""
        return []

    def wants_preview(self, plan: Plan) -> bool:
        """Whether a coarse level of this first plan should set `preview`, for a second plan."""
        return False

    def coarsest_level(self, expected_jumps: float) -> int:
        return _COARSEST

    # How time is stepped.

    def commutes_in(self, market: Market) -> bool:
        return self.commutes and not market.local

    def sums_jumps_in(self, market: Market) -> bool:
        return self.sums_jumps and self.commutes_in(market)

    def elapsed(self, period: Period, shares: Array) -> Array:
        """The share of a period that has been marched after these shares of its steps."""
        return shares**self.grading

    def level(self, plan: Plan, level: int) -> Level:
        """A mesh, with the scheme that runs on it."""
        theta = (1 + _THETA_MARGIN + plan.market.strongest * all(self.needs.assets)) / 6
        jumps = any(own.dynamics.intensity and not own.series for own in plan.pieces.values())
        return Level(plan, level, _scheme(jumps, min(max(theta, _DAMPING_THETA), 1 / 3)))

    def filter_span(self, market: Market, spots: Array) -> float:
        """The c of the filter that clears today's values of ripples on the level UNIT, or 0."""
        return 0.0

    def step_cost(self, moving: bool) -> float:
        """What a step costs beyond its operators, in the unit of `cost.py`."""
        return 0.0

    # How the results are read and trusted.

    def reading(self, level: Level, values: Sequence[GridValue], points: Points) -> Reading:
        return Reading(level, values, points)

    @abstractmethod
    def safety_factors(self, plan: Plan) -> SafetyFactors: ...

    def first_kink(self, maturity: float) -> float:
        """The earliest time at which the values have a kink that the rays must resolve."""
        return maturity

    def monitoring(self, maturity: float) -> Monitoring | None:
        return None
