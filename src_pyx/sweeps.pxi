# A forward and a backward recurrence along each axis, in two passes over memory.
#
# The including module defines one node's step: the struct `Row`, `forward`, `backward`, and `HALO`,
# which is 1 if they read the neighbours of the node.
#
# Rows go in blocks. What a block hands to its neighbours is linear in what it gets from them, so:
#   1. `summarize` finds what each block would hand on if it got nothing;
#   2. `scan` turns that into what each block really gets;
#   3. `sweep` runs each block's recurrences across rows, in strips of one vector's width. It then
#      transposes each strip, so that the recurrences along rows advance BLOCK rows at once.
# Blocks are independent in steps 1 and 3, so threads share them without changing a bit.

import threading

cdef enum:
    BLOCK = PAD
    DEPTH = BLOCK // LANES  # vectors in a column of a block
    SLOT = BLOCK * (1 + HALO)  # vectors of a strip in the tile: its results, and inputs if needed
    ABREAST = 4  # strips that go down the rows together
    # A block's inputs are its rows with a neighbour on each side, and then the two carries.
    FROM_ABOVE = BLOCK + 2
    FROM_BELOW = BLOCK + 3
    INPUTS = BLOCK + 4
    GROUPS = (INPUTS + LANES - 1) // LANES

# The weight of each input in what a block hands down and up.
ctypedef struct Response:
    double down[GROUPS * LANES]
    double up[GROUPS * LANES]

ctypedef struct Job:
    Field x
    Sink sink
    const Row* first  # NULL for the identity
    const Row* second
    double scale
    Py_ssize_t blocks, strips
    Response* responses  # [block]
    vec* carries  # [block][strip][p, q]
    vec* tiles  # [thread][strip][SLOT]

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


cdef inline void respond(const Row* w, Response* response) noexcept nogil:
    """Run a block on unit inputs, one in each lane."""
    cdef vec v[INPUTS]
    cdef vec y[BLOCK]
    cdef int group, r
    for group in range(GROUPS):
        for r in range(INPUTS):
            v[r] = unit(r - group * LANES)
        for r in range(BLOCK):
            forward(w + r, v + FROM_ABOVE, v[r], v[r + 1], y + r)
        for r in range(BLOCK - 1, -1, -1):
            backward(w + r, v + FROM_BELOW, v[r + 2], y + r)
        (<vec*>response.down)[group], (<vec*>response.up)[group] = v[FROM_ABOVE], v[FROM_BELOW]


cdef inline inlined summarize_strip(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, bint edge
) noexcept nogil:
    cdef const Response* response = job.responses + block
    cdef vec* carry = job.carries + 2 * (block * job.strips + strip)
    cdef vec v[BLOCK + 2]
    cdef vec p[2]
    cdef vec q[2]
    cdef int r
    gather(job.x, v, block * BLOCK, strip * LANES, edge)
    for r in range(2):
        p[r] = splat(response.down[r + 1 - HALO]) * v[r + 1 - HALO]
        q[r] = splat(response.up[r + 1 + HALO]) * v[r + 1 + HALO]
    for r in range(2, BLOCK):
        p[r % 2] = p[r % 2] + splat(response.down[r + 1 - HALO]) * v[r + 1 - HALO]
        q[r % 2] = q[r % 2] + splat(response.up[r + 1 + HALO]) * v[r + 1 + HALO]
    carry[0], carry[1] = p[0] + p[1], q[0] + q[1]


cdef inline Py_ssize_t whole_strips(const Job* job, Py_ssize_t block) noexcept nogil:
    return job.x.columns // LANES if (block + 1) * BLOCK <= job.x.rows else 0


