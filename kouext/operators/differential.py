"""Finite differences."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kouext import _kernels
from kouext._checks import Array
from kouext.operators.base import Operator, total
from kouext.operators.compiled import Compiled
from kouext.operators.fields import Add, Field
from kouext.operators.resolvent import BiCGSTAB, LineSolves


class _Tridiagonal(NamedTuple):
    """The entries of each row of a matrix, left of, on and right of the diagonal."""

    lower: Array
    main: Array
    upper: Array

    def sparse(self) -> Any:
        diagonals = [self.lower[1:], self.main, self.upper[:-1]]
        return sp.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")


class Stencil(Compiled):
    """``w0 (M1 ⊗ M2) + w1 (A1 ⊗ I) + w2 (I ⊗ A2)``, for tridiagonal Mk and Ak.

    Sums and multiples change only the three weights, and share the tables of the two axes. If it
    has a `lean` of 1 or -1, each Mk is a forward plus a backward difference. Their product then
    keeps only the two terms that reach along that diagonal, so the mixed term has seven points.
    """

    _replayable, _lean = True, 0

    def __init__(
        self,
        field: tuple[int, int],
        tables: tuple[Array, ...],
        weights: tuple[float, float, float],
        threads: int,
        lean: int = 0,
    ) -> None:
        super().__init__(field, threads)
        self._lean = lean
        self._tables, self._weights, self._balanced = tables, weights, True

    def _matrices(self, axis: int) -> tuple[_Tridiagonal, _Tridiagonal]:
        """A and M of one axis."""
        a, m = _kernels.tables.stencil_diagonals(self._tables[axis], self._field[axis])
        return _Tridiagonal(*a), _Tridiagonal(*m)

    def _without_lean(self) -> Operator:
        """The same as a sum of nine-point stencils, for all but the product itself."""
        (first, second), (w0, _, _), lean = self._tables, self._weights, self._lean
        parts = []
        for side, weights in ((1, self._weights), (-1, (w0, 0.0, 0.0)))[: 1 + bool(w0)]:
            tables = map(_kernels.tables.one_side, (first, second), (side, side * lean))
            parts.append(Stencil(self._field, tuple(tables), weights, self._threads))
        return total(parts)

    def diagonal(self) -> Field:
        if self._lean:
            return self._without_lean().diagonal()
        (a1, m1), (a2, m2), (w0, w1, w2) = self._matrices(0), self._matrices(1), self._weights
        diagonal: Field = (w0 * m1.main)[:, None] * m2.main
        diagonal += (w1 * a1.main)[:, None]
        diagonal += w2 * a2.main
        return diagonal.reshape(-1)

    def _kernel(
        self,
        x: Field,
        out: Field,
        add: Add,
        factors: Array | None = None,
        sums: Array | None = None,
    ) -> bool:
        (n1, n2), (first, second), (w0, w1, w2) = self._field, self._tables, self._weights
        return _kernels.replay.call(
            _kernels.stencil.apply,
            n1,
            n2,
            first,
            second,
            self._balanced,
            self._lean,
            w0,
            w1,
            w2,
            factors,
            sums,
            x,
            out,
            add,
            self._threads,
        )

    def _matrix(self) -> Any:
        if self._lean:
            return self._without_lean()._matrix()
        (a1, m1), (a2, m2) = self._matrices(0), self._matrices(1)
        eye1, eye2 = map(sp.eye_array, self._field)
        pairs = (m1.sparse(), m2.sparse()), (a1.sparse(), eye2), (eye1, a2.sparse())
        parts = (
            w * sp.kron(*pair, "csr") for w, pair in zip(self._weights, pairs, strict=True) if w
        )
        return sum(parts, sp.csr_array(self.shape))

    def _is_axis_before(self, other: "Stencil") -> bool:
        """Whether this acts along the first axis alone, and `other` along the second."""
        (a0, _, a2), (b0, b1, _) = self._weights, other._weights
        return not (a0 or a2 or b0 or b1) and self._has_tables_of(other)

    def _has_tables_of(self, other: "Stencil") -> bool:
        """The adjoints of a system's parts have equal tables, though each made its own."""
        mine, theirs = self._tables, other._tables
        return mine is theirs or (
            self._lean == other._lean and all(map(np.array_equal, mine, theirs))
        )

    def _resolvent(self, c: float, solver: str) -> Operator:
        w0, w1, w2 = self._weights
        if not w0 and not (w1 and w2):
            return self._line_solves(c)
        if solver == "bicgstab":
            # The line solves damp too much what is stiff along both axes. A shorter step in them
            # evens that out, and can save most of the iterations.
            (a1, _), (a2, _) = self._matrices(0), self._matrices(1)
            stiffness = min(np.median(np.abs(c * w * a.main)) for w, a in ((w1, a1), (w2, a2)))
            return BiCGSTAB(self, c, self._line_solves(c / math.sqrt(1 + stiffness)))
        return super()._resolvent(c, solver)

    def _line_solves(self, c: float) -> LineSolves:
        _, w1, w2 = self._weights
        return LineSolves(self._field, self._tables, (c * w1, c * w2), self._threads)

    def _real_multiple(self, c: float) -> Operator:
        w0, w1, w2 = self._weights
        return self._with(_weights=(c * w0, c * w1, c * w2))

    def _plus(self, other: Operator) -> Operator | None:
        if type(other) is Stencil and self._has_tables_of(other):
            (a0, a1, a2), (b0, b1, b2) = self._weights, other._weights
            return self._with(_weights=(a0 + b0, a1 + b1, a2 + b2))
        return None

    def _adjoint(self) -> Operator:
        if self._lean:
            return self._without_lean()._adjoint()
        tables = tuple(map(_kernels.tables.stencil_transposed, self._tables, self._field))
        return self._with(_tables=tables, _balanced=not self._balanced)
