# A forward and a backward recurrence along each axis, in two passes over memory.
#
# The including module defines one node's step: the struct `Row`, `forward`, `backward`, and `HALO`,
# which is 1 if they read the neighbours of the node.
#
# Rows go in blocks. What a block hands to its neighbours is linear in what it gets from them, so:
#   1. `summarize` runs each block on its own, and keeps only what it would hand on;
#   2. `scan` turns that into what each block really gets;
#   3. `sweep` runs each block again. A strip of it stays in registers for the recurrences across
#      rows, and is then transposed, so that those along rows advance BLOCK rows at once.
# Blocks are independent in steps 1 and 3, so threads share them without changing a bit.

import threading

cdef enum:
    BLOCK = PAD
    DEPTH = BLOCK // LANES  # vectors in a column of a block

# A block hands down `down * p` and up `turn * p + up * q`, for p from above and q from below.
ctypedef struct Gain:
    vec down, turn, up

ctypedef struct Job:
    Field x
    Sink sink
    const Row* first  # NULL for the identity
    const Row* second
    double scale
    Py_ssize_t blocks, strips
    Gain* gains  # [block]
    vec* carries  # [block][strip][p, q]
    vec* tiles  # [thread][column][partial result, input if HALO][DEPTH]

cdef object local = threading.local()


cdef inline inlined gather(Field x, vec* v, Py_ssize_t i, Py_ssize_t j, bint edge) noexcept nogil:
    """v[1 + r] is row i + r, with a neighbour on each side."""
    cdef Cursor c = cursor(x, i, j, edge)
    cdef int r
    for r in range(BLOCK):
        v[1 + r] = load(&c)
        step_down(&c, r == BLOCK - 1)
    v[0], v[BLOCK + 1] = v[1], v[BLOCK]
    if HALO:
        v[0] = load_at(x, max(i - 1, 0), j, edge)
        v[BLOCK + 1] = load(&c)


cdef inline inlined across(const Row* w, const vec* v, vec* y, vec* p, vec* q) noexcept nogil:
    cdef int r
    for r in range(BLOCK):
        forward(w + r, p, v[r], v[r + 1], y + r)
    for r in range(BLOCK - 1, -1, -1):
        backward(w + r, q, v[r + 2], y + r)


cdef inline inlined summarize_strip(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, bint edge
) noexcept nogil:
    cdef vec v[BLOCK + 2]
    cdef vec y[BLOCK]
    cdef vec p = splat(0), q = splat(0)
    cdef vec* carry = job.carries + 2 * (block * job.strips + strip)
    gather(job.x, v, block * BLOCK, strip * LANES, edge)
    across(job.first + block * BLOCK, v, y, &p, &q)
    carry[0], carry[1] = p, q


cdef inline Py_ssize_t whole_strips(const Job* job, Py_ssize_t block) noexcept nogil:
    return job.x.columns // LANES if (block + 1) * BLOCK <= job.x.rows else 0


