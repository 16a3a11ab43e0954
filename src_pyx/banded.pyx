"""Tridiagonal solves along both axes. All lines of an axis share one factorisation."""

from libc.math cimport fabs

include "common.pxi"

cdef enum:
    HALO = 0

ctypedef struct Row:
    double inverse, lower, upper  # 1 / pivot, and minus the two off-diagonals over the pivot


cdef inline inlined forward(const Row* w, vec* p, vec before, vec here, vec* y) noexcept nogil:
    p[0] = splat(w.lower) * p[0] + splat(w.inverse) * here
    y[0] = p[0]


cdef inline inlined backward(const Row* w, vec* q, vec after, vec* y) noexcept nogil:
    q[0] = splat(w.upper) * q[0] + y[0]
    y[0] = q[0]


include "sweeps.pxi"


def factor(const double[:, ::1] bands, Py_ssize_t n, double c):
    """Factor I - c A without pivoting, where the rows of `bands` start with A's three diagonals.

    Returns None if cancellation leaves a pivot with next to no digits.
    """
    if bands.shape[0] < 3 or not 0 < n <= bands.shape[1]:
        raise ValueError("bands must hold three diagonals of n entries")
    result = np.zeros((padded(n), sizeof(Row) // 8))
    cdef double[:, ::1] memory = result
    cdef Row* rows = <Row*>&memory[0, 0]
    cdef double pivot, fill, upper = 0
    cdef Py_ssize_t i
    for i in range(n):
        fill = c * bands[0, i] * upper
        pivot = 1 - c * bands[1, i] - fill
        if not fabs(pivot) > 1e-10 * (1 + fabs(c * bands[1, i]) + fabs(fill)):
            return None
        upper = c * bands[2, i] / pivot
        rows[i] = Row(1 / pivot, c * bands[0, i] / pivot, upper)
    return result
