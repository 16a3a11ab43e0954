"""Tridiagonal solves along both axes. All lines of an axis share one factorisation.

Both triangular factors have a unit diagonal. The division by the pivots, CENTRE, comes last.
"""

from libc.string cimport memcpy

include "common.pxi"
include "sweeps.pxi"

cdef enum:
    FIELDS = FACTOR_FIELDS
    SLOT = BLOCK
    CHAINED = 1


cdef inline inlined vertical(
    const Block* block, const vec* w, Py_ssize_t strip, vec* y, bint shared, bint edge
) noexcept nogil:
    cdef Cursor c = cursor(block.kept, 0, strip * LANES, edge)
    cdef vec q = block.carry[strip], above = block.above[strip]
    cdef int r
    for r in range(BLOCK):
        y[r] = load(&c)
        if shared:
            y[r] = y[r] + w[BLOCK * FIELDS + r] * above
        step_down(&c, False)
    for r in range(BLOCK - 1, -1, -1):
        q = w[r * FIELDS + UP] * q + y[r]
        y[r] = w[r * FIELDS + CENTRE] * q
    block.carry[strip] = q


cdef inline inlined rightward(
    const double* w, const vec* y, vec* tile, vec* p, bint shared
) noexcept nogil:
    cdef vec decay
    cdef int c, d
    for c in range(LANES):
        decay = splat(w[c * FIELDS + DOWN])
        for d in range(DEPTH):
            p[d] = decay * p[d] + y[d * LANES + c]
            tile[d * LANES + c] = p[d]


cdef inline inlined leftward(
    const double* w, const vec* tile, vec* y, vec* q, bint shared
) noexcept nogil:
    cdef int c, d
    for c in range(LANES - 1, -1, -1):
        for d in range(DEPTH):
            q[d] = splat(w[c * FIELDS + UP]) * q[d] + tile[d * LANES + c]
            y[d * LANES + c] = splat(w[c * FIELDS + CENTRE]) * q[d]


cdef void descend(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    """Eliminate within each band, unless the stencil has."""
    cdef const Job* job = <Job*>context
    cdef Field z = job.kept, before
    cdef Py_ssize_t band, i, start, stop
    cdef double share
    for band in range(begin, end):
        start, stop = band_start(z, band, job.bands), band_start(z, band + 1, job.bands)
        before, share = below(job.from_above, 0), 1
        for i in range(start, stop if z.data != job.x.data else start):
            feed(below(z, i), job.first.data[i * FIELDS + DOWN], before, job.x, i)
            before = below(z, i)
            if band and (i % GROUP == GROUP - 1 or i == stop - 1):
                share = hand_up(
                    below(job.sums, band), share, job.first, z, i - i % GROUP, 0, i < start + GROUP
                )
        memcpy(below(job.from_above, band + 1).data, below(z, stop - 1).data, 8 * z.columns)


cdef inline inlined sweep_lines(
    const Job* job, const double* table, const double* other, Py_ssize_t n, Pair* kept, bint tall
) noexcept nogil:
    cdef bint begun = job.sums.data != NULL  # The stencil has eliminated along the first axis.
    cdef double down = 0 if begun and not tall else other[FIELDS + DOWN], up = other[UP]
    cdef Pair pivots = times(job.scale, Pair(other[CENTRE], other[FIELDS + CENTRE]))
    cdef Pair of_own = Pair(pivots.low * (1 + up * down), pivots.high)
    cdef Pair of_other = Pair(pivots.low * up, pivots.high * down)
    cdef Lines x = lines_of(job.x, tall)
    cdef Pair y, total = Pair(0, 0)
    cdef Py_ssize_t i
    cdef LineSink sink
    line_sink(&job.sink, tall, &sink)
    for i in range(0 if begun and tall else n):
        kept[i] = total = plus(pair_at(x, i), table[i * FIELDS + DOWN], total)
    total = Pair(0, 0)
    for i in range(n - 1, -1, -1):
        total = plus(pair_at(x, i) if begun and tall else kept[i], table[i * FIELDS + UP], total)
        y = across(of_own, of_other, times(table[i * FIELDS + CENTRE], total))
        put_pair(sink.out, i, with_terms(&sink, i, y))


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, double scale, sums, x, out, add, int threads
):
    """out = scale * (first ⊗ second) x + add, for two tables from `tables.factor`.

    With `sums`, the stencil kernel has already run the first pass on x, which may then be out.
    Returns False, with nothing written, unless all arrays suit the kernel as they are.

    `x`, `out` and the arrays of `add` are (n1, n2). `first` is (padded(n1), FACTOR_FIELDS), and
    `second` likewise for n2. `sums` is from `new_sums`, or None. `out` and `sums` are written.
    """
    cdef Job job
    cdef int k
    if not (
        view_job(&job, n1, n2, first, second, x, out, add)
        and (apart(job.x, job.sink.out) or sums is not None and identical(job.x, job.sink.out))
        and (sums is None or view_sums(sums, &job.sums, job.x, job.sink.out))
    ):
        return False
    job.scale, job.variant, job.kept = scale, job.bands > 1, job.x
    if sums is None:  # The first pass writes to out, unless that is still to be read.
        job.kept = job.sink.out
        for k in range(job.sink.count):
            if identical(job.sink.terms[k], job.kept):
                spare = np.empty((n1, n2))
                view(spare, &job.kept)
    run_passes(&job, 0, threads)
    return True


def new_sums(Py_ssize_t n1, Py_ssize_t n2):
    """A new array (bands, n2) for what the stencil kernel finds in the first pass."""
    return np.empty((count_bands(n1, n2), n2))
