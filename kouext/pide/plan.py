"""All that the levels of one refinement have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines.program import Program
from kouext.engines.survey import Needs
from kouext.lowering import LevyQuadrature, dynamics_of
from kouext.model import KouModel
from kouext.pide.axis import UNIT
from kouext.pide.domain import Layout, Market


class Piece(NamedTuple):
    """A period in which the operators are constant."""

    dynamics: Dynamics
    steps: int  # It has this many steps for every UNIT nodes of an axis.
    jumps: int  # Its series counts this many jumps. With 0, the steps take the jumps instead.


@dataclass(frozen=True, eq=False)
class Plan:
    """A family of grids and time steps. Level n has n nodes an axis, and steps in proportion."""

    model: KouModel
    needs: Needs
    market: Market
    levy_quadrature: LevyQuadrature
    layout: Layout
    program: Program
    pieces: dict[Period, Piece]
    graded: Callable[[Period, int], list[float]]  # It gives the sizes of so many steps in a period.
    first_level: int
    # With 1 or -1, the mixed derivative has seven points, which lean along that diagonal.
    diagonal: int
    size: float  # This is the contract's size, of which default tolerances are shares.
    averaging_tol: float  # The relative tolerance of the quadrature that averages a function.
    fixed_error: float  # The part of the error that is the same on every level.
    threads: int | None

    @cached_property
    def today(self) -> Dynamics:
        """The dynamics just after today, which give theta."""
        return dynamics_of(self.model, 0, 0, self.levy_quadrature)

    def step_sizes(self, period: Period, level: int) -> list[float]:
        return self.graded(period, self.pieces[period].steps * level // UNIT)

    def to_prices(self, time: float) -> tuple[float, float]:
        """The factors that turn the nodes of each axis into the prices at a time."""
        (first, second), left = self.layout.grid_drift, self.market.maturity - time
        return math.exp(-first * left), math.exp(-second * left)
