"""Finite differences."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from kouext import _kernels
from kouext._checks import Array
from kouext.operators.base import Operator
from kouext.operators.compiled import Compiled, same
from kouext.operators.fields import Add, Field
from kouext.operators.resolvent import BiCGSTAB, LineSolves


class Stencil(Compiled):
    """``w0 (M1 ⊗ M2) + w1 (A1 ⊗ I) + w2 (I ⊗ A2)``, for tridiagonal Mk and Ak.

    Sums and multiples change only the three weights, and share the tables of the two axes.
    """

    def __init__(
        self,
        field: tuple[int, int],
        tables: tuple[Array, ...],
        weights: tuple[float, float, float],
        threads: int,
    ) -> None:
        super().__init__(field, threads)
        self._tables, self._weights, self._balanced = tables, weights, True

    def diagonal(self) -> Field:
        (n1, n2), (first, second), (w0, w1, w2) = self._field, self._tables, self._weights
        axes = w1 * first[1, :n1, None] + w2 * second[1, :n2]
        return (w0 * np.outer(first[4, :n1], second[4, :n2]) + axes).reshape(-1)

    def _kernel(
        self,
        x: Field,
        out: Field,
        add: Add,
        factors: Array | None = None,
        sums: Array | None = None,
    ) -> bool:
        (n1, n2), (first, second), (w0, w1, w2) = self._field, self._tables, self._weights
        return _kernels.stencil.apply(
            n1,
            n2,
            first,
            second,
            self._balanced,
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
        def factor(axis: int, row: int) -> Any:
            lower, main, upper = self._tables[axis][row : row + 3, : self._field[axis]]
            return sp.diags_array([lower[1:], main, upper[:-1]], offsets=[-1, 0, 1], format="csr")

        eye1, eye2 = map(sp.eye_array, self._field)
        pairs = (factor(0, 3), factor(1, 3)), (factor(0, 0), eye2), (eye1, factor(1, 0))
        parts = (
            w * sp.kron(*pair, "csr") for w, pair in zip(self._weights, pairs, strict=True) if w
        )
        return sum(parts, sp.csr_array(self.shape))

    def _resolvent(self, c: float, solver: str) -> Operator:
        w0, w1, w2 = self._weights
        if not w0 and not (w1 and w2):
            return self._line_solves(c)
        if solver == "bicgstab":
            # The line solves damp too much what is stiff along both axes. A shorter step in them
            # evens that out, and can save most of the iterations.
            pairs = zip((w1, w2), self._tables, self._field, strict=True)
            stiffness = min(np.median(np.abs(c * w * table[1, :n])) for w, table, n in pairs)
            return BiCGSTAB(self, c, self._line_solves(c / math.sqrt(1 + stiffness)))
        return super()._resolvent(c, solver)

    def _line_solves(self, c: float) -> LineSolves:
        weights = c * self._weights[1], c * self._weights[2]
        return LineSolves(self._field, self._tables, weights, self._threads)

    def _real_multiple(self, c: float) -> Operator:
        w0, w1, w2 = self._weights
        return self._with(_weights=(c * w0, c * w1, c * w2))

    def _plus(self, other: Operator) -> Operator | None:
        if isinstance(other, Stencil) and same(self._tables, other._tables):
            (a0, a1, a2), (b0, b1, b2) = self._weights, other._weights
            return self._with(_weights=(a0 + b0, a1 + b1, a2 + b2))
        return None

    def _adjoint(self) -> Operator:
        tables = tuple(map(_kernels.tables.stencil_transposed, self._tables, self._field))
        return self._with(_tables=tables, _balanced=not self._balanced)
