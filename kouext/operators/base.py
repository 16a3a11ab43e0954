"""The base of all operators, and their algebra."""

import functools
import numbers
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from kouext import _checks as check
from kouext._kernels.replay import Variable
from kouext.operators import solvers
from kouext.operators.fields import Add, Field, combine, terms

_DOUBLE = np.dtype(np.float64)

if TYPE_CHECKING:  # With an untyped base, an operator would pass for a float in `dt * A`.

    class _LinearOperator:
        __init__: Any
        __matmul__: Any
        __pow__: Any
        __rmul__: Any
        __sub__: Any
        _adjoint: Any
        _transpose: Any
        dot: Any
        dtype: Any
        shape: tuple[int, int]
        H: Any
        T: Any
else:
    _LinearOperator = LinearOperator


@functools.lru_cache
def _scipy_state(size: int, dtype: Any) -> dict[str, Any]:
    """Set what SciPy's constructor would. That takes as long as a step on a small grid."""
    operator = object.__new__(Operator)
    LinearOperator.__init__(operator, np.promote_types(dtype, _DOUBLE), (size, size))
    return vars(operator)


class Operator(_LinearOperator):
    """A square SciPy `LinearOperator` that can also write its product into a given array.

    Sums, multiples, products and adjoints of operators are operators. The compiled ones fuse where
    they can, so that a composition costs one pass over memory.
    """

    # A subclass gives `_times` and `_adjoint`. It may fuse through `_scaled`, `_plus` and `_after`.
    _field: tuple[int, ...] | None  # The shape of the grid, if there is one.
    _threads: int
    _is_zero = False  # Whether every product is known to be zero.
    _replayable = False  # Whether `apply` does all its work through `replay.call`.

    def __init__(
        self, size: int, dtype: Any, field: tuple[int, ...] | None = None, threads: int = 1
    ) -> None:
        self.__dict__ |= _scipy_state(size, dtype)
        self._field, self._threads = field, threads

    def apply(self, x: Field, *, out: Field, add: Add = None) -> Field:
        """Write ``A x + add`` to `out`, and return `out`.

        The arrays have the grid's shape. `add` is an array, or a sum given as pairs
        ``((weight, array), ...)`` in which None stands for zero. `out` may be among those arrays,
        but must not overlap `x`.
        """
        x = np.asarray(x)
        if x.size != self.shape[1] or (self._field and x.shape not in (self._field, (x.size,))):
            raise ValueError(
                f"x must have the shape {self._field or self.shape[1:]}, got {x.shape}"
            )
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
        if out.shape != x.shape:
            raise ValueError(f"out must have the shape of x, {x.shape}, got {out.shape}")
        if np.shares_memory(x, out):
            raise ValueError("out must not overlap x; give it an array of its own")
        rest = terms(add, x.shape)
        combine(out, ((1.0, self._matvec(x.reshape(-1)).reshape(x.shape)), *rest), self._threads)
        return out

    def resolvent(self, c: float, solver: str = "bicgstab") -> "Operator":
        """The operator ``(I - c A)⁻¹``.

        An axis is always solved line by line. Otherwise `solver` is ``"bicgstab"`` (preconditioned
        with the line solves), ``"ilu"`` (BiCGSTAB with an incomplete LU factorisation) or
        ``"direct"``. A matrix that has no lines is factored unless `solver` is ``"ilu"``, and an
        operator that has no matrix is left to GMRES.
        """
        return self._resolvent(check.number("c", c), check.choice("solver", solver, solvers.NAMES))

    def tosparse(self) -> sp.csr_array:
        """The matrix, if it is sparse or was given."""
        matrix = self._matrix()
        if matrix is None:
            raise TypeError("this operator has no sparse matrix; A @ np.eye(n) gives a dense one")
        return sp.csr_array(matrix, copy=True)

    def diagonal(self) -> Field:
        """The diagonal of the matrix, as a vector."""
        matrix = self._matrix()
        if matrix is None:
            raise TypeError("the diagonal of this operator is not known")
        return np.array(matrix.diagonal())

    def trace(self) -> Any:
        """The sum of the diagonal, which `expm_multiply` takes as `traceA`."""
        return self.diagonal().sum()

    def _times(self, x: Field) -> Field:
        """The product with one vector."""
        raise NotImplementedError

    def _matrix(self) -> Any:
        return None

    def _resolvent(self, c: float, solver: str) -> "Operator":
        return Wrapped(solvers.inverse(self, self._matrix(), c, solver), self._field)

    def _for_march(self) -> "Operator":
        """This operator, or a copy that keeps scratch arrays and a first guess between calls."""
        return self

    def _scaled(self, c: complex) -> "Operator":
        return Scaled(c, self)

    def _plus(self, other: "Operator") -> "Operator | None":
        return None

    def _after(self, other: "Operator") -> "Operator | None":
        return None

    def _with(self, **changes: Any) -> Self:
        """A changed copy."""
        result = object.__new__(type(self))
        result.__dict__ = self.__dict__ | changes
        return result

    def _matvec(self, x: Field) -> Field:
        x = np.asarray(x)
        if x.dtype.kind not in "fiubc":
            raise TypeError(f"an operator works on numbers, got {x.dtype} values")
        vectors = x.reshape(-1, self.shape[1])
        result = np.empty(vectors.shape, np.result_type(self.dtype, x.dtype))
        for k, vector in enumerate(vectors):
            result[k] = self._times(vector)
        return result.reshape(x.shape)

    def _matmat(self, x: Field) -> Field:
        return self._matvec(np.asarray(x).swapaxes(-1, -2)).swapaxes(-1, -2)

    def _rmatvec(self, x: Field) -> Any:
        return self._adjoint()._matvec(x)

    def _rmatmat(self, x: Field) -> Any:
        return self._adjoint()._matmat(x)

    def _transpose(self) -> "Operator":
        return Wrapped(super()._transpose()) if self.dtype.kind == "c" else self._adjoint()

    def dot(self, x: Any) -> Any:
        """The product with a number, an operator, a vector or a matrix."""
        if isinstance(x, LinearOperator) and x.shape[0] == x.shape[1]:
            x = self._partner(x)
            return self._after(x) or Product(self, x)
        if isinstance(x, float) or np.isscalar(x):
            check.refuse_dates("an operator's factor", x)
            return self._scaled(
                complex(x) if isinstance(x, complex | np.complexfloating) else float(x)
            )
        return super().dot(x)

    __mul__ = dot

    def __rmul__(self, x: Any) -> Any:
        if type(x) is float or type(x) is Variable:
            return self._scaled(x)
        return self.dot(x) if np.isscalar(x) else super().__rmul__(x)

    def __matmul__(self, x: Any) -> Any:
        return self.dot(x) if isinstance(x, LinearOperator) else super().__matmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return self.dot(1 / x) if isinstance(x, numbers.Complex) else NotImplemented

    def __neg__(self) -> "Operator":
        return self._scaled(-1.0)

    def __pow__(self, power: Any) -> Any:
        return (
            Wrapped(super().__pow__(power), self._field) if np.isscalar(power) else NotImplemented
        )

    def __add__(self, x: Any) -> Any:
        if not isinstance(x, LinearOperator):
            return NotImplemented
        x = self._partner(x)
        return self._plus(x) or total((self, x))

    def _partner(self, x: LinearOperator) -> "Operator":
        other = x if isinstance(x, Operator) else Wrapped(x)
        if other.shape != self.shape or (self._field and other._field not in (None, self._field)):
            raise ValueError(
                f"operators must have one size and grid, got {self._field or self.shape} "
                f"and {other._field or other.shape}"
            )
        return other


