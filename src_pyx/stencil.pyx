"""Nine-point stencils w0 (M1 ⊗ M2) + w1 (A1 ⊗ I) + w2 (I ⊗ A2) of tridiagonal factors.

The table of an axis holds the diagonals of A and M, in the rows that layout.pxi names. It is
`balanced` if each row of M sums to 0 and all of A to one number, as holds until it is transposed.
The stencil can then work on differences of neighbours, which takes fewer products and loads.

A balanced stencil may also `lean` along a diagonal, with 1 or -1. The upper diagonal of each M is
then a forward difference and the lower one a backward difference. Those of the two axes are paired
alike for 1 and crosswise for -1, which gives the mixed term seven points.
"""

include "common.pxi"
include "bands.pxi"
include "narrow.pxi"

cdef enum:
    BLOCK = GROUP  # Rows at a time. They share the differences along their rows.
    # The weights of a row of the field are its entries in the first table, and two more.
    BALANCED_MAIN = STENCIL_ROWS  # A_MAIN, plus the number that the rows of A2 sum to
    ELIMINATION = STENCIL_ROWS + 1  # the multiple of the row before that is added
    FIELDS = STENCIL_ROWS + 2
    # The row being finished and its two neighbours, and how many those are.
    PREVIOUS = 0
    CURRENT = 1
    NEXT = 2
    WINDOW = 3
    # The formulas for a strip: for any tables, for balanced ones, and for those that also lean.
    GENERAL = 0
    BALANCED = 1
    LEANING = 2
    QUICK_TERMS = 3  # The inner strips are compiled for each number of terms up to this.

ctypedef struct Job:
    Field x, first, second, factors, sums
    Sink sink
    double mixed, axis1, axis2
    int form, side  # With a side of -1, left and right are exchanged.
    Py_ssize_t bands

# What the strips of one block need. The fields start at its first row, or at the row before.
ctypedef struct Block:
    Field x, x_before, out_before, second
    Sink sink
    double axis2
    Py_ssize_t side
    bint follows  # Whether an elimination goes on from the row before.


cdef inline inlined strip(
    const Block* b, const vec* w, Py_ssize_t j, int rows, int terms, bint eliminates, int form,
    bint edge,
) noexcept nogil:
    """Walk down one vector's width of a block."""
    cdef Py_ssize_t side = b.side if form == LEANING else 1
    cdef Cursor here = cursor(b.x_before, 0, j, edge), out = cursor(b.sink.out, 0, j, edge)
    cdef Cursor before = cursor(b.x_before, 0, j - side, edge)
    cdef Cursor after = cursor(b.x_before, 0, j + side, edge)
    cdef Cursor added[MAX_TERMS]
    cdef vec weights[MAX_TERMS]
    cdef vec column[STENCIL_ROWS]
    # Of the row being finished and its two neighbours: the values, and M2 applied to them.
    cdef vec v[WINDOW]
    cdef vec slope[WINDOW]
    cdef vec left, right, y, along, last, backward, rise
    cdef const vec* row
    cdef int r, k
    for k in range(WINDOW):
        r = CURRENT + side * (k - CURRENT)
        column[A_LOWER + k] = (
            splat(b.axis2 if form == GENERAL else -b.axis2)
            * load_at(b.second, A_LOWER + r, j, False)
        )
        column[M_LOWER + k] = load_at(b.second, M_LOWER + r, j, False)
        v[k] = slope[k] = along = last = backward = rise = splat(0)
    for k in range(terms):
        added[k], weights[k] = cursor(b.sink.terms[k], 0, j, edge), splat(b.sink.weights[k])
    if eliminates and b.follows:
        last = load_at(b.out_before, 0, j, edge)
    for r in range(-2, rows):
        before.at, after.at = here.at - side, here.at + side
        v[PREVIOUS], v[CURRENT], v[NEXT] = v[CURRENT], v[NEXT], load(&here)
        left, right = load(&before), load(&after)
        if r > -2:
            step_down(&here, r == rows - 2)
        else:
            here = cursor(b.x, 0, j, edge)
        y, slope[PREVIOUS], slope[CURRENT] = along, slope[CURRENT], slope[NEXT]
        if form == GENERAL:
            slope[NEXT] = (
                column[M_LOWER] * left + column[M_MAIN] * v[NEXT] + column[M_UPPER] * right
            )
            along = column[A_LOWER] * left + column[A_MAIN] * v[NEXT] + column[A_UPPER] * right
        else:  # slope[NEXT] has the opposite sign, and the other two are its last differences.
            left, right = v[NEXT] - left, v[NEXT] - right
            if form == LEANING:  # The row above gets the backward differences alone.
                slope[NEXT], slope[PREVIOUS] = column[M_UPPER] * right, rise
                rise, backward = column[M_LOWER] * left - backward, column[M_LOWER] * left
            else:
                slope[NEXT] = column[M_LOWER] * left + column[M_UPPER] * right
            slope[CURRENT] = slope[NEXT] - slope[CURRENT]
            along = column[A_LOWER] * left + column[A_UPPER] * right
        if r < 0:
            continue
        row = w + r * FIELDS
        y = (
            y + row[A_LOWER] * v[PREVIOUS]
            + row[A_MAIN if form == GENERAL else BALANCED_MAIN] * v[CURRENT]
            + row[M_LOWER] * slope[PREVIOUS] + row[A_UPPER] * v[NEXT]
        )
        if form == GENERAL:
            y = y + row[M_MAIN] * slope[CURRENT] + row[M_UPPER] * slope[NEXT]
        else:
            y = y - row[M_UPPER] * slope[CURRENT]
        for k in range(terms):
            y = y + weights[k] * load(added + k)
            step_down(added + k, False)
        last = y + row[ELIMINATION] * last if eliminates else y
        store(&out, last)
        step_down(&out, False)
        forget_loads()