cdef void summarize(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t block, strip, whole
    cdef vec zeros[BLOCK + 2]
    cdef vec y[BLOCK]
    cdef vec down, turn, up, nothing
    cdef int r
    for r in range(BLOCK + 2):
        zeros[r] = splat(0)
    for block in range(end - 1, begin - 1, -1):  # Upward, so that `sweep` starts in the cache.
        down, turn, nothing, up = splat(1), splat(0), splat(0), splat(1)
        across(job.first + block * BLOCK, zeros, y, &down, &turn)
        across(job.first + block * BLOCK, zeros, y, &nothing, &up)
        job.gains[block] = Gain(down, turn, up)
        whole = whole_strips(job, block)
        for strip in range(whole):
            summarize_strip(job, block, strip, False)
        for strip in range(whole, job.strips):
            summarize_strip(job, block, strip, True)


cdef void scan(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t block, strip
    cdef vec* carry
    cdef vec p, q, own
    for strip in range(begin, end):
        p = q = splat(0)
        for block in range(job.blocks):
            carry = job.carries + 2 * (block * job.strips + strip)
            own = carry[0]
            carry[0] = p
            p = own + job.gains[block].down * p
        for block in range(job.blocks - 1, -1, -1):
            carry = job.carries + 2 * (block * job.strips + strip)
            own = carry[1] + job.gains[block].turn * carry[0]
            carry[1] = q
            q = own + job.gains[block].up * q


cdef inline inlined finish(
    const Job* job, vec* y, Py_ssize_t block, Py_ssize_t strip, bint edge
) noexcept nogil:
    cdef int r
    if job.scale != 1:
        for r in range(BLOCK):
            y[r] = splat(job.scale) * y[r]
    deliver(&job.sink, y, BLOCK, block * BLOCK, strip * LANES, edge)


cdef inline inlined sweep_right(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, vec* tile, vec* p, vec* before, bint edge
) noexcept nogil:
    cdef vec v[BLOCK + 2]
    cdef vec y[BLOCK]
    cdef vec above, below
    cdef int r, c, d
    gather(job.x, v, block * BLOCK, strip * LANES, edge)
    if job.first:
        above = job.carries[2 * (block * job.strips + strip)]
        below = job.carries[2 * (block * job.strips + strip) + 1]
        across(job.first + block * BLOCK, v, y, &above, &below)
    else:
        for r in range(BLOCK):
            y[r] = v[r + 1]
    if not job.second:
        finish(job, y, block, strip, edge)
        return
    for d in range(DEPTH):
        transpose(y + d * LANES)
    tile += strip * BLOCK * (1 + HALO)
    for c in range(LANES):
        for d in range(DEPTH):
            forward(job.second + strip * LANES + c, p + d, before[d], y[d * LANES + c], tile + d)
            before[d] = y[d * LANES + c]
            if HALO:
                tile[DEPTH + d] = before[d]
        tile += DEPTH * (1 + HALO)


cdef inline inlined sweep_left(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, vec* tile, vec* q, vec* after, bint edge
) noexcept nogil:
    cdef vec y[BLOCK]
    cdef int c, d
    tile += (strip + 1) * BLOCK * (1 + HALO)
    for c in range(LANES - 1, -1, -1):
        tile -= DEPTH * (1 + HALO)
        for d in range(DEPTH):
            y[d * LANES + c] = tile[d]
            backward(job.second + strip * LANES + c, q + d, after[d], y + d * LANES + c)
            if HALO:
                after[d] = tile[DEPTH + d]
    for d in range(DEPTH):
        transpose(y + d * LANES)
    finish(job, y, block, strip, edge)


cdef void sweep(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Job job = (<Job*>context)[0]  # A copy, which no store can alias.
    cdef vec* tile = job.tiles + part * job.strips * BLOCK * (1 + HALO)
    cdef Py_ssize_t block, strip, whole
    cdef vec carry[DEPTH]
    cdef vec neighbour[DEPTH]
    cdef int d
    for block in range(begin, end):
        whole = whole_strips(&job, block)
        for d in range(DEPTH):
            carry[d] = neighbour[d] = splat(0)
        for strip in range(whole):
            sweep_right(&job, block, strip, tile, carry, neighbour, False)
        for strip in range(whole, job.strips):
            sweep_right(&job, block, strip, tile, carry, neighbour, True)
        if not job.second:
            continue
        for d in range(DEPTH):
            carry[d] = neighbour[d] = splat(0)
        for strip in range(job.strips - 1, whole - 1, -1):
            sweep_left(&job, block, strip, tile, carry, neighbour, True)
        for strip in range(whole - 1, -1, -1):
            sweep_left(&job, block, strip, tile, carry, neighbour, False)


cdef bint view_rows(Views* views, table, Py_ssize_t n, Field out, const Row** rows) noexcept:
    cdef Field f = Field(NULL, 0, 0, 0)
    if table is not None and not view_table(views, table, &f, padded(n), sizeof(Row) // 8, out):
        return False
    rows[0] = <Row*>f.data
    return True


cdef bytearray workspace(Py_ssize_t size):
    """Memory that the calling thread keeps from call to call."""
    memory = getattr(local, "memory", None)
    if memory is None or len(memory) < size:
        memory = local.memory = bytearray(size)
    return memory


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, double scale, double shift,
    x, out, add, int threads,
):
    """out = scale * (first ⊗ second) x + shift * x + add, where a table of None is the identity.

    Returns False, with nothing written, unless all arrays suit the kernel as they are.
    """
    cdef Job job
    cdef Views views
    cdef Py_ssize_t carries, tile
    cdef bytearray memory
    views.count = 0
    try:
        if not (
            view_sink(&views, out, add, &job.sink) and view(&views, x, &job.x)
            and job.x.rows == n1 and job.x.columns == n2
            and alike(job.x, job.sink.out) and apart(job.x, job.sink.out)
            and view_rows(&views, first, n1, job.sink.out, &job.first)
            and view_rows(&views, second, n2, job.sink.out, &job.second)
        ):
            return False
        if shift:
            job.sink.weights[job.sink.count], job.sink.terms[job.sink.count] = shift, job.x
            job.sink.count += 1
        job.scale, job.blocks, job.strips = scale, chunks(n1, BLOCK), chunks(n2, LANES)
        threads = max(1, min(threads, job.blocks))
        carries, tile = 2 * job.blocks * job.strips, job.strips * BLOCK * (1 + HALO)
        memory = workspace(64 + sizeof(vec) * (3 * job.blocks + carries + threads * tile))
        job.gains = <Gain*>((<size_t><char*>memory + 63) // 64 * 64)
        job.carries = <vec*>(job.gains + job.blocks)
        job.tiles = job.carries + carries
        with nogil:
            if job.first:
                run(summarize, &job, job.blocks, threads)
                run(scan, &job, job.strips, threads)
            run(sweep, &job, job.blocks, threads)
        return True
    finally:
        release(&views)
