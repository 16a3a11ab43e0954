"""Jumps along rays: by (a E, b E) in the two log prices, with E a unit exponential.

The expectation w after such a jump solves w - a s1 dw/ds1 - b s2 dw/ds2 = v. The box scheme puts
that at the centre of each cell, which gives

    (M1 ⊗ M2 + |a| D1 ⊗ M2 + |b| M1 ⊗ D2) w = (M1 ⊗ M2) v,

where M takes the mean over a cell and D the difference across it. Both are bidiagonal, so one sweep
from the corner that the jumps lead to solves it. Within a row the recurrence is a scan, which
advances a whole vector at once. Each axis has one more node, its ghost, which holds the slope with
which values go on beyond the grid.
"""

from libc.string cimport memset

include "common.pxi"

cdef extern from "simd.h" nogil:
    vec scan(vec term, vec factor, vec* carry, bint rightward)

cdef enum:
    # The columns of the rays.
    WEIGHT = 0
    FIRST = 1
    SECOND = 2
    RAY_FIELDS = 3
    SCRATCH_ROWS = 5

ctypedef struct Job:
    Field x, out, first, second, rays
    double reach1, reach2, scale
    bint downward, rightward  # Whether the sweep visits rows and columns in increasing order.
    bint corner, adjoint
    Py_ssize_t width  # Of a scratch row. Each has zeros for LANES nodes on either side.
    double* scratch


cdef inline double* row_of(Field f, Py_ssize_t i) noexcept nogil:
    return f.data + i * f.stride


cdef inline vec get(const double* at) noexcept nogil:
    return load_at(Field(<double*>at, 1, LANES, LANES), 0, 0, False)


cdef inline inlined put(double* at, vec v) noexcept nogil:
    cdef Cursor c = cursor(Field(at, 1, LANES, LANES), 0, 0, False)
    store(&c, v)


cdef inline double* scratch_row(const Job* job, Py_ssize_t k) noexcept nogil:
    return job.scratch + k * (job.width + LANES) + LANES


cdef void fetch(const Job* job, Py_ssize_t i, double* row) noexcept nogil:
    """Row i of x, with its ghost. The adjoint starts from ghosts of 0."""
    cdef Py_ssize_t n = job.x.rows, m = job.x.columns, j
    cdef const double* last = row_of(job.x, min(i, n - 1))
    cdef const double* before = row_of(job.x, n - 2)
    if i < n:
        for j in range(m):
            row[j] = last[j]
    else:
        for j in range(m):
            row[j] = 0 if job.adjoint else job.reach1 * (last[j] - before[j])
    row[m] = job.reach2 * (row[m - 1] - row[m - 2]) if i < n or job.corner else 0
    if job.adjoint:
        row[m] = 0


cdef void hand_over(const Job* job, Py_ssize_t i, double* row) noexcept nogil:
    """Add row i of the result to out. For the adjoint, this is the transpose of `fetch`."""
    cdef Py_ssize_t n = job.out.rows, m = job.out.columns, j
    cdef double* last = row_of(job.out, min(i, n - 1))
    cdef double* before = row_of(job.out, n - 2)
    if job.adjoint and (i < n or job.corner):
        row[m - 1] += job.reach2 * row[m]
        row[m - 2] -= job.reach2 * row[m]
    if i < n:
        for j in range(m):
            last[j] += row[j]
    elif job.adjoint:
        for j in range(m):
            last[j] += job.reach1 * row[j]
            before[j] -= job.reach1 * row[j]