class Wrapped(Operator):
    """A user's array, sparse matrix or `LinearOperator`."""

    def __init__(self, matrix: Any, field: tuple[int, ...] | None = None) -> None:
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise ValueError(f"an operator must be a square matrix, got shape {matrix.shape}")
        super().__init__(matrix.shape[0], matrix.dtype or _DOUBLE, field)
        self._wrapped = matrix

    def _times(self, x: Field) -> Any:
        return self._wrapped @ x

    def _matrix(self) -> Any:
        return None if isinstance(self._wrapped, LinearOperator) else self._wrapped

    def _adjoint(self) -> Operator:
        matrix = self._matrix()
        adjoint = aslinearoperator(self._wrapped).H if matrix is None else matrix.conj().T
        return self._with(_wrapped=adjoint)


class _Composite(Operator):
    def __init__(self, *parts: Operator, dtype: Any = _DOUBLE) -> None:
        field, threads = None, 1
        for part in parts:
            dtype = np.promote_types(dtype, part.dtype)
            field, threads = field or part._field, max(threads, part._threads)
        super().__init__(parts[0].shape[0], dtype, field, threads)
        self._parts = parts

    def _joined(self, join: Any) -> Any:
        matrices = [part._matrix() for part in self._parts]
        if not matrices or any(matrix is None for matrix in matrices):
            return None
        return functools.reduce(join, matrices)


