"""Nine-point stencils w0 (M1 ⊗ M2) + w1 (A1 ⊗ I) + w2 (I ⊗ A2) of tridiagonal factors.

The table of an axis has six rows: the lower, main and upper diagonal of A, then those of M. It is
`balanced` if each row of M sums to 0 and all of A to one number, as holds until it is transposed.
The stencil can then work on differences of neighbours, which takes fewer products and loads.
"""

include "common.pxi"
include "bands.pxi"

cdef enum:
    BLOCK = GROUP  # Rows at a time. They share the differences along their rows.
    FIELDS = 8  # A row's six entries, its main one when balanced, and its factor of elimination.
    QUICK_TERMS = 3  # The inner strips are compiled for each number of terms up to this.

ctypedef struct Job:
    Field x, first, second, factors, sums
    Sink sink
    double mixed, axis1, axis2
    bint balanced
    Py_ssize_t bands

# What the strips of one block need. The fields start at its first row, or at the row before.
ctypedef struct Block:
    Field x, x_before, out_before, second
    Sink sink
    double axis2
    bint follows  # Whether an elimination goes on from the row before.


cdef inline inlined strip(
    const Block* b, const vec* w, Py_ssize_t j, int rows, int terms, bint eliminates, bint edge
) noexcept nogil:
    """Walk down one vector's width of a block. Off the edge, the tables must be balanced."""
    cdef Cursor here = cursor(b.x_before, 0, j, edge), out = cursor(b.sink.out, 0, j, edge)
    cdef Cursor before = cursor(b.x_before, 0, j - 1, edge)
    cdef Cursor after = cursor(b.x_before, 0, j + 1, edge)
    cdef Cursor added[MAX_TERMS]
    cdef vec weights[MAX_TERMS]
    cdef vec column[6]
    # Of the row being finished and its two neighbours: the values, and M2 applied to them.
    cdef vec v[3]
    cdef vec slope[3]
    cdef vec left, right, y, along, last
    cdef const vec* row
    cdef int r, k
    for k in range(3):
        column[k] = splat(b.axis2 if edge else -b.axis2) * load_at(b.second, k, j, False)
        column[3 + k] = load_at(b.second, 3 + k, j, False)
        v[k] = slope[k] = along = last = splat(0)
    for k in range(terms):
        added[k], weights[k] = cursor(b.sink.terms[k], 0, j, edge), splat(b.sink.weights[k])
    if eliminates and b.follows:
        last = load_at(b.out_before, 0, j, edge)
    for r in range(-2, rows):
        before.at, after.at = here.at - 1, here.at + 1
        v[0], v[1], v[2], left, right = v[1], v[2], load(&here), load(&before), load(&after)
        if r > -2:
            step_down(&here, r == rows - 2)
        else:
            here = cursor(b.x, 0, j, edge)
        y, slope[0], slope[1] = along, slope[1], slope[2]
        if edge:
            slope[2] = column[3] * left + column[4] * v[2] + column[5] * right
            along = column[0] * left + column[1] * v[2] + column[2] * right
        else:  # slope[2] has the opposite sign, and the other two are its last differences.
            left, right = v[2] - left, v[2] - right
            slope[2] = column[3] * left + column[5] * right
            slope[1] = slope[2] - slope[1]
            along = column[0] * left + column[2] * right
        if r < 0:
            continue
        row = w + r * FIELDS
        y = y + row[0] * v[0] + row[1 if edge else 6] * v[1] + row[3] * slope[0] + row[2] * v[2]
        y = y + row[4] * slope[1] + row[5] * slope[2] if edge else y - row[5] * slope[1]
        for k in range(terms):
            y = y + weights[k] * load(added + k)
            step_down(added + k, False)
        last = y + row[7] * last if eliminates else y
        store(&out, last)
        step_down(&out, False)
        forget_loads()


cdef inline inlined inner_strips(
    const Block* b, const vec* w, Py_ssize_t begin, Py_ssize_t end, int terms, bint eliminates
) noexcept nogil:
    cdef Py_ssize_t k
    if eliminates:
        for k in range(begin, end):
            strip(b, w, k * LANES, BLOCK, terms, True, False)
    else:
        for k in range(begin, end):
            strip(b, w, k * LANES, BLOCK, terms, False, False)


