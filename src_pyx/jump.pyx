"""The four-quadrant integral against a product of two double-exponential densities.

The quadrants factor into one matrix for each axis. Such a matrix is diagonal, plus a prefix sum `p`
of all that lies below and a prefix sum `q` of all that lies above. The sums are carried already
scaled, by ratios of neighbouring nodes, because s**eta overflows. If the interpolation is `curved`,
the two neighbours have weights of their own, and the sums lag by one node.
"""

include "common.pxi"
include "sweeps.pxi"

cdef enum:
    FIELDS = JUMP_FIELDS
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
        row = w + r * FIELDS
        add_side(
            y + r, &total, &neighbour, load(&c), row[UP], row[SUM + UP], row[NEIGHBOUR + UP], lag
        )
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
        node = w + c * FIELDS
        for d in range(DEPTH):
            k = d * LANES + c
            add_side(
                y + k, q + d, q + DEPTH + d, tile[k],
                splat(node[UP]), splat(node[SUM + UP]), splat(node[NEIGHBOUR + UP]), lag,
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


cdef inline Pair add_pair(
    Pair y, Pair* total, Pair* neighbour, Pair here, const double* node, int side, bint lag
) noexcept nogil:
    """`add_side` for the two lines of a narrow field."""
    y = plus(y, node[SUM + side], total[0])
    if lag:
        y = plus(y, node[NEIGHBOUR + side], neighbour[0])
    total[0] = plus(neighbour[0] if lag else here, node[side], total[0])
    neighbour[0] = here
    return y


cdef inline inlined sweep_lines(
    const Job* job, const double* table, const double* other, Py_ssize_t n, Pair* kept, bint tall
) noexcept nogil:
    cdef bint lag = job.variant
    cdef int near = NEIGHBOUR if lag else SUM
    cdef Pair of_own = times(job.scale, Pair(other[CENTRE], other[FIELDS + CENTRE]))
    cdef Pair of_other = times(job.scale, Pair(other[near + UP], other[FIELDS + near + DOWN]))
    cdef Lines x = lines_of(job.x, tall)
    cdef Pair y, here, total = Pair(0, 0), neighbour = Pair(0, 0)
    cdef const double* node
    cdef Py_ssize_t i
    cdef LineSink sink
    line_sink(&job.sink, tall, &sink)
    for i in range(n):
        node, here = table + i * FIELDS, pair_at(x, i)
        kept[i] = add_pair(times(node[CENTRE], here), &total, &neighbour, here, node, DOWN, lag)
    total = neighbour = Pair(0, 0)
    for i in range(n - 1, -1, -1):
        y = add_pair(kept[i], &total, &neighbour, pair_at(x, i), table + i * FIELDS, UP, lag)
        put_pair(sink.out, i, with_terms(&sink, i, across(of_own, of_other, y)))


cdef bint acts(const double* table, Py_ssize_t n) noexcept nogil:
    """Whether an axis's matrix is other than the identity."""
    cdef Py_ssize_t i
    cdef const double* node
    for i in range(n):
        node = table + i * FIELDS
        if node[CENTRE] != 1 or node[SUM] or node[SUM + UP]:
            return True
        if node[NEIGHBOUR] or node[NEIGHBOUR + UP]:
            return True
    return False


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, bint curved, double scale, double shift,
    x, out, add, int threads,
):
    """out = scale * (first ⊗ second) x + shift * x + add, for two tables made with this `curved`.

    Returns False, with nothing written, unless all arrays suit the kernel as they are.

    `x`, `out` and the arrays of `add` are (n1, n2). `first` is (padded(n1), JUMP_FIELDS), and
    `second` likewise for n2. Only `out` is written.
    """
    cdef Job job
    if not (view_job(&job, n1, n2, first, second, x, out, add) and apart(job.x, job.sink.out)):
        return False
    if shift:
        job.sink.weights[job.sink.count], job.sink.terms[job.sink.count] = shift, job.x
        job.sink.count += 1
    job.scale, job.variant = scale, curved
    job.first_acts = acts(job.first.data, n1)
    job.second_acts = not job.first_acts or acts(job.second, n2)
    run_passes(&job, chunks(n1, BLOCK), threads)
    return True