class Sum(_Composite):
    def __init__(self, *parts: Operator) -> None:
        super().__init__(*parts)
        self._replayable = all(part._replayable for part in parts)

    def apply(self, x: Field, *, out: Field, add: Add = None) -> Field:
        if self.dtype.kind == "c":  # A real `out` must be refused before any part is written.
            return super().apply(x, out=out, add=add)
        for part in self._parts:
            add = part.apply(x, out=out, add=add)
        return out

    def diagonal(self) -> Any:
        return sum(part.diagonal() for part in self._parts)

    def _times(self, x: Field) -> Any:
        return sum(part._times(x) for part in self._parts)

    def _matrix(self) -> Any:
        return self._joined(operator.add)

    def _scaled(self, c: complex) -> Operator:
        return Sum(*[part._scaled(c) for part in self._parts])

    def _adjoint(self) -> Operator:
        return total(part._adjoint() for part in self._parts)


class Product(_Composite):
    def _times(self, x: Field) -> Field:
        return self._parts[0]._times(self._parts[1]._times(x))

    def _matrix(self) -> Any:
        return self._joined(operator.matmul)

    def _adjoint(self) -> Operator:
        return Product(self._parts[1]._adjoint(), self._parts[0]._adjoint())


class Scaled(_Composite):
    def __init__(self, c: complex, part: Operator) -> None:
        super().__init__(part, dtype=type(c))
        self._c = c

    def diagonal(self) -> Field:
        return self._c * self._parts[0].diagonal()

    def _times(self, x: Field) -> Field:
        return self._c * self._parts[0]._times(x)

    def _matrix(self) -> Any:
        matrix = self._parts[0]._matrix()
        return None if matrix is None else self._c * matrix

    def _adjoint(self) -> Operator:
        return Scaled(self._c.conjugate(), self._parts[0]._adjoint())


class Zero(Operator):
    """The jump term of a model without jumps. It drops out of sums, and a march skips it."""

    _is_zero = _replayable = True

    def apply(self, x: Field, *, out: Field, add: Add = None) -> Field:
        if not (
            type(x) is type(out) is np.ndarray
            and x.shape == out.shape == self._field
            and x.dtype == out.dtype
            and not np.may_share_memory(x, out)
        ):
            return super().apply(x, out=out, add=add)
        combine(out, add, self._threads)
        return out

    def _times(self, x: Field) -> Field:
        return np.zeros(x.shape)

    def _matrix(self) -> Any:
        return sp.csr_array(self.shape)

    def _scaled(self, c: complex) -> Operator:
        return self

    def _adjoint(self) -> Operator:
        return self


def grid_shape(of: Operator) -> tuple[int, ...] | None:
    """The shape of the fields that an operator works on, or None if it knows of no grid."""
    return of._field


def summands(of: Operator) -> tuple[Operator, ...]:
    return of._parts if type(of) is Sum else (of,)


def total(operators: Iterable[Operator]) -> Operator:
    """The sum of one or more operators, with every part fused into an earlier one if it can be."""
    parts: list[Operator] = []
    for summand in operators:
        for part in summands(summand):
            for k, earlier in enumerate(parts):
                if fused := earlier._plus(part):
                    parts[k] = fused
                    break
            else:
                parts.append(part)
    parts = [part for part in parts if not part._is_zero] or parts[:1]
    return parts[0] if len(parts) == 1 else Sum(*parts)