cdef void block(const Job* job, Py_ssize_t i, bint follows) noexcept nogil:
    """The rows from i on. If it `follows` on the block above, so does the elimination."""
    cdef Block b
    cdef vec w[BLOCK * FIELDS]  # As whole vectors, which arithmetic can read straight from memory.
    cdef Py_ssize_t k, end, inner = (job.x.columns - 1) // LANES
    cdef int r, rows = min(job.x.rows - i, BLOCK), terms = job.sink.count
    cdef bint eliminates = job.factors.data != NULL
    cdef const double* entries
    cdef vec weight
    b.x, b.x_before = below(job.x, i), below(job.x, max(i - 1, 0))
    b.out_before, b.follows = below(job.sink.out, max(i - 1, 0)), follows
    b.second, b.axis2 = job.second, job.axis2
    sink_below(&job.sink, i, &b.sink)
    for k in range(6):
        weight, entries = splat(job.axis1 if k < 3 else job.mixed), below(job.first, k).data + i
        for r in range(BLOCK):
            w[r * FIELDS + k] = weight * splat(entries[r])
    weight = splat(job.axis2 * below(job.second, 1).data[0])
    for r in range(BLOCK):
        w[r * FIELDS + 6] = w[r * FIELDS + 1] + weight
        w[r * FIELDS + 7] = splat(below(job.factors, i + r).data[DOWN] if eliminates else 0)
    if inner < 1 or rows < BLOCK or terms > QUICK_TERMS or not job.balanced:
        inner = 1
    k, end = 1, inner
    while k < inner:  # One run of strips, or one strip at a time between prefetches.
        if job.x.rows * job.x.columns > CACHED_NODES:
            # Not from `b`, whose fields the compiler would then load again for each strip.
            prefetch(job.x, i + BLOCK + 1, BLOCK, k * LANES)
            prefetch_sink(&job.sink, i + BLOCK, BLOCK, k * LANES)
            end = k + 1
        if terms == 0:
            inner_strips(&b, w, k, end, 0, eliminates)
        elif terms == 1:
            inner_strips(&b, w, k, end, 1, eliminates)
        elif terms == 2:
            inner_strips(&b, w, k, end, 2, eliminates)
        else:
            inner_strips(&b, w, k, end, 3, eliminates)
        k = end
    k = 0
    while k * LANES < b.x.columns:  # The first strip, and those after the inner ones.
        strip(&b, w, k * LANES, rows, terms, eliminates, True)
        k = max(k + 1, inner)


cdef void walk(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t band, k, start, stop
    cdef double share
    for band in range(begin, end):
        start, stop = band_start(job.x, band, job.bands), band_start(job.x, band + 1, job.bands)
        share = 1
        for k in range(start // BLOCK, chunks(stop, BLOCK)):
            block(job, k * BLOCK, k * BLOCK > start)
            if band and job.factors.data:
                share = hand_up(
                    below(job.sums, band), share, job.factors, job.sink.out, k * BLOCK, 0,
                    k * BLOCK == start,
                )


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, bint balanced, double mixed, double axis1,
    double axis2, factors, sums, x, out, add, int threads,
):
    """out = the stencil with these three weights applied to x, plus add.

    With the banded kernel's `factors` of the first axis and its `sums`, this runs its first pass.
    Returns False, with nothing written, unless all arrays suit the kernel as they are.
    """
    cdef Job job
    job.factors.data = NULL
    if not (
        view_sink(out, add, &job.sink) and view(x, &job.x)
        and job.x.rows == n1 and job.x.columns == n2
        and alike(job.x, job.sink.out) and apart(job.x, job.sink.out)
        and view_table(first, &job.first, 6, padded(n1), job.sink.out)
        and view_table(second, &job.second, 6, padded(n2), job.sink.out)
        and (
            factors is None
            or view_table(factors, &job.factors, padded(n1), FACTOR_FIELDS, job.sink.out)
            and view_sums(sums, &job.sums, job.x, job.sink.out)
        )
    ):
        return False
    job.mixed, job.axis1, job.axis2, job.balanced = mixed, axis1, axis2, balanced
    job.bands = count_bands(n1, n2)
    with nogil:
        run(walk, &job, job.bands, threads)
    return True
