"""A timeline as a flat list of operations on numbered fields.

Operation k makes field k from earlier fields. A program knows no grid, so every level of a
refinement runs the same one, and the adjoint runs it backwards.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from kouext.contracts.timeline import Period
from kouext.engines.layers import Layers
from kouext.shapes import Shape

# An amount times two fields, given by their numbers. None stands for a field that is 1 everywhere.
Term = tuple[float, int | None, int | None]


@dataclass(slots=True)
class Sample:
    """A shape at the prices of a time: its local averages, or else its values on the nodes."""

    shape: Shape
    time: float
    averaged: bool


@dataclass(slots=True)
class Blend:
    """A sum of terms. `probes` are further terms, whose worth the adjoint reports by label."""

    terms: tuple[Term, ...]
    probes: list[tuple[Hashable, Term]]


@dataclass(slots=True)
class Maximum:
    """The better of holding on and taking what is offered at a time.

    If the offer is one shape and nothing else, that is given too, as `payoff`.
    """

    held: int
    offered: int
    payoff: Shape | None
    time: float


@dataclass(slots=True)
class Shift:
    """A field at the prices that are left when an asset has paid a dividend at a time.

    With infinite cash, that price is 0. A field that counts only inside the region of a continuous
    barrier names it as `survival`, since it has a kink at the barrier.
    """

    field: int
    asset: int
    cash: float
    time: float
    survival: Shape | None


@dataclass(slots=True)
class Slope:
    """The derivative of a field in the price of an asset at a time."""

    field: int
    asset: int
    time: float


@dataclass(slots=True)
class Rollback:
    """A march of a field from the end of a period to its start.

    `pieces` divide the period, and the latest comes first. Each has constant operators.
    """

    field: int
    pieces: tuple[Period, ...]


@dataclass(slots=True)
class RollbackWithin(Rollback):
    """The same for a contract that ends with a rebate when the prices leave a box."""

    survival: Shape
    rebate: float


@dataclass(slots=True)
class RollbackExercisable(Rollback):
    """The same for a contract whose holder may take a payoff at any time."""

    payoff: Shape


Operation = Sample | Blend | Maximum | Shift | Slope | Rollback


@dataclass(frozen=True, eq=False)
class Program:
    operations: list[Operation]
    expired: list[list[int]]  # For each operation, the fields that no later one reads.
    outputs: Sequence[Layers]  # The values that are asked for. They hold fields, and no shapes.

    @cached_property
    def pieces(self) -> list[Period]:
        """The periods of all marches, once for each field."""
        return [piece for op in self.operations if isinstance(op, Rollback) for piece in op.pieces]
