"""Reading an American option beside its exercise boundary.

Its gamma jumps there, so no polynomial fits the values. But the root of their gain over the payoff
is smooth where the option is held, and passes through 0 on the boundary. This fits a cubic to that
root, by weighted least squares over the nodes that are held.
"""

from libc.math cimport exp, sqrt
from libc.string cimport memset

import numpy as np

cdef enum:
    DEGREE = 3
    TERMS = 10
    NEAR = 2  # A point is beside the boundary if a node this near to its own is exercised.
    REACH = 5  # The fit takes nodes this near.
    # Two things are fitted: the square root of the gain over the payoff, and its change with the
    # time to maturity.
    ROOT = 0
    CHANGE = 1
    # The columns of the result: as those of `lagrange`, and then the change.
    F = 0
    F_X = 1
    F_Y = 2
    F_XX = 3
    F_XY = 4
    F_YY = 5
    F_TIME = 6
    RESULTS = 7

cdef double SPREAD = 2.0  # The standard deviation of the weights, in cells.
cdef double RIDGE = 1e-9  # It keeps the terms defined that the held nodes do not determine.
# The powers of x and y in each term. The first six are in the order of the columns.
cdef int X_POWER[TERMS]
cdef int Y_POWER[TERMS]
X_POWER[:] = [0, 1, 0, 2, 1, 0, 3, 2, 1, 0]
Y_POWER[:] = [0, 0, 1, 0, 1, 2, 0, 1, 2, 3]

ctypedef struct Place:  # This is where a point lies on one axis.
    Py_ssize_t nearest, first, last  # These are the nearest node and the ends of the fit.
    double x, per_cell  # The price, and one over the width of its cell, or 0 if the axis is unused.

ctypedef struct Normal:  # These are the normal equations, with their two right-hand sides.
    double matrix[TERMS][TERMS]
    double sides[2][TERMS]


cdef Place place(const double[::1] s, double x) noexcept nogil:
    cdef Py_ssize_t n = s.shape[0], low = 0, high = n - 1, middle
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if s[middle] <= x else (low, middle)
    if n == 2 or x == 0:
        return Place(low, low, low, x, 0)
    middle = low if x - s[low] < s[high] - x else high
    return Place(middle, max(middle - REACH, 1), min(middle + REACH, n - 1), x, 1 / (s[high] - s[low]))


cdef void include_node(Normal* normal, double x, double y, double root, double change) noexcept nogil:
    cdef double[DEGREE + 1] xs = [1, x, x * x, x * x * x]
    cdef double[DEGREE + 1] ys = [1, y, y * y, y * y * y]
    cdef double terms[TERMS]
    cdef double weight = exp(-(x * x + y * y) / (2 * SPREAD * SPREAD))
    cdef int k, m
    for k in range(TERMS):
        terms[k] = xs[X_POWER[k]] * ys[Y_POWER[k]]
        for m in range(k + 1):
            normal.matrix[k][m] += weight * terms[k] * terms[m]
        normal.sides[ROOT][k] += weight * terms[k] * root
        normal.sides[CHANGE][k] += weight * terms[k] * change


cdef void solve(Normal* normal) noexcept nogil:
    """Replace the right-hand sides by the coefficients, through Cholesky's factor."""
    cdef double total, ridge = RIDGE * normal.matrix[0][0]
    cdef int k, m, n, side
    for k in range(TERMS):
        for m in range(k + 1):
            total = normal.matrix[k][m] + (ridge if 0 < m == k else 0)
            for n in range(m):
                total -= normal.matrix[k][n] * normal.matrix[m][n]
            normal.matrix[k][m] = sqrt(max(total, ridge)) if m == k else total / normal.matrix[m][m]
    for side in range(2):
        for k in range(TERMS):
            for m in range(k):
                normal.sides[side][k] -= normal.matrix[k][m] * normal.sides[side][m]
            normal.sides[side][k] /= normal.matrix[k][k]
        for k in range(TERMS - 1, -1, -1):
            for m in range(k + 1, TERMS):
                normal.sides[side][k] -= normal.matrix[m][k] * normal.sides[side][m]
            normal.sides[side][k] /= normal.matrix[k][k]


cdef void square(const Normal* fit, double a, double b, double* out) noexcept nogil:
    """The results for the gain, from the root's coefficients in cells of 1 / a by 1 / b."""
    cdef const double* q = fit.sides[ROOT]
    # Past the boundary the derivatives go on smoothly, so that levels can be compared.
    out[F] = max(q[F], 0.0) ** 2
    out[F_X], out[F_Y] = 2 * a * q[F] * q[F_X], 2 * b * q[F] * q[F_Y]
    out[F_XX] = 2 * a * a * (q[F_X] * q[F_X] + 2 * q[F] * q[F_XX])
    out[F_XY] = 2 * a * b * (q[F_X] * q[F_Y] + q[F] * q[F_XY])
    out[F_YY] = 2 * b * b * (q[F_Y] * q[F_Y] + 2 * q[F] * q[F_YY])
    out[F_TIME] = 2 * q[F] * fit.sides[CHANGE][F]


def gains(
    const double[::1] first,
    const double[::1] second,
    const double[:, :] gain,
    const double[:, :] change,
    const unsigned char[:, :] exercised,
    const double[:, ::1] points,
):
    """For each point beside an exercised node, the gain and its derivatives. Other rows are 0.

    `first` (n1,) and `second` (n2,) are the nodes. `gain`, its `change` with the time to maturity
    and `exercised` are (n1, n2), and `points` is (p, 2). All are only read. Returns a new array
    (p, 7), and a mask of the points that lie beside an exercised node.
    """
    cdef Py_ssize_t n1 = first.shape[0], n2 = second.shape[0], p, i, j
    if not (
        gain.shape[0] == change.shape[0] == exercised.shape[0] == n1 > 1
        and gain.shape[1] == change.shape[1] == exercised.shape[1] == n2 > 1
        and points.shape[1] == 2
    ):
        raise ValueError("the axes, the fields and the points do not fit together")
    result, mask = np.zeros((points.shape[0], RESULTS)), np.zeros(points.shape[0], np.uint8)
    cdef unsigned char[::1] fitted = mask
    cdef double[:, ::1] out = result
    cdef Normal normal
    cdef Place u, v
    cdef double root
    cdef bint beside, held
    with nogil:
        for p in range(points.shape[0]):
            u, v, beside, held = place(first, points[p, 0]), place(second, points[p, 1]), False, False
            for i in range(max(u.nearest - NEAR, u.first), min(u.nearest + NEAR, u.last) + 1):
                for j in range(max(v.nearest - NEAR, v.first), min(v.nearest + NEAR, v.last) + 1):
                    beside, held = beside or exercised[i, j], held or not exercised[i, j]
            fitted[p] = beside
            if not (beside and held):
                continue
            memset(&normal, 0, sizeof(normal))
            for i in range(u.first, u.last + 1):
                for j in range(v.first, v.last + 1):
                    if gain[i, j] > 0 and not exercised[i, j]:
                        root = sqrt(gain[i, j])
                        include_node(
                            &normal, (first[i] - u.x) * u.per_cell, (second[j] - v.x) * v.per_cell,
                            root, change[i, j] / (2 * root),
                        )
            if normal.matrix[0][0] > 0:
                solve(&normal)
                square(&normal, u.per_cell, v.per_cell, &out[p, 0])
    return result, mask.view(bool)
