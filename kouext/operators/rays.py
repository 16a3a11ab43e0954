"""The jump integral along rays."""

from typing import Any, NamedTuple

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.dynamics import Rays
from kouext.grid import Grid, reach
from kouext.operators import fields
from kouext.operators.base import Operator
from kouext.operators.compiled import Compiled
from kouext.operators.fields import Add, Field, KnockedOut

_CLEAR_OF_POLE = 1e-9  # The sweep divides by 1 - a - b at the far corner, even if that is dropped.


class _Quadrant(NamedTuple):
    sides: tuple[int, ...]  # For each asset -1, 0 or 1: where the sweep comes from.
    tables: tuple[Array, ...]
    rays: Array  # Rows (intensity, |a|, |b|).


class RaySweeps(Compiled):
    """``scale * Σ intensity * J + shift * I``, where J is the expectation after a jump along a ray.

    Beyond the grid, values continue the last cell if `tail`, and are zero otherwise. Their part in
    s1 s2 is dropped there if a jump multiplies its mean by `most_growth` or more.
    """

    _replayable = True

    def __init__(
        self,
        rays: Rays,
        grid: Grid,
        *,
        tail: bool,
        shift: float,
        knocked_out: KnockedOut,
        most_growth: float,
    ) -> None:
        super().__init__(grid.shape, 1)
        intensities, a, b = rays.columns
        self._scale, self._shift, self._transposed = 1.0, shift, False
        self._corner = bool((a + b < 1 - 1 / most_growth).all())
        self._reach = tail * reach(grid.s1), tail * reach(grid.s2)
        b = np.where(np.abs(1 - a - b) < _CLEAR_OF_POLE, b + 2 * _CLEAR_OF_POLE, b)
        sides = [tuple(pair) for pair in np.sign([a, b]).T.astype(int).tolist()]
        rows = np.abs(np.column_stack([intensities, a, b]))
        self._quadrants: list[_Quadrant] = []
        for own in dict.fromkeys(sides):
            axes = zip((grid.s1, grid.s2), own, knocked_out or ((), ()), strict=True)
            tables = tuple(
                _kernels.tables.ray(s, side, tail, list(nodes)) for s, side, nodes in axes
            )
            self._quadrants.append(_Quadrant(own, tables, rows[[side == own for side in sides]]))

    def diagonal(self) -> Field:
        # The last two nodes of an axis feed its ghost, so their lines are probed node by node.
        total = np.full(self._field, self._shift)
        for _, tables, rays in self._quadrants:
            first, second = map(_kernels.tables.ray_steepness, tables, self._field)
            for intensity, a, b in rays:
                total += self._scale * intensity / (1 + a * first[:, None] + b * second)
        far, probe, out = np.ones(self._field, bool), np.zeros(self._field), np.empty(self._field)
        far[:-2, :-2] = False
        for node in zip(*np.nonzero(far), strict=True):
            probe[node] = 1
            total[node], probe[node] = self.apply(probe, out=out)[node], 0
        return total.reshape(-1)

    def _kernel(self, x: Field, out: Field, add: Add) -> bool:
        if not _kernels.replay.call(_kernels.vectors.suit, *self._field, x, out, add):
            return False
        rest: Any = add if type(add) is tuple else ((1.0, add),)
        fields.combine(out, ((self._shift, x), *rest) if self._shift else rest)
        for (first, second), tables, rays in self._quadrants:
            # A sweep starts where its jumps lead, so for jumps down it goes through rising indices.
            how = first < 0, second < 0, *self._reach, self._corner, self._transposed
            if not _kernels.replay.call(
                _kernels.rays.add, *tables, *how, rays, self._scale, x, out
            ):
                raise ValueError("the tables of this operator do not fit its grid")
        return True

    def _real_multiple(self, c: float) -> Operator:
        return self._with(_scale=c * self._scale, _shift=c * self._shift)

    def _adjoint(self) -> Operator:
        quadrants = [
            _Quadrant(
                (-sides[0], -sides[1]),
                tuple(map(_kernels.tables.ray_transposed, tables, sides)),
                rays,
            )
            for sides, tables, rays in self._quadrants
        ]
        return self._with(_quadrants=quadrants, _transposed=not self._transposed)
