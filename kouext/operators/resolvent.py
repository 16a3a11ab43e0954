"""The compiled resolvents: line solves, and BiCGSTAB preconditioned with them."""

import math
from typing import Any

import numpy as np

from kouext import _kernels
from kouext._checks import Array
from kouext.operators import fields, solvers
from kouext.operators.base import Operator
from kouext.operators.compiled import Compiled
from kouext.operators.fields import Add, Field

_LEAST_SQUARE, _MOST_SQUARE = 1e-200, 1e200  # Beyond these, squares would leave the doubles.


class LineSolves(Compiled):
    """``scale * (I - c1 A1)⁻¹ ⊗ (I - c2 A2)⁻¹``, from the tables of a stencil."""

    def __init__(
        self, field: tuple[int, int], bands: tuple[Array, ...], c: tuple[float, ...], threads: int
    ) -> None:
        super().__init__(field, threads)
        self._bands, self._c, self._scale = bands, c, 1.0
        self._factors = self._factor(0), self._factor(1)

    def _factor(self, axis: int) -> Array:
        factors = _kernels.tables.factor(self._bands[axis], self._field[axis], self._c[axis])
        if factors is None:
            raise solvers.singular(float(self._c[axis]))
        return factors

    def _refactoring(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """The kernel calls that bring the factors up to date, if c follows a step size."""
        axes = zip(self._bands, self._field, self._c, self._factors, strict=True)
        return [(_kernels.tables.refactor, (*axis, solvers.singular)) for axis in axes]

    def _kernel(self, x: Field, out: Field, add: Add, sums: Array | None = None) -> bool:
        (n1, n2), (first, second) = self._field, self._factors
        return _kernels.replay.call(
            _kernels.banded.apply,
            n1,
            n2,
            first,
            second,
            self._scale,
            sums,
            x,
            out,
            add,
            self._threads,
        )

    def _real_multiple(self, c: float) -> Operator:
        return self._with(_scale=c * self._scale)

    def _after(self, other: Operator) -> Operator | None:
        if not isinstance(other, LineSolves):
            return None
        # Solves along different axes commute, and take one pass together.
        for one, two in ((self, other), (other, self)):
            if not one._c[1] and not two._c[0]:
                return self._with(
                    _bands=(one._bands[0], two._bands[1]),
                    _c=(one._c[0], two._c[1]),
                    _factors=(one._factors[0], two._factors[1]),
                    _scale=one._scale * two._scale,
                )
        return None

    def _adjoint(self) -> Operator:
        bands = tuple(map(_kernels.tables.stencil_transposed, self._bands, self._field))
        return LineSolves(self._field, bands, self._c, self._threads)._real_multiple(self._scale)


class BiCGSTAB(Compiled):
    """``(I - c A)⁻¹`` by van der Vorst's iteration, preconditioned from the right."""

    def __init__(self, operator: Compiled, c: float, preconditioner: Operator) -> None:
        super().__init__(operator._field, operator._threads)
        self._operator, self._c, self._preconditioner = operator, c, preconditioner
        self._minus = -c * operator
        self._rtol = solvers.RTOL / 1000
        self._kept: list[Field] | None = None

    def _arrays(self) -> list[Field]:
        """The seven of `_iterate`, with 0 as the first guess."""
        arrays = fields.several(7, self._field)
        arrays[0].fill(0)
        return arrays

    def _for_march(self) -> Operator:
        # Schemes solve for increments, which are far smaller than the values that they change.
        return self._with(_kept=self._arrays(), _rtol=10 * solvers.RTOL)

    def _adjoint(self) -> Operator:
        return BiCGSTAB(self._operator.H, self._c, self._preconditioner.H)

    def _kernel(self, x: Field, out: Field, add: Add) -> bool:
        arrays = self._kept or self._arrays()
        solution, residual = arrays[:2]
        if not (
            isinstance(out, np.ndarray)
            and out.shape == self._field
            and not np.may_share_memory(x, out)
            and self._minus._kernel(solution, residual, ((1.0, solution), (-1.0, x)))
        ):
            return False
        rest = fields.terms(add, self._field)
        square, size = self._dots(x, x)[0], 1.0
        if not _LEAST_SQUARE < square < _MOST_SQUARE:
            size = float(np.abs(x).max())
            if not 0 < size < math.inf:  # Zero is its own solution, and a march reports a blow-up.
                fields.combine(out, ((1.0, x), *rest), self._threads)
                return True
            x = np.divide(x, size, order="C")
            square = self._dots(x, x)[0]
        left = self._dots(residual, residual)[0]
        if size != 1 or not left < square:  # The guess is worse than starting from 0.
            left = square
            solution.fill(0)
            np.negative(x, out=residual)
        self._iterate(arrays, left, self._rtol**2 * square)
        fields.combine(out, ((size, solution), *rest), self._threads)
        return True

    def _dots(self, a: Field, b: Field) -> tuple[float, float]:
        return _kernels.vectors.dots(a, b, self._threads)

    def _iterate(self, arrays: list[Field], square: float, goal: float) -> None:
        """Improve x until the `square` of r = (I - c A) x - b is at most `goal`."""
        x, r, shadow, p, v, y, t = arrays

        def combine(out: Field, *terms: fields.Term) -> None:
            fields.combine(out, terms, self._threads)

        def advance(direction: Field, image: Field) -> None:
            self._minus.apply(self._preconditioner.apply(direction, out=y), out=image, add=y)

        rho = 0.0
        for _ in range(solvers.MAX_ITERATIONS):
            if square <= goal:
                return
            if not square < math.inf:
                break
            if not rho:  # The start, or a new one after a breakdown.
                combine(shadow, (1.0, r))
                rho, direction = square, shadow
            advance(direction, v)
            alpha = rho / (self._dots(shadow, v)[0] or math.nan)
            combine(x, (1.0, x), (-alpha, y))
            combine(r, (1.0, r), (-alpha, v))
            if self._dots(r, r)[0] <= goal:
                return
            advance(r, t)
            along, norm = self._dots(r, t)
            omega = along / (norm or math.nan)
            combine(x, (1.0, x), (-omega, y))
            combine(r, (1.0, r), (-omega, t))
            old, (rho, square) = rho, self._dots(shadow, r)
            if not omega:
                rho = 0.0
            elif square > goal:
                beta = rho / old * alpha / omega
                combine(p, (1.0, r), (beta, direction), (-beta * omega, v))
                direction = p
        raise solvers.stalled(self._c)