cdef inline inlined inner_strips(
    const Block* b, const vec* w, Py_ssize_t begin, Py_ssize_t end, int terms, bint eliminates,
    int form,
) noexcept nogil:
    cdef Py_ssize_t k
    if eliminates:
        for k in range(begin, end):
            strip(b, w, k * LANES, BLOCK, terms, True, form, False)
    else:
        for k in range(begin, end):
            strip(b, w, k * LANES, BLOCK, terms, False, form, False)


cdef inline inlined quick_strips(
    const Block* b, const vec* w, Py_ssize_t begin, Py_ssize_t end, bint eliminates, int form
) noexcept nogil:
    if b.sink.count == 0:
        inner_strips(b, w, begin, end, 0, eliminates, form)
    elif b.sink.count == 1:
        inner_strips(b, w, begin, end, 1, eliminates, form)
    elif b.sink.count == 2:
        inner_strips(b, w, begin, end, 2, eliminates, form)
    else:
        inner_strips(b, w, begin, end, 3, eliminates, form)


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
    b.second, b.axis2, b.side = job.second, job.axis2, job.side
    sink_below(&job.sink, i, &b.sink)
    for k in range(STENCIL_ROWS):
        weight = splat(job.axis1 if k < M_LOWER else job.mixed)
        entries = below(job.first, k).data + i
        for r in range(BLOCK):
            w[r * FIELDS + k] = weight * splat(entries[r])
    weight = splat(job.axis2 * below(job.second, A_MAIN).data[0])  # Node 0 has no other entry.
    for r in range(BLOCK):
        w[r * FIELDS + BALANCED_MAIN] = w[r * FIELDS + A_MAIN] + weight
        w[r * FIELDS + ELIMINATION] = splat(
            below(job.factors, i + r).data[DOWN] if eliminates else 0
        )
    if inner < 1 or rows < BLOCK or terms > QUICK_TERMS:
        inner = 1
    k, end = 1, inner
    while k < inner:  # One run of strips, or one strip at a time between prefetches.
        if job.x.rows * job.x.columns > CACHED_NODES:
            # Not from `b`, whose fields the compiler would then load again for each strip.
            prefetch(job.x, i + BLOCK + 1, BLOCK, k * LANES)
            prefetch_sink(&job.sink, i + BLOCK, BLOCK, k * LANES)
            end = k + 1
        if job.form == BALANCED:
            quick_strips(&b, w, k, end, eliminates, BALANCED)
        elif job.form == LEANING:
            quick_strips(&b, w, k, end, eliminates, LEANING)
        else:
            quick_strips(&b, w, k, end, eliminates, GENERAL)
        k = end
    k = 0
    while k * LANES < b.x.columns:  # The first strip, and those after the inner ones.
        if job.form == LEANING:
            strip(&b, w, k * LANES, rows, terms, eliminates, LEANING, True)
        else:
            strip(&b, w, k * LANES, rows, terms, eliminates, GENERAL, True)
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


