"""The four-quadrant integral against a product of two double-exponential densities.

The quadrants factor into one matrix for each axis. Such a matrix is tridiagonal, plus a prefix sum
`p` of all that lies further below and a prefix sum `q` of all that lies further above. The sums are
carried already scaled, by ratios of neighbouring nodes, because s**eta overflows.
"""

from libc.math cimport INFINITY, expm1, log1p

include "common.pxi"

cdef enum:
    HALO = 1

ctypedef struct Side:
    double decay, feed  # the next node's sum is decay * this one's + feed * v[neighbour]
    double neighbour  # the weight of v[neighbour] in the result

ctypedef struct Row:
    Side below, above
    double centre


cdef inline inlined forward(const Row* w, vec* p, vec before, vec here, vec* y) noexcept nogil:
    y[0] = p[0] + splat(w.centre) * here + splat(w.below.neighbour) * before
    p[0] = splat(w.below.decay) * p[0] + splat(w.below.feed) * before


cdef inline inlined backward(const Row* w, vec* q, vec after, vec* y) noexcept nogil:
    y[0] = y[0] + q[0] + splat(w.above.neighbour) * after
    q[0] = splat(w.above.decay) * q[0] + splat(w.above.feed) * after


include "sweeps.pxi"


cdef inline double mass(double eta, double exponent, double width) noexcept nogil:
    """The integral of eta exp(-exponent y) over [0, width]."""
    return eta * (-expm1(-exponent * width) / exponent if exponent else width)


cdef double cell(
    const double* s, Py_ssize_t n, Py_ssize_t i, int d, double eta, bint curved, double* w
) noexcept nogil:
    """Integrate over the cell from node i to node i + d, and return the chance of passing it.

    w[k] gets the weight of node i + (k - 1) d. Rounding in the differences of `mass` is harmless,
    because it only multiplies differences of neighbouring values.
    """
    cdef Py_ssize_t low = min(i, i + d), k
    cdef double h = s[low + 1] - s[low], step = d * h / s[i]
    cdef double width = log1p(h / s[low]) if low else INFINITY
    cdef double m0 = mass(eta, eta, width), m1 = mass(eta, eta - d, width) - m0
    cdef double bulge, a, b
    w[0], w[1], w[2], w[3] = 0, m0 - m1 / step, m1 / step, 0
    if (
        curved and 0 < low < n - 2 and h < s[low]
        and s[low + 2] - s[low + 1] < 2 * h < 4 * (s[low] - s[low - 1])
    ):
        # The chord lies (z - a)(b - z) v'' / 2 too high. Take v'' as the mean over both ends.
        bulge = (step * m1 - (mass(eta, eta - 2 * d, width) - 2 * m1 - m0)) / 2
        for k in range(2):
            a = d * (s[i + k * d] - s[i + (k - 1) * d]) / s[i]
            b = d * (s[i + (k + 1) * d] - s[i + k * d]) / s[i]
            w[k] -= bulge / (a * (a + b))
            w[k + 1] += bulge / (a * b)
            w[k + 2] -= bulge / (b * (a + b))
    return 1 - m0


cdef inline Side* side(Row* row, int d) noexcept nogil:
    return &row.above if d > 0 else &row.below


cdef void add_side(
    Row* rows, const double* s, Py_ssize_t n, int d, double chance, double eta,
    bint tail, bint curved,
) noexcept nogil:
    """Add the jumps in direction d, starting from the end that they lead to."""
    cdef Py_ssize_t i = n - 1 if d > 0 else 0, k
    cdef double w[4]
    cdef double band[4]  # This row's weights of the nodes i - d, i, i + d and i + 2 d.
    cdef double decay, slope
    band[0] = band[1] = band[2] = band[3] = 0
    if d > 0 and tail:
        slope = s[i] / (s[i] - s[i - 1]) / (eta - 1)
        band[0], band[1] = -chance * slope, chance * (1 + slope)
    while True:
        if i > 0:
            side(rows + i, -d).neighbour += band[0]
            rows[i].centre += band[1]
            side(rows + i, d).neighbour += band[2]
        i -= d
        if not 0 < i < n:
            return
        decay = cell(s, n, i, d, eta, curved, w)
        for k in range(3, 0, -1):
            band[k] = chance * w[k] + decay * band[k - 1]
        band[0] = chance * w[0]
        side(rows + i + d, d).decay = decay
        side(rows + i + d, d).feed = band[3]


def table(const double[::1] s, double p_up, double eta_up, double eta_down, bint tail, bint curved):
    """The matrix of one axis with nodes `s`, which increase from 0.

    Values are linear between nodes, or follow their curvature if `curved`. Beyond the last node
    they continue the last cell if `tail`, and are zero otherwise.
    """
    cdef Py_ssize_t n = s.shape[0]
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((padded(n), sizeof(Row) // 8))
    cdef double[:, ::1] memory = result
    cdef Row* rows = <Row*>&memory[0, 0]
    rows[0].centre = 1
    add_side(rows, &s[0], n, -1, 1 - p_up, eta_down, tail, curved)
    add_side(rows, &s[0], n, 1, p_up, eta_up, tail, curved)
    return result


def transposed(rows, Py_ssize_t n):
    """The table of the transposed matrix.

    Far from the diagonal an entry is a feed times a run of decays. Transposed, the feed would come
    last, so it is moved to the front by ratios. A feed is 0 only where nothing passes.
    """
    result = np.zeros_like(rows)
    result[:, 6], early = rows[:, 6], slice(n - 1)
    for new, old, order in ((0, 3, 1), (3, 0, -1)):
        decay, feed, neighbour = rows[:n][::order, old : old + 3].T
        side = result[:n][::order, new : new + 3]
        np.divide(decay[early] * feed[1:], feed[early], out=side[1:, 0], where=feed[early] != 0)
        side[:, 1], side[1:, 2] = feed, neighbour[early]
    return result


def diagonal(rows, Py_ssize_t n):
    return rows[:n, 6]
