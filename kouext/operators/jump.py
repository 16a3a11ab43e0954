"""The jump integral."""

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.dynamics import CompoundPoisson
from kouext.grid import Grid
from kouext.operators.base import Operator
from kouext.operators.compiled import Compiled
from kouext.operators.fields import Add, Field, KnockedOut


class Jump(Compiled):
    """``scale * (J1 ⊗ J2) + shift * I``, where Jk is the expectation after a jump of asset k."""

    _replayable = True

    def __init__(
        self,
        process: CompoundPoisson,
        grid: Grid,
        threads: int,
        *,
        tail: bool,
        curved: bool,
        shift: float,
        knocked_out: KnockedOut,
    ) -> None:
        super().__init__(grid.shape, threads)
        self._scale, self._shift, self._curved = process.intensity, shift, curved
        self._tables: tuple[Array, ...] = tuple(
            _kernels.tables.jump(s, law.p_up, law.eta_up, law.eta_down, tail, curved)
            if law
            else _kernels.tables.jump_identity(len(s))
            for law, s in zip(process.laws, (grid.s1, grid.s2), strict=True)
        )
        for table, nodes in zip(self._tables, knocked_out, strict=False):
            _kernels.tables.freeze_jump(table, list(nodes))

    def diagonal(self) -> Field:
        first, second = map(_kernels.tables.jump_diagonal, self._tables, self._field)
        return self._scale * np.kron(first, second) + self._shift

    def _kernel(self, x: Field, out: Field, add: Add) -> bool:
        (n1, n2), (first, second) = self._field, self._tables
        return _kernels.replay.call(
            _kernels.jump.apply,
            n1,
            n2,
            first,
            second,
            self._curved,
            self._scale,
            self._shift,
            x,
            out,
            add,
            self._threads,
        )

    def _real_multiple(self, c: float) -> Operator:
        return self._with(_scale=c * self._scale, _shift=c * self._shift)

    def _plus(self, other: Operator) -> Operator | None:
        if type(other) is Jump and self._tables is other._tables:
            return self._with(_scale=self._scale + other._scale, _shift=self._shift + other._shift)
        return None

    def _adjoint(self) -> Operator:
        pairs = zip(self._tables, self._field, strict=True)
        tables = (_kernels.tables.jump_transposed(table, n, self._curved) for table, n in pairs)
        return self._with(_tables=tuple(tables))
