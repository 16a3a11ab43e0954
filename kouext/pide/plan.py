"""All that the levels of one refinement have in common."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics
from kouext.engines.program import Program
from kouext.engines.survey import Needs
from kouext.lowering import LevyQuadrature, dynamics_of
from kouext.model import KouModel
from kouext.pide.axis import UNIT
from kouext.pide.domain import Layout, Market
from kouext.pide.jump_series import DIGITS, Series


class Piece(NamedTuple):
    """A period in which the operators are constant."""

    dynamics: Dynamics
    steps: float  # It has this many steps for every UNIT nodes of an axis.
    series: Series | None  # Without a series, the steps take the jumps.
    period: Period  # It is a part of this time between two events,
    first: float  # and has the steps from this share of that period's,
    last: float  # up to this one, counted from the period's end.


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
    elapsed: Callable[[Period, Array], Array] | None  # As in `Regime`, unless the steps are equal.
    commutes: bool  # Whether the generators of all times commute.
    filter_span: float  # As in `Regime`.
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

    @cached_property
    def alike(self) -> dict[Period, Period]:
        """For each piece, the first one with the same operators and steps."""
        firsts: dict[tuple[object, ...], Period] = {}
        found = {}
        for piece, own in self.pieces.items():
            length = piece if self.elapsed else round(piece.end - piece.start, DIGITS)
            found[piece] = firsts.setdefault((own.dynamics, own.steps, own.series, length), piece)
        return found

    @cached_property
    def most_pieces(self) -> int:
        """The largest number of pieces in one period."""
        return max(Counter(own.period for own in self.pieces.values()).values(), default=0)

    def step_sizes(self, piece: Period, level: int) -> list[float]:
        """The sizes of a piece's steps, from its end to its start."""
        _, steps, _, period, first, last = self.pieces[piece]
        # The adjoint samples the values between steps, so there are at least two.
        count, time = max(math.ceil(steps * level / UNIT), 2), piece.end - piece.start
        if not self.elapsed:
            return [time / count] * count
        ends = self.elapsed(period, first + (last - first) / count * np.arange(count + 1))
        sizes: list[float] = ((ends[1:] - ends[:-1]) * (time / (ends[-1] - ends[0]))).tolist()
        return sizes

    def to_prices(self, time: float) -> tuple[float, float]:
        """The factors that turn the nodes of each axis into the prices at a time."""
        (first, second), left = self.layout.grid_drift, self.market.maturity - time
        return math.exp(-first * left), math.exp(-second * left)