cdef void cell_means(
    const Job* job, Py_ssize_t i, const double* row, const double* earlier, double* result
) noexcept nogil:
    """Row i of M1 ⊗ M2 times a field, from that row of it and the one visited before."""
    cdef vec own = splat(row_of(job.first, MEAN_OWN)[i])
    cdef vec other = splat(row_of(job.first, MEAN_EARLIER)[i])
    cdef const double* of_own = row_of(job.second, MEAN_OWN)
    cdef const double* of_other = row_of(job.second, MEAN_EARLIER)
    cdef Py_ssize_t back = -1 if job.rightward else 1, strip, j
    for strip in range(job.width // LANES):
        j = strip * LANES
        put(
            result + j,
            get(of_own + j) * (own * get(row + j) + other * get(earlier + j))
            + get(of_other + j) * (own * get(row + j + back) + other * get(earlier + j + back)),
        )


cdef inline inlined solve_row(
    const Job* job, Py_ssize_t i, const double* ray, const double* right_side,
    const double* earlier, double* row, double* total, bint rightward,
) noexcept nogil:
    """Row i of one ray's w, from its row visited before. It is also added to `total`."""
    cdef double m_own = row_of(job.first, MEAN_OWN)[i], m_other = row_of(job.first, MEAN_EARLIER)[i]
    # What multiplies M2 and D2, for this row and for the earlier one.
    cdef vec own_m = splat(m_own + ray[FIRST] * row_of(job.first, SLOPE_OWN)[i])
    cdef vec other_m = splat(m_other + ray[FIRST] * row_of(job.first, SLOPE_EARLIER)[i])
    cdef vec own_d = splat(ray[SECOND] * m_own), other_d = splat(ray[SECOND] * m_other)
    cdef vec weight = splat(job.scale * ray[WEIGHT]), carry = splat(0)
    cdef vec m0, m1, d0, d1, inverse, known, w
    cdef const double* table = job.second.data
    cdef Py_ssize_t stride = job.second.stride, strips = job.width // LANES, strip, j
    for strip in range(strips):
        j = (strip if rightward else strips - 1 - strip) * LANES
        m0, m1 = get(table + MEAN_OWN * stride + j), get(table + MEAN_EARLIER * stride + j)
        d0, d1 = get(table + SLOPE_OWN * stride + j), get(table + SLOPE_EARLIER * stride + j)
        inverse = splat(-1) / (own_m * m0 + own_d * d0)
        known = (other_m * m0 + other_d * d0) * get(earlier + j) - get(right_side + j)
        known = known + (other_m * m1 + other_d * d1) * get(earlier + j + (-1 if rightward else 1))
        w = scan(inverse * known, inverse * (own_m * m1 + own_d * d1), &carry, rightward)
        put(row + j, w)
        put(total + j, get(total + j) + weight * w)


cdef void sweep(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t step, i, k
    cdef int now, before  # Rows of this step and of the last take turns in two places.
    cdef double* means = scratch_row(job, SCRATCH_ROWS - 1)
    cdef double* given
    cdef double* total
    cdef double* earlier
    cdef double* row
    for step in range(job.x.rows + 1):
        i, now, before = step if job.downward else job.x.rows - step, step % 2, 1 - step % 2
        given, total = scratch_row(job, now), scratch_row(job, 2 + now)
        fetch(job, i, given)
        if not job.adjoint:
            cell_means(job, i, given, scratch_row(job, before), means)
            given = means
        memset(total, 0, 8 * job.width)
        for k in range(job.rays.rows):
            earlier = scratch_row(job, SCRATCH_ROWS + 2 * k + before)
            row = scratch_row(job, SCRATCH_ROWS + 2 * k + now)
            if job.rightward:
                solve_row(job, i, row_of(job.rays, k), given, earlier, row, total, True)
            else:
                solve_row(job, i, row_of(job.rays, k), given, earlier, row, total, False)
        if job.adjoint:
            cell_means(job, i, total, scratch_row(job, 2 + before), means)
            total = means
        hand_over(job, i, total)


def add(
    first, second, bint downward, bint rightward, double reach1, double reach2, bint corner,
    bint adjoint, rays, double scale, x, out,
):
    """out += scale * the sum of weight * J x, for rays that lead into one quadrant.

    `x` and `out` are (n1, n2), and do not overlap. `first` and `second` are the tables of
    `tables.ray`, (RAY_ROWS, padded(n + 1)), or their transposes for the `adjoint`. A row of `rays`
    (count, 3) is (weight, |a|, |b|). A ghost is `reach` times the last difference along its axis,
    and that of the far corner is 0 unless `corner` is set. Only `out` is written.

    Returns False, with nothing written, unless all arrays suit the kernel as they are.
    """
    cdef Job job
    if not (
        view(x, &job.x) and view(out, &job.out, True) and alike(job.x, job.out)
        and apart(job.x, job.out) and job.x.rows > 1 and job.x.columns > 1
        and view_table(first, &job.first, RAY_ROWS, padded(job.x.rows + 1), job.out)
        and view_table(second, &job.second, RAY_ROWS, padded(job.x.columns + 1), job.out)
        and view(rays, &job.rays) and job.rays.columns == RAY_FIELDS and apart(job.rays, job.out)
    ):
        return False
    job.downward, job.rightward, job.corner, job.adjoint = downward, rightward, corner, adjoint
    job.reach1, job.reach2, job.scale = reach1, reach2, scale
    job.width = chunks(job.x.columns + 1, LANES) * LANES
    cdef Py_ssize_t size = (SCRATCH_ROWS + 2 * job.rays.rows) * (job.width + LANES) + LANES
    cdef bytearray memory = bytearray(8 * size + 64)
    job.scratch = <double*>((<size_t><char*>memory + 63) // 64 * 64)
    with nogil:
        run(sweep, &job, 1, 1)
    return True