cdef inline Pair two_entries(Field table, int low, int high, double weight) noexcept nogil:
    """The entry of the short axis's first node in the row `low`, and of its second in `high`."""
    return times(weight, Pair(below(table, low).data[0], below(table, high).data[1]))


cdef inline Pair three_point(Field table, int lower, Py_ssize_t i, const Pair* v) noexcept nogil:
    cdef const double* entry = below(table, lower).data + i
    cdef Pair y = plus(times(entry[0], v[PREVIOUS]), entry[table.stride], v[CURRENT])
    return plus(y, entry[2 * table.stride], v[NEXT])


cdef void walk_narrow(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    """A field of two columns. One of two rows fills the vectors of `walk` well enough."""
    cdef const Job* job = <Job*>context
    cdef Field table = job.first
    cdef Py_ssize_t i, n = job.x.rows
    cdef double axis1 = job.axis1
    cdef Pair a_own = two_entries(job.second, A_MAIN, A_MAIN, job.axis2)
    cdef Pair a_other = two_entries(job.second, A_UPPER, A_LOWER, job.axis2)
    cdef Pair m_own = two_entries(job.second, M_MAIN, M_MAIN, job.mixed)
    cdef Pair m_other = two_entries(job.second, M_UPPER, M_LOWER, job.mixed)
    cdef bint mixes = m_own.low != 0 or m_own.high != 0 or m_other.low != 0 or m_other.high != 0
    cdef const double* factors = job.factors.data
    cdef Lines x = lines_of(job.x, True)
    cdef Pair v[WINDOW]
    cdef Pair y, last = Pair(0, 0)
    cdef LineSink sink
    line_sink(&job.sink, True, &sink)
    for i in range(n):
        v[PREVIOUS], v[CURRENT] = pair_at(x, max(i - 1, 0)), pair_at(x, i)
        v[NEXT] = pair_at(x, min(i + 1, n - 1))
        y = plus(across(a_own, a_other, v[CURRENT]), axis1, three_point(table, A_LOWER, i, v))
        if mixes:
            y = plus(y, 1, across(m_own, m_other, three_point(table, M_LOWER, i, v)))
        y = with_terms(&sink, i, y)
        if factors:
            y = last = plus(y, factors[i * FACTOR_FIELDS + DOWN], last)
        put_pair(sink.out, i, y)


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, bint balanced, int lean, double mixed,
    double axis1, double axis2, factors, sums, x, out, add, int threads,
):
    """out = the stencil with these three weights applied to x, plus add.

    With the banded kernel's `factors` of the first axis and its `sums`, this runs its first pass.
    Returns False, with nothing written, unless all arrays suit the kernel as they are.

    `x`, `out` and the arrays of `add` are (n1, n2). `first` is (STENCIL_ROWS, padded(n1)), `second`
    likewise for n2, and `factors` (padded(n1), FACTOR_FIELDS) or None. `sums` is from
    `banded.new_sums`. `out` is written, and with `factors` so is `sums`.
    """
    cdef Job job
    job.factors.data = NULL
    if not (
        view_sink(out, add, &job.sink) and view(x, &job.x) and (balanced or not lean)
        and job.x.rows == n1 and job.x.columns == n2
        and alike(job.x, job.sink.out) and apart(job.x, job.sink.out)
        and view_table(first, &job.first, STENCIL_ROWS, padded(n1), job.sink.out)
        and view_table(second, &job.second, STENCIL_ROWS, padded(n2), job.sink.out)
        and (
            factors is None
            or view_table(factors, &job.factors, padded(n1), FACTOR_FIELDS, job.sink.out)
            and view_sums(sums, &job.sums, job.x, job.sink.out)
        )
    ):
        return False
    job.mixed, job.axis1, job.axis2, job.side = mixed, axis1, axis2, -1 if lean < 0 else 1
    job.form = LEANING if lean else BALANCED if balanced else GENERAL
    cdef bint narrow = n2 == 2 and is_narrow(job.x) and not lean
    job.bands = count_bands(n1, n2)
    with nogil:
        run(walk_narrow if narrow else walk, &job, job.bands, threads)
    return True