cdef void summarize(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Job job = (<Job*>context)[0]
    cdef Py_ssize_t block, strip, whole
    for block in range(begin, end):
        respond(job.first + block * BLOCK, job.responses + block)
    for block in range(end - 1, begin - 1, -1):  # Upward, so that `sweep` starts in the cache.
        whole = whole_strips(&job, block)
        for strip in range(whole):
            summarize_strip(&job, block, strip, False)
        for strip in range(whole, job.strips):
            summarize_strip(&job, block, strip, True)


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
            p = own + splat(job.responses[block].down[FROM_ABOVE]) * p
        for block in range(job.blocks - 1, -1, -1):
            carry = job.carries + 2 * (block * job.strips + strip)
            own = carry[1] + splat(job.responses[block].up[FROM_ABOVE]) * carry[0]
            carry[1] = q
            q = own + splat(job.responses[block].up[FROM_BELOW]) * q


cdef inline inlined sweep_down_and_up(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, int count, vec* tile, bint edge
) noexcept nogil:
    """The recurrences across rows for `count` strips at once, whose latencies then overlap."""
    cdef const Row* w = job.first + block * BLOCK
    cdef const vec* carries = job.carries + 2 * (block * job.strips + strip)
    cdef Cursor c = cursor(job.x, block * BLOCK, strip * LANES, edge)
    cdef vec carry[ABREAST]
    cdef vec neighbour[ABREAST]
    cdef vec here
    cdef Row row
    cdef int r, k
    for k in range(count):
        carry[k] = carries[2 * k]
        neighbour[k] = load_at(job.x, max(block * BLOCK - 1, 0), (strip + k) * LANES, edge)
    for r in range(BLOCK):
        row = w[r]
        for k in range(count):
            here = load_ahead(&c, k)
            forward(&row, carry + k, neighbour[k], here, tile + k * SLOT + r)
            neighbour[k] = here
            if HALO:
                tile[k * SLOT + BLOCK + r] = here
        step_down(&c, True)
    for k in range(count):
        carry[k], neighbour[k] = carries[2 * k + 1], load_ahead(&c, k)
    for r in range(BLOCK - 1, -1, -1):
        row = w[r]
        for k in range(count):
            backward(&row, carry + k, neighbour[k], tile + k * SLOT + r)
            if HALO:
                neighbour[k] = tile[k * SLOT + BLOCK + r]


cdef inline inlined sweep_right(const Row* w, vec* tile, vec* p, vec* before) noexcept nogil:
    """Transpose one strip in the tile, and run the forward recurrence along its rows."""
    cdef vec y[BLOCK]
    cdef Row row
    cdef int r, c, d
    for r in range(BLOCK):
        y[r] = tile[r]
    for d in range(DEPTH):
        transpose(y + d * LANES)
    for c in range(LANES):
        row = w[c]
        for d in range(DEPTH):
            forward(&row, p + d, before[d], y[d * LANES + c], tile + d * LANES + c)
            before[d] = y[d * LANES + c]
            if HALO:
                tile[BLOCK + d * LANES + c] = before[d]


cdef inline inlined sweep_left(
    const Job* job, Py_ssize_t block, Py_ssize_t strip, vec* tile, vec* q, vec* after, bint edge
) noexcept nogil:
    """Run the backward recurrence along the rows of one strip, transpose it back, and store it."""
    cdef vec y[BLOCK]
    cdef Row row
    cdef int c, d
    for c in range(BLOCK):
        y[c] = tile[c]
    if job.second:
        for c in range(LANES - 1, -1, -1):
            row = job.second[strip * LANES + c]
            for d in range(DEPTH):
                backward(&row, q + d, after[d], y + d * LANES + c)
                if HALO:
                    after[d] = tile[BLOCK + d * LANES + c]
        for d in range(DEPTH):
            transpose(y + d * LANES)
    if job.scale != 1:
        for c in range(BLOCK):
            y[c] = splat(job.scale) * y[c]
    deliver(&job.sink, y, BLOCK, block * BLOCK, strip * LANES, edge)


cdef void sweep(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Job job = (<Job*>context)[0]  # A copy, which no store can alias.
    cdef vec* tile = job.tiles + part * job.strips * SLOT
    cdef Py_ssize_t block, strip, whole, done
    cdef vec v[BLOCK + 2]
    cdef vec carry[DEPTH]
    cdef vec neighbour[DEPTH]
    cdef int d
    for block in range(begin, end):
        whole, done = whole_strips(&job, block), 0
        for d in range(DEPTH):
            carry[d] = neighbour[d] = splat(0)
        for strip in range(job.strips):
            if job.sink.far:
                fetch_sink(&job.sink, block * BLOCK, BLOCK, strip)
                fetch(job.x, (block + 1) * BLOCK, BLOCK, strip)
            if not job.first:
                gather(job.x, v, block * BLOCK, strip * LANES, True)
                for d in range(BLOCK):
                    tile[strip * SLOT + d] = v[d + 1]
            elif strip == done and (strip + ABREAST) * LANES <= job.x.columns:
                sweep_down_and_up(&job, block, strip, ABREAST, tile + strip * SLOT, False)
                done += ABREAST
            elif strip >= done:
                sweep_down_and_up(&job, block, strip, 1, tile + strip * SLOT, True)
            if job.second:
                sweep_right(job.second + strip * LANES, tile + strip * SLOT, carry, neighbour)
        for d in range(DEPTH):
            carry[d] = neighbour[d] = splat(0)
        for strip in range(job.strips - 1, whole - 1, -1):
            sweep_left(&job, block, strip, tile + strip * SLOT, carry, neighbour, True)
        for strip in range(whole - 1, -1, -1):
            sweep_left(&job, block, strip, tile + strip * SLOT, carry, neighbour, False)


cdef bint view_rows(table, Py_ssize_t n, Field out, const Row** rows) noexcept:
    cdef Field f = Field(NULL, 0, 0, 0)
    if table is not None and not view_table(table, &f, padded(n), sizeof(Row) // 8, out):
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
    cdef Py_ssize_t carries, tile
    cdef bytearray memory
    if not (
        view_sink(out, add, &job.sink) and view(x, &job.x)
        and job.x.rows == n1 and job.x.columns == n2
        and alike(job.x, job.sink.out) and apart(job.x, job.sink.out)
        and view_rows(first, n1, job.sink.out, &job.first)
        and view_rows(second, n2, job.sink.out, &job.second)
    ):
        return False
    if shift:
        job.sink.weights[job.sink.count], job.sink.terms[job.sink.count] = shift, job.x
        job.sink.count += 1
    job.scale, job.blocks, job.strips = scale, chunks(n1, BLOCK), chunks(n2, LANES)
    threads = max(1, min(threads, job.blocks))
    carries, tile = 2 * job.blocks * job.strips, job.strips * SLOT
    memory = workspace(64 + sizeof(vec) * (2 * GROUPS * job.blocks + carries + threads * tile))
    job.responses = <Response*>((<size_t><char*>memory + 63) // 64 * 64)
    job.carries = <vec*>(job.responses + job.blocks)
    job.tiles = job.carries + carries
    with nogil:
        if job.first:
            run(summarize, &job, job.blocks, threads)
            run(scan, &job, job.strips, threads)
        run(sweep, &job, job.blocks, threads)
    return True
