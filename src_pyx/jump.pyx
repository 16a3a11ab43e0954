"""The four-quadrant integral against a product of two double-exponential densities.

The quadrants factor into one matrix for each axis. Such a matrix is diagonal, plus a prefix sum `p`
of all that lies below and a prefix sum `q` of all that lies above. The sums are carried already
scaled, by ratios of neighbouring nodes, because s**eta overflows. If the interpolation is `curved`,
the two neighbours have weights of their own, and the sums lag by one node.
"""

from libc.math cimport INFINITY, expm1, fabs, log1p

include "common.pxi"
include "sweeps.pxi"

cdef enum:
    # Each pair is indexed by DOWN for what lies below, and by UP for what lies above.
    SUM = 3  # the weight of the prefix sum
    NEIGHBOUR = 5
    FIELDS = 7
    SLOT = BLOCK + DEPTH  # a strip's values, and the sums `p` at its left
    CHAINED = 0


cdef inline inlined add_side(
    vec* y, vec* total, vec* neighbour, vec here, vec decay, vec of_sum, vec of_neighbour, bint lag
) noexcept nogil:
    """Add the jumps to one side to a node's result, and move on to the next node."""
    y[0] = y[0] + of_sum * total[0]
    if lag:
        y[0] = y[0] + of_neighbour * neighbour[0]
    total[0] = decay * total[0] + (neighbour[0] if lag else here)
    neighbour[0] = here


cdef inline inlined vertical(
    const Block* block, const vec* w, Py_ssize_t strip, vec* y, bint lag, bint edge
) noexcept nogil:
    cdef Py_ssize_t j = strip * LANES
    cdef Cursor c = cursor(block.x, 0, j, edge)
    cdef vec total = load_at(block.kept, 0, j, False) + w[BLOCK * FIELDS] * block.above[strip]
    cdef vec neighbour = load_at(block.before, 0, j, edge), here
    cdef const vec* row
    cdef int r
    for r in range(BLOCK):
        row, here = w + r * FIELDS, load(&c)
        y[r] = row[CENTRE] * here
        add_side(y + r, &total, &neighbour, here, row[DOWN], row[SUM], row[NEIGHBOUR], lag)
        step_down(&c, False)
    total, neighbour = block.carry[strip], load_at(block.after, 0, j, edge)
    for r in range(BLOCK - 1, -1, -1):
        step_up(&c)
        row = w + r * FIELDS + UP
        add_side(y + r, &total, &neighbour, load(&c), row[0], row[SUM], row[NEIGHBOUR], lag)
    block.carry[strip] = total


cdef inline inlined rightward(
    const double* w, const vec* y, vec* tile, vec* p, bint lag
) noexcept nogil:
    cdef vec* before = p + DEPTH
    cdef vec decay
    cdef int c, d
    for d in range(DEPTH):
        tile[BLOCK + d] = p[d]
    for c in range(LANES):
        decay = splat(w[c * FIELDS + DOWN])
        for d in range(DEPTH):
            p[d] = decay * p[d] + (before[d] if lag else y[d * LANES + c])
            before[d] = tile[d * LANES + c] = y[d * LANES + c]


cdef inline inlined leftward(
    const double* w, const vec* tile, vec* y, vec* q, bint lag
) noexcept nogil:
    """It is quicker to form the sums `p` again within a strip than to have kept them all."""
    cdef vec p[DEPTH]
    cdef vec before[DEPTH]
    cdef const double* node
    cdef int c, d, k
    for d in range(DEPTH):
        p[d], before[d] = tile[BLOCK + d], tile[(d + 1) * LANES - 1 - SLOT]
    for c in range(LANES):
        node = w + c * FIELDS
        for d in range(DEPTH):
            k = d * LANES + c
            y[k] = splat(node[CENTRE]) * tile[k]
            add_side(
                y + k, p + d, before + d, tile[k],
                splat(node[DOWN]), splat(node[SUM]), splat(node[NEIGHBOUR]), lag,
            )
    forget_loads()
    for c in range(LANES - 1, -1, -1):
        node = w + c * FIELDS + UP
        for d in range(DEPTH):
            k = d * LANES + c
            add_side(
                y + k, q + d, q + DEPTH + d, tile[k],
                splat(node[0]), splat(node[SUM]), splat(node[NEIGHBOUR]), lag,
            )


