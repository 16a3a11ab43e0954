"""From dynamics and a grid to the operators of the pricing equation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kouext import _kernels
from kouext.dynamics import CompoundPoisson, Dynamics, Rays, Source
from kouext.grid import Grid
from kouext.operators.base import Operator, Zero, total
from kouext.operators.differential import Stencil
from kouext.operators.fields import KnockedOut
from kouext.operators.jump import Jump
from kouext.operators.rays import RaySweeps

_MOST_CORNER_GROWTH = 2  # A ridge into the far corner has a part in s1 s2, which must not grow.


def assemble(
    dynamics: Dynamics,
    grid: Grid,
    drift: Sequence[float],
    reaction: float,
    threads: int | None,
    *,
    tail: bool = True,
    precise: bool = False,
    diagonal: int = 0,
    knocked_out: KnockedOut = (),
) -> tuple[Stencil, Stencil, Stencil, Operator]:
    """The four parts of a `System`, which are the `stencils` and the `integral`.

    With `precise`, the jump term is the sum of λ(J - I) and interpolates with the curvature.
    A field that is 0 on the `knocked_out` lines stays so.
    """
    threads = _kernels.choose_threads(threads, math.prod(grid.shape))
    shared: dict[str, Any] = {"precise": precise, "knocked_out": knocked_out}
    return (
        *stencils(dynamics, grid, drift, reaction, threads, diagonal=diagonal, **shared),
        integral(dynamics.sources, grid, threads, tail=tail, **shared),
    )


def stencils(
    dynamics: Dynamics,
    grid: Grid,
    drift: Sequence[float],
    reaction: float,
    threads: int,
    *,
    precise: bool = False,
    diagonal: int = 0,
    knocked_out: KnockedOut = (),
) -> tuple[Stencil, Stencil, Stencil]:
    """The mixed derivative, and the derivatives along each axis.

    With `precise`, the mixed derivative is 0 at the first and last positive nodes. There it is
    one-sided and not held in check by diffusion, so under a strong correlation fine grids would
    blow up in a corner. With `diagonal` 1 or -1, it has seven points, which lean along that
    diagonal. It is then 0 at those nodes too.
    """
    shape, sigma = grid.shape, dynamics.sigma
    tables = []
    for k, (s, row) in enumerate(zip((grid.s1, grid.s2), dynamics.leverage, strict=True)):
        terms, leverage = (sigma[k] ** 2 / 2, drift[k], reaction / 2), row(s) if row else None
        tables += [_kernels.tables.stencil(s, *terms, bool(diagonal), leverage)]
        if precise or diagonal:
            _kernels.tables.unmix_ends(tables[k], len(s))
        if knocked_out:
            _kernels.tables.freeze_stencil(tables[k], list(knocked_out[k]))
    # Seven points take the mean of two products of one-sided differences.
    covariance = dynamics.rho * sigma[0] * sigma[1] / (2 if diagonal else 1)
    axis1 = Stencil(shape, tuple(tables), (0.0, 1.0, 0.0), threads, diagonal)
    axis2 = axis1._with(_weights=(0.0, 0.0, 1.0))
    mixed = axis1._with(_weights=(covariance, 0.0, 0.0))
    return mixed, axis1, axis2


def integral(
    sources: Sequence[Source],
    grid: Grid,
    threads: int,
    *,
    tail: bool = True,
    precise: bool = False,
    centred: bool = True,
    knocked_out: KnockedOut = (),
) -> Operator:
    """The jump term of `assemble`. Unless it is `centred`, even a precise one is the sum of λJ."""
    parts: list[Operator] = []
    for source in sources:
        options: dict[str, Any] = {
            "tail": tail,
            "shift": -(precise and centred) * source.intensity,
            "knocked_out": knocked_out,
        }
        if isinstance(source, CompoundPoisson):
            parts.append(Jump(source, grid, threads, curved=precise, **options))
        elif isinstance(source, Rays):
            growth = _MOST_CORNER_GROWTH if precise else math.inf
            parts.append(RaySweeps(source, grid, most_growth=growth, **options))
        else:
            raise NotImplementedError(f"there is no operator for {source!r}")
    if not parts:
        return Zero(math.prod(grid.shape), np.float64, grid.shape, threads)
    return parts[0] if len(parts) == 1 else total(parts)
