"""The value just before a contract's events, from the values just after them.

Coupons, autocalls and knocks all give a sum of products of two fields: a continuation value or an
amount, and the share of each node that lies in the region where it applies.
"""

include "common.pxi"

cdef enum:
    AT_ONCE = 16  # Terms that are added in one pass over the result.

ctypedef struct Job:
    Field out
    Field first[AT_ONCE]  # A factor of 1 has no data.
    Field second[AT_ONCE]
    double scales[AT_ONCE]
    int count
    bint adds  # Whether `out` holds the sum of earlier terms.


cdef void add_rows(void* context, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t i, j, columns = job.out.columns
    cdef const double* a
    cdef const double* b
    cdef double* out
    cdef double scale
    cdef int k
    for i in range(begin, end):
        out = below(job.out, i).data
        for j in range(0 if job.adds else columns):
            out[j] = 0
        for k in range(job.count):
            scale = job.scales[k]
            if not job.first[k].data:
                for j in range(columns):
                    out[j] += scale
                continue
            a = below(job.first[k], i).data
            if not job.second[k].data:
                for j in range(columns):
                    out[j] += scale * a[j]
                continue
            b = below(job.second[k], i).data
            for j in range(columns):
                out[j] += scale * a[j] * b[j]


cdef int view_factor(list fields, number, Field* factor, Field out) except -1:
    cdef Py_ssize_t k
    factor.data = NULL
    if number is not None:
        k = number
        if not (
            0 <= k < len(fields) and view(fields[k], factor) and alike(factor[0], out)
            and apart(factor[0], out)
        ):
            raise ValueError("a factor must be a field of the result's shape, and apart from it")
    return 0


def blend(out, tuple terms, list fields, int threads):
    """out = the sum of scale * fields[a] * fields[b] over the terms (scale, a, b).

    None in place of a or b stands for a factor of 1. The fields that are used are matrices of the
    shape of `out`, and must not overlap it. Only `out` is written.
    """
    cdef Job job
    cdef Py_ssize_t start = 0
    cdef int k
    if not view(out, &job.out, True):
        raise ValueError("out must be a matrix of doubles with contiguous rows")
    while start == 0 or start < len(terms):
        job.adds, job.count = start > 0, min(len(terms) - start, <Py_ssize_t>AT_ONCE)
        for k in range(job.count):
            job.scales[k], a, b = terms[start + k]
            view_factor(fields, b if a is None else a, &job.first[k], job.out)
            view_factor(fields, None if a is None else b, &job.second[k], job.out)
        with nogil:
            run(add_rows, &job, job.out.rows, threads)
        start += AT_ONCE
