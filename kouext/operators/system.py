"""The semi-discrete equation v' = (mixed + axis1 + axis2 + jump) v."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from kouext import _checks as check
from kouext.dynamics import Dynamics
from kouext.grid import Grid, reach
from kouext.lowering import check_constant, dynamics_of, fixed_quadrature
from kouext.model import KouModel
from kouext.operators.assembly import assemble
from kouext.operators.base import Operator, Wrapped
from kouext.operators.differential import Stencil
from kouext.operators.fields import Field, KnockedOut, largest
from kouext.operators.resolvent import LineSolves

_CEILING_MARGIN = 10  # A stable scheme may overshoot the bound of the exact solution.
_MOST_LOG = 700  # Its exponential is finite.


@dataclass(frozen=True, init=False, eq=False)
class System:
    """The four parts of a splitting, and their sums.

    Each may be an array, a sparse matrix or a `LinearOperator`, and is kept as an `Operator`.

    Attributes
    ----------
    mixed
        The mixed derivative.
    axis1, axis2
        The derivatives in one price, each with half of the reaction term.
    jump
        The jump integral.
    diffusion
        ``mixed + axis1 + axis2``.
    """

    mixed: Operator
    axis1: Operator
    axis2: Operator
    jump: Operator
    diffusion: Operator

    def __init__(self, mixed: Any, axis1: Any, axis2: Any, jump: Any) -> None:
        given = {"mixed": mixed, "axis1": axis1, "axis2": axis2, "jump": jump}
        parts = {name: _as_operator(name, part) for name, part in given.items()}
        fields = {part._field for part in parts.values()} - {None}
        if len(fields) > 1 or len({part.shape for part in parts.values()}) > 1:
            shapes = ", ".join(f"{name} {p._field or p.shape}" for name, p in parts.items())
            raise ValueError(f"the operators must have one size and grid, got {shapes}")
        diffusion = parts["axis1"] + parts["axis2"] + parts["mixed"]
        vars(self).update(parts, diffusion=diffusion)

    @cached_property
    def full(self) -> Operator:
        """``diffusion + jump``."""
        result: Operator = self.diffusion + self.jump
        return result

    def _ceiling(self, v: Field, time: float) -> float:
        """A size that only an unstable march from `v` passes."""
        return math.inf


def of_stencils(mixed: Stencil, axis1: Stencil, axis2: Stencil, jump: Operator) -> System:
    """The system of what `assemble` gives. Those parts fit together, and need no checks."""
    system, diffusion = object.__new__(System), axis1._with(_weights=(mixed._weights[0], 1.0, 1.0))
    vars(system).update(mixed=mixed, axis1=axis1, axis2=axis2, jump=jump, diffusion=diffusion)
    return system


def replayable(system: System) -> bool:
    """Whether kernels alone give the products with its parts and the solves along its axes."""
    return system.mixed._replayable and system.jump._replayable and _has_lines(system)


def line_solves(system: System, c: float) -> LineSolves | None:
    """``(I - c axis2)⁻¹ (I - c axis1)⁻¹`` at one go, if the two are finite differences."""
    if not _has_lines(system):
        return None
    first: Any = system.axis1
    second: Any = system.axis2
    weights = c * first._weights[1], c * second._weights[2]
    return LineSolves(first._field, first._tables, weights, first._threads)


def _has_lines(system: System) -> bool:
    first, second = system.axis1, system.axis2
    return type(first) is Stencil and type(second) is Stencil and first._is_axis_before(second)


def _as_operator(name: str, value: Any) -> Operator:
    if isinstance(value, Operator):
        return value
    try:
        if not isinstance(value, LinearOperator):
            value = sp.csr_array(value) if sp.issparse(value) else np.asarray(value)
            if value.dtype.kind not in "fiubc":
                raise TypeError(f"{name} must be an array, a sparse matrix or a LinearOperator")
            # A copy in doubles, since sums in the matrix's own type could overflow or lose digits.
            value = value.astype(complex if value.dtype.kind == "c" else float)
            if not np.isfinite(value.data if sp.issparse(value) else value).all():
                raise ValueError("every entry must be finite")
        return Wrapped(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


class _Discretized(System):
    _grid: Grid
    _model: KouModel  # Only in pickles of version 1, which lack `_dynamics`.

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self._model, 0, 1)

    @cached_property
    def _growth_of_product(self) -> float:
        rows = self._dynamics.leverage
        dynamics = self._dynamics.frozen([row.highest(0, math.inf) if row else 1.0 for row in rows])
        return dynamics.real_exponent(np.ones(1), np.ones(1)).item() - dynamics.rate

    def _ceiling(self, v: Field, time: float) -> float:
        # Continued linearly, v lies below a + b s1 + c s2 + d s1 s2, whose growth rates are known.
        dynamics, reach1, reach2 = self._dynamics, reach(self._grid.s1), reach(self._grid.s2)
        slope1, slope2 = reach1 * (v[-1] - v[-2]), reach2 * (v[:, -1] - v[:, -2])
        (q1, q2), rate = dynamics.yields, dynamics.rate
        parts = (
            (largest(v), -rate),
            (largest(slope1), -q1),
            (largest(slope2), -q2),
            (reach2 * abs(slope1[-1] - slope1[-2]), self._growth_of_product),
        )
        grown = (size * math.exp(min(max(g * time, 0), _MOST_LOG)) for size, g in parts)
        return _CEILING_MARGIN * sum(grown)


def discretize(
    model: KouModel, grid: Grid, *, tail: str = "linear", threads: int | None = None
) -> System:
    """The operators of the pricing equation on a grid, split as in the paper.

    Parameters
    ----------
    tail
        What a jump past the last node finds: the last cell continued (``"linear"``), or nothing
        (``"zero"``). The second gives the paper's matrices, but is wrong for a payoff that grows.
    threads
        For the kernels. None uses the cores at hand if the grid is large enough to gain.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> system = discretize(model, Grid.around_strike(20, strike=100, s_max=2000))
    >>> np.allclose(system.full @ np.ones(21 * 21), -0.05)
    True
    """
    check_constant(check.instance("model", model, KouModel))
    check.instance("grid", grid, Grid)
    dynamics = dynamics_of(model, 0, 1, fixed_quadrature(model))
    system = paper_system(dynamics, grid, linear_tail(tail), threads)
    for part in system.mixed, system.axis1, system.axis2, system.jump:
        vars(part).update(_grid=grid)  # So that it tells of its nodes in a user's system too.
    return system


def on_other_nodes(system: System, grid: Grid) -> bool:
    """Whether `discretize` made it, or one of its parts, for another grid."""
    made = system, system.mixed, system.axis1, system.axis2, system.jump
    return any(getattr(each, "_grid", grid) != grid for each in made)


def linear_tail(tail: Any) -> bool:
    return check.choice("tail", tail, ("linear", "zero")) == "linear"


def paper_system(
    dynamics: Dynamics, grid: Grid, tail: bool, threads: int | None, knocked_out: KnockedOut = ()
) -> System:
    """What `discretize` gives, for constant dynamics."""
    reaction = -dynamics.rate - dynamics.intensity
    parts = assemble(
        dynamics, grid, dynamics.drifts, reaction, threads, tail=tail, knocked_out=knocked_out
    )
    system = _Discretized(*parts)
    vars(system).update(_dynamics=dynamics, _grid=grid)
    return system
