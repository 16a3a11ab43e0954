"""The inverse of I - c A by SciPy's solvers."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, spilu, splu

from kouext.errors import ConvergenceError
from kouext.operators.fields import Field

NAMES = ("bicgstab", "ilu", "direct")
RTOL = 1e-10
MAX_ITERATIONS = 2000
_RESTARTS = 5  # The iteration restarts at most this often after a breakdown.
_GMRES_LENGTH, _GMRES_CYCLES = 100, 50  # The vectors that it keeps, and how often it starts anew.


def singular(c: float) -> ConvergenceError:
    return ConvergenceError(
        f"I - c A has a zero pivot for c = {c:g}; take a smaller c, that is, more time steps, "
        "or merge any nodes that nearly coincide"
    )


def stalled(c: float) -> ConvergenceError:
    return ConvergenceError(
        f"the iteration for I - c A did not converge for c = {c:g}; take more time steps, or use "
        "solver='direct' on a matrix"
    )


def inverse(operator: LinearOperator, matrix: Any, c: float, solver: str) -> LinearOperator:
    """`matrix` is that of `operator`, or None if it has none."""
    return _Matrixless(operator, c) if matrix is None else _Factored(matrix, c, solver == "ilu")


class _Inverse(LinearOperator):
    def _solve(self, b: Field, adjoint: bool) -> Field:
        raise NotImplementedError

    def _matvec(self, b: Field, adjoint: bool = False) -> Field:
        b = b.reshape(-1)
        if b.dtype.kind == "c" and self.dtype.kind != "c":
            return self._matvec(b.real, adjoint) + 1j * self._matvec(b.imag, adjoint)
        return self._solve(b.astype(self.dtype), adjoint)

    def _rmatvec(self, b: Field) -> Field:
        return self._matvec(b, adjoint=True)


def _iterate(method: Any, shifted: Any, b: Field, c: float, **options: Any) -> Field:
    size = np.abs(b).max()
    if not 0 < size < np.inf:  # Zero is its own solution, and a march reports a blow-up itself.
        return b
    # SciPy's tests for a breakdown are absolute, so a tiny right-hand side must be scaled.
    x, info = method(shifted, b / size, **options)
    for _ in range(_RESTARTS):
        if info < 0:  # A breakdown, which a sparse right-hand side makes likely.
            x, info = method(shifted, b / size, x, **options)
    if info or not np.isfinite(x).all():
        raise stalled(c)
    return size * x


class _Matrixless(_Inverse):
    def __init__(self, operator: LinearOperator, c: float) -> None:
        super().__init__(operator.dtype, operator.shape)
        self._operator, self._c = operator, c

    def _solve(self, b: Field, adjoint: bool) -> Field:
        times = (self._operator.H if adjoint else self._operator).matvec
        shifted = LinearOperator(self.shape, lambda x: x - self._c * times(x), dtype=self.dtype)
        limits = {"restart": min(len(b), _GMRES_LENGTH), "maxiter": _GMRES_CYCLES}
        return _iterate(gmres, shifted, b, self._c, rtol=RTOL / 100, **limits)


class _Factored(_Inverse):
    def __init__(self, matrix: Any, c: float, incomplete: bool) -> None:
        super().__init__(np.promote_types(matrix.dtype, np.float64), matrix.shape)
        self._made_from = matrix, c, incomplete
        self._c, self._incomplete = c, incomplete
        self._shifted = sp.eye_array(self.shape[0]) - c * matrix.astype(self.dtype)
        try:
            if incomplete or sp.issparse(matrix):
                self._shifted = sp.csc_array(self._shifted)
                self._lu = (spilu if incomplete else splu)(
                    self._shifted, permc_spec="MMD_AT_PLUS_A"
                )
            else:
                with warnings.catch_warnings(action="error", category=scipy.linalg.LinAlgWarning):
                    self._lu = scipy.linalg.lu_factor(self._shifted)
        except (RuntimeError, scipy.linalg.LinAlgWarning) as error:
            raise singular(c) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._made_from  # SuperLU's factors do not pickle.

    def _solve(self, b: Field, adjoint: bool) -> Any:
        if isinstance(self._lu, tuple):
            return scipy.linalg.lu_solve(self._lu, b, trans=2 * adjoint, check_finite=False)

        def factors(x: Field) -> Any:
            return self._lu.solve(x, "H" if adjoint else "N")

        if not self._incomplete:
            return factors(b)
        shifted = self._shifted.conj().T if adjoint else self._shifted
        guide = LinearOperator(self.shape, factors, dtype=self.dtype)
        return _iterate(bicgstab, shifted, b, self._c, rtol=RTOL, M=guide, maxiter=MAX_ITERATIONS)
