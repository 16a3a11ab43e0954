"""The projection of an American option's values onto its payoff, smoothed at the boundary.

Near the exercise boundary, the gain g over the payoff is a parabola. With the plain projection,
g = max(r, 0), the error depends on where in a cell the boundary lies, and cannot be extrapolated.
Here a node within one cell of it gets the g and the multiplier of that parabola.
"""

from libc.math cimport sqrt

include "common.pxi"

cdef extern from * nogil:
    """
    HELPER int any_positive(vec v) {
        int found = 0;
        for (int lane = 0; lane < LANES; lane++) found |= ((double *)&v)[lane] > 0;
        return found;
    }
    """
    bint any_positive(vec v)

ctypedef struct Job:
    Field values, trial, obstacle, growth, jump, softness, given, out, multiplier, guess
    double d
    bint final


cdef double smoothed(double r, double half, double cell) noexcept nogil:
    """Solve cell t² - half (1 - t)² = r for the share t of a cell that is not exercised."""
    if not -half < r < cell:
        return max(r, 0.0)
    cdef double t = (half + r) / (half + sqrt(max(half * half + (cell - half) * (half + r), 0.0)))
    return cell * t * t


cdef inline inlined project_at(const Job* job, Py_ssize_t i, Py_ssize_t j, bint edge) noexcept nogil:
    cdef vec zero = splat(0), d = splat(job.d)
    cdef vec values = load_at(job.values, i, j, edge), obstacle = load_at(job.obstacle, i, j, edge)
    # What holding the payoff would lose a year, and the gain without the multiplier.
    cdef vec loss = larger(-load_at(job.growth, i, j, edge) - load_at(job.jump, i, j, edge), zero)
    cdef vec r = values - obstacle + load_at(job.trial, i, j, edge) - d * load_at(job.given, i, j, edge)
    cdef vec half = splat(0.5) * d * loss, cell = loss * load_at(job.softness, i, j, edge)
    cdef vec gain = larger(r, zero), multiplier
    cdef vec lanes[3]
    cdef double* each = <double*>lanes
    cdef Cursor c
    cdef int k
    if any_positive(cell * (r + half) * (cell - r)):
        lanes[0], lanes[1], lanes[2] = r, half, cell
        for k in range(LANES):
            each[k] = smoothed(each[k], each[LANES + k], each[2 * LANES + k])
        gain = lanes[0]
    multiplier = (gain - r) * splat(1 / job.d)
    c = cursor(job.out, i, j, edge)
    store(&c, obstacle + gain if job.final else obstacle - values + gain)
    if job.final:
        c = cursor(job.guess, i, j, edge)
        store(&c, larger(multiplier + multiplier - load_at(job.multiplier, i, j, edge), zero))
    c = cursor(job.multiplier, i, j, edge)
    store(&c, multiplier)


cdef void project_rows(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef Job job = (<Job*>context)[0]
    cdef Py_ssize_t i, strip, whole = job.values.columns // LANES
    for i in range(begin, end):
        for strip in range(whole):
            project_at(&job, i, strip * LANES, False)
        if whole * LANES < job.values.columns:
            project_at(&job, i, whole * LANES, True)


cdef inline bint suits(array, Field* f, Field like, bint writable=False) noexcept:
    return view(array, f, writable) and alike(f[0], like)


def project(
    values, trial, given, double d, obstacle, growth, jump, softness, out, multiplier, guess,
    int threads,
):
    """Take d * `given` out of values + trial, and put back what lifts them onto the obstacle.

    All are fields (n1, n2). `growth` + `jump` is the operator applied to the obstacle, and
    `softness` one over the operator's diagonal, or 0 for no smoothing. The new multiplier is written
    to `multiplier`, and the projected increment to `out`. If `guess` is not None, `out` gets the
    projected values instead, and `guess` the multiplier continued from what `multiplier` held.
    A field that is written may be one that is read, but must not overlap it otherwise.
    """
    cdef Job job
    job.final, job.d = guess is not None, d
    if not (
        view(values, &job.values) and suits(trial, &job.trial, job.values)
        and suits(given, &job.given, job.values) and suits(obstacle, &job.obstacle, job.values)
        and suits(growth, &job.growth, job.values) and suits(jump, &job.jump, job.values)
        and suits(softness, &job.softness, job.values) and suits(out, &job.out, job.values, True)
        and suits(multiplier, &job.multiplier, job.values, True)
        and (guess is None or suits(guess, &job.guess, job.values, True))
    ):
        raise ValueError("project needs matrices of doubles of one shape, with contiguous rows")
    with nogil:
        run(project_rows, &job, job.values.rows, threads)
    return True
