# A recurrence in both directions along each axis, in two passes over memory.
#
# Each has the form `sum = decay * sum + value`. The first pass goes down the rows, and keeps what
# the second needs. The second goes up, a block of rows at a time, in strips of one vector's width.
# It transposes each strip, so that the recurrences along rows advance the whole block at once.
#
# The including module gives the first pass, `descend`, and the second's work on one strip:
# `vertical`, `rightward` and `leftward`. It also gives FIELDS, the entries of a node in a table,
# SLOT, the vectors that a strip keeps, and CHAINED, if the upward sum runs over the downward sums.
# For a narrow field it gives `sweep_lines`, which does all the work.

from libc.string cimport memset

import threading

include "bands.pxi"
include "narrow.pxi"

# In C, since Cython crashes on a division in an enum unless `cdivision` is on.
cdef extern from *:
    """
    enum { BLOCK = LANES < 8 ? 8 : 16, DEPTH = BLOCK / LANES };
    """
    enum:
        BLOCK  # At least two vectors, whose recurrences hide each other's latency.
        DEPTH

ctypedef struct Job:
    Field x, first
    const double* second
    Field kept  # What the first pass keeps for the second.
    Field sums  # For each band: what it hands up if it gets nothing,
    Field from_above, from_below  # and what it gets.
    double* shares  # For each row, the share of `from_above` in the downward sum that it uses.
    Sink sink
    double scale
    bint variant  # The including module's choice between two versions of its loops.
    bint first_acts, second_acts  # An axis whose matrix is the identity needs no recurrence.
    Py_ssize_t bands, strips
    vec* tiles

# What the strips of one block need. Each field starts at the block's first row.
ctypedef struct Block:
    Field x, kept, before, after  # The last two start at the neighbours above and below.
    const vec* above
    vec* carry
    const double* second
    Sink sink
    bint prefetches  # The sink on the way to the right, and the next block on the way back.

cdef object local = threading.local()


cdef void feed(Field to, double decay, Field sums, Field x, Py_ssize_t i) noexcept nogil:
    cdef double one = 1
    add_rows(to, decay, sums, &one, 1, x, i)


