"""Time steps of the forward equation on one axis, for many fields at once.

The equation is f' = (A + J) f. A has five diagonals and is implicit. J is explicit: it is a sum of
`rates[r] * (M_r - 1)`, where M_r is an exponentially weighted mean of the values on one side.

Fields are the columns of an array (nodes, fields), so every inner loop runs along a row.
"""

from libc.string cimport memcpy

import numpy as np

cdef enum:
    BANDS = 5  # Row i of A weighs the nodes i - 2 to i + 2.
    # The mean at a node is a multiple of the mean at the node before, plus multiples of the values
    # at the two nodes before, at the node itself, and at the node after.
    WEIGHTS = 5
    PAD = 2  # So many rows of zeros lie before and after a field that is being solved for.
    MOST_ORDER = 8


ctypedef struct Jumps:
    Py_ssize_t count
    const double* rates
    const double* weights  # (count, nodes, WEIGHTS), each in the order of its own sweep.
    const int* directions  # A sweep goes up the nodes for 1, and down for -1.


cdef void add_jumps(
    Jumps jumps, double step, Py_ssize_t n, Py_ssize_t m, const double* f, double* out, double* mean
) noexcept nogil:
    """Add step J f to `out`. The field is constant beyond its ends."""
    cdef Py_ssize_t r, i, k, first, stride
    cdef const double* w
    cdef const double *far
    cdef const double *near
    cdef const double *own
    cdef const double *ahead
    cdef double* target
    cdef double rate, w0, w1, w2, w3, w4
    for r in range(jumps.count):
        rate, stride = step * jumps.rates[r], jumps.directions[r] * m
        first = 0 if stride > 0 else (n - 1) * m
        far = near = own = f + first
        memcpy(mean, own, m * sizeof(double))
        for i in range(1, n):
            far, near, own = near, own, own + stride
            ahead = own + stride if i < n - 1 else own
            w, target = jumps.weights + (r * n + i) * WEIGHTS, out + first + i * stride
            w0, w1, w2, w3, w4 = w[0], w[1], w[2], w[3], w[4]
            for k in range(m):
                mean[k] = w0 * mean[k] + (w1 * far[k] + w2 * near[k] + w3 * own[k] + w4 * ahead[k])
                target[k] += rate * (mean[k] - own[k])


cdef void factor(const double* bands, double step, Py_ssize_t n, double* lu) noexcept nogil:
    """Factor 1 - step A. A row holds L's two entries, 1 over the pivot, and U's two over it."""
    cdef Py_ssize_t i
    cdef double a, b, c, d
    cdef double* row
    for i in range(n):
        row = lu + i * BANDS
        a = -step * bands[i * BANDS] if i > 1 else 0
        b = -step * bands[i * BANDS + 1] if i > 0 else 0
        c, d = 1 - step * bands[i * BANDS + 2], -step * bands[i * BANDS + 3]
        if i > 1:
            b -= a * row[3 - 2 * BANDS]
            c -= a * row[4 - 2 * BANDS]
        if i > 0:
            c -= b * row[3 - BANDS]
            d -= b * row[4 - BANDS]
        c = 1 / c
        row[0], row[1], row[2], row[3], row[4] = a, b, c, d * c, -step * bands[i * BANDS + 4] * c


cdef void solve(const double* lu, Py_ssize_t n, Py_ssize_t m, double* f) noexcept nogil:
    """Solve in place. `f` has PAD rows of zeros on either side."""
    cdef Py_ssize_t i, k
    cdef double a, b, c
    cdef double* row
    for i in range(n):
        row, a, b, c = f + i * m, lu[i * BANDS], lu[i * BANDS + 1], lu[i * BANDS + 2]
        for k in range(m):
            row[k] = (row[k] - a * row[k - 2 * m]) * c - (b * c) * row[k - m]
    for i in range(n - 1, -1, -1):
        row, a, b = f + i * m, lu[i * BANDS + 3], lu[i * BANDS + 4]
        for k in range(m):
            row[k] = row[k] - b * row[k + 2 * m] - a * row[k + m]


cdef void add_source(
    const double* lu,
    const double* source,
    const double* basis,
    double step,
    Py_ssize_t n,
    Py_ssize_t m,
    Py_ssize_t count,
    double* f,
    double* first,
) noexcept nogil:
    """Add the source to the last `count` right-hand sides in `f`. `first` is padded scratch."""
    cdef Py_ssize_t i, k
    cdef double size
    for i in range(n):
        first[i] = f[i * m]
    solve(lu, n, 1, first)  # The source is implicit, like A.
    for i in range(n):
        size = 0
        for k in range(BANDS):
            size += step * source[i * BANDS + k] * first[i + k - PAD]
        for k in range(count):
            f[(i + 1) * m - count + k] += size * basis[i * count + k]


