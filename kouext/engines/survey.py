"""The engine that computes nothing, and collects what a timeline needs of a method."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from kouext.contracts.timeline import Period, Timeline, roll_back
from kouext.shapes import Shape

# A value is this if it depends on the prices, and else 0. Arithmetic keeps the two apart.
_VARIES = math.nan

# What some methods cannot do, in the words of their refusals.
EARLY_EXERCISE, ISSUER_CALLS = "early exercise", "an issuer's call"
LEVELS, CONTINUOUS = "barriers or notes", "continuous monitoring"
DIVIDENDS = "cash dividends"


@dataclass
class Needs:
    """What a timeline asks of a method. The PIDE chooses its regime from this."""

    shapes: list[Shape] = field(default_factory=list)  # These are all that it pays or observes.
    marches: list[Period] = field(default_factory=list)  # One for each field and period.
    # These are the times of the choices after today.
    choices: list[float] = field(default_factory=list)
    exercisable: Shape | None = None  # What may be taken at any time.
    # For each region, these are the times after today at which it is observed.
    observations: dict[Shape, list[float]] = field(default_factory=dict)
    survival: Shape | None = None  # The box inside continuous barriers.
    unmonitored: bool = False  # Whether any field is marched without those barriers.
    sources: bool = False  # Whether a march has a source term, for a rebate.
    features: set[str] = field(default_factory=set)
    assets: tuple[bool, bool] = (False, False)  # Which prices matter.

    @property
    def exact(self) -> bool:
        return all(shape.exact for shape in self.shapes)

    @property
    def abrupt(self) -> bool:
        """Whether it has a function that jumps, or that has a narrow bump."""
        return any(shape.features.abrupt for shape in self.shapes)

    @property
    def noise(self) -> float:
        """A bound on the worth of what is too rough in its functions for any quadrature."""
        return sum(shape.features.noise for shape in self.shapes)

    @property
    def one_march(self) -> bool:
        """Whether it is a payoff at maturity, and nothing else."""
        return len(self.marches) == 1 and not self.features

    @property
    def tolerance(self) -> float:
        """The default, as a share of the size: what is reached in milliseconds."""
        rough = self.features & {EARLY_EXERCISE, LEVELS} or any(x.is_region for x in self.shapes)
        return 1e-5 if rough else 1e-6

    @property
    def largest_payment(self) -> float:
        """A bound on the sum of all payments, if one is plain to see."""
        digital = len(self.shapes) == 1 and self.shapes[0].is_region
        return 1.0 if digital else math.inf


def survey(timeline: Timeline) -> Needs:
    engine = _Survey()
    roll_back(timeline, engine)
    return engine.needs


class _Survey:
    time = 0.0

    def __init__(self) -> None:
        self.needs = Needs()

    def cash(self, amount: float) -> float:
        return 0.0

    def amount(self, shape: Shape) -> float:
        if shape not in self.needs.shapes:
            self.needs.shapes.append(shape)
            first, second = self.needs.assets
            self.needs.assets = first or shape.assets[0], second or shape.assets[1]
        return _VARIES

    def maximum(self, held: float, offered: float) -> float:
        self.needs.features.add(EARLY_EXERCISE)
        if self.time:
            self.needs.choices.append(self.time)
        return _VARIES

    def minimum(self, held: float, offered: float) -> float:
        self.needs.features.add(ISSUER_CALLS)
        if self.time:
            self.needs.choices.append(self.time)
        return _VARIES

    def deferred(self, value: float, lag: float) -> float:
        return value

    def probe(self, label: Hashable, value: float) -> float:
        return value

    def accruing(self, value: float, rate: float) -> float:
        return value

    def where(self, region: Shape, inside: float, outside: float) -> float:
        if self.time:
            self.needs.observations.setdefault(region, []).append(self.time)
        return self.amount(region)

    def before_dividend(self, value: float, asset: int, places: tuple[int, ...]) -> float:
        self.needs.features.add(DIVIDENDS)
        return value

    def rollback(self, value: float, period: Period) -> float:
        if math.isnan(value):
            self.needs.marches.append(period)
            self.needs.unmonitored = True
        return value

    def rollback_exercisable(self, value: float, period: Period, payoff: Shape) -> float:
        self.needs.exercisable = payoff
        return self.rollback(_VARIES, period)

    def rollback_within(
        self, value: float, period: Period, survival: Shape, rebate: float
    ) -> float:
        self.needs.features.add(CONTINUOUS)
        self.needs.marches.append(period)
        self.needs.survival, self.needs.sources = survival, rebate != 0
        return self.amount(survival)