cdef void descend(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    """Keep the sums `p` within each band at the top of each block."""
    cdef const Job* job = <Job*>context
    cdef Field sums, to
    cdef double weights[GROUP]
    cdef double decay, share
    cdef Py_ssize_t band, group, i, start, stop
    cdef int r
    for band in range(begin, end):
        start, stop = band_start(job.x, band, job.bands), band_start(job.x, band + 1, job.bands)
        sums, share = below(job.kept, start // BLOCK), 1
        memset(sums.data, 0, 8 * sums.columns)
        for group in range(start // GROUP, chunks(stop, GROUP)):
            i, decay = group * GROUP, 1
            for r in range(GROUP - 1, -1, -1):
                weights[r] = decay
                decay *= job.first.data[(i + r) * FIELDS + DOWN]
            to = below(job.kept, i // BLOCK + 1)
            if i // BLOCK == (stop - 1) // BLOCK:
                to = below(job.from_above, band + 1)
            add_rows(to, decay, sums, weights, GROUP, job.x, i - job.variant)
            sums = to
            if band:
                share = hand_up(
                    below(job.sums, band), share, job.first, job.x, i, job.variant, i == start
                )


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, bint curved, double scale, double shift,
    x, out, add, int threads,
):
    """out = scale * (first ⊗ second) x + shift * x + add, for two tables made with this `curved`.

    Returns False, with nothing written, unless all arrays suit the kernel as they are.
    """
    cdef Job job
    if not (view_job(&job, n1, n2, first, second, x, out, add) and apart(job.x, job.sink.out)):
        return False
    if shift:
        job.sink.weights[job.sink.count], job.sink.terms[job.sink.count] = shift, job.x
        job.sink.count += 1
    job.scale, job.variant = scale, curved
    run_passes(&job, chunks(n1, BLOCK), threads)
    return True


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


cdef void fill_side(
    double[:, ::1] t, const double* s, Py_ssize_t n, int side, double chance, double eta,
    bint tail, bint curved,
) noexcept nogil:
    """Enter the jumps to one side, starting from the end that they lead to."""
    cdef int d = 1 if side == UP else -1, near = NEIGHBOUR if curved else SUM
    cdef Py_ssize_t i = n - 1 if d > 0 else 0, k
    cdef double w[4]
    cdef double band[4]  # This row's weights of the nodes i - d, i, i + d and i + 2 d.
    cdef double slope
    band[0] = band[1] = band[2] = band[3] = 0
    if d > 0 and tail:
        slope = s[i] / (s[i] - s[i - 1]) / (eta - 1)
        band[0], band[1] = -chance * slope, chance * (1 + slope)
    while True:
        if i > 0:
            t[i, near + 1 - side] += band[0]
            t[i, CENTRE] += band[1]
            t[i, near + side] += band[2]
            if curved:
                t[i, SUM + side] = band[3]
        i -= d
        if not 0 < i < n:
            return
        t[i + d, side] = cell(s, n, i, d, eta, curved, w)
        for k in range(3, 0, -1):
            band[k] = chance * w[k] + t[i + d, side] * band[k - 1]
        band[0] = chance * w[0]


cdef void rescale(double[:, ::1] t, Py_ssize_t n, int side) noexcept nogil:
    """Measure each sum in units of its weight, so that it takes in a node with the weight 1."""
    cdef Py_ssize_t k, i, after
    cdef double passed
    for k in range(n - 1):
        i, after = (n - 1 - k, n - 2 - k) if side == UP else (k, k + 1)
        passed = t[i, side] * t[i, SUM + side]
        if fabs(t[after, SUM + side]) < 1e-20 * fabs(passed):  # A weight that happens to cancel.
            t[after, SUM + side] = 1e-20 * passed
        t[i, side] = passed / t[after, SUM + side] if t[after, SUM + side] else 0


def identity(Py_ssize_t n):
    """The matrix of an axis whose asset does not jump."""
    result = np.zeros((padded(n), FIELDS))
    result[:n, CENTRE] = 1
    return result


def table(const double[::1] s, double p_up, double eta_up, double eta_down, bint tail, bint curved):
    """The matrix of one axis with nodes `s`, which increase from 0.

    Values are linear between nodes, or follow their curvature if `curved`. Beyond the last node
    they continue the last cell if `tail`, and are zero otherwise.
    """
    cdef Py_ssize_t n = s.shape[0]
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((padded(n), FIELDS))
    cdef double[:, ::1] t = result
    t[0, CENTRE] = 1
    fill_side(t, &s[0], n, DOWN, 1 - p_up, eta_down, tail, curved)
    fill_side(t, &s[0], n, UP, p_up, eta_up, tail, curved)
    rescale(t, n, DOWN)
    rescale(t, n, UP)
    return result


def transposed(rows, Py_ssize_t n, bint curved):
    """The table of the transposed matrix.

    Far from the diagonal an entry is a weight times a run of decays. Transposed, the weight would
    come last, so it is moved to the front by ratios. A weight is 0 only where nothing passes.
    """
    result = np.zeros_like(rows)
    result[:, CENTRE], first = rows[:, CENTRE], 1 + curved
    for side, order in ((DOWN, 1), (UP, -1)):
        old, new = rows[:n][::order], result[:n][::order]
        decay, weight = old[first:, side], old[first:, SUM + side]
        new[: len(weight), SUM + 1 - side] = weight
        new[: n - 1, NEIGHBOUR + 1 - side] = old[1:, NEIGHBOUR + side]
        decay, after, weight = decay[: n - first - 1], weight[1:], weight[: n - first - 1]
        np.divide(decay * after, weight, out=new[1 : n - first, 1 - side], where=weight != 0)
    return result


def diagonal(rows, Py_ssize_t n):
    return rows[:n, CENTRE]