cdef void scan(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    """Turn what the bands would hand on alone into what they get."""
    cdef const Job* job = <Job*>context
    cdef Field down = job.from_above, up = job.from_below, own
    cdef double passed[MOST_BANDS]  # The share of what a band gets from below that it hands up.
    cdef double share, returned
    cdef Py_ssize_t band, i
    for band in range(1, job.bands):
        share, returned, passed[band], own = 1, 0, 1, below(job.sums, band)
        for i in range(band_start(job.x, band, job.bands), band_start(job.x, band + 1, job.bands)):
            job.shares[i] = share * (job.first.data[i * FIELDS + DOWN] if CHAINED else 1)
            share *= job.first.data[i * FIELDS + DOWN]
            returned += share * passed[band]
            passed[band] *= job.first.data[i * FIELDS + UP]
        feed(below(down, band + 1), share, below(down, band), down, band + 1)
        if CHAINED:
            feed(own, returned, below(down, band), own, 0)
    for band in range(job.bands - 1, 0, -1):
        feed(below(up, band - 1), passed[band], below(up, band), job.sums, band)


cdef inline inlined strip_alone(
    const Block* block, const vec* w, Py_ssize_t strip, bint variant, bint edge
) noexcept nogil:
    """All the work on a strip, if only the first axis acts."""
    cdef vec y[BLOCK]
    if block.prefetches:
        prefetch_sink(&block.sink, -BLOCK, BLOCK, strip * LANES)
        prefetch(block.x, -BLOCK, BLOCK, strip * LANES)
    vertical(block, w, strip, y, variant, edge)
    deliver(&block.sink, y, BLOCK, strip * LANES, edge)


cdef inline inlined strip_right(
    const Block* block, const vec* w, Py_ssize_t strip, vec* tile, vec* state, bint variant,
    bint first_acts, bint edge,
) noexcept nogil:
    cdef vec y[BLOCK]
    cdef Cursor c
    cdef int d, r
    if block.prefetches:
        prefetch_sink(&block.sink, 0, BLOCK, strip * LANES)
    if first_acts:
        vertical(block, w, strip, y, variant, edge)
    else:
        c = cursor(block.x, 0, strip * LANES, edge)
        for r in range(BLOCK):
            y[r] = w[r * FIELDS + CENTRE] * load(&c)
            step_down(&c, False)
    for d in range(DEPTH):
        transpose(y + d * LANES)
    rightward(block.second + strip * LANES * FIELDS, y, tile + strip * SLOT, state, variant)


cdef inline inlined strip_left(
    const Block* block, Py_ssize_t strip, const vec* tile, vec* state, bint variant, bint edge
) noexcept nogil:
    cdef vec y[BLOCK]
    cdef int d
    if block.prefetches:
        prefetch(block.kept if CHAINED else block.x, -BLOCK, BLOCK, strip * LANES)
    leftward(block.second + strip * LANES * FIELDS, tile + strip * SLOT, y, state, variant)
    for d in range(DEPTH):
        transpose(y + d * LANES)
    deliver(&block.sink, y, BLOCK, strip * LANES, edge)


cdef inline inlined sweep(const Job* job, Py_ssize_t band, vec* tile, bint variant) noexcept nogil:
    # The entries of a block's rows, and then their shares. As whole vectors, arithmetic can read
    # them straight from memory.
    cdef vec w[BLOCK * (FIELDS + 1)]
    cdef vec state[2 * DEPTH]
    cdef Py_ssize_t i = chunks(band_start(job.x, band + 1, job.bands), BLOCK) * BLOCK, strip, whole
    cdef Py_ssize_t strips = job.strips
    cdef Block block
    cdef int r, k
    block.above = <vec*>below(job.from_above, band).data
    block.carry, block.second = <vec*>below(job.from_below, band).data, job.second
    block.prefetches = job.x.rows * job.x.columns > CACHED_NODES
    while i > band_start(job.x, band, job.bands):
        i -= BLOCK
        whole = job.x.columns // LANES if i + BLOCK <= job.x.rows else 0
        block.x, block.kept = below(job.x, i), below(job.kept, i if CHAINED else i // BLOCK)
        block.before = below(job.x, max(i - 1, 0))
        block.after = below(job.x, min(i + BLOCK, job.x.rows - 1))
        sink_below(&job.sink, i, &block.sink)
        for r in range(BLOCK):
            for k in range(FIELDS):
                w[r * FIELDS + k] = splat(
                    job.first.data[(i + r) * FIELDS + k] * (1 if k < CENTRE else job.scale)
                )
            w[BLOCK * FIELDS + r] = splat(
                job.shares[i + r] if band and job.first_acts and i + r < job.x.rows else 0
            )
        if not (CHAINED or job.second_acts):
            for strip in range(whole):
                strip_alone(&block, w, strip, variant, False)
            for strip in range(whole, strips):
                strip_alone(&block, w, strip, variant, True)
            continue
        for k in range(2 * DEPTH):
            state[k] = splat(0)
        if CHAINED or job.first_acts:
            for strip in range(whole):
                strip_right(&block, w, strip, tile, state, variant, True, False)
            for strip in range(whole, strips):
                strip_right(&block, w, strip, tile, state, variant, True, True)
        else:
            for strip in range(whole):
                strip_right(&block, w, strip, tile, state, variant, False, False)
            for strip in range(whole, strips):
                strip_right(&block, w, strip, tile, state, variant, False, True)
        for k in range(2 * DEPTH):
            state[k] = splat(0)
        for strip in range(strips - 1, whole - 1, -1):
            strip_left(&block, strip, tile, state, variant, True)
        for strip in range(whole - 1, -1, -1):
            strip_left(&block, strip, tile, state, variant, False)


cdef void ascend(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef vec* tile = job.tiles + (part * (job.strips + 1) + 1) * SLOT
    cdef Py_ssize_t band
    memset(tile - SLOT, 0, SLOT * sizeof(vec))
    for band in range(end - 1, begin - 1, -1):
        if job.variant:
            sweep(job, band, tile, True)
        else:
            sweep(job, band, tile, False)


cdef void sweep_narrow(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    if job.x.columns == 2:
        sweep_lines(job, job.first.data, job.second, job.x.rows, <Pair*>job.tiles, True)
    else:
        sweep_lines(job, job.second, job.first.data, job.x.columns, <Pair*>job.tiles, False)


cdef bint view_job(Job* job, Py_ssize_t n1, Py_ssize_t n2, first, second, x, out, add) except -1:
    """Check all but how x and out overlap."""
    cdef Field columns
    if not (
        view_sink(out, add, &job.sink) and view(x, &job.x)
        and job.x.rows == n1 and job.x.columns == n2 and alike(job.x, job.sink.out)
        and view_table(first, &job.first, padded(n1), FIELDS, job.sink.out)
        and view_table(second, &columns, padded(n2), FIELDS, job.sink.out)
    ):
        return False
    job.second, job.bands, job.strips = columns.data, count_bands(n1, n2), chunks(n2, LANES)
    job.sums.data = job.kept.data = NULL
    job.first_acts = job.second_acts = True
    return True


cdef inline Field take(double** memory, Py_ssize_t rows, Py_ssize_t width) noexcept:
    memory[0] += rows * width
    return Field(memory[0] - rows * width, rows, width, width)


cdef int run_passes(Job* job, Py_ssize_t kept, int threads) except -1:
    """Lay out the calling thread's workspace, with `kept` rows for the first pass, and run."""
    threads = max(1, min(threads, job.bands))
    cdef Py_ssize_t width = padded(job.x.columns), tiles = threads * (job.strips + 1) * SLOT * LANES
    cdef Py_ssize_t size = 64 + 8 * (width * (3 * job.bands + 1 + kept) + tiles + 2 * job.x.rows)
    cdef bytearray memory = getattr(local, "memory", None)
    if memory is None or len(memory) < size:
        memory = local.memory = bytearray(size)
    cdef double* free = <double*>((<size_t><char*>memory + 63) // 64 * 64)
    if is_narrow(job.x):  # It keeps a pair for each node of the long axis.
        job.tiles = <vec*>free
        with nogil:
            run(sweep_narrow, job, 1, 1)
        return 0
    memset(free, 0, 8 * width * (2 * job.bands + 1))
    job.from_above = take(&free, job.bands + 1, width)
    job.from_below = take(&free, job.bands, width)
    if not job.sums.data:
        job.sums = take(&free, job.bands, width)
        job.sums.columns = job.x.columns
    if kept:
        job.kept = take(&free, kept, width)
    job.tiles, job.shares = <vec*>free, free + tiles
    with nogil:
        if job.first_acts:
            run(descend, job, job.bands, threads)
        if job.first_acts and job.bands > 1:
            run(scan, job, 1, 1)
        run(ascend, job, job.bands, threads)
    return 0
