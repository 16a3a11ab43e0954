"""Nine-point stencils w0 (M1 ⊗ M2) + w1 (A1 ⊗ I) + w2 (I ⊗ A2) of tridiagonal factors.

The table of an axis has six rows: the lower, main and upper diagonal of A, then those of M.
"""

include "common.pxi"

cdef enum:
    BLOCK = 4  # Rows at a time. They share the differences along their rows.

ctypedef struct Job:
    Field x, first, second
    Sink sink
    double mixed, axis1, axis2


cdef inline inlined strip(
    const Job* job, const double* w, Py_ssize_t i, Py_ssize_t j, bint edge
) noexcept nogil:
    cdef vec column[6]
    cdef vec v[BLOCK + 2]
    cdef vec slope[BLOCK + 2]
    cdef vec y[BLOCK + 2]
    cdef vec left, right
    cdef Py_ssize_t top = max(i - 1, 0)
    cdef Cursor here = cursor(job.x, top, j, edge)
    cdef Cursor before = cursor(job.x, top, j - 1, edge), after = cursor(job.x, top, j + 1, edge)
    cdef int r, k
    for k in range(3):
        column[k] = splat(job.axis2) * load_at(job.second, k, j, False)
        column[3 + k] = load_at(job.second, 3 + k, j, False)
    for r in range(BLOCK + 2):
        before.at, after.at = here.at - 1, here.at + 1
        left, v[r], right = load(&before), load(&here), load(&after)
        if r or i:
            step_down(&here, r == BLOCK)
        y[r] = column[0] * left + column[1] * v[r] + column[2] * right
        slope[r] = column[3] * left + column[4] * v[r] + column[5] * right
    for r in range(BLOCK):
        for k in range(3):
            y[r + 1] = y[r + 1] + splat(w[6 * r + k]) * v[r + k]
        for k in range(3):
            y[r + 1] = y[r + 1] + splat(w[6 * r + 3 + k]) * slope[r + k]
    deliver(&job.sink, y + 1, BLOCK, i, j, edge)


cdef void blocks(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Job job = (<Job*>context)[0]  # A copy, which no store can alias.
    cdef double w[6 * BLOCK]
    cdef Py_ssize_t block, i, j, inner
    cdef int r, k
    for block in range(begin, end):
        i = block * BLOCK
        for r in range(BLOCK):
            for k in range(6):
                w[6 * r + k] = job.first.data[k * job.first.stride + i + r]
                w[6 * r + k] *= job.axis1 if k < 3 else job.mixed
        inner = job.x.columns - LANES if i + BLOCK <= job.x.rows else 0
        j = 0
        while j < job.x.columns:
            strip(&job, w, i, j, True)
            j += LANES
            while j < inner:
                if job.sink.far:
                    fetch(job.x, i + BLOCK + 1, BLOCK, j // LANES)
                    fetch_sink(&job.sink, i + BLOCK, BLOCK, j // LANES)
                strip(&job, w, i, j, False)
                j += LANES


def apply(
    Py_ssize_t n1, Py_ssize_t n2, first, second, double mixed, double axis1, double axis2,
    x, out, add, int threads,
):
    """out = the stencil with these three weights applied to x, plus add.

    Returns False, with nothing written, unless all arrays suit the kernel as they are.
    """
    cdef Job job
    if not (
        view_sink(out, add, &job.sink) and view(x, &job.x)
        and job.x.rows == n1 and job.x.columns == n2
        and alike(job.x, job.sink.out) and apart(job.x, job.sink.out)
        and view_table(first, &job.first, 6, padded(n1), job.sink.out)
        and view_table(second, &job.second, 6, padded(n2), job.sink.out)
    ):
        return False
    job.mixed, job.axis1, job.axis2 = mixed, axis1, axis2
    with nogil:
        run(blocks, &job, chunks(n1, BLOCK), threads)
    return True


def table(const double[::1] s, double diffusion, double drift, double reaction, int side):
    """A = diffusion s² d²/ds² + drift s d/ds + reaction and M = s d/ds, on nodes `s` from 0.

    Differences are central, but M looks only up or down if `side` is 1 or -1. At the last node
    the function is taken as linear.
    """
    cdef Py_ssize_t n = s.shape[0], i, k
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((6, padded(n)))
    cdef double[:, ::1] t = result
    cdef double a, b = 0
    for i in range(1, n):
        a = (s[i] - s[i - 1]) / s[i]
        if i < n - 1:
            b = (s[i + 1] - s[i]) / s[i]
            t[0, i] = (2 * diffusion - drift * b) / (a * (a + b))
            t[2, i] = (2 * diffusion + drift * a) / (b * (a + b))
        else:
            t[0, i] = -drift / a
        if i == n - 1 or side < 0:
            t[3, i] = -1 / a
        elif side > 0:
            t[5, i] = 1 / b
        else:
            t[3, i], t[5, i] = -b / (a * (a + b)), a / (b * (a + b))
    for i in range(n):
        t[1, i] = reaction - t[0, i] - t[2, i]
        t[4, i] = -t[3, i] - t[5, i]
    return result


def transposed(bands, Py_ssize_t n):
    result = np.zeros_like(bands)
    result[0::3, 1:n] = bands[2::3, : n - 1]
    result[1::3] = bands[1::3]
    result[2::3, : n - 1] = bands[0::3, 1:n]
    return result
