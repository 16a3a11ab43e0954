"""The small loops of error estimates. A NaN in what they read gives a NaN in their results."""

from libc.math cimport INFINITY, fabs

import numpy as np

cdef enum:
    # The changes of an extrapolated limit.
    LAST = 0
    EARLIER = 1
    RAW = 2
    ORDER = 3
    CHANGES = 4
    # The nodes on each side of a point that hold three eighth differences, and all of them.
    SIDE = 5
    WINDOW = 11
    DIFFERENCES = 7  # Of the slopes.
    IN_PRICES = 6  # The columns of a value and its derivatives in the prices.


cdef inline double larger(double a, double b) noexcept:
    return a if a > b or a != a else b


cdef inline double smaller(double a, double b) noexcept:
    return a if a < b or a != a else b


def largest_change(
    const double[:, ::1] weights,
    const double[:, :, :] results,
    factors,
    double slow,
    double if_slow,
):
    """For each row of the results, the largest of four changes, each times its factor.

    `results` is (levels, rows, points). A change is a sum over the levels with a row of `weights`
    (4, levels), and counts at the point at which it is largest. Where the first change exceeds
    `slow` times the third, the factor of the second is `if_slow`. Returns a new array (rows,).
    """
    if not (weights.shape[0] == CHANGES and weights.shape[1] == results.shape[0]):
        raise ValueError("the weights and the results do not fit together")
    cdef double last, earlier, raw, order, total
    last, earlier, raw, order = factors
    result = np.empty(results.shape[1])
    cdef double[::1] out = result
    cdef double sizes[CHANGES]
    cdef Py_ssize_t row, change, point, level
    for row in range(results.shape[1]):
        for change in range(CHANGES):
            sizes[change] = 0
            for point in range(results.shape[2]):
                total = 0
                for level in range(results.shape[0]):
                    total += weights[change, level] * results[level, row, point]
                sizes[change] = larger(sizes[change], fabs(total))
        sizes[EARLIER] *= if_slow if sizes[LAST] > slow * sizes[RAW] else earlier
        out[row] = larger(
            larger(last * sizes[LAST], sizes[EARLIER]),
            larger(raw * sizes[RAW], order * sizes[ORDER]),
        )
    return result


cdef Py_ssize_t first_from(const double[::1] s, double x) noexcept:
    """The first node at or above x, or else the last."""
    cdef Py_ssize_t low = 0, high = s.shape[0] - 1, middle
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if s[middle] < x else (low, middle)
    return low


def roughness(
    const double[::1] along,
    const double[::1] across,
    const double[:, :] values,
    const double[:, :] points,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """For each point, its cell's width times the largest seventh difference of the slopes near it.

    The slopes are those along the first axis of `values`, between eleven of the nodes from `first`
    to `last`. The result is 0 if there are fewer, and for a point at 0 on that axis. `along` (n1,)
    and `across` (n2,) are the nodes, and `points` is (p, 2). Returns a new array (p,).
    """
    if not (
        values.shape[0] == along.shape[0] and values.shape[1] == across.shape[0] > 0
        and points.shape[1] == 2 and first >= 0 and last < along.shape[0]
    ):
        raise ValueError("the axes, the values, the points and the range do not fit together")
    result = np.zeros(points.shape[0])
    if last - first + 1 < WINDOW:
        return result
    cdef double[::1] out = result
    cdef double slopes[WINDOW - 1]
    cdef Py_ssize_t p, start, line, i, k
    for p in range(points.shape[0]):
        start = min(max(first_from(along, points[p, 0]), first + SIDE), last - SIDE) - SIDE
        line = first_from(across, points[p, 1])
        for k in range(WINDOW - 1):
            i = start + k
            slopes[k] = (values[i + 1, line] - values[i, line]) / (along[i + 1] - along[i])
        for i in range(DIFFERENCES):
            for k in range(WINDOW - 2 - i):
                slopes[k] = slopes[k + 1] - slopes[k]
        for k in range(WINDOW - 1 - DIFFERENCES):
            out[p] = larger(out[p], fabs(slopes[k]))
        out[p] *= (along[start + SIDE] - along[start + SIDE - 1]) * (points[p, 0] > 0)
    return result


def drop_rounding(
    double[:, :, :] tables,
    double[:, :, :] bounds,
    const double[:, :] prices,
    const double[:, :] cells,
    double noise,
):
    """Set to 0 each delta and gamma that rounding would explain, and raise its bound to that size.

    `tables` and `bounds` are (states, spots, columns), with the value, two deltas and three gammas
    first. `prices` and the widths of their `cells` are (spots, 2). `noise` is a relative rounding.
    """
    if not (
        tables.shape[0] == bounds.shape[0] and min(tables.shape[2], bounds.shape[2]) >= IN_PRICES
        and tables.shape[1] == bounds.shape[1] == prices.shape[0] == cells.shape[0]
        and prices.shape[1] == cells.shape[1] == 2
    ):
        raise ValueError("the tables, the bounds, the prices and the cells do not fit together")
    cdef double least[IN_PRICES]
    cdef Py_ssize_t state, p, k
    for state in range(tables.shape[0]):
        for p in range(tables.shape[1]):
            least[0] = noise * (
                fabs(tables[state, p, 0])
                + fabs(tables[state, p, 1] * prices[p, 0])
                + fabs(tables[state, p, 2] * prices[p, 1])
            )
            least[1], least[2] = least[0] / cells[p, 0], least[0] / cells[p, 1]
            least[3], least[4] = least[1] / cells[p, 0], least[1] / cells[p, 1]
            least[5] = least[2] / cells[p, 1]
            for k in range(1, IN_PRICES):
                if fabs(tables[state, p, k]) < least[k]:
                    tables[state, p, k] = 0
                bounds[state, p, k] = larger(bounds[state, p, k], least[k])


def chernoff(const double[:, :] logs, const double[:, :] powers, double depth, double most):
    """For each row, a distance x and the log of a bound on the tail beyond it, as a list of pairs.

    Each column after the first gives the bound exp(log - power x), where `log` is raised to at
    least 0 and the first column's. The distance is the least at which one of these bounds falls to
    exp(-depth), or else `most`. Both arrays are (rows, columns).
    """
    if not (logs.shape[0] == powers.shape[0] and logs.shape[1] == powers.shape[1] > 1):
        raise ValueError("the logs and the powers do not fit together")
    cdef list result = []
    cdef double least, distance, bound
    cdef Py_ssize_t row, k
    for row in range(logs.shape[0]):
        least, distance, bound = larger(logs[row, 0], 0), most, INFINITY
        for k in range(1, logs.shape[1]):
            distance = smaller(distance, (larger(logs[row, k], least) + depth) / powers[row, k])
        for k in range(1, logs.shape[1]):
            bound = smaller(bound, larger(logs[row, k], least) - powers[row, k] * distance)
        result.append((distance, bound))
    return result
