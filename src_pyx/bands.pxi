# How threads share a recurrence `sum = decay * sum + value` that runs across the rows.
#
# A large field is cut into bands of rows. The first pass over a band finds what it would hand to
# its neighbours if it got nothing from them. What it really hands on is linear in what it gets, so
# a short scan over the bands settles that before the second pass. The bands follow from the shape
# alone, so the number of threads changes no bit, and each thread keeps its rows in its own cache.

cdef enum:
    SHARED_NODES = 50_000  # A smaller field is one band, which saves a twentieth of the work.
    LEAST_ROWS = 48
    MOST_BANDS = 256
    GROUP = 8  # rows that are summed at once


cdef inline Py_ssize_t count_bands(Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t bands = 1
    while rows * columns >= SHARED_NODES and 2 * bands * LEAST_ROWS <= rows and bands < MOST_BANDS:
        bands *= 2
    return bands


cdef inline Py_ssize_t band_start(Field f, Py_ssize_t band, Py_ssize_t bands) noexcept nogil:
    return min(chunks(f.rows, PAD) * band // bands * PAD, f.rows)


cdef inline inlined add_strip(
    Field to, vec decay, Field sums, const vec* w, const Field* rows, int count, Py_ssize_t j,
    bint edge,
) noexcept nogil:
    cdef Cursor c = cursor(to, 0, j, edge)
    cdef vec total = decay * load_at(sums, 0, j, edge)
    cdef int r
    for r in range(count):
        total = total + w[r] * load_at(rows[r], 0, j, edge)
    store(&c, total)


cdef inline inlined add_rows(
    Field to, double decay, Field sums, const double* weights, int count, Field x, Py_ssize_t i
) noexcept nogil:
    """to = decay * sums + weighted rows of x from i on. The first and last row repeat outward."""
    cdef Field rows[GROUP]
    cdef vec w[GROUP]
    cdef Py_ssize_t strip, whole = x.columns // LANES
    cdef int r
    for r in range(count):
        rows[r], w[r] = below(x, max(min(i + r, x.rows - 1), 0)), splat(weights[r])
    for strip in range(whole):
        add_strip(to, splat(decay), sums, w, rows, count, strip * LANES, False)
    if whole * LANES < x.columns:
        add_strip(to, splat(decay), sums, w, rows, count, whole * LANES, True)


cdef double hand_up(
    Field sums, double share, Field table, Field x, Py_ssize_t i, int lag, bint first
) noexcept nogil:
    """Add GROUP rows to the sum that their band hands up. Return the next row's `share` in it."""
    cdef double weights[GROUP]
    cdef int r
    for r in range(GROUP):
        weights[r] = share
        share *= table.data[(i + r) * table.stride + UP]
    add_rows(sums, not first, below(x, i) if first else sums, weights, GROUP, x, i + lag)
    return share


cdef inline bint view_sums(array, Field* sums, Field x, Field out) noexcept:
    return (
        view(array, sums, True) and sums.rows == count_bands(x.rows, x.columns)
        and sums.columns == x.columns and apart(sums[0], x) and apart(sums[0], out)
    )
