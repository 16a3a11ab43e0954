"""Node-by-node work on fields: sums, dot products, sizes and the projection onto an obstacle."""

from libc.string cimport memcpy

include "common.pxi"

cdef enum:
    BLOCK = 4  # So many rows are taken at a time.
    GROUPS = 256  # A dot product adds this many partial sums at most, whatever the threads.

ctypedef struct Dots:
    Field a, b
    Py_ssize_t rows  # A group has this many rows.
    double ab[GROUPS]
    double bb[GROUPS]

ctypedef struct Projection:
    Field values, multiplier, obstacle
    double dt


cdef void combine_blocks(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Sink sink
    cdef vec v[BLOCK]
    cdef Py_ssize_t block, strip, whole
    cdef int r
    for block in range(begin, end):
        sink_below(<Sink*>context, block * BLOCK, &sink)
        whole = sink.out.columns // LANES if BLOCK <= sink.out.rows else 0
        for strip in range(chunks(sink.out.columns, LANES)):
            for r in range(BLOCK):
                v[r] = splat(0)
            if strip < whole:
                deliver(&sink, v, BLOCK, strip * LANES, False)
            else:
                deliver(&sink, v, BLOCK, strip * LANES, True)


def combine(out, add, int threads):
    """out = add. Returns False, with nothing written, unless all arrays suit the kernel.

    `out` and the arrays of `add` are matrices of one shape. Only `out` is written.
    """
    cdef Sink sink
    if not view_sink(out, add, &sink):
        return False
    with nogil:
        run(combine_blocks, &sink, chunks(sink.out.rows, BLOCK), threads)
    return True


def address(array):
    """Where an array starts in memory. NumPy's `ctypes` takes longer than the allocation."""
    if not isinstance(array, ndarray):
        raise TypeError("only an array has an address")
    return <size_t>PyArray_DATA(<PyArrayObject*>array)


def suit(Py_ssize_t n1, Py_ssize_t n2, x, out, add):
    """Whether x, out and add are fields (n1, n2) that a kernel can take. Nothing is written."""
    cdef Sink sink
    cdef Field field
    return (
        view_sink(out, add, &sink) and view(x, &field) and field.rows == n1 and field.columns == n2
        and alike(field, sink.out) and apart(field, sink.out)
    )


cdef inline inlined accumulate(
    Field a, Field b, Py_ssize_t i, Py_ssize_t j, vec* ab, vec* bb, bint edge
) noexcept nogil:
    cdef vec v = load_at(b, i, j, edge)
    ab[0] = ab[0] + load_at(a, i, j, edge) * v
    bb[0] = bb[0] + v * v


cdef void dot_groups(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Dots* job = <Dots*>context
    cdef Field a = job.a, b = job.b
    cdef vec ab[2]
    cdef vec bb[2]
    cdef Py_ssize_t group, i, j
    for group in range(begin, end):
        ab[0] = ab[1] = bb[0] = bb[1] = splat(0)
        for i in range(group * job.rows, min((group + 1) * job.rows, a.rows)):
            j = 0
            while j + 2 * LANES <= a.columns:
                accumulate(a, b, i, j, ab, bb, False)
                accumulate(a, b, i, j + LANES, ab + 1, bb + 1, False)
                j += 2 * LANES
            while j < a.columns:
                accumulate(a, b, i, j, ab, bb, True)
                j += LANES
        job.ab[group] = lane_sum(ab[0] + ab[1])
        job.bb[group] = lane_sum(bb[0] + bb[1])


def dots(a, b, int threads):
    """The dot products (a · b, b · b) of two matrices of one shape, which are only read."""
    cdef Dots job
    cdef Py_ssize_t group, groups
    cdef double ab = 0, bb = 0
    if not (view(a, &job.a) and view(b, &job.b) and alike(job.a, job.b)):
        raise ValueError("dots needs matrices of doubles of one shape, with contiguous rows")
    job.rows = max(8, chunks(job.a.rows, GROUPS))
    groups = chunks(job.a.rows, job.rows)
    with nogil:
        run(dot_groups, &job, groups, threads)
        for group in range(groups):
            ab += job.ab[group]
            bb += job.bb[group]
    return ab, bb


cdef inline inlined measure(vec v, vec* top, vec* zero) noexcept nogil:
    top[0] = larger(top[0], larger(v, splat(0) - v))
    zero[0] = zero[0] + (v - v)  # It stays 0 while all values are finite.


def largest(values):
    """The largest absolute entry of a matrix, which is only read.

    Returns None unless the matrix suits the kernel and is finite.
    """
    cdef Field f
    if not view(values, &f):
        return None
    cdef Py_ssize_t i, strip, whole = f.columns // LANES
    cdef vec top = splat(0), zero = splat(0)
    cdef double lanes[LANES]
    cdef double result = 0
    with nogil:
        for i in range(f.rows):
            for strip in range(whole):
                measure(load_at(f, i, strip * LANES, False), &top, &zero)
            if whole * LANES < f.columns:
                measure(load_at(f, i, whole * LANES, True), &top, &zero)
        memcpy(lanes, &top, sizeof(vec))
        for i in range(LANES):
            result = max(result, lanes[i])
    return result if lane_sum(zero) == 0 else None


cdef inline inlined project_at(
    Projection job, Py_ssize_t i, Py_ssize_t j, bint edge
) noexcept nogil:
    cdef Cursor values = cursor(job.values, i, j, edge)
    cdef Cursor multiplier = cursor(job.multiplier, i, j, edge)
    cdef vec free = load(&values) - splat(job.dt) * load(&multiplier)
    cdef vec held = larger(free, load_at(job.obstacle, i, j, edge))
    store(&values, held)
    store(&multiplier, (held - free) * splat(1 / job.dt))


cdef void project_rows(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Projection job = (<Projection*>context)[0]
    cdef Py_ssize_t i, strip, whole = job.values.columns // LANES
    for i in range(begin, end):
        for strip in range(whole):
            project_at(job, i, strip * LANES, False)
        if whole * LANES < job.values.columns:
            project_at(job, i, whole * LANES, True)


def project(values, multiplier, obstacle, double dt, int threads):
    """Take dt * multiplier out of the values, and put back what lifts them onto the obstacle.

    The three are separate matrices of one shape. `values` and `multiplier` are written.
    """
    cdef Projection job
    if not (
        view(values, &job.values, True)
        and view(multiplier, &job.multiplier, True)
        and view(obstacle, &job.obstacle)
        and alike(job.values, job.multiplier) and apart(job.values, job.multiplier)
        and alike(job.values, job.obstacle) and apart(job.values, job.obstacle)
        and apart(job.multiplier, job.obstacle)
    ):
        raise ValueError("project needs three separate matrices of doubles of one shape")
    job.dt = dt
    with nogil:
        run(project_rows, &job, job.values.rows, threads)
