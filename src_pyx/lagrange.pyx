"""Local polynomial interpolation on a grid, with first and second derivatives."""

from libc.math cimport log
from libc.string cimport memset

import numpy as np

cdef enum:
    MOST = 7
    # The derivatives along one axis.
    VALUE = 0
    SLOPE = 1
    CURVATURE = 2
    ORDERS = 3
    # So many interpolation rules are kept for each axis. Points often come as a small lattice,
    # whose rows share them.
    KEPT = 3
    # The columns of the points.
    X = 0
    Y = 1
    # The columns of the result.
    F = 0
    F_X = 1
    F_Y = 2
    F_XX = 3
    F_XY = 4
    F_YY = 5
    RESULTS = 6

ctypedef struct Rule:
    double x
    Py_ssize_t start, count
    double weights[MOST][ORDERS]  # Each node weighs in the value and in two derivatives.


cdef void find_rule(const double[::1] s, double x, Py_ssize_t count, Rule* rule) noexcept nogil:
    """Use the `count` nodes nearest to x. Node 0 may lie far off, so it serves only one cell."""
    cdef Py_ssize_t n = s.shape[0], low = 0, high = n - 1, middle, j, k
    cdef double value, slope, curvature, inverse, factor
    cdef double inverses[MOST][MOST]
    while high - low > 1:
        middle = (low + high) // 2
        if s[middle] <= x:
            low = middle
        else:
            high = middle
    if low == 0:
        rule.start, rule.count = 0, 2
    else:
        rule.count = min(count, n - 1)
        middle = low if x - s[low] < s[high] - x else high
        rule.start = max(1, min(middle - rule.count // 2, n - rule.count))
    for j in range(rule.count):
        for k in range(j):
            inverses[j][k] = 1 / (s[rule.start + j] - s[rule.start + k])
            inverses[k][j] = -inverses[j][k]
    for j in range(rule.count):
        value, slope, curvature = 1, 0, 0
        for k in range(rule.count):
            if k != j:
                inverse = inverses[j][k]
                factor = (x - s[rule.start + k]) * inverse
                curvature = curvature * factor + 2 * slope * inverse
                slope = slope * factor + value * inverse
                value *= factor
        rule.weights[j][VALUE] = value
        rule.weights[j][SLOPE] = slope
        rule.weights[j][CURVATURE] = curvature


cdef const Rule* kept_rule(
    const double[::1] s, double x, Py_ssize_t count, Rule* kept, Py_ssize_t* made
) noexcept nogil:
    """The rule at x, from the last KEPT of the `made` ones if it is among them."""
    cdef Py_ssize_t k
    for k in range(min(made[0], <Py_ssize_t>KEPT)):
        if kept[k].x == x:
            return &kept[k]
    k = made[0] % KEPT
    made[0] += 1
    kept[k].x = x
    find_rule(s, x, count, &kept[k])
    return &kept[k]


def interpolate(
    const double[::1] first,
    const double[::1] second,
    const double[:, :] values,
    const double[:, ::1] points,
    int count,
):
    """A row (f, f_x, f_y, f_xx, f_xy, f_yy) for each point (x, y), from count x count nodes.

    `first` (n1,) and `second` (n2,) are the nodes, `values` is (n1, n2) and `points` (p, 2). All
    are only read. Returns a new array (p, 6).
    """
    if not (
        values.shape[0] == first.shape[0] > 1 and values.shape[1] == second.shape[0] > 1
        and points.shape[1] == 2 and 2 <= count <= MOST
    ):
        raise ValueError("the axes, the values, the points and the count do not fit together")
    result = np.zeros((points.shape[0], RESULTS))
    cdef double[:, ::1] out = result
    cdef Rule[KEPT] firsts, seconds
    cdef const Rule* u
    cdef const Rule* v
    cdef double sums[RESULTS]
    cdef double f, value, slope, curvature
    cdef Py_ssize_t p, i, j, made1 = 0, made2 = 0
    with nogil:
        for p in range(points.shape[0]):
            u = kept_rule(first, points[p, X], count, firsts, &made1)
            v = kept_rule(second, points[p, Y], count, seconds, &made2)
            memset(sums, 0, sizeof(sums))
            for i in range(u.count):
                value = slope = curvature = 0
                for j in range(v.count):
                    f = values[u.start + i, v.start + j]
                    value += v.weights[j][VALUE] * f
                    slope += v.weights[j][SLOPE] * f
                    curvature += v.weights[j][CURVATURE] * f
                sums[F] += u.weights[i][VALUE] * value
                sums[F_X] += u.weights[i][SLOPE] * value
                sums[F_Y] += u.weights[i][VALUE] * slope
                sums[F_XX] += u.weights[i][CURVATURE] * value
                sums[F_XY] += u.weights[i][SLOPE] * slope
                sums[F_YY] += u.weights[i][VALUE] * curvature
            for i in range(RESULTS):
                out[p, i] = sums[i]
    return result


def hermite_in_logs(
    const double[::1] knots,
    const double[:, :] values,
    const double[:, :] slopes,
    const double[::1] prices,
):
    """Cubics in the log price with these values and slopes at the knots, and constant beyond them.

    `knots` (n,) are increasing log prices. `values` and `slopes` are (n, curves). Returns a new
    array (prices, curves).
    """
    cdef Py_ssize_t n = knots.shape[0], curves = values.shape[1], i, j, low, high, middle
    if not (0 < n == values.shape[0] == slopes.shape[0] and curves == slopes.shape[1]):
        raise ValueError("the knots, the values and the slopes do not fit together")
    result = np.empty((prices.shape[0], curves))
    cdef double[:, ::1] out = result
    cdef double x, t, width, rise, bend
    for i in range(prices.shape[0]):
        x, low, high = knots[0] if prices[i] <= 0 else log(prices[i]), 0, n - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if knots[middle] < x else (low, middle)
        width = knots[high] - knots[low]
        t = 0 if x <= knots[low] else 1 if x >= knots[high] else (x - knots[low]) / width
        for j in range(curves):
            rise = values[high, j] - values[low, j]
            bend = (1 - t) * (width * slopes[low, j] - rise) - t * (width * slopes[high, j] - rise)
            out[i, j] = values[low, j] + t * (rise + (1 - t) * bend)
    return result