cdef Jumps checked(
    const double[::1] rates,
    const int[::1] directions,
    const double[:, :, ::1] weights,
    const double[:, ::1] fields,
) except *:
    cdef Py_ssize_t r, count = rates.shape[0]
    if not (
        directions.shape[0] == weights.shape[0] == count and weights.shape[2] == WEIGHTS
        and weights.shape[1] == fields.shape[0] > 0 and fields.shape[1] > 0
    ):
        raise ValueError("the rates, the directions, the weights and the fields do not fit together")
    for r in range(count):
        if directions[r] != 1 and directions[r] != -1:
            raise ValueError("a direction must be 1 or -1")
    if count == 0:
        return Jumps(0, NULL, NULL, NULL)
    return Jumps(count, &rates[0], &weights[0, 0, 0], &directions[0])


def jumps(
    const double[::1] rates,
    const int[::1] directions,
    const double[:, :, ::1] weights,
    const double[:, ::1] fields,
):
    """J times the fields (nodes, m), as a new array."""
    cdef Jumps own = checked(rates, directions, weights, fields)
    cdef Py_ssize_t n = fields.shape[0], m = fields.shape[1]
    result = np.zeros((n, m))
    cdef double[:, ::1] out = result
    cdef double[::1] mean = np.empty(m)
    add_jumps(own, 1, n, m, &fields[0, 0], &out[0, 0], &mean[0])
    return result


def march(
    const double[:, ::1] bands,
    const double[::1] rates,
    const int[::1] directions,
    const double[:, :, ::1] weights,
    const double[:, ::1] fields,
    double length,
    Py_ssize_t steps,
    int order,
    const double[:, ::1] source=None,
    const double[:, ::1] basis=None,
):
    """The fields (nodes, m) after so many equal steps over a time `length`, as a new array.

    A step is made with 1, 2, ... `order` Euler steps, and extrapolated to infinitely many. That has
    this order, and damps the stiffest modes entirely, so the fields may start with kinks or spikes.

    With `basis` (nodes, k), the last k fields are the first one's derivatives in k parameters of A.
    The derivative of A in a parameter has the bands `source`, each row times that column of `basis`.
    """
    cdef Jumps own = checked(rates, directions, weights, fields)
    cdef Py_ssize_t n = fields.shape[0], m = fields.shape[1], size = n * m, i, j, k, _step, _part
    if bands.shape[0] != n or bands.shape[1] != BANDS or steps < 1 or not 0 < order <= MOST_ORDER:
        raise ValueError("the bands, the fields, the steps and the order do not fit together")
    cdef Py_ssize_t count = 0 if basis is None else basis.shape[1]
    if count and (
        source is None or count >= m or source.shape[1] != BANDS
        or not source.shape[0] == basis.shape[0] == n
    ):
        raise ValueError("the source, the basis and the fields do not fit together")
    result = np.array(fields)
    cdef double[:, ::1] out = result
    cdef double[:, ::1] lu = np.empty((order, n * BANDS))
    cdef double[:, ::1] work = np.zeros((2, size + 2 * PAD * m))
    cdef double[::1] changes = np.zeros(size), mean = np.empty(m), first = np.zeros(n + 2 * PAD)
    cdef double* start = &out[0, 0]
    cdef double* change = &changes[0]
    cdef double* f = &work[0, PAD * m]
    cdef double* spare = &work[1, PAD * m]
    cdef double[MOST_ORDER] shares
    cdef double step = length / steps, share
    with nogil:
        for j in range(order):
            factor(&bands[0, 0], step / (j + 1), n, &lu[j, 0])
            shares[j] = 1
            for k in range(order):
                if k != j:
                    shares[j] *= (j + 1.0) / (j - k)
        for _step in range(steps):
            for j in range(order):
                memcpy(f, start, size * sizeof(double))
                for _part in range(j + 1):
                    if own.count:
                        memcpy(spare, f, size * sizeof(double))
                        add_jumps(own, step / (j + 1), n, m, spare, f, &mean[0])
                    if count:
                        add_source(
                            &lu[j, 0], &source[0, 0], &basis[0, 0], step / (j + 1), n, m, count, f,
                            &first[PAD],
                        )
                    solve(&lu[j, 0], n, m, f)
                share = shares[j]
                for i in range(size):
                    change[i] += share * (f[i] - start[i])
            for i in range(size):
                start[i] += change[i]
                change[i] = 0
                if -1e-200 < start[i] < 1e-200:  # Subnormal numbers would slow every step.
                    start[i] = 0
    return result
